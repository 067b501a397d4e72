//! A node's candidates, and the numbers that the model judges them by.
//!
//! Most features are logarithms. Each is kept in a byte as sixteenths. Stored models depend on their order and meaning.

use std::borrow::Cow;

use hashbrown::HashSet;
use rayon::prelude::*;

use super::acquaintances::hash;
use crate::analysis::links::candidates::Scorer;
use crate::analysis::links::{Options, Recommender};
use crate::analysis::top;
use crate::snapshot::{Adjacency, SLICES, Snapshot, Timeline};
use crate::support::stop::{Stop, Stopped};

/// A contact counts half after this many slices.
const HALF_LIFE: f32 = 8.0;
/// The recent graph has the edges with a contact in this many slices.
const RECENT: u32 = 16;
/// Each of the three sources of candidates gives at least this many.
const PER_SOURCE: usize = 24;
/// Strangers come from this many of the nodes that have lately been most active.
const STRANGERS: usize = 1024;

/// Its degree, its recent new ties, its recently used ties, and the slices since its last contact.
pub(super) type NodeFeatures = [u8; 4];
/// The recommender's score, Adamic-Adar on the recent graph, whether the candidate has an arc to the node, whether the
/// score is zero, its share of the node's best, and whether the two have been in contact before.
pub(super) type PairFeatures = [u8; 6];

pub(super) const FEATURES: usize = 15;
/// A constant, the pair's, the node's and the candidate's.
pub(super) type Features = [u8; FEATURES];

pub(super) fn features(node: &NodeFeatures, other: &NodeFeatures, pair: &PairFeatures) -> Features {
    let mut all = [byte(1.0); FEATURES];
    all[1..7].copy_from_slice(pair);
    all[7..11].copy_from_slice(node);
    all[11..].copy_from_slice(other);
    all
}

fn byte(value: f32) -> u8 {
    (16.0 * value + 0.5) as u8
}

pub(super) fn value(byte: u8) -> f64 {
    f64::from(byte) / 16.0
}

pub(super) struct Candidate {
    pub node: u32,
    /// The recommender's.
    pub score: f64,
    pub features: PairFeatures,
}

/// All that the model chooses among for one node.
pub(super) struct Pool {
    pub node: u32,
    pub candidates: Vec<Candidate>,
}

/// The window as it was before a slice, in the snapshot's numbers.
pub(super) struct Past<'a> {
    undirected: Cow<'a, Adjacency>,
    /// `None` if direction is ignored.
    directed: Option<Cow<'a, Adjacency>>,
    recent: Adjacency,
    pub nodes: Vec<NodeFeatures>,
    /// By node: the sum, over its edges, of the slices with a contact.
    activity: Vec<u32>,
    strangers: Vec<u32>,
    /// It starts empty.
    pub acquaintances: HashSet<u32>,
    snapshot: &'a Snapshot,
    pub options: &'a Options,
}

impl<'a> Past<'a> {
    /// `cut` is from 1 to `SLICES`.
    pub fn new(snapshot: &'a Snapshot, timeline: &Timeline, cut: u32, options: &'a Options) -> Past<'a> {
        let count = snapshot.node_count();
        // Shifted so that the number of leading zeros is the age of the last contact. Pairs not yet met have no bits.
        let pairs = snapshot.pairs().zip(&timeline.pairs).map(|(ends, times)| (ends, times.slices << (SLICES - cut)));
        let graph_within = |age: u32| {
            let pairs = pairs.clone().filter(move |(_, slices)| slices.leading_zeros() < age);
            Adjacency::from_arcs(count, pairs.flat_map(|([a, b], _)| [(a, b), (b, a)]))
        };
        let undirected =
            if cut == SLICES { Cow::Borrowed(snapshot.undirected()) } else { Cow::Owned(graph_within(SLICES)) };
        let directed = options.directed.then(|| match cut {
            SLICES => Cow::Borrowed(snapshot.both_ways(true)[0]),
            _ => {
                let pairs = snapshot.pairs().zip(&timeline.pairs);
                let arcs = pairs.flat_map(|([a, b], times)| [(a, b, times.first[0]), (b, a, times.first[1])]);
                let earlier = arcs.filter(|&(.., first)| timeline.slice_of(first) < cut);
                Cow::Owned(Adjacency::from_arcs(count, earlier.map(|(tail, head, _)| (tail, head))))
            }
        });

