//! The file of `--nodes`: an id in each row, and whatever else is known of it.

use hashbrown::HashMap;

use super::split::{Fields, detect_delimiter, is_ignored, records, split};
use crate::detect::columns::plain;
use crate::detect::doubts::events::gist;
use crate::ids::IdRules;

use crate::row::compose;
use tiestream_core::{printable, quoted};

pub(crate) const IDS: [&str; 8] = ["id", "node", "nodeid", "userid", "user", "email", "address", "number"];
const NAMES: [&str; 5] = ["name", "label", "fullname", "displayname", "title"];
const MAX_COLUMNS: usize = 64;

#[derive(Default)]
pub struct Attributes {
    /// Those other than the id and the name.
    pub columns: Vec<String>,
    pub by_node: HashMap<String, Described>,
    /// The column of `--group-by`.
    pub group: Option<usize>,
}

#[derive(Default, PartialEq, serde::Serialize)]
pub struct Described {
    pub name: Option<String>,
    /// One for each column.
    pub values: Vec<String>,
}

/// Whether a line that starts with the mark of a comment may be a row. An id has no space after such a mark.
fn may_be_marked_id(row: &str) -> bool {
    row.trim_start().strip_prefix(['#', '%']).is_some_and(|rest| rest.starts_with(|next: char| !next.is_whitespace()))
}

/// A column by its name or else by its number, from 1.
fn find_column(names: &Fields, wanted: &str) -> Option<usize> {
    let place = |is_same: &dyn Fn(&str) -> bool| names.iter().position(|name| is_same(name));
    let numbered = || wanted.parse::<usize>().ok()?.checked_sub(1).filter(|&at| at < names.len());
    place(&|name| name == wanted)
        .or_else(|| place(&|name| !plain(name).is_empty() && plain(name) == plain(wanted)))
        .or_else(numbered)
}

