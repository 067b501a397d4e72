//! The aggregated graph: one undirected edge for each pair with a contact in the window.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

use super::{Change, ChangeKind, Weighting};
use crate::model::weight::ONE;
use crate::support::bits::select;
use crate::support::prefetch::{prefetch_item, prefetch_within};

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
    index: HashTable<EdgeId>,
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
            index: HashTable::new(),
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

    /// Adds to `found` the slots whose ends and weight pass `test`, which must refuse a vacant slot if it is not wanted.
    /// The pass has no branch that depends on an edge.
    #[inline(always)]
    pub fn select(&self, found: &mut Vec<EdgeId>, test: impl Fn([NodeId; 2], u64) -> bool) {
        match &self.weights {
            Some(weights) => {
                select(self.edges.iter().zip(weights).map(|(edge, &weight)| test(edge.ends, weight)), found);
            }
            None => {
                let passes = |edge: &Edge| test(edge.ends, edge.contacts().min(self.counted) * ONE);
                select(self.edges.iter().map(passes), found);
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
    pub fn find(&self, a: NodeId, b: NodeId) -> Option<EdgeId> {
        let key = pair_key([a, b]);
        self.index.find(self.hasher.hash_one(key), |&id| pair_key(self.edges[id as usize].ends) == key).copied()
    }

    #[inline]
    pub fn joined(&self, a: NodeId, b: NodeId) -> bool {
        self.find(a, b).is_some()
    }

    /// Starts to load what finding or adding this pair touches.
    #[inline]
    pub fn prefetch_pair(&self, ends: [NodeId; 2]) {
        if let Some(&id) = self.index.iter_hash(self.hasher.hash_one(pair_key(ends))).next() {
            self.prefetch(id);
        }
        for end in ends {
            prefetch_within(&self.degrees, end);
        }
    }

    /// Starts to load what removing this pair touches, beside its slot.
    #[inline]
    pub(super) fn prefetch_removal(&self, ends: [NodeId; 2]) {
        if let Some(id) = self.index.iter_hash(self.hasher.hash_one(pair_key(ends))).next() {
            prefetch_item(id);
        }
        for end in ends {
            prefetch_within(&self.degrees, end);
        }
    }

    #[inline]
    pub fn prefetch(&self, id: EdgeId) {
        prefetch_within(&self.edges, id);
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
    #[inline(always)]
    pub(super) fn insert(&mut self, ends: [NodeId; 2]) -> EdgeId {
        let id = self.free.pop().unwrap_or_else(|| self.push_vacant());
        self.edges[id as usize].ends = ends;
        let rehash = |&id: &EdgeId| self.hasher.hash_one(pair_key(self.edges[id as usize].ends));
        self.index.insert_unique(self.hasher.hash_one(pair_key(ends)), id, rehash);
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
        if let Ok(entry) = self.index.find_entry(self.hasher.hash_one(pair_key(ends)), |&other| other == id) {
            entry.remove();
        }
        for end in ends.map(|end| end as usize) {
            self.degrees[end] -= 1;
            self.nodes -= usize::from(self.degrees[end] == 0);
        }
    }
}
