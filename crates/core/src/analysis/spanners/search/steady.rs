//! A search that goes on from the last round's, and an answer that changes only for a real gain.
//!
//! Two sets are kept. The *best* is free to move, so that the rounds' effort adds up. The *answer* takes nodes from it
//! only where they are worth clearly more than its own, or while it is too far behind.

use hashbrown::HashSet;
use rand::SeedableRng;
use rand_pcg::Pcg64Mcg;

use super::{Removal, Search, steps_for};
use crate::analysis::spanners::pieces::{Pieces, Problem};
use crate::analysis::spanners::{Options, greedy};
use crate::support::stop::{Stop, Stopped};

/// A small graph gets at least this many steps, about a third of a millisecond, but no more than the effort of `analyze`.
const LEAST_STEPS: u64 = 50_000;
const FULL_EFFORT: u64 = 5000;
/// A newcomer must add this share to the separated pairs, or else be worth this many times the node that it replaces.
/// On three real streams, the answer then separates 3 to 5% fewer pairs than the best, and changes half as much.
const LEAST_GAIN: f64 = 0.043;
const LEAST_RATIO: f64 = 3.0;
/// Both are lowered while the answer is over this share behind the best.
const MAX_LAG: f64 = 0.1;

/// The new answer and the new best, from those of the last round.
pub(in crate::analysis::spanners) fn follow(
    problem: &Problem,
    [last, best]: [&[u32]; 2],
    round: u64,
    options: &Options,
    stop: &Stop,
) -> Result<[Vec<u32>; 2], Stopped> {
    let k = options.k;
    let steps = steps_for(problem, options.effort).max(LEAST_STEPS.min(FULL_EFFORT * problem.pass()));
    let is_over = || stop.is_requested();
    let random = Pcg64Mcg::seed_from_u64(options.seed ^ round << 32);
    let mut search = Search { problem, k, floor: 0, random, steps: 0, is_over: &is_over };
    // A set can be stuck with nodes that only cut together, so each round also tries a fresh one.
    let fresh = greedy::without_exchanges(problem, k, options.shortlist(), stop)?;
    let mixed = search.shrink(union(&fresh, best), k);
    let mut best = search.shrink(fresh, k);
    search.floor = best.separated;
    search.keep_better(&mut best, mixed);
    if (2..problem.graph.len()).contains(&k) {
        search.steps = 0;
        best = search.attempt(best, steps);
    }
    stop.check()?;
    Ok([search.approach(last, &best), best.nodes])
}

fn union(one: &[u32], other: &[u32]) -> Vec<u32> {
    let mut all = [one, other].concat();
    all.sort_unstable();
    all.dedup();
    all
}

impl Search<'_> {
    /// As much of the `last` answer as can stay.
    fn approach(&mut self, last: &[u32], best: &Removal) -> Vec<u32> {
        let all = union(last, &best.nodes);
        let pieces = Pieces::new(self.problem, &all);
        let was_in: HashSet<u32> = last.iter().copied().collect();
        let allowed = best.cost + (MAX_LAG * best.separated as f64) as i64;
        for strictness in (0..12).map(|step| 0.75f64.powi(step)) {
            let margin = |cost: i64| (LEAST_GAIN * best.separated as f64).min((LEAST_RATIO - 1.0) * cost.abs() as f64);
            let bonus = |cost: i64| 1 + (strictness * margin(cost)) as i64;
            let price = |node, cost: i64| cost + i64::from(was_in.contains(&node)) * bonus(cost);
            let found = self.shrink_by(pieces.clone(), all.clone(), self.k, price);
            if found.cost <= allowed {
                return found.nodes;
            }
        }
        best.nodes.clone()
    }
}
