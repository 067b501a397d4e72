//! Counts as people read them.

/// A count with commas between its thousands.
pub fn thousands(count: u64) -> String {
    indicatif::HumanCount(count).to_string()
}

pub fn percent(part: u64, whole: u64) -> String {
    match (100.0 * part as f64 / whole.max(1) as f64).round() {
        0.0 if part > 0 => "under 1%".into(),
        100.0 if part < whole => "over 99%".into(),
        share => format!("{share}%"),
    }
}

pub fn in_percent(share: f64) -> String {
    const WHOLE: u64 = 1 << 48;
    percent((share * WHOLE as f64) as u64, WHOLE)
}

pub fn counted(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", thousands(count), if count == 1 { "" } else { "s" })
}

/// A number that is only expected, and so is rounded.
pub fn about(number: f64) -> String {
    if number < 1.0 { "under 1".into() } else { thousands(number.round() as u64) }
}
