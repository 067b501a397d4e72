//! What a reading passes over.
//!
//! A `Survey` holds an input's first rows with all their fields, whatever the format. Each rule of `ends`, `times` and
//! `removals` looks at it, and raises a `Doubt` if a field without a role looks as if it matters, or one with a role
//! could mean something else. `events` has the rules that need no other field, and so see the whole input.
//!
//! A flag that bears on a doubt settles it. Once the user has given `--columns`, or in a stream, which cannot wait for
//! an answer, no doubt is a question.

mod ends;
pub mod events;
pub mod mass_mail;
mod removals;
mod times;

use super::advice::{Naming, Sampled, for_shell, spell};
use super::columns::{ColumnSpec, Columns, Role, Roles};
use super::evidence::ENOUGH_ROWS;
use super::guess::Column;
use super::sample::FieldSample;
use crate::fields::{Members, Value, member};
use crate::time::TimeParser;
use crate::warnings::Doubt;
use crate::{DecodeOptions, TimeNeed};

/// A stream goes the long way while it is surveyed, so that ends early, and also if nearly all its rows are left out.
const STREAM_ROWS: usize = 200;
const MOST_PASSED: u64 = 20_000;
/// A field is watched for a removal over so many rows, since that is a pass of its own.
const MOST_WATCHED: usize = 50_000;

pub struct Survey {
    sample: FieldSample,
    /// Of delimited text. Objects' roles are found by their names.
    layout: Option<(Columns, Naming)>,
    /// Whether a time came from outside the row, as from an envelope.
    has_outer_time: bool,
    passed: u64,
    /// How many rows there were when it was last judged.
    judged: usize,
    /// The place and name of a field that only adds ties in the full sample. The survey goes on until it removes one.
    watched: Option<(usize, String)>,
    watched_rows: usize,
}

/// What the rules look at.
struct Case<'a> {
    table: Sampled<'a>,
    reading: Columns,
    options: &'a DecodeOptions,
    times: &'a TimeParser,
    /// Whether the events have times, though maybe from no field.
    is_timed: bool,
    /// Whether the table holds all of the input.
    is_whole: bool,
    /// Whether rows may follow that have not been looked at for a removal.
    has_unwatched_rows: bool,
}

impl DecodeOptions {
    /// Whether the user has left the columns and the form to be detected.
    pub(crate) fn leaves_layout_open(&self) -> bool {
        self.columns.is_none() && self.format.is_none() && self.program.is_none()
    }

    /// Whether `--columns` says which field has this role, or that none has.
    pub(crate) fn has_chosen(&self, role: Role) -> bool {
        match &self.columns {
            _ if self.has_guessed_columns => false,
            Some(ColumnSpec::Names(given)) => given[role].is_some(),
            other => other.is_some(),
        }
    }

    fn has_tested(&self, field: &str) -> bool {
        let mut tested = self.conditions.iter().map(|condition| &condition.field).chain(&self.folders.tested);
        tested.any(|tested| tested.eq_ignore_ascii_case(field))
    }

    pub fn may_ask(&self) -> bool {
        (self.columns.is_none() || self.has_guessed_columns) && self.program.is_none() && self.time != TimeNeed::Stamped
    }
}

/// `--where`, with a test such as `>=0`.
fn where_flag(field: &str, test: &str) -> String {
    format!("--where {}", for_shell(&[field, test].concat()))
}

impl Case<'_> {
    fn column(&self, role: Role) -> Option<&Column<'_>> {
        self.table.columns.get(self.reading[role]?)
    }

    fn ends(&self) -> Option<[usize; 2]> {
        Some([self.reading[Role::Src]?, self.reading[Role::Dst]?])
    }

    /// The fields that have values, and no role.
    fn spare(&self) -> impl Iterator<Item = usize> {
        let is_read = |at| {
            let is_further = |more: &super::columns::MoreDst| more.position(self.table.names) == Some(at);
            self.reading.role_at(at).is_some() || self.options.more_dst.iter().any(is_further)
        };
        (0..self.table.columns.len()).filter(move |&at| !is_read(at) && !self.table.columns[at].values.is_empty())
    }

    /// A field as a message calls it.
    fn name(&self, at: usize) -> String {
        let name = tiestream_core::printable(self.table.names[at]);
        if name.parse::<usize>().is_ok() { format!("column {name}") } else { name.into() }
    }

    fn flag(&self, reading: &Columns) -> Option<String> {
        spell(reading, &self.options.more_dst, self.table.names, self.table.naming)
    }

    /// Whether a field only describes one of the ends, as a name does. A few may change, as names do.
    fn describes(&self, at: usize, end: Role) -> Option<bool> {
        let (repeats, changes) = self.table.columns[at].changes_under(self.column(end)?);
        (repeats > 0).then_some(10 * changes <= repeats)
    }
}

