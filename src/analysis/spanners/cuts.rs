//! How many pairs the removal of nodes separates.

use crate::snapshot::{Adjacency, Load, NOBODY};

fn pairs(nodes: u64) -> u64 {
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
    /// The nodes in the subtrees that only it connects to the rest, and the pairs within those subtrees.
    cut_off: u32,
    within: u64,
}

/// O(nodes + edges). The `removed` nodes take no part, and get zeros. Where `loads` is too short, there is none.
pub(super) fn cuts(graph: &Adjacency, loads: &[Load], removed: &[u32]) -> Cuts {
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
                stack.push(Frame { node, next: 0, lowest: clock + 1, cut_off, within });
                clock += 1 + cut_off;
            }
            let Some(frame) = stack.last_mut() else { break };
            for &neighbour in &graph.of(frame.node)[frame.next as usize..] {
                frame.next += 1;
                match discovered[neighbour as usize] {
                    0 if neighbour >= first_leaf => {
                        clock += 1;
                        frame.cut_off += 1;
                        discovered[neighbour as usize] = clock;
                        finished.push((neighbour, 0));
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
            finished.push((done.node, done.cut_off));
            if let Some(parent) = stack.last_mut() {
                parent.lowest = parent.lowest.min(done.lowest);
                if done.lowest >= discovered[parent.node as usize] {
                    (parent.cut_off, parent.within) = (parent.cut_off + size, parent.within + pairs(size.into()));
                }
            }
        }
        let others = u64::from(clock - start - 1);
        for (node, cut_off) in finished.drain(..) {
            let separated = &mut cuts.separated[node as usize];
            *separated = pairs(others) - *separated - pairs(others - u64::from(cut_off));
            cuts.reach[node as usize] = clock - start;
        }
    }
    cuts
}

/// What removing some nodes, one after another, does.
pub(super) struct Removal {
    /// For each: the pairs that it separates, once those before it have gone.
    pub steps: Vec<u64>,
    /// The pairs of remaining nodes that were connected before and are not after.
    pub separated_pairs: u64,
}

struct Sets {
    parents: Vec<u32>,
    sizes: Vec<u32>,
}

impl Sets {
    fn root(&mut self, mut node: u32) -> usize {
        while let parent = self.parents[node as usize]
            && parent != node
        {
            self.parents[node as usize] = self.parents[parent as usize];
            node = self.parents[node as usize];
        }
        node as usize
    }

    /// Returns the size that the set of `other` had, or zero if the two were in one set already.
    fn join(&mut self, node: u32, other: u32) -> u64 {
        let a = self.root(node);
        let b = self.root(other);
        let (large, small, joined) =
            if self.sizes[a] >= self.sizes[b] { (a, b, self.sizes[b]) } else { (b, a, self.sizes[b]) };
        if a != b {
            self.parents[small] = large as u32;
            self.sizes[large] += self.sizes[small];
        }
        if a == b { 0 } else { joined.into() }
    }
}

/// Finds the components without the nodes, and puts those back from the last to the first. O(nodes + edges).
pub(super) fn remove(graph: &Adjacency, nodes: &[u32]) -> Removal {
    let mut sets = Sets { parents: vec![NOBODY; graph.len()], sizes: vec![0; graph.len()] };
    for &node in nodes.iter() {
        sets.parents[node as usize] = node;
    }
    let mut queue = vec![0; graph.len() + 1];
    let mut connected_after = 0;
    for root in graph.nodes() {
        if sets.parents[root as usize] != NOBODY {
            continue;
        }
        let mut next = 0;
        let mut found = 1;
        queue[0] = root;
        sets.parents[root as usize] = root;
        while next < found {
            for &neighbour in graph.of(queue[next]) {
                let parent = &mut sets.parents[neighbour as usize];
                if *parent == NOBODY {
                    (*parent, queue[found], found) = (root, neighbour, found + 1);
                }
            }
            next += 1;
        }
        sets.sizes[root as usize] = found as u32;
        connected_after += pairs(found as u64);
    }
    let mut steps = vec![0; nodes.len()];
    for (step, &node) in steps.iter_mut().zip(nodes).rev() {
        sets.sizes[node as usize] = 1;
        let mut gathered = 0;
        for &neighbour in graph.of(node) {
            // A node that is still removed is alone in a set of size zero.
            let root = sets.root(neighbour);
            let size = if sets.sizes[root] > 0 { sets.join(node, neighbour) } else { 0 };
            *step += gathered * size;
            gathered += size;
        }
    }
    for &node in nodes {
        let root = sets.root(node);
        sets.sizes[root] -= 1;
    }
    let roots = graph.nodes().filter(|&node| sets.parents[node as usize] == node);
    Removal {
        steps,
        separated_pairs: roots.map(|root| pairs(sets.sizes[root as usize].into())).sum::<u64>() - connected_after,
    }
}
