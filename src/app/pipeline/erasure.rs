//! Which stored nodes are erased, and telling the operator whether any was.

use std::cell::{Cell, RefCell};
use std::collections::BTreeSet;

use serde_json::Value;

use crate::app::config::Settings;
use tiestream_formats::Exclusion;
use tiestream_system::count::counted;

/// The fields of records and posts that never hold a node's id. Any other is searched, so that a new one is safe.
const NO_IDS: [&str; 13] = [
    "type",
    "graph",
    "id",
    "kind",
    "label",
    "algorithm",
    "item",
    "group",
    "groups",
    "community",
    "communities",
    "from_communities",
    "to_communities",
];

pub(crate) struct Erasure<'a> {
    pub excluded: &'a Exclusion,
    /// Under `--fold-ids` the list is in lower case, but a replay may have saved the ids as they were.
    folds_case: bool,
    found: RefCell<BTreeSet<String>>,
    has_near_miss: Cell<bool>,
}

impl Erasure<'_> {
    /// `None` if nobody is excluded.
    pub fn of(settings: &Settings) -> Option<Erasure<'_>> {
        let (excluded, folds_case) = (settings.erased.as_deref()?, settings.input.decode.ids.folds_case);
        Some(Erasure { excluded, folds_case, found: RefCell::default(), has_near_miss: Cell::new(false) })
    }

    pub fn has(&self, node: &str) -> bool {
        let excluded = self.excluded;
        excluded.has(node) || excluded.is_in_list(node) || (self.folds_case && excluded.has_in_any_case(node))
    }

    /// Whether this JSON names such a node, or may: it cannot be read, or has only the head of a record.
    pub fn is_named_in(&self, json: &str) -> bool {
        serde_json::from_str(json).map_or(true, |value| self.is_in(&value))
    }

    fn is_in(&self, value: &Value) -> bool {
        match value {
            Value::String(text) => self.has(text),
            Value::Array(list) => list.iter().any(|value| self.is_in(value)),
            Value::Object(members) => members.iter().any(|(name, value)| match name.as_str() {
                "is_cut" => true,
                // Elsewhere these two are nodes, but here they are groups.
                "a" | "b" if members.contains_key("connectors") => false,
                name => !NO_IDS.contains(&name) && self.is_in(value),
            }),
            _ => false,
        }
    }

    /// As `has`, and it notes the answer for `report`.
    pub fn erases(&self, node: &str) -> bool {
        let is_erased = self.has(node);
        self.found.borrow_mut().extend(is_erased.then(|| node.into()));
        self.has_near_miss.set(self.has_near_miss.get() || (!is_erased && self.excluded.has_in_any_case(node)));
        is_erased
    }

    pub fn report(&self) {
        if self.has_near_miss.get() {
            tracing::warn!(
                "the checkpoint has an id that differs only in case from one of --exclude, and is kept: list both"
            );
        }
        match self.found.borrow().len() {
            0 => tracing::warn!(
                "--exclude has changed, but the checkpoint has none of its ids: unless they have left the window, check their spelling"
            ),
            count => {
                tracing::info!("--exclude has changed: erased {} from the checkpoint", counted(count as u64, "node"))
            }
        }
    }
}
