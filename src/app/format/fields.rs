//! Finding an event's fields in a value with named members, such as a JSON object or a row of Parquet.
//!
//! A format implements [`Value`] for its own type, and passes each record to [`ObjectReader::read`]. So names, nesting,
//! lists and envelopes mean the same in every format. An *envelope* is an object that only wraps the event. A *shape*
//! is a list of keys, with the roles that were found among them.

use std::borrow::Cow;

use strum::VariantArray;

use super::batch::{Batch, Fault, Place};
use super::detect::columns::{Columns, Role, Roles, resolve};
use super::detect::guess::kind_of;
use super::detect::time_field::{Evidence, guess_time_field};
use super::row::RowReader;
use super::time::calendar::take_clock;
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
const VALUE_MEMBERS: [&str; 10] =
    ["id", "$oid", "$date", "$numberLong", "email", "address", "name", "string", "long", "value"];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum ValueKind {
    Scalar,
    List,
    Object,
}

pub(super) type Members<'a, V> = Vec<(Cow<'a, str>, V)>;

/// One value of a record, borrowed from the format's own form of it.
pub(super) trait Value<'a>: Copy {
    fn kind(self) -> ValueKind;

    /// Of a scalar. Null is empty, and a time is in RFC 3339, with no offset if it has no zone.
    fn text(self) -> Result<Cow<'a, str>, Fault>;

    /// Of a list.
    fn elements(self) -> Result<Vec<Self>, Fault>;

    /// Of an object.
    fn members(self) -> Result<Members<'a, Self>, Fault>;

    /// The value as JSON, for messages and dead letters.
    fn source(self) -> Cow<'a, str>;
}

fn member<'a, V: Value<'a>>(object: &Members<'a, V>, name: &str) -> Option<V> {
    object.iter().find(|(key, _)| key.eq_ignore_ascii_case(name)).map(|(_, value)| *value)
}

