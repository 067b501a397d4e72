//! Whether dates such as 24/03/13 start with their year.
//!
//! Most such dates can be read both ways. The right reading is the one whose dates are in order and, failing that, lie
//! closer together: a day that is taken for a year spreads a month over decades.

use std::cmp::Ordering;

use jiff::civil::Date;

use tiestream_core::quoted;

/// The dates of an input under one reading.
#[derive(Clone, Copy, Debug)]
pub struct Spread {
    earliest: Date,
    latest: Date,
    last: Date,
    has_risen: bool,
    has_fallen: bool,
}

impl Spread {
    fn of(date: Date) -> Spread {
        Spread { earliest: date, latest: date, last: date, has_risen: false, has_fallen: false }
    }

    fn add(&mut self, date: Date) {
        self.has_risen |= date > self.last;
        self.has_fallen |= date < self.last;
        self.earliest = self.earliest.min(date);
        self.latest = self.latest.max(date);
        self.last = date;
    }

    /// Less is likelier. It counts in months and days, so that a leap year decides nothing.
    fn oddness(&self) -> (bool, i32) {
        let days = |date: Date| 372 * i32::from(date.year()) + 31 * i32::from(date.month()) + i32::from(date.day());
        (self.has_risen && self.has_fallen, days(self.latest) - days(self.earliest))
    }
}

#[derive(Clone, Debug, Default)]
pub enum ShortYears {
    #[default]
    Unseen,
    /// Every date so far can have its year first too.
    Open {
        example: String,
        year_last: Spread,
        year_first: Spread,
    },
    Settled,
}

impl ShortYears {
    /// Takes a date as it was read, and as it would be with the year first.
    pub(super) fn add(&mut self, text: &str, read: Date, other: Option<Date>) {
        match (&mut *self, other) {
            (ShortYears::Unseen, Some(other)) => {
                *self = ShortYears::Open {
                    example: text.into(),
                    year_last: Spread::of(read),
                    year_first: Spread::of(other),
                }
            }
            (ShortYears::Open { year_last, year_first, .. }, Some(other)) => {
                year_last.add(read);
                year_first.add(other);
            }
            _ => *self = ShortYears::Settled,
        }
    }

    /// Whether all dates so far are of one day, which cannot tell the readings apart.
    pub fn needs_more(&self) -> bool {
        matches!(self, ShortYears::Open { year_last, .. } if year_last.earliest == year_last.latest)
    }

    /// Settles it. Returns what to say, and whether the year is likelier first, unless it is likelier last.
    pub(super) fn conclude(&mut self) -> Option<(String, bool)> {
        let ShortYears::Open { example, year_last, year_first } = self.clone() else { return None };
        *self = ShortYears::Settled;
        let order = year_first.oddness().cmp(&year_last.oddness());
        let range = |spread: Spread| format!("{} to {}", spread.earliest, spread.latest);
        let text = format!(
            "dates such as {} are read as {}, but with the year first they are {}: pass --date-order year-first, or \
             else day-first or month-first",
            quoted(&example),
            range(year_last),
            range(year_first)
        );
        (order != Ordering::Greater).then_some((text, order == Ordering::Less))
    }
}
