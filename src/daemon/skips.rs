//! What happens to input that is left out: it is counted, logged at a bounded rate, and kept if wanted.

use anyhow::Result;
use base64::Engine as _;

use super::outbox::{DeadLetter, Outbox};
use super::tally::Tally;
use crate::decode::{Fault, Place, Reject};
use crate::event::{Event, Skip};
use crate::source::{OnError, SourceNames, describe_reject};
use crate::throttle::Throttle;
use crate::time::Time;

pub(super) struct Skips {
    on_error: OnError,
    pub names: SourceNames,
    throttle: Throttle,
    pub tally: Tally,
}

impl Skips {
    pub fn new(on_error: OnError, names: SourceNames) -> Skips {
        Skips { on_error, names, throttle: Throttle::default(), tally: Tally::default() }
    }

    /// A row that is no event.
    pub fn reject(&mut self, reject: &Reject, now: Time, outbox: &mut Outbox) -> Result<()> {
        self.skip(Some(reject.place), &reject.fault, &reject.input, now, outbox)
    }

    /// An event that the window has no use for.
    pub fn event(
        &mut self,
        event: Event,
        place: Option<Place>,
        reason: Skip,
        now: Time,
        outbox: &mut Outbox,
    ) -> Result<()> {
        if reason == Skip::OutOfRange || (reason == Skip::SelfLoop && !outbox.keeps_dead_letters()) {
            self.tally.skip(reason);
            return Ok(());
        }
        let time = event.time.unwrap_or(now);
        let cause = match reason {
            Skip::TooOld => {
                format!("{time} has left the window: raise --lateness, or use `tiestream replay`, which sorts")
            }
            Skip::Future => {
                format!("{time} is over an hour ahead of the clock: check the producer's clock and --timezone")
            }
            Skip::Stray => format!(
                "{time} is far ahead of the events around it, and the input ended first: check the producer's clock"
            ),
            other => other.to_string(),
        };
        let input = if outbox.keeps_dead_letters() { serde_json::to_vec(&event)? } else { Vec::new() };
        self.skip(place, &Fault::new(reason, cause), &input, now, outbox)
    }

    pub fn warn_of_jump(&mut self, suspect: Time, place: Place, now: Time) {
        if self.throttle.allows(now) {
            let place = self.names.describe(place);
            tracing::warn!(
                "just before {place}: the events that follow disagree with a jump to {suspect}, so it does not move time"
            );
        }
    }

    fn skip(
        &mut self,
        place: Option<Place>,
        fault: &Fault,
        input: &[u8],
        now: Time,
        outbox: &mut Outbox,
    ) -> Result<()> {
        let described = || place.map_or_else(|| self.names.name(0), |place| self.names.describe(place));
        if self.on_error == OnError::Fail && fault.reason.is_error() {
            return Err(describe_reject(&described(), fault));
        }
        self.tally.skip(fault.reason);
        if fault.reason != Skip::SelfLoop && self.throttle.allows(now) {
            tracing::warn!("skipped {}: {}", described(), fault.cause);
        }
        if outbox.keeps_dead_letters() {
            outbox.dead_letter(&DeadLetter {
                source: &self.names.name(place.map_or(0, |place| place.source)),
                position: place.map(|place| place.position),
                reason: fault.reason.into(),
                cause: &fault.cause,
                input: &String::from_utf8_lossy(input),
                input_base64: str::from_utf8(input)
                    .is_err()
                    .then(|| base64::engine::general_purpose::STANDARD.encode(input)),
            });
        }
        Ok(())
    }
}
