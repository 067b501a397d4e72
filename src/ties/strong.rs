//! Each node's strong edges in one layer, newest first.
//!
//! Their far ends form a clique, so a list is short even at a hub. Most have one entry, which lies in the node itself.

use crate::window::{EdgeId, Half, NodeId};

/// The end of a list.
pub(super) const NONE: u32 = u32::MAX;

/// A strong edge as seen from one end, and the place of the next.
#[derive(Clone, Copy)]
pub(super) struct Arm<W = ()> {
    pub half: Half,
    pub far: NodeId,
    next: u32,
    /// The edge's weight, where a copy here saves a miss of the cache.
    pub weight: W,
}

impl<W: Default> Default for Arm<W> {
    /// The head of an empty list.
    fn default() -> Arm<W> {
        Arm { half: Half::NONE, far: NONE, next: NONE, weight: W::default() }
    }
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

    #[inline]
    pub fn if_any(self) -> Option<Arm<W>> {
        (self.half != Half::NONE).then_some(self)
    }
}

/// All that follows the heads of the lists.
#[derive(Clone, Default)]
pub(super) struct Tails<W = ()> {
    arms: Vec<Arm<W>>,
    free: Vec<u32>,
}

impl<W: Copy + Default> Tails<W> {
    /// The result stays valid if `arm` is removed afterwards, so a list can be changed while it is walked.
    #[inline]
    pub fn after(&self, arm: Arm<W>) -> Option<Arm<W>> {
        self.arms.get(arm.next as usize).copied()
    }

    #[inline]
    pub fn list(&self, head: Arm<W>) -> impl Iterator<Item = Arm<W>> + '_ {
        std::iter::successors(head.if_any(), |&arm| self.after(arm))
    }

    /// O(1).
    #[inline]
    pub fn push(&mut self, head: &mut Arm<W>, half: Half, far: NodeId, weight: W) {
        let next = head.if_any().map_or(NONE, |old| self.store(old));
        *head = Arm { half, far, next, weight };
    }

    /// `half` must be on the list. O(length).
    #[inline]
    pub fn set_weight(&mut self, head: &mut Arm<W>, half: Half, weight: W) {
        let mut arm = head;
        while arm.half != half {
            let next = arm.next as usize;
            arm = &mut self.arms[next];
        }
        arm.weight = weight;
    }

    /// `half` must be on the list. O(length).
    #[inline]
    pub fn remove(&mut self, head: &mut Arm<W>, half: Half) {
        if head.half == half {
            let second = self.after(*head).inspect(|_| self.free.push(head.next));
            *head = second.unwrap_or_default();
            return;
        }
        let mut before = NONE;
        let mut at = head.next;
        while self.arms[at as usize].half != half {
            before = at;
            at = self.arms[at as usize].next;
        }
        let after = self.arms[at as usize].next;
        self.arms.get_mut(before as usize).unwrap_or(head).next = after;
        self.free.push(at);
    }

    fn store(&mut self, arm: Arm<W>) -> u32 {
        let place = self.free.pop().unwrap_or(self.arms.len() as u32);
        match self.arms.get_mut(place as usize) {
            Some(slot) => *slot = arm,
            None => self.arms.push(arm),
        }
        place
    }
}
