//! What is left of a graph when some nodes are removed, and putting those back.
//!
//! A *component* is a connected part of the whole graph, and a *piece* is one of what is left. Pieces are kept as sets
//! that can be joined, so putting a node back costs only its degree.

use super::cuts::pairs;
use crate::snapshot::{Adjacency, NOBODY, components};

/// A graph, and the size from which a piece of it counts.
pub(super) struct Problem<'a> {
    pub graph: &'a Adjacency,
    pub min_group: u32,
    /// Each node's component, and the sizes of those.
    pub components: Vec<u32>,
    pub sizes: Vec<u32>,
}

impl<'a> Problem<'a> {
    pub fn new(graph: &'a Adjacency, min_group: u32) -> Problem<'a> {
        let (components, sizes) = components(graph);
        Problem { graph, min_group, components, sizes }
    }

    /// The steps of one pass over the graph.
    pub fn pass(&self) -> u64 {
        (self.graph.len() + self.graph.arc_count()) as u64
    }

    pub fn if_counted(&self, size: u32) -> u64 {
        if size >= self.min_group { size.into() } else { 0 }
    }
}

#[derive(Clone, Copy)]
struct Set {
    parent: u32,
    size: u32,
    /// Only while the pieces around a node are listed.
    is_listed: bool,
}

#[derive(Clone)]
pub(super) struct Pieces<'a> {
    pub problem: &'a Problem<'a>,
    /// Each node's set, or `NOBODY` if it is removed.
    labels: Vec<u32>,
    sets: Vec<Set>,
    /// By component: the nodes in pieces that count.
    counted: Vec<u64>,
    /// The pairs within pieces that count, and those between such pieces of one component.
    pub connected: u64,
    pub separated: u64,
    /// The pieces around the node that was last looked at.
    pub around: Vec<u32>,
    /// The work so far.
    pub steps: u64,
}

