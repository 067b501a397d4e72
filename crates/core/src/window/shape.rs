//! The window's length and slide.

use crate::model::option::InvalidOption;
use crate::model::time::{Span, Time};

/// A window's length, and the time between its ticks.
///
/// Ticks fall on multiples of the slide, counted from the Unix epoch. The window of tick `T` is `[T - length, T)`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WindowShape {
    length: Option<Span>,
    slide: Option<Span>,
}

impl WindowShape {
    /// Everything, with one tick at the end of the input.
    pub const ALL: WindowShape = WindowShape { length: None, slide: None };

    /// A window of `length`, or of everything so far if `None`.
    ///
    /// Without a `slide`, a window with a length slides by the largest of 1d, 1h, 1m, 1s and 1ms that is
    /// shorter and divides it.
    pub fn new(length: Option<Span>, slide: Option<Span>) -> Result<WindowShape, InvalidOption> {
        for (name, span) in [("window", length), ("slide", slide)] {
            if span.is_some_and(|span| span <= Span::ZERO || span > Span::LONGEST || !Span::MILLISECOND.divides(span)) {
                return Err(InvalidOption(format!("the {name} must be whole milliseconds, from 1ms to 500 years")));
            }
        }
        let Some(whole) = length else { return Ok(WindowShape { length, slide }) };
        let usual = [Span::DAY, Span::HOUR, Span::MINUTE, Span::SECOND];
        let usual = usual.into_iter().find(|step| *step < whole && step.divides(whole)).unwrap_or(Span::MILLISECOND);
        match slide.unwrap_or(usual) {
            slide if slide.divides(whole) => Ok(WindowShape { length, slide: Some(slide) }),
            slide => Err(InvalidOption(format!(
                "a slide of {slide} does not divide a window of {whole}: use one that does, such as {usual}"
            ))),
        }
    }

    /// The length, or `None` if nothing ever leaves.
    pub fn length(&self) -> Option<Span> {
        self.length
    }

    /// The time between ticks, or `None` if the only tick is at the end of the input.
    pub fn slide(&self) -> Option<Span> {
        self.slide
    }

    /// The width of a pane. Without a slide any width would do, and a wide one has few stragglers.
    #[doc(hidden)]
    pub fn pane(&self) -> Span {
        self.slide.unwrap_or(Span::LONGEST)
    }

    /// How many ticks an event is in the window for, or `None` if there is no limit.
    #[doc(hidden)]
    pub fn panes(&self) -> Option<u64> {
        let Some(slide) = self.slide else { return Some(1) };
        Some((self.length?.as_micros() / slide.as_micros()) as u64)
    }

    /// The longest jump of event time that is believed at once. A window that never ends cannot be flushed, but a
    /// wild jump would still stop its ticks.
    #[doc(hidden)]
    pub fn longest_step(&self) -> Span {
        self.length.unwrap_or(self.pane().max(Span::DAY))
    }

    /// Whether `time` has passed a tick after the one that was `closed` last.
    #[doc(hidden)]
    pub fn is_due(&self, closed: Option<Time>, time: Time) -> bool {
        self.slide.is_some_and(|slide| closed.is_none_or(|closed| time - closed >= slide))
    }

    /// The tick that ends an input whose latest event is at `latest`. `changes` has the next tick at which each graph
    /// changes: if that has `closed` already, late events wait for one more.
    #[doc(hidden)]
    pub fn final_tick(
        &self,
        latest: Option<Time>,
        closed: Option<Time>,
        mut changes: impl Iterator<Item = Time>,
    ) -> Option<Time> {
        let late = closed.filter(|&closed| changes.any(|due| due <= closed));
        Some(latest.max(late)?.next(self.slide?))
    }

    #[doc(hidden)]
    pub fn start_of(&self, end: Time) -> Option<Time> {
        self.length.map(|length| end - length)
    }
}

impl Default for WindowShape {
    fn default() -> WindowShape {
        WindowShape { length: Some(Span::DAY), slide: Some(Span::HOUR) }
    }
}
