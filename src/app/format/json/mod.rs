//! JSON values to events.

mod flat;
pub(super) mod parts;
pub(super) mod write;

use std::borrow::Cow;
use std::fmt;

use serde::de::{Deserialize, Deserializer, MapAccess, Visitor};
use serde_json::value::RawValue;
use strum::VariantArray;

use super::batch::{Batch, Fault, Place};
use super::detect::columns::{Columns, Role, Roles, resolve};
use super::detect::guess::{Kind, kind_of};
use super::row::RowReader;
use super::warnings::Warning;
use crate::model::event::Skip;
use crate::support::text::quoted;

/// How deep arrays and envelopes may be nested around an event.
pub(super) const MAX_DEPTH: usize = 32;
/// How many sets of keys are remembered.
const MAX_SHAPES: usize = 16;
/// The events of one value may take this much memory: a long sender with many recipients multiplies.
const MAX_EXPANSION: usize = 64 << 20;
/// Members that hold the event in what Kafka Connect, Debezium and CloudEvents write.
const ENVELOPES: [&str; 7] = ["payload", "after", "data", "event", "events", "edges", "links"];
/// Members that hold the value of an id or a time that is an object.
const CORES: [&str; 10] = ["id", "$oid", "$date", "$numberLong", "email", "address", "name", "string", "long", "value"];

#[derive(serde::Deserialize)]
struct Text<'a>(#[serde(borrow)] Cow<'a, str>);

struct Object<'a>(Vec<(Text<'a>, &'a RawValue)>);

impl<'de> Deserialize<'de> for Object<'de> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Object<'de>, D::Error> {
        struct Members;
        impl<'de> Visitor<'de> for Members {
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
        deserializer.deserialize_map(Members)
    }
}

impl<'a> Object<'a> {
    fn get(&self, name: &str) -> Option<&'a str> {
        self.0.iter().find(|(key, _)| key.0.eq_ignore_ascii_case(name)).map(|(_, value)| value.get())
    }
}

fn parse<'a, T: Deserialize<'a>>(json: &'a str) -> Result<T, Fault> {
    serde_json::from_str(json).map_err(|error| {
        let cause = error.to_string();
        let cause = cause.split(" at line ").next().unwrap_or_default();
        let cause = crate::support::text::printable(cause).chars().take(200).collect::<String>();
        Fault::malformed(format!(
            "broken JSON at column {} ({cause}): write each event as one complete object",
            error.column()
        ))
    })
}

pub(super) fn too_deep() -> Fault {
    Fault::new(Skip::TooLong, format!("JSON is nested over {MAX_DEPTH} deep: write each event as a flat object"))
}

/// The text of a string or a number. Null is empty.
#[inline]
fn scalar(json: &str, depth: usize) -> Result<Cow<'_, str>, Fault> {
    match json.as_bytes() {
        [b'"', inside @ .., b'"'] if !inside.contains(&b'\\') => Ok(json[1..json.len() - 1].into()),
        [b'"', ..] => Ok(parse::<Text>(json)?.0),
        // Dataframes write whole numbers as floats once a column has a gap.
        [b'0'..=b'9' | b'-', ..] => Ok(json.strip_suffix(".0").unwrap_or(json).into()),
        b"null" | b"" => Ok("".into()),
        [b'{', ..] if depth < 4 => {
            let object: Object = parse(json)?;
            let unclear = || {
                Fault::malformed(format!(
                    "{} is an object: name its member, as in --columns src=from.id, or have a dataframe write records",
                    quoted(json)
                ))
            };
            scalar(CORES.iter().find_map(|name| object.get(name)).ok_or_else(unclear)?, depth + 1)
        }
        _ => Err(Fault::malformed(format!("{} is neither text nor a number: check --columns", quoted(json)))),
    }
}

/// Follows a dotted path down from `json`. A missing member is empty.
fn descend<'a>(mut json: &'a str, path: &str) -> Result<&'a str, Fault> {
    for name in path.split('.').filter(|name| !name.is_empty()) {
        json = if json.starts_with('{') { parse::<Object>(json)?.get(name).unwrap_or("") } else { "" };
    }
    Ok(json)
}

/// A set of keys, and where the roles are among them.
struct Shape {
    keys: Vec<String>,
    columns: Columns,
    /// What is left of a dotted name below its key.
    paths: Roles<String>,
}

#[derive(Default)]
pub(super) struct JsonReader {
    given: Option<Roles<Option<String>>>,
    shapes: Vec<Shape>,
    /// The time on the envelope that is being read, for an event that has none.
    envelope_time: String,
}

impl JsonReader {
    pub fn new(given: Option<Roles<Option<String>>>) -> JsonReader {
        JsonReader { given, ..JsonReader::default() }
    }

