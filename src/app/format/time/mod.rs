//! A time field to a [`Time`].
//!
//! A number counts from the epoch, in the unit that the user names or that its size suggests. Anything else is a date,
//! which `calendar` reads. A `TimeParser` serves one input, and remembers what that has shown, such as whether the day
//! comes first.

pub(super) mod calendar;

use jiff::tz::TimeZone;

use super::number::{DecimalMark, normalize, plain_integer};
use crate::model::time::Time;
use crate::support::text::quoted;
use calendar::{DateOrder, WrittenDate, parse_written, take_clock};

/// What a numeric time counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, strum::VariantNames)]
#[strum(ascii_case_insensitive)]
pub(crate) enum TimeUnit {
    #[strum(to_string = "s", serialize = "seconds")]
    Seconds,
    #[strum(to_string = "ms", serialize = "milliseconds")]
    Millis,
    #[strum(to_string = "us", serialize = "µs", serialize = "microseconds")]
    Micros,
    #[strum(to_string = "ns", serialize = "nanoseconds")]
    Nanos,
    #[strum(to_string = "minutes")]
    Minutes,
    #[strum(to_string = "hours")]
    Hours,
    #[strum(to_string = "days")]
    Days,
    /// A spreadsheet's days since 30 December 1899, in local time.
    #[strum(to_string = "excel")]
    Excel,
}

impl TimeUnit {
    /// Each unit takes over where the one before would pass the year 5000.
    #[inline]
    fn by_size(whole: i128) -> TimeUnit {
        match whole.unsigned_abs() {
            ..100_000_000_000 => TimeUnit::Seconds,
            100_000_000_000..100_000_000_000_000 => TimeUnit::Millis,
            100_000_000_000_000..100_000_000_000_000_000 => TimeUnit::Micros,
            _ => TimeUnit::Nanos,
        }
    }

    fn nanos(self) -> i128 {
        match self {
            TimeUnit::Nanos => 1,
            TimeUnit::Micros => 1_000,
            TimeUnit::Millis => 1_000_000,
            TimeUnit::Seconds => 1_000_000_000,
            TimeUnit::Minutes => 60_000_000_000,
            TimeUnit::Hours => 3_600_000_000_000,
            TimeUnit::Days | TimeUnit::Excel => 86_400_000_000_000,
        }
    }
}

/// How a format with types counts a time since 1970.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct TimeType {
    /// In its unit.
    nanos: i64,
    /// Else it has no zone.
    is_utc: bool,
}

impl TimeType {
    pub const NANOS: TimeType = TimeType { nanos: 1, is_utc: true };
    pub const MICROS: TimeType = TimeType { nanos: 1_000, is_utc: true };
    pub const MILLIS: TimeType = TimeType { nanos: 1_000_000, is_utc: true };
    #[cfg(feature = "arrow")]
    pub const SECONDS: TimeType = TimeType { nanos: 1_000_000_000, is_utc: true };
    pub const DAYS: TimeType = TimeType { nanos: 86_400_000_000_000, is_utc: false };

    pub fn local(self) -> TimeType {
        TimeType { is_utc: false, ..self }
    }

    pub fn seconds(self, count: i64) -> f64 {
        count as f64 / (1e9 / self.nanos as f64)
    }

    /// In RFC 3339, with no offset if it has no zone, and no time of day if it counts days.
    pub fn spell(self, count: i64) -> String {
        match jiff::Timestamp::from_nanosecond(i128::from(count) * i128::from(self.nanos)) {
            Ok(instant) if self.is_utc => instant.to_string(),
            Ok(instant) if self == TimeType::DAYS => jiff::tz::Offset::UTC.to_datetime(instant).date().to_string(),
            Ok(instant) => jiff::tz::Offset::UTC.to_datetime(instant).to_string(),
            Err(_) => "outside the calendar".into(),
        }
    }
}

/// Reads times, and learns the order of day and month from the first date that settles it.
#[derive(Clone, Debug)]
pub(crate) struct TimeParser {
    pub unit: Option<TimeUnit>,
    /// A `strptime` pattern.
    pub format: Option<String>,
    /// For times that name no zone.
    pub zone: TimeZone,
    pub order: Option<DateOrder>,
    /// Whether a date has been met that is written with day and month in either order, while `order` was unknown.
    pub needed_order: bool,
}

impl Default for TimeParser {
    fn default() -> TimeParser {
        TimeParser { unit: None, format: None, zone: TimeZone::UTC, order: None, needed_order: false }
    }
}

