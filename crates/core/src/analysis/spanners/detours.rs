//! How much longer paths get without a node. It ranks the nodes that cut nothing off.
//!
//! Seen from one source, a node *dominates* those whose shortest paths all go through it. Each of them is at least a step
//! further away without it. One search from a source finds that for all nodes.

use rayon::prelude::*;

use crate::snapshot::{Adjacency, NOBODY};
use crate::support::stop::{Stop, Stopped};

/// For each node: the share of the ordered pairs of other nodes whose distance grows without it, once `removed` have
/// gone. That is the least by which the mean distance grows. It is exact if there are enough `sources` for every node.
pub(super) fn growth(graph: &Adjacency, removed: &[u32], sources: usize, stop: &Stop) -> Result<Vec<f64>, Stopped> {
    let step = graph.len().div_ceil(sources).max(1);
    let sources: Vec<u32> = graph.nodes().skip(step / 2).step_by(step).collect();
    let add = |mut sums: Vec<u64>, counts: Vec<u64>| {
        sums.iter_mut().zip(counts).for_each(|(sum, count)| *sum += count);
        Ok(sums)
    };
    let from = |&source: &u32| stop.check().map(|()| dominated(graph, removed, source));
    let sums = sources.par_iter().with_min_len(16).map(from).try_reduce(|| vec![0; graph.len()], add)?;
    let pairs = (sources.len() * graph.len().saturating_sub(1)).max(1);
    Ok(sums.into_iter().map(|sum| sum as f64 / pairs as f64).collect())
}

/// How many nodes each dominates. The source is not counted as doing so.
fn dominated(graph: &Adjacency, removed: &[u32], source: u32) -> Vec<u64> {
    let mut counts = vec![0; graph.len()];
    // For each node: its distance, and the nearest node that dominates it.
    let mut nodes = vec![(NOBODY, source); graph.len()];
    for &node in removed {
        nodes[node as usize].0 = 0;
    }
    if std::mem::replace(&mut nodes[source as usize].0, 0) == 0 {
        return counts;
    }
    let mut queue = vec![source];
    let mut next = 0;
    while let Some(&node) = queue.get(next) {
        next += 1;
        let distance = nodes[node as usize].0 + 1;
        for &other in graph.of(node) {
            let (its, mut one) = nodes[other as usize];
            if its == NOBODY {
                nodes[other as usize] = (distance, node);
                queue.push(other);
            } else if its == distance && one != source {
                // It is dominated by what dominates both ways to it.
                let mut two = node;
                while one != two {
                    let further = if nodes[one as usize].0 >= nodes[two as usize].0 { &mut one } else { &mut two };
                    *further = nodes[*further as usize].1;
                }
                nodes[other as usize].1 = one;
            }
        }
    }
    for &node in queue[1..].iter().rev() {
        counts[nodes[node as usize].1 as usize] += 1 + counts[node as usize];
    }
    counts[source as usize] = 0;
    counts
}
