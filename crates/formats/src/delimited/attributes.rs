//! The file of `--nodes`: an id in each row, and whatever else is known of it.

use hashbrown::HashMap;

use super::split::{Fields, detect_delimiter, is_ignored, records, split};
use crate::detect::columns::plain;
use crate::ids::IdRules;
use crate::row::compose;
use tiestream_core::quoted;

const IDS: [&str; 8] = ["id", "node", "nodeid", "userid", "user", "email", "address", "number"];
const NAMES: [&str; 5] = ["name", "label", "fullname", "displayname", "title"];
const MAX_COLUMNS: usize = 64;

#[derive(Default)]
pub struct Attributes {
    /// Those other than the id and the name.
    pub columns: Vec<String>,
    pub by_node: HashMap<String, Described>,
}

#[derive(Default, PartialEq, serde::Serialize)]
pub struct Described {
    pub name: Option<String>,
    /// One for each column.
    pub values: Vec<String>,
}

impl Attributes {
    /// An error has its row, counted from 1.
    pub fn parse(text: &str, ids: &IdRules) -> Result<Attributes, (usize, String)> {
        let mut rows: Vec<(usize, &str)> =
            (1..).zip(records(text, true)).filter(|(_, row)| !is_ignored(row) && !row.starts_with("sep=")).collect();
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
        let place = |fields: &Fields, names: &[&str]| {
            names.iter().find_map(|name| fields.iter().position(|field| plain(field) == *name))
        };
        let names_a_column = |row| {
            cut(row)
                .is_ok_and(|fields| fields.len() >= width && place(&fields, &IDS).or(place(&fields, &NAMES)).is_some())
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
        let id = place(&names, &IDS).or(names.iter().position(|name| !name.is_empty())).unwrap_or(0);
        let name = place(&names, &NAMES).filter(|&name| name != id);
        let others: Vec<usize> = (0..names.len())
            .filter(|&at| at != id && Some(at) != name && !names[at].is_empty())
            .take(MAX_COLUMNS)
            .collect();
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
        Ok(Attributes { columns: others.into_iter().map(|at| names[at].to_string()).collect(), by_node })
    }

    /// What to call a node.
    pub fn name<'a>(&'a self, node: &'a str) -> &'a str {
        self.by_node.get(node).and_then(|it| it.name.as_deref()).unwrap_or(node)
    }

    /// The first column with few enough values to colour by, and those in order.
    pub fn groups(&self) -> Option<(usize, Vec<&str>)> {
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
