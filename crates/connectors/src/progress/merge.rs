//! Merges partitions by event time. It reads no clock: the caller passes the wall time in.
//!
//! A message is released only when no partition can still hold an earlier one: each has a later message waiting,
//! or is idle. So a backlog comes out in one order, however its partitions were fetched.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use super::MAX_CLOCK_SKEW;
use tiestream_core::{Span, Time};
use tiestream_formats::{Batch, Place};

/// A lane with this many messages or bytes waiting is not read further, which pauses its partition.
const LANE_MESSAGES: usize = 2048;
const LANE_BYTES: usize = 4 << 20;
/// With more lanes than this, they share the room of this many.
const FULL_LANES: usize = 256;
/// A message whose time jumps by more than the window is sorted by the earliest time among this many upcoming
/// messages, so that it cannot hold up those behind it.
const LOOKAHEAD: usize = 8;
/// The time of a message without events, which waits for nothing.
const AT_ONCE: Time = Time::from_micros(i64::MIN);

/// One message of a log. It owns the next `rows` rows and `rejects` rejects of its batch.
#[derive(Clone, Copy, Debug)]
pub struct Message {
    pub place: Place,
    pub rows: u32,
    pub rejects: u32,
    /// Its earliest event.
    pub time: Time,
    /// The message may move the watermark no further than this, because earlier events are still to come.
    pub horizon: Time,
}

#[derive(Default)]
pub struct Messages {
    pub batch: Batch,
    pub list: Vec<Message>,
}

impl Messages {
    /// Adds a message, whose contents `decode` puts in the batch.
    #[inline]
    pub fn push<T>(&mut self, place: Place, decode: impl FnOnce(&mut Batch) -> T) -> T {
        let before = (self.batch.rows.len(), self.batch.rejects.len());
        let outcome = decode(&mut self.batch);
        let rows = &self.batch.rows[before.0..];
        let rejects = (self.batch.rejects.len() - before.1) as u32;
        let time = rows.iter().map(|row| row.time).min().unwrap_or(AT_ONCE);
        self.list.push(Message { place, rows: rows.len() as u32, rejects, time, horizon: Time::NEVER });
        outcome
    }

    /// Removes the last message, which must have no events.
    pub fn take_back_rejected(&mut self) {
        let rejects = self.list.pop().map_or(0, |message| message.rejects as usize);
        self.batch.rejects.truncate(self.batch.rejects.len() - rejects);
    }
}

struct Chunk {
    messages: Messages,
    received: Time,
    /// The first message, row and reject that have not been released.
    taken: [usize; 3],
}

/// What the broker said when it was asked where a partition ends.
#[derive(Clone, Copy)]
struct End {
    asked: Time,
    /// The high watermark, which counts the messages of open transactions too.
    offset: u64,
}

/// The messages of one partition that wait for their turn.
#[derive(Default)]
struct Lane {
    chunks: VecDeque<Chunk>,
    waiting: usize,
    /// The offset after the last one fetched.
    fetched: u64,
    /// Whether nothing more can be fetched for now, though a transaction may be open.
    is_drained: bool,
    latest_end: Option<End>,
    /// The oldest end that has not been reached. Where some transaction is always open, the latest never is.
    awaited_end: Option<End>,
    /// When the lane was last known to be fetched to its end.
    complete_at: Option<Time>,
    /// When it last had a message, or was first read.
    active_at: Option<Time>,
    /// The time of the last message fetched or, if that was ahead of the clock, of its arrival.
    last_time: Option<Time>,
    /// The offsets and times of the waiting messages at which time steps back, as after those of a producer with a
    /// fast clock. Both rise, so the first is the earliest.
    steps_back: VecDeque<(u64, Time)>,
}

impl Lane {
    fn upcoming(&self) -> impl Iterator<Item = &Message> {
        self.chunks.iter().flat_map(|chunk| &chunk.messages.list[chunk.taken[0]..])
    }

    fn confirm(&mut self) {
        for end in [self.awaited_end, self.latest_end].into_iter().flatten() {
            if self.fetched >= end.offset {
                self.complete_at = Some(end.asked);
                self.active_at.get_or_insert(end.asked);
            }
        }
        let is_ahead = |end: &End| end.offset > self.fetched;
        self.awaited_end = self.awaited_end.filter(is_ahead).or(self.latest_end.filter(is_ahead));
    }

    fn note_steps_back(&mut self, messages: &[Message], lateness: Span, now: Time) {
        for message in messages.iter().filter(|message| message.rows > 0) {
            let Some(before) = self.last_time.replace(message.time.min(now)) else { continue };
            if (before - MAX_CLOCK_SKEW..before - lateness).contains(&message.time) {
                while self.steps_back.pop_back_if(|(_, time)| *time >= message.time).is_some() {}
                self.steps_back.push_back((message.place.position, message.time));
            }
        }
    }

