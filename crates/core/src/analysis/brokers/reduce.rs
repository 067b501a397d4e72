//! What can be known before searching: who is never needed, who always is, and how small a team can be.

use super::Tiers;
use crate::snapshot::{Adjacency, Walker, group_by_node};

/// Nodes with more arcs out than this are not tested for being needless.
const SMALL_DEGREE: usize = 8;
/// Nodes that more than this many could cover play no part in the lower bound.
const SMALL_BALL: usize = 48;

pub(super) struct Reduction {
    /// Whether a node is worth choosing. It is not if one neighbour reaches all that it does, at every radius.
    pub is_candidate: Vec<bool>,
    /// The candidates that some node can be covered by no other than.
    pub forced: Vec<u32>,
    pub lower_bound: usize,
}

pub(super) fn reduce(graph @ [forward, backward]: [&Adjacency; 2], tiers: &Tiers) -> Reduction {
    let outdoes = |better: u32, node: u32| {
        let reaches_all =
            || forward.of(node).iter().all(|&next| next == better || forward.find(better, next).is_some());
        (forward.degree(better), node) > (forward.degree(node), better) && reaches_all()
    };
    let is_needless =
        |node| forward.degree(node) <= SMALL_DEGREE && backward.of(node).iter().any(|&better| outdoes(better, node));
    // In order, the neighbour may reach the same nodes too late to go on from them.
    let is_candidate: Vec<bool> = forward.nodes().map(|node| forward.is_in_order() || !is_needless(node)).collect();

    let widest = (0..tiers.radii.len()).rfind(|&tier| tiers.budgets[tier] > 0).unwrap_or(0);
    let (apart, forced) = pack(backward, &is_candidate, tiers.radii[widest]);
    let mut lower_bound = apart.len();
    if widest > 0 {
        lower_bound =
            lower_bound.max(bound_by_tiers(graph, &pack(backward, &is_candidate, tiers.radii[0]).0, tiers, widest));
    }
    Reduction { is_candidate, forced, lower_bound }
}

/// Nodes of which no candidate covers two within `radius`, and the candidates that are alone in covering one.
fn pack(backward: &Adjacency, is_candidate: &[bool], radius: u32) -> (Vec<u32>, Vec<u32>) {
    let mut walker = Walker::new(backward.len());
    let mut coverers = |node: u32, found: &mut Vec<u32>| {
        found.clear();
        // Lists start with the hubs, and most balls that are too large show it there.
        if radius > 1 && backward.of(node).first().is_some_and(|&hub| backward.degree(hub) > SMALL_BALL) {
            return 0;
        }
        let ball = walker.ball_within(backward, &[node], radius, SMALL_BALL);
        found.extend(ball.iter().filter(|&&other| is_candidate[other as usize] && ball.len() <= SMALL_BALL));
        found.len()
    };
    let mut found = Vec::new();
    let mut is_taken = vec![false; backward.len()];
    let counts: Vec<u32> = backward.nodes().map(|node| coverers(node, &mut found) as u32).collect();
    let (starts, order) = group_by_node(SMALL_BALL + 1, counts.iter().copied().zip(0u32..));
    let (mut apart, mut forced) = (Vec::new(), Vec::new());
    for &node in &order[starts[1] as usize..] {
        // It is one of its own coverers, if it is a candidate.
        if is_taken[node as usize] {
            continue;
        }
        let count = coverers(node, &mut found);
        if !found.iter().any(|&other| is_taken[other as usize]) {
            for &other in found.iter() {
                is_taken[other as usize] = true;
            }
            forced.extend(found.first().filter(|_| count == 1));
            apart.push(node);
        }
    }
    (apart, forced)
}

/// Each node of `apart` needs a member of the first tier to itself, unless a better member covers it.
fn bound_by_tiers([forward, _]: [&Adjacency; 2], apart: &[u32], tiers: &Tiers, widest: usize) -> usize {
    let mut wanted = vec![false; forward.len()];
    for &node in apart.iter() {
        wanted[node as usize] = true;
    }
    let mut covers = ball_bounds(forward, &wanted, tiers.radii[widest]);
    let better = tiers.budgets[1..].iter().fold(0usize, |sum, &budget| sum.saturating_add(budget));
    if better < covers.len() {
        covers.select_nth_unstable_by(better, |a, b| b.cmp(a));
    }
    apart.len().saturating_sub(covers.into_iter().take(better).map(|count| count.saturating_sub(1) as usize).sum())
}

/// For each node, a number that the wanted nodes within `radius` of it do not exceed. It counts walks, not nodes.
pub(super) fn ball_bounds(forward: &Adjacency, wanted: &[bool], radius: u32) -> Vec<u32> {
    const MAX_WALK: u32 = 12;
    let all = wanted.iter().filter(|&&wanted| wanted).count() as u64;
    if radius > MAX_WALK {
        return vec![all as u32; wanted.len()];
    }
    let own: Vec<u32> = wanted.iter().map(|&wanted| wanted.into()).collect();
    (0..radius).fold(own.clone(), |shorter, _| {
        let onward = |node: u32| forward.of(node).iter().map(|&next| u64::from(shorter[next as usize])).sum::<u64>();
        forward.nodes().map(|node| (u64::from(own[node as usize]) + onward(node)).min(all) as u32).collect()
    })
}
