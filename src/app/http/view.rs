//! A labelled graph that queries read, away from the engine.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use hashbrown::HashSet;

use crate::model::time::Time;
use crate::model::weight::Weight;
use crate::record::{Label, Tie};
use crate::snapshot::{Adjacency, Capture, Snapshot};
use crate::support::deferred::Deferred;

/// A copy of a window, with the weight of each of its pairs and whether it is strong.
pub(crate) struct LabelledCapture {
    pub capture: Deferred<Capture>,
    pub labels: Vec<(u64, bool)>,
    pub window_end: Option<Time>,
}

pub(crate) struct View {
    pub snapshot: Snapshot,
    pub window_end: Option<Time>,
    /// The ends, weight and label of every tie, heaviest first.
    ties: Vec<([u32; 2], u64, bool)>,
    /// For each node, the places of its ties in that list.
    by_node: Adjacency,
}

impl View {
    pub fn new(LabelledCapture { capture, labels, window_end }: LabelledCapture) -> View {
        let snapshot = Snapshot::build(capture());
        let mut ties: Vec<_> =
            snapshot.pairs().zip(labels).map(|(ends, (weight, is_strong))| (ends, weight, is_strong)).collect();
        ties.sort_unstable_by_key(|&([a, b], weight, _)| (Reverse(weight), a.min(b), a.max(b)));
        let by_node = Adjacency::from_arcs(
            snapshot.name_count(),
            ties.iter().zip(0..).flat_map(|((ends, ..), place)| ends.map(|end| (end, place))),
        );
        // The first lookup builds the index of names, which no query should have to wait for.
        snapshot.number("");
        View { snapshot, window_end, ties, by_node }
    }

    pub fn tie(&self, place: u32) -> Tie<'_> {
        let (ends, weight, is_strong) = self.ties[place as usize];
        let [a, b] = ends.map(|end| self.snapshot.name(end));
        Tie {
            a: a.min(b),
            b: a.max(b),
            weight: Weight::of(weight),
            label: if is_strong { Label::Strong } else { Label::Weak },
        }
    }

    pub fn all_ties(&self) -> std::ops::Range<u32> {
        0..self.ties.len() as u32
    }

    pub fn ties_of(&self, node: u32) -> &[u32] {
        self.by_node.of(node)
    }

    /// Up to `most` ties around a node: its own heaviest, a few of each neighbour's, and those among the nodes so far.
    pub fn around(&self, node: u32, most: usize) -> Vec<u32> {
        const LOOKED_AT: usize = 500;
        let ends = |place: &u32| self.ties[*place as usize].0;
        let heaviest = |node, count| self.ties_of(node).iter().copied().take(count);
        let own: Vec<u32> = heaviest(node, most.div_ceil(3)).collect();
        let theirs = own.iter().flat_map(ends).filter(|&end| end != node).flat_map(|other| heaviest(other, 4));
        let spokes: Vec<u32> = own.iter().copied().chain(theirs).take(most.div_ceil(2)).collect();
        let near: BTreeSet<u32> = spokes.iter().flat_map(ends).collect();
        let among = near.iter().flat_map(|&other| heaviest(other, LOOKED_AT));
        let among = among.filter(|place| ends(place).iter().all(|end| near.contains(end)));
        let mut seen = HashSet::new();
        spokes.iter().copied().chain(among).filter(|&place| seen.insert(place)).take(most).collect()
    }
}