impl Attributes {
    /// An error has its row, counted from 1.
    pub fn parse(text: &str, ids: &IdRules, group_by: Option<&str>) -> Result<Attributes, (usize, String)> {
        let mut rows: Vec<(usize, &str)> = (1..)
            .zip(records(text, true))
            .filter(|(_, row)| (!is_ignored(row) || may_be_marked_id(row)) && !row.starts_with("sep="))
            .collect();
        let sample: Vec<&str> = rows.iter().take(1000).map(|&(_, row)| row).collect();
        let found = detect_delimiter(&sample, None).filter(|_| !text.trim_start().starts_with(['{', '[']));
        let (delimiter, width) =
            found.ok_or((1, "write an id and then its name or attributes on each line, as CSV".to_owned()))?;
        let cut = |&(row, text): &(usize, _)| {
            let mut fields = Fields::new();
            split(text, delimiter, &mut fields)
                .map(|()| fields)
                .map_err(|_| (row, "a quote is not closed properly: double each quote inside a field".to_owned()))
        };
        rows.retain(|row| !is_ignored(row.1) || cut(row).is_ok_and(|fields| (2..=width).contains(&fields.len())));
        let place = |fields: &Fields, names: &[&str]| {
            names.iter().find_map(|name| fields.iter().position(|field| plain(field) == *name))
        };
        let names_a_column = |row| {
            let wanted = group_by.filter(|wanted| wanted.parse::<usize>().is_err());
            let is_named = |fields: &Fields| {
                place(fields, &IDS).or(place(fields, &NAMES)).or_else(|| find_column(fields, wanted?)).is_some()
            };
            cut(row).is_ok_and(|fields| fields.len() >= width && is_named(&fields))
        };
        let starts_with_number = |row| cut(row).is_ok_and(|fields| fields[0].parse::<u64>().is_ok());
        let is_above_numbers =
            rows.len() > 1 && !starts_with_number(&rows[0]) && rows[1..].iter().all(starts_with_number);
        let header = rows.iter().take(5).position(names_a_column).or(is_above_numbers.then_some(0));
        let names = match header.and_then(|at| rows.drain(..=at).next_back()) {
            Some(header) => cut(&header)?,
            None => (1..=width).map(|number| format!("column {number}").into()).collect(),
        };
        // A dataframe's row numbers have no name.
        let grouped = group_by.filter(|_| header.is_some()).and_then(|wanted| find_column(&names, wanted));
        let first = (0..names.len()).find(|&at| !names[at].is_empty() && Some(at) != grouped);
        let id = place(&names, &IDS).or(first).unwrap_or(0);
        let lacks = |wanted| {
            let known: Vec<_> =
                (0..names.len()).filter(|&at| at != id).take(MAX_COLUMNS).map(|at| printable(&names[at])).collect();
            (
                1,
                format!(
                    "there is no column {} beside the ids: give --group-by one of [{}]",
                    printable(wanted),
                    known.join(", ")
                ),
            )
        };
        let group =
            group_by.map(|wanted| find_column(&names, wanted).filter(|&at| at != id).ok_or_else(|| lacks(wanted)));
        let group = group.transpose()?;
        let name = place(&names, &NAMES).filter(|&name| name != id && Some(name) != group);
        let mut others: Vec<usize> = (0..names.len())
            .filter(|&at| at != id && Some(at) != name && !names[at].is_empty())
            .take(MAX_COLUMNS)
            .collect();
        others.extend(group.filter(|group| !others.contains(group)));
        let mut by_node = HashMap::new();
        for row in &rows {
            let fields = cut(row)?;
            let cell = |at: usize| fields.get(at).map_or(String::new(), |cell| compose(cell).into());
            if fields.iter().skip(names.len()).any(|field| !field.is_empty()) {
                return Err((
                    row.0,
                    "it has more fields than the others: put a field that holds the delimiter in quotes".into(),
                ));
            }
            let described = Described {
                name: name.map(cell).filter(|name| !name.is_empty()),
                values: others.iter().map(|&at| cell(at)).collect(),
            };
            let node = ids.id(&cell(id)).into_owned();
            if by_node.get(&node).is_some_and(|known| *known != described) {
                return Err((row.0, format!("{} is described twice: keep one row", quoted(&node))));
            } else if !node.is_empty() {
                by_node.insert(node, described);
            }
        }
        let group = others.iter().position(|&at| Some(at) == group);
        Ok(Attributes { columns: others.into_iter().map(|at| names[at].to_string()).collect(), by_node, group })
    }

    /// Two groups that are spelled nearly alike, if there are any.
    pub fn two_spellings(&self) -> Option<[&str; 2]> {
        let mut spellings = HashMap::new();
        let groups = self.values(self.group?, usize::MAX);
        groups.into_iter().find_map(|group| Some([spellings.insert(gist(group), group)?, group]))
    }

    /// A node's name, if it has one.
    pub fn own_name(&self, node: &str) -> Option<&str> {
        self.by_node.get(node)?.name.as_deref()
    }

    /// What to call a node.
    pub fn name<'a>(&'a self, node: &'a str) -> &'a str {
        self.own_name(node).unwrap_or(node)
    }

    /// The column to colour by, and the values that get a colour: that of the groups, or else the first with few values.
    pub fn groups(&self) -> Option<(usize, Vec<&str>)> {
        if let Some(group) = self.group {
            return Some((group, self.values(group, 12)));
        }
        (0..self.columns.len()).map(|at| (at, self.values(at, 13))).find(|(_, values)| (2..=12).contains(&values.len()))
    }

    /// Up to `most` of a column's values, the commonest, in order.
    pub fn values(&self, column: usize, most: usize) -> Vec<&str> {
        let mut counts = HashMap::<&str, usize>::new();
        for value in self.by_node.values().map(|it| it.values[column].as_str()).filter(|value| !value.is_empty()) {
            *counts.entry(value).or_default() += 1;
        }
        let mut values: Vec<&str> = counts.keys().copied().collect();
        values.sort_unstable_by_key(|value| (std::cmp::Reverse(counts[value]), *value));
        values.truncate(most);
        values.sort_unstable();
        values
    }
}
