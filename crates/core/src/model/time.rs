//! Event time, in microseconds since the Unix epoch.

use std::fmt;
use std::ops::{Add, Sub};
use std::str::FromStr;
use std::time::SystemTime;

use serde::{Serialize, Serializer};

use super::option::InvalidOption;

/// An instant of event time, to the microsecond. It parses from RFC 3339, and displays as that in UTC.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Time(i64);

impl Time {
    #[doc(hidden)]
    pub const EPOCH: Time = Time(0);
    /// Later than every tick.
    #[doc(hidden)]
    pub const NEVER: Time = Time(i64::MAX);
    /// Events lie in the years 1 to 8999, so that the end of any window is still a four-digit year.
    pub(crate) const VALID: std::ops::Range<i64> = -62_135_596_800_000_000..221_845_392_000_000_000;

    /// The instant this many seconds after the Unix epoch.
    pub const fn from_secs(seconds: i64) -> Time {
        Time(seconds.saturating_mul(1_000_000))
    }

    /// The instant this many microseconds after the Unix epoch.
    pub const fn from_micros(micros: i64) -> Time {
        Time(micros)
    }

    /// Microseconds since the Unix epoch.
    pub const fn as_micros(self) -> i64 {
        self.0
    }

    #[doc(hidden)]
    #[inline]
    pub fn is_valid(self) -> bool {
        Time::VALID.contains(&self.0)
    }

    /// The latest multiple of `step` that is not after this instant.
    #[doc(hidden)]
    pub fn floor(self, step: Span) -> Time {
        Time(self.0.saturating_sub(self.0.rem_euclid(step.0)))
    }

    /// The earliest multiple of `step` that is after this instant.
    #[doc(hidden)]
    pub fn next(self, step: Span) -> Time {
        self.floor(step) + step
    }
}

impl fmt::Display for Time {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match jiff::Timestamp::from_microsecond(self.0) {
            Ok(timestamp) => timestamp.fmt(f),
            Err(_) => write!(f, "{} microseconds from the epoch", self.0),
        }
    }
}

impl FromStr for Time {
    type Err = InvalidOption;

    fn from_str(text: &str) -> Result<Time, InvalidOption> {
        let invalid = |_| {
            InvalidOption(format!("{} is not a time such as 2024-03-21T14:30:00Z", crate::support::text::quoted(text)))
        };
        Ok(Time(text.parse::<jiff::Timestamp>().map_err(invalid)?.as_nanosecond().div_euclid(1000) as i64))
    }
}

impl From<SystemTime> for Time {
    fn from(time: SystemTime) -> Time {
        let since = time.duration_since(SystemTime::UNIX_EPOCH);
        let nanos =
            since.map_or_else(|before| -(before.duration().as_nanos() as i128), |after| after.as_nanos() as i128);
        Time(nanos.div_euclid(1000).clamp(i64::MIN.into(), i64::MAX.into()) as i64)
    }
}

impl Serialize for Time {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> serde::Deserialize<'de> for Time {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Time, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

impl Add<Span> for Time {
    type Output = Time;
    fn add(self, span: Span) -> Time {
        Time(self.0.saturating_add(span.0))
    }
}

impl Sub<Span> for Time {
    type Output = Time;
    fn sub(self, span: Span) -> Time {
        Time(self.0.saturating_sub(span.0))
    }
}

impl Sub for Time {
    type Output = Span;
    fn sub(self, earlier: Time) -> Span {
        Span(self.0.saturating_sub(earlier.0))
    }
}

/// A length of event time. It parses from and displays as `90s`, `1h30m`, `7d` and the like.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Span(i64);

impl Span {
    #[doc(hidden)]
    pub const ZERO: Span = Span(0);
    #[doc(hidden)]
    pub const MILLISECOND: Span = Span(1_000);
    #[doc(hidden)]
    pub const SECOND: Span = Span::from_secs(1);
    pub const MINUTE: Span = Span::from_secs(60);
    #[doc(hidden)]
    pub const HOUR: Span = Span::from_secs(3_600);
    #[doc(hidden)]
    pub const DAY: Span = Span::from_secs(86_400);
    #[doc(hidden)]
    pub const LONGEST: Span = Span::from_secs(86_400 * 365 * 500);

    /// This many seconds.
    pub const fn from_secs(seconds: i64) -> Span {
        Span(seconds.saturating_mul(1_000_000))
    }

    /// This many microseconds.
    pub const fn from_micros(micros: i64) -> Span {
        Span(micros)
    }

    /// The length in microseconds.
    pub const fn as_micros(self) -> i64 {
        self.0
    }

    #[doc(hidden)]
    pub fn as_secs_f64(self) -> f64 {
        self.0 as f64 / 1e6
    }

    #[doc(hidden)]
    pub fn as_duration(self) -> std::time::Duration {
        std::time::Duration::from_micros(self.0.max(0) as u64)
    }

    #[doc(hidden)]
    pub fn divides(self, whole: Span) -> bool {
        self.0 > 0 && whole.0 % self.0 == 0
    }
}

impl Add for Span {
    type Output = Span;
    fn add(self, other: Span) -> Span {
        Span(self.0.saturating_add(other.0))
    }
}

impl FromStr for Span {
    type Err = InvalidOption;

    fn from_str(text: &str) -> Result<Span, InvalidOption> {
        let invalid = || InvalidOption("write a number with a unit (ms, s, m, h, d or w), such as 90s or 7d".into());
        if text.trim() == "0" {
            return Ok(Span::ZERO);
        }
        // `1M` could be a month or a minute.
        if text.trim_end().ends_with('M') && !text.contains(['P', 'T']) {
            return Err(invalid());
        }
        let span: jiff::Span = text.trim().to_lowercase().parse().map_err(|_| invalid())?;
        let duration = span.to_duration(jiff::SpanRelativeTo::days_are_24_hours()).map_err(|_| invalid())?;
        match i64::try_from(duration.as_micros()) {
            Ok(micros) if (0..=Span::LONGEST.0).contains(&micros) => Ok(Span(micros)),
            _ => Err(InvalidOption("write a length between 0s and 500 years".into())),
        }
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.0 == 0 {
            return f.write_str("0s");
        }
        let units =
            [(Span::DAY, "d"), (Span::HOUR, "h"), (Span::MINUTE, "m"), (Span::SECOND, "s"), (Span::MILLISECOND, "ms")];
        let (unit, name) = units.into_iter().find(|(unit, _)| unit.divides(*self)).unwrap_or((Span(1), "us"));
        write!(f, "{}{name}", self.0 / unit.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spans_parse_and_display() {
        for (text, shown) in [("90s", "90s"), ("1h30m", "90m"), ("2w", "14d"), ("1.5s", "1500ms"), ("7 Days", "7d")] {
            assert_eq!(text.parse::<Span>().unwrap().to_string(), shown);
        }
        for text in ["", "7", "-1s", "1M", "1y", "1mo", "999999d"] {
            assert!(text.parse::<Span>().is_err(), "{text}");
        }
    }

    #[test]
    fn ticks_count_from_the_epoch_in_both_directions() {
        assert_eq!(Time::from_secs(-1).floor(Span::MINUTE), Time::from_secs(-60));
        assert_eq!(Time::from_secs(60).next(Span::MINUTE), Time::from_secs(120));
        assert_eq!(Time::from_micros(1_500_000).to_string(), "1970-01-01T00:00:01.5Z");
    }
}
