//! JSON, read and written.
//!
//! `document` cuts text into the values that hold events, and `read_json` reads each: by the `template` of
//! the last object, by `flat` if it is another plain one, and else as a `Value` for the shared lookup of fields. `write`
//! writes records, and `parts` cuts large ones.

mod document;
mod flat;
pub(super) mod parts;
pub(super) mod template;
pub(super) mod write;

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;

use super::batch::{Batch, Fault, MAX_ID};
use super::conditions::Condition;
use super::detect::columns::{Role, Roles};
use super::fields::{Members, Value, ValueKind, not_text};
use super::text::TextDecoder;
use tiestream_core::Skip;

#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

struct Object<'a>(Vec<(Text<'a>, &'a RawValue)>);

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Object<'de>, D::Error> {
        struct MemberVisitor;
        impl<'de> Visitor<'de> for MemberVisitor {
            type Value = Object<'de>;

            fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str("an object")
            }

            fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Object<'de>, A::Error> {
                let mut members = Vec::with_capacity(8);
                while let Some(member) = map.next_entry()? {
                    members.push(member);
                }
                Ok(Object(members))
            }
        }
        deserializer.deserialize_map(MemberVisitor)
    }
}

fn parse<'a, T: Deserialize<'a>>(json: &'a str) -> Result<T, Fault> {
    serde_json::from_str(json).map_err(|error| {
        let cause = error.to_string();
        let cause = cause.split(" at line ").next().unwrap_or_default();
        let cause = tiestream_core::printable(cause).chars().take(200).collect::<String>();
        Fault::malformed(format!(
            "broken JSON at column {} ({cause}): write each event as one complete object",
            error.column()
        ))
    })
}

/// A JSON value, as text that is parsed only as far as it is looked into.
#[derive(Clone, Copy)]
pub(super) struct Json<'a>(pub &'a str);

impl<'a> Value<'a> for Json<'a> {
    fn kind(self) -> ValueKind {
        match self.0.as_bytes().first() {
            Some(b'[') => ValueKind::List,
            Some(b'{') => ValueKind::Object,
            _ => ValueKind::Scalar,
        }
    }

    #[inline]
    fn text(self) -> Result<Cow<'a, str>, Fault> {
        let Json(json) = self;
        match json.as_bytes() {
            [b'"', inside @ .., b'"'] if !inside.contains(&b'\\') => Ok(json[1..json.len() - 1].into()),
            [b'"', ..] => Ok(parse::<Text>(json)?.0),
            // Dataframes write whole numbers as floats once a column has a gap.
            [b'0'..=b'9' | b'-', ..] => Ok(json.strip_suffix(".0").unwrap_or(json).into()),
            b"null" => Ok("".into()),
            _ => Err(not_text(json)),
        }
    }

    fn elements(self) -> Result<Vec<Self>, Fault> {
        Ok(parse::<Vec<&RawValue>>(self.0)?.into_iter().map(|element| Json(element.get())).collect())
    }

    fn members(self) -> Result<Members<'a, Self>, Fault> {
        Ok(parse::<Object>(self.0)?.0.into_iter().map(|(key, value)| (key.0, Json(value.get()))).collect())
    }

    fn source(self) -> Cow<'a, str> {
        self.0.into()
    }
}

