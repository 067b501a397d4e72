//! A record with named members, in whatever format. Each format implements [`Value`] for its own type.

use std::borrow::Cow;

use super::batch::Fault;
use super::changes::variable_decimal;
use tiestream_core::{Skip, quoted};

/// How deep arrays and envelopes may be nested around an event.
pub(super) const MAX_DEPTH: usize = 32;
/// Members that hold the event in what Kafka Connect, Debezium and CloudEvents write.
pub(super) const ENVELOPES: [&str; 7] = ["payload", "after", "data", "event", "events", "edges", "links"];
/// Members that hold the value of an id or a time that is an object.
const VALUE_MEMBERS: [&str; 11] =
    ["id", "$oid", "$date", "$numberLong", "email", "emailAddress", "address", "name", "string", "long", "value"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum ValueKind {
    Scalar,
    List,
    Object,
}

pub(super) type Members<'a, V> = Vec<(Cow<'a, str>, V)>;

/// One value of a record, borrowed from the format's own form of it.
pub trait Value<'a>: Copy {
    fn kind(self) -> ValueKind;

    /// Of a scalar. Null is empty, and a time is in RFC 3339, with no offset if it has no zone.
    fn text(self) -> Result<Cow<'a, str>, Fault>;

    /// Of a list.
    fn elements(self) -> Result<Vec<Self>, Fault>;

    /// Of an object.
    fn members(self) -> Result<Members<'a, Self>, Fault>;

    /// The value as JSON, for messages, dead letters and `--jq`.
    fn source(self) -> Cow<'a, str>;

    /// Its text if it has one, and else its JSON, such as `true`.
    fn spelling(self) -> Cow<'a, str> {
        Some(self)
            .filter(|value| value.kind() == ValueKind::Scalar)
            .and_then(|value| value.text().ok())
            .unwrap_or_else(|| self.source())
    }
}

pub(super) fn member<'a, V: Value<'a>>(object: &Members<'a, V>, name: &str) -> Option<V> {
    object.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| *value)
}

/// The text of an id or a time, which may be wrapped in objects. A missing value is empty.
#[inline]
pub(super) fn text_of<'a, V: Value<'a>>(value: Option<V>) -> Result<Cow<'a, str>, Fault> {
    const MAX_WRAPPING: usize = 4;
    let Some(mut value) = value else { return Ok("".into()) };
    for _ in 0..MAX_WRAPPING {
        if value.kind() != ValueKind::Object {
            break;
        }
        let object = value.members()?;
        if let Some(number) = variable_decimal(&object) {
            return Ok(number.into());
        }
        value = VALUE_MEMBERS.iter().find_map(|name| member(&object, name)).ok_or_else(|| {
            Fault::malformed(format!(
                "{} is an object: name its member, as in --columns src=from.id, or have a dataframe write records",
                quoted(&value.source())
            ))
        })?;
    }
    if value.kind() == ValueKind::Scalar { value.text() } else { Err(not_text(&value.source())) }
}

/// Follows a dotted path down from a value.
pub(super) fn descend<'a, V: Value<'a>>(mut value: V, path: &str) -> Result<Option<V>, Fault> {
    for name in path.split('.').filter(|name| !name.is_empty()) {
        if value.kind() != ValueKind::Object {
            return Ok(None);
        }
        let Some(inner) = member(&value.members()?, name) else { return Ok(None) };
        value = inner;
    }
    Ok(Some(value))
}

pub(super) fn too_deep() -> Fault {
    Fault::new(Skip::TooLong, format!("JSON is nested over {MAX_DEPTH} deep: write each event as a flat object"))
}

pub(super) fn not_text(source: &str) -> Fault {
    Fault::malformed(format!("{} is neither text nor a number: check --columns", quoted(source)))
}

/// Follows a dotted path, through every element of a list. `None` if it leads nowhere.
pub(super) fn values_at<'a, V: Value<'a>>(value: V, path: &str) -> Option<Vec<V>> {
    let spread =
        |value: V| if value.kind() == ValueKind::List { value.elements().unwrap_or_default() } else { vec![value] };
    let mut values = spread(value);
    for name in path.split('.').filter(|name| !name.is_empty()) {
        let found: Vec<V> = values.iter().filter_map(|&value| descend(value, name).ok()?).collect();
        if found.is_empty() && !values.is_empty() {
            return None;
        }
        values = found.into_iter().flat_map(spread).collect();
    }
    Some(values)
}

/// The first element of a list, if that is an object.
pub(super) fn first_object<'a, V: Value<'a>>(list: V) -> Option<Members<'a, V>> {
    let first = *Some(list).filter(|list| list.kind() == ValueKind::List)?.elements().ok()?.first()?;
    Some(first).filter(|first| first.kind() == ValueKind::Object)?.members().ok()
}