impl TimeParser {
    #[inline]
    pub fn parse(&mut self, text: &str, mark: Option<DecimalMark>) -> Result<Time, String> {
        match self.parse_whole(text) {
            Some(time) => Ok(time),
            None => self.parse_any(text, mark),
        }
    }

    /// The time of plain digits, which is the usual one. `None` leaves the text to `parse`.
    #[inline(always)]
    pub fn parse_whole(&self, text: &str) -> Option<Time> {
        self.of_count(plain_integer(text)?)
    }

    /// The time of a count since the epoch, unless it needs the care of `parse`.
    #[inline(always)]
    pub fn of_count(&self, count: i64) -> Option<Time> {
        let micros = match self.unit.unwrap_or_else(|| TimeUnit::by_size(count.into())) {
            _ if self.format.is_some() => return None,
            TimeUnit::Seconds => count.checked_mul(1_000_000)?,
            TimeUnit::Millis => count.checked_mul(1_000)?,
            TimeUnit::Micros => count,
            TimeUnit::Nanos => count.div_euclid(1_000),
            _ => return None,
        };
        Some(Time::from_micros(micros)).filter(|time| time.is_valid())
    }

    /// The time of a typed count, unless it needs the care of `parse`.
    #[inline]
    pub(super) fn of_timestamp(&self, count: i64, TimeType { nanos, is_utc }: TimeType) -> Option<Time> {
        (self.format.is_none() && (is_utc || self.zone == TimeZone::UTC)).then_some(())?;
        let micros = if nanos == 1 { count.div_euclid(1_000) } else { count.checked_mul(nanos / 1_000)? };
        Some(Time::from_micros(micros)).filter(|time| time.is_valid())
    }

    fn parse_any(&mut self, text: &str, mark: Option<DecimalMark>) -> Result<Time, String> {
        let time = if let Some(format) = &self.format {
            let unfit = |error| format!("{} does not fit --time-format {}: {error}", quoted(text), quoted(format));
            self.parse_pattern(format, text).map_err(unfit)?
        } else if let Some(whole) = plain_integer(text) {
            self.scale(whole.into(), 0)
        } else if let Ok(timestamp) = text.parse() {
            Some(from_jiff(timestamp))
        } else if let Some(number) =
            Some(text).filter(|text| !text.contains([':', '/'])).and_then(|text| normalize(text, mark).ok())
        {
            self.parse_decimal(&number)
        } else {
            self.parse_date(text)?
        };
        let outside = || format!("{} is outside the years 1 to 8999: check --time-unit", quoted(text));
        time.filter(|time| time.is_valid()).ok_or_else(outside)
    }

    fn parse_pattern(&self, format: &str, text: &str) -> Result<Option<Time>, jiff::Error> {
        let is_year = format == "%Y";
        // Gephi writes a year as 1990.0.
        let text = text.strip_suffix(".0").filter(|_| is_year).unwrap_or(text);
        let mut parsed = jiff::fmt::strtime::parse(format, text)?;
        if is_year && text.len() < 4 {
            return Ok(None);
        }
        if let Ok(timestamp) = parsed.to_timestamp() {
            return Ok(Some(from_jiff(timestamp)));
        }
        // A year or a month stands for its first day, and a time of day is on 1 January 1970.
        if parsed.to_date().is_err() && parsed.day().is_none() && (parsed.year().is_some() || parsed.month().is_none())
        {
            parsed.set_year(parsed.year().or(Some(1970)))?;
            parsed.set_month(parsed.month().or(Some(1)))?;
            parsed.set_day(Some(1))?;
        }
        let zone = parsed.iana_time_zone().map(TimeZone::get).transpose()?;
        Ok(zone.as_ref().unwrap_or(&self.zone).to_timestamp(parsed.to_datetime()?).ok().map(from_jiff))
    }

