//! Which community and which group each node is in. Every output asks here.

use std::borrow::Cow;
use std::collections::BTreeMap;

use compact_str::CompactString;
use serde::{Deserialize, Serialize};

use tiestream_core::{Partition, Snapshot, Stop, Stopped, spanners};
use tiestream_formats::Attributes;

/// The group of a node that no file gives one.
const UNKNOWN: &str = "(unknown)";

/// The column of `--group-by`. Jobs carry it, so no field may be renamed.
#[derive(Serialize, Deserialize)]
pub(super) struct GroupTable {
    column: String,
    by_node: BTreeMap<String, String>,
}

/// The groups are those of the table, or else the communities.
#[derive(Clone, Default)]
pub(crate) struct Grouping {
    pub(super) table: Option<std::sync::Arc<GroupTable>>,
    /// The settings of communities, and their file, are in the section of the spanners.
    pub(super) communities: spanners::Options,
}

impl GroupTable {
    pub fn of(attributes: &Attributes) -> Option<GroupTable> {
        let at = attributes.group?;
        let rows = attributes.by_node.iter().map(|(node, described)| (node.clone(), described.values[at].clone()));
        Some(GroupTable {
            column: attributes.columns[at].clone(),
            by_node: rows.filter(|(_, group)| !group.is_empty()).collect(),
        })
    }
}

impl Grouping {
    pub fn column(&self) -> Option<&str> {
        self.table.as_ref().map(|table| &*table.column)
    }

    pub fn finds_communities(&self) -> bool {
        self.table.is_none() && self.communities.communities.is_none()
    }

    /// A node's group, if `--group-by` says what the groups are.
    pub fn given(&self, node: &str) -> Option<&str> {
        self.table.as_ref().map(|table| table.by_node.get(node).map_or(UNKNOWN, String::as_str))
    }

    /// A node's group, if a file gives it just one.
    pub fn of_file(&self, node: &str) -> Option<CompactString> {
        match (&self.table, &self.communities.communities) {
            (Some(table), _) => table.by_node.get(node).map(Into::into),
            (_, Some(given)) if let &[only] = given.of(node) => given.names.get(only as usize).map(Into::into),
            _ => None,
        }
    }

    /// A node's group, given its `community`.
    pub fn group<'a>(&'a self, node: &str, community: &'a str) -> &'a str {
        self.given(node).unwrap_or(if community.is_empty() { UNKNOWN } else { community })
    }

    /// By node: its communities, from a file or else as they were `found` or are found now. It is empty if it has none.
    pub(super) fn communities(
        &self,
        snapshot: &Snapshot,
        found: Option<&Partition>,
        stop: &Stop,
    ) -> Result<Vec<String>, Stopped> {
        let membership = self.communities.membership(snapshot, found, stop)?;
        let of = |node: u32| {
            membership
                .of(snapshot, node)
                .iter()
                .map(|&community| membership.name(community))
                .collect::<Vec<_>>()
                .join(", ")
        };
        Ok(snapshot.undirected().nodes().map(of).collect())
    }

    /// By node.
    pub(super) fn groups(
        &self,
        snapshot: &Snapshot,
        found: Option<&Partition>,
        stop: &Stop,
    ) -> Result<Vec<Cow<'_, str>>, Stopped> {
        if self.table.is_some() {
            return Ok(snapshot.undirected().nodes().map(|node| self.group(snapshot.name(node), "").into()).collect());
        }
        let communities = self.communities(snapshot, found, stop)?;
        Ok(communities.iter().map(|community| self.group("", community).to_owned().into()).collect())
    }
}

/// A group in a sentence, where a bare number would not be taken for one. `column` is that of `--group-by`.
pub(crate) fn called(column: Option<&str>, group: &str) -> String {
    match (group.parse::<u64>(), column) {
        (Err(_), _) => group.into(),
        (Ok(_), None) => format!("community {group}"),
        (Ok(_), Some(_)) => format!("group {group}"),
    }
}
