//! An input's first rows as a table. Objects have a column for each dotted path.

use super::advice::{Naming, Sampled};
use super::columns::{Role, Roles, resolve};
use super::evidence::{ask_for_ends, list_fields, names_a_node, propose};
use super::guess::Column;
use crate::DecodeOptions;
use crate::fields::{Members, Value, ValueKind};
use crate::time::TimeParser;

const MAX_ROWS: usize = 1000;
const MAX_PATHS: usize = 400;
const MAX_DEPTH: usize = 5;
/// Longer text is no id that a person would look for.
const MAX_TEXT: usize = 200;

#[derive(Default)]
pub struct FieldSample {
    pub(super) fields: Vec<(String, Vec<String>)>,
    pub(super) rows: usize,
}

/// What a sample says about the ends.
pub struct Finding {
    pub likeliest: Option<Suggestion>,
    /// What to say if there is none, or if it fails a trial.
    pub refusal: String,
}

pub struct Suggestion {
    /// As `--columns` would give them.
    pub names: Box<Roles<Option<String>>>,
    /// Whether it may be followed without asking.
    pub is_sure: bool,
    /// The warning if so, and else the question.
    pub text: String,
}

impl FieldSample {
    /// For rows of delimited text.
    pub(super) fn with_header(names: &[String]) -> FieldSample {
        FieldSample { fields: names.iter().take(MAX_PATHS).map(|name| (name.clone(), Vec::new())).collect(), rows: 0 }
    }

    pub(super) fn add_cells<'a>(&mut self, row: impl Iterator<Item = &'a str>) {
        for ((_, cells), cell) in self.fields.iter_mut().zip(row.chain(std::iter::repeat(""))) {
            cells.push(cell[..cell.floor_char_boundary(MAX_TEXT)].into());
        }
        self.rows += 1;
    }

    pub(super) fn drop_last_row(&mut self) {
        self.rows = self.rows.saturating_sub(1);
        self.fields.iter_mut().for_each(|(_, cells)| cells.truncate(self.rows));
    }

    pub fn is_full(&self) -> bool {
        self.rows == MAX_ROWS
    }

    pub fn add<'a, V: Value<'a>>(&mut self, object: &Members<'a, V>) {
        if !self.is_full() {
            self.add_members("", object, 0);
            self.rows += 1;
        }
    }

    fn add_members<'a, V: Value<'a>>(&mut self, prefix: &str, object: &Members<'a, V>, depth: usize) {
        for (key, value) in object.iter().take(MAX_PATHS).filter(|(key, _)| key.len() <= MAX_TEXT) {
            self.add_value(format!("{prefix}{key}"), *value, depth);
        }
    }

    /// The first element stands for its list.
    fn add_value<'a, V: Value<'a>>(&mut self, path: String, value: V, depth: usize) {
        match value.kind() {
            ValueKind::Scalar => {
                let known = self.fields.iter().position(|(name, _)| *name == path);
                if known.is_none() && self.fields.len() == MAX_PATHS {
                    return;
                }
                let at = known.unwrap_or(self.fields.len());
                self.fields.extend(known.is_none().then_some((path, Vec::new())));
                let cells = &mut self.fields[at].1;
                cells.resize(self.rows, String::new());
                cells.push(value.spelling().chars().take(MAX_TEXT).collect());
            }
            _ if depth == MAX_DEPTH => {}
            ValueKind::Object => self.add_members(&(path + "."), &value.members().unwrap_or_default(), depth + 1),
            ValueKind::List => {
                if let Some(&first) = value.elements().unwrap_or_default().first() {
                    self.add_value(path, first, depth + 1);
                }
            }
        }
    }

    fn column<'a>(&self, cells: &'a [String], times: &TimeParser) -> Column<'a> {
        Column::new(cells.iter().map(String::as_str).chain(std::iter::repeat("")).take(self.rows), times)
    }

    /// All fields, in the order in which they were met.
    pub(super) fn whole_table(&self, times: &TimeParser) -> (Vec<&str>, Vec<Column<'_>>) {
        self.fields.iter().map(|(name, cells)| (name.as_str(), self.column(cells, times))).unzip()
    }

    fn table(&self, times: &TimeParser) -> (Vec<&str>, Vec<Column<'_>>) {
        // Only so many fields are listed and compared, and the outer ones are likelier.
        let mut fields: Vec<_> =
            self.fields.iter().filter(|(_, cells)| cells.iter().any(|cell| !cell.is_empty())).collect();
        fields.sort_by_key(|(name, _)| (name.contains('.') && !names_a_node(name), name.matches('.').count()));
        fields.into_iter().map(|(name, cells)| (name.as_str(), self.column(cells, times))).unzip()
    }

    pub fn list(&self, times: &TimeParser) -> String {
        let (names, columns) = self.table(times);
        list_fields(&names, &columns)
    }

    /// `None` if no object was sampled.
    pub fn find_ends(&self, options: &DecodeOptions) -> Option<Finding> {
        let given = options.given_names();
        let (names, columns) = Some(self.table(&options.times)).filter(|_| self.rows > 0)?;
        let table = Sampled { names: &names, columns: &columns, naming: Naming::Keys };
        let mut known = resolve(&names, given).unwrap_or_default();
        let mut is_misspelled = false;
        for end in [Role::Src, Role::Dst] {
            let is_given = given.is_some_and(|given| given[end].is_some());
            is_misspelled |= is_given && known[end].is_none();
            known[end] = known[end].filter(|_| is_given);
        }
        let is_open = !known.has_ends() && !is_misspelled;
        let likeliest = propose(table, known, options.ids.is_bipartite).map(|proposal| {
            let mut chosen = Box::new(given.cloned().unwrap_or_default());
            let mut is_flat = true;
            for role in [Role::Src, Role::Dst, Role::Time] {
                let found = proposal.columns[role].map(|at| names[at]);
                is_flat &= found.is_none_or(|name| !name.contains('.'));
                let kept = chosen[role].take().filter(|_| role == Role::Time || known[role].is_some());
                chosen[role] = kept.or(found.map(String::from));
            }
            // Nested objects have so many fields that two may well share values by chance.
            let is_sure = proposal.is_sure && is_open && is_flat;
            let text = if is_sure { proposal.warning } else { ask_for_ends(table, Some(&proposal)) };
            Suggestion { names: chosen, is_sure, text }
        });
        Some(Finding { likeliest, refusal: ask_for_ends(table, None) })
    }
}
