//! Each edge's labels, and each node's strong edges.

use crate::support::prefetch::prefetch;
use crate::ties::joined::JoinedPairs;
use crate::ties::strong::{Arm, Head, NONE, Tails};
use crate::ties::{Layer, Totals};
use crate::window::{EdgeId, Graph, Half, NodeId};

/// An edge's weight and labels, in half a cache line.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub(super) struct Tie {
    pub ends: [NodeId; 2],
    pub weight: u64,
    /// The weight less the prices of the edge's wedges.
    pub slack: u64,
    /// The first of its priced wedges.
    pub wedges: u32,
    strong: [bool; 2],
    /// The published label before this tick, if it has been touched since.
    was_strong: Option<bool>,
    /// Whether the slot is on the refiner's list of disagreements. It stays set when the edge goes, since the entry stays.
    pub disagrees: bool,
}

impl Tie {
    const VACANT: Tie =
        Tie { ends: [0; 2], weight: 0, slack: 0, wedges: NONE, strong: [false; 2], was_strong: None, disagrees: false };

    pub fn is(&self, layer: Layer) -> bool {
        self.strong[layer as usize]
    }
}

#[derive(Clone, Copy)]
#[repr(align(32))]
pub(super) struct Node {
    /// Of its strong edges, by layer.
    pub heads: [Head; 2],
    /// Where the next scan of the node's edges starts.
    pub ring: Half,
    /// Whether the node waits for a scan.
    pub freed: bool,
}

pub(super) struct Table {
    pub ties: Vec<Tie>,
    /// By edge and end: the neighbours in the ring of all that end's edges. Only the swaps need them.
    pub rings: Vec<[[Half; 2]; 2]>,
    pub nodes: Vec<Node>,
    pub tails: Tails,
    pub joined: JoinedPairs,
    published: Layer,
    touched: Vec<EdgeId>,
    strong_edges: [usize; 2],
    strong_weight: [u128; 2],
    total_weight: u128,
}

impl Table {
    pub fn new(published: Layer) -> Table {
        let (ties, rings, nodes, tails, joined, touched, strong_edges, strong_weight) = Default::default();
        Table { ties, rings, nodes, tails, joined, published, touched, strong_edges, strong_weight, total_weight: 0 }
    }

    pub fn fit(&mut self, graph: &Graph) {
        self.ties.resize(graph.edge_bound(), Tie::VACANT);
        self.nodes.resize(graph.node_bound(), Node { heads: [Head::default(); 2], ring: Half::NONE, freed: false });
        if self.published == Layer::Refined {
            self.rings.resize(graph.edge_bound(), [[Half::NONE; 2]; 2]);
        }
    }

    /// Below this size prefetching costs more than it saves.
    #[inline]
    pub fn outgrows_cache(&self) -> bool {
        self.ties.len() > 8_000
    }

    pub fn published(&self) -> Layer {
        self.published
    }

    #[inline]
    pub fn tie(&self, edge: EdgeId) -> &Tie {
        &self.ties[edge as usize]
    }

    #[inline]
    pub fn tie_mut(&mut self, edge: EdgeId) -> &mut Tie {
        &mut self.ties[edge as usize]
    }

    #[inline]
    pub fn prefetch(&self, edge: EdgeId) {
        prefetch(&self.ties, edge);
    }

    #[inline]
    pub fn prefetch_nodes(&self, ends: [NodeId; 2]) {
        for end in ends {
            prefetch(&self.nodes, end);
        }
    }

    /// Starts to load these edges, their ends, and the first strong edge of each end.
    #[inline]
    pub fn prefetch_rivals(&self, layer: Layer, edges: impl Iterator<Item = EdgeId> + Clone) {
        if self.outgrows_cache() {
            for edge in edges.clone() {
                self.prefetch(edge);
            }
            self.prefetch_strong(layer, edges.map(|edge| self.tie(edge).ends));
        }
    }

    /// Starts to load these pairs of nodes, and the first strong edge of each node.
    #[inline]
    pub fn prefetch_strong(&self, layer: Layer, pairs: impl Iterator<Item = [NodeId; 2]> + Clone) {
        if !self.outgrows_cache() {
            return;
        }
        for ends in pairs.clone() {
            self.prefetch_nodes(ends);
        }
        for [a, b] in pairs {
            self.prefetch(self.head(layer, a).newest.edge());
            self.prefetch(self.head(layer, b).newest.edge());
        }
    }

