use std::collections::{BTreeMap, BTreeSet};

use rand::RngExt;

use super::*;
use crate::analysis::testing::{for_seeds, snapshot};
use crate::snapshot::{Adjacency, components};

fn cliques(groups: &[std::ops::Range<u32>]) -> Snapshot {
    snapshot(groups.iter().flat_map(|group| group.clone().flat_map(|a| (a + 1..group.end).map(move |b| (a, b)))))
}

fn members(partition: &Partition) -> BTreeMap<u64, BTreeSet<u32>> {
    let mut members = BTreeMap::<u64, BTreeSet<u32>>::new();
    for (node, &label) in partition.nodes.iter().zip(&partition.labels) {
        members.entry(partition.names[label as usize]).or_default().insert(node.parse().unwrap());
    }
    members
}

#[test]
fn names_outlast_ranks_and_tell_of_splits_and_merges() {
    let stop = Stop::default();
    let named = |groups: &[(u64, std::ops::Range<u32>)]| -> BTreeMap<u64, BTreeSet<u32>> {
        groups.iter().map(|(name, nodes)| (*name, nodes.clone().collect())).collect()
    };
    let first = Partition::find(&cliques(&[0..12, 20..26, 26..30]), 2, 1, 1, &stop).unwrap();
    assert_eq!(members(&first), named(&[(1, 0..12), (2, 20..26), (3, 26..30)]));

    let second = first.follow(&cliques(&[0..7, 7..12, 20..30, 40..43]), 1, 4, &stop).unwrap();
    assert_eq!(members(&second), named(&[(1, 0..7), (2, 20..30), (4, 7..12), (5, 40..43)]));
    assert_eq!(
        (second.names(), &second.splits[..], &second.merges[..]),
        (&[2, 1, 4, 5][..], &[[1, 4]][..], &[[3, 2]][..])
    );
}

/// The oracle hands out the names from the sets of members.
#[test]
fn each_community_is_connected_and_takes_the_free_name_that_it_overlaps_most() {
    let stop = Stop::default();
    for_seeds(100, |random| {
        let nodes = random.random_range(2..40);
        let most = nodes * [1, 2, nodes][random.random_range(..3usize)];
        let count = random.random_range(1..most);
        let mut edge = || (random.random_range(0..nodes), random.random_range(0..nodes));
        let mut edges: Vec<_> = (0..count).map(|_| edge()).collect();
        let mut before = Partition::find(&snapshot(edges.clone()), 2, 1, 1, &stop).unwrap();
        for round in 1..6 {
            edges.rotate_left(count as usize / 4);
            edges.iter_mut().take(count as usize / 4).for_each(|old| *old = edge());
            let now = snapshot(edges.clone());
            let after = before.follow(&now, 1, 100 * round, &stop).unwrap();
            assert!(after.is_of(&now));
            let within = now.undirected.arcs().filter(|&(a, b)| after.labels[a as usize] == after.labels[b as usize]);
            assert_eq!(components(&Adjacency::from_arcs(now.node_count(), within)).1.len(), after.names.len());

            let [old, new] = [&before, &after].map(members);
            assert_eq!(new.len(), after.names.len());
            let shared = |one: &u64, other: &u64| {
                old.get(one).zip(new.get(other)).map_or(0, |(one, other)| one.intersection(other).count())
            };
            for name in new.keys() {
                assert!(shared(name, name) > 0 || *name >= 100 * round);
                for other in old.keys() {
                    assert!(shared(other, name) <= shared(name, name).max(shared(other, other)));
                }
            }
            before = after;
        }
    });
}

#[test]
fn a_stored_partition_that_contradicts_itself_is_only_a_poor_start() {
    let graph = cliques(&[0..4, 4..8]);
    let mut stored = Partition::find(&graph, 2, 1, 1, &Stop::default()).unwrap();
    stored.names.pop();
    assert!(!stored.is_of(&graph));
    assert_eq!(stored.follow(&graph, 1, 9, &Stop::default()).unwrap().names(), [1, 9]);
}
