//! The paper's dSteiner: the most probable paths from a few roots to every active node.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::influence::Network;
use crate::analysis::top;
use crate::snapshot::{NOBODY, fewest_roots};

/// The negative logarithm of a chance, in fixed point so that sums are exact.
pub(super) fn length(chance: f64) -> u64 {
    (-chance.min(1.0).ln() * f64::from(1 << 20)) as u64
}

/// Each node's parent and the chance of the arc from it. Nodes that lead to no active node get no parent.
///
/// The roots are real nodes: as few active ones as reach all the others, those with most influence on active
/// neighbours first. An artificial root joined to every node would make the tree a star.
pub(super) fn extract(network: &Network, is_active: &[bool]) -> Vec<(u32, f64)> {
    let active = || network.arcs.nodes().filter(|&node| is_active[node as usize]);
    let sway = |node| network.from(node).filter(|&(head, _)| is_active[head as usize]).map(|(_, chance)| chance).sum();
    let (roots, _) = fewest_roots(
        &network.arcs,
        top(active().map(|node| (node, sway(node))), usize::MAX).into_iter().map(|(node, _)| node),
    );

    let mut parents = vec![(NOBODY, 0.0); is_active.len()];
    let mut lengths = vec![u64::MAX; is_active.len()];
    for &root in roots.iter() {
        lengths[root as usize] = 0;
    }
    let mut queue: BinaryHeap<_> = roots.into_iter().map(|root| Reverse((0, root))).collect();
    let mut unreached = active().count();
    while unreached > 0
        && let Some(Reverse((so_far, node))) = queue.pop()
    {
        if so_far > lengths[node as usize] {
            continue;
        }
        unreached -= usize::from(is_active[node as usize]);
        for (head, chance) in network.from(node) {
            if lengths[head as usize] > so_far && so_far + length(chance) < lengths[head as usize] {
                lengths[head as usize] = so_far + length(chance);
                parents[head as usize] = (node, chance);
                queue.push(Reverse((lengths[head as usize], head)));
            }
        }
    }

    let mut is_kept = vec![false; is_active.len()];
    for mut node in active() {
        while node != NOBODY && !std::mem::replace(&mut is_kept[node as usize], true) {
            node = parents[node as usize].0;
        }
    }
    parents.into_iter().zip(is_kept).map(|(parent, is_kept)| if is_kept { parent } else { (NOBODY, 0.0) }).collect()
}