    /// The end that `half` leads to.
    #[inline]
    pub fn far(&self, half: Half) -> NodeId {
        self.tie(half.edge()).ends[1 - half.side()]
    }

    #[inline]
    pub fn head(&self, layer: Layer, node: NodeId) -> Head {
        self.nodes[node as usize].heads[layer as usize]
    }

    #[inline]
    pub fn strong_at(&self, layer: Layer, node: NodeId) -> impl Iterator<Item = Arm> + '_ {
        self.tails.list(self.head(layer, node)).newest_first()
    }

    /// As `StrongEdges` has it.
    #[inline(always)]
    pub fn next_rival(&mut self, layer: Layer, graph: &Graph, ends: [NodeId; 2], newer: &mut usize) -> Option<Arm> {
        self.joined.next_rival(graph, self.tails.list(self.head(layer, ends[0])), ends[1], newer, |_| {})
    }

    /// For each node with strong edges to both `a` and `b`, those two edges.
    pub fn strong_pairs(&self, layer: Layer, graph: &Graph, [a, b]: [NodeId; 2], found: &mut Vec<[EdgeId; 2]>) {
        if !self.head(layer, b).is_empty() {
            for arm in self.strong_at(layer, a) {
                let other = graph.find(arm.far, b).filter(|&other| self.tie(other).is(layer));
                found.extend(other.map(|other| [arm.edge(), other]));
            }
        }
    }

    #[inline]
    pub fn set_weight(&mut self, edge: EdgeId, weight: u64) {
        let tie = &mut self.ties[edge as usize];
        let old = u128::from(std::mem::replace(&mut tie.weight, weight));
        let new = u128::from(weight);
        self.total_weight = self.total_weight - old + new;
        for (sum, _) in self.strong_weight.iter_mut().zip(tie.strong).filter(|(_, strong)| *strong) {
            *sum = *sum - old + new;
        }
    }

    /// O(1).
    #[inline]
    pub fn make_strong(&mut self, layer: Layer, edge: EdgeId) {
        self.relabel(layer, edge, true);
        self.link_strong(layer, Half::new(edge, 0));
        self.link_strong(layer, Half::new(edge, 1));
    }

    #[inline]
    pub fn link_strong(&mut self, layer: Layer, half: Half) {
        let ends = self.tie(half.edge()).ends;
        let side = half.side();
        self.tails.push(&mut self.nodes[ends[side] as usize].heads[layer as usize], half, ends[1 - side], ());
    }

    /// O(strong edges at the two ends).
    #[inline]
    pub fn make_weak(&mut self, layer: Layer, edge: EdgeId) {
        self.relabel(layer, edge, false);
        for (side, node) in self.tie(edge).ends.into_iter().enumerate() {
            self.tails.remove(&mut self.nodes[node as usize].heads[layer as usize], Half::new(edge, side));
        }
    }

    #[inline]
    pub fn relabel(&mut self, layer: Layer, edge: EdgeId, strong: bool) {
        let tie = &mut self.ties[edge as usize];
        if layer == self.published && tie.was_strong.is_none() {
            tie.was_strong = Some(!strong);
            self.touched.push(edge);
        }
        tie.strong[layer as usize] = strong;
        if strong {
            self.strong_edges[layer as usize] += 1;
            self.strong_weight[layer as usize] += u128::from(tie.weight);
        } else {
            self.strong_edges[layer as usize] -= 1;
            self.strong_weight[layer as usize] -= u128::from(tie.weight);
        }
    }

    /// Lists the edges whose published label differs from what it was at the last call.
    pub fn take_flips(&mut self, flips: &mut Vec<EdgeId>) {
        for (index, &edge) in self.touched.iter().enumerate() {
            if let Some(&ahead) = self.touched.get(index + 16) {
                prefetch(&self.ties, ahead);
            }
            let tie = &mut self.ties[edge as usize];
            if tie.was_strong.take() != Some(tie.is(self.published)) {
                flips.push(edge);
            }
        }
        self.touched.clear();
    }

    pub fn strong_weight(&self, layer: Layer) -> u128 {
        self.strong_weight[layer as usize]
    }

    pub fn totals(&self, layer: Layer, lower_bound: u128) -> Totals {
        let strong_weight = self.strong_weight(layer);
        let strong_edges = self.strong_edges[layer as usize];
        Totals { strong_edges, strong_weight, weak_weight: self.total_weight - strong_weight, lower_bound }
    }
}
