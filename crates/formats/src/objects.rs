//! Finding an event's fields in a value with named members, such as a JSON object or a row of Parquet.
//!
//! A format passes each record to [`ObjectReader::read`]. So names, nesting, lists and envelopes mean the same in every
//! format. An *envelope* is an object that only wraps the event. A *shape* is a list of keys, with the roles that were
//! found among them.

use std::borrow::Cow;
use std::sync::Arc;

use strum::VariantArray;

use super::DecodeOptions;
use super::batch::{Batch, Fault, Place};
use super::changes::{DeclaredTimes, MARKS, reason_to_pass, reason_to_pass_whole};
use super::conditions::Condition;
use super::detect::columns::{
    Columns, MoreDst, Role, Roles, dotted_starts, resolve, resolve_beside_dates, unread_copies,
};
use super::detect::guess::{Kind, kind_of};
use super::detect::sample::FieldSample;
use super::detect::time_field::{Evidence, guess_time_field, hints_at_time, names_a_clock};
use super::fields::{
    ENVELOPES, MAX_DEPTH, Members, Value, ValueKind, descend, first_object, member, text_of, too_deep, values_at,
};
use super::jq::Program;
use super::json::Json;
use super::row::{MAX_EXPANSION, RowReader, check_growth, is_absent, is_null};
use super::selection::judge;
use super::time::TimeParser;
use super::time::calendar::take_clock;
use super::warnings::DoubtKind;
use tiestream_core::{Skip, printable, quoted};

/// How many sets of keys are remembered.
const MAX_SHAPES: usize = 16;
/// The fields beside a list of senders are read again for each, up to so many bytes in all.
const MAX_REPEATED: usize = 64 << 20;

struct Shape {
    keys: Vec<String>,
    columns: Columns,
    /// What is left of a dotted name below its key.
    paths: Roles<String>,
    /// Whether it may be a database's change of a row, with or without its envelope.
    may_be_change: bool,
    /// The keys of further recipients, each with what is left of its dotted name.
    more_dst: Vec<(usize, String)>,
    /// Whether a field that may be the time was null, so that the next such object must be asked again.
    is_provisional: bool,
    has_ends: bool,
}

