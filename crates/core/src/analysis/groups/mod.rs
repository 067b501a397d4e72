//! Groups: which of them are in contact, how that compares with chance, and through whom.
//!
//! Each node is in one *group*. A group's *activity* is the weight at its nodes, so a tie inside it counts twice. A
//! *connector* of two groups is a node of one with ties to the other. It takes two passes over the ties.

#[cfg(test)]
mod tests;

use std::cmp::Reverse;
use std::collections::BTreeMap;

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use crate::model::weight::Weight;
use crate::record::fields;
use crate::snapshot::Snapshot;

/// The group that the small ones are folded into.
pub const OTHER: &str = "(other)";

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// Groups with fewer nodes are folded into one.
    pub min_size: usize,
    /// The most that are listed: for each pair, and in all.
    pub connectors: usize,
    pub max_groups: usize,
    pub max_pairs: usize,
}

fields! {
    /// How groups of nodes are joined.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    pub struct Groups {
        /// The column that gives each node its group, or null if the groups are the communities.
        pub group_by: Option<String>,
        /// How many groups have a node with a tie, whether or not all are listed.
        pub total_groups: usize,
        /// How many pairs of them are in contact, likewise.
        pub total_pairs: usize,
        /// The weight of all ties.
        pub total_weight: Weight,
        /// The groups, largest first.
        pub groups: Vec<Group>,
        /// The pairs of groups that are in contact, heaviest first.
        pub pairs: Vec<GroupPair> => table("group_pairs"),
    }

    /// One group.
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    pub struct Group {
        /// Its name. `(unknown)` has the nodes that no file gives a group, and `(other)` the groups under `groups.min_size`.
        pub group: String,
        /// How many of its nodes have a tie.
        pub size: usize,
        /// The weight of the ties between two of its nodes.
        pub weight_inside: Weight,
        /// The weight of its ties to other groups.
        pub weight_outside: Weight,
    }

    /// Two groups that are in contact.
    #[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
    pub struct GroupPair {
        /// One group. It sorts before the other, byte by byte.
        pub a: String => key(),
        /// The other.
        pub b: String => key(),
        /// How many ties join them.
        pub ties: usize,
        /// How many of those are strong.
        pub strong_ties: usize,
        /// Their weight.
        pub weight: Weight,
        /// The weight that would join them if every node were as active as it is, but chose others without regard to groups.
        pub expected_weight: f64,
        /// The nodes that carry most of the weight, the foremost first.
        pub connectors: Vec<Connector> => table("group_connectors"),
    }

    /// A node of one group with ties to the other.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    pub struct Connector {
        /// Its id.
        pub node: String,
        /// Its own group.
        pub group: String,
        /// The share of the pair's weight that is on its ties. A tie has an end in each group, so each group's shares add up to 1.
        pub share: f64,
    }
}

impl Group {
    pub fn activity(&self) -> f64 {
        2.0 * self.weight_inside.as_f64() + self.weight_outside.as_f64()
    }

    /// That of the configuration model, on which modularity rests too.
    pub fn expected_weight(&self, other: &Group, total: Weight) -> f64 {
        if total.0 == 0 { 0.0 } else { self.activity() * other.activity() / (2.0 * total.as_f64()) }
    }
}

/// The groups in the order of their names, with their sizes, and each node's place among them.
fn fold(names: &[&str], min_size: usize) -> (Vec<Group>, Vec<u32>) {
    let mut sizes = HashMap::<&str, usize>::new();
    names.iter().for_each(|name| *sizes.entry(name).or_default() += 1);
    let folded: Vec<&str> = names.iter().map(|name| if sizes[name] < min_size { OTHER } else { name }).collect();
    let mut sizes = BTreeMap::<&str, usize>::new();
    folded.iter().for_each(|name| *sizes.entry(name).or_default() += 1);
    let places: HashMap<&str, u32> = sizes.keys().copied().zip(0..).collect();
    let group = |(name, size): (&str, usize)| Group { group: name.into(), size, ..Group::default() };
    (sizes.into_iter().map(group).collect(), folded.iter().map(|name| places[name]).collect())
}

/// `names` has the name of each node's group. The snapshot should have its labels.
pub fn find(snapshot: &Snapshot, group_by: Option<&str>, names: &[&str], options: Options) -> Groups {
    let (mut groups, group_of) = fold(names, options.min_size);
    let pair_of = |ends: [u32; 2]| {
        let [one, other] = ends.map(|end| group_of[end as usize]);
        [one.min(other), one.max(other)]
    };
    let mut total_weight = Weight::default();
    // The weight, the ties and the strong ties.
    let mut sums = HashMap::<[u32; 2], (u128, usize, usize)>::new();
    for (ends, weight, is_strong) in snapshot.ties() {
        let (pair @ [a, b], weight) = (pair_of(ends), u128::from(weight));
        total_weight.0 += weight;
        if a == b {
            groups[a as usize].weight_inside.0 += weight;
            continue;
        }
        pair.iter().for_each(|&group| groups[group as usize].weight_outside.0 += weight);
        let sum = sums.entry(pair).or_default();
        *sum = (sum.0 + weight, sum.1 + 1, sum.2 + usize::from(is_strong));
    }
    let (total_groups, total_pairs) = (groups.len(), sums.len());
    let mut listed: Vec<_> = sums.into_iter().collect();
    listed.sort_unstable_by_key(|&(pair, (weight, ..))| (Reverse(weight), pair));
    listed.truncate(options.max_pairs);

    let mut carried: HashMap<[u32; 2], HashMap<u32, u128>> =
        listed.iter().map(|&(pair, _)| (pair, HashMap::new())).collect();
    for (ends, weight, _) in snapshot.ties().filter(|&(_, weight, _)| weight > 0 && options.connectors > 0) {
        if let Some(by_node) = carried.get_mut(&pair_of(ends)) {
            ends.into_iter().for_each(|end| *by_node.entry(end).or_default() += u128::from(weight));
        }
    }
    let pair = |(pair, (weight, ties, strong_ties)): ([u32; 2], (u128, usize, usize))| {
        let mut by_node: Vec<(u32, u128)> = carried.remove(&pair).into_iter().flatten().collect();
        by_node.sort_unstable_by_key(|&(node, weight)| (Reverse(weight), snapshot.name(node)));
        let connector = |&(node, own): &(u32, u128)| Connector {
            node: snapshot.name(node).into(),
            group: groups[group_of[node as usize] as usize].group.clone(),
            share: own as f64 / weight as f64,
        };
        let [a, b] = pair.map(|group| &groups[group as usize]);
        GroupPair {
            a: a.group.clone(),
            b: b.group.clone(),
            ties,
            strong_ties,
            weight: Weight(weight),
            expected_weight: a.expected_weight(b, total_weight),
            connectors: by_node.iter().take(options.connectors).map(connector).collect(),
        }
    };
    let pairs = listed.into_iter().map(pair).collect();
    groups.sort_by_key(|group| Reverse(group.size));
    groups.truncate(options.max_groups);
    Groups { group_by: group_by.map(String::from), total_groups, total_pairs, total_weight, groups, pairs }
}
