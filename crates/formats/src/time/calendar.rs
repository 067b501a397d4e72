//! Dates as databases, spreadsheets, mail and web servers write them.

use std::borrow::Cow;

use jiff::civil::{Date, Time as Clock};

use super::zones::WrittenZone;
use crate::number::plain_integer;

/// Which comes first in a date such as 01/02/2024.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
#[derive(serde::Serialize, serde::Deserialize)]
#[expect(clippy::enum_variant_names, reason = "the names are stored")]
pub enum DateOrder {
    DayFirst,
    MonthFirst,
    YearFirst,
}

/// A date, read as far as it can be without knowing the order of day and month.
pub(crate) struct Written {
    pub date: WrittenDate,
    pub clock: Clock,
    pub zone: Option<WrittenZone>,
}

#[derive(Clone, Copy)]
pub(crate) enum WrittenDate {
    Certain(Date),
    /// The date if the day is first, and if the month is.
    Either(Option<Date>, Option<Date>),
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];
const WEEKDAYS: [&str; 7] = ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
fn named(names: &[&str], word: &str) -> Option<usize> {
    names.iter().position(|name| word.len() >= 3 && name.starts_with(word))
}

/// Splits `h:mm[:ss[.fraction]]` off the front.
pub(crate) fn take_clock(text: &str) -> Option<(Clock, &str)> {
    let (clock, rest) = text.split_at(text.find(|c| !matches!(c, '0'..='9' | ':' | '.' | ',')).unwrap_or(text.len()));
    let (whole, fraction) = clock.split_once(['.', ',']).unwrap_or((clock, ""));
    let parts: Option<Vec<i8>> = whole.split(':').map(|part| i8::try_from(plain_integer(part)?).ok()).collect();
    let (hour, minute, second) = match parts?[..] {
        [hour, minute] if fraction.is_empty() => (hour, minute, 0),
        [hour, minute, second] => (hour, minute, if second == 60 { 59 } else { second }),
        _ => return None,
    };
    let nanos = plain_integer(&format!("{fraction:0<9.9}"))? as i32;
    Some((Clock::new(hour, minute, second, nanos).ok()?, rest))
}

/// Takes out what stands in brackets, as a zone's name or a weekday may.
fn split_remark(text: &str) -> (Cow<'_, str>, &str) {
    let text = text.strip_prefix('[').map_or(text, |inside| inside.trim_end_matches(']'));
    let Some(at) = memchr::memchr2(b'(', b'[', text.as_bytes()) else { return (text.into(), "") };
    let (before, rest) = (&text[..at], &text[at + 1..]);
    let (remark, after) = rest.split_once([')', ']']).unwrap_or((rest, ""));
    (if before.contains(':') { before.into() } else { format!("{before} {after}").into() }, remark.trim())
}

pub(crate) fn is_weekday(word: &str) -> bool {
    named(&WEEKDAYS, &word.to_ascii_lowercase()).is_some()
}

/// Whether a text starts with a word that no date starts with, as most ids do. It is far quicker than a parse.
pub(crate) fn starts_with_other_word(text: &str) -> bool {
    let word = &text[..text.bytes().take_while(u8::is_ascii_alphabetic).count()];
    let starts = |name: &&str| name.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word));
    !word.is_empty() && (word.len() < 3 || !MONTHS.iter().chain(&WEEKDAYS).any(starts))
}

pub(crate) fn parse_written(text: &str) -> Option<Written> {
    parse_in_order(text, false)
}

/// With `is_year_first`, a date of three short numbers starts with its year.
pub(super) fn parse_in_order(text: &str, is_year_first: bool) -> Option<Written> {
    let (text, remark) = split_remark(text);
    let text = &*text;
    let mut words = text.to_owned();
    let mut clock = Clock::midnight();
    let mut zone = None;
    if let Some(mut colon) = text.find(':') {
        // A web server's log puts a colon between the year and the hour.
        if text[..colon].bytes().rev().take_while(u8::is_ascii_digit).count() == 4 {
            colon += 1 + text[colon + 1..].find(':')?;
        }
        let before = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
        let after;
        (clock, after) = take_clock(&text[before.len()..])?;
        words = before.trim_end_matches(['T', 't', ':', '_']).to_owned();
        for word in after.split_whitespace() {
            match word.to_ascii_lowercase().replace('.', "").as_str() {
                half @ ("am" | "pm") if (1..=12).contains(&clock.hour()) => {
                    clock = clock.with().hour(clock.hour() % 12 + if half == "pm" { 12 } else { 0 }).build().ok()?;
                }
                year if year.len() == 4 && plain_integer(year).is_some() => words = format!("{words} {year}"),
                // An offset says more than the abbreviation beside it.
                name if zone.is_some() && name.bytes().all(|byte| byte.is_ascii_alphabetic()) => {}
                _ => zone = Some(WrittenZone::of(word, false)?),
            }
        }
        // A timetable's (+1) is a day, and no offset.
        if zone.is_none() && !matches!(remark.as_bytes(), [] | [b'+' | b'-', _]) {
            zone = WrittenZone::of(remark, true);
        }
    }
    Some(Written { date: parse_date(&words.to_lowercase(), is_year_first)?, clock, zone })
}

fn parse_date(text: &str, is_year_first: bool) -> Option<WrittenDate> {
    let mut numbers = Vec::new();
    let mut month = None;
    for word in text.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| !word.is_empty() && *word != "at") {
        let digits = ["st", "nd", "rd", "th"].iter().find_map(|suffix| word.strip_suffix(suffix)).unwrap_or(word);
        if let Some(number) = plain_integer(digits) {
            numbers.push((i16::try_from(number).ok()?, digits.len()));
        } else if named(&WEEKDAYS, word).is_none() && month.replace(named(&MONTHS, word)? as i16 + 1).is_some() {
            return None;
        }
    }
    let date = |(year, digits): (i16, usize), month: i16, day: i16| {
        let year = match digits {
            2 => year + if year < 69 { 2000 } else { 1900 },
            4 => year,
            _ => return None,
        };
        Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok()
    };
    match (month, &numbers[..]) {
        (Some(month), &[year @ (_, 4), (day, _)] | &[(day, _), year]) => {
            date(year, month, day).map(WrittenDate::Certain)
        }
        (None, &[year @ (_, 4), (month, _), (day, _)]) => date(year, month, day).map(WrittenDate::Certain),
        (None, &[year @ (_, 2), (month, _), (day, ..=2)]) if is_year_first => {
            date(year, month, day).map(WrittenDate::Certain)
        }
        // With dashes and a short year, the year may be first too.
        (None, &[_, _, (_, 2)]) if text.contains('-') => None,
        (None, &[(first, _), (second, _), year]) => match (date(year, second, first), date(year, first, second)) {
            (None, None) => None,
            (day_first, month_first) => Some(WrittenDate::Either(day_first, month_first)),
        },
        _ => None,
    }
}
