//! What happens to input that is left out: it is counted, logged at a bounded rate, and kept if wanted. Events that
//! are taken, but early or late, are counted and logged here too.

use anyhow::Result;
use base64::Engine as _;

use super::buffer::OutputBuffer;
use super::counts::{RowCounts, is_loss};
use super::input_health::RecentLosses;
use crate::app::records::DeadLetter;
use tiestream_connectors::{OnError, SourceNames, describe_reject};
use tiestream_core::{Event, Skip, Span, Time};
use tiestream_formats::{Fault, Place, Reject};
use tiestream_system::throttle::Throttle;

const OVERTAKEN: &str = "the clock moved time on while the input was quiet: if the input can stall, raise --idle, \
                         or pass --idle never";

pub(super) struct SkipHandler {
    on_error: OnError,
    pub names: SourceNames,
    throttle: Throttle,
    /// These have their own, so that a flood of one kind hides no other.
    early_throttle: Throttle,
    late_throttle: Throttle,
    pub counts: RowCounts,
    losses: RecentLosses,
}

impl SkipHandler {
    pub fn new(on_error: OnError, names: SourceNames) -> SkipHandler {
        SkipHandler {
            on_error,
            names,
            throttle: Throttle::default(),
            early_throttle: Throttle::default(),
            late_throttle: Throttle::default(),
            counts: RowCounts::default(),
            losses: RecentLosses::default(),
        }
    }

    /// Whether nearly every recent row was lost, which is more likely a fault of the set-up than of the rows.
    pub fn loses_nearly_all(&self) -> bool {
        self.losses.is_nearly_all(self.counts.not_lost())
    }

    /// A row that is no event.
    pub fn reject(&mut self, reject: &Reject, now: Time, buffer: &mut OutputBuffer) -> Result<()> {
        self.skip(Some(reject.place), &reject.fault, &reject.input, now, buffer)
    }

    /// An event that the window has no use for.
    pub fn event(
        &mut self,
        event: Event,
        place: Option<Place>,
        reason: Skip,
        now: Time,
        buffer: &mut OutputBuffer,
    ) -> Result<()> {
        if reason == Skip::OutOfRange || (reason == Skip::SelfLoop && !buffer.keeps_dead_letters()) {
            self.counts.skip(reason);
            return Ok(());
        }
        let time = event.time.unwrap_or(now);
        let cause = match reason {
            Skip::Future => {
                format!(
                    "{time} is over an hour ahead of the clock: check the producer's clock, this machine's, and --timezone"
                )
            }
            Skip::Stray if time > now => format!(
                "{time} is ahead of the clock, and the input ended first: check the clocks, or use `tiestream replay`"
            ),
            Skip::Stray => format!(
                "{time} is far ahead of the events around it, and the input ended first: check the producer's clock"
            ),
            other => other.to_string(),
        };
        self.skip_event(event, place, &Fault::new(reason, cause), now, buffer)
    }

    /// An event that has left the window. `by_clock` says that it was not other events that moved time past it.
    pub fn too_old(
        &mut self,
        event: Event,
        place: Place,
        by_clock: bool,
        now: Time,
        buffer: &mut OutputBuffer,
    ) -> Result<()> {
        let time = event.time.unwrap_or(now);
        let cause = match by_clock {
            true => format!("{time} has left the window, because {OVERTAKEN}"),
            false => format!("{time} has left the window: raise --lateness, or use `tiestream replay`, which sorts"),
        };
        self.skip_event(event, Some(place), &Fault::new(Skip::TooOld, cause), now, buffer)
    }

    /// An event that has missed its tick, and is still taken.
    pub fn note_late(&mut self, time: Time, place: Place, by_clock: bool, now: Time) {
        self.counts.late += 1;
        if self.late_throttle.allows(now) {
            let why = if by_clock { OVERTAKEN } else { "later events came first: raise --lateness" };
            let place = self.names.describe(place);
            tracing::warn!("{place}: {time} has missed its tick and counts from the next, because {why}");
        }
    }

    /// An event that is ahead of the clock, and is taken.
    pub fn note_early(&mut self, time: Time, place: Place, now: Time) {
        self.counts.early += 1;
        if self.early_throttle.allows(now) {
            let ahead = Span::from_secs((time - now).as_secs_f64().round() as i64);
            tracing::warn!(
                "{}: {time} is {ahead} ahead of the clock, so it waits for its tick: check the producer's clock and \
                 --timezone or, if all events are ahead, whether this machine's clock is slow",
                self.names.describe(place)
            );
        }
    }

    pub fn warn_of_jump(&mut self, suspect: Time, place: Place, now: Time) {
        if self.throttle.allows(now) {
            let place = self.names.describe(place);
            tracing::warn!(
                "just before {place}: the events that follow disagree with a jump to {suspect}, so it does not move time"
            );
        }
    }

    fn skip_event(
        &mut self,
        event: Event,
        place: Option<Place>,
        fault: &Fault,
        now: Time,
        buffer: &mut OutputBuffer,
    ) -> Result<()> {
        let input = if buffer.keeps_dead_letters() { serde_json::to_vec(&event)? } else { Vec::new() };
        self.skip(place, fault, &input, now, buffer)
    }

    fn skip(
        &mut self,
        place: Option<Place>,
        fault: &Fault,
        input: &[u8],
        now: Time,
        buffer: &mut OutputBuffer,
    ) -> Result<()> {
        let described = || place.map_or_else(|| self.names.name(0), |place| self.names.describe(place));
        if self.on_error == OnError::Fail && fault.reason.is_error() {
            return Err(describe_reject(&described(), fault));
        }
        self.counts.skip(fault.reason);
        if is_loss(fault.reason) {
            self.losses.note_loss(self.counts.not_lost());
        }
        if fault.reason != Skip::SelfLoop && self.throttle.allows(now) {
            tracing::warn!("skipped {}: {}", described(), fault.cause);
        }
        if buffer.keeps_dead_letters() {
            buffer.dead_letter(&DeadLetter {
                source: &self.names.name(place.map_or(0, |place| place.source)),
                position: place.map(|place| place.position),
                reason: fault.reason.into(),
                cause: &fault.cause,
                input: &String::from_utf8_lossy(input),
                input_base64: str::from_utf8(input)
                    .is_err()
                    .then(|| base64::engine::general_purpose::STANDARD.encode(input)),
                truncated: None,
            });
        }
        Ok(())
    }
}
