//! Merges partitions by event time. It reads no clock: the caller passes the wall time in.
//!
//! A message is released only when no partition can still hold an earlier one: each has a later message waiting,
//! or is idle. So a backlog comes out in one order, however its partitions were fetched.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use crate::decode::{Batch, Place};
use crate::time::{Span, Time};

/// A lane with this many messages or bytes waiting is not read further, which pauses its partition.
const LANE_MESSAGES: usize = 2048;
const LANE_BYTES: usize = 4 << 20;
/// A message that jumps ahead is placed by the earliest of this many, so that it cannot hold up those behind it.
const LOOKAHEAD: usize = 8;
/// The time of a message without events, which waits for nothing.
const AT_ONCE: Time = Time::from_micros(i64::MIN);

/// One message of a log. It owns the next `rows` rows and `rejects` rejects of its batch.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Message {
    pub place: Place,
    pub rows: u32,
    pub rejects: u32,
    /// Its earliest event.
    pub time: Time,
    /// Time may not pass this on the strength of the message, because another partition has only come so far.
    pub horizon: Time,
}

#[derive(Default)]
pub(crate) struct Messages {
    pub batch: Batch,
    pub list: Vec<Message>,
}

impl Messages {
    /// Adds a message, whose contents `decode` puts in the batch.
    #[inline]
    pub fn push<T>(&mut self, place: Place, decode: impl FnOnce(&mut Batch) -> T) -> T {
        let before = (self.batch.rows.len(), self.batch.rejects.len());
        let outcome = decode(&mut self.batch);
        let (rows, rejects) = (&self.batch.rows[before.0..], (self.batch.rejects.len() - before.1) as u32);
        let time = rows.iter().map(|row| row.time).min().unwrap_or(AT_ONCE);
        self.list.push(Message { place, rows: rows.len() as u32, rejects, time, horizon: Time::NEVER });
        outcome
    }
}

struct Chunk {
    messages: Messages,
    received: Time,
    /// The first message, row and reject that have not been released.
    taken: [usize; 3],
}

#[derive(Default)]
struct Lane {
    chunks: VecDeque<Chunk>,
    waiting: usize,
    /// The offset after the last one fetched.
    fetched: u64,
    /// The latest question to the broker: when it was asked, and the end offset that it gave.
    probe: Option<(Time, u64)>,
    /// When the lane was last known to be fetched to its end.
    complete_at: Option<Time>,
    /// When it last had a message, or was first read.
    active_at: Option<Time>,
}

impl Lane {
    fn upcoming(&self) -> impl Iterator<Item = &Message> {
        self.chunks.iter().flat_map(|chunk| &chunk.messages.list[chunk.taken[0]..])
    }

    fn confirm(&mut self) {
        if let Some((asked, _)) = self.probe.filter(|&(_, end)| self.fetched >= end) {
            self.complete_at = Some(asked);
            self.active_at.get_or_insert(asked);
        }
    }
}

pub(crate) struct Merger {
    lanes: Vec<Lane>,
    lateness: Span,
    longest_step: Span,
    latest: Option<Time>,
}

impl Merger {
    pub fn new(lateness: Span, longest_step: Span) -> Merger {
        Merger { lanes: Vec::new(), lateness, longest_step, latest: None }
    }

    pub fn add_lane(&mut self, next_offset: u64) {
        self.lanes.push(Lane { fetched: next_offset, ..Lane::default() });
    }

    pub fn waiting(&self, lane: usize) -> usize {
        self.lanes[lane].waiting
    }

    pub fn has_room(&self, lane: usize) -> bool {
        let lane = &self.lanes[lane];
        let bytes = || {
            lane.chunks
                .iter()
                .map(|chunk| chunk.messages.batch.bytes() + (chunk.messages.batch.rejects.len() << 12))
                .sum::<usize>()
        };
        lane.waiting < LOOKAHEAD || (lane.waiting < LANE_MESSAGES && bytes() < LANE_BYTES)
    }

    pub fn handle_messages(&mut self, lane: usize, messages: Messages, now: Time) {
        let Some(last) = messages.list.last() else { return };
        if !messages.batch.rows.is_empty() {
            // When a silent stream wakes, its partitions do not all hear of it at once.
            let was_silent = self
                .lanes
                .iter()
                .all(|lane| lane.waiting == 0 && lane.active_at.is_some_and(|at| now - at >= self.lateness));
            let woken = self.lanes.iter_mut().enumerate().filter(|(index, _)| was_silent || *index == lane);
            woken.for_each(|(_, lane)| lane.active_at = Some(now));
        }
        let lane = &mut self.lanes[lane];
        (lane.fetched, lane.waiting) = (last.place.position + 1, lane.waiting + messages.list.len());
        lane.chunks.push_back(Chunk { messages, received: now, taken: [0; 3] });
        lane.confirm();
    }

