//! Time zones as text names them.

use jiff::SignedDuration;
use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};

use crate::number::plain_integer;

/// Names with one usual meaning, in hours from UTC. IST, BST and CST have several.
const ZONES: [(&str, i8); 20] = [
    ("z", 0),
    ("ut", 0),
    ("utc", 0),
    ("gmt", 0),
    ("coordinated universal time", 0),
    ("greenwich mean time", 0),
    ("wet", 0),
    ("west", 1),
    ("cet", 1),
    ("cest", 2),
    ("eet", 2),
    ("eest", 3),
    ("jst", 9),
    ("est", -5),
    ("edt", -4),
    ("cdt", -5),
    ("mst", -7),
    ("mdt", -6),
    ("pst", -8),
    ("pdt", -7),
];

/// Other abbreviations in wide use. What they mean is left to the user's zone.
#[rustfmt::skip]
const OTHER_NAMES: [&str; 36] = [
    "ACDT", "ACST", "ADT", "AEDT", "AEST", "AKDT", "AKST", "ART", "AST", "AWST", "BRT", "BST", "CAT", "CLT", "COT", "CST",
    "EAT", "GST", "HKT", "HST", "ICT", "IDT", "IST", "KST", "MSK", "MYT", "NDT", "NST", "NZDT", "NZST", "PHT", "PKT",
    "SAST", "SGT", "WAT", "WIB",
];

/// An IANA name, an offset such as `+01:00` or `UTC-5`, or an abbreviation with one meaning.
pub fn parse_zone(text: &str) -> Option<TimeZone> {
    let lower = text.to_ascii_lowercase();
    if let Some(&(_, hours)) = ZONES.iter().find(|(name, _)| *name == lower) {
        return Some(TimeZone::fixed(Offset::from_hours(hours).ok()?));
    }
    let offset = lower.trim_start_matches("utc").trim_start_matches("gmt");
    let Some(digits) = offset.strip_prefix(['+', '-']) else {
        return text.contains('/').then(|| named_zone(text))?;
    };
    let (hours, minutes) = match digits.split_once(':') {
        Some(parts) => parts,
        None if digits.len() > 2 => digits.split_at_checked(digits.len() - 2)?,
        None => (digits, "0"),
    };
    let hours = plain_integer(hours).filter(|h| *h < 24)?;
    let minutes = plain_integer(minutes).filter(|m| *m < 60)?;
    let seconds = (hours * 3600 + minutes * 60) as i32;
    Some(TimeZone::fixed(Offset::from_seconds(if offset.starts_with('-') { -seconds } else { seconds }).ok()?))
}

/// A zone as a setting names it. Any name in the system's database comes first.
pub fn zone_of_setting(text: &str) -> Option<TimeZone> {
    named_zone(text).or_else(|| parse_zone(text))
}

/// The library also has `Etc/Unknown`, which would pass for UTC.
fn named_zone(name: &str) -> Option<TimeZone> {
    TimeZone::get(name).ok().filter(|zone| !zone.is_unknown())
}

/// A zone as a time names it.
pub(crate) enum WrittenZone {
    Exact(TimeZone),
    /// Such as `CST` or `Pacific Time`, whose meaning depends on where it was written.
    Name(String),
}

/// Such as `Pacific Time` or `PT`, which no zone has for its abbreviation.
fn names_a_region(name: &str) -> bool {
    name.to_ascii_lowercase().ends_with(" time") || ["ET", "CT", "MT", "PT"].contains(&name)
}

impl WrittenZone {
    /// A remark in brackets may say anything, so only a known name counts there.
    pub fn of(text: &str, is_remark: bool) -> Option<WrittenZone> {
        let lower = text.to_ascii_lowercase();
        let is_like_one = (3..=5).contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_uppercase());
        let is_abbreviation = OTHER_NAMES.contains(&text) || (!is_remark && is_like_one && text.ends_with('T'));
        let is_spelled_out = names_a_region(text) && lower != "local time";
        if is_abbreviation || is_spelled_out || ZONES.iter().any(|(name, _)| *name == lower) {
            return Some(WrittenZone::Name(text.into()));
        }
        parse_zone(text).map(WrittenZone::Exact)
    }
}

/// What a name means at a `local` time, if the user has `given` this zone. `None` if that does not settle it.
pub(super) fn zone_named(name: &str, local: DateTime, given: &TimeZone) -> Option<TimeZone> {
    if *given == TimeZone::UTC {
        return parse_zone(name);
    }
    let instant = given.to_timestamp(local).ok()?;
    // People write the winter's name in summer too, so the other seasons are looked at.
    for days in [0, 122, -122] {
        let info = given.to_offset_info(instant.checked_add(SignedDuration::from_hours(24 * days)).ok()?);
        if info.abbreviation().eq_ignore_ascii_case(name) {
            return Some(TimeZone::fixed(info.offset()));
        }
    }
    // A zone that has another abbreviation is not the one that is meant.
    let has_no_abbreviation = given.to_offset_info(instant).abbreviation().starts_with(['+', '-']);
    parse_zone(name).or_else(|| (has_no_abbreviation || names_a_region(name)).then(|| given.clone()))
}
