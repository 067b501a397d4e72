//! The file of `--nodes`, without those who must not be named. Its values may name them too, as a manager's does.

use std::collections::BTreeSet;

use hashbrown::HashMap;

use super::Privacy;
use crate::delimited::attributes::{Attributes, Described, IDS};
use crate::detect::columns::plain;
use crate::ids::IdRules;

/// With fewer rows, each may well have a department of its own.
const ENOUGH_ROWS: usize = 5;

impl Privacy {
    /// Leaves out the excluded nodes and, under pseudonyms, all but each node's group. Returns whether the groups seem
    /// to be people, and have got pseudonyms.
    pub fn protect(&self, attributes: &mut Attributes, rules: &IdRules) -> bool {
        if !self.is_needed() {
            return false;
        }
        let is_hidden = self.pseudonyms.is_some();
        let kept: Vec<usize> =
            (0..attributes.columns.len()).filter(|&at| !is_hidden || Some(at) == attributes.group).collect();
        let replacements: Vec<_> = kept.iter().map(|&at| self.replacements(attributes, at, rules)).collect();
        let protect = |(node, described): (&String, &Described)| {
            let value = |(&at, new): (&usize, &HashMap<&str, String>)| {
                new.get(&*described.values[at]).unwrap_or(&described.values[at]).clone()
            };
            let name = described.name.clone().filter(|_| !is_hidden);
            Some((
                self.node(node)?.into_owned(),
                Described { name, values: kept.iter().zip(&replacements).map(value).collect() },
            ))
        };
        let are_people = is_hidden && replacements.iter().any(|new| !new.is_empty());
        let protected = Attributes {
            by_node: attributes.by_node.iter().filter_map(protect).collect(),
            columns: kept.iter().map(|&at| attributes.columns[at].clone()).collect(),
            group: kept.iter().position(|&at| Some(at) == attributes.group),
        };
        drop(replacements);
        *attributes = protected;
        are_people
    }

    /// What takes the place of some of a column's values. Different values stay different, so a department that is
    /// taken for a person loses only its name.
    fn replacements<'a>(&self, attributes: &'a Attributes, column: usize, rules: &IdRules) -> HashMap<&'a str, String> {
        let rows = &attributes.by_node;
        let by_name: HashMap<&str, &str> =
            rows.iter().filter_map(|(node, it)| Some((it.name.as_deref()?, &**node))).collect();
        let values: BTreeSet<&str> =
            rows.values().map(|it| &*it.values[column]).filter(|value| !value.is_empty()).collect();
        let id = |value: &str| by_name.get(value).map_or_else(|| rules.id(value).into_owned(), |&id| id.into());
        let is_person =
            |value: &&str| rows.contains_key(&id(value)) || self.excludes(&id(value)) || value.contains('@');
        let people: Vec<&str> = values.iter().copied().filter(is_person).collect();
        // One number that is also an id proves nothing.
        let holds_people = 2 * people.len() > values.len()
            || people.iter().any(|value| value.parse::<f64>().is_err())
            || (rows.len() >= ENOUGH_ROWS && 5 * values.len() > 4 * rows.len())
            || ["name", "fullname", "displayname"]
                .iter()
                .chain(&IDS)
                .any(|name| plain(&attributes.columns[column]) == *name);
        let mut excluded = 0;
        let replace = |value: &'a str| match self.node(&id(value)) {
            None => {
                excluded += 1;
                Some((value, format!("(excluded {excluded})")))
            }
            Some(pseudonym) => self.pseudonyms.is_some().then(|| (value, pseudonym.into_owned())),
        };
        values.into_iter().filter(|_| holds_people).filter_map(replace).collect()
    }
}