    /// The broker, asked at `asked`, said that a partition ends at `end`.
    pub fn handle_end(&mut self, lane: usize, end: u64, asked: Time) {
        self.lanes[lane].probe = Some((asked, end));
        self.lanes[lane].confirm();
    }

    /// The latest wall time by which everything in the log has been released.
    pub fn caught_up_at(&self) -> Option<Time> {
        self.lanes.iter().map(|lane| lane.complete_at.filter(|_| lane.waiting == 0)).min().flatten()
    }

    /// Whether a message is held up that a new question to the broker might release.
    pub fn wants_probe(&self) -> bool {
        let received = self.lanes.iter().filter_map(|lane| Some(lane.chunks.front()?.received)).max();
        let could_be_idle = |lane: &Lane| {
            let is_at_end = lane.probe.is_none_or(|(asked, end)| lane.fetched >= end && Some(asked) < received);
            is_at_end
                && lane.waiting < LOOKAHEAD
                && lane.active_at.zip(received).is_none_or(|(at, received)| received - at >= self.lateness)
        };
        received.is_some() && self.lanes.iter().any(could_be_idle)
    }

    /// Moves the messages whose turn has come to `out`.
    pub fn release(&mut self, out: &mut Messages) {
        // Messages received up to this wall time need not wait for the empty lanes.
        let mut cleared = Time::NEVER;
        let mut heads = BinaryHeap::new();
        for index in 0..self.lanes.len() {
            self.enqueue(index, &mut heads, &mut cleared);
        }
        while out.list.len() < Batch::ROWS
            && let Some(Reverse((key, index))) = heads.pop()
        {
            let lane = &mut self.lanes[index];
            let Some(chunk) = lane.chunks.front_mut().filter(|chunk| chunk.received <= cleared || key == AT_ONCE)
            else {
                return;
            };
            let (batch, [at, row, reject]) = (&chunk.messages.batch, chunk.taken);
            let message = chunk.messages.list[at];
            chunk.taken = [at + 1, row + message.rows as usize, reject + message.rejects as usize];
            batch.rows[row..chunk.taken[1]].iter().for_each(|row| out.batch.push_from(batch, row));
            out.batch.rejects.extend_from_slice(&batch.rejects[reject..chunk.taken[2]]);
            out.list.push(Message { horizon: heads.peek().map_or(Time::NEVER, |next| next.0.0), ..message });
            lane.chunks.pop_front_if(|chunk| chunk.taken[0] == chunk.messages.list.len());
            lane.waiting -= 1;
            if key != AT_ONCE {
                self.latest = Some(key);
            }
            self.enqueue(index, &mut heads, &mut cleared);
        }
    }

