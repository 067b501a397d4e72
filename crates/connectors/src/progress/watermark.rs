//! How far event time has come in a live stream.

use std::collections::VecDeque;

use serde::{Deserialize, Serialize};

use tiestream_core::{Span, Time};

/// A jump moves time once this many other timestamps after it agree.
const WITNESSES: usize = 2;
/// A longer pause between two signs of quiet was an outage or a freeze, and proves nothing about the stream.
const MAX_PAUSE: Span = Span::from_secs(2);

/// What a watermark needs after a restart. It is stored as JSON, with times in microseconds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct WatermarkState {
    #[serde(with = "super::micros")]
    pub latest: Option<Time>,
    pub suspects: Vec<i64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub early: Option<(i64, i64)>,
}

/// Follows the latest believable event time. It reads no clock: the caller passes the wall time in.
///
/// Three kinds of event do not move time at once:
/// - An *early* one is ahead of the clock. It counts when the clock gets there, and only if all events since have
///   been early too, which means that it is our clock that is slow.
/// - A *suspect* jumps further ahead than the window. It counts once later timestamps agree, so one wrong timestamp
///   cannot flush the window, even if several events share it.
/// - One beyond its *horizon* has earlier events still to come. It counts once they have all been read.
#[derive(Clone, Debug)]
pub struct Watermark {
    lateness: Span,
    longest_step: Span,
    /// How long the input must be silent before the clock moves time. `None` is never.
    idle: Option<Span>,
    /// The latest event time believed.
    latest: Option<Time>,
    /// The same, but within the horizons. Ticks close by this.
    settled: Option<Time>,
    suspects: VecDeque<Time>,
    /// The first and the last time of the early events since the last that was not early.
    early: Option<(Time, Time)>,
    /// For how long nothing has been left to read, up to the wall time `seen_at`: since time last rose, and since
    /// the last event of any time.
    quiet_for: Span,
    silent_for: Span,
    seen_at: Time,
}

impl Watermark {
    pub fn new(lateness: Span, longest_step: Span, idle: Option<Span>, now: Time) -> Watermark {
        Watermark {
            lateness,
            longest_step,
            idle,
            latest: None,
            settled: None,
            suspects: VecDeque::new(),
            early: None,
            quiet_for: Span::ZERO,
            silent_for: Span::ZERO,
            seen_at: now,
        }
    }

    /// `closed` is the last tick.
    pub fn resumed(mut self, state: &WatermarkState, closed: Option<Time>) -> Watermark {
        let now = self.seen_at;
        self.latest = state.latest.map(|latest| latest.min(now));
        self.settled = self.latest;
        self.suspects = state.suspects.iter().copied().map(Time::from_micros).filter(|&time| time <= now).collect();
        self.early = state.early.map(|(first, last)| (Time::from_micros(first), Time::from_micros(last)));
        // Time that had moved on with the clock goes on from there.
        if let (Some(closed), Some(latest)) = (closed, self.latest) {
            self.quiet_for = (closed + self.lateness - latest).max(Span::ZERO);
        }
        self
    }

    pub fn save(&self, state: &mut WatermarkState) {
        state.latest = self.settled;
        state.suspects = self.suspects.iter().map(|time| time.as_micros()).collect();
        state.early = self.early.map(|(first, last)| (first.as_micros(), last.as_micros()));
    }

    /// Takes note of an event's time. Returns a suspect that this event has disproved.
    #[inline]
    pub fn observe(&mut self, mut time: Time, horizon: Time, now: Time) -> Option<Time> {
        self.silent_for = Span::ZERO;
        if time <= now {
            self.early = None;
        } else {
            let (first, last) = self.early.unwrap_or((time, time));
            self.early = Some((first.min(time), last.max(time)));
            if first > now {
                return None;
            }
            time = now;
        }
        let disproved = self.weigh(time);
        self.settle(self.latest.min(Some(time.min(horizon))), now);
        disproved
    }

    /// The time up to which ticks may close on the strength of events alone.
    #[inline]
    pub fn time(&self) -> Option<Time> {
        self.settled.map(|settled| settled - self.lateness)
    }

    /// The time up to which ticks may close, given that nothing was left to read at `now`.
    pub fn time_when_quiet(&mut self, now: Time) -> Option<Time> {
        if let Some((first, last)) = self.early
            && first <= now
        {
            self.weigh(last.min(now));
            if last <= now {
                self.early = None;
            }
        }
        // The clock is a witness too.
        let agrees = |suspect: Time| self.latest.is_none() || suspect >= now - Span::HOUR;
        if let Some(suspect) = self.suspects.iter().copied().filter(|&suspect| agrees(suspect)).min() {
            self.suspects.retain(|&other| other != suspect);
            self.latest = self.latest.max(Some(suspect));
        }
        self.settle(Some(self.latest?), now);
        let pause = (now - self.seen_at).clamp(Span::ZERO, MAX_PAUSE);
        self.quiet_for = self.quiet_for + pause;
        self.silent_for = self.silent_for + pause;
        self.seen_at = self.seen_at.max(now);
        self.reached_by(now)
    }

