//! The paper's D-MST: the most probable spanning forest with the fewest roots, by Chu, Liu and Edmonds.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::influence::Network;
use super::steiner::length;
use crate::snapshot::NOBODY;

/// What it costs to be a root: more than any path.
const ROOT: i64 = 1 << 60;

/// A node, or a cycle that has been contracted to one.
#[derive(Default)]
struct Group {
    /// The arcs into it, as (cost + `paid`, tail, head).
    entering: BinaryHeap<Reverse<(i64, u32, u32)>>,
    paid: i64,
    chosen: Option<(u32, u32)>,
    /// The cycle that it became part of, and a shortcut towards the outermost one.
    inside: Option<usize>,
    shortcut: Option<usize>,
    /// The start of the walk that first came here.
    walk: Option<usize>,
}

fn outermost(groups: &mut [Group], mut group: usize) -> usize {
    while let Some(next) = groups[group].shortcut {
        groups[group].shortcut = groups[next].shortcut.or(Some(next));
        group = next;
    }
    group
}

/// Each node's parent and the chance of the arc from it. O(arcs × log² arcs).
pub(super) fn extract(network: &Network) -> Vec<(u32, f64)> {
    let nodes = network.arcs.len();
    let alone = |node| Group { entering: [Reverse((ROOT, NOBODY, node))].into(), ..Group::default() };
    let mut groups: Vec<Group> = network.arcs.nodes().map(alone).collect();
    for ((tail, head), &chance) in network.arcs.arcs().zip(&network.chances) {
        groups[head as usize].entering.push(Reverse((length(chance) as i64, tail, head)));
    }
    for start in 0..nodes {
        let mut path = Vec::new();
        let mut group = outermost(&mut groups, start);
        while groups[group].walk.is_none()
            && let Some(Reverse((cost, tail, head))) = groups[group].entering.pop()
        {
            let from = (tail != NOBODY).then(|| outermost(&mut groups, tail as usize));
            if from == Some(group) {
                continue;
            }
            groups[group].paid = cost;
            groups[group].chosen = Some((tail, head));
            groups[group].walk = Some(start);
            path.push(group);
            group = match from {
                Some(from) if groups[from].walk == Some(start) => {
                    let cycle = path.split_off(path.iter().rposition(|&member| member == from).unwrap_or(0));
                    contract(&mut groups, &cycle)
                }
                from => from.unwrap_or(group),
            };
        }
    }

    // An arc into a cycle replaces the choice of each group that it enters on the way to its head.
    let mut parents = vec![(NOBODY, 0.0); nodes];
    let mut is_replaced = vec![false; groups.len()];
    for group in (0..groups.len()).rev() {
        let Some((tail, head)) = groups[group].chosen.filter(|_| !is_replaced[group]) else { continue };
        let inner = std::iter::successors(Some(head as usize), |&inner| groups[inner].inside);
        for inner in inner.take_while(|&inner| inner != group) {
            is_replaced[inner] = true;
        }
        if let Some(arc) = (tail != NOBODY).then(|| network.arcs.find(tail, head)).flatten() {
            parents[head as usize] = (tail, network.chances[arc]);
        }
    }
    parents
}

/// Makes one group of a cycle. The smaller heaps move into the largest.
fn contract(groups: &mut Vec<Group>, cycle: &[usize]) -> usize {
    let mut whole = Group::default();
    let index = groups.len();
    for &member in cycle {
        let member = &mut groups[member];
        member.inside = Some(index);
        member.shortcut = Some(index);
        let mut entering = std::mem::take(&mut member.entering);
        let mut paid = member.paid;
        if entering.len() > whole.entering.len() {
            std::mem::swap(&mut entering, &mut whole.entering);
            std::mem::swap(&mut paid, &mut whole.paid);
        }
        whole.entering.extend(
            entering.into_iter().map(|Reverse((cost, tail, head))| Reverse((cost - paid + whole.paid, tail, head))),
        );
    }
    groups.push(whole);
    index
}
