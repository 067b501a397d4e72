//! A length of time that cuts all time into *stretches*, either evenly or by a calendar.

use std::cell::Cell;
use std::fmt;
use std::str::FromStr;

use super::option::InvalidOption;
use super::time::{Span, Time};
use super::zone::{Zone, first_day_of, month_of};

/// Without a zone, its stretches are the multiples of a span since the Unix epoch. With one, days begin at local
/// midnight, weeks on Monday and years in January, and a part of a day is counted from each midnight.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Period {
    /// A month counts as 30 days here, and a year as 365.
    span: Span,
    /// Zero unless it is whole months.
    months: i64,
    zone: Option<Zone>,
}

impl From<Span> for Period {
    fn from(span: Span) -> Period {
        Period { span, months: 0, zone: None }
    }
}

impl Period {
    /// It has no meaning until it is given a zone.
    pub const MONTH: Period = Period::of_months(1);

    const fn of_months(months: i64) -> Period {
        Period { span: Span::from_secs(86_400 * (30 * months + 5 * (months / 12))), months, zone: None }
    }

    pub fn in_zone(self, zone: Option<Zone>) -> Period {
        Period { zone, ..self }
    }

    pub fn zone(self) -> Option<Zone> {
        self.zone
    }

    /// Its length or, by a calendar, about that.
    pub fn span(self) -> Span {
        self.span
    }

    pub fn is_months(self) -> bool {
        self.months > 0
    }

    /// Whether every stretch of `whole` is made of stretches of this one.
    pub fn divides(self, whole: Period) -> bool {
        let fits_days = whole.span.divides(Span::DAY) || Span::DAY.divides(whole.span);
        match (self.months, whole.months) {
            _ if self.zone != whole.zone => false,
            (0, 0) => self.span.divides(whole.span) && (self.zone.is_none() || fits_days),
            (0, _) => self.zone.is_some() && self.span.divides(Span::DAY),
            (part, months) => months > 0 && months % part == 0,
        }
    }

    /// The start of the stretch that holds `time`.
    #[inline]
    pub fn floor(self, time: Time) -> Time {
        if self.zone.is_none() { time.floor(self.span) } else { self.around(time)[0] }
    }

    /// The end of that stretch.
    #[inline]
    pub fn next(self, time: Time) -> Time {
        if self.zone.is_none() { time.next(self.span) } else { self.around(time)[1] }
    }

    /// The first start that is not before `time`.
    pub fn ceiling(self, time: Time) -> Time {
        self.next(time - Span::from_micros(1))
    }

    /// The same as `next` for the `start` of a stretch, but it needs no division.
    #[inline]
    pub fn after(self, start: Time) -> Time {
        if self.zone.is_none() { start + self.span } else { self.around(start)[1] }
    }

    /// One period before `end`, which is the start of a stretch unless the period is whole days. A later `end` never
    /// gives an earlier time.
    #[inline]
    pub fn before(self, end: Time) -> Time {
        self.zone.and_then(|zone| self.before_in(zone, end)).unwrap_or(end - self.span)
    }

    /// One period after any time: the first of which that is `before`, to the second.
    pub fn later(self, start: Time) -> Time {
        let (mut low, mut high) = (0, 2 * self.span.as_micros() / 1_000_000 + 2 * 86_400);
        while self.zone.is_some() && low < high {
            let middle = (low + high) / 2;
            (low, high) =
                if self.before(start + Span::from_secs(middle)) >= start { (low, middle) } else { (middle + 1, high) };
        }
        start + if self.zone.is_some() { Span::from_secs(low) } else { self.span }
    }

    fn before_in(self, zone: Zone, end: Time) -> Option<Time> {
        let [start, next] = self.around(end - Span::from_micros(1));
        if next == end {
            return Some(start);
        }
        let today = zone.day_of(end)?;
        let mut day = today - self.days();
        if self.is_months() {
            let month = month_of(today)?;
            day = first_day_of(month - self.months)? + today - first_day_of(month)?;
            let following = first_day_of(month - self.months + 1)?;
            if day >= following {
                // That month has no such day.
                return zone.midnight(following);
            }
        }
        Some((zone.midnight(day)? + (end - zone.midnight(today)?)).min(zone.midnight(day + 1)?))
    }

    fn days(self) -> i64 {
        self.span.as_micros() / Span::DAY.as_micros()
    }

    /// The start and the end of a stretch. Nearly every event asks about the same one as the last, so that is kept.
    #[inline(never)]
    fn around(self, time: Time) -> [Time; 2] {
        thread_local!(static LAST: Cell<Option<(Period, [Time; 2])>> = const { Cell::new(None) });
        if let Some((period, [start, end])) = LAST.get()
            && period == self
            && (start..end).contains(&time)
        {
            return [start, end];
        }
        // No event is beyond the calendar, but `Time::NEVER` is.
        let found = self.find_around(time).unwrap_or([time.floor(self.span), time.next(self.span)]);
        LAST.set(Some((self, found)));
        found
    }

    fn find_around(self, time: Time) -> Option<[Time; 2]> {
        let zone = self.zone?;
        let today = zone.day_of(time)?;
        let count = self.days().max(1);
        let days = if self.is_months() {
            let first = month_of(today)?.div_euclid(self.months) * self.months;
            [first_day_of(first)?, first_day_of(first + self.months)?]
        } else {
            [0, count].map(|later| today.div_euclid(count) * count + later)
        };
        let [start, end] = [zone.midnight(days[0])?, zone.midnight(days[1])?];
        if self.span >= Span::DAY {
            return Some([start, end]);
        }
        let part = time - Span::from_micros((time - start).as_micros() % self.span.as_micros());
        Some([part, end.min(part + self.span)])
    }
}

