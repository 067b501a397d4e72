//! The edges that a tick has touched.

use super::graph::{Edge, EdgeId};
use crate::support::bits::Bits;

/// Each edge once, in the order of its first touch, with the count of contacts that it had before.
#[derive(Default)]
pub(super) struct Touched {
    members: Bits,
    /// Only the first `count` are in use.
    entries: Vec<(EdgeId, u32)>,
    count: usize,
}

impl Touched {
    /// Makes room for `more` notes of edges below `bound`.
    #[inline]
    pub fn fit(&mut self, bound: usize, more: usize) {
        self.members.fit(bound);
        if self.entries.len() < self.count + more {
            self.entries.resize(self.count + more, (0, 0));
        }
    }

    /// Call before the edge changes. Whether a touch is the first cannot be predicted, so there is no branch on it.
    #[inline(always)]
    pub fn note(&mut self, id: EdgeId, edge: &Edge) {
        self.entries[self.count] = (id, edge.contacts() as u32);
        self.count += usize::from(self.members.insert(id));
    }

    pub fn list(&self) -> &[(EdgeId, u32)] {
        &self.entries[..self.count]
    }

    pub fn clear(&mut self) {
        for &(edge, _) in &self.entries[..std::mem::take(&mut self.count)] {
            self.members.remove(edge);
        }
    }
}