        // In whole numbers, whose sums do not depend on the order of the edges.
        const ONE: f32 = 1024.0;
        let worth: [u64; SLICES as usize] =
            std::array::from_fn(|age| (ONE * (-(age as f32) / HALF_LIFE).exp2()) as u64);
        let mut sums = vec![[0; 3]; count];
        let mut activity = vec![0u32; count];
        for (ends, slices) in pairs.clone().filter(|&(_, slices)| slices != 0) {
            for end in ends {
                let [new, used, all_slices] = &mut sums[end as usize];
                *new += worth[(SLICES - 1 - slices.trailing_zeros()) as usize];
                *used += worth[slices.leading_zeros() as usize];
                *all_slices |= slices;
                activity[end as usize] = activity[end as usize].saturating_add(slices.count_ones());
            }
        }
        let describe = |(node, &[new, used, slices]): (u32, &[u64; 3])| {
            let amounts =
                [undirected.degree(node) as f32, new as f32 / ONE, used as f32 / ONE, slices.leading_zeros() as f32];
            amounts.map(|amount| byte((1.0 + amount).ln()))
        };
        let nodes = (0..).zip(&sums).map(describe).collect();
        let lately =
            (0..).zip(&sums).filter(|(_, sums)| sums[1] > 0).map(|(node, sums)| (node, (sums[0] + sums[1]) as f64));
        let strangers = top(lately, STRANGERS).into_iter().map(|(node, _)| node).collect();

        Past {
            snapshot,
            acquaintances: HashSet::new(),
            undirected,
            directed,
            recent: graph_within(RECENT),
            nodes,
            activity,
            strangers,
            options,
        }
    }

    pub fn forward(&self) -> &Adjacency {
        self.directed.as_ref().unwrap_or(&self.undirected)
    }

    pub fn degree(&self, node: u32) -> usize {
        self.undirected.degree(node)
    }

    pub fn features(&self, pool: &Pool, other: &Candidate) -> Features {
        features(&self.nodes[pool.node as usize], &self.nodes[other.node as usize], &other.features)
    }

    pub fn busiest(&self, count: usize) -> Vec<u32> {
        let present = (0..).zip(&self.activity).filter(|(_, slices)| **slices > 0);
        top(present.map(|(node, &slices)| (node, slices.into())), count).into_iter().map(|(node, _)| node).collect()
    }

    /// Up to `count` nodes, spread evenly over the degrees.
    pub fn sample(&self, count: usize) -> impl Iterator<Item = u32> {
        let step = self.nodes.len().div_ceil(count).max(1);
        self.undirected.nodes().skip(step / 2).step_by(step).filter(|&node| self.undirected.degree(node) > 0)
    }

    /// What `keep` makes of each node's pool.
    pub fn pools<T: Send>(
        &self,
        nodes: &[u32],
        stop: &Stop,
        keep: impl Fn(Pool) -> T + Sync,
    ) -> Result<Vec<T>, Stopped> {
        let scorers = || [(); 2].map(|()| Scorer::new(self.nodes.len()));
        let one = |scorers: &mut _, &node: &u32| stop.check().map(|()| keep(self.pool(node, scorers)));
        nodes.par_iter().with_min_len(8).map_init(scorers, one).collect()
    }

    /// The best by the recommender, the best by recent common neighbours, and strangers who have lately been active.
    fn pool(&self, node: u32, [overall, recent]: &mut [Scorer; 2]) -> Pool {
        let forward = self.forward();
        let count = PER_SOURCE.max(self.options.shortlist);
        let scale = match self.options.recommender {
            Recommender::AdamicAdar => 1.0,
            Recommender::RootedPagerank => 1000.0,
        };
        overall.score(self.options.recommender, &self.undirected, forward, node);
        recent.score(Recommender::AdamicAdar, &self.recent, forward, node);
        let is_stranger = |&other: &u32| other != node && forward.find(node, other).is_none();
        let mut others: Vec<u32> = self.strangers.iter().copied().filter(is_stranger).take(count).collect();
        others.extend([&overall, &recent].into_iter().flat_map(|scorer| scorer.best(count)).map(|(other, _)| other));
        others.sort_unstable();
        others.dedup();
        let best = others.iter().map(|&other| overall.score_of(other)).fold(f64::MIN_POSITIVE, f64::max);
        let candidate = |other: u32| {
            let score = overall.score_of(other);
            let values = [
                (1.0 + (scale * score) as f32).ln(),
                (1.0 + recent.score_of(other) as f32).ln(),
                f32::from(self.directed.is_some() && forward.find(other, node).is_some()),
                f32::from(score == 0.0),
                (2.0 * score / best) as f32,
                f32::from(self.acquaintances.contains(&hash(self.snapshot.name(node), self.snapshot.name(other)))),
            ];
            Candidate { node: other, score, features: values.map(byte) }
        };
        Pool { node, candidates: others.into_iter().map(candidate).collect() }
    }
}
