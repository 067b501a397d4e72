//! Which field is the time, where no name says so. Every format asks here.

use super::columns::{Columns, Role, plain};
use super::guess::{Column, Kind};

/// What is known of one field's values.
#[derive(Clone, Copy)]
pub(crate) enum Evidence {
    /// The format declares whether they are timestamps.
    Declared(bool),
    /// The kind of many of them. `is_last_resort` says that a time is needed, and that no other field is left.
    Sample { kind: Kind, is_last_resort: bool },
    /// The kind of a single one. An id can look like a time by chance, so the name must hint at one too.
    OneValue(Kind),
}

/// Gives the time's role to the likeliest field that has no role, unless several are as likely. Returns that field.
pub(crate) fn guess_time_field(
    columns: &mut Columns,
    names: &[&str],
    evidence: impl Fn(usize) -> Evidence,
) -> Option<usize> {
    let free = (0..names.len()).filter(|&at| columns.role_at(at).is_none() && !names[at].is_empty());
    let rated: Vec<(usize, Kind)> = free.filter_map(|at| Some((at, likeness(names[at], evidence(at))?))).collect();
    let best = rated.iter().map(|&(_, kind)| kind).max()?;
    let mut likeliest: Vec<usize> = rated.into_iter().filter(|&(_, kind)| kind == best).map(|(at, _)| at).collect();
    if likeliest.len() > 1 {
        likeliest.retain(|&at| names_a_start(names[at]));
    }
    let [only] = likeliest[..] else { return None };
    Some(*columns[Role::Time].insert(only))
}

/// Of a flow's or a call's several times, its start is when the contact was made.
pub(super) fn names_a_start(name: &str) -> bool {
    let name = plain(name);
    name == "from" || ["start", "begin", "first", "sent", "created", "stime"].iter().any(|word| name.contains(word))
}

/// Whether a time of day under this name goes with the date.
pub(crate) fn names_a_clock(name: &str) -> bool {
    ["hour", "clock", "timeofday"].contains(&&*plain(name))
}

/// Whether a name suggests a time.
pub(crate) fn hints_at_time(name: &str) -> bool {
    let lower = name.to_lowercase();
    name.ends_with("At") || ["time", "date", "when", "_at", "start", "_utc"].iter().any(|hint| lower.contains(hint))
}

/// The same choice for a suggestion, which is made even where several are as likely.
pub(crate) fn likeliest_time(known: &Columns, names: &[&str], columns: &[Column]) -> Option<usize> {
    let is_time =
        |&at: &usize| columns[at].kind == Kind::Date || (columns[at].kind == Kind::Epoch && hints_at_time(names[at]));
    (0..columns.len())
        .filter(|&at| known.role_at(at).is_none())
        .filter(is_time)
        .min_by_key(|&at| !names_a_start(names[at]))
}

/// `None` if the field is no time. A higher kind outranks a lower one.
fn likeness(name: &str, evidence: Evidence) -> Option<Kind> {
    match evidence {
        Evidence::Declared(is_timestamp) => is_timestamp.then_some(Kind::Date),
        Evidence::Sample { kind, is_last_resort } => {
            let is_hinted = ["time", "date", "when", "sec", "year"].iter().any(|hint| plain(name).contains(hint));
            let counts_seconds = kind == Kind::Number && is_last_resort && is_hinted;
            (kind >= Kind::Epoch || counts_seconds).then_some(kind)
        }
        Evidence::OneValue(kind) => (kind >= Kind::Epoch && hints_at_time(name)).then_some(Kind::Epoch),
    }
}
