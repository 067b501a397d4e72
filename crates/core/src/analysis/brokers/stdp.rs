//! The paper's STDP: the exact program on random spanning forests, keeping the best.

use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, SeedableRng};
use rayon::prelude::*;

use super::{MAX_CELLS, Member, Tiers, tree};
use crate::analysis::AnalysisError;
use crate::snapshot::{Adjacency, NOBODY, fewest_roots};
use crate::support::stop::Stop;

pub(super) fn solve(
    graph: [&Adjacency; 2],
    tiers: &Tiers,
    trials: usize,
    seed: u64,
    stop: &Stop,
) -> Result<Vec<Member>, AnalysisError> {
    let trial = |trial: usize| {
        let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(seed.wrapping_mul(1 << 32).wrapping_add(trial as u64));
        tree::solve(&random_forest(graph, &mut random), tiers, MAX_CELLS, stop).map(|team| (team.len(), trial, team))
    };
    let best = (0..trials)
        .into_par_iter()
        .map(trial)
        .try_reduce_with(|one, other| Ok(if (one.0, one.1) < (other.0, other.1) { one } else { other }));
    Ok(best.transpose()?.map(|(.., team)| team).unwrap_or_default())
}

/// Wilson's algorithm: each node walks against the arcs until it meets the forest, and its loops are erased.
fn random_forest([forward, backward]: [&Adjacency; 2], random: &mut impl Rng) -> Vec<u32> {
    let mut order: Vec<u32> = forward.nodes().collect();
    order.shuffle(random);
    let (roots, towards_root) = fewest_roots(forward, order.iter().copied());
    let mut parents = vec![NOBODY; forward.len()];
    let mut is_attached = vec![false; forward.len()];
    for root in roots {
        is_attached[root as usize] = true;
    }
    // A walk on a directed graph can take exponential time. After these steps it heads straight for a root.
    let mut steps = 50 * (forward.len() + forward.arc_count());
    for start in order {
        let mut node = start as usize;
        while !is_attached[node] {
            steps = steps.saturating_sub(1);
            parents[node] =
                backward.of(node as u32).choose(random).copied().filter(|_| steps > 0).unwrap_or(towards_root[node]);
            node = parents[node] as usize;
        }
        node = start as usize;
        while !std::mem::replace(&mut is_attached[node], true) {
            node = parents[node] as usize;
        }
    }
    parents
}