    fn parse_date(&mut self, text: &str) -> Result<Option<Time>, String> {
        if let Ok(local) = text.parse::<jiff::civil::DateTime>()
            && !text.contains('[')
        {
            return Ok(self.zone.to_timestamp(local).ok().map(from_jiff));
        }
        let Some(written) = parse_written(text) else {
            if take_clock(text).is_some_and(|(_, rest)| rest.is_empty()) {
                let format = if text.matches(':').count() == 1 { "%H:%M" } else { "%H:%M:%S%.f" };
                let cure = format!("name the date's column as time and this as clock, or pass --time-format {format}");
                return Err(format!("{} is a time of day with no date: {cure}", quoted(text)));
            }
            return jiff::fmt::rfc2822::parse(text).map(|zoned| Some(from_jiff(zoned.timestamp()))).map_err(|_| {
                format!(
                    "{} is not a time: use epoch numbers or RFC 3339, or describe it with --time-format",
                    quoted(text)
                )
            });
        };
        let date = match (written.date, self.order) {
            (WrittenDate::Certain(date), _)
            | (WrittenDate::Either(Some(date), _), Some(DateOrder::DayFirst))
            | (WrittenDate::Either(_, Some(date)), Some(DateOrder::MonthFirst)) => date,
            (WrittenDate::Either(Some(date), Some(same)), None) if date == same => {
                self.needed_order = true;
                date
            }
            (WrittenDate::Either(Some(date), None), None) => {
                self.order = Some(DateOrder::DayFirst);
                date
            }
            (WrittenDate::Either(None, Some(date)), None) => {
                self.order = Some(DateOrder::MonthFirst);
                date
            }
            (WrittenDate::Either(..), Some(order)) => {
                return Err(format!(
                    "{} is no date when read {order}, as the others are: write all dates one way",
                    quoted(text)
                ));
            }
            (WrittenDate::Either(..), None) => {
                self.needed_order = true;
                return Err(format!(
                    "{} is ambiguous, and no date settles the order of day and month: pass --date-order day-first, \
                     --date-order month-first, or a --time-format",
                    quoted(text)
                ));
            }
        };
        let zone = written.zone.as_ref().unwrap_or(&self.zone);
        Ok(zone.to_timestamp(date.to_datetime(written.clock)).ok().map(from_jiff))
    }

    /// Works on the digits, because a float cannot hold microseconds since 1970 with room to round.
    fn parse_decimal(&self, number: &str) -> Option<Time> {
        let (mantissa, exponent) = number.split_once(['e', 'E']).unwrap_or((number, "0"));
        let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
        let fraction = fraction.get(..fraction.len().min(18))?;
        let digits: i128 = format!("{whole}{fraction}").parse().ok()?;
        let decimals = (fraction.len() as i32).checked_sub(exponent.parse().ok()?)?;
        match u32::try_from(decimals) {
            Ok(decimals) => self.scale(digits, decimals),
            Err(_) => self.scale(digits.checked_mul(10i128.checked_pow(decimals.unsigned_abs())?)?, 0),
        }
    }

    fn scale(&self, digits: i128, decimals: u32) -> Option<Time> {
        let divisor = 10i128.checked_pow(decimals)?;
        let unit = self.unit.unwrap_or_else(|| TimeUnit::by_size(digits / divisor));
        let micros = i64::try_from(digits.checked_mul(unit.nanos())?.div_euclid(divisor.checked_mul(1000)?)).ok()?;
        if unit != TimeUnit::Excel {
            return Some(Time::from_micros(micros));
        }
        let millis = jiff::SignedDuration::from_millis(micros.checked_add(500)?.div_euclid(1000));
        let local = jiff::civil::date(1899, 12, 30).at(0, 0, 0, 0).checked_add(millis).ok()?;
        self.zone.to_timestamp(local).ok().map(from_jiff)
    }

    /// Refuses a column of numbers that look like dates in disguise, unless the user has said what they are.
    /// `is_used` says that the times decide what is in a window.
    pub fn check_numbers(&self, name: &str, values: &[&str], is_used: bool) -> Result<(), String> {
        let Some(first) = values.first().filter(|_| self.unit.is_none() && self.format.is_none()) else {
            return Ok(());
        };
        let all_in = |range: std::ops::Range<i64>| {
            values
                .iter()
                .all(|value| plain_integer(value.trim_end_matches(".0")).is_some_and(|number| range.contains(&number)))
        };
        if name.to_lowercase().ends_with("_ms") && all_in(0..100_000_000_000) {
            return Err(format!("{} is small for milliseconds since 1970: pass --time-unit ms, or s", quoted(first)));
        } else if (name.eq_ignore_ascii_case("date") || (is_used && values.len() > 2)) && all_in(1800..2100) {
            return Err(format!("{} looks like a year: pass --time-format %Y, or --time-unit s", quoted(first)));
        }
        for (format, length) in [("%Y%m%d", 8), ("%Y%m%d%H%M", 12), ("%Y%m%d%H%M%S", 14)] {
            let fits = |value: &&str| {
                let century = value.starts_with("19") || value.starts_with("20");
                century && value.len() == length && self.parse_pattern(format, value).is_ok()
            };
            if values.iter().all(fits) {
                return Err(format!(
                    "times such as {first} are dates or counts since 1970: pass --time-format {format} or --time-unit s"
                ));
            }
        }
        let is_serial =
            |value: &&str| value.replace(',', ".").parse().is_ok_and(|days| (36_526.0..55_000.0).contains(&days));
        let has_fraction =
            values.iter().any(|value| value.rsplit_once(['.', ',']).is_some_and(|(_, rest)| rest.len() > 3));
        if values.iter().all(is_serial) && (has_fraction || name.to_lowercase().contains("date")) {
            return Err(format!(
                "times such as {first} are a spreadsheet's days or seconds: pass --time-unit excel or --time-unit s"
            ));
        }
        Ok(())
    }
}