impl<'a> Pieces<'a> {
    /// O(nodes + edges).
    pub fn new(problem: &'a Problem, removed: &[u32]) -> Pieces<'a> {
        const UNSEEN: u32 = NOBODY - 1;
        let graph = problem.graph;
        let mut labels = vec![UNSEEN; graph.len()];
        for &node in removed {
            labels[node as usize] = NOBODY;
        }
        let mut sets = Vec::new();
        let mut counted = vec![0; problem.sizes.len()];
        let mut connected = 0;
        let mut queue = vec![0; graph.len()];
        for root in graph.nodes() {
            if labels[root as usize] != UNSEEN {
                continue;
            }
            let set = sets.len() as u32;
            labels[root as usize] = set;
            queue[0] = root;
            let mut next = 0;
            let mut found = 1;
            while next < found {
                for &other in graph.of(queue[next]) {
                    if labels[other as usize] == UNSEEN {
                        labels[other as usize] = set;
                        queue[found] = other;
                        found += 1;
                    }
                }
                next += 1;
            }
            sets.push(Set { parent: set, size: found as u32, is_listed: false });
            counted[problem.components[root as usize] as usize] += problem.if_counted(found as u32);
            connected += pairs(problem.if_counted(found as u32));
        }
        let separated = counted.iter().map(|&nodes| pairs(nodes)).sum::<u64>() - connected;
        Pieces { problem, labels, sets, counted, connected, separated, around: Vec::new(), steps: problem.pass() }
    }

    /// `NOBODY` for a removed node.
    #[inline]
    pub fn piece_of(&mut self, node: u32) -> u32 {
        let mut set = self.labels[node as usize];
        while let Some(&Set { parent, .. }) = self.sets.get(set as usize)
            && parent != set
        {
            let above = self.sets[parent as usize].parent;
            self.sets[set as usize].parent = above;
            set = above;
        }
        set
    }

    #[inline]
    pub fn size(&self, piece: u32) -> u32 {
        self.sets.get(piece as usize).map_or(0, |set| set.size)
    }

    /// Lists the pieces next to a removed node in `around`.
    #[inline]
    pub fn look_around(&mut self, node: u32) {
        let neighbours = self.problem.graph.of(node);
        self.steps += neighbours.len() as u64 + 4;
        self.around.clear();
        for &other in neighbours {
            let piece = self.piece_of(other);
            if piece != NOBODY && !std::mem::replace(&mut self.sets[piece as usize].is_listed, true) {
                self.around.push(piece);
            }
        }
        for &piece in &self.around {
            self.sets[piece as usize].is_listed = false;
        }
    }

    /// The pairs between the pieces `around`, as far as those count.
    pub fn pairs_between(&self) -> u64 {
        let sizes = self.around.iter().map(|&piece| self.problem.if_counted(self.size(piece)));
        pairs(sizes.clone().sum()) - sizes.map(pairs).sum::<u64>()
    }

    /// `connected`, `separated` and the `counted` of the node's component, once it has joined the pieces `around`.
    #[inline]
    fn after_joining(&self, node: u32) -> [u64; 3] {
        let before = self.counted[self.problem.components[node as usize] as usize];
        let mut size = 1;
        let mut counted = before;
        let mut connected = self.connected;
        for &piece in &self.around {
            size += self.size(piece);
            counted -= self.problem.if_counted(self.size(piece));
            connected -= pairs(self.problem.if_counted(self.size(piece)));
        }
        counted += self.problem.if_counted(size);
        connected += pairs(self.problem.if_counted(size));
        [connected, self.separated + self.connected + pairs(counted) - pairs(before) - connected, counted]
    }

    /// What a search lowers. Where small pieces do not count, fewer connected pairs would reward making them.
    pub fn cost(&self) -> i64 {
        self.cost_of(self.connected, self.separated)
    }

    fn cost_of(&self, connected: u64, separated: u64) -> i64 {
        if self.problem.min_group > 1 { -(separated as i64) } else { connected as i64 }
    }

    /// What putting a node back would add to the cost. It looks around the node.
    #[inline]
    pub fn cost_of_restoring(&mut self, node: u32) -> i64 {
        self.look_around(node);
        let [connected, separated, _] = self.after_joining(node);
        self.cost_of(connected, separated) - self.cost()
    }

    /// Puts a node back, and joins it with the pieces `around`.
    #[inline]
    pub fn restore(&mut self, node: u32) {
        let component = self.problem.components[node as usize] as usize;
        [self.connected, self.separated, self.counted[component]] = self.after_joining(node);
        let largest = self.around.iter().copied().max_by_key(|&piece| self.size(piece));
        let top = largest.unwrap_or(self.sets.len() as u32);
        if largest.is_none() {
            self.sets.push(Set { parent: top, size: 0, is_listed: false });
        }
        self.sets[top as usize].size = 1 + self.around.iter().map(|&piece| self.size(piece)).sum::<u32>();
        for &piece in &self.around {
            self.sets[piece as usize].parent = top;
        }
        self.labels[node as usize] = top;
    }

    /// Removes a node, where all pieces count. Its piece is taken to stay in one, so `connected` may be too high after.
    #[inline]
    pub fn remove(&mut self, node: u32) {
        let piece = self.piece_of(node) as usize;
        self.labels[node as usize] = NOBODY;
        self.sets[piece].size -= 1;
        let counted = &mut self.counted[self.problem.components[node as usize] as usize];
        *counted -= 1;
        self.connected -= u64::from(self.sets[piece].size);
        self.separated -= *counted - u64::from(self.sets[piece].size);
    }

    /// For each of the removed nodes: the pairs that it separates, once those before it have gone.
    pub fn separated_in_turn(mut self, removed: &[u32]) -> Vec<u64> {
        let mut steps = vec![0; removed.len()];
        for (step, &node) in steps.iter_mut().zip(removed).rev() {
            self.look_around(node);
            *step = self.pairs_between();
            self.restore(node);
        }
        steps
    }
}
