//! Each node's strong edges in one layer, newest first.
//!
//! Their far ends form a clique, so a list is short even at a hub. Most have one entry, which lies in the node itself.

use super::table::NONE;
use crate::window::{EdgeId, Half, NodeId};

/// A strong edge as seen from one end, and the place of the next.
#[derive(Clone, Copy)]
pub(super) struct Arm {
    pub half: Half,
    pub far: NodeId,
    next: u32,
}

impl Arm {
    /// The head of an empty list.
    pub const NONE: Arm = Arm { half: Half::NONE, far: NONE, next: NONE };

    pub fn edge(self) -> EdgeId {
        self.half.edge()
    }

    pub fn if_any(self) -> Option<Arm> {
        (self.half != Half::NONE).then_some(self)
    }
}

/// All that follows the heads of the lists.
#[derive(Clone, Default)]
pub(super) struct Tails {
    arms: Vec<Arm>,
    free: Vec<u32>,
}

impl Tails {
    /// The result stays valid if `arm` is removed afterwards, so a list can be changed while it is walked.
    #[inline]
    pub fn after(&self, arm: Arm) -> Option<Arm> {
        self.arms.get(arm.next as usize).copied()
    }

    #[inline]
    pub fn list(&self, head: Arm) -> impl Iterator<Item = Arm> + '_ {
        std::iter::successors(head.if_any(), |&arm| self.after(arm))
    }

    /// O(1).
    #[inline]
    pub fn push(&mut self, head: &mut Arm, half: Half, far: NodeId) {
        let next = head.if_any().map_or(NONE, |old| self.store(old));
        *head = Arm { half, far, next };
    }

    /// `half` must be on the list. O(length).
    #[inline]
    pub fn remove(&mut self, head: &mut Arm, half: Half) {
        if head.half == half {
            let second = self.after(*head).inspect(|_| self.free.push(head.next));
            *head = second.unwrap_or(Arm::NONE);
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

    fn store(&mut self, arm: Arm) -> u32 {
        let place = self.free.pop().unwrap_or(self.arms.len() as u32);
        match self.arms.get_mut(place as usize) {
            Some(slot) => *slot = arm,
            None => self.arms.push(arm),
        }
        place
    }
}
