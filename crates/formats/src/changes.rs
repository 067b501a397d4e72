//! What Debezium and Kafka Connect say about a row: how it has changed, and which of its numbers are times.

use std::borrow::Cow;

use base64::Engine as _;

use super::datum::{Datum, DeclaredTime};
use super::fields::{Members, Value, ValueKind, member};
use super::time::TimeType;
use tiestream_core::Skip;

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

/// The same for a record that dotted names or a program reach into, so that its envelopes are never opened.
pub(super) fn reason_to_pass_whole<'a, V: Value<'a>>(record: &Members<'a, V>) -> Option<Skip> {
    let of_change = |change: &Members<'a, V>| {
        let has = |name| member(change, name).is_some();
        reason_to_pass(change, has("before") || has("after") || (has("schema") && has("payload")))
    };
    let payload = member(record, "payload").filter(|payload| payload.kind() == ValueKind::Object);
    of_change(record).or_else(|| of_change(&payload?.members().ok()?))
}

/// Whether a program looks at the kind of change itself, and so wants to see them all.
pub(super) fn names_operation(program: &str) -> bool {
    program.split(|c: char| !c.is_alphanumeric() && c != '_').any(|word| word == "op" || MARKS.contains(&word))
}

/// Debezium's number of no fixed scale, as JSON has it: `{"scale": 0, "value": BASE64}`.
pub(super) fn variable_decimal<'a, V: Value<'a>>(object: &Members<'a, V>) -> Option<String> {
    let [(first, scale), (second, digits)] = &object[..] else { return None };
    (first == "scale" && second == "value").then_some(())?;
    let digits = base64::engine::general_purpose::STANDARD.decode(&*digits.text().ok()?).ok()?;
    let number = Datum::decimal(&digits, scale.text().ok()?.parse().ok()?);
    Some(number.text().ok()?.into_owned())
}

/// The meaning of the type with this name in Kafka Connect, if it is a time. Debezium's own have no zone.
pub(super) fn declared_time(name: &str) -> Option<DeclaredTime> {
    use DeclaredTime::{Instant, Length, OfDay};
    Some(match name {
        "org.apache.kafka.connect.data.Timestamp" => Instant(TimeType::MILLIS),
        "io.debezium.time.Timestamp" => Instant(TimeType::MILLIS.local()),
        "io.debezium.time.MicroTimestamp" => Instant(TimeType::MICROS.local()),
        "io.debezium.time.NanoTimestamp" => Instant(TimeType::NANOS.local()),
        "org.apache.kafka.connect.data.Date" | "io.debezium.time.Date" => Instant(TimeType::DAYS),
        "org.apache.kafka.connect.data.Time" | "io.debezium.time.Time" => OfDay(TimeType::MILLIS),
        "io.debezium.time.MicroTime" => OfDay(TimeType::MICROS),
        "io.debezium.time.NanoTime" => OfDay(TimeType::NANOS),
        "io.debezium.time.MicroDuration" => Length(TimeType::MICROS),
        _ => return None,
    })
}

/// The time types in the schema that Kafka Connect's JSON carries beside its payload.
#[derive(Default)]
pub(super) struct DeclaredTimes {
    /// The last schema, which the next is likely to repeat.
    schema: String,
    fields: Vec<(String, DeclaredTime)>,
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
            match (field["field"].as_str(), field["name"].as_str().and_then(declared_time)) {
                (Some(name), Some(kind)) => self.fields.push((name.into(), kind)),
                _ => self.collect(field),
            }
        }
    }

    /// The JSON of the member `name`, with the times spelled out that lie up to `depth` objects down in it.
    pub fn spell_out<'a, V: Value<'a>>(&self, name: &str, value: V, depth: usize) -> Cow<'a, str> {
        let is_opened = depth > 0 && name != "schema" && value.kind() == ValueKind::Object;
        if is_opened && let Ok(members) = value.members() {
            let spell = |(name, inner): (Cow<str>, V)| {
                format!("{}:{}", serde_json::Value::from(&*name), self.spell_out(&name, inner, depth - 1))
            };
            return format!("{{{}}}", members.into_iter().map(spell).collect::<Vec<_>>().join(",")).into();
        }
        let mut text = value.source();
        self.apply(name, &mut text);
        if text == value.source() { text } else { serde_json::Value::from(text).to_string().into() }
    }

    /// Spells a number out as the time that its field is declared to be.
    pub fn apply(&self, field: &str, text: &mut Cow<str>) {
        let declared = self.fields.iter().find(|(name, _)| self.applies && name.eq_ignore_ascii_case(field));
        if let Some(((_, kind), count)) = declared.zip(text.parse().ok()) {
            *text = kind.datum(count).text().unwrap_or_default().into_owned().into();
        }
    }
}
