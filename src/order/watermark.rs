//! How far event time has come in a live stream.

use std::collections::VecDeque;

use crate::time::{Span, Time};

/// A jump moves time once this many other timestamps after it agree.
const WITNESSES: usize = 2;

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
    /// The wall time at which `latest` last rose.
    risen_at: Time,
}

impl Watermark {
    pub fn new(lateness: Span, longest_step: Span, now: Time) -> Watermark {
        Watermark { lateness, longest_step, latest: None, suspects: VecDeque::new(), risen_at: now }
    }

    /// Takes note of an event's time. Returns a suspect that this event has disproved.
    #[inline]
    pub fn observe(&mut self, time: Time, now: Time) -> Option<Time> {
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
        // The clock is a witness too.
        let agrees =
            |suspect: Time| self.latest.is_none() || (now - Span::HOUR..=now + Span::MINUTE).contains(&suspect);
        if let Some(suspect) = self.suspects.iter().copied().filter(|&suspect| agrees(suspect)).min() {
            self.suspects.retain(|&other| other != suspect);
            self.raise(suspect, now);
        }
        let latest = self.latest?;
        Some((latest + (now - self.risen_at)).min(now).max(latest) - self.lateness)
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
            (self.latest, self.risen_at) = (Some(time), now);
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
    fn the_end_believes_a_gap_but_not_a_disproved_jump() {
        assert_eq!(after(&[10, 20, 9000]).last_event(), Some(Time::from_secs(9000)));
        assert_eq!(after(&[10, 20, 9000, 30]).last_event(), Some(Time::from_secs(30)));
    }

    #[test]
    fn quiet_time_moves_with_the_clock_and_never_passes_it() {
        let later = NOW + Span::from_secs(60);
        assert_eq!(after(&[10, 20]).time_when_quiet(later), Some(Time::from_secs(75)));
        assert_eq!(after(&[10, 20, 9000]).time_when_quiet(later), Some(Time::from_secs(75)));
        assert_eq!(after(&[10, 20, 1_000_050]).time_when_quiet(later), Some(Time::from_secs(1_000_045)));
        assert_eq!(after(&[1_000_029, 1_000_030]).time_when_quiet(later), Some(Time::from_secs(1_000_055)));
        assert_eq!(after(&[]).time_when_quiet(later), None);
    }
}