impl Survey {
    /// A stream is surveyed as it is read, and a file in a pass of its own. A program's user has chosen every field.
    pub fn start(options: &DecodeOptions) -> Option<Box<Survey>> {
        let is_wanted = (options.surveys || options.time == TimeNeed::Stamped) && options.program.is_none();
        let sample = FieldSample::default();
        is_wanted.then(|| {
            Box::new(Survey {
                sample,
                layout: None,
                has_outer_time: false,
                passed: 0,
                judged: 0,
                watched: None,
                watched_rows: 0,
            })
        })
    }

    pub fn set_layout(&mut self, names: &[String], columns: Columns, naming: Naming) {
        self.sample = FieldSample::with_header(names);
        self.layout = Some((columns, naming));
    }

    pub fn add_cells<'a>(&mut self, row: impl Iterator<Item = &'a str> + Clone) {
        let watched = self.watched.as_ref().and_then(|(at, _)| row.clone().nth(*at));
        if self.layout.is_some() && self.has_room(watched) {
            self.sample.add_cells(row);
            self.watch();
        }
    }

    /// Whether a row with this `watched` cell is wanted. The first removal takes the place of the last row.
    fn has_room(&mut self, watched: Option<&str>) -> bool {
        self.watched_rows += usize::from(self.watched.is_some());
        if watched.is_some_and(removals::is_removal) {
            self.sample.drop_last_row();
        } else if self.watched_rows >= MOST_WATCHED {
            self.watched = None;
        }
        !self.sample.is_full()
    }

    fn watch(&mut self) {
        if self.sample.is_full() {
            let only_adds =
                |(name, cells): &&(String, Vec<String>)| removals::only_adds(name, cells.iter().map(String::as_str));
            let mut fields = self.sample.fields.iter().enumerate();
            self.watched = fields.find(|(_, field)| only_adds(field)).map(|(at, (name, _))| (at, name.clone()));
        }
    }

    pub(crate) fn add_object<'a, V: Value<'a>>(&mut self, object: &Members<'a, V>, has_outer_time: bool) {
        if self.layout.take().is_some() {
            self.sample = FieldSample::default();
        }
        self.has_outer_time |= has_outer_time;
        let watched = self.watched.as_ref().and_then(|(_, name)| member(object, name)).map(|value| value.spelling());
        if self.has_room(watched.as_deref()) {
            self.sample.add(object);
            self.watch();
        }
    }

    /// Counts rows that a condition has left out.
    pub fn pass(&mut self, count: u64) {
        self.passed += count;
    }

    pub fn is_full(&self, options: &DecodeOptions) -> bool {
        let rows = self.sample.rows;
        let has_enough = options.time == TimeNeed::Stamped && (rows >= STREAM_ROWS || self.passed >= MOST_PASSED);
        has_enough || (self.watched.is_none() && (self.sample.is_full() || (rows > 0 && self.passed >= MOST_PASSED)))
    }

    /// A stream may stay short for long, so it is judged each time that it has doubled.
    pub fn is_due(&self, options: &DecodeOptions) -> bool {
        self.is_full(options)
            || (options.time == TimeNeed::Stamped && self.sample.rows >= ENOUGH_ROWS.max(2 * self.judged))
    }

    /// `fields` are the names of the fields that have roles.
    pub fn judge(&mut self, fields: &Roles<String>, options: &DecodeOptions, times: &TimeParser) -> Vec<Doubt> {
        self.judged = self.sample.rows;
        let (names, columns) = self.sample.whole_table(times);
        // An id that is an object has a column for each of its members.
        let position = |field: &String| {
            let is_inside = |name: &&str| name.strip_prefix(field.as_str()).is_some_and(|rest| rest.starts_with('.'));
            let own = names.iter().position(|name| name.eq_ignore_ascii_case(field));
            own.or_else(|| names.iter().position(is_inside)).filter(|_| !field.is_empty())
        };
        let (mut reading, naming) =
            self.layout.unwrap_or_else(|| (Roles(fields.0.each_ref().map(position)), Naming::Keys));
        reading.0 = reading.0.map(|at| at.filter(|&at| at < names.len()));
        let is_supplied = options.supplied[Role::Time] && !options.folders.lacks(Role::Time);
        let case = Case {
            table: Sampled { names: &names, columns: &columns, naming },
            reading,
            options,
            times,
            is_timed: reading[Role::Time].is_some() || self.has_outer_time || is_supplied,
            has_unwatched_rows: self.is_full(options),
            is_whole: !self.is_full(options) && !self.sample.is_full(),
        };
        let rules = [
            ends::dated,
            ends::other_pair,
            ends::two_kinds,
            times::untaken,
            times::others,
            times::other_epoch,
            removals::removals,
        ];
        rules.iter().filter(|_| self.sample.rows > 0).filter_map(|rule| rule(&case)).collect()
    }
}
