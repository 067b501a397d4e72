//! The default: take the node that separates most pairs, remove it, and score again. Then try exchanges.

use super::closeness::{Shortlist, bounded};
use super::cuts::{Cuts, cuts};
use crate::snapshot::{Adjacency, components};
use crate::stop::{Stop, Stopped};

/// Where no node separates anything, it goes on as AP_BICC does. That looks at no more nodes than this, or than make
/// this much work with the arcs, which keeps the cost linear.
const FALLBACK_NODES: usize = 1024;
const FALLBACK_WORK: usize = 1 << 30;

pub(super) fn choose(graph: &Adjacency, k: usize, shortlist: Shortlist, stop: &Stop) -> Result<Vec<u32>, Stopped> {
    let (labels, mut remaining) = components(graph);
    // Removing a node also forfeits the pairs in which it is already separated.
    let gain = |cuts: &Cuts, remaining: &[u32], node: u32| {
        cuts.separated[node as usize] as i64
            - i64::from(remaining[labels[node as usize] as usize] - cuts.reach[node as usize])
    };
    let best = |cuts: &Cuts, remaining: &[u32]| {
        let cutting = graph.nodes().filter(|&node| cuts.separated[node as usize] > 0);
        cutting.max_by_key(|&node| (gain(cuts, remaining, node), std::cmp::Reverse(node)))
    };

    let (mut chosen, mut central) = (Vec::new(), None);
    while chosen.len() < k {
        stop.check()?;
        let next = match best(&cuts(graph, &chosen), &remaining) {
            Some(node) => Some(node),
            None => {
                let ranking = match &central {
                    Some(ranking) => ranking,
                    None => {
                        let most = (FALLBACK_WORK / graph.arc_count().max(1)).max(FALLBACK_NODES).max(shortlist.size);
                        central.insert(bounded(graph, shortlist, most, stop)?)
                    }
                };
                ranking.iter().map(|&(node, _)| node).find(|node| !chosen.contains(node))
            }
        };
        let Some(next) = next else { break };
        remaining[labels[next as usize] as usize] -= 1;
        chosen.push(next);
    }

    // The last choice was the best given all the others already.
    for _ in 1..chosen.len() {
        stop.check()?;
        let old = chosen.remove(0);
        remaining[labels[old as usize] as usize] += 1;
        let cuts = cuts(graph, &chosen);
        let new = best(&cuts, &remaining)
            .filter(|&new| gain(&cuts, &remaining, new) > gain(&cuts, &remaining, old))
            .unwrap_or(old);
        remaining[labels[new as usize] as usize] -= 1;
        chosen.push(new);
    }
    if !chosen.is_empty() {
        chosen.rotate_left(1);
    }
    Ok(chosen)
}