    fn has_more_to_fetch(&self) -> bool {
        !self.is_drained && self.latest_end.is_none_or(|end| end.offset > self.fetched)
    }
}

/// Call `add_lane` for each partition. Then, in any order, pass on what is fetched and where the partitions end, and
/// take what is ready with `release`.
pub struct Merger {
    lanes: Vec<Lane>,
    lateness: Span,
    longest_step: Span,
    /// The time by which the last message was placed.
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
        self.is_below(lane, 1)
    }

    /// Whether a lane is filled to less than one part in `parts`.
    fn is_below(&self, lane: usize, parts: usize) -> bool {
        let lane = &self.lanes[lane];
        let parts = parts * self.lanes.len().div_ceil(FULL_LANES);
        let bytes = || {
            lane.chunks
                .iter()
                .map(|chunk| chunk.messages.batch.bytes() + (chunk.messages.batch.rejects.len() << 12))
                .sum::<usize>()
        };
        lane.waiting < LOOKAHEAD || (lane.waiting < LANE_MESSAGES / parts && bytes() < LANE_BYTES / parts)
    }

    /// `is_drained` says that nothing more could be fetched after these.
    pub fn handle_messages(&mut self, lane: usize, messages: Messages, is_drained: bool, now: Time) {
        self.lanes[lane].is_drained = is_drained;
        let Some(last) = messages.list.last() else { return };
        if !messages.batch.rows.is_empty() {
            // When a silent stream wakes, its partitions do not all hear of it at once, so their allowance starts again.
            // After a shorter silence than this, half of it is still left.
            let silence = Span::from_micros(self.lateness.as_micros() / 2);
            let is_silent = |lane: &Lane| lane.waiting == 0 && lane.active_at.is_some_and(|at| now - at >= silence);
            if self.lanes.iter().all(is_silent) {
                for lane in &mut self.lanes {
                    lane.active_at = Some(now);
                }
            }
            self.lanes[lane].active_at = Some(now);
        }
        let lane = &mut self.lanes[lane];
        lane.fetched = last.place.position + 1;
        lane.waiting += messages.list.len();
        lane.note_steps_back(&messages.list, self.lateness, now);
        lane.chunks.push_back(Chunk { messages, received: now, taken: [0; 3] });
        lane.confirm();
    }

    /// The broker, asked at `asked`, said that a partition's high watermark is `offset`.
    pub fn handle_end(&mut self, lane: usize, offset: u64, asked: Time) {
        self.lanes[lane].latest_end = Some(End { asked, offset });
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
            let is_at_end = lane.latest_end.is_none_or(|end| lane.fetched >= end.offset && Some(end.asked) < received);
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
            out.batch.passed.take_from(&mut chunk.messages.batch.passed);
            let batch = &chunk.messages.batch;
            let [at, row, reject] = chunk.taken;
            let message = chunk.messages.list[at];
            chunk.taken = [at + 1, row + message.rows as usize, reject + message.rejects as usize];
            for row in batch.rows[row..chunk.taken[1]].iter() {
                out.batch.push_from(batch, row);
            }
            out.batch.rejects.extend_from_slice(&batch.rejects[reject..chunk.taken[2]]);
            let others = heads.peek().map_or(Time::NEVER, |Reverse((next, _))| *next);
            out.list.push(Message { horizon: if key < message.time { key } else { others }, ..message });
            lane.steps_back.pop_front_if(|(offset, _)| *offset <= message.place.position);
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
        let stated = chunk.messages.list[chunk.taken[0]].time;
        // An event from the future must not hold up its partition until then.
        let time = stated.min(chunk.received);
        let step = self.latest.map_or(Span::LONGEST, |latest| time - latest);
        // Its arrival tells how far the partition has come only once all that was written before has been fetched.
        let is_early = stated > chunk.received + self.lateness;
        let may_step_back = if is_early { lane.complete_at < Some(chunk.received) } else { lane.has_more_to_fetch() };
        if time == AT_ONCE || (step <= self.lateness && !is_early) {
            heads.push(Reverse((time, index)));
        } else if may_step_back && self.is_below(index, 2) {
            // Only the messages behind it can tell a gap in the stream from a fast clock.
            *cleared = AT_ONCE;
        } else {
            let mut key = lane.steps_back.front().map_or(time, |&(_, earlier)| time.min(earlier));
            if self.lanes.len() > 1 && step > self.longest_step {
                let times = lane.upcoming().take(LOOKAHEAD).map(|message| message.time);
                key = times.filter(|&time| time != AT_ONCE).fold(key, Time::min);
            }
            heads.push(Reverse((key, index)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tiestream_core::Event;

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
        merger.handle_messages(lane, messages, true, Time::from_secs(START + now));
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
    fn after_a_silence_of_any_length_every_partition_has_half_the_allowance_to_wake() {
        for woken in 0..12 {
            let mut merger = merger(2);
            probe(&mut merger, &[0, 0], 0);
            fetch(&mut merger, 0, [2], woken);
            assert_eq!(probe(&mut merger, &[1, 0], woken + 2), [0; 0], "after {woken} s");
            fetch(&mut merger, 1, [1], woken + 2);
            assert_eq!(probe(&mut merger, &[1, 1], woken + 7), [1, 2]);
        }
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
        fetch(&mut merger, 0, [1], 2);
        fetch(&mut merger, 0, [1], 6);
        assert_eq!(probe(&mut merger, &[2, 0], 6), [1, 1]);
        fetch(&mut merger, 0, [3], 7);
        assert!(merger.wants_probe());
        assert_eq!(probe(&mut merger, &[], 8), [0; 0]);
        assert_eq!(probe(&mut merger, &[3, 1], 8), [0; 0]);
        fetch(&mut merger, 1, [2], 9);
        assert_eq!(probe(&mut merger, &[3, 1], 15), [2, 3]);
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
                (0..3).for_each(|_| batch.reject(place, tiestream_formats::Fault::malformed("junk"), b"x"));
            });
        }
        merger.handle_messages(0, messages, true, Time::from_secs(START));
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
                    (0..rejects_each).for_each(|_| batch.reject(place, tiestream_formats::Fault::malformed(""), b""))
                };
                messages.push(place, junk);
            }
            merger.handle_messages(0, messages, true, Time::from_secs(START));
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
        junk.push(place, |batch| batch.reject(place, tiestream_formats::Fault::malformed("junk"), b"x"));
        merger.handle_messages(1, junk, true, Time::from_secs(START + 5));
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
        let is_released = |time: i64, end: u64| {
            let mut merger = merger(1);
            fetch(&mut merger, 0, [1], 0);
            probe(&mut merger, &[1], 0);
            fetch(&mut merger, 0, [time], 0);
            merger.lanes[0].is_drained = false;
            probe(&mut merger, &[end], 0).contains(&time)
        };
        assert_eq!([is_released(6, 9), is_released(7, 9), is_released(7, 2)], [true, false, true]);
    }

    #[test]
    fn a_fast_clock_in_a_backlog_neither_moves_time_nor_holds_up_its_partition() {
        let (mut merger, mut out) = (merger(2), Messages::default());
        fetch(&mut merger, 0, [1].into_iter().chain(50..70).chain([3, 5]), 0);
        fetch(&mut merger, 1, [2, 4, 6], 0);
        merger.release(&mut out);
        let reach = |message: &Message| message.time.min(message.horizon).as_micros() / 1_000_000;
        let expected: Vec<i64> = [1, 2].into_iter().chain([3; 21]).chain([4, 5]).collect();
        assert_eq!(out.list.iter().map(reach).collect::<Vec<_>>(), expected);
    }

    #[test]
    fn a_partition_where_a_transaction_is_always_open_is_complete_up_to_the_last_that_closed() {
        let mut merger = merger(1);
        probe(&mut merger, &[1], 1);
        probe(&mut merger, &[2], 2);
        assert_eq!(merger.caught_up_at(), None);
        fetch(&mut merger, 0, [1], 3);
        assert_eq!(probe(&mut merger, &[3], 3), [1]);
        assert_eq!(merger.caught_up_at(), Some(Time::from_secs(START + 1)));
    }

    #[test]
    fn junk_waits_for_nothing_and_does_not_move_time() {
        let (mut merger, mut out) = (merger(2), Messages::default());
        let (mut junk, place) = (Messages::default(), Place { source: 0, position: 0 });
        junk.push(place, |batch| batch.reject(place, tiestream_formats::Fault::malformed("junk"), b"x"));
        merger.handle_messages(0, junk, true, Time::from_secs(START));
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
        fetch(&mut merger, 0, [1], 2);
        fetch(&mut merger, 0, [1], 4);
        assert_eq!(probe(&mut merger, &[2, 0], 5), [1, 1], "the second has been silent since 0");
        fetch(&mut merger, 1, [2], 6);
        assert_eq!(probe(&mut merger, &[2, 1], 8), [0; 0], "the first only since 4");
        assert_eq!(probe(&mut merger, &[2, 1], 9), [2]);
    }
}
