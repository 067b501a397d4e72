//! Finding an event's fields in a value with named members, such as a JSON object or a row of Parquet.
//!
//! A format implements [`Value`] for its own type, and passes each record to [`ObjectReader::read`]. So names, nesting,
//! lists and envelopes mean the same in every format. An *envelope* is an object that only wraps the event. A *shape*
//! is a list of keys, with the roles that were found among them.

use std::borrow::Cow;
use std::sync::Arc;

use strum::VariantArray;

use super::DecodeOptions;
use super::batch::{Batch, Fault, Place};
use super::changes::{DeclaredTimes, MARKS, reason_to_pass, reason_to_pass_whole, variable_decimal};
use super::conditions::Condition;
use super::detect::columns::{Columns, Role, Roles, resolve};
use super::detect::guess::kind_of;
use super::detect::time_field::{Evidence, guess_time_field};
use super::jq::Program;
use super::json::Json;
use super::row::RowReader;
use super::selection::judge;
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
pub(super) const ENVELOPES: [&str; 7] = ["payload", "after", "data", "event", "events", "edges", "links"];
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

struct Shape {
    keys: Vec<String>,
    columns: Columns,
    /// What is left of a dotted name below its key.
    paths: Roles<String>,
    /// Whether it may be a database's change of a row, with or without its envelope.
    may_be_change: bool,
}

#[derive(Default)]
pub(crate) struct ObjectReader {
    given: Option<Roles<Option<String>>>,
    /// The newest first.
    shapes: Vec<Shape>,
    /// The time on the envelope that is being read, for an event that has none.
    envelope_time: String,
    declared_times: DeclaredTimes,
    conditions: Vec<Condition>,
    program: Option<Arc<Program>>,
    /// The JSON of the program's variables, for the message in hand.
    pub variables: [String; 4],
}

/// Where a value is in its record.
#[derive(Clone, Copy)]
struct Nesting {
    depth: usize,
    /// A bit for each condition that no envelope has decided.
    undecided: u32,
}

impl Nesting {
    fn inside(self) -> Nesting {
        Nesting { depth: self.depth + 1, ..self }
    }
}

impl ObjectReader {
    pub fn new(given: Option<Roles<Option<String>>>, options: &DecodeOptions) -> ObjectReader {
        let DecodeOptions { conditions, program, .. } = options.clone();
        ObjectReader { given, conditions, program, ..ObjectReader::default() }
    }

    #[inline]
    pub fn conditions(&self) -> &[Condition] {
        &self.conditions
    }

    /// How the latest shape of event was read, for the log.
    pub fn describe(&self, format: &str) -> String {
        let program = if self.program.is_some() { " through --jq" } else { "" };
        format!("{format}{program}{}", self.fields().map_or(String::new(), |fields| format!(", as --columns {fields}")))
    }

    /// The fields of the latest shape of event, as `--columns` takes them.
    pub fn fields(&self) -> Option<String> {
        let metadata = |role| self.given.as_ref()?[role].as_ref().filter(|name| name.starts_with('@'));
        let supplied = Roles(std::array::from_fn(|at| metadata(Role::VARIANTS[at]).is_some()));
        let shape = self.shapes.iter().find(|shape| shape.columns.has_ends_with(&supplied))?;
        let named = |&role: &Role| match shape.columns[role] {
            Some(at) => Some(format!("{role}={}{}", shape.keys[at], shape.paths[role])),
            None => Some(format!("{role}={}", metadata(role)?)),
        };
        let fields = Role::VARIANTS.iter().filter_map(named).collect::<Vec<_>>().join(",");
        Some(crate::support::text::printable(&fields).into_owned())
    }

