//! The strong edges of one layer: as a set, and by node.

use std::hint::select_unpredictable;

use crate::support::bits::Bits;
use crate::support::deferred::{Deferred, defer};
use crate::support::prefetch::{prefetch, prefetch_within};
use crate::ties::image::whole_edges;
use crate::ties::joined::JoinedPairs;
use crate::ties::rules::{MAX_ARMS, StrongEdges};
use crate::ties::strong::{Arm, Head, NONE, Tails};
use crate::window::{EdgeId, Graph, Half, NodeId};

#[derive(Default)]
pub(super) struct StrongSet<W> {
    members: Bits,
    count: usize,
    heads: Vec<Head<W>>,
    tails: Tails<W>,
    /// Holds every edge that keeps two strong ones from making a wedge, and some that no longer do.
    pub closing: Bits,
    pub joined: JoinedPairs,
    /// If the layer is published, the edges whose label has been touched in this tick, each with the one that it had.
    touched: Option<(Bits, Vec<(EdgeId, bool)>)>,
}

impl<W: Copy + Default + Send + 'static> StrongSet<W> {
    pub fn new(is_published: bool) -> StrongSet<W> {
        StrongSet { touched: is_published.then(Default::default), ..StrongSet::default() }
    }

    pub fn fit(&mut self, graph: &Graph) {
        self.members.fit(graph.edge_bound());
        self.closing.fit(graph.edge_bound());
        self.heads.resize(graph.node_bound(), Head::default());
        if let Some((touched, _)) = &mut self.touched {
            touched.fit(graph.edge_bound());
        }
    }

    pub fn len(&self) -> usize {
        self.count
    }

    #[inline]
    pub fn contains(&self, edge: EdgeId) -> bool {
        self.members.contains(edge)
    }

    /// In the order of their slots.
    pub fn edges(&self) -> impl Iterator<Item = EdgeId> + '_ {
        self.members.iter()
    }

    #[inline]
    pub fn prefetch(&self, ends: [NodeId; 2]) {
        for end in ends {
            prefetch_within(&self.heads, end);
        }
    }

    #[inline]
    pub fn prefetch_tails(&self, ends: [NodeId; 2]) {
        for end in ends {
            prefetch_within(self.tails.list(self.heads[end as usize]).tail(), 0);
        }
    }

    /// Starts to load what the search for an edge's first rivals touches, and what making those weak would. `each` is
    /// given their slots, which may be none.
    #[inline(always)]
    pub fn prefetch_rivals(&self, graph: &Graph, [a, b]: [NodeId; 2], each: impl Fn(EdgeId)) {
        for (centre, far) in [(a, b), (b, a)] {
            let rival = self.newest(centre);
            // Where there is none, it asks for the same line each time, which is in the cache.
            graph.prefetch_pair([select_unpredictable(rival.far == NONE, NONE, far), rival.far]);
            prefetch(&self.heads, rival.far);
            each(rival.edge());
        }
    }

    /// The node's newest strong edge, which may be none.
    #[inline]
    pub fn newest(&self, node: NodeId) -> Arm<W> {
        self.heads[node as usize].newest
    }

    #[inline]
    pub fn at(&self, node: NodeId) -> impl Iterator<Item = Arm<W>> + '_ {
        self.tails.list(self.heads[node as usize]).newest_first()
    }

    #[inline]
    pub fn count_at(&self, node: NodeId) -> usize {
        let head = self.heads[node as usize];
        usize::from(!head.is_empty()) + self.tails.list(head).tail().len()
    }

    #[inline]
    pub fn insert(&mut self, edge: EdgeId, ends: [NodeId; 2], weight: W) {
        self.touch(edge, false);
        self.members.insert(edge);
        self.count += 1;
        for side in 0..2 {
            self.tails.push(&mut self.heads[ends[side] as usize], Half::new(edge, side), ends[1 - side], weight);
        }
    }

    #[inline]
    pub fn remove(&mut self, edge: EdgeId, ends: [NodeId; 2]) {
        self.touch(edge, true);
        self.members.remove(edge);
        self.count -= 1;
        for (side, end) in ends.into_iter().enumerate() {
            self.tails.remove(&mut self.heads[end as usize], Half::new(edge, side));
        }
    }

    #[inline]
    pub fn set_weight(&mut self, edge: EdgeId, ends: [NodeId; 2], weight: W) {
        for (side, end) in ends.into_iter().enumerate() {
            self.tails.set_weight(&mut self.heads[end as usize], Half::new(edge, side), weight);
        }
    }

    /// The pairs of strong edges that make wedges now that `lost`, between `a` and `b`, has gone. Those at `a` are first.
    pub fn exposed_by(&mut self, graph: &Graph, lost: EdgeId, [a, b]: [NodeId; 2]) -> Vec<[EdgeId; 2]> {
        self.closing.remove(lost);
        let is_short = self.count_at(b) <= MAX_ARMS;
        let at_b = |node: NodeId| match is_short {
            true => self.at(b).find(|arm| arm.far == node).map(Arm::edge),
            false => graph.find(node, b).filter(|&edge| self.contains(edge)),
        };
        self.at(a).filter_map(|arm| Some([arm.edge(), at_b(arm.far)?])).collect()
    }

    #[inline]
    fn touch(&mut self, edge: EdgeId, was_strong: bool) {
        if let Some((touched, labels)) = &mut self.touched
            && touched.insert(edge)
        {
            labels.push((edge, was_strong));
        }
    }

    /// Lists the edges whose label differs from what it was at the last call.
    pub fn take_flips(&mut self, flips: &mut Vec<EdgeId>) {
        let Some((touched, labels)) = &mut self.touched else { return };
        for (edge, was_strong) in labels.drain(..) {
            touched.remove(edge);
            if self.members.contains(edge) != was_strong {
                flips.push(edge);
            }
        }
    }

    /// The nodes' lists, one after another.
    pub fn halves(&self) -> Deferred<Vec<u32>> {
        let heads = self.heads.clone();
        let tails = self.tails.clone();
        defer(move || heads.iter().flat_map(|&head| tails.list(head).newest_first()).map(|arm| arm.half.0).collect())
    }

    /// Fills this empty set from its `halves`. Returns `None` if they are not those of edges.
    pub fn restore(&mut self, halves: &[u32], graph: &Graph, weight: impl Fn(EdgeId) -> W) -> Option<()> {
        self.fit(graph);
        // Lists grow at the front, so each is rebuilt from its back.
        for half in whole_edges(halves, graph)? {
            let ends = graph.edge(half.edge()).ends;
            let head = &mut self.heads[ends[half.side()] as usize];
            self.tails.push(head, half, ends[1 - half.side()], weight(half.edge()));
            self.count += usize::from(self.members.insert(half.edge()));
        }
        for (edge, _) in graph.edges() {
            self.closing.insert(edge);
        }
        Some(())
    }
}

impl<W: Copy + Default> StrongEdges<W> for StrongSet<W> {
    #[inline(always)]
    fn next_rival(&mut self, graph: &Graph, [centre, far]: [NodeId; 2], newer: &mut usize) -> Option<Arm<W>> {
        let list = self.tails.list(self.heads[centre as usize]);
        self.joined.next_rival(graph, list, far, newer, |third| self.closing.insert_if(true, third))
    }
}

impl StrongSet<u64> {
    /// Of the node's newest `MAX_ARMS` strong edges. An empty list's head weighs nothing, so that needs no branch.
    #[inline]
    pub fn weight_at(&self, node: NodeId) -> u64 {
        let head = self.heads[node as usize];
        let older = self.tails.list(head).tail().iter().rev().take(MAX_ARMS - 1);
        older.fold(head.newest.weight, |sum, arm| sum.saturating_add(arm.weight))
    }
}
