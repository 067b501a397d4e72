//! The nodes of a labelled window, with the roles that the analyses gave them.

use std::sync::{Arc, LazyLock};

use crate::app::analyses::{Role, Roles, Shown, Suite, attributes};
use tiestream_core::record::{Body, Cell, Content, Declared, Field, RecordType, Type, fields};
use tiestream_core::{Capture, Partition, Snapshot, Stopped, Weight};

/// After its own fields, it has the attributes that roles give a node, and then its description. A new field goes last.
pub(crate) static NODE: LazyLock<RecordType> = LazyLock::new(|| {
    let of_roles = attributes(Shown::InRecords).map(|attribute| attribute.field);
    RecordType::new(
        "node",
        Vec::leak(Node::FIELDS.iter().copied().chain(of_roles).chain(Description::FIELDS.iter().copied()).collect()),
    )
});

fields! {
    /// A node of one window.
    struct Node<'a> {
        /// Its id.
        pub node: &'a str,
        /// How many ties it has.
        pub ties: u64,
        /// How many of them are strong.
        pub strong_ties: u64,
        /// Their weight together.
        pub weight: Weight,
        /// Its community, or empty if a file of communities lacks it.
        pub community: &'a str,
        /// Whether any analysis ran on this window. If none did, no node has a role.
        pub analysed: bool,
}

#[derive(serde::Serialize)]
struct Description<'a> {
/// Its name in the file of `--nodes`, or null if it has none.
#[serde(default)]
pub name: Option<&'a str>,
/// Its value in the column of `--group-by` or, without that, its community.
#[serde(default)]
pub group: &'a str,
}
}

struct NodeWithRole<'a>(Node<'a>, &'a Role, Description<'a>);

impl Content for NodeWithRole<'_> {
    fn cell(&self, at: usize) -> Cell<'_> {
        if at < Node::FIELDS.len() {
            return self.0.cell(at);
        } else if let Some(at) = (at + Description::FIELDS.len()).checked_sub(NODE.fields.len()) {
            return self.2.cell(at);
        }
        let Field { name, kind, .. } = NODE.fields[at];
        match (self.1.get(name), kind) {
            (Cell::Null, Type::Int) => Cell::Int(0),
            (Cell::Null, Type::Bool) => Cell::Bool(false),
            (cell, _) => cell,
        }
    }
}

/// Passes on each node that has a tie, those with most first. `labels` are the weight and strength of each pair.
pub(crate) fn list_nodes(
    capture: Capture,
    labels: &[(u64, bool)],
    roles: &Roles,
    suite: &Suite,
    find_communities: impl FnOnce(&Snapshot) -> Result<Arc<Partition>, Stopped>,
    mut out: impl FnMut(Body),
) {
    let snapshot = Snapshot::build(capture);
    let Ok(communities) = suite.communities(&snapshot, || find_communities(&snapshot)) else { return };
    let communities: hashbrown::HashMap<&str, String> = communities.into_iter().collect();
    let mut sums = vec![(0, 0, 0); snapshot.node_count()];
    for (ends, &(weight, is_strong)) in snapshot.pairs().zip(labels) {
        for end in ends {
            let (ties, strong_ties, total) = &mut sums[end as usize];
            *ties += 1;
            *strong_ties += u64::from(is_strong);
            *total += u128::from(weight);
        }
    }
    for (number, (ties, strong_ties, weight)) in (0..).zip(sums) {
        let node = snapshot.name(number);
        let community = communities.get(node).map_or("", String::as_str);
        let own = Node { node, ties, strong_ties, weight: Weight::of(weight), community, analysed: roles.is_analysed };
        let description =
            Description { name: suite.attributes.own_name(node), group: suite.grouping().group(node, community) };
        out(NODE.body(&NodeWithRole(own, roles.of(node), description)));
    }
}