fn from_jiff(timestamp: jiff::Timestamp) -> Time {
    Time::from_micros(timestamp.as_nanosecond().div_euclid(1000) as i64)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<String, String> {
        TimeParser::default().parse(text, None).map(|time| time.to_string())
    }

    #[test]
    fn every_spelling_of_an_instant_agrees() {
        for text in [
            "1711031405",
            "1711031405.0",
            "1711031405000",
            "1711031405000000",
            "1711031405000000000",
            "1.711031405e9",
            "1.711031405E+12",
            "1,711,031,405",
            "1711031405,0",
            "2024-03-21T14:30:05Z",
            "2024-03-21t14:30:05z",
            "2024-03-21 14:30:05",
            "2024-03-21 15:30:05+01",
            "2024-03-21 15:30:05 +0100",
            "2024-03-21 14:30:05 UTC",
            "2024-03-21 15:30:05 +0100 CET",
            "2024-03-21 15:30:05 Europe/Paris",
            "2024-03-21 10:30:05 EDT",
            "2024/03/21 14:30:05",
            "3/21/2024 2:30:05 PM",
            "21/03/2024 14:30:05",
            "21.03.2024, 14:30:05",
            "3/21/24 14:30:05",
            "21-Mar-24 14:30:05",
            "March 21st, 2024 at 2:30:05 p.m.",
            "Thu, 21 Mar 2024 09:30:05 -0500 (CDT)",
            "Thu, 21 Mar 2024 08:30:05 CST",
            "Thu Mar 21 14:30:05 +0000 2024",
            "Thu Mar 21 14:30:05 UTC 2024",
            "[21/Mar/2024:07:30:05 -0700]",
            "Thu Mar 21 2024 15:30:05 GMT+0100 (Central European Time)",
            "20240321T143005Z",
        ] {
            assert_eq!(parse(text).as_deref(), Ok("2024-03-21T14:30:05Z"), "{text}");
        }
    }

    #[test]
    fn fractions_round_down_to_the_microsecond() {
        assert_eq!(parse("1289241911.72836").unwrap(), "2010-11-08T18:45:11.72836Z");
        assert_eq!(parse("1999999999999999999").unwrap(), "2033-05-18T03:33:19.999999Z");
        assert_eq!(parse("-0.0000001").unwrap(), "1969-12-31T23:59:59.999999Z");
    }

    #[test]
    fn nonsense_is_refused() {
        for text in [
            "",
            "soon",
            "NaN",
            "inf",
            "1e400",
            "1e30",
            "2024-13-01",
            "31/31/2024",
            "14:30",
            "24-03-21",
            "2024-03-21 10:00 IST",
        ] {
            assert!(parse(text).is_err(), "{text}: {:?}", parse(text));
        }
    }

    #[test]
    fn the_order_of_day_and_month_is_never_guessed() {
        let mut parser = TimeParser::default();
        assert!(parser.parse("01/02/2024", None).unwrap_err().contains("--date-order"));
        parser.parse("13/02/2024", None).unwrap();
        assert_eq!(parser.parse("01/02/2024", None).unwrap().to_string(), "2024-02-01T00:00:00Z");
        assert!(parser.parse("02/13/2024", None).is_err());
    }

    #[test]
    fn options_apply() {
        let zone = TimeZone::get("Europe/Paris").unwrap();
        let mut excel = TimeParser { unit: Some(TimeUnit::Excel), zone: zone.clone(), ..TimeParser::default() };
        assert_eq!(excel.parse("45372.6458912037", None).unwrap().to_string(), "2024-03-21T14:30:05Z");
        let mut pattern = TimeParser { format: Some("%Y%m%d".into()), zone, ..TimeParser::default() };
        assert_eq!(pattern.parse("20240321", None).unwrap().to_string(), "2024-03-20T23:00:00Z");
    }
}
