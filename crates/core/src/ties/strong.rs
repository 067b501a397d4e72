//! Each node's strong edges in one layer, newest first.
//!
//! Their far ends form a clique, so a list is short even at a hub. Most have one entry, which lies in the node itself.
//! The rest of a list lies in one piece, since in a large clique every change walks thousands of entries.

use crate::window::{EdgeId, Half, NodeId};

/// No place in a table.
pub(super) const NONE: u32 = u32::MAX;

/// A strong edge as seen from one end.
#[derive(Clone, Copy)]
pub(super) struct Arm<W = ()> {
    pub half: Half,
    pub far: NodeId,
    /// The edge's weight, where a copy here saves a miss of the cache.
    pub weight: W,
}

impl<W> Arm<W> {
    #[inline]
    pub fn edge(self) -> EdgeId {
        self.half.edge()
    }

    /// The edge's ends in the graph's order, given the one that it is seen from.
    #[inline]
    pub fn ends(self, near: NodeId) -> [NodeId; 2] {
        if self.half.side() == 0 { [near, self.far] } else { [self.far, near] }
    }
}

/// What a node holds of its list.
#[derive(Clone, Copy)]
pub(super) struct Head<W = ()> {
    /// Its half and its far end are none if the list is empty.
    pub newest: Arm<W>,
    /// The place of the others among the `Tails`, if there are any.
    tail: u32,
}

impl<W: Default> Default for Head<W> {
    fn default() -> Head<W> {
        Head { newest: Arm { half: Half::NONE, far: NONE, weight: W::default() }, tail: NONE }
    }
}

impl<W> Head<W> {
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.newest.half == Half::NONE
    }
}

/// One node's strong edges. Its tail is not touched until the newest has been passed, which often spares a miss of the cache.
#[derive(Clone, Copy)]
pub(super) struct List<'a, W> {
    head: Head<W>,
    tails: &'a [Vec<Arm<W>>],
}

impl<'a, W: Copy> List<'a, W> {
    #[inline]
    pub fn newest(self) -> Option<Arm<W>> {
        (!self.head.is_empty()).then_some(self.head.newest)
    }

    /// All the others, from the oldest on.
    #[inline]
    pub fn tail(self) -> &'a [Arm<W>] {
        self.tails.get(self.head.tail as usize).map_or(&[], Vec::as_slice)
    }

    #[inline]
    pub fn newest_first(self) -> impl Iterator<Item = Arm<W>> + 'a {
        self.newest().into_iter().chain(self.tail().iter().rev().copied())
    }
}

/// All that follows the heads of the lists, each from its oldest entry on.
#[derive(Clone, Default)]
pub(super) struct Tails<W = ()> {
    tails: Vec<Vec<Arm<W>>>,
    free: Vec<u32>,
}

impl<W: Copy + Default> Tails<W> {
    #[inline]
    pub fn list(&self, head: Head<W>) -> List<'_, W> {
        List { head, tails: &self.tails }
    }

    /// O(1).
    #[inline]
    pub fn push(&mut self, head: &mut Head<W>, half: Half, far: NodeId, weight: W) {
        if !head.is_empty() {
            if head.tail == NONE {
                head.tail = self.free.pop().unwrap_or_else(|| {
                    self.tails.push(Vec::new());
                    self.tails.len() as u32 - 1
                });
            }
            self.tails[head.tail as usize].push(head.newest);
        }
        head.newest = Arm { half, far, weight };
    }

    /// `half` must be on the list. O(length).
    #[inline]
    pub fn set_weight(&mut self, head: &mut Head<W>, half: Half, weight: W) {
        if head.newest.half == half {
            head.newest.weight = weight;
        } else if let Some(arm) = self.tails[head.tail as usize].iter_mut().find(|arm| arm.half == half) {
            arm.weight = weight;
        }
    }

    /// `half` must be on the list. O(length).
    #[inline]
    pub fn remove(&mut self, head: &mut Head<W>, half: Half) {
        let Some(tail) = self.tails.get_mut(head.tail as usize) else {
            *head = Head::default();
            return;
        };
        let older = if head.newest.half == half { None } else { tail.iter().position(|arm| arm.half == half) };
        match older {
            Some(older) => _ = tail.remove(older),
            None => head.newest = tail.pop().unwrap_or(head.newest),
        }
        if tail.capacity() > 4 * tail.len() + 8 {
            tail.shrink_to(2 * tail.len());
        }
        if tail.is_empty() {
            self.free.push(std::mem::replace(&mut head.tail, NONE));
        }
    }
}
