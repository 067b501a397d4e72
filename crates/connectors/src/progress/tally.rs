//! A count and a digest of the window's events, by which a rebuild knows that it has read the same ones.
//!
//! The digest is a sum of the events' fingerprints, so their order does not matter and old ones can be taken off. They
//! are taken off a *step* at a time, which is one pane unless the window has very many.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::micros;
use tiestream_core::{Span, Time, WindowShape};

/// With more panes, the oldest part of a step goes unchecked. Stored digests depend on this, so it must never change.
const MAX_STEPS: u64 = 4096;

/// The events that are in the window or wait for it. It is stored as JSON: a field may be added with a default, but
/// none may be renamed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Held {
    pub events: u64,
    pub digest: u64,
    /// Earlier events are not counted, since they came from a checkpoint that had no tally.
    #[serde(with = "micros", skip_serializing_if = "Option::is_none")]
    pub since: Option<Time>,
    /// Whether input may have been skipped that a later reading takes, such as an event whose time has come since.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub has_skipped: bool,
    /// Only in a checkpoint: each step's start in microseconds, with its events and their digest.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub steps: Vec<(i64, u64, u64)>,
}

#[derive(Clone, Copy, Default)]
struct Sum {
    events: u64,
    digest: u64,
}

impl Sum {
    #[inline]
    fn add(&mut self, events: u64, digest: u64) {
        self.events = self.events.wrapping_add(events);
        self.digest = self.digest.wrapping_add(digest);
    }
}

pub struct Tally {
    window: WindowShape,
    step: Span,
    since: Option<Time>,
    pub has_skipped: bool,
    /// By the step's start.
    steps: BTreeMap<Time, Sum>,
    total: Sum,
    /// The step of the last event, and what is still to be entered for it. The next event is usually in it too.
    open: (Time, Sum),
}

impl Tally {
    /// Goes on from the steps of `held`.
    pub fn resume(window: WindowShape, held: &Held) -> Tally {
        let step = window.panes().map_or(Span::LONGEST, |panes| {
            match window.length().filter(|_| window.zone().is_some()) {
                // A calendar's panes are uneven, so no step fits them, and a short one leaves little unchecked.
                Some(length) => Span::from_micros(length.as_micros() / MAX_STEPS as i64),
                None => Span::from_micros(window.pane().span().as_micros() * panes.div_ceil(MAX_STEPS) as i64),
            }
        });
        let mut tally = Tally {
            window,
            step,
            since: held.since,
            has_skipped: held.has_skipped,
            steps: BTreeMap::new(),
            total: Sum::default(),
            open: (Time::EPOCH, Sum::default()),
        };
        for &(start, events, digest) in &held.steps {
            tally.enter(Time::from_micros(start), Sum { events, digest });
        }
        tally
    }

    /// Counts an event that the engine has accepted.
    #[inline]
    pub fn add(&mut self, time: Time, fingerprint: u64) {
        if Some(time) < self.since {
            return;
        }
        if time < self.open.0 || time - self.open.0 >= self.step {
            self.turn_to(time.floor(self.step));
        }
        self.open.1.add(1, fingerprint);
    }

    fn turn_to(&mut self, step: Time) {
        let (start, sum) = std::mem::replace(&mut self.open, (step, Sum::default()));
        self.enter(start, sum);
    }

    fn enter(&mut self, start: Time, Sum { events, digest }: Sum) {
        if events > 0 {
            self.steps.entry(start).or_default().add(events, digest);
            self.total.add(events, digest);
        }
    }

    /// What is held after the tick `closed`. It forgets the steps that begin before that tick's window.
    pub fn held(&mut self, closed: Option<Time>) -> Held {
        self.turn_to(self.open.0);
        let start = closed.and_then(|closed| self.window.start_of(closed));
        while let Some(oldest) = self.steps.first_entry().filter(|oldest| Some(*oldest.key()) < start) {
            let Sum { events, digest } = oldest.remove();
            self.total.add(events.wrapping_neg(), digest.wrapping_neg());
        }
        self.since.take_if(|since| Some(*since) <= start);
        let Sum { events, digest } = self.total;
        Held { events, digest, since: self.since, has_skipped: self.has_skipped, steps: Vec::new() }
    }

    /// The same, with all that `resume` needs.
    pub fn held_with_steps(&mut self, closed: Option<Time>) -> Held {
        let held = self.held(closed);
        let steps = self.steps.iter().map(|(start, sum)| (start.as_micros(), sum.events, sum.digest));
        Held { steps: steps.collect(), ..held }
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};
    use rand_pcg::Pcg64Mcg;

    use super::*;

    #[test]
    fn a_tally_is_the_sum_of_the_events_from_its_first_whole_step() {
        for (seed, (length, step)) in (0..).zip([(10, 1), (4096, 1), (10_000, 3)]) {
            let mut random = Pcg64Mcg::seed_from_u64(seed);
            let window = WindowShape::new(Some(Span::from_secs(length)), Some(Span::SECOND)).unwrap();
            let since = -length + 2;
            let mut tally = Tally::resume(window, &Held { since: Some(Time::from_secs(since)), ..Held::default() });
            let (mut events, mut closed) = (Vec::<(i64, u64)>::new(), -length);
            for _ in 0..300 {
                events.push((closed + random.random_range(-length..length), random.random()));
                events.last().inspect(|&&(time, print)| tally.add(Time::from_secs(time), print));
                closed += random.random_range(0..length / 5);
                let held = tally.held_with_steps(Some(Time::from_secs(closed)));
                let is_counted = |time: i64| time >= since && time - time.rem_euclid(step) >= closed - length;
                let prints: Vec<u64> = events.iter().filter(|event| is_counted(event.0)).map(|event| event.1).collect();
                let digest = prints.iter().fold(0u64, |sum, &print| sum.wrapping_add(print));
                assert_eq!((held.events, held.digest), (prints.len() as u64, digest));
                assert_eq!(held.since.is_some(), since > closed - length);
                tally = Tally::resume(window, &serde_json::from_value(serde_json::json!(held)).unwrap());
            }
        }
    }
}