#[derive(Default)]
pub(crate) struct ObjectReader {
    given: Option<Roles<Option<String>>>,
    more_dst: Vec<MoreDst>,
    /// The columns of the file's folders, as members of a JSON object, for the program.
    folder_members: String,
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
        let DecodeOptions { conditions, program, more_dst, .. } = options.clone();
        let folder_members = options.folders.as_members();
        ObjectReader { given, conditions, program, more_dst, folder_members, ..ObjectReader::default() }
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
        let more = shape.more_dst.iter().map(|(at, path)| format!("dst={}{path}", shape.keys[*at]));
        let fields = Role::VARIANTS.iter().filter_map(named).chain(more).collect::<Vec<_>>().join(",");
        Some(tiestream_core::printable(&fields).into_owned())
    }

    /// The roles among these keys, if their shape has been seen before and needs no care.
    #[inline]
    pub fn flat_columns<'a>(&self, keys: impl Iterator<Item = &'a str> + Clone) -> Option<Columns> {
        let shape = self.shapes.iter().find(|shape| shape.keys.iter().eq(keys.clone()))?;
        let is_plain = shape.paths.0.iter().all(String::is_empty) && !shape.may_be_change && self.program.is_none();
        (is_plain && shape.more_dst.is_empty() && !shape.is_provisional && shape.has_ends).then_some(shape.columns)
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
            let json = match json.strip_prefix('{') {
                Some(rest) if !self.folder_members.is_empty() && !object.is_empty() => {
                    format!("{{{}{rest}", self.folder_members).into()
                }
                _ => json,
            };
            match program.run(&json, &self.variables, place) {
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
            rows.warnings.raise(
                DoubtKind::MissingTested,
                place.position,
                || "a field that --where names is not in this row, so it counts as empty; check its spelling",
            );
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
            // That is how a console consumer writes a tombstone.
            ValueKind::Scalar if nesting.depth == 0 && self.program.is_none() && value.source() == "null" => {
                batch.passed.add(Skip::Tombstone);
                Ok(())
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
        if let Some(event) = self.sender_list(object)? {
            return self.read_senders(nesting, event, place, rows, batch);
        }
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
        let is_bare = [Role::Src, Role::Dst, Role::Time].into_iter().all(|role| shape.columns[role].is_none());
        if is_envelope
            && let Some(inner) =
                wrapped.find(|inner| inner.kind() != ValueKind::Scalar).or_else(|| self.sole_list(object, is_bare, 2))
        {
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
        if is_envelope && shape.more_dst.is_empty() {
            return Err(no_ends(object, shape.columns[Role::Src].is_some() || rows.supplied[Role::Src], rows));
        }
        if let Some(survey) = &mut rows.survey {
            survey.add_object(object, !self.envelope_time.is_empty());
        }
        self.read_event(known, object, place, rows, batch)
    }

    /// Reads an object that is no envelope, and has the shape `known`.
    #[inline]
    fn read_event<'a, V: Value<'a>>(
        &mut self,
        known: usize,
        object: &Members<'a, V>,
        place: Place,
        rows: &mut RowReader,
        batch: &mut Batch,
    ) -> Result<(), Fault> {
        let shape = &self.shapes[known];
        let mut texts = Roles::<Cow<str>>::default();
        let mut recipients = None;
        let mut items = Vec::new();
        for &role in Role::VARIANTS {
            let Some(value) = shape.columns[role].map(|at| object[at].1) else { continue };
            let path = &shape.paths[role];
            let is_simple = value.kind() == ValueKind::Scalar && path.is_empty();
            match role {
                Role::Dst if !is_simple || !self.more_dst.is_empty() => recipients = recipients_at(value, path)?,
                Role::Item if !is_simple => match descend(value, path)? {
                    Some(item) if item.kind() != ValueKind::List => texts[role] = text_of(Some(item))?,
                    _ => items = recipients_at(value, path)?.unwrap_or_default(),
                },
                Role::Weight => {
                    let weight = descend(value, path)?;
                    texts[role] = text_of(weight).unwrap_or_else(|_| weight.unwrap_or(value).source());
                }
                _ => texts[role] = text_of(descend(value, path)?)?,
            }
        }
        for (at, path) in &shape.more_dst {
            if let Some(more) = recipients_at(object[*at].1, path)? {
                recipients.get_or_insert_default().extend(more);
            }
        }
        let has_src = !texts[Role::Src].is_empty() || rows.supplied[Role::Src];
        let has_dst = recipients.is_some()
            || !items.is_empty()
            || [Role::Dst, Role::Item].into_iter().any(|role| !texts[role].is_empty() || rows.supplied[role]);
        if !(has_src && has_dst) {
            return Err(no_ends(object, has_src, rows));
        }
        if let Some(at) = shape.columns[Role::Time].filter(|_| self.declared_times.applies) {
            let field = shape.paths[Role::Time].rsplit_once('.').map_or(&*shape.keys[at], |(_, last)| last);
            self.declared_times.apply(field, &mut texts[Role::Time]);
        }
        let mut fields = Roles(texts.0.each_ref().map(|text| &**text));
        if fields[Role::Time].is_empty() {
            fields[Role::Time] = &self.envelope_time;
        }
        rows.push_items(&fields, &items, place, batch)?;
        if recipients.is_some() {
            rows.doubt_tested_list(place);
        }
        match recipients.filter(|cells| !cells.is_empty() || items.is_empty()) {
            Some(cells) => rows.push_to(&fields, &cells.iter().map(|cell| &**cell).collect::<Vec<_>>(), place, batch),
            None if items.is_empty() || !fields[Role::Dst].is_empty() => rows.push(&fields, place, batch),
            None => Ok(()),
        }
    }

    /// Reads the `event` once for each element of the list that is its first member.
    fn read_senders<'a, V: Value<'a>>(
        &mut self,
        nesting: Nesting,
        mut event: Members<'a, V>,
        place: Place,
        rows: &mut RowReader,
        batch: &mut Batch,
    ) -> Result<(), Fault> {
        let elements = event[0].1.elements()?;
        let shared: usize = event[1..].iter().map(|(key, value)| key.len() + value.source().len()).sum();
        if elements.len().saturating_mul(shared) > MAX_REPEATED {
            return Err(Fault::new(
                Skip::TooLong,
                "the fields beside the list of senders are too long to repeat for each: split it",
            ));
        } else if elements.is_empty() {
            batch.passed.add(Skip::Filtered);
        }
        let limit = batch.bytes() + MAX_EXPANSION;
        for element in elements {
            event[0].1 = element;
            let first_row = batch.rows.len();
            let outcome = match element.kind() {
                ValueKind::Object => self.read_object(nesting, &event, place, rows, batch),
                _ => Err(not_an_object(&element.source())),
            };
            if let Err(fault) = outcome {
                batch.rows.truncate(first_row);
                batch.reject(place, fault, element.source().as_bytes());
            }
            check_growth(batch, limit)?;
        }
        Ok(())
    }

    /// If the dotted name of `src` leads through a list, each element is an event, and the other members hold for all.
    /// Returns the members, with that list first. The objects above it are taken apart into dotted names.
    fn sender_list<'a, V: Value<'a>>(&self, object: &Members<'a, V>) -> Result<Option<Members<'a, V>>, Fault> {
        let path = self.given.as_ref().and_then(|given| given[Role::Src].as_deref());
        let Some(path) = path.filter(|path| path.contains('.')) else { return Ok(None) };
        let mut members = Cow::Borrowed(object);
        loop {
            let position = |start: &str| members.iter().position(|(key, _)| key.eq_ignore_ascii_case(start));
            let Some(at) = dotted_starts(path).find_map(position) else { return Ok(None) };
            let (key, value) = members[at].clone();
            let rest = path.get(key.len() + 1..).unwrap_or("");
            if value.kind() == ValueKind::List && !rest.is_empty() {
                let mut members = members.into_owned();
                members.swap(0, at);
                return Ok(Some(members));
            }
            // Most dotted names lead through no list, and this finds that out without copying.
            let leads_through_list =
                |start| descend(value, start).is_ok_and(|it| it.is_some_and(|it| it.kind() == ValueKind::List));
            if !dotted_starts(rest).skip(1).any(leads_through_list) {
                return Ok(None);
            }
            let inner = value.members()?.into_iter().map(|(name, inner)| (format!("{key}.{name}").into(), inner));
            members.to_mut().splice(at..=at, inner);
        }
    }

    /// The one member that holds a list of events, up to `depth` objects down. If the object `is_bare` of roles itself,
    /// its only list of objects is taken whatever their names.
    fn sole_list<'a, V: Value<'a>>(&self, object: &Members<'a, V>, is_bare: bool, depth: usize) -> Option<V> {
        let has_ends = |event: &Members<'a, V>| {
            let names: Vec<&str> = event.iter().map(|(key, _)| &**key).collect();
            resolve(&names, self.given.as_ref()).is_ok_and(|columns| columns.has_ends())
        };
        let mut lists: Vec<(V, bool)> = Vec::new();
        for &(_, value) in object {
            if let Some(first) = first_object(value) {
                lists.push((value, has_ends(&first)));
            } else if depth > 0 && value.kind() == ValueKind::Object {
                lists.extend(self.sole_list(&value.members().ok()?, false, depth - 1).map(|list| (list, true)));
            }
        }
        let is_dated = || object.iter().any(|(key, _)| hints_at_time(key));
        if lists.len() > 1 || !is_bare || is_dated() {
            lists.retain(|&(_, has_ends)| has_ends);
        }
        if let [(only, _)] = lists[..] { Some(only) } else { None }
    }

    /// Returns the shape's index.
    fn shape_of<'a, V: Value<'a>>(
        &mut self,
        object: &Members<'a, V>,
        place: Place,
        rows: &mut RowReader,
    ) -> Result<usize, Fault> {
        let keys = || object.iter().map(|(key, _)| &**key);
        match self.shapes.iter().position(|shape| shape.keys.iter().map(String::as_str).eq(keys())) {
            Some(known) if self.shapes[known].is_provisional && has_time(object, rows) => _ = self.shapes.remove(known),
            Some(known) => return Ok(known),
            None => {}
        }
        let names: Vec<&str> = keys().collect();
        let value = |at: usize| object[at].1.source().trim_matches('"').to_owned();
        let is_date = |at: usize| kind_of(&value(at), &TimeParser::default()) == Kind::Date;
        // A shape is kept for later objects, so one object's values decide only what the names cannot.
        let by_values = |_| resolve_beside_dates(&names, self.given.as_ref(), is_date);
        let mut columns = resolve(&names, self.given.as_ref()).or_else(by_values).map_err(Fault::malformed)?;
        let place_of = |more: &MoreDst| {
            let at = more.position(&names).filter(|&at| at < names.len())?;
            let MoreDst::Named(name) = more else { return Some((at, String::new())) };
            Some((at, name.get(names[at].len()..)?.into()))
        };
        let more_dst: Vec<(usize, String)> = self.more_dst.iter().filter_map(place_of).collect();
        let given = |role: Role| self.given.as_ref().and_then(|given| given[role].as_deref());
        let has_ends = columns.has_ends_with(&rows.supplied) || !more_dst.is_empty();
        let mut is_provisional = false;
        if has_ends && columns[Role::Time].is_none() && given(Role::Time).is_none() {
            let found =
                guess_time_field(&mut columns, &names, |at| Evidence::OneValue(kind_of(&value(at), &rows.times)));
            let is_unset = |at: usize| hints_at_time(names[at]) && (is_null(&value(at)) || value(at) == "0");
            is_provisional = found.is_none() && (0..names.len()).any(is_unset);
        }
        if let Some(warning) = unread_copies(
            &names,
            &columns,
            self.given.as_ref().filter(|_| rows.options.has_chosen(Role::Dst) || !self.more_dst.is_empty()),
        ) {
            rows.warnings.raise(DoubtKind::Copies, place.position, || warning);
        }
        if let Some(at) =
            columns[Role::Time].filter(|&at| self.program.is_some() || names[at].eq_ignore_ascii_case("date"))
        {
            rows.times
                .check_numbers(names[at], &[&value(at)], false)
                .map_err(|cause| Fault::new(Skip::BadTime, cause))?;
        }
        let is_missing = |role: Role| {
            columns[role].is_none() && !rows.supplied[role] && given(role).is_some_and(|name| !name.is_empty())
        };
        if has_ends && [Role::Time, Role::Graph].into_iter().any(is_missing) {
            rows.warnings.miss_field(place.position);
        }
        let is_clock = |at: usize| take_clock(&value(at)).is_some();
        let is_day = |at: usize| kind_of(&value(at), &rows.times) == Kind::Date && !value(at).contains(':');
        if let Some(date) = names.iter().position(|name| name.eq_ignore_ascii_case("date"))
            && columns[Role::Time].is_some_and(is_clock)
        {
            columns[Role::Clock] = columns[Role::Time].replace(date);
        } else if given(Role::Time).is_none()
            && columns[Role::Clock].is_none()
            && columns[Role::Time].is_some_and(is_day)
            && let Some(clock) = (0..names.len()).find(|&at| names_a_clock(names[at]) && is_clock(at))
        {
            let name = printable(names[clock]);
            let warning =
                format!("the times are whole days, and {name} is left out: to add it, pass --columns clock={name}");
            rows.warnings.raise(DoubtKind::Clock, place.position, || warning);
        }
        let mut paths = Roles::<String>::default();
        for &role in Role::VARIANTS {
            if let Some(path) = given(role).zip(columns[role]).and_then(|(given, at)| given.get(names[at].len()..)) {
                paths[role] = path.into();
            }
            if let Some(at) = columns[role].filter(|_| has_ends) {
                rows.fields[role] = format!("{}{}", names[at], paths[role]);
            }
        }
        let marks = if has_ends { &MARKS } else { &["op", "schema"] };
        let is_reached_into =
            |name: &str| ["op", "payload"].contains(&name) && paths.0.iter().any(|path| !path.is_empty());
        let may_be_change = names.iter().any(|name| marks.contains(name) || is_reached_into(name));
        self.shapes.truncate(MAX_SHAPES - 1);
        self.shapes.insert(
            0,
            Shape {
                keys: keys().map(String::from).collect(),
                columns,
                paths,
                may_be_change,
                more_dst,
                is_provisional,
                has_ends,
            },
        );
        Ok(0)
    }
}

/// Whether a field whose name suggests a time holds one.
fn has_time<'a, V: Value<'a>>(object: &Members<'a, V>, rows: &RowReader) -> bool {
    object.iter().any(|(key, value)| hints_at_time(key) && kind_of(&value.spelling(), &rows.times) >= Kind::Epoch)
}

/// Adds the object to the sample too.
fn no_ends<'a, V: Value<'a>>(object: &Members<'a, V>, has_src: bool, rows: &mut RowReader) -> Fault {
    if let Some(sample) = &mut rows.sample {
        sample.add(object);
    }
    let mut own = FieldSample::default();
    own.add(object);
    let missing = if has_src { "dst" } else { "src" };
    let fields = own.list(&rows.times);
    Fault::malformed(format!(
        "there is no {missing}: fill it in, or name its field with --columns. The row has {fields}"
    ))
}

/// The cells of recipients at a dotted path, through lists at any depth. `None` if there is neither a list nor a value.
fn recipients_at<'a, V: Value<'a>>(value: V, path: &str) -> Result<Option<Vec<Cow<'a, str>>>, Fault> {
    let Some(values) =
        values_at(value, path).or_else(|| values_at(value, "").filter(|_| value.kind() == ValueKind::List))
    else {
        return Ok(None);
    };
    let cells = values.into_iter().map(|value| text_of(Some(value))).collect::<Result<Vec<_>, _>>()?;
    Ok(Some(cells).filter(|cells| !matches!(&cells[..], [only] if is_absent(only))))
}

fn not_an_object(source: &str) -> Fault {
    Fault::malformed(format!(
        "{} is not a JSON object such as {{\"src\":\"a\",\"dst\":\"b\",\"time\":1700000000}}",
        quoted(source)
    ))
}
