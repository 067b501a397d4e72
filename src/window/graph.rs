//! The aggregated graph: one undirected edge for each pair with a contact in the window.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

use crate::support::prefetch::prefetch;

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
    pub fn contacts(&self) -> u64 {
        u64::from(self.sent[0]) + u64::from(self.sent[1])
    }
}

/// An unordered pair as one number.
pub(crate) fn pair_key([a, b]: [NodeId; 2]) -> u64 {
    u64::from(a.min(b)) << 32 | u64::from(a.max(b))
}

/// Edges in a slab, found by their ends in O(1). A slot with no contacts is vacant.
#[derive(Default)]
pub(crate) struct Graph {
    pub(super) edges: Vec<Edge>,
    pub(super) free: Vec<EdgeId>,
    index: HashTable<EdgeId>,
    hasher: DefaultHashBuilder,
    degrees: Vec<u32>,
    nodes: usize,
}

impl Graph {
    #[inline]
    pub fn find(&self, a: NodeId, b: NodeId) -> Option<EdgeId> {
        let key = pair_key([a, b]);
        self.index.find(self.hasher.hash_one(key), |&id| pair_key(self.edges[id as usize].ends) == key).copied()
    }

    #[inline]
    pub fn joined(&self, a: NodeId, b: NodeId) -> bool {
        self.find(a, b).is_some()
    }

    /// Starts to load what finding, adding or removing this pair touches.
    #[inline]
    pub fn prefetch_pair(&self, ends: [NodeId; 2]) {
        if let Some(&id) = self.index.iter_hash(self.hasher.hash_one(pair_key(ends))).next() {
            self.prefetch(id);
        }
        for end in ends {
            prefetch(&self.degrees, end);
        }
    }

    #[inline]
    pub fn prefetch(&self, id: EdgeId) {
        prefetch(&self.edges, id);
    }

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

    pub(super) fn insert(&mut self, ends: [NodeId; 2]) -> EdgeId {
        let edge = Edge { ends, sent: [0, 0] };
        let id = self.free.pop().unwrap_or(self.edges.len() as EdgeId);
        match self.edges.get_mut(id as usize) {
            Some(slot) => *slot = edge,
            None => self.edges.push(edge),
        }
        let hash = |&id: &EdgeId| self.hasher.hash_one(pair_key(self.edges[id as usize].ends));
        self.index.insert_unique(hash(&id), id, hash);
        for end in ends.map(|end| end as usize) {
            if end >= self.degrees.len() {
                self.degrees.resize(end + 1, 0);
            }
            self.nodes += usize::from(self.degrees[end] == 0);
            self.degrees[end] += 1;
        }
        id
    }

    /// Takes the edge out of the graph. Its slot stays readable until it is put on the free list.
    pub(super) fn unlink(&mut self, id: EdgeId) {
        let ends = self.edges[id as usize].ends;
        if let Ok(entry) = self.index.find_entry(self.hasher.hash_one(pair_key(ends)), |&other| other == id) {
            entry.remove();
        }
        for end in ends.map(|end| end as usize) {
            self.degrees[end] -= 1;
            self.nodes -= usize::from(self.degrees[end] == 0);
        }
    }
}
