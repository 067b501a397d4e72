//! ICC and BICC: the nodes that are closest to all others.
//!
//! The paper's mean distance needs a connected graph: in a window it would crown a node of an isolated pair. So the
//! score is Wasserman and Faust's closeness, the share of nodes reached divided by their mean distance.

use rayon::prelude::*;

use super::flood::{Flood, LANES};
use crate::analysis::top;
use crate::snapshot::{Adjacency, components};
use crate::support::stop::{Stop, Stopped};

/// BICC's first stage: the paper's K and l.
#[derive(Clone, Copy)]
pub(super) struct Shortlist {
    pub size: usize,
    pub depth: u32,
}

type Scores = Vec<(u32, f64)>;

/// For each node, how many others it reaches.
fn reach(graph: &Adjacency) -> Vec<u64> {
    let (labels, sizes) = components(graph);
    labels.into_iter().map(|label| u64::from(sizes[label as usize] - 1)).collect()
}

/// For each distance up to `depth` and each node, a number that the nodes at that distance do not exceed.
fn level_bounds(graph: &Adjacency, depth: u32) -> impl Iterator<Item = Vec<u64>> + '_ {
    let first: Vec<u64> = graph.nodes().map(|node| graph.degree(node) as u64).collect();
    let levels = std::iter::successors(Some((1, first)), move |(distance, bounds)| {
        // In the second step, one of each neighbour's neighbours is the node itself.
        let onward =
            |node| graph.of(node).iter().map(|&next| bounds[next as usize] - u64::from(*distance == 1)).sum::<u64>();
        (*distance < depth)
            .then(|| (distance + 1, graph.nodes().map(|node| onward(node).min(graph.len() as u64)).collect()))
    });
    levels.map(|(_, bounds)| bounds)
}

/// The exact top `k`, given candidates whose scores are upper bounds. `score` may leave out what falls below the
/// threshold that it is given.
fn best_of(
    graph: &Adjacency,
    bounds: Scores,
    k: usize,
    stop: &Stop,
    score: impl Fn(&mut Flood, &[u32], f64) -> Scores + Sync,
) -> Result<Scores, Stopped> {
    let mut best = Scores::new();
    let mut floods = Vec::new();
    for round in bounds.chunks(LANES * rayon::current_num_threads()) {
        stop.check()?;
        let last = best.get(k - 1).copied().unwrap_or((u32::MAX, f64::MIN));
        let could_win = |&&(node, bound): &&(u32, f64)| bound > last.1 || (bound == last.1 && node < last.0);
        let nodes: Vec<u32> = round.iter().take_while(could_win).map(|&(node, _)| node).collect();
        if nodes.is_empty() {
            break;
        }
        floods.resize_with(floods.len().max(nodes.len().div_ceil(LANES)), || Flood::new(graph.len()));
        let found: Vec<Scores> = floods
            .par_iter_mut()
            .zip(nodes.par_chunks(LANES))
            .map(|(flood, nodes)| score(flood, nodes, last.1))
            .collect();
        best = top(best.into_iter().chain(found.concat()), k);
    }
    Ok(best)
}

fn closest_among(
    graph: &Adjacency,
    reach: &[u64],
    candidates: impl Iterator<Item = u32>,
    k: usize,
    stop: &Stop,
) -> Result<Scores, Stopped> {
    let closeness =
        |node: u32, sum: u64| (reach[node as usize] as f64).powi(2) / ((graph.len() - 1) as f64 * sum as f64);
    // Every node that is not within d steps adds one more to the sum of distances.
    let (mut least_sums, mut beyond) = (reach.to_vec(), reach.to_vec());
    for bounds in level_bounds(graph, 4) {
        for ((sum, beyond), bound) in least_sums.iter_mut().zip(&mut beyond).zip(bounds) {
            *beyond = beyond.saturating_sub(bound);
            *sum += *beyond;
        }
    }
    let bounds = top(candidates.map(|node| (node, closeness(node, least_sums[node as usize]))), usize::MAX);
    best_of(graph, bounds, k, stop, |flood, nodes, threshold| {
        let mut states: Vec<(u64, u64)> =
            nodes.iter().map(|&node| (reach[node as usize], reach[node as usize])).collect();
        flood.run(graph, nodes, |lane, _, count| {
            let (least_sum, beyond) = &mut states[lane];
            *beyond -= count;
            *least_sum += *beyond;
            *beyond > 0 && closeness(nodes[lane], *least_sum) >= threshold
        });
        nodes
            .iter()
            .zip(states)
            .filter(|(_, (_, beyond))| *beyond == 0)
            .map(|(&node, (sum, _))| (node, closeness(node, sum)))
            .collect()
    })
}

/// The paper's Algorithm 1.
pub(super) fn exact(graph: &Adjacency, k: usize, stop: &Stop) -> Result<Scores, Stopped> {
    closest_among(graph, &reach(graph), graph.nodes(), k, stop)
}

/// The nodes with the largest sum of distances within `depth` steps, among the `most` that promise it.
pub(super) fn bounded(
    graph: &Adjacency,
    Shortlist { size, depth }: Shortlist,
    most: usize,
    stop: &Stop,
) -> Result<Scores, Stopped> {
    let reach = reach(graph);
    let mut sums = vec![0u64; graph.len()];
    for (distance, bounds) in (1..).zip(level_bounds(graph, depth)) {
        for (sum, bound) in sums.iter_mut().zip(bounds) {
            *sum += distance * bound;
        }
    }
    let bound = |node: u32| sums[node as usize].min(u64::from(depth) * reach[node as usize]) as f64;
    best_of(graph, top(graph.nodes().map(|node| (node, bound(node))), most), size, stop, |flood, nodes, _| {
        let mut scores: Scores = nodes.iter().map(|&node| (node, 0.0)).collect();
        flood.run(graph, nodes, |lane, distance, count| {
            scores[lane].1 += (distance * count) as f64;
            distance < depth.into()
        });
        scores
    })
}

/// The paper's Algorithm 2.
pub(super) fn bounded_then_exact(
    graph: &Adjacency,
    k: usize,
    shortlist: Shortlist,
    stop: &Stop,
) -> Result<Scores, Stopped> {
    closest_among(
        graph,
        &reach(graph),
        bounded(graph, shortlist, usize::MAX, stop)?.into_iter().map(|(node, _)| node),
        k,
        stop,
    )
}