    /// The fields of the latest shape of event, as `--columns` takes them.
    pub fn fields(&self) -> Option<String> {
        let shape = self.shapes.iter().find(|shape| shape.columns.has_ends())?;
        let named = |&role: &Role| Some(format!("{role}={}{}", shape.keys[shape.columns[role]?], shape.paths[role]));
        Some(
            crate::support::text::printable(&Role::VARIANTS.iter().filter_map(named).collect::<Vec<_>>().join(","))
                .into_owned(),
        )
    }

    /// Adds the events of one value to the batch, and rejects what is no event.
    pub fn read(&mut self, json: &str, place: Place, rows: &mut RowReader, batch: &mut Batch) {
        match self.flat_fields(json).map(|fields| rows.push(&fields, place, batch)) {
            Some(Ok(())) => {}
            Some(Err(fault)) => batch.reject(place, fault, json.as_bytes()),
            None => self.read_at(0, json, place, rows, batch),
        }
    }

    /// The fields of a flat object whose keys have been seen before.
    #[inline]
    fn flat_fields<'a>(&self, json: &'a str) -> Option<Roles<&'a str>> {
        let mut members = [("", ""); flat::MAX_MEMBERS];
        let count = flat::members(json, &mut members)?;
        // Keys are short, so a loop beats a call to compare them.
        let is_same =
            |(known, (key, _)): (&String, &(&str, &str))| known.len() == key.len() && known.bytes().eq(key.bytes());
        let fits = |shape: &&Shape| shape.keys.len() == count && shape.keys.iter().zip(&members).all(is_same);
        let shape = self.shapes.iter().find(fits).filter(|shape| shape.paths.0.iter().all(String::is_empty))?;
        Some(Roles(shape.columns.0.map(|at| at.map_or("", |at| members[at].1))))
    }

    fn read_at(&mut self, depth: usize, json: &str, place: Place, rows: &mut RowReader, batch: &mut Batch) {
        let first_row = batch.rows.len();
        let outcome = match json.as_bytes().first() {
            _ if depth > MAX_DEPTH => Err(too_deep()),
            Some(b'[') => parse::<Vec<&RawValue>>(json).and_then(|elements| {
                if let Some(other) = elements.iter().find(|element| !element.get().starts_with(['{', '['])) {
                    return Err(not_an_object(other.get()));
                }
                elements.iter().for_each(|element| self.read_at(depth + 1, element.get(), place, rows, batch));
                Ok(())
            }),
            Some(b'{') => match parse(json) {
                Ok(object) => self.read_object(depth, &object, place, rows, batch),
                Err(fault) => match parse(&without_nan(json)) {
                    Ok(object) => self.read_object(depth, &object, place, rows, batch),
                    Err(_) => Err(fault),
                },
            },
            _ => Err(not_an_object(json)),
        };
        if let Err(fault) = outcome {
            batch.rows.truncate(first_row);
            batch.reject(place, fault, json.as_bytes());
        }
    }

    fn read_object(
        &mut self,
        depth: usize,
        object: &Object,
        place: Place,
        rows: &mut RowReader,
        batch: &mut Batch,
    ) -> Result<(), Fault> {
        let known = self.shape_of(object, place, rows)?;
        let shape = &self.shapes[known];
        if !shape.columns.has_ends()
            && let Some(inner) =
                ENVELOPES.iter().filter_map(|name| object.get(name)).find(|inner| inner.starts_with(['{', '[']))
        {
            let time = shape.columns[Role::Time].and_then(|at| scalar(object.0[at].1.get(), 0).ok());
            let outer = time
                .filter(|time| !time.is_empty())
                .map(|time| std::mem::replace(&mut self.envelope_time, time.into_owned()));
            self.read_at(depth + 1, inner, place, rows, batch);
            self.envelope_time = outer.unwrap_or_else(|| std::mem::take(&mut self.envelope_time));
            return Ok(());
        }
        let mut values = Roles::<Cow<str>>::default();
        let (mut recipients, mut items) = (None, Vec::new());
        for &role in Role::VARIANTS {
            let Some(at) = shape.columns[role] else { continue };
            let (json, path) = (object.0[at].1.get(), &shape.paths[role]);
            let json = if path.is_empty() || json.starts_with('[') { json } else { descend(json, path)? };
            match role {
                Role::Dst if json.starts_with('[') => {
                    recipients = Some(parse::<Vec<&RawValue>>(json)?).filter(|all| !all.is_empty())
                }
                Role::Item if json.starts_with('[') => items = parse::<Vec<&RawValue>>(json)?,
                Role::Weight => values[role] = scalar(json, 0).unwrap_or(json.into()),
                _ => values[role] = scalar(json, 0)?,
            }
        }
        let mut fields = Roles(values.0.each_ref().map(|value| &**value));
        if fields[Role::Time].is_empty() {
            fields[Role::Time] = &self.envelope_time;
        }
        let limit = batch.bytes() + MAX_EXPANSION;
        let mut push = |fields: &Roles<&str>| {
            rows.push(fields, place, batch)?;
            match batch.bytes() > limit {
                true => Err(Fault::new(Skip::TooLong, "the lists in the event expand to over 64 MiB: split it")),
                false => Ok(()),
            }
        };
        for item in &items {
            let (item, mut adoption) = (scalar(item.get(), 0)?, fields);
            (adoption[Role::Dst], adoption[Role::Item]) = ("", &item);
            push(&adoption)?;
        }
        let Some(recipients) = recipients else {
            return if items.is_empty() || !fields[Role::Dst].is_empty() { push(&fields) } else { Ok(()) };
        };
        for recipient in recipients {
            let path = if recipient.get().starts_with('{') { shape.paths[Role::Dst].as_str() } else { "" };
            let dst = scalar(descend(recipient.get(), path)?, 0)?;
            let mut one = fields;
            one[Role::Dst] = &dst;
            push(&one)?;
            fields[Role::Item] = "";
        }
        Ok(())
    }

    /// Returns the shape's index.
    fn shape_of(&mut self, object: &Object, place: Place, rows: &mut RowReader) -> Result<usize, Fault> {
        let keys = || object.0.iter().map(|(key, _)| &*key.0);
        if let Some(known) = self.shapes.iter().position(|shape| shape.keys.iter().map(String::as_str).eq(keys())) {
            return Ok(known);
        }
        let names: Vec<&str> = keys().collect();
        let mut columns = resolve(&names, self.given.as_ref()).map_err(Fault::malformed)?;
        let value = |at: usize| object.0[at].1.get().trim_matches('"');
        let given = |role: Role| self.given.as_ref().and_then(|given| given[role].as_deref());
        if columns.has_ends() && columns[Role::Time].is_none() && given(Role::Time).is_none() {
            let is_time = |&at: &usize| {
                let is_hinted = || {
                    ["time", "date", "when", "_at"].iter().any(|hint| names[at].to_lowercase().contains(hint))
                        || names[at].ends_with("At")
                };
                is_hinted() && kind_of(value(at), &rows.times) >= Kind::Epoch
            };
            columns.take_only_time((0..names.len()).filter(is_time));
        }
        if let Some(at) = columns[Role::Time].filter(|&at| names[at].eq_ignore_ascii_case("date")) {
            rows.times.check_numbers(names[at], &[value(at)]).map_err(|cause| Fault::new(Skip::BadTime, cause))?;
        }
        let is_missing = |role: Role| columns[role].is_none() && given(role).is_some_and(|name| !name.is_empty());
        if columns.has_ends() && [Role::Time, Role::Graph].into_iter().any(is_missing) {
            rows.warnings.raise(Warning::MissingField, place.position);
        }
        let is_clock = |at: usize| super::time::calendar::take_clock(value(at)).is_some();
        if let Some(date) = names.iter().position(|name| name.eq_ignore_ascii_case("date"))
            && columns[Role::Time].is_some_and(is_clock)
        {
            columns[Role::Clock] = columns[Role::Time].replace(date);
        }
        let mut paths = Roles::<String>::default();
        for &role in Role::VARIANTS {
            if let Some(path) = given(role).zip(columns[role]).and_then(|(given, at)| given.get(names[at].len()..)) {
                paths[role] = path.into();
            }
        }
        self.shapes.truncate(MAX_SHAPES - 1);
        self.shapes.insert(0, Shape { keys: keys().map(String::from).collect(), columns, paths });
        Ok(0)
    }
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

fn not_an_object(json: &str) -> Fault {
    Fault::malformed(format!(
        "{} is not a JSON object such as {{\"src\":\"a\",\"dst\":\"b\",\"time\":1700000000}}",
        quoted(json)
    ))
}

/// The length of the object that `text` starts with, or `None` if it does not end within `text`.
pub(super) fn object_length(text: &str) -> Option<usize> {
    let (mut depth, mut in_string, mut escaped) = (0usize, false, false);
    let closes = |byte: u8| {
        match (in_string, byte) {
            _ if escaped => escaped = false,
            (true, b'\\') => escaped = true,
            (_, b'"') => in_string = !in_string,
            (false, b'{' | b'[') => depth += 1,
            (false, b'}' | b']') => depth = depth.saturating_sub(1),
            _ => {}
        }
        depth == 0
    };
    text.bytes().position(closes).map(|last| last + 1)
}
