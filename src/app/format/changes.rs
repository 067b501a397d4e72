//! What Debezium and Kafka Connect say about a row: how it has changed, and which of its numbers are times.

use std::borrow::Cow;

use super::fields::{Members, Value, ValueKind, member};
use super::time::TimeType;
use crate::model::event::Skip;

/// Members that say what has happened to a row whose envelope has been taken off.
pub(super) const MARKS: [&str; 2] = ["__op", "__deleted"];

/// Why a record is passed over, if it is a change other than an insert or a snapshot's read.
pub(super) fn reason_to_pass<'a, V: Value<'a>>(object: &Members<'a, V>, is_envelope: bool) -> Option<Skip> {
    let is = |name, values: &[&str]| member(object, name).is_some_and(|value| values.contains(&&*value.spelling()));
    // Update, delete, truncate, and a message of the database's own.
    let operation = if is_envelope { "op" } else { MARKS[0] };
    if is(operation, &["u", "d", "t", "m"]) || is(MARKS[1], &["true"]) {
        return Some(Skip::NotInsert);
    }
    let is_null = |name| member(object, name).is_some_and(|value| value.source() == "null");
    (is_envelope && object.len() == 2 && member(object, "schema").is_some() && is_null("payload"))
        .then_some(Skip::Tombstone)
}

/// How a number of the type with this name in Kafka Connect counts time. Debezium's own have no zone.
pub(super) fn time_type(name: &str) -> Option<TimeType> {
    Some(match name {
        "org.apache.kafka.connect.data.Timestamp" => TimeType::MILLIS,
        "io.debezium.time.Timestamp" => TimeType::MILLIS.local(),
        "io.debezium.time.MicroTimestamp" => TimeType::MICROS.local(),
        "io.debezium.time.NanoTimestamp" => TimeType::NANOS.local(),
        "org.apache.kafka.connect.data.Date" | "io.debezium.time.Date" => TimeType::DAYS,
        _ => return None,
    })
}

/// The time types in the schema that Kafka Connect's JSON carries beside its payload.
#[derive(Default)]
pub(super) struct DeclaredTimes {
    /// The last schema, which the next is likely to repeat.
    schema: String,
    fields: Vec<(String, TimeType)>,
    /// Whether it is that of the record in hand.
    pub applies: bool,
}

impl DeclaredTimes {
    /// Takes the schema of an envelope, if it has one.
    pub fn note<'a, V: Value<'a>>(&mut self, envelope: &Members<'a, V>) {
        let Some(schema) = member(envelope, "schema").filter(|schema| schema.kind() == ValueKind::Object) else {
            return;
        };
        let schema = schema.source();
        self.applies = true;
        if self.schema != schema {
            self.fields.clear();
            self.collect(&serde_json::from_str(&schema).unwrap_or_default());
            self.schema = schema.into_owned();
        }
    }

    fn collect(&mut self, schema: &serde_json::Value) {
        for field in schema["fields"].as_array().into_iter().flatten() {
            match (field["field"].as_str(), field["name"].as_str().and_then(time_type)) {
                (Some(name), Some(kind)) => self.fields.push((name.into(), kind)),
                _ => self.collect(field),
            }
        }
    }

    /// Spells a number out as the time that its field is declared to be.
    pub fn apply(&self, field: &str, text: &mut Cow<str>) {
        let declared = self.fields.iter().find(|(name, _)| self.applies && name.eq_ignore_ascii_case(field));
        if let Some(((_, kind), count)) = declared.zip(text.parse().ok()) {
            *text = kind.spell(count).into();
        }
    }
}
