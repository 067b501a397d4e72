//! A time field to a [`Time`].
//!
//! A number counts from the epoch, in the unit that the user names or that its size suggests. Anything else is a date,
//! which `calendar` reads. A `TimeParser` serves one input, and remembers what that has shown, such as whether the day
//! comes first.

pub(super) mod calendar;
mod short_years;
pub(super) mod zones;

pub use short_years::ShortYears;

use jiff::civil::{Date, DateTime};
use jiff::tz::{AmbiguousOffset, TimeZone};

use super::number::{DecimalMark, normalize, plain_integer};
use super::warnings::{Doubt, DoubtKind};
use calendar::{DateOrder, Written, WrittenDate, parse_in_order, take_clock};
use tiestream_core::{Span, Time, quoted};
use zones::{WrittenZone, zone_named};

/// What a numeric time counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, strum::VariantNames)]
#[strum(ascii_case_insensitive)]
pub enum TimeUnit {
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
    /// Windows' tenths of a microsecond since 1601.
    #[strum(to_string = "filetime")]
    FileTime,
    /// The same since the year 1, as .NET counts.
    #[strum(to_string = "ticks")]
    Ticks,
    /// Chrome's microseconds since 1601.
    #[strum(to_string = "webkit")]
    WebKit,
    /// Seconds since 2001 or, going by their size as other numbers do, finer units.
    #[strum(to_string = "apple", serialize = "cocoa")]
    Apple,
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

    /// Where its count starts, in seconds since 1970. A spreadsheet's depends on the zone.
    fn epoch(self) -> i128 {
        match self {
            TimeUnit::FileTime | TimeUnit::WebKit => -11_644_473_600,
            TimeUnit::Ticks => -62_135_596_800,
            TimeUnit::Apple => 978_307_200,
            _ => 0,
        }
    }

