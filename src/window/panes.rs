//! A queue ordered by pane: the slice of time between two ticks.

use std::collections::{BTreeMap, VecDeque};

use crate::cache::BLOCK;
use crate::time::{Span, Time};

/// Items that leave a pane at a time. One that arrives in pane order costs O(1) and no memory but its own;
/// a straggler costs O(log panes).
///
/// Pushing what [`iter`](PaneQueue::iter) yields into a new queue gives an identical queue.
pub(crate) struct PaneQueue<T> {
    slide: Span,
    in_order: VecDeque<(Time, T)>,
    /// The pane of the last item of `in_order`. Every straggler is in an earlier one.
    last_pane: Time,
    stragglers: BTreeMap<Time, Vec<(Time, T)>>,
    len: usize,
}

impl<T: Copy> PaneQueue<T> {
    pub fn new(slide: Span) -> PaneQueue<T> {
        PaneQueue { slide, in_order: VecDeque::new(), last_pane: Time::EPOCH, stragglers: BTreeMap::new(), len: 0 }
    }

    pub fn push(&mut self, time: Time, item: T) {
        self.len += 1;
        if self.in_order.is_empty() || time >= self.last_pane + self.slide {
            self.last_pane = time.floor(self.slide);
        }
        if time >= self.last_pane {
            self.in_order.push_back((time, item));
        } else {
            self.stragglers.entry(time.floor(self.slide)).or_default().push((time, item));
        }
    }

    /// Removes the items before `tick`, which is the edge of a pane, and passes them on in blocks.
    #[inline]
    pub fn drain_before(&mut self, tick: Time, mut each: impl FnMut(&[(Time, T)])) {
        if self.earliest() >= tick {
            return;
        }
        loop {
            let front = self.in_order.as_slices().0;
            let count = front.iter().take(BLOCK).take_while(|(time, _)| *time < tick).count();
            if count == 0 {
                break;
            }
            each(&front[..count]);
            self.in_order.drain(..count);
            self.len -= count;
        }
        while let Some(pane) = self.stragglers.first_entry().filter(|pane| *pane.key() < tick) {
            self.len -= pane.get().len();
            pane.remove().chunks(BLOCK).for_each(&mut each);
        }
        if self.in_order.capacity() > (16 * self.in_order.len()).max(1 << 16) {
            self.in_order.shrink_to(self.in_order.capacity() / 2);
        }
    }

    /// A time in the earliest pane, or `Time::NEVER`.
    #[inline]
    pub fn earliest(&self) -> Time {
        let front = self.in_order.front().map_or(Time::NEVER, |(time, _)| *time);
        self.stragglers.first_key_value().map_or(front, |(&pane, _)| pane.min(front))
    }

    pub fn iter(&self) -> impl Iterator<Item = (Time, T)> + '_ {
        self.in_order.iter().chain(self.stragglers.values().flatten()).copied()
    }

    /// What `each` makes of every item, in order. It allocates once.
    pub fn to_vec<U>(&self, each: impl Fn(Time, T) -> U) -> Vec<U> {
        let (mut all, (front, back)) = (Vec::with_capacity(self.len), self.in_order.as_slices());
        for part in [front, back].into_iter().chain(self.stragglers.values().map(Vec::as_slice)) {
            all.extend(part.iter().map(|&(time, item)| each(time, item)));
        }
        all
    }

    pub fn len(&self) -> usize {
        self.len
    }
}
