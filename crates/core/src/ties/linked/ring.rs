//! Each node's edges as a ring, so that a scan can stop anywhere and the next can go on from there.

use super::table::Table;
use crate::support::prefetch::{BLOCK, prefetch};
use crate::ties::Layer;
use crate::window::{Change, ChangeKind, EdgeId, Half, NodeId};

const PREVIOUS: usize = 0;
const NEXT: usize = 1;

/// Once round from `first`, which is `Half::NONE` for an empty ring.
pub(super) fn ring_from(first: Half, next: impl Fn(Half) -> Half) -> impl Iterator<Item = Half> {
    let after = move |&half: &Half| Some(next(half)).filter(|&next| next != first);
    std::iter::successors((first != Half::NONE).then_some(first), after)
}

impl Table {
    /// Puts an edge first in the ring of one of its ends. O(1).
    #[inline]
    pub fn join_ring(&mut self, half: Half) {
        let node = self.tie(half.edge()).ends[half.side()];
        let first = std::mem::replace(&mut self.nodes[node as usize].ring, half);
        if first == Half::NONE {
            *self.links(half) = [half, half];
        } else {
            let last = std::mem::replace(&mut self.links(first)[PREVIOUS], half);
            self.links(last)[NEXT] = half;
            *self.links(half) = [last, first];
        }
    }

    /// O(1).
    #[inline]
    pub fn leave_rings(&mut self, edge: EdgeId) {
        for (side, node) in self.tie(edge).ends.into_iter().enumerate() {
            let half = Half::new(edge, side);
            let [previous, next] = *self.links(half);
            self.links(previous)[NEXT] = next;
            self.links(next)[PREVIOUS] = previous;
            let first = &mut self.nodes[node as usize].ring;
            if *first == half {
                *first = if next == half { Half::NONE } else { next };
            }
        }
    }

    #[inline]
    pub fn next_in_ring(&self, half: Half) -> Half {
        self.rings[half.edge() as usize][half.side()][NEXT]
    }

    /// Starts to load the edges next to where these changes join or leave a ring.
    pub fn prefetch_ring_changes(&self, changes: &[Change]) {
        let of_kind = |kind| changes.iter().filter(move |change| change.kind == kind);
        let firsts =
            || of_kind(ChangeKind::Added).flat_map(|change| change.ends).map(|end| self.nodes[end as usize].ring);
        for change in changes.iter() {
            prefetch(&self.rings, change.edge);
        }
        for first in firsts() {
            prefetch(&self.rings, first.edge());
        }
        for change in of_kind(ChangeKind::Removed) {
            self.rings[change.edge as usize].as_flattened().iter().for_each(|half| prefetch(&self.rings, half.edge()));
        }
        for first in firsts().filter(|&first| first != Half::NONE) {
            prefetch(&self.rings, self.rings[first.edge() as usize][first.side()][PREVIOUS].edge());
        }
    }

    /// Starts to load the first `depth` edges of each node's ring, walking all the rings in step.
    pub fn prefetch_rings(&self, layer: Layer, nodes: impl Iterator<Item = NodeId> + Clone, depth: usize) {
        self.prefetch_strong(layer, nodes.clone().map(|node| [node; 2]));
        let mut walks = [(Half::NONE, Half::NONE); BLOCK];
        let mut count = 0;
        for first in nodes.map(|node| self.nodes[node as usize].ring).filter(|&first| first != Half::NONE).take(BLOCK) {
            self.prefetch(first.edge());
            prefetch(&self.rings, first.edge());
            walks[count] = (first, first);
            count += 1;
        }
        for _ in 0..depth {
            for index in 0..std::mem::take(&mut count) {
                let (first, at) = walks[index];
                let next = self.next_in_ring(at);
                self.prefetch(next.edge());
                prefetch(&self.rings, next.edge());
                prefetch(&self.nodes, self.far(at));
                walks[count] = (first, next);
                count += usize::from(next != first);
            }
        }
    }

    pub fn ring_of(&self, node: NodeId) -> impl Iterator<Item = Half> + '_ {
        ring_from(self.nodes[node as usize].ring, |half| self.next_in_ring(half))
    }

    #[inline]
    fn links(&mut self, half: Half) -> &mut [Half; 2] {
        &mut self.rings[half.edge() as usize][half.side()]
    }
}
