//! A queue ordered by pane: the slice of time between two ticks.

use std::collections::BTreeMap;

use super::chunks::Chunks;
use crate::model::period::Period;
use crate::model::time::Time;
use crate::support::prefetch::BLOCK;

/// Packed, so that a contact at either end of the queue takes 12 bytes rather than 16.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
pub(crate) struct Timed<T>(pub Time, pub T);

/// Items that leave a pane at a time. One that arrives in pane order costs O(1) and no memory but its own;
/// a straggler costs O(log panes).
///
/// Pushing what [`iter`](PaneQueue::iter) yields into a new queue gives an identical queue.
#[derive(Clone)]
pub(super) struct PaneQueue<T: Copy> {
    slide: Period,
    in_order: Chunks<T>,
    /// The pane of the last item of `in_order`. Every straggler is in an earlier one.
    last_pane: Time,
    stragglers: BTreeMap<Time, Vec<Timed<T>>>,
    len: usize,
}

impl<T: Copy> PaneQueue<T> {
    pub fn new(slide: Period) -> PaneQueue<T> {
        PaneQueue { slide, in_order: Chunks::new(), last_pane: Time::EPOCH, stragglers: BTreeMap::new(), len: 0 }
    }

    #[inline(always)]
    pub fn push(&mut self, time: Time, item: T) {
        self.len += 1;
        if self.in_order.oldest().is_empty() || time >= self.slide.after(self.last_pane) {
            self.last_pane = self.slide.floor(time);
        }
        if time >= self.last_pane {
            self.in_order.push(Timed(time, item));
        } else {
            self.push_straggler(time, item);
        }
    }

    /// The same as pushing each. Those that follow one into the last pane are copied together.
    #[inline]
    pub fn extend(&mut self, mut items: &[Timed<T>]) {
        while let &[Timed(time, item), ref rest @ ..] = items {
            self.push(time, item);
            let pane = self.last_pane..self.slide.after(self.last_pane);
            let count = rest.iter().take_while(|&&Timed(time, _)| pane.contains(&time)).count();
            self.in_order.extend(&rest[..count]);
            self.len += count;
            items = &rest[count..];
        }
    }

    #[cold]
    fn push_straggler(&mut self, time: Time, item: T) {
        self.stragglers.entry(self.slide.floor(time)).or_default().push(Timed(time, item));
    }

    /// Removes the items before `tick`, which is the edge of a pane, and passes them on in blocks.
    #[inline]
    pub fn drain_before(&mut self, tick: Time, mut each: impl FnMut(&[Timed<T>])) {
        if self.earliest() >= tick {
            return;
        }
        loop {
            let front = self.in_order.oldest();
            let count = front.iter().take(BLOCK).take_while(|&&Timed(time, _)| time < tick).count();
            if count == 0 {
                break;
            }
            each(&front[..count]);
            self.in_order.pop(count);
            self.len -= count;
        }
        while let Some(pane) = self.stragglers.first_entry().filter(|pane| *pane.key() < tick) {
            self.len -= pane.get().len();
            pane.remove().chunks(BLOCK).for_each(&mut each);
        }
    }

    /// A time in the earliest pane, or `Time::NEVER`.
    #[inline]
    pub fn earliest(&self) -> Time {
        let front = self.in_order.oldest().first().map_or(Time::NEVER, |&Timed(time, _)| time);
        self.stragglers.first_key_value().map_or(front, |(&pane, _)| pane.min(front))
    }

    pub fn iter(&self) -> impl Iterator<Item = (Time, T)> + '_ {
        self.in_order.iter().chain(self.stragglers.values().flatten().copied()).map(|Timed(time, item)| (time, item))
    }

    /// What `each` makes of every item, in order. It allocates once.
    pub fn to_vec<U>(&self, each: impl Fn(Time, T) -> U) -> Vec<U> {
        let mut all = Vec::with_capacity(self.len);
        self.iter().for_each(|(time, item)| all.push(each(time, item)));
        all
    }

    pub fn len(&self) -> usize {
        self.len
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_item_of_an_earlier_pane_is_a_straggler() {
        let mut queue = PaneQueue::new(crate::Span::MINUTE.into());
        let seconds = [0, 59, 3, 60, 61, 200, 180, 179, 239];
        queue.extend(&seconds.map(|second| Timed(Time::from_secs(second), second)));
        assert!(queue.iter().map(|(_, second)| second).eq([0, 59, 3, 60, 61, 200, 180, 239, 179]));
        assert_eq!(queue.len(), seconds.len());
        assert!(queue.stragglers.values().flatten().map(|&Timed(_, second)| second).eq([179]));
    }
}
