//! Why each spanner matters, and the order of those that `search` has found.

use std::cmp::Reverse;

use super::detours::growth;
use super::pieces::{Pieces, Problem};
use crate::analysis::top;
use crate::snapshot::NOBODY;
use crate::support::stop::{Stop, Stopped};

/// The most pieces and communities that are listed for one spanner.
pub(super) const LISTED: usize = 5;
/// Growth is estimated from a sample, so a newcomer must have this many times that of a node of the last answer.
const GROWTH_MARGIN: f64 = 4.0;

pub(super) struct Reason {
    /// The pairs of others that it alone keeps apart.
    pub pairs: u64,
    pub cuts_off: Vec<u32>,
    pub distance_growth: Option<f64>,
}

/// A search that has more effort can afford a better estimate.
pub(super) fn sources_for(problem: &Problem, effort: u32) -> usize {
    ((u64::from(effort) << 14) / problem.pass().max(1)).min(effort.into()).clamp(8, 1024) as usize
}

/// Exchanges the nodes that separate nothing for those of the largest piece that lengthen most paths, if that costs nothing.
pub(super) fn replace_idle<'a>(
    pieces: Pieces<'a>,
    nodes: &mut Vec<u32>,
    last: &[u32],
    sources: usize,
    stop: &Stop,
) -> Result<Pieces<'a>, Stopped> {
    let problem = pieces.problem;
    let mut fewer = pieces.clone();
    let mut better = nodes.clone();
    better.retain(|&node| {
        fewer.look_around(node);
        let is_idle = fewer.around.len() < 2 || fewer.cost_of_restoring(node) <= 0;
        if is_idle {
            fewer.restore(node);
        }
        !is_idle
    });
    if better.len() == nodes.len() {
        return Ok(pieces);
    }
    let labels: Vec<u32> = problem.graph.nodes().map(|node| fewer.piece_of(node)).collect();
    let largest = labels.iter().copied().max_by_key(|&piece| fewer.size(piece)).unwrap_or(NOBODY);
    let mut scores = growth(problem.graph, &better, sources, stop)?;
    for &node in last {
        // It also wins a tie at zero.
        scores[node as usize] = GROWTH_MARGIN * scores[node as usize] + f64::MIN_POSITIVE;
    }
    let scores = (0..).zip(scores);
    let others = top(scores.filter(|&(node, _)| labels[node as usize] == largest), nodes.len() - better.len());
    better.extend(others.into_iter().map(|(node, _)| node));
    let after = Pieces::new(problem, &better);
    let is_as_good =
        better.len() == nodes.len() && after.cost() <= pieces.cost() && after.separated >= pieces.separated;
    if !is_as_good {
        return Ok(pieces);
    }
    *nodes = better;
    Ok(after)
}

/// How many of the `nodes` cannot be put back without joining pieces, and the share of pairs that those keep apart.
pub(super) fn cutting(mut pieces: Pieces, nodes: &[u32]) -> (usize, f64) {
    let mut count = 0;
    for &node in nodes.iter().rev() {
        pieces.look_around(node);
        if pieces.pairs_between() == 0 { pieces.restore(node) } else { count += 1 }
    }
    (count, pieces.separated as f64 / (pieces.separated + pieces.connected).max(1) as f64)
}

/// `pieces` is what is left without the `nodes`.
pub(super) fn explain(pieces: &mut Pieces, nodes: &[u32], sources: usize, stop: &Stop) -> Result<Vec<Reason>, Stopped> {
    let problem = pieces.problem;
    let mut reasons = Vec::new();
    for &node in nodes {
        pieces.look_around(node);
        let mut sizes: Vec<u32> = pieces.around.iter().map(|&piece| pieces.size(piece)).collect();
        sizes.sort_unstable_by_key(|&size| Reverse(size));
        let cuts_off = sizes.into_iter().skip(1).take(LISTED).filter(|&size| size >= problem.min_group).collect();
        reasons.push(Reason { pairs: pieces.pairs_between(), cuts_off, distance_growth: None });
    }
    if reasons.iter().any(|reason| reason.pairs == 0) {
        let cutting: Vec<u32> =
            nodes.iter().zip(&reasons).filter(|(_, it)| it.pairs > 0).map(|(&node, _)| node).collect();
        let growth = growth(problem.graph, &cutting, sources, stop)?;
        for (&node, reason) in nodes.iter().zip(&mut reasons).filter(|(_, reason)| reason.pairs == 0) {
            reason.distance_growth = Some(growth[node as usize]);
        }
    }
    Ok(reasons)
}
