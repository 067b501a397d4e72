//! What a message has beside its value, under the names `@key`, `@key.FIELD`, `@header.NAME`, `@topic` and `@timestamp`.

use std::borrow::Cow;

use serde_json::value::RawValue;

use super::schemas::{SchemaId, Schemas, Subject};
use crate::MAX_RECORD;
use crate::batch::Fault;
use crate::datum::spell_bytes;
use crate::fields::{Value, ValueKind, descend, member, text_of};
use crate::json::Json;
use crate::text::{opens_json, too_long};
use tiestream_core::Time;

#[derive(Default)]
pub struct Message<'a> {
    pub topic: &'a str,
    pub key: Option<&'a [u8]>,
    /// `None` in a tombstone.
    pub value: Option<&'a [u8]>,
    /// They may be left out unless the decoder `needs_headers`.
    pub headers: Vec<(&'a [u8], Option<&'a [u8]>)>,
    pub time: Option<Time>,
}

impl<'a> Message<'a> {
    /// Of several with one name, the last counts.
    #[inline]
    pub(super) fn header(&self, name: &str) -> Option<&'a [u8]> {
        self.headers.iter().rfind(|(key, _)| *key == name.as_bytes())?.1
    }

    /// The key as JSON, or empty if there is none. A fault is the message's own, and an error is not.
    pub(super) fn key_json(&self, schemas: Option<&mut Schemas>) -> anyhow::Result<Result<String, Fault>> {
        let Some(key) = self.key else { return Ok(Ok(String::new())) };
        if key.len() > MAX_RECORD {
            return Ok(Err(too_long()));
        }
        let Some((schemas, framed)) = schemas.zip(Framed::of(key, self.header("__key_schema_id"))) else {
            return Ok(Ok(plain_key(key)));
        };
        let decoded = schemas.get(framed.id, Subject { topic: self.topic, is_key: true })?.and_then(|schema| {
            let (message, body) = schema.locate(framed.body, framed.indexes)?;
            match schema.decode(message, body)? {
                Some(datum) => Ok(datum.source().into_owned()),
                None => serde_json::from_slice::<&RawValue>(framed.body)
                    .map(ToString::to_string)
                    .map_err(|_| Fault::malformed("the key is not JSON, as its schema says: check the producer")),
            }
        });
        // A long of Java's usually starts with a zero too.
        Ok(decoded.or_else(|fault| if key.len() == 8 { Ok(plain_key(key)) } else { Err(fault) }))
    }

    pub(super) fn headers_json(&self) -> String {
        let text = |bytes| serde_json::Value::from(spell_bytes(bytes));
        let members = self.headers.iter().map(|&(name, value)| (spell_bytes(name), value.map(text)));
        members.collect::<serde_json::Value>().to_string()
    }
}

/// Bytes that name their schema in a registry.
pub(super) struct Framed<'a> {
    pub id: SchemaId,
    pub body: &'a [u8],
    /// What follows the id, if that came in a header.
    pub indexes: Option<&'a [u8]>,
}

impl<'a> Framed<'a> {
    #[inline]
    pub fn of(bytes: &'a [u8], header: Option<&'a [u8]>) -> Option<Framed<'a>> {
        if let Some((id, indexes)) = header.and_then(SchemaId::split) {
            return Some(Framed { id, body: bytes, indexes: Some(indexes) });
        }
        // No schema has the id 0.
        let is_id = |(id, _): &(SchemaId, _)| matches!(id, SchemaId::Number(1..));
        SchemaId::split(bytes).filter(is_id).map(|(id, body)| Framed { id, body, indexes: None })
    }
}

/// A key with no schema is JSON, text, a number as Java writes it, or else bytes.
fn plain_key(key: &[u8]) -> String {
    let text = str::from_utf8(key).ok().filter(|text| !text.contains(|c: char| c.is_control() && !c.is_whitespace()));
    let is_json = |text: &str| {
        (opens_json(text) || text.starts_with('"')) && serde_json::from_str::<serde::de::IgnoredAny>(text).is_ok()
    };
    match (text, key) {
        (Some(text), _) if is_json(text) => text.trim().into(),
        (None, &[a, b, c, d]) => i32::from_be_bytes([a, b, c, d]).to_string(),
        (None, _) if let Ok(long) = key.try_into() => i64::from_be_bytes(long).to_string(),
        _ => serde_json::Value::from(text.map_or_else(|| spell_bytes(key), Cow::from)).to_string(),
    }
}

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Part {
    /// With the dotted path of a field in it, which may be empty.
    Key(String),
    Header(String),
    Topic,
    Timestamp,
}

impl Part {
    pub fn named(name: &str) -> Option<Part> {
        Some(match name.strip_prefix('@')?.split_once('.').unwrap_or((&name[1..], "")) {
            ("key", path) => Part::Key(path.into()),
            ("header", name) if !name.is_empty() => Part::Header(name.into()),
            ("topic", "") => Part::Topic,
            ("timestamp", "") => Part::Timestamp,
            _ => return None,
        })
    }

    /// It is empty if the message lacks this part. `key` is the key as JSON.
    pub fn text<'a>(&self, message: &Message<'a>, key: &'a str) -> Result<Cow<'a, str>, Fault> {
        Ok(match self {
            Part::Key(_) if key.is_empty() => "".into(),
            Part::Key(path) => key_field(Json(key), path)?,
            Part::Header(name) => message.header(name).map(spell_bytes).unwrap_or_default(),
            Part::Topic => message.topic.into(),
            Part::Timestamp => message.time.map(|time| time.to_string()).unwrap_or_default().into(),
        })
    }
}

/// Kafka Connect's envelope is taken off the key, and a record of one field stands for that field.
fn key_field<'a>(mut key: Json<'a>, path: &str) -> Result<Cow<'a, str>, Fault> {
    let members = |key: Json<'a>| if key.kind() == ValueKind::Object { key.members() } else { Ok(Vec::new()) };
    let outer = members(key)?;
    if let Some((_, payload)) = member(&outer, "schema").zip(member(&outer, "payload")) {
        key = payload;
    }
    match &members(key)?[..] {
        &[(_, only)] if path.is_empty() => text_of(Some(only)),
        _ => text_of(descend(key, path)?),
    }
}