    /// How far time had come, by events and by quiet, when the stream was last looked at.
    pub fn reached(&self) -> Option<Time> {
        self.reached_by(self.seen_at)
    }

    /// Whether an event that has missed its tick would have been in time, had the clock not moved time on.
    pub fn was_overtaken_by_clock(&self, time: Time) -> bool {
        self.idle.is_some() && Some(time) >= self.time()
    }

    /// The time of the last event of an input that has ended. Nothing is left to disprove the suspects. An early
    /// event counts only if it is within the lateness of the clock.
    pub fn last_event(&self, now: Time) -> Option<Time> {
        let limit = now + self.lateness;
        let early = self.early.filter(|&(first, _)| first <= limit).map(|(_, last)| last.min(limit));
        self.suspects.iter().copied().max().max(self.latest).max(early)
    }

    fn reached_by(&self, now: Time) -> Option<Time> {
        let settled = self.settled?;
        let is_idle = self.idle.is_some_and(|idle| self.silent_for >= idle);
        let reached = if is_idle { (settled + self.quiet_for).min(now).max(settled) } else { settled };
        Some(reached - self.lateness)
    }

    /// Believes a time, or keeps it as a suspect. Returns a suspect that it has disproved.
    #[inline]
    fn weigh(&mut self, time: Time) -> Option<Time> {
        if self.suspects.is_empty() && self.is_near(time) {
            self.latest = self.latest.max(Some(time));
            return None;
        }
        let disproved = self.suspects.iter().copied().find(|&suspect| time < suspect - self.longest_step);
        self.suspects.retain(|&suspect| time >= suspect - self.longest_step);
        if !self.suspects.contains(&time) {
            self.suspects.push_back(time);
        }
        // There is no window to flush at the start, so one witness will do.
        while let Some(&first) = self.suspects.front()
            && (self.is_near(first) || self.suspects.len() > if self.latest.is_some() { WITNESSES } else { 1 })
        {
            self.latest = self.latest.max(Some(first));
            self.suspects.pop_front();
        }
        disproved
    }

    fn is_near(&self, time: Time) -> bool {
        self.latest.is_some_and(|latest| time <= latest + self.longest_step)
    }

