//! Deciding `--where` on a value with named members.

use super::conditions::Condition;
use super::fields::{ENVELOPES, Members, Value, ValueKind, descend, member};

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
            Some(list) if list.kind() == ValueKind::List => {
                condition.accepts_list(list.elements().into_iter().flatten().map(Value::spelling))
            }
            Some(value) => condition.accepts(&value.spelling()),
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

/// The outermost field with this name or dotted path. `has_list` is set if an envelope holds a list of events.
fn find<'a, V: Value<'a>>(object: &Members<'a, V>, path: &str, envelopes: usize, has_list: &mut bool) -> Option<V> {
    let nested = || {
        let (first, rest) = path.split_once('.')?;
        descend(member(object, first)?, rest).ok()?
    };
    if let Some(found) = member(object, path).or_else(nested) {
        return Some(found);
    }
    // A deleted row is only in `before`.
    let mut wrapped = ENVELOPES.iter().chain(&["before"]).filter_map(|name| member(object, name));
    let inner = wrapped.find(|inner| inner.kind() != ValueKind::Scalar)?;
    *has_list |= inner.kind() == ValueKind::List;
    let inner = Some(inner).filter(|inner| inner.kind() == ValueKind::Object)?.members().ok()?;
    find(&inner, path, envelopes.checked_sub(1)?, has_list)
}