    /// Puts a lane's next message in line or, if that is not known yet, limits what may pass the lane.
    #[inline]
    fn enqueue(&self, index: usize, heads: &mut BinaryHeap<Reverse<(Time, usize)>>, cleared: &mut Time) {
        let lane = &self.lanes[index];
        let Some(chunk) = lane.chunks.front() else {
            let is_idle = |&complete: &Time| lane.active_at.is_some_and(|active| complete - active >= self.lateness);
            *cleared = (*cleared).min(lane.complete_at.filter(is_idle).unwrap_or(AT_ONCE));
            return;
        };
        // An event from the future must not hold up its partition until then.
        let time = chunk.messages.list[chunk.taken[0]].time.min(chunk.received);
        if self.lanes.len() == 1
            || time == AT_ONCE
            || self.latest.is_some_and(|latest| time <= latest + self.longest_step)
        {
            heads.push(Reverse((time, index)));
        } else if lane.waiting >= LOOKAHEAD || lane.complete_at >= Some(chunk.received) {
            let times = lane.upcoming().take(LOOKAHEAD).map(|message| message.time);
            heads.push(Reverse((times.filter(|&time| time != AT_ONCE).fold(time, Time::min), index)));
        } else {
            *cleared = AT_ONCE;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::event::Event;

    /// The wall clock at the start, which is after most events.
    const START: i64 = 100_000;

    fn merger(lanes: usize) -> Merger {
        let mut merger = Merger::new(Span::from_secs(5), Span::from_secs(100));
        (0..lanes).for_each(|_| merger.add_lane(0));
        merger
    }

    fn fetch(merger: &mut Merger, lane: usize, times: impl IntoIterator<Item = i64>, now: i64) {
        let mut messages = Messages::default();
        for (position, time) in (merger.lanes[lane].fetched..).zip(times) {
            let place = Place { source: lane as u32, position };
            messages.push(place, |batch| batch.push(Event::contact("a", "b", Time::from_secs(time)), place));
        }
        merger.handle_messages(lane, messages, Time::from_secs(START + now));
    }

    fn probe(merger: &mut Merger, ends: &[u64], now: i64) -> Vec<i64> {
        ends.iter().enumerate().for_each(|(lane, &end)| merger.handle_end(lane, end, Time::from_secs(START + now)));
        let mut out = Messages::default();
        merger.release(&mut out);
        out.batch.rows.iter().map(|row| row.time.as_micros() / 1_000_000).collect()
    }

    #[test]
    fn an_empty_partition_is_idle_only_after_the_allowance() {
        let mut merger = merger(2);
        fetch(&mut merger, 0, [1, 2], 0);
        assert_eq!(probe(&mut merger, &[2, 0], 1), [0; 0]);
        assert_eq!(merger.caught_up_at(), None);
        assert_eq!(probe(&mut merger, &[2, 0], 6), [1, 2]);
        assert_eq!(merger.caught_up_at(), Some(Time::from_secs(START + 6)));
    }

    #[test]
    fn when_a_silent_stream_wakes_every_partition_gets_the_allowance_anew() {
        let mut merger = merger(2);
        probe(&mut merger, &[0, 0], 0);
        fetch(&mut merger, 0, [2], 10);
        assert_eq!(probe(&mut merger, &[1, 0], 11), [0; 0]);
        fetch(&mut merger, 1, [1], 12);
        assert_eq!(probe(&mut merger, &[1, 1], 17), [1, 2]);
    }

    #[test]
    fn a_slow_partition_is_never_idle() {
        let mut merger = merger(2);
        fetch(&mut merger, 0, 10..3000, 0);
        assert_eq!(probe(&mut merger, &[9999, 2], 3600), [0; 0]);
        assert!(!merger.has_room(0) && merger.has_room(1), "the partition that is ahead is paused");
        fetch(&mut merger, 1, [9, 11], 3601);
        assert_eq!(probe(&mut merger, &[9999, 2], 3602), [9, 10, 11, 11]);
    }

    #[test]
    fn an_idle_partition_must_be_asked_again_before_it_is_overtaken() {
        let mut merger = merger(2);
        probe(&mut merger, &[0, 0], 0);
        fetch(&mut merger, 0, [1], 4);
        assert_eq!(probe(&mut merger, &[1, 0], 6), [1]);
        fetch(&mut merger, 0, [3], 7);
        assert!(merger.wants_probe());
        assert_eq!(probe(&mut merger, &[], 8), [0; 0]);
        assert_eq!(probe(&mut merger, &[2, 1], 8), [0; 0]);
        fetch(&mut merger, 1, [2], 9);
        assert_eq!(probe(&mut merger, &[2, 1], 15), [2, 3]);
    }

    #[test]
    fn events_from_the_future_do_not_hold_up_their_partition() {
        let mut merger = merger(2);
        fetch(&mut merger, 0, [START + 7200; 9].into_iter().chain([START, START + 9]), 0);
        fetch(&mut merger, 1, [START + 1, START + 2], 2);
        assert!(probe(&mut merger, &[11, 2], 2).contains(&START));
    }

    #[test]
    fn each_message_keeps_its_rows_and_rejects_and_learns_how_far_the_others_have_come() {
        let (mut merger, mut messages, mut out) = (merger(2), Messages::default(), Messages::default());
        for (position, time) in [(0, 1), (1, 5)] {
            let place = Place { source: 0, position };
            messages.push(place, |batch| {
                (0..2).for_each(|step| batch.push(Event::contact("a", "b", Time::from_secs(time + step)), place));
                (0..3).for_each(|_| batch.reject(place, crate::decode::Fault::malformed("junk"), b"x"));
            });
        }
        merger.handle_messages(0, messages, Time::from_secs(START));
        fetch(&mut merger, 1, [3, 9], 0);
        assert_eq!([merger.waiting(0), merger.waiting(1)], [2, 2]);
        merger.handle_end(0, 3, Time::from_secs(START));
        merger.handle_end(1, 3, Time::from_secs(START));
        assert!(!merger.wants_probe(), "both have more to fetch");
        fetch(&mut merger, 0, [20], 1);
        fetch(&mut merger, 1, [30], 1);
        merger.handle_end(0, 3, Time::from_secs(START + 2));
        merger.handle_end(1, 3, Time::from_secs(START + 2));
        assert!(!merger.wants_probe(), "the answers are newer than the messages");
        merger.release(&mut out);
        let seen =
            out.list.iter().map(|message| (message.rows, message.rejects, message.horizon.as_micros() / 1_000_000));
        assert_eq!(seen.collect::<Vec<_>>(), [(2, 3, 3), (1, 0, 5), (2, 3, 9), (1, 0, 20), (1, 0, 30)]);
        assert_eq!((out.batch.rows.len(), out.batch.rejects.len()), (7, 6));
    }

    #[test]
    fn a_lane_is_full_by_count_or_by_bytes_but_always_has_room_to_look_ahead() {
        let has_room = |count: u64, rejects_each: usize| {
            let (mut merger, mut messages) = (merger(1), Messages::default());
            for place in (0..count).map(|position| Place { source: 0, position }) {
                let junk = |batch: &mut Batch| {
                    (0..rejects_each).for_each(|_| batch.reject(place, crate::decode::Fault::malformed(""), b""))
                };
                messages.push(place, junk);
            }
            merger.handle_messages(0, messages, Time::from_secs(START));
            merger.has_room(0)
        };
        let cases = [(2047, 0), (2048, 0), (7, 200), (8, 200), (8, 127), (8, 128)];
        assert_eq!(cases.map(|(count, rejects)| has_room(count, rejects)), [true, false, true, false, true, false]);
    }

    #[test]
    fn a_partition_of_junk_becomes_idle() {
        let mut merger = merger(2);
        probe(&mut merger, &[0, 0], 0);
        fetch(&mut merger, 0, [1], 1);
        let (mut junk, place) = (Messages::default(), Place { source: 1, position: 0 });
        junk.push(place, |batch| batch.reject(place, crate::decode::Fault::malformed("junk"), b"x"));
        merger.handle_messages(1, junk, Time::from_secs(START + 5));
        assert_eq!(probe(&mut merger, &[1, 1], 6), [1]);
    }

    #[test]
    fn a_wrong_timestamp_does_not_hold_up_its_partition() {
        let mut merger = merger(2);
        fetch(&mut merger, 0, [1, 9999, 3, 5], 0);
        fetch(&mut merger, 1, [2, 4, 6], 0);
        assert_eq!(probe(&mut merger, &[4, 3], 10), [1, 2, 9999, 3, 4, 5, 6]);
    }

    #[test]
    fn only_a_jump_waits_for_the_messages_behind_it() {
        let released = |lanes: usize, time: i64| {
            let mut merger = merger(lanes);
            fetch(&mut merger, 0, [1; LOOKAHEAD].into_iter().chain([time]), 0);
            (1..lanes).for_each(|lane| fetch(&mut merger, lane, [9000; LOOKAHEAD], 0));
            probe(&mut merger, &[], 0).contains(&time)
        };
        assert_eq!([released(2, 101), released(2, 102), released(1, 102)], [true, false, true]);
    }

    #[test]
    fn junk_waits_for_nothing_and_does_not_move_time() {
        let (mut merger, mut out) = (merger(2), Messages::default());
        let (mut junk, place) = (Messages::default(), Place { source: 0, position: 0 });
        junk.push(place, |batch| batch.reject(place, crate::decode::Fault::malformed("junk"), b"x"));
        merger.handle_messages(0, junk, Time::from_secs(START));
        merger.release(&mut out);
        assert_eq!((out.batch.rejects.len(), merger.latest), (1, None));
    }

    #[test]
    fn a_partition_that_starts_at_its_end_is_caught_up() {
        let mut merger = merger(0);
        merger.add_lane(7);
        probe(&mut merger, &[7], 3);
        assert_eq!(merger.caught_up_at(), Some(Time::from_secs(START + 3)));
    }

    #[test]
    fn a_probe_is_wanted_only_for_a_lane_that_could_be_found_idle() {
        // The second lane had `waiting` messages at second 0, and was then said to end at `end`.
        let wants = |waiting: usize, end: u64, asked: i64, received: i64| {
            let mut merger = merger(2);
            fetch(&mut merger, 1, vec![1; waiting], 0);
            fetch(&mut merger, 0, [1; LOOKAHEAD], received);
            merger.handle_end(1, end, Time::from_secs(START + asked));
            merger.wants_probe()
        };
        assert!(wants(7, 7, 1, 5));
        assert_eq!([wants(8, 8, 1, 5), wants(7, 8, 1, 5), wants(7, 7, 5, 5), wants(7, 7, 1, 4)], [false; 4]);
    }

    #[test]
    fn a_partition_is_idle_by_its_own_silence_while_another_is_busy() {
        let mut merger = merger(2);
        probe(&mut merger, &[0, 0], 0);
        fetch(&mut merger, 0, [1], 3);
        assert_eq!(probe(&mut merger, &[1, 0], 5), [1], "the second has been silent since 0");
        fetch(&mut merger, 1, [2], 6);
        assert_eq!(probe(&mut merger, &[1, 1], 7), [0; 0], "the first only since 3");
        assert_eq!(probe(&mut merger, &[1, 1], 8), [2]);
    }
}
