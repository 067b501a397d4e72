//! How many pairs the removal of nodes separates.

use crate::snapshot::{Adjacency, Load, NOBODY};

pub(super) fn pairs(nodes: u64) -> u64 {
    nodes * nodes.saturating_sub(1) / 2
}

/// Every node's cut, from one depth-first search (the paper's Procedures 1 and 2).
pub(super) struct Cuts {
    /// For each node: the pairs of other nodes that only it connects.
    pub separated: Vec<u64>,
    /// For each node: the size of its component.
    pub reach: Vec<u32>,
}

struct Frame {
    node: u32,
    /// How many of its neighbours have been looked at.
    next: u32,
    /// The earliest discovery that its subtree has an edge to.
    lowest: u32,
    /// The nodes in the subtrees that only it connects to the rest, those in the ones that count, and the pairs within these.
    cut_off: u32,
    counted: u32,
    within: u64,
}

/// O(nodes + edges). The `removed` nodes take no part, and get zeros. Where `loads` is too short, there is none.
/// Pieces of under `min_group` nodes do not count, and there must then be no loads.
pub(super) fn cuts(graph: &Adjacency, loads: &[Load], removed: &[u32], min_group: u32) -> Cuts {
    let if_counted = |size: u32| if size >= min_group { size } else { 0 };
    // A removed node counts as discovered last of all, so that no edge to it matters.
    let mut discovered = vec![0; graph.len()];
    for &node in removed.iter() {
        discovered[node as usize] = NOBODY;
    }
    // Nodes are numbered by falling degree. The bare leaves at the end of each list need no visit.
    let load = |node: u32| loads.get(node as usize).copied().unwrap_or_default();
    let is_bare_leaf = |&node: &u32| graph.degree(node) == 1 && load(node).nodes == 0;
    let first_leaf = graph.nodes().rev().take_while(is_bare_leaf).last().unwrap_or(NOBODY);
    let mut cuts = Cuts { separated: vec![0; graph.len()], reach: vec![0; graph.len()] };
    let mut stack = Vec::<Frame>::new();
    let mut finished = Vec::new();
    let mut clock = 0;
    for root in graph.nodes() {
        if discovered[root as usize] != 0 {
            continue;
        }
        let start = clock;
        let mut enter = Some(root);
        loop {
            if let Some(node) = enter.take() {
                let Load { nodes: cut_off, pairs: within, .. } = load(node);
                discovered[node as usize] = clock + 1;
                stack.push(Frame { node, next: 0, lowest: clock + 1, cut_off, counted: cut_off, within });
                clock += 1 + cut_off;
            }
            let Some(frame) = stack.last_mut() else { break };
            for &neighbour in &graph.of(frame.node)[frame.next as usize..] {
                frame.next += 1;
                match discovered[neighbour as usize] {
                    0 if neighbour >= first_leaf => {
                        clock += 1;
                        frame.cut_off += 1;
                        frame.counted += if_counted(1);
                        discovered[neighbour as usize] = clock;
                        finished.push((neighbour, 0, 0));
                    }
                    0 => {
                        enter = Some(neighbour);
                        break;
                    }
                    earlier => frame.lowest = frame.lowest.min(earlier),
                }
            }
            let Some(done) = stack.pop_if(|_| enter.is_none()) else { continue };
            let size = clock - discovered[done.node as usize] + 1;
            cuts.separated[done.node as usize] = done.within;
            finished.push((done.node, done.cut_off, done.counted));
            if let Some(parent) = stack.last_mut() {
                parent.lowest = parent.lowest.min(done.lowest);
                if done.lowest >= discovered[parent.node as usize] {
                    parent.cut_off += size;
                    parent.counted += if_counted(size);
                    parent.within += pairs(if_counted(size).into());
                }
            }
        }
        for (node, cut_off, counted) in finished.drain(..) {
            let rest = if_counted(clock - start - 1 - cut_off);
            let separated = &mut cuts.separated[node as usize];
            *separated = pairs((counted + rest).into()) - *separated - pairs(rest.into());
            cuts.reach[node as usize] = clock - start;
        }
    }
    cuts
}