/// The text of an id or a time, which may be wrapped in objects. A missing value is empty.
#[inline]
fn text_of<'a, V: Value<'a>>(value: Option<V>) -> Result<Cow<'a, str>, Fault> {
    const MAX_WRAPPING: usize = 4;
    let Some(mut value) = value else { return Ok("".into()) };
    for _ in 0..MAX_WRAPPING {
        if value.kind() != ValueKind::Object {
            break;
        }
        let object = value.members()?;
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
fn descend<'a, V: Value<'a>>(mut value: V, path: &str) -> Result<Option<V>, Fault> {
    for name in path.split('.').filter(|name| !name.is_empty()) {
        if value.kind() != ValueKind::Object {
            return Ok(None);
        }
        let Some(inner) = member(&value.members()?, name) else { return Ok(None) };
        value = inner;
    }
    Ok(Some(value))
}

struct Shape {
    keys: Vec<String>,
    columns: Columns,
    /// What is left of a dotted name below its key.
    paths: Roles<String>,
}

#[derive(Default)]
pub(crate) struct ObjectReader {
    given: Option<Roles<Option<String>>>,
    /// The newest first.
    shapes: Vec<Shape>,
    /// The time on the envelope that is being read, for an event that has none.
    envelope_time: String,
}

impl ObjectReader {
    pub fn new(given: Option<Roles<Option<String>>>) -> ObjectReader {
        ObjectReader { given, ..ObjectReader::default() }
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

    /// The roles among these keys, if their shape has been seen before and has no nesting.
    #[inline]
    pub fn flat_columns<'a>(&self, keys: impl Iterator<Item = &'a str> + Clone) -> Option<Columns> {
        let shape = self.shapes.iter().find(|shape| shape.keys.iter().eq(keys.clone()))?;
        shape.paths.0.iter().all(String::is_empty).then_some(shape.columns)
    }

    /// Adds the events of one record to the batch, and rejects what is no event.
    pub(super) fn read<'a, V: Value<'a>>(&mut self, record: V, place: Place, rows: &mut RowReader, batch: &mut Batch) {
        self.read_at(0, record, place, rows, batch);
    }

    fn read_at<'a, V: Value<'a>>(
        &mut self,
        depth: usize,
        value: V,
        place: Place,
        rows: &mut RowReader,
        batch: &mut Batch,
    ) {
        let first_row = batch.rows.len();
        let outcome = match value.kind() {
            _ if depth > MAX_DEPTH => Err(too_deep()),
            ValueKind::List => self.read_list(depth, value, place, rows, batch),
            ValueKind::Object => {
                value.members().and_then(|object| self.read_object(depth, &object, place, rows, batch))
            }
            ValueKind::Scalar => Err(not_an_object(&value.source())),
        };
        if let Err(fault) = outcome {
            batch.rows.truncate(first_row);
            batch.reject(place, fault, value.source().as_bytes());
        }
    }

    fn read_list<'a, V: Value<'a>>(
        &mut self,
        depth: usize,
        list: V,
        place: Place,
        rows: &mut RowReader,
        batch: &mut Batch,
    ) -> Result<(), Fault> {
        let elements = list.elements()?;
        if let Some(other) = elements.iter().find(|element| element.kind() == ValueKind::Scalar) {
            return Err(not_an_object(&other.source()));
        }
        for element in elements {
            self.read_at(depth + 1, element, place, rows, batch);
        }
        Ok(())
    }

    fn read_object<'a, V: Value<'a>>(
        &mut self,
        depth: usize,
        object: &Members<'a, V>,
        place: Place,
        rows: &mut RowReader,
        batch: &mut Batch,
    ) -> Result<(), Fault> {
        let known = self.shape_of(object, place, rows)?;
        let shape = &self.shapes[known];
        let mut wrapped = ENVELOPES.iter().filter_map(|name| member(object, name));
        if !shape.columns.has_ends()
            && let Some(inner) = wrapped.find(|inner| inner.kind() != ValueKind::Scalar)
        {
            let outer_time = self.envelope_time.clone();
            let time = text_of(shape.columns[Role::Time].map(|at| object[at].1)).unwrap_or_default();
            if !time.is_empty() {
                self.envelope_time = time.into_owned();
            }
            self.read_at(depth + 1, inner, place, rows, batch);
            self.envelope_time = outer_time;
            return Ok(());
        }
        let mut texts = Roles::<Cow<str>>::default();
        let mut recipients = Vec::new();
        let mut items = Vec::new();
        for &role in Role::VARIANTS {
            let Some(mut value) = shape.columns[role].map(|at| object[at].1) else { continue };
            if value.kind() != ValueKind::List {
                let Some(inner) = descend(value, &shape.paths[role])? else { continue };
                value = inner;
            }
            match (role, value.kind()) {
                (Role::Dst, ValueKind::List) => recipients = value.elements()?,
                (Role::Item, ValueKind::List) => items = value.elements()?,
                (Role::Weight, _) => texts[role] = text_of(Some(value)).unwrap_or_else(|_| value.source()),
                _ => texts[role] = text_of(Some(value))?,
            }
        }
        let mut fields = Roles(texts.0.each_ref().map(|text| &**text));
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
        for &item in &items {
            let item = text_of(Some(item))?;
            let mut adoption = fields;
            adoption[Role::Dst] = "";
            adoption[Role::Item] = &item;
            push(&adoption)?;
        }
        if recipients.is_empty() && (items.is_empty() || !fields[Role::Dst].is_empty()) {
            push(&fields)?;
        }
        for recipient in recipients {
            let path = if recipient.kind() == ValueKind::Object { shape.paths[Role::Dst].as_str() } else { "" };
            let dst = text_of(descend(recipient, path)?)?;
            let mut contact = fields;
            contact[Role::Dst] = &dst;
            push(&contact)?;
            // An item is adopted once, however many recipients there are.
            fields[Role::Item] = "";
        }
        Ok(())
    }

    /// Returns the shape's index.
    fn shape_of<'a, V: Value<'a>>(
        &mut self,
        object: &Members<'a, V>,
        place: Place,
        rows: &mut RowReader,
    ) -> Result<usize, Fault> {
        let keys = || object.iter().map(|(key, _)| &**key);
        if let Some(known) = self.shapes.iter().position(|shape| shape.keys.iter().map(String::as_str).eq(keys())) {
            return Ok(known);
        }
        let names: Vec<&str> = keys().collect();
        let mut columns = resolve(&names, self.given.as_ref()).map_err(Fault::malformed)?;
        let value = |at: usize| object[at].1.source().trim_matches('"').to_owned();
        let given = |role: Role| self.given.as_ref().and_then(|given| given[role].as_deref());
        if columns.has_ends() && columns[Role::Time].is_none() && given(Role::Time).is_none() {
            guess_time_field(&mut columns, &names, |at| Evidence::OneValue(kind_of(&value(at), &rows.times)));
        }
        if let Some(at) = columns[Role::Time].filter(|&at| names[at].eq_ignore_ascii_case("date")) {
            rows.times.check_numbers(names[at], &[&value(at)]).map_err(|cause| Fault::new(Skip::BadTime, cause))?;
        }
        let is_missing = |role: Role| columns[role].is_none() && given(role).is_some_and(|name| !name.is_empty());
        if columns.has_ends() && [Role::Time, Role::Graph].into_iter().any(is_missing) {
            rows.warnings.raise(Warning::MissingField, place.position);
        }
        let is_clock = |at: usize| take_clock(&value(at)).is_some();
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

pub(super) fn too_deep() -> Fault {
    Fault::new(Skip::TooLong, format!("JSON is nested over {MAX_DEPTH} deep: write each event as a flat object"))
}

pub(super) fn not_text(source: &str) -> Fault {
    Fault::malformed(format!("{} is neither text nor a number: check --columns", quoted(source)))
}

fn not_an_object(source: &str) -> Fault {
    Fault::malformed(format!(
        "{} is not a JSON object such as {{\"src\":\"a\",\"dst\":\"b\",\"time\":1700000000}}",
        quoted(source)
    ))
}
