//! The local days of a time zone. A day is known by its number, which counts from a Monday.

use std::sync::{Mutex, PoisonError};

use jiff::civil::{Date, date};
use jiff::tz::TimeZone;
use jiff::{SignedDuration, Timestamp};

use super::time::Time;

/// Day 0. Ticks are stored, so this must never change.
const MONDAY: Date = date(1969, 12, 29);

/// A time zone that is cheap to copy. Each is kept once, for as long as the process lasts.
#[derive(Clone, Copy, Debug)]
pub struct Zone(&'static (String, TimeZone));

impl PartialEq for Zone {
    fn eq(&self, other: &Zone) -> bool {
        std::ptr::eq(self.0, other.0)
    }
}

impl Eq for Zone {}

impl Zone {
    pub fn new(zone: &TimeZone) -> Zone {
        static KNOWN: Mutex<Vec<Zone>> = Mutex::new(Vec::new());
        let name = match (zone.iana_name(), zone.to_offset(Timestamp::UNIX_EPOCH).seconds()) {
            (Some(name), _) => name.into(),
            (None, 0) => "UTC".into(),
            (None, seconds) => {
                let minutes = seconds.abs() / 60;
                format!("{}{:02}:{:02}", if seconds < 0 { '-' } else { '+' }, minutes / 60, minutes % 60)
            }
        };
        let mut known = KNOWN.lock().unwrap_or_else(PoisonError::into_inner);
        known.iter().copied().find(|known| known.name() == name).unwrap_or_else(|| {
            let new = Zone(Box::leak(Box::new((name, zone.clone()))));
            known.push(new);
            new
        })
    }

    /// As `--timezone` takes it. This is stored, so its spelling must never change.
    pub fn name(self) -> &'static str {
        &self.0.0
    }

    /// What its clocks show. Here and below, `None` is for a time beyond the year 9999.
    pub fn local(self, time: Time) -> Option<jiff::civil::DateTime> {
        Some(self.0.1.to_datetime(Timestamp::from_microsecond(time.as_micros()).ok()?))
    }

    /// The first instant of a day. A day that the zone has left out begins where the next does.
    pub(super) fn midnight(self, day: i64) -> Option<Time> {
        let start = self.0.1.to_timestamp(date_of(day)?.into()).ok()?;
        Some(Time::from_micros(start.as_microsecond()))
    }

    /// The last day that has begun. A clock that is put back across midnight shows the day before for a while.
    pub(super) fn day_of(self, time: Time) -> Option<i64> {
        let mut day = number_of(self.local(time)?.date()) + 1;
        while self.midnight(day)? > time {
            day -= 1;
        }
        Some(day)
    }
}

fn date_of(day: i64) -> Option<Date> {
    MONDAY.checked_add(SignedDuration::from_hours(24 * day)).ok()
}

fn number_of(date: Date) -> i64 {
    date.duration_since(MONDAY).as_hours() / 24
}

/// The month of a day, counted from January of the year 0.
pub(super) fn month_of(day: i64) -> Option<i64> {
    date_of(day).map(|date| 12 * i64::from(date.year()) + i64::from(date.month()) - 1)
}

pub(super) fn first_day_of(month: i64) -> Option<i64> {
    Date::new(month.div_euclid(12).try_into().ok()?, month.rem_euclid(12) as i8 + 1, 1).ok().map(number_of)
}
