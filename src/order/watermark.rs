//! How far event time has come in a live stream.

use std::collections::VecDeque;

use super::position::Progress;
use crate::time::{Span, Time};

/// A jump moves time once this many other timestamps after it agree.
const WITNESSES: usize = 2;
/// A longer pause between two signs of quiet was an outage or a freeze, and proves nothing about the stream.
const LONGEST_PAUSE: Span = Span::from_secs(2);

/// Follows the latest believable event time. It reads no clock: the caller passes the wall time in.
///
/// An event that jumps further ahead than the window is a suspect. It moves time only once later timestamps agree,
/// so one wrong timestamp cannot flush the window, even if several events share it.
#[derive(Clone, Debug)]
pub(crate) struct Watermark {
    lateness: Span,
    longest_step: Span,
    latest: Option<Time>,
    suspects: VecDeque<Time>,
    /// The latest time of an event that another partition has kept from counting.
    held_back: Option<Time>,
    /// For how long the stream has been quiet since `latest` rose, up to the wall time `seen_at`.
    quiet_for: Span,
    seen_at: Time,
}

impl Watermark {
    pub fn new(lateness: Span, longest_step: Span, now: Time) -> Watermark {
        Watermark {
            lateness,
            longest_step,
            latest: None,
            suspects: VecDeque::new(),
            held_back: None,
            quiet_for: Span::ZERO,
            seen_at: now,
        }
    }

    pub fn resumed(mut self, progress: &Progress) -> Watermark {
        self.latest = progress.latest;
        self.suspects = progress.suspects.iter().copied().map(Time::from_micros).collect();
        // Time that had moved on with the clock goes on from there.
        let quiet_until = progress.closed.zip(progress.latest).map(|(closed, latest)| closed + self.lateness - latest);
        self.quiet_for = quiet_until.map_or(Span::ZERO, |quiet| quiet.max(Span::ZERO));
        self
    }

    pub fn save(&self, progress: &mut Progress) {
        (progress.latest, progress.suspects) =
            (self.latest, self.suspects.iter().map(|time| time.as_micros()).collect());
    }

    /// Takes note of an event's time, but of no more than `horizon` until the stream is quiet.
    #[inline]
    pub fn observe_within(&mut self, time: Time, horizon: Time, now: Time) -> Option<Time> {
        if time > horizon && time - horizon <= self.longest_step {
            self.held_back = self.held_back.max(Some(time));
            return self.observe(horizon, now);
        }
        self.observe(time, now)
    }

    /// Takes note of an event's time. Returns a suspect that this event has disproved.
    #[inline]
    fn observe(&mut self, time: Time, now: Time) -> Option<Time> {
        if self.suspects.is_empty() && self.is_near(time) {
            self.raise(time, now);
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
            self.raise(first, now);
            self.suspects.pop_front();
        }
        disproved
    }

    /// The time up to which ticks may close.
    #[inline]
    pub fn time(&self) -> Option<Time> {
        self.latest.map(|latest| latest - self.lateness)
    }

    /// The time up to which ticks may close, given that nothing was left to read at `now`.
    pub fn time_when_quiet(&mut self, now: Time) -> Option<Time> {
        self.held_back.take().inspect(|&time| self.raise(time, now));
        // The clock is a witness too.
        let agrees =
            |suspect: Time| self.latest.is_none() || (now - Span::HOUR..=now + Span::MINUTE).contains(&suspect);
        if let Some(suspect) = self.suspects.iter().copied().filter(|&suspect| agrees(suspect)).min() {
            self.suspects.retain(|&other| other != suspect);
            self.raise(suspect, now);
        }
        self.latest?;
        self.quiet_for = self.quiet_for + (now - self.seen_at).clamp(Span::ZERO, LONGEST_PAUSE);
        self.seen_at = self.seen_at.max(now);
        self.reached_by(now)
    }

    /// How far time had come, by events and by quiet, when the stream was last looked at.
    pub fn reached(&self) -> Option<Time> {
        self.reached_by(self.seen_at)
    }

    fn reached_by(&self, now: Time) -> Option<Time> {
        self.latest.map(|latest| (latest + self.quiet_for).min(now).max(latest) - self.lateness)
    }

    /// The time of the last event of an input that has ended. Nothing is left to disprove the suspects.
    pub fn last_event(&self) -> Option<Time> {
        self.suspects.iter().copied().max().max(self.latest)
    }

    fn is_near(&self, time: Time) -> bool {
        self.latest.is_some_and(|latest| time <= latest + self.longest_step)
    }

    fn raise(&mut self, time: Time, now: Time) {
        if self.latest < Some(time) {
            (self.latest, self.quiet_for, self.seen_at) = (Some(time), Span::ZERO, now);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Time = Time::from_secs(1_000_000);

    fn after(times: &[i64]) -> Watermark {
        let mut watermark = Watermark::new(Span::from_secs(5), Span::from_secs(100), NOW);
        times.iter().for_each(|&time| _ = watermark.observe(Time::from_secs(time), NOW));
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
        watermark.observe_within(second(50), second(30), NOW);
        assert_eq!(watermark.time(), Some(second(25)));
        assert_eq!(watermark.time_when_quiet(NOW), Some(second(45)));
        assert_eq!(
            [9000, 60].map(|time| watermark.observe_within(second(time), Time::NEVER, NOW)),
            [None, Some(second(9000))]
        );
        watermark.observe_within(second(5000), second(60), NOW);
        let mut progress = Progress { closed: Some(second(70)), ..Progress::default() };
        watermark.save(&mut progress);
        let mut resumed = after(&[]).resumed(&progress);
        assert_eq!((resumed.time(), resumed.last_event()), (Some(second(55)), Some(second(5000))));
        assert_eq!(resumed.time_when_quiet(NOW + Span::SECOND), Some(second(71)));
    }

    #[test]
    fn only_an_event_more_than_a_step_before_a_jump_disproves_it() {
        let disproved = |time| after(&[10, 20, 9000]).observe(Time::from_secs(time), NOW);
        assert_eq!([8899, 8900, 9001].map(disproved), [Some(Time::from_secs(9000)), None, None]);
    }

    #[test]
    fn the_clock_clears_only_the_suspect_that_it_agrees_with() {
        let (mut watermark, mut progress) = (after(&[10, 20, 1_000_000, 2_000_000]), Progress::default());
        assert_eq!(watermark.time_when_quiet(NOW), Some(Time::from_secs(999_995)));
        watermark.save(&mut progress);
        assert_eq!(progress.suspects, [Time::from_secs(2_000_000).as_micros()]);
    }

    #[test]
    fn a_repeated_time_does_not_undo_the_quiet() {
        let (mut watermark, later) = (after(&[10, 20]), NOW + Span::from_secs(2));
        watermark.time_when_quiet(later);
        watermark.observe(Time::from_secs(20), later);
        assert_eq!(watermark.reached(), Some(Time::from_secs(17)));
    }

    #[test]
    fn the_end_believes_a_gap_but_not_a_disproved_jump() {
        assert_eq!(after(&[10, 20, 9000]).last_event(), Some(Time::from_secs(9000)));
        assert_eq!(after(&[10, 20, 9000, 30]).last_event(), Some(Time::from_secs(30)));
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
}
