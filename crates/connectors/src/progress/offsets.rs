//! Keeps the offsets of the partitions as their messages are handled.

use std::collections::VecDeque;

use super::partition::PartitionOffsets;
use tiestream_core::{Span, Time, WindowShape};
use tiestream_formats::Place;

/// A window is tracked in this many steps, so a rebuild reads at most one step more than it needs.
const STEPS: i64 = 256;
/// The most runs of skipped messages that a partition's offsets holds. They must fit in Kafka's 4 KiB of metadata.
const MAX_FUTURE: usize = 40;

/// For rising times: the first offset with an event in the step that ends then.
pub type Milestones = VecDeque<(Time, u64)>;

struct Tracked {
    offsets: PartitionOffsets,
    /// The tick that `offsets.at_tick` belongs to.
    tick: Option<Time>,
    milestones: Milestones,
    /// No accepted event is later.
    latest: Option<Time>,
}

/// Every operation on a message is O(1).
pub struct OffsetTracker {
    window: WindowShape,
    step: Span,
    tracked: Vec<Tracked>,
}

impl OffsetTracker {
    pub fn new(window: WindowShape) -> OffsetTracker {
        let step = window.length().map_or(Span::LONGEST, |length| Span::from_micros(length.as_micros() / STEPS));
        OffsetTracker { window, step, tracked: Vec::new() }
    }

    /// Adds a partition, as it stood when `closed` was the last tick.
    pub fn open(&mut self, offsets: PartitionOffsets, closed: Option<Time>, milestones: Milestones) {
        let latest = milestones.back().map(|&(end, _)| end);
        self.tracked.push(Tracked { offsets, tick: closed, milestones, latest });
    }

    /// Counts a message as read, while `closed` is the last tick.
    #[inline]
    pub fn read(&mut self, message: Place, closed: Option<Time>) {
        let partition = &mut self.tracked[message.source as usize];
        if partition.tick != closed {
            (partition.tick, partition.offsets.at_tick) = (closed, partition.offsets.next);
        }
        partition.offsets.next = message.position + 1;
    }

    /// Notes that the window has taken an event of this message.
    #[inline]
    pub fn needs(&mut self, message: Place, time: Time) {
        let Tracked { milestones, latest, .. } = &mut self.tracked[message.source as usize];
        *latest = Some(time).max(*latest);
        if milestones.back().is_none_or(|&(end, _)| time >= end) {
            milestones.push_back((time.next(self.step), message.position));
        }
    }

    /// A run may hold accepted messages too, as long as their events are before its time.
    pub fn skipped_future(&mut self, message: Place, time: Time) {
        let Tracked { offsets: PartitionOffsets { future, .. }, latest, .. } =
            &mut self.tracked[message.source as usize];
        let offset = message.position;
        let latest = latest.map(Time::as_micros);
        match future.last_mut() {
            Some((_, last, from)) if *last == offset || latest < Some(time.as_micros().min(*from)) => {
                (*last, *from) = (offset, time.as_micros().min(*from))
            }
            _ => future.push((offset, offset, time.as_micros())),
        }
        future.drain(..future.len().saturating_sub(MAX_FUTURE));
    }

    /// Whether an event had left the window by the tick `closed`.
    pub fn has_expired(&self, time: Time, closed: Option<Time>) -> bool {
        Some(time) < closed.and_then(|closed| self.window.start_of(closed))
    }

    pub fn was_future(&self, message: Place, time: Time) -> bool {
        let holds = |&(first, last, from): &(u64, u64, i64)| {
            (first..=last).contains(&message.position) && time.as_micros() >= from
        };
        self.tracked[message.source as usize].offsets.future.iter().any(holds)
    }

    pub fn offsets(&mut self, closed: Option<Time>) -> Vec<PartitionOffsets> {
        let start = closed.and_then(|closed| self.window.start_of(closed));
        let settle = |Tracked { offsets, tick, milestones, .. }: &mut Tracked| {
            if std::mem::replace(tick, closed) != closed {
                offsets.at_tick = offsets.next;
            }
            while milestones.pop_front_if(|(end, _)| Some(*end) <= start).is_some() {}
            offsets.oldest = milestones.front().map_or(offsets.at_tick, |&(_, offset)| offset.min(offsets.at_tick));
            offsets.future.retain(|&(_, last, _)| last >= offsets.oldest);
            offsets.clone()
        };
        self.tracked.iter_mut().map(settle).collect()
    }

    pub fn milestones(&self) -> Vec<Milestones> {
        self.tracked.iter().map(|partition| partition.milestones.clone()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_partition_keeps_the_oldest_offset_needed_and_where_the_last_tick_closed() {
        let mut tracker = OffsetTracker::new(WindowShape::new(Some(Span::from_secs(256)), Some(Span::SECOND)).unwrap());
        tracker.open(PartitionOffsets::default().starting_at(10), None, Milestones::new());
        let (at, tick) = (|position| Place { source: 0, position }, |second| Some(Time::from_secs(second)));
        for (offset, second, closed) in [(10, 5, None), (11, 6, None), (12, 5, tick(6)), (13, 9, tick(6))] {
            tracker.needs(at(offset), Time::from_secs(second));
            tracker.read(at(offset), closed);
        }
        tracker.skipped_future(at(11), Time::from_secs(9999));
        assert_eq!(
            tracker.milestones()[0],
            [(6, 10), (7, 11), (10, 13)].map(|(end, offset)| (Time::from_secs(end), offset))
        );
        let mut stands = |closed| {
            tracker.offsets(tick(closed)).pop().map(|mark| (mark.oldest, mark.at_tick, mark.next, mark.future.len()))
        };
        let expected = [(10, 12, 14, 1), (10, 14, 14, 1), (11, 14, 14, 1), (13, 14, 14, 0), (14, 14, 14, 0)];
        assert_eq!([6, 261, 262, 263, 266].map(&mut stands), expected.map(Some));
        assert_eq!(
            [4, 5, 6].map(|second| tracker.has_expired(Time::from_secs(second), tick(261))),
            [true, false, false]
        );
    }

    #[test]
    fn an_accepted_event_is_never_inside_a_run_of_skipped_ones_at_its_time() {
        let mut tracker = OffsetTracker::new(WindowShape::new(Some(Span::DAY), None).unwrap());
        tracker.open(PartitionOffsets::default(), None, Milestones::new());
        let (at, time) = (|position| Place { source: 0, position }, Time::from_secs(7200));
        tracker.skipped_future(at(0), time);
        tracker.needs(at(1), time);
        tracker.skipped_future(at(2), time + Span::SECOND);
        assert_eq!([0, 1].map(|offset| tracker.was_future(at(offset), time)), [true, false]);
    }

    #[test]
    fn a_producer_with_a_fast_clock_is_remembered_among_the_others() {
        let mut tracker = OffsetTracker::new(WindowShape::new(Some(Span::DAY), None).unwrap());
        tracker.open(PartitionOffsets::default(), None, Milestones::new());
        let message =
            |at: i64| (Place { source: 0, position: at as u64 }, Time::from_secs(at + at % 2 * 7200), at % 2 == 1);
        for (place, time, is_future) in (0..86_400).map(message) {
            if is_future { tracker.skipped_future(place, time) } else { tracker.needs(place, time) }
        }
        assert!((0..86_400).map(message).all(|(place, time, is_future)| tracker.was_future(place, time) == is_future));
    }
}
