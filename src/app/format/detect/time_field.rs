//! Which field is the time, where no name says so. Every format asks here.

use super::columns::{Columns, Role, plain};
use super::guess::Kind;

/// What is known of one field's values.
#[derive(Clone, Copy)]
pub(crate) enum Evidence {
    /// The format declares whether they are timestamps.
    #[cfg(feature = "parquet")]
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
    let [(only, _)] = rated.into_iter().filter(|&(_, kind)| kind == best).collect::<Vec<_>>()[..] else { return None };
    Some(*columns[Role::Time].insert(only))
}

/// `None` if the field is no time. A higher kind outranks a lower one.
fn likeness(name: &str, evidence: Evidence) -> Option<Kind> {
    let has = |text: &str, hints: &[&str]| ["time", "date", "when"].iter().chain(hints).any(|hint| text.contains(hint));
    match evidence {
        #[cfg(feature = "parquet")]
        Evidence::Declared(is_timestamp) => is_timestamp.then_some(Kind::Date),
        Evidence::Sample { kind, is_last_resort } => {
            let counts_seconds = kind == Kind::Number && is_last_resort && has(&plain(name), &["sec"]);
            (kind >= Kind::Epoch || counts_seconds).then_some(kind)
        }
        Evidence::OneValue(kind) => {
            let is_hinted = has(&name.to_lowercase(), &["_at"]) || name.ends_with("At");
            (kind >= Kind::Epoch && is_hinted).then_some(Kind::Epoch)
        }
    }
}
