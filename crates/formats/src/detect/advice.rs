//! The flags that messages offer. Every `--columns` that names the user's fields is made here, and is tried first.

use strum::VariantArray;

use super::columns::{ColumnSpec, Columns, MoreDst, Role, plain, resolve};
use super::evidence::names_a_node;
use super::guess::{Column, Kind};
use super::pairs::names_an_attribute;
use super::words::names_two_kinds;
use tiestream_core::printable;

/// How `--columns` can refer to an input's fields.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Naming {
    /// Text with no header. Its names are the columns' numbers.
    Positions,
    /// By name, or else by position.
    Header,
    /// Only by name.
    #[default]
    Keys,
}

/// The fields of an input, each with its values in the first rows.
#[derive(Clone, Copy)]
pub(crate) struct Sampled<'a> {
    pub names: &'a [&'a str],
    pub columns: &'a [Column<'a>],
    pub naming: Naming,
}

/// One word of a command, in quotes if it needs them.
pub fn for_shell(word: &str) -> String {
    let is_plain = !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "-_./,=:%+".contains(c));
    if is_plain { word.into() } else { format!("'{}'", printable(word).replace('\'', "'\\''")) }
}

/// The flag that gives these fields these roles. `None` if no spelling parses back to them.
pub fn spell(reading: &Columns, more_dst: &[MoreDst], names: &[&str], naming: Naming) -> Option<String> {
    let further: Vec<usize> = more_dst.iter().filter_map(|more| more.position(names)).collect();
    let by_name = |roles: &[Role]| {
        let named = roles.iter().filter_map(|&role| Some((role, reading[role]?)));
        let parts = named.chain(further.iter().map(|&at| (Role::Dst, at)));
        let parts: Option<Vec<_>> = parts.map(|(role, at)| Some(format!("{role}={}", names.get(at)?))).collect();
        let text = parts?.join(",");
        let (ColumnSpec::Names(given), _) = ColumnSpec::parse(&text).ok()? else { return None };
        let found = resolve(names, Some(&given)).ok()?;
        let is_same = Role::VARIANTS.iter().all(|&role| reading[role].is_none_or(|at| found[role] == Some(at)));
        (is_same && printable(&text) == text).then_some(text)
    };
    let by_position = || Some(reading.to_string()).filter(|text| further.is_empty() && ColumnSpec::parse(text).is_ok());
    let shortest = || by_name(&[Role::Src, Role::Dst, Role::Time, Role::Clock]).or_else(|| by_name(Role::VARIANTS));
    let text = match naming {
        Naming::Positions => by_position(),
        Naming::Header => shortest().or_else(by_position),
        Naming::Keys => shortest(),
    };
    Some(format!("--columns {}", for_shell(&text?)))
}

impl Sampled<'_> {
    pub(super) fn are_two_kinds(&self, ends: [usize; 2]) -> bool {
        names_two_kinds(ends.map(|at| self.names[at]))
    }

    /// The tests that any two ends must pass. Those that share no values may be senders and their recipients, but not
    /// a row's own id, nor an id and its name.
    pub(super) fn may_be_ends(&self, ends: [usize; 2]) -> bool {
        let [Some(src), Some(dst)] = ends.map(|at| self.columns.get(at)) else { return false };
        let is_unrelated = || {
            let has_key = (src.never_repeats() || dst.never_repeats()) && !self.are_two_kinds(ends);
            let are_one_node = src.follows_from(dst) && dst.follows_from(src);
            !has_key && !are_one_node
        };
        ends[0] != ends[1] && src.may_hold_ids() && dst.may_hold_ids() && (src.overlap(dst) > 0.0 || is_unrelated())
    }

    /// In a wide table, counts and durations share small numbers by chance. Ids share most of theirs.
    fn may_be_counts(&self, ends: [usize; 2]) -> bool {
        let [src, dst] = ends.map(|at| &self.columns[at]);
        let is_unnamed = |at: usize| self.columns[at].kind == Kind::Number && !names_a_node(self.names[at]);
        let is_part = |(whole, part): (&&str, &&str)| whole.parse::<f64>().ok() >= part.parse().ok();
        self.columns.len() > 4
            && ends.into_iter().all(is_unnamed)
            && !self.are_two_kinds(ends)
            && (ends.iter().any(|&at| names_an_attribute(&plain(self.names[at])))
                || src.overlap(dst) <= 0.5
                || src.cells.iter().zip(&dst.cells).all(is_part))
    }

    /// The flags for a reading with other ends. `None` unless it passes the tests.
    pub fn offer(&self, reading: &Columns) -> Option<String> {
        let ends = Some([reading[Role::Src]?, reading[Role::Dst]?])
            .filter(|&ends| self.may_be_ends(ends) && !self.may_be_counts(ends))?;
        let flag = spell(reading, &[], self.names, self.naming)?;
        Some(if self.are_two_kinds(ends) { flag + " --bipartite" } else { flag })
    }
}
