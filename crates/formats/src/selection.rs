//! Deciding `--where` on a value with named members.

use super::conditions::Condition;
use super::detect::columns::dotted_starts;
use super::fields::{ENVELOPES, Members, Value, ValueKind, first_object, member, text_of, values_at};

/// Envelopes are opened this deep to find a field.
const MAX_ENVELOPES: usize = 4;

/// What the conditions make of one object.
pub(super) struct Verdict {
    pub is_wanted: bool,
    /// A bit for each condition that is left to the events in the object's list.
    pub undecided: u32,
    /// Whether a condition was decided on a field that is not there.
    pub lacks_field: bool,
}

/// Decides the conditions that have a bit in `undecided`. Only if `may_defer` are any left.
pub(super) fn judge<'a, V: Value<'a>>(
    conditions: &[Condition],
    undecided: u32,
    object: &Members<'a, V>,
    may_defer: bool,
) -> Verdict {
    let mut verdict = Verdict { is_wanted: true, undecided: 0, lacks_field: false };
    for (bit, condition) in conditions.iter().enumerate().filter(|(bit, _)| undecided >> bit & 1 == 1) {
        let mut has_list = false;
        verdict.is_wanted &= match find(object, &condition.field, MAX_ENVELOPES, &mut has_list) {
            Some(values) => condition
                .accepts_list(values.into_iter().map(|value| text_of(Some(value)).unwrap_or_else(|_| value.source()))),
            None if has_list && may_defer => {
                verdict.undecided |= 1 << bit;
                true
            }
            None => {
                verdict.lacks_field = true;
                condition.accepts("")
            }
        };
        if !verdict.is_wanted {
            break;
        }
    }
    verdict
}

/// The values of the outermost field with this name or dotted path. `has_list` is set if an envelope holds a list of
/// events.
fn find<'a, V: Value<'a>>(
    object: &Members<'a, V>,
    path: &str,
    envelopes: usize,
    has_list: &mut bool,
) -> Option<Vec<V>> {
    let nested = || {
        let (start, value) = dotted_starts(path).skip(1).find_map(|start| Some((start, member(object, start)?)))?;
        values_at(value, &path[start.len()..])
    };
    let own = member(object, path).and_then(|value| values_at(value, "")).or_else(nested);
    // An envelope's own object, such as Debezium's `source`, gives way to the event's field of that name.
    if own.as_ref().is_some_and(|values| values.first().is_none_or(|first| first.kind() != ValueKind::Object)) {
        return own;
    }
    let mut inside = || {
        // A deleted row is only in `before`.
        let mut wrapped = ENVELOPES.iter().chain(&["before"]).filter_map(|name| member(object, name));
        let inner = wrapped.find(|inner| inner.kind() != ValueKind::Scalar)?;
        *has_list |= inner.kind() == ValueKind::List;
        let inner = Some(inner).filter(|inner| inner.kind() == ValueKind::Object)?.members().ok()?;
        find(&inner, path, envelopes.checked_sub(1)?, has_list)
    };
    let found = inside().or(own);
    // The events may be in a list under any name.
    let has_field = |(_, list): &(_, V)| {
        first_object(*list).is_some_and(|event| {
            member(&event, path).or(member(&event, path.split('.').next().unwrap_or(path))).is_some()
        })
    };
    *has_list |= found.is_none() && object.iter().any(has_field);
    found
}
