//! The strong edges of one layer: as a set, and by node.

use crate::support::bits::Bits;
use crate::support::deferred::{Deferred, defer};
use crate::support::prefetch::{prefetch, prefetch_within};
use crate::ties::image::whole_edges;
use crate::ties::joined::JoinedPairs;
use crate::ties::rules::StrongEdges;
use crate::ties::strong::{Arm, Head, Tails};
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
    /// How many strong edges the searches for rivals have passed, since each was in a triangle.
    pub triangles: usize,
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

    /// `node` may be none.
    #[inline]
    pub fn prefetch_any(&self, node: NodeId) {
        prefetch(&self.heads, node);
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
        let pair = |arm: Arm<W>| Some([arm.edge(), graph.find(arm.far, b).filter(|&other| self.contains(other))?]);
        self.at(a).filter_map(pair).collect()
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
        let (list, before) = (self.tails.list(self.heads[centre as usize]), *newer);
        let rival = self.joined.next_rival(graph, list, far, newer, |third| self.closing.insert_if(true, third));
        self.triangles = self.triangles.wrapping_add(*newer - before);
        rival
    }
}