impl TextDecoder {
    /// Adds the events of one JSON value to the batch, and rejects what is no event.
    pub(super) fn read_json(&mut self, json: &str, batch: &mut Batch) {
        if self.read_by_template(json, batch) {
            return;
        }
        let TextDecoder { objects, template, place, rows, .. } = self;
        let mut members = [("", ""); flat::MAX_MEMBERS];
        if rows.survey.is_none()
            && let Some(count) = flat::members(json, &mut members)
            && let Some(columns) = objects.flat_columns(members[..count].iter().map(|&(key, _)| key))
            && let Some(tested) = places_of(objects.conditions(), &members[..count])
        {
            if !tested.iter().zip(objects.conditions()).all(|(&at, condition)| condition.accepts(members[at].1)) {
                return batch.passed.add(Skip::Filtered);
            }
            template.learn(json, &members[..count], columns);
            template.tested = tested;
            if let Err(fault) = rows.push(&Roles(columns.0.map(|at| at.map_or("", |at| members[at].1))), *place, batch)
            {
                batch.reject(*place, fault, json.as_bytes());
            }
            return;
        }
        if json.starts_with('{') && json.contains("NaN") && parse::<Object>(json).is_err() {
            let mended = without_nan(json);
            if parse::<Object>(&mended).is_ok() {
                return objects.read(Json(&mended), *place, rows, batch);
            }
        }
        objects.read(Json(json), *place, rows, batch);
    }

    /// Returns false, and reads nothing, unless all of `json` is an object that is spelled like the last.
    #[inline]
    pub(super) fn read_by_template(&mut self, json: &str, batch: &mut Batch) -> bool {
        let mut values = [""; flat::MAX_MEMBERS];
        let fits = self.template.cut(json, &mut values) == Some(json.len());
        if fits {
            self.push_ascii(&values, json, batch);
        }
        fits
    }

    /// Adds the event of an object that the template has cut into these values.
    #[inline(always)]
    pub(super) fn push_ascii(&mut self, values: &[&str], json: &str, batch: &mut Batch) {
        let TextDecoder { rows, place, template, objects, .. } = self;
        if !template.tested.iter().zip(objects.conditions()).all(|(&at, condition)| condition.accepts_ascii(values[at]))
        {
            return batch.passed.add(Skip::Filtered);
        }
        let mut fields = Roles([""; 7]);
        for (field, column) in fields.0.iter_mut().zip(template.columns.0) {
            *field = column.map_or("", |column| values[column]);
        }
        let is_contact = template.columns.is_contact() && rows.takes_contacts() && json.len() <= MAX_ID;
        let time =
            rows.times.parse_whole(fields[Role::Time]).filter(|_| is_contact && !fields[Role::Weight].starts_with('-'));
        if !time.is_some_and(|time| rows.push_contact(fields[Role::Src], fields[Role::Dst], time, *place, batch))
            && let Err(fault) = rows.push(&fields, *place, batch)
        {
            batch.reject(*place, fault, json.as_bytes());
        }
    }
}

/// Which member each condition tests, if all of them are there.
fn places_of(conditions: &[Condition], members: &[(&str, &str)]) -> Option<Vec<usize>> {
    let place = |condition: &Condition| members.iter().position(|(key, _)| key.eq_ignore_ascii_case(&condition.field));
    conditions.iter().map(place).collect()
}

/// Python writes a missing number as a bare `NaN`, where JSON has `null`.
fn without_nan(json: &str) -> String {
    let mut in_string = false;
    let mend = |piece: &str| {
        let mended = if in_string { piece.into() } else { piece.replace("NaN", "null") };
        let backslashes = piece.bytes().rev().skip(1).take_while(|&byte| byte == b'\\').count();
        in_string ^= backslashes % 2 == 0;
        mended
    };
    json.split_inclusive('"').map(mend).collect()
}

/// The length of the object that `text` starts with, or `None` if it does not end within `text`.
pub(super) fn object_length(text: &str) -> Option<usize> {
    depths(text).position(|depth| depth == 0).map(|last| last + 1)
}

/// How many brackets are open after each byte.
fn depths(text: &str) -> impl Iterator<Item = usize> {
    let mut depth = 0usize;
    let mut in_string = false;
    let mut escaped = false;
    text.bytes().map(move |byte| {
        match (in_string, byte) {
            _ if escaped => escaped = false,
            (true, b'\\') => escaped = true,
            (_, b'"') => in_string = !in_string,
            (false, b'{' | b'[') => depth += 1,
            (false, b'}' | b']') => depth = depth.saturating_sub(1),
            _ => {}
        }
        depth
    })
}
