//! The aggregated graph: one undirected edge for each pair with a contact in the window.

use std::hash::BuildHasher;
use std::ops::Range;

use hashbrown::DefaultHashBuilder;

use super::{Change, ChangeKind, Weighting};
use crate::model::weight::ONE;
use crate::support::bits::select;
use crate::support::index::Index;
use crate::support::prefetch::{BLOCK, prefetch, prefetch_within};

pub(crate) type NodeId = u32;
/// An edge's slot. Slots depend only on the contacts of each tick, so they may break ties.
pub(crate) type EdgeId = u32;

/// An edge as seen from one of its ends: twice its id, plus which end.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Half(pub u32);

impl Half {
    pub const NONE: Half = Half(u32::MAX);

    pub fn new(edge: EdgeId, side: usize) -> Half {
        Half(edge << 1 | side as u32)
    }

    pub fn edge(self) -> EdgeId {
        self.0 >> 1
    }

    pub fn side(self) -> usize {
        (self.0 & 1) as usize
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Edge {
    pub ends: [NodeId; 2],
    /// How many contacts each end sent.
    pub sent: [u32; 2],
}

impl Edge {
    #[inline]
    pub fn contacts(&self) -> u64 {
        u64::from(self.sent[0]) + u64::from(self.sent[1])
    }
}

/// An unordered pair as one number.
#[inline]
pub(crate) fn pair_key([a, b]: [NodeId; 2]) -> u64 {
    u64::from(a.min(b)) << 32 | u64::from(a.max(b))
}

/// Edges in a slab, found by their ends in O(1). A slot with no contacts is vacant.
pub(crate) struct Graph {
    pub(super) edges: Vec<Edge>,
    pub(super) free: Vec<EdgeId>,
    index: Index,
    hasher: DefaultHashBuilder,
    degrees: Vec<u32>,
    nodes: usize,
    /// By slot, where a weight is not a count of contacts.
    weights: Option<Vec<u64>>,
    /// Else, how many of an edge's contacts count.
    counted: u64,
}

impl Graph {
    pub(super) fn new(weighting: Weighting) -> Graph {
        Graph {
            edges: Vec::new(),
            free: Vec::new(),
            index: Index::default(),
            hasher: DefaultHashBuilder::default(),
            degrees: Vec::new(),
            nodes: 0,
            weights: matches!(weighting, Weighting::Sum | Weighting::Decay).then(Vec::new),
            counted: if weighting == Weighting::Unit { 1 } else { u64::MAX },
        }
    }

    /// In millionths. It is zero for a vacant slot.
    #[inline(always)]
    pub fn weight(&self, id: EdgeId) -> u64 {
        self.weight_at(id, self.edge(id).contacts())
    }

    /// The weight that was last set or, where none is, that of this many contacts.
    #[inline(always)]
    pub(super) fn weight_at(&self, id: EdgeId, contacts: u64) -> u64 {
        match &self.weights {
            Some(weights) => weights[id as usize],
            None => contacts.min(self.counted) * ONE,
        }
    }

    #[inline]
    pub(super) fn set_weight(&mut self, id: EdgeId, weight: u64) {
        if let Some(weights) = &mut self.weights {
            weights[id as usize] = weight;
        }
    }

    /// Adds to `found` those of the `slots` whose ends and weight pass `test`, which must refuse a vacant slot if it is not wanted.
    /// The pass has no branch that depends on an edge.
    #[inline(always)]
    pub fn select(&self, slots: Range<usize>, found: &mut Vec<EdgeId>, test: impl Fn([NodeId; 2], u64) -> bool) {
        let (start, edges) = (slots.start, self.edges[slots.clone()].iter());
        match &self.weights {
            Some(weights) => {
                select(start, edges.zip(&weights[slots]).map(|(edge, &weight)| test(edge.ends, weight)), found);
            }
            None => {
                let passes = |edge: &Edge| test(edge.ends, edge.contacts().min(self.counted) * ONE);
                select(start, edges.map(passes), found);
            }
        }
    }

    /// Below this size prefetching costs more than it saves.
    #[inline]
    pub fn outgrows_cache(&self) -> bool {
        self.edges.len() > 30_000
    }

    /// The whole graph as changes to an empty one.
    pub fn as_additions(&self) -> Vec<Change> {
        let added = |(edge, slot): (EdgeId, &Edge)| Change {
            edge,
            ends: slot.ends,
            old_weight: 0,
            weight: self.weight(edge),
            kind: ChangeKind::Added,
        };
        self.edges().map(added).collect()
    }

    #[inline(always)]
    fn hash(&self, ends: [NodeId; 2]) -> u64 {
        self.hasher.hash_one(pair_key(ends))
    }

    #[inline(always)]
    pub fn find(&self, a: NodeId, b: NodeId) -> Option<EdgeId> {
        self.find_by([a, b], self.hash([a, b]))
    }

    #[inline(always)]
    fn find_by(&self, ends: [NodeId; 2], hash: u64) -> Option<EdgeId> {
        self.index.find(hash, |id| pair_key(self.edge(id).ends) == pair_key(ends))
    }

    #[inline(always)]
    pub fn joined(&self, a: NodeId, b: NodeId) -> bool {
        self.find(a, b).is_some()
    }

    /// Starts to load what a search for this pair touches first. Either end may be none.
    #[inline(always)]
    pub fn prefetch_pair(&self, ends: [NodeId; 2]) {
        self.index.prefetch(self.hash(ends));
    }

    /// Starts to load what adding or removing this pair touches, beside its slot.
    #[inline(always)]
    pub(super) fn prefetch_ends(&self, ends: [NodeId; 2]) {
        self.prefetch_pair(ends);
        for end in ends {
            prefetch_within(&self.degrees, end);
        }
    }

    /// Sets `found` to the edges of up to `BLOCK` pairs, and adds those that are new. Every edge must have a contact.
    ///
    /// Whether a pair is new cannot be predicted. So one pass, with no branch, finds most that are not.
    #[inline(always)]
    pub(super) fn find_or_insert(&mut self, pairs: &[[NodeId; 2]], found: &mut [EdgeId; BLOCK]) {
        let mut hashes = [0; BLOCK];
        let hashes = &mut hashes[..pairs.len()];
        for (hash, &ends) in hashes.iter_mut().zip(pairs) {
            *hash = self.hash(ends);
            self.index.prefetch(*hash);
        }
        for &slot in self.free.iter().rev().take(2 * pairs.len() / 3) {
            self.prefetch(slot);
        }
        for (guess, &hash) in found.iter_mut().zip(&*hashes) {
            *guess = self.index.guess(hash);
            self.prefetch(*guess);
        }
        let mut missed = [0; BLOCK];
        let mut count = 0;
        for (at, (&guess, &ends)) in found.iter().zip(pairs).enumerate() {
            let is_right = |edge: &Edge| (pair_key(edge.ends) == pair_key(ends)) & (edge.sent != [0, 0]);
            missed[count] = at as u8;
            count += usize::from(!self.edges.get(guess as usize).is_some_and(is_right));
        }
        for &at in &missed[..count] {
            for end in pairs[usize::from(at)] {
                prefetch_within(&self.degrees, end);
            }
        }
        for at in missed[..count].iter().map(|&at| usize::from(at)) {
            found[at] = self.find_by(pairs[at], hashes[at]).unwrap_or_else(|| self.insert_by(pairs[at], hashes[at]));
        }
    }

    #[inline]
    pub fn prefetch(&self, id: EdgeId) {
        prefetch_within(&self.edges, id);
    }

    /// `id` may be none.
    #[inline]
    pub fn prefetch_any(&self, id: EdgeId) {
        prefetch(&self.edges, id);
    }

    #[inline]
    pub fn edge(&self, id: EdgeId) -> &Edge {
        &self.edges[id as usize]
    }

    /// The edges in the order of their slots.
    pub fn edges(&self) -> impl Iterator<Item = (EdgeId, &Edge)> {
        (0..).zip(&self.edges).filter(|(_, edge)| edge.contacts() > 0)
    }

    pub fn edge_count(&self) -> usize {
        self.index.len()
    }

    pub fn node_count(&self) -> usize {
        self.nodes
    }

    pub fn edge_bound(&self) -> usize {
        self.edges.len()
    }

    pub fn node_bound(&self) -> usize {
        self.degrees.len()
    }

    /// Each node's neighbours, with the edges that lead to them. O(size).
    pub fn adjacency(&self) -> Vec<Vec<(NodeId, EdgeId)>> {
        let mut lists: Vec<_> = self.degrees.iter().map(|&degree| Vec::with_capacity(degree as usize)).collect();
        for (id, &Edge { ends: [a, b], .. }) in self.edges() {
            lists[a as usize].push((b, id));
            lists[b as usize].push((a, id));
        }
        lists
    }

    /// Adds an edge, with no contacts yet, between nodes that have none.
    pub(super) fn insert(&mut self, ends: [NodeId; 2]) -> EdgeId {
        self.insert_by(ends, self.hash(ends))
    }

    #[inline(always)]
    fn insert_by(&mut self, ends: [NodeId; 2], hash: u64) -> EdgeId {
        let id = self.free.pop().unwrap_or_else(|| self.push_vacant());
        self.edges[id as usize].ends = ends;
        let rehash = |id: EdgeId| self.hasher.hash_one(pair_key(self.edges[id as usize].ends));
        self.index.insert(hash, id, rehash);
        for end in ends.map(|end| end as usize) {
            if end >= self.degrees.len() {
                self.degrees.resize(end + 1, 0);
            }
            self.nodes += usize::from(self.degrees[end] == 0);
            self.degrees[end] += 1;
        }
        id
    }

    /// Adds a slot, which is not on the free list.
    pub(super) fn push_vacant(&mut self) -> EdgeId {
        self.edges.push(Edge { ends: [0, 0], sent: [0, 0] });
        if let Some(weights) = &mut self.weights {
            weights.push(0);
        }
        self.edges.len() as EdgeId - 1
    }

    /// Takes the edge out of the graph. Its slot stays readable until it is put on the free list.
    #[inline]
    pub(super) fn unlink(&mut self, id: EdgeId, ends: [NodeId; 2]) {
        self.index.remove(self.hash(ends), id);
        for end in ends.map(|end| end as usize) {
            self.degrees[end] -= 1;
            self.nodes -= usize::from(self.degrees[end] == 0);
        }
    }
}
