//! The communities of one snapshot, with names that last from one snapshot to the next.

use std::borrow::Cow;
use std::cmp::Reverse;

use compact_str::CompactString;
use serde::{Deserialize, Serialize};

use super::{NOBODY, Snapshot, group_by_node, leiden};
use crate::support::stop::{Stop, Stopped};

/// A community's *label* is its rank in size, from 0, and holds for this snapshot only. Its *name* is a number that lasts.
// Checkpoints and jobs hold it as JSON: a field may be added with a default, but none may be renamed or removed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Partition {
    /// The snapshot's nodes in its order, and their labels.
    nodes: Vec<CompactString>,
    labels: Vec<u32>,
    /// By label.
    names: Vec<u64>,
    /// Tells the snapshot's edges from others.
    digest: u64,
    /// Since the partition before: each new community of which most came from one old one, as `[old, new]`.
    pub splits: Vec<[u64; 2]>,
    /// Each community that has ended and of which most went to one other, as `[ended, other]`.
    pub merges: Vec<[u64; 2]>,
}

fn digest(snapshot: &Snapshot) -> u64 {
    let mix = |digest: u64, (tail, head): (u32, u32)| {
        (digest.rotate_left(23) ^ (u64::from(tail) << 32 | u64::from(head))).wrapping_mul(0x9E37_79B9_7F4A_7C15)
    };
    snapshot.undirected.arcs().fold(0, mix)
}

/// The nodes that an old and a new community have in common.
struct Overlap {
    old: u32,
    new: u32,
    nodes: u32,
}

impl Partition {
    /// From nothing, by so many `iterations` of the Leiden method. The names rise from `first_name`, the largest first.
    pub fn find(
        snapshot: &Snapshot,
        iterations: u32,
        seed: u64,
        first_name: u64,
        stop: &Stop,
    ) -> Result<Partition, Stopped> {
        let mut found =
            Partition::unnamed(snapshot, leiden::communities(&snapshot.undirected, iterations, seed, stop)?);
        found.name_the_rest(first_name);
        Ok(found)
    }

    /// The communities of another snapshot, starting from these. Largest overlaps first, each takes the name of an old
    /// one. The names of the others rise from `first_name`.
    pub fn follow(&self, snapshot: &Snapshot, seed: u64, first_name: u64, stop: &Stop) -> Result<Partition, Stopped> {
        let earlier = self.labels_in(snapshot);
        let mut next = Partition::unnamed(snapshot, leiden::improved(&snapshot.undirected, &earlier, seed, stop)?);
        let overlaps = overlaps(&earlier, self.names.len(), &next.labels);
        let mut lasts = vec![false; self.names.len()];
        for &Overlap { old, new, .. } in &overlaps {
            if next.names[new as usize] == 0 && !std::mem::replace(&mut lasts[old as usize], true) {
                next.names[new as usize] = self.names[old as usize];
            }
        }
        let is_new: Vec<bool> = next.names.iter().map(|&name| name == 0).collect();
        next.name_the_rest(first_name);
        let [old_sizes, new_sizes] = [self, &next].map(Partition::sizes);
        for Overlap { old, new, nodes } in overlaps {
            let names = [self.names[old as usize], next.names[new as usize]];
            next.splits.extend((is_new[new as usize] && 2 * nodes > new_sizes[new as usize]).then_some(names));
            next.merges.extend((!lasts[old as usize] && 2 * nodes > old_sizes[old as usize]).then_some(names));
        }
        Ok(next)
    }

    /// No name is 0.
    fn unnamed(snapshot: &Snapshot, labels: Vec<u32>) -> Partition {
        Partition {
            nodes: snapshot.names[..labels.len()].to_vec(),
            names: vec![0; labels.iter().max().map_or(0, |&most| most as usize + 1)],
            labels,
            digest: digest(snapshot),
            ..Partition::default()
        }
    }

    fn name_the_rest(&mut self, first_name: u64) {
        for (count, name) in (0..).zip(self.names.iter_mut().filter(|name| **name == 0)) {
            *name = first_name.max(1).saturating_add(count);
        }
    }

    fn sizes(&self) -> Vec<u32> {
        let mut sizes = vec![0; self.names.len()];
        for &label in &self.labels {
            sizes.get_mut(label as usize).into_iter().for_each(|size| *size += 1);
        }
        sizes
    }

    /// The same communities without these nodes, for a later snapshot to start from.
    pub fn without(&self, is_erased: impl Fn(&str) -> bool) -> Partition {
        let members = self.nodes.iter().cloned().zip(self.labels.iter().copied());
        let (nodes, labels) = members.filter(|(node, _)| !is_erased(node)).unzip();
        Partition { nodes, labels, names: self.names.clone(), ..Partition::default() }
    }

    /// Whether it was found on a graph with the same nodes and edges.
    pub fn is_of(&self, snapshot: &Snapshot) -> bool {
        self.has_the_nodes_of(snapshot) && self.digest == digest(snapshot)
    }

    /// What was stored may be anything, so the labels are checked too.
    fn has_the_nodes_of(&self, snapshot: &Snapshot) -> bool {
        let is_named = |&label: &u32| (label as usize) < self.names.len();
        self.nodes == snapshot.names[..snapshot.node_count()]
            && self.labels.len() == self.nodes.len()
            && self.labels.iter().all(is_named)
    }

    /// By node of its own snapshot.
    pub fn labels(&self) -> &[u32] {
        &self.labels
    }

    /// By node of any snapshot. One that is in no community here has `NOBODY`.
    pub(crate) fn labels_in(&self, snapshot: &Snapshot) -> Cow<'_, [u32]> {
        if self.has_the_nodes_of(snapshot) {
            return Cow::Borrowed(&self.labels);
        }
        let mut labels = vec![NOBODY; snapshot.node_count()];
        for (node, &label) in
            self.nodes.iter().zip(&self.labels).filter(|&(_, &label)| (label as usize) < self.names.len())
        {
            snapshot.node(node).into_iter().for_each(|node| labels[node as usize] = label);
        }
        Cow::Owned(labels)
    }

    /// As every output spells it.
    pub fn name(&self, label: u32) -> String {
        self.names[label as usize].to_string()
    }

    /// By label.
    pub fn names(&self) -> &[u64] {
        &self.names
    }
}

/// The largest first. Among equals the larger communities come first.
fn overlaps(old: &[u32], old_count: usize, new: &[u32]) -> Vec<Overlap> {
    let known = old.iter().copied().zip(new.iter().copied()).filter(|&(old, _)| old != NOBODY);
    let (starts, mut went_to) = group_by_node(old_count, known);
    let mut overlaps = Vec::new();
    for (old, ends) in (0..).zip(starts.windows(2)) {
        let went_to = &mut went_to[ends[0] as usize..ends[1] as usize];
        went_to.sort_unstable();
        overlaps.extend(went_to.chunk_by(u32::eq).map(|run| Overlap { old, new: run[0], nodes: run.len() as u32 }));
    }
    overlaps.sort_by_key(|overlap| Reverse(overlap.nodes));
    overlaps
}

#[cfg(test)]
mod tests;