impl FromStr for Period {
    type Err = InvalidOption;

    fn from_str(text: &str) -> Result<Period, InvalidOption> {
        let months = |span: jiff::Span| {
            let is_whole = span.fieldwise() == jiff::Span::new().years(span.get_years()).months(span.get_months());
            Some(12 * i64::from(span.get_years()) + i64::from(span.get_months())).filter(|_| is_whole)
        };
        match text.trim().to_lowercase().parse().ok().and_then(months) {
            Some(months @ 1..=6000) => Ok(Period::of_months(months)),
            Some(6001..) => Err(InvalidOption("write a length between 0s and 500 years".into())),
            _ => Ok(text
                .parse::<Span>()
                .map_err(|InvalidOption(cure)| InvalidOption(cure + ", or as 3mo or 1y"))?
                .into()),
        }
    }
}

impl fmt::Display for Period {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.months {
            0 => self.span.fmt(f),
            months if months % 12 == 0 => write!(f, "{}y", months / 12),
            months => write!(f, "{months}mo"),
        }
    }
}

#[cfg(test)]
mod tests {
    use jiff::Timestamp;
    use jiff::civil::Weekday;
    use jiff::tz::TimeZone;

    use super::*;
    use crate::WindowShape;

    /// Each with a year in which its clocks did something odd: half an hour, a change at midnight, a day left out.
    const ZONES: [(&str, &str); 6] = [
        ("Europe/Berlin", "2023-11-20T00:00:00Z"),
        ("Asia/Kathmandu", "2023-11-20T00:00:00Z"),
        ("Australia/Lord_Howe", "2023-11-20T00:00:00Z"),
        ("America/Sao_Paulo", "2017-09-20T00:00:00Z"),
        ("America/Havana", "2023-09-20T00:00:00Z"),
        ("Pacific/Apia", "2011-06-20T00:00:00Z"),
    ];

    fn period(text: &str, zone: &TimeZone) -> Period {
        text.parse::<Period>().unwrap().in_zone(Some(Zone::new(zone)))
    }

    #[test]
    fn stretches_begin_where_a_walk_by_quarter_hours_sees_the_date_turn() {
        for (name, from) in ZONES {
            let zone = TimeZone::get(name).unwrap();
            let date = |time: Time| zone.to_datetime(Timestamp::from_microsecond(time.as_micros()).unwrap()).date();
            let quarter = Span::from_secs(900);
            let times = std::iter::successors(from.parse().ok(), |&time: &Time| Some(time + quarter)).take(96 * 420);
            let midnights: Vec<Time> = times.filter(|&time| date(time) > date(time - quarter)).collect();
            for text in ["1d", "1w", "1mo", "3mo"] {
                let begins = |&time: &Time| match text {
                    "1d" => true,
                    "1w" => date(time).weekday() == Weekday::Monday,
                    _ => date(time).day() == 1 && (text == "1mo" || date(time).month() % 3 == 1),
                };
                let (starts, period) = (Vec::from_iter(midnights.iter().copied().filter(begins)), period(text, &zone));
                assert!(starts.len() > 3);
                for &[start, end] in starts.array_windows() {
                    for time in [start, start + Span::HOUR, end - Span::from_micros(1)] {
                        assert_eq!([period.floor(time), period.next(time)], [start, end], "{name} {text} {time}");
                    }
                    assert_eq!(period.before(end), start);
                }
            }
        }
    }

    #[test]
    fn windows_begin_at_ticks_never_go_back_and_leave_nothing_out() {
        let shapes =
            [("1d", "1h"), ("1d", "6h"), ("2w", "1w"), ("7d", "1d"), ("1mo", "1d"), ("1mo", "8h"), ("1y", "3mo")];
        for ((name, from), (length, slide)) in ZONES.into_iter().flat_map(|zone| shapes.map(|shape| (zone, shape))) {
            let zone = TimeZone::get(name).unwrap();
            let slide = period(slide, &zone);
            let shape = WindowShape::of_periods(Some(period(length, &zone)), Some(slide)).unwrap();
            let first = slide.floor(from.parse().unwrap());
            let ticks = std::iter::successors(Some(first), |&tick| Some(slide.after(tick)));
            let ticks: Vec<Time> = ticks.take_while(|&tick| tick - first < Span::from_secs(800 * 86_400)).collect();
            let starts: Vec<Time> = ticks.iter().map(|&tick| shape.start_of(tick).unwrap()).collect();
            assert!(starts.is_sorted(), "{name} {length} {slide}");
            for (at, &tick) in ticks.iter().enumerate().skip(1) {
                assert!(starts[at] == slide.floor(starts[at]) && starts[at] <= ticks[at - 1], "{name} {slide} {tick}");
                if let Some(&leaves) = ticks.get(starts.partition_point(|&start| start <= tick)) {
                    assert_eq!(shape.tick_without(tick + Span::SECOND), Some(leaves), "{name} {slide} {tick}");
                }
            }
        }
    }

    #[test]
    fn months_are_read_and_shown_and_no_time_is_too_far() {
        let shown = |text: &str| text.parse::<Period>().ok().map(|period| period.to_string());
        for (text, expected) in [("1mo", "1mo"), ("12 months", "1y"), ("1y6mo", "18mo"), ("P1M", "1mo"), ("1m", "1m")] {
            assert_eq!(shown(text).as_deref(), Some(expected));
        }
        assert_eq!(["1M", "1mo2d", "-1mo", "501y"].map(shown), [None, None, None, None]);
        let month = period("1mo", &TimeZone::UTC);
        assert_eq!(month.next(Time::NEVER), Time::NEVER);
        assert!(month.before(Time::from_micros(i64::MIN)) <= month.floor(Time::from_micros(i64::MIN)));
    }
}