    /// The length of one, in a count of this size.
    fn nanos(self, whole: i128) -> i128 {
        match self {
            TimeUnit::Apple => TimeUnit::by_size(whole).nanos(whole),
            TimeUnit::Nanos => 1,
            TimeUnit::FileTime | TimeUnit::Ticks => 100,
            TimeUnit::Micros | TimeUnit::WebKit => 1_000,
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
pub struct TimeParser {
    pub unit: Option<TimeUnit>,
    /// A `strptime` pattern.
    pub format: Option<String>,
    /// For times that name no zone.
    pub zone: TimeZone,
    pub order: Option<DateOrder>,
    /// Whether a date has been met that is written with day and month in either order, while `order` was unknown.
    pub needed_order: bool,
    pub short_years: ShortYears,
    /// The warning about a local time that daylight saving skips or repeats, until it is taken.
    pub doubtful_local: Option<String>,
    /// The last timestamp in UTC, as text up to its seconds and as a time. The next is usually in the same minute.
    pub last_minute: Option<([u8; 17], Time)>,
}

impl Default for TimeParser {
    fn default() -> TimeParser {
        TimeParser {
            unit: None,
            format: None,
            zone: TimeZone::UTC,
            order: None,
            needed_order: false,
            short_years: ShortYears::Unseen,
            doubtful_local: None,
            last_minute: None,
        }
    }
}

impl TimeParser {
    #[inline]
    pub fn parse(&mut self, text: &str, mark: Option<DecimalMark>) -> Result<Time, String> {
        match self.parse_whole(text).or_else(|| self.in_last_minute(text)) {
            Some(time) => Ok(time),
            None => self.parse_any(text, mark),
        }
    }

    /// The time of a text that starts like the last timestamp in UTC, and differs only in its seconds.
    #[inline]
    fn in_last_minute(&self, text: &str) -> Option<Time> {
        let (start, minute) = self.last_minute.as_ref().filter(|_| self.format.is_none())?;
        Some(*minute + seconds_in_utc(text.as_bytes().strip_prefix(start)?)?)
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
            match Self::parse_pattern(format, text).map_err(unfit)? {
                Some((local, zone)) => self.place(local, zone.as_ref()),
                None => None,
            }
        } else if let Some(whole) = plain_integer(text) {
            self.scale(whole.into(), 0)
        } else if let Ok(timestamp) = text.parse() {
            let time = from_jiff(timestamp);
            self.last_minute = minute_of(text, time);
            Some(time)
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

    /// The instant of a local time in its `own` zone, or else in the user's.
    fn place(&mut self, local: DateTime, own: Option<&TimeZone>) -> Option<Time> {
        let zone = own.unwrap_or(&self.zone);
        let found = zone.to_ambiguous_timestamp(local);
        if found.is_ambiguous() && self.doubtful_local.is_none() {
            let name = zone.iana_name().unwrap_or("its zone");
            self.doubtful_local = Some(match found.offset() {
                AmbiguousOffset::Gap { before, .. } => format!(
                    "daylight saving skips {local} in {name}, so it is read by the clock as it was before: if that was \
                     never put forward, pass an offset, as in --timezone {before}"
                ),
                _ => format!(
                    "daylight saving repeats {local} in {name}, and it is read as the first, so events of that hour may \
                     be out of order: export the times with offsets, or in UTC and leave out --timezone"
                ),
            });
        }
        found.compatible().ok().map(from_jiff)
    }

    /// The local time, and its zone if the text has one.
    fn parse_pattern(format: &str, text: &str) -> Result<Option<(DateTime, Option<TimeZone>)>, jiff::Error> {
        let is_year = format == "%Y";
        // Gephi writes a year as 1990.0.
        let text = text.strip_suffix(".0").filter(|_| is_year).unwrap_or(text);
        let mut parsed = jiff::fmt::strtime::parse(format, text)?;
        if is_year && text.len() < 4 {
            return Ok(None);
        }
        if let Ok(timestamp) = parsed.to_timestamp() {
            return Ok(Some((TimeZone::UTC.to_datetime(timestamp), Some(TimeZone::UTC))));
        }
        // A year or a month stands for its first day, and a time of day is on 1 January 1970.
        if parsed.to_date().is_err() && parsed.day().is_none() && (parsed.year().is_some() || parsed.month().is_none())
        {
            parsed.set_year(parsed.year().or(Some(1970)))?;
            parsed.set_month(parsed.month().or(Some(1)))?;
            parsed.set_day(Some(1))?;
        }
        let zone = parsed.iana_time_zone().map(TimeZone::get).transpose()?;
        Ok(Some((parsed.to_datetime()?, zone)))
    }

    fn parse_date(&mut self, text: &str) -> Result<Option<Time>, String> {
        if let Ok(local) = text.parse::<DateTime>()
            && !text.contains('[')
        {
            return Ok(self.place(local, None));
        }
        let Some(written) = parse_in_order(text, self.order == Some(DateOrder::YearFirst)) else {
            return parse_mail_date(text).map(Some).ok_or_else(|| no_time(text));
        };
        let local = self.choose_date(text, &written.date)?.to_datetime(written.clock);
        let zone = match written.zone {
            None => None,
            Some(WrittenZone::Exact(zone)) => Some(zone),
            Some(WrittenZone::Name(name)) => match zone_named(&name, local, &self.zone) {
                // Mail's own rules say which CST it is.
                None if let Some(time) = parse_mail_date(text).filter(|_| name == "CST") => return Ok(Some(time)),
                None => {
                    return Err(format!(
                        "{} does not say which zone {} is: pass the --timezone that has this name, such as \
                         America/Chicago for CST or Asia/Kolkata for IST",
                        quoted(text),
                        quoted(&name)
                    ));
                }
                found => found,
            },
        };
        Ok(self.place(local, zone.as_ref()))
    }

    /// Reads a date in the order that is known, and learns the order from one that has only one reading.
    fn choose_date(&mut self, text: &str, written: &WrittenDate) -> Result<Date, String> {
        let date = match (*written, self.order) {
            (WrittenDate::Certain(date), _) => return Ok(date),
            (WrittenDate::Either(Some(date), _), Some(DateOrder::DayFirst))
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
                     --date-order month-first, --date-order year-first, or a --time-format",
                    quoted(text)
                ));
            }
        };
        if !matches!(self.short_years, ShortYears::Settled) {
            self.short_years.add(text, date, with_year_first(text));
        }
        Ok(date)
    }

    /// Works on the digits, because a float cannot hold microseconds since 1970 with room to round.
    fn parse_decimal(&mut self, number: &str) -> Option<Time> {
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

    fn scale(&mut self, digits: i128, decimals: u32) -> Option<Time> {
        let divisor = 10i128.checked_pow(decimals)?;
        let unit = self.unit.unwrap_or_else(|| TimeUnit::by_size(digits / divisor));
        let micros = digits.checked_mul(unit.nanos(digits / divisor))?.div_euclid(divisor.checked_mul(1000)?);
        let micros = i64::try_from(micros + 1_000_000 * unit.epoch()).ok()?;
        if unit != TimeUnit::Excel {
            return Some(Time::from_micros(micros));
        }
        let millis = jiff::SignedDuration::from_millis(micros.checked_add(500)?.div_euclid(1000));
        let local = jiff::civil::date(1899, 12, 30).at(0, 0, 0, 0).checked_add(millis).ok()?;
        self.place(local, None)
    }

    /// Concludes whether the dates so far may have their year first, once there have been some.
    pub fn doubt_year(&mut self) -> Option<Doubt> {
        let (text, is_likelier) = self.short_years.conclude()?;
        Some(Doubt::new(DoubtKind::YearFirst, text).asked_if(is_likelier))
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
                century && value.len() == length && Self::parse_pattern(format, value).is_ok()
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

fn with_year_first(text: &str) -> Option<Date> {
    match parse_in_order(text, true)? {
        Written { date: WrittenDate::Certain(date), .. } => Some(date),
        _ => None,
    }
}

/// By RFC 5322, which takes a zone that it does not know for UTC.
pub(super) fn parse_mail_date(text: &str) -> Option<Time> {
    jiff::fmt::rfc2822::DateTimeParser::new().relaxed_weekday(true).parse_timestamp(text).ok().map(from_jiff)
}

/// Why a text is no time, and the cure.
fn no_time(text: &str) -> String {
    let shown = quoted(text);
    if take_clock(text).is_some_and(|(_, rest)| rest.is_empty()) {
        let format = if text.matches(':').count() == 1 { "%H:%M" } else { "%H:%M:%S%.f" };
        let cure = format!("name the date's column as time and this as clock, or pass --time-format {format}");
        format!("{shown} is a time of day with no date: {cure}")
    } else if with_year_first(text).is_some() {
        format!("{shown} may start with its year: pass --date-order year-first, or describe it with --time-format")
    } else {
        format!("{shown} is not a time: use epoch numbers or RFC 3339, or describe it with --time-format")
    }
}

/// The times in a cell. Gephi writes a set as `<[a, b]>`. Of intervals, the starts are taken.
pub(super) fn times_in(cell: &str) -> Vec<&str> {
    fn bare(time: &str) -> &str {
        time.trim_matches(['[', ']', '(', ')', ' ', '"'])
    }
    let set = cell.strip_prefix('<').and_then(|set| set.strip_suffix('>'));
    match set {
        _ if has_intervals(cell) => {
            set.unwrap_or(cell).split(';').filter_map(|span| span.split(',').next()).map(bare).collect()
        }
        Some(set) => set.split(',').map(bare).collect(),
        None => vec![cell],
    }
}

/// Whether a cell holds several intervals, as `<[a, b]; [c, d]>` does, or one with an open end, as `[a, b)` is.
pub(super) fn has_intervals(cell: &str) -> bool {
    let inside = cell.strip_prefix('<').and_then(|set| set.strip_suffix('>')).unwrap_or(cell).trim();
    let is_bracketed = inside.starts_with(['[', '(', ']']) && inside.ends_with([']', ')', '[']);
    let is_closed = inside.starts_with('[') && inside.ends_with(']');
    (cell.starts_with('<') && inside.contains(';')) || (is_bracketed && !is_closed && inside.matches(',').count() == 1)
}

/// The text up to the seconds, and its time, if `text` is spelled as `2024-01-31T12:30:59Z` is and stands for `time`.
fn minute_of(text: &str, time: Time) -> Option<([u8; 17], Time)> {
    let (start, seconds) = text.as_bytes().split_first_chunk()?;
    let is_usual = start[13] == b':' && start[16] == b':' && time.is_valid();
    seconds_in_utc(seconds).filter(|_| is_usual).map(|seconds| (*start, time - seconds))
}

/// Reads `59Z` or `59.25Z`, with up to six decimals.
#[inline]
fn seconds_in_utc(text: &[u8]) -> Option<Span> {
    let [tens @ b'0'..=b'5', ones @ b'0'..=b'9', fraction @ .., b'Z'] = text else { return None };
    let decimals = match fraction {
        [] => &[][..],
        [b'.', decimals @ ..] if (1..=6).contains(&decimals.len()) && decimals.iter().all(u8::is_ascii_digit) => {
            decimals
        }
        _ => return None,
    };
    let number =
        [tens, ones].into_iter().chain(decimals).fold(0, |number, digit| number * 10 + i64::from(digit - b'0'));
    Some(Span::from_micros(number * 10i64.pow(6 - decimals.len() as u32)))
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
    fn a_time_is_read_alike_whatever_came_before_it() {
        let ends =
            ["00Z", "59.999999Z", "60Z", "07.5Z", "07.1234567Z", "07.Z", "07,5Z", "7Z", "07+01:00", "07", "0xZ", "Z"];
        let starts =
            ["2024-03-21T14:30:", "1969-12-31 23:59:", "8999-12-31T23:59:", "9000-01-01T00:00:", "+002024-03-21T14:"];
        let texts: Vec<_> = starts.iter().flat_map(|start| ends.map(|end| format!("{start}{end}"))).collect();
        for (before, text) in texts.iter().flat_map(|before| texts.iter().map(move |text| (before, text))) {
            let mut parser = TimeParser::default();
            _ = parser.parse(before, None);
            assert_eq!(parser.parse(text, None).map(|time| time.to_string()), parse(text), "{text} after {before}");
        }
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
            "3/21/2024 6:30:05 AM (PST)",
            "2024-03-21 15:30:05(UTC+01:00) Amsterdam, Berlin (and Rome)",
            "2024-03-21T15:30:05[Europe/Paris]",
            "2024-03-21 10:30:05 [EDT]",
            "2024/03/21 (Thu) 14:30:05",
            "2024-03-21 14:30:05 (SENT)",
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
            "2024-03-21 10:00 (CST)",
            "2024-03-21 10:00 (Pacific Time)",
            "Thu, 21 Mar 2024 10:00:00 IST",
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
    fn other_epochs_agree() {
        for (unit, count) in [
            ("filetime", "133555050050000000"),
            ("ticks", "638466282050000000"),
            ("webkit", "13355505005000000"),
            ("apple", "732724205.0"),
            ("apple", "732724205000000000"),
        ] {
            let mut parser = TimeParser { unit: unit.parse().ok(), ..TimeParser::default() };
            assert_eq!(parser.parse(count, None).unwrap().to_string(), "2024-03-21T14:30:05Z", "{unit}");
        }
    }

    #[test]
    fn the_users_zone_settles_a_name_that_it_has() {
        for (zone, text, expected) in [
            ("America/Regina", "2024-07-01 06:00 CST", Some("2024-07-01T12:00:00Z")),
            ("America/Chicago", "2024-07-01 06:00 CST", Some("2024-07-01T12:00:00Z")),
            ("America/Chicago", "2024-11-03 01:30 CST", Some("2024-11-03T07:30:00Z")),
            ("America/Chicago", "2024-11-03 01:30 CDT", Some("2024-11-03T06:30:00Z")),
            ("Asia/Shanghai", "2024-07-01 20:00 (CST)", Some("2024-07-01T12:00:00Z")),
            ("Asia/Kolkata", "2024-07-01 17:30 IST", Some("2024-07-01T12:00:00Z")),
            ("Europe/Dublin", "2024-07-01 13:00 IST", Some("2024-07-01T12:00:00Z")),
            ("Europe/London", "2024-07-01 12:00 GMT", Some("2024-07-01T12:00:00Z")),
            ("Asia/Dubai", "2024-07-01 16:00 GST", Some("2024-07-01T12:00:00Z")),
            ("+05:30", "2024-07-01 17:30 IST", Some("2024-07-01T12:00:00Z")),
            ("America/Vancouver", "2024-07-01 05:00 (Pacific Time)", Some("2024-07-01T12:00:00Z")),
            ("Europe/Paris", "2024-07-01 06:00 CST", None),
        ] {
            let mut parser = TimeParser { zone: zones::parse_zone(zone).unwrap(), ..TimeParser::default() };
            assert_eq!(
                parser.parse(text, None).ok().map(|time| time.to_string()).as_deref(),
                expected,
                "{zone} {text}"
            );
            assert_eq!(parser.doubtful_local, None);
        }
    }

    #[test]
    fn an_interval_gives_its_start_and_a_set_all_its_times() {
        for (cell, expected) in [
            ("<[1, 2]>", "1 2"),
            ("<[1, 2)>", "1"),
            ("<(1, 2]>", "1"),
            ("<[1, 2[>", "1"),
            ("<[1, 2); [3, Infinity]>", "1 3"),
            (r#"["2024-03-21 10:00",)"#, "2024-03-21 10:00"),
            ("[21/Mar/2024:07:30:05,25]", "[21/Mar/2024:07:30:05,25]"),
        ] {
            assert_eq!(times_in(cell).join(" "), expected);
        }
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