    #[inline]
    fn settle(&mut self, time: Option<Time>, now: Time) {
        if self.settled < time {
            self.settled = time;
            self.quiet_for = Span::ZERO;
            self.seen_at = now;
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Time = Time::from_secs(1_000_000);

    fn after(times: &[i64]) -> Watermark {
        let mut watermark = Watermark::new(Span::from_secs(5), Span::from_secs(100), Some(Span::ZERO), NOW);
        times.iter().for_each(|&time| _ = watermark.observe(Time::from_secs(time), Time::NEVER, NOW));
        watermark
    }

    #[test]
    fn time_moves_only_on_believable_events() {
        let check = |times: &[i64], expected: Option<i64>| {
            assert_eq!(after(times).time(), expected.map(Time::from_secs), "{times:?}")
        };
        check(&[10], None);
        check(&[10, 20, 15], Some(15));
        check(&[10, 20, 120], Some(115));
        check(&[10, 20, 9000, 30], Some(25));
        check(&[10, 20, 9000, 9000, 9000, 9000, 30], Some(25));
        check(&[10, 20, 9000, 9001], Some(15));
        check(&[10, 20, 9000, 9001, 9002], Some(8997));
        check(&[9000, 10, 20], Some(15));
        check(&[0, 1000, 2000, 3000, 4000], Some(1995));
    }

    #[test]
    fn another_partition_holds_time_back_until_the_stream_is_quiet_and_a_restart_forgets_nothing() {
        let (mut watermark, second) = (after(&[10, 20]), Time::from_secs);
        watermark.observe(second(50), second(30), NOW);
        assert_eq!(watermark.time(), Some(second(25)));
        assert_eq!(watermark.time_when_quiet(NOW), Some(second(45)));
        assert_eq!(
            [9000, 60].map(|time| watermark.observe(second(time), Time::NEVER, NOW)),
            [None, Some(second(9000))]
        );
        watermark.observe(second(5000), second(60), NOW);
        let mut state = WatermarkState::default();
        watermark.save(&mut state);
        let mut resumed = after(&[]).resumed(&state, Some(second(70)));
        assert_eq!((resumed.time(), resumed.last_event(NOW)), (Some(second(55)), Some(second(5000))));
        assert_eq!(resumed.time_when_quiet(NOW + Span::SECOND), Some(second(71)));
    }

    #[test]
    fn only_an_event_more_than_a_step_before_a_jump_disproves_it() {
        let disproved = |time| after(&[10, 20, 9000]).observe(Time::from_secs(time), Time::NEVER, NOW);
        assert_eq!([8899, 8900, 9001].map(disproved), [Some(Time::from_secs(9000)), None, None]);
    }

    #[test]
    fn the_clock_clears_only_the_suspect_that_it_agrees_with() {
        let (mut watermark, mut state) = (after(&[10, 20, 900_000, 1_000_000]), WatermarkState::default());
        assert_eq!(watermark.time_when_quiet(NOW), Some(Time::from_secs(999_995)));
        watermark.save(&mut state);
        assert_eq!(state.suspects, [Time::from_secs(900_000).as_micros()]);
    }

    #[test]
    fn a_repeated_time_does_not_undo_the_quiet() {
        let (mut watermark, later) = (after(&[10, 20]), NOW + Span::from_secs(2));
        watermark.time_when_quiet(later);
        watermark.observe(Time::from_secs(20), Time::NEVER, later);
        assert_eq!(watermark.reached(), Some(Time::from_secs(17)));
    }

    #[test]
    fn the_end_believes_a_gap_but_not_a_disproved_jump() {
        assert_eq!(after(&[10, 20, 9000]).last_event(NOW), Some(Time::from_secs(9000)));
        assert_eq!(after(&[10, 20, 9000, 30]).last_event(NOW), Some(Time::from_secs(30)));
    }

    #[test]
    fn quiet_time_moves_with_the_clock_and_never_passes_it() {
        let after_quiet = |times: &[i64], checks: &[i64]| {
            let mut watermark = after(times);
            let times = checks.iter().map(|&second| watermark.time_when_quiet(NOW + Span::from_secs(second)));
            times.fold(None, |_, time| time).map(|time| time.as_micros() / 1_000_000)
        };
        let minute: Vec<i64> = (1..=60).collect();
        assert_eq!(after_quiet(&[10, 20], &minute), Some(75));
        assert_eq!(after_quiet(&[10, 20, 9000], &minute), Some(75));
        assert_eq!(after_quiet(&[10, 20, 1_000_000], &minute), Some(1_000_054));
        assert_eq!(after_quiet(&[1_000_029, 1_000_030], &minute), Some(1_000_055));
        assert_eq!(after_quiet(&[], &minute), None);
        assert_eq!(after_quiet(&[10, 20], &[1, 600]), Some(18), "an outage does not count");
    }

    #[test]
    fn an_early_event_moves_no_time_while_others_are_not_early() {
        let mut watermark = after(&[999_900, 999_910, 1_000_001, 1_000_002, 1_000_003, 1_001_200]);
        assert_eq!(watermark.time(), Some(Time::from_secs(999_905)));
        watermark.observe(Time::from_secs(999_920), Time::NEVER, NOW);
        let later = NOW + Span::from_secs(10);
        watermark.observe(Time::from_secs(1_001_210), Time::NEVER, later);
        assert_eq!(watermark.time_when_quiet(later), Some(Time::from_secs(999_917)));
        assert_eq!(watermark.last_event(later), Some(Time::from_secs(999_920)));
    }

    #[test]
    fn when_all_events_are_early_time_follows_the_clock_through_a_restart() {
        let new = || Watermark::new(Span::ZERO, Span::from_secs(100), None, NOW);
        let (mut watermark, mut state) = (new(), WatermarkState::default());
        for second in 0..30 {
            let now = NOW + Span::from_secs(second);
            watermark.observe(now + Span::from_secs(20), Time::NEVER, now);
            assert_eq!(watermark.time(), (second > 20).then_some(now));
        }
        watermark.save(&mut state);
        let mut resumed = new().resumed(&state, None);
        let times = [40, 99].map(|second| resumed.time_when_quiet(NOW + Span::from_secs(second)));
        assert_eq!(times, [40, 49].map(|second| Some(NOW + Span::from_secs(second))));
    }

    #[test]
    fn the_clock_moves_time_only_after_the_idle_time_without_any_event() {
        let after_quiet = |idle: Option<i64>, straggler_at: i64| {
            let mut watermark = Watermark { idle: idle.map(Span::from_secs), ..after(&[10, 20]) };
            for second in 1..=10 {
                if second == straggler_at {
                    watermark.observe(Time::from_secs(3), Time::NEVER, NOW + Span::from_secs(second));
                }
                watermark.time_when_quiet(NOW + Span::from_secs(second));
            }
            watermark.reached().unwrap().as_micros() / 1_000_000
        };
        let cases = [(Some(10), 0), (Some(11), 0), (Some(10), 5), (Some(0), 5), (None, 0)];
        assert_eq!(cases.map(|(idle, straggler_at)| after_quiet(idle, straggler_at)), [25, 15, 15, 25, 15]);
    }
}