    /// The roles among these keys, if their shape has been seen before and needs no care.
    #[inline]
    pub fn flat_columns<'a>(&self, keys: impl Iterator<Item = &'a str> + Clone) -> Option<Columns> {
        let shape = self.shapes.iter().find(|shape| shape.keys.iter().eq(keys.clone()))?;
        let is_plain = shape.paths.0.iter().all(String::is_empty) && !shape.may_be_change && self.program.is_none();
        is_plain.then_some(shape.columns)
    }

    /// Adds the events of one record to the batch, and rejects what is no event.
    pub(super) fn read<'a, V: Value<'a>>(&mut self, record: V, place: Place, rows: &mut RowReader, batch: &mut Batch) {
        let Some(program) = self.program.clone() else {
            return self.read_whole(u32::MAX, record, place, rows, batch);
        };
        let elements = if record.kind() == ValueKind::List { record.elements().ok() } else { None };
        for row in elements.unwrap_or_else(|| vec![record]) {
            let object = if row.kind() == ValueKind::Object { row.members().unwrap_or_default() } else { Vec::new() };
            let is_tested = !self.conditions.is_empty() && row.kind() == ValueKind::Object;
            let is_unwanted = is_tested && self.test(u32::MAX, &object, place, rows).is_none();
            let change = if program.sees_changes { None } else { reason_to_pass_whole(&object) };
            if let Some(reason) = is_unwanted.then_some(Skip::Filtered).or(change) {
                batch.passed.add(reason);
                continue;
            }
            self.declared_times.applies = false;
            self.declared_times.note(&object);
            // The row is in `after`, in `payload`, in the record.
            let json =
                if self.declared_times.applies { self.declared_times.spell_out("", row, 3) } else { row.source() };
            match program.run(&json, &self.variables) {
                Ok(outputs) if outputs.is_empty() => batch.passed.add(Skip::Filtered),
                Ok(outputs) => {
                    rows.note_any_text();
                    for output in &outputs {
                        self.read_whole(0, Json(output), place, rows, batch);
                    }
                }
                Err(fault) => batch.reject(place, fault, row.source().as_bytes()),
            }
        }
    }

    /// The same, for a row whose conditions have been decided.
    pub(super) fn read_wanted<'a, V: Value<'a>>(
        &mut self,
        row: V,
        place: Place,
        rows: &mut RowReader,
        batch: &mut Batch,
    ) {
        let conditions = std::mem::take(&mut self.conditions);
        self.read(row, place, rows, batch);
        self.conditions = conditions;
    }

    fn read_whole<'a, V: Value<'a>>(
        &mut self,
        undecided: u32,
        record: V,
        place: Place,
        rows: &mut RowReader,
        batch: &mut Batch,
    ) {
        self.declared_times.applies = false;
        self.read_at(Nesting { depth: 0, undecided }, record, place, rows, batch);
    }

    /// The conditions that are left to the events in the object's list. `None` if the object is not wanted.
    fn test<'a, V: Value<'a>>(
        &self,
        undecided: u32,
        object: &Members<'a, V>,
        place: Place,
        rows: &mut RowReader,
    ) -> Option<u32> {
        let verdict = judge(&self.conditions, undecided, object, self.program.is_none());
        if verdict.lacks_field {
            rows.warnings.raise(Warning::MissingTested, place.position);
        }
        verdict.is_wanted.then_some(verdict.undecided)
    }

    fn read_at<'a, V: Value<'a>>(
        &mut self,
        nesting: Nesting,
        value: V,
        place: Place,
        rows: &mut RowReader,
        batch: &mut Batch,
    ) {
        let first_row = batch.rows.len();
        let outcome = match value.kind() {
            _ if nesting.depth > MAX_DEPTH => Err(too_deep()),
            ValueKind::List => self.read_list(nesting, value, place, rows, batch),
            ValueKind::Object => {
                value.members().and_then(|object| self.read_object(nesting, &object, place, rows, batch))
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
        nesting: Nesting,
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
            self.read_at(nesting.inside(), element, place, rows, batch);
        }
        Ok(())
    }

    fn read_object<'a, V: Value<'a>>(
        &mut self,
        nesting: Nesting,
        object: &Members<'a, V>,
        place: Place,
        rows: &mut RowReader,
        batch: &mut Batch,
    ) -> Result<(), Fault> {
        let Some(undecided) = self.test(nesting.undecided, object, place, rows) else {
            batch.passed.add(Skip::Filtered);
            return Ok(());
        };
        let known = self.shape_of(object, place, rows)?;
        let shape = &self.shapes[known];
        let is_envelope = !shape.columns.has_ends_with(&rows.supplied);
        let mut reason = None;
        if shape.may_be_change && is_envelope {
            reason = reason_to_pass(object, true);
        } else if shape.may_be_change {
            reason = reason_to_pass_whole(object);
            self.declared_times.note(object);
        }
        // An event with a list of its own, under an envelope's name, has no events to leave its conditions to.
        let lacks = |(bit, condition): (usize, &Condition)| undecided >> bit & 1 == 1 && !condition.accepts("");
        let fails = !is_envelope && self.conditions.iter().enumerate().any(lacks);
        if let Some(reason) = reason.or(fails.then_some(Skip::Filtered)) {
            batch.passed.add(reason);
            return Ok(());
        }
        let mut wrapped = ENVELOPES.iter().filter_map(|name| member(object, name));
        if is_envelope && let Some(inner) = wrapped.find(|inner| inner.kind() != ValueKind::Scalar) {
            self.declared_times.note(object);
            let outer_time = self.envelope_time.clone();
            let time = text_of(shape.columns[Role::Time].map(|at| object[at].1)).unwrap_or_default();
            if !time.is_empty() {
                self.envelope_time = time.into_owned();
            }
            self.read_at(Nesting { undecided, ..nesting.inside() }, inner, place, rows, batch);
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
        if let Some(at) = shape.columns[Role::Time].filter(|_| self.declared_times.applies) {
            let field = shape.paths[Role::Time].rsplit_once('.').map_or(&*shape.keys[at], |(_, last)| last);
            self.declared_times.apply(field, &mut texts[Role::Time]);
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
        let has_ends = columns.has_ends_with(&rows.supplied);
        if has_ends && columns[Role::Time].is_none() && given(Role::Time).is_none() {
            guess_time_field(&mut columns, &names, |at| Evidence::OneValue(kind_of(&value(at), &rows.times)));
        }
        if let Some(at) =
            columns[Role::Time].filter(|&at| self.program.is_some() || names[at].eq_ignore_ascii_case("date"))
        {
            rows.times.check_numbers(names[at], &[&value(at)]).map_err(|cause| Fault::new(Skip::BadTime, cause))?;
        }
        let is_missing = |role: Role| {
            columns[role].is_none() && !rows.supplied[role] && given(role).is_some_and(|name| !name.is_empty())
        };
        if has_ends && [Role::Time, Role::Graph].into_iter().any(is_missing) {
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
        let marks = if has_ends { &MARKS } else { &["op", "schema"] };
        let is_reached_into =
            |name: &str| ["op", "payload"].contains(&name) && paths.0.iter().any(|path| !path.is_empty());
        let may_be_change = names.iter().any(|name| marks.contains(name) || is_reached_into(name));
        self.shapes.truncate(MAX_SHAPES - 1);
        self.shapes.insert(0, Shape { keys: keys().map(String::from).collect(), columns, paths, may_be_change });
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
