//! The window's length and slide.

use crate::model::option::{InvalidOption, require};
use crate::model::period::Period;
use crate::model::time::{Span, Time};
use crate::model::zone::Zone;

/// A window's length, and the time between its ticks.
///
/// Ticks fall on multiples of the slide, counted from the Unix epoch. The window of tick `T` is `[T - length, T)`.
// Only the program makes one that goes by a calendar.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WindowShape {
    length: Option<Period>,
    slide: Option<Period>,
}

impl WindowShape {
    /// Everything, with one tick at the end of the input.
    pub const ALL: WindowShape = WindowShape { length: None, slide: None };

    /// A window of `length`, or of everything so far if `None`.
    ///
    /// Without a `slide`, a window with a length slides by the largest of 1d, 1h, 1m, 1s and 1ms that is
    /// shorter and divides it.
    pub fn new(length: Option<Span>, slide: Option<Span>) -> Result<WindowShape, InvalidOption> {
        WindowShape::of_periods(length.map(Period::from), slide.map(Period::from))
    }

    /// The two have one zone, or none. A window of months slides by one month unless told otherwise.
    #[doc(hidden)]
    pub fn of_periods(length: Option<Period>, slide: Option<Period>) -> Result<WindowShape, InvalidOption> {
        for (name, period) in [("window", length), ("slide", slide)] {
            let span = period.map_or(Span::DAY, Period::span);
            if span <= Span::ZERO || span > Span::LONGEST || !Span::MILLISECOND.divides(span) {
                return Err(InvalidOption(format!("the {name} must be whole milliseconds, from 1ms to 500 years")));
            }
        }
        require(
            length.is_none_or(|length| length.zone().is_none() || Span::DAY.divides(length.span())),
            "by the calendar, a window is whole days, weeks, months or years",
        )?;
        require(
            slide.is_none_or(|slide| slide.divides(slide)),
            "by the calendar, a slide divides a day, or is whole days, weeks, months or years",
        )?;
        let Some(whole) = length else { return Ok(WindowShape { length, slide }) };
        let steps = [Span::DAY, Span::HOUR, Span::MINUTE, Span::SECOND];
        let step = steps.into_iter().find(|step| *step < whole.span() && step.divides(whole.span()));
        let usual = if whole.is_months() { Period::MONTH } else { step.unwrap_or(Span::MILLISECOND).into() };
        match slide.unwrap_or(usual.in_zone(whole.zone())) {
            slide if slide.divides(whole) => Ok(WindowShape { length, slide: Some(slide) }),
            slide => Err(InvalidOption(format!(
                "a slide of {slide} does not divide a window of {whole}: use one that does, such as {usual}"
            ))),
        }
    }

    /// The length, or `None` if nothing ever leaves.
    pub fn length(&self) -> Option<Span> {
        self.length.map(Period::span)
    }

    /// The time between ticks, or `None` if the only tick is at the end of the input.
    pub fn slide(&self) -> Option<Span> {
        self.slide.map(Period::span)
    }

    /// The length and the slide as they were given. By a calendar, the spans above are only rough.
    #[doc(hidden)]
    pub fn extent(&self) -> Option<Period> {
        self.length
    }

    #[doc(hidden)]
    #[inline]
    pub fn ticks(&self) -> Option<Period> {
        self.slide
    }

    /// That of its calendar, if it goes by one.
    #[doc(hidden)]
    pub fn zone(&self) -> Option<Zone> {
        self.slide?.zone()
    }

    /// What cuts time into panes. Without a slide any width would do, and a wide one has few stragglers.
    #[doc(hidden)]
    pub fn pane(&self) -> Period {
        self.slide.unwrap_or(Span::LONGEST.into())
    }

    /// How many ticks an event is in the window for, or `None` if there is no limit.
    #[doc(hidden)]
    pub fn panes(&self) -> Option<u64> {
        let Some(slide) = self.slide() else { return Some(1) };
        Some((self.length()?.as_micros() / slide.as_micros()) as u64)
    }

    /// The longest jump of event time that is believed at once. A window that never ends cannot be flushed, but a
    /// wild jump would still stop its ticks.
    #[doc(hidden)]
    pub fn longest_step(&self) -> Span {
        self.length().unwrap_or(self.pane().span().max(Span::DAY))
    }

    /// Whether `time` has passed a tick after the one that was `closed` last.
    #[doc(hidden)]
    #[inline]
    pub fn is_due(&self, closed: Option<Time>, time: Time) -> bool {
        self.slide.is_some_and(|slide| closed.is_none_or(|closed| time >= slide.after(closed)))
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
        Some(self.slide?.next(latest.max(late)?))
    }

    #[doc(hidden)]
    pub fn start_of(&self, end: Time) -> Option<Time> {
        self.length.map(|length| length.before(end))
    }

    /// The first tick at which an event at `time` has left the window, or `None` if it never does.
    #[doc(hidden)]
    pub fn tick_without(&self, time: Time) -> Option<Time> {
        let (length, slide) = self.length.zip(self.slide)?;
        let mut without = slide.next(time + length.span());
        if slide.zone().is_none() {
            return Some(without);
        }
        // A calendar's lengths vary, so it is found by bisection.
        let mut with = slide.next(time);
        while length.before(without) <= time && without < Time::NEVER {
            without = slide.next(without + Span::DAY);
        }
        while slide.after(with) < without {
            let middle = slide.floor(with + Span::from_micros((without - with).as_micros() / 2)).max(slide.after(with));
            *if length.before(middle) <= time { &mut with } else { &mut without } = middle;
        }
        Some(without)
    }

    /// The first tick at which the window changes, given the times of its `oldest` event and of the first that waits.
    #[doc(hidden)]
    pub fn next_change(&self, oldest: Option<Time>, waiting: Option<Time>) -> Option<Time> {
        let enters = waiting.zip(self.slide).map(|(time, slide)| slide.next(time));
        enters.into_iter().chain(oldest.and_then(|oldest| self.tick_without(oldest))).min()
    }
}

impl Default for WindowShape {
    fn default() -> WindowShape {
        WindowShape { length: Some(Span::DAY.into()), slide: Some(Span::HOUR.into()) }
    }
}
