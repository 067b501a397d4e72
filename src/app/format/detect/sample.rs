//! A sample of objects as a table, with a column for each dotted path.

use super::columns::{Role, Roles, resolve};
use super::evidence::{Proposal, ask_for_ends, list_fields, names_a_node, propose};
use super::guess::Column;
use crate::app::format::fields::{Members, Value, ValueKind};
use crate::app::format::time::TimeParser;

const MAX_ROWS: usize = 1000;
const MAX_PATHS: usize = 400;
const MAX_DEPTH: usize = 5;
/// Longer text is no id that a person would look for.
const MAX_TEXT: usize = 200;

#[derive(Default)]
pub(crate) struct FieldSample {
    fields: Vec<(String, Vec<String>)>,
    rows: usize,
}

/// What a sample says about the ends.
pub(crate) enum Finding {
    Sure { names: Box<Roles<Option<String>>>, warning: String },
    Question(String),
}

impl FieldSample {
    pub fn is_full(&self) -> bool {
        self.rows == MAX_ROWS
    }

    pub(in crate::app::format) fn add<'a, V: Value<'a>>(&mut self, object: &Members<'a, V>) {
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

    fn table(&self, times: &TimeParser) -> (Vec<&str>, Vec<Column<'_>>) {
        let column = |cells| Column::new(<[String]>::iter(cells).map(String::as_str), times);
        // Only so many fields are listed and compared, and the outer ones are likelier.
        let mut fields: Vec<_> =
            self.fields.iter().filter(|(_, cells)| cells.iter().any(|cell| !cell.is_empty())).collect();
        fields.sort_by_key(|(name, _)| (name.contains('.') && !names_a_node(name), name.matches('.').count()));
        fields.into_iter().map(|(name, cells)| (name.as_str(), column(cells))).unzip()
    }

    pub fn list(&self, times: &TimeParser) -> String {
        let (names, columns) = self.table(times);
        list_fields(&names, &columns)
    }

    /// `None` if no object was sampled. `given` is what `--columns` names.
    pub fn find_ends(&self, given: Option<&Roles<Option<String>>>, times: &TimeParser) -> Option<Finding> {
        let (names, columns) = Some(self.table(times)).filter(|_| self.rows > 0)?;
        let mut known = resolve(&names, given).unwrap_or_default();
        let mut is_misspelled = false;
        for end in [Role::Src, Role::Dst] {
            let is_given = given.is_some_and(|given| given[end].is_some());
            is_misspelled |= is_given && known[end].is_none();
            known[end] = known[end].filter(|_| is_given);
        }
        let is_open = !known.has_ends() && !is_misspelled;
        // Nested objects have so many fields that two may well share values by chance.
        Some(match propose(&names, &columns, known) {
            Some(proposal @ Proposal { is_sure: true, .. }) if is_open && !proposal.flag.contains('.') => {
                let mut chosen = Box::new(given.cloned().unwrap_or_default());
                for role in [Role::Src, Role::Dst, Role::Time] {
                    chosen[role] = chosen[role].take().or(proposal.columns[role].map(|at| names[at].into()));
                }
                Finding::Sure { names: chosen, warning: proposal.warning() }
            }
            proposal => Finding::Question(ask_for_ends(&names, &columns, proposal.as_ref())),
        })
    }
}
