//! An immutable graph for the analyses, and traversals of it. It knows nothing of the stream.
//!
//! A *capture* is a flat copy of a window, which is quick to take on the ingest thread. `Snapshot::build` turns it
//! into a *snapshot* on another thread. Its nodes are numbered by degree and name, so no result depends on the order of
//! arrival. An analysis asks it for `undirected` lists of neighbours, or for *arcs*: who contacted whom, and how often.

mod adjacency;
mod direction;
mod folded;
mod leiden;
mod partition;
mod sequence;
mod timeline;
mod walker;

use std::cmp::Reverse;
use std::hash::BuildHasher;
use std::sync::OnceLock;

use compact_str::CompactString;
use hashbrown::{DefaultHashBuilder, HashMap, HashTable};

use crate::model::option::choices;
use crate::model::time::{Span, Time};
use crate::model::weight::ONE;

pub use adjacency::Adjacency;
pub(crate) use adjacency::{NOBODY, group_by_node};
pub(crate) use folded::FoldedGraph;
pub use folded::Load;
pub use partition::Partition;
pub use sequence::ContactLog;
pub(crate) use sequence::{Contact, NoSequence};
pub(crate) use timeline::SLICES;
pub use timeline::{PairTimes, Timeline};
pub(crate) use walker::{Walker, components, fewest_roots};

/// Which ties a snapshot has.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum TieFilter {
    /// Every edge of the window.
    #[default]
    All,
    /// Only the strong ties.
    Strong,
    /// Only the weak ties.
    Weak,
}

choices!(TieFilter: All, Strong, Weak);

/// The ties that analyses see. The default is all.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Selection {
    pub on: TieFilter,
    /// In millionths.
    pub min_weight: u64,
}

impl Selection {
    pub fn keeps(self, weight: u64, is_strong: bool) -> bool {
        weight >= self.min_weight && (self.on == TieFilter::All || is_strong == (self.on == TieFilter::Strong))
    }

    pub fn is_all(self) -> bool {
        self == Selection::default()
    }
}

/// A pair of nodes, with what each end sent the other.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pair {
    pub ends: [u32; 2],
    pub contacts: [u32; 2],
    pub weights: [f64; 2],
}

/// A plain copy of a window. It is all that ingestion waits for: a snapshot is built from it on another thread.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Capture {
    pub names: Vec<CompactString>,
    pub pairs: Vec<Pair>,
    pub items: Vec<CompactString>,
    /// An item, a node, and when it adopted the item.
    pub adoptions: Vec<(u32, u32, Time)>,
    /// By node. Where it is too short, the answer is no.
    pub is_recent_sender: Vec<bool>,
    /// `None` if nothing is known of when the contacts were.
    pub timeline: Option<Timeline>,
    /// `None` if the contacts have no times.
    pub log: Option<ContactLog>,
    /// Each pair's weight in millionths, and whether it is strong. It is empty unless an analysis asks for them.
    pub labels: Vec<(u64, bool)>,
}

impl Capture {
    /// Keeps the pairs that pass. `labels` are each one's weight, and whether it is strong.
    pub fn filtered(mut self, labels: &[(u64, bool)], selection: Selection) -> Capture {
        self.retain(&labels.iter().map(|&(weight, is_strong)| selection.keeps(weight, is_strong)).collect::<Vec<_>>());
        self
    }

    fn retain(&mut self, is_kept: &[bool]) {
        fn retain<T>(by_pair: &mut Vec<T>, is_kept: &[bool]) {
            let mut is_kept = is_kept.iter();
            by_pair.retain(|_| is_kept.next() == Some(&true));
        }
        retain(&mut self.pairs, is_kept);
        retain(&mut self.labels, is_kept);
        self.timeline.iter_mut().for_each(|timeline| retain(&mut timeline.pairs, is_kept));
        self.log.iter_mut().for_each(|log| retain(&mut log.slots, is_kept));
    }
}

/// What one node has sent another.
#[derive(Clone, Copy)]
pub(crate) struct Arc {
    pub tail: u32,
    pub head: u32,
    pub contacts: u32,
    pub weight: f64,
}

#[derive(Clone)]
pub(crate) struct Item {
    pub name: CompactString,
    /// Each adopter, by number, with its first adoption in the window.
    pub adopters: Vec<(u32, Time)>,
}

/// A graph at one moment, for the analyses. Its nodes are those with an edge.
///
/// Take one from a running engine with [`Engine::snapshot`](crate::Engine::snapshot), or make one from a list of edges.
#[derive(Clone)]
pub struct Snapshot {
    /// Nodes are numbered by falling degree and then by name. So the numbers do not depend on how the window came
    /// about, the lowest breaks any tie, and the hubs share cache lines. Adopters without an edge come last.
    names: Vec<CompactString>,
    pairs: Vec<Pair>,
    undirected: Adjacency,
    directed: OnceLock<[Adjacency; 2]>,
    numbers: OnceLock<(DefaultHashBuilder, HashTable<u32>)>,
    /// By name.
    items: Vec<Item>,
    recent_senders: Vec<u32>,
    timeline: Option<Timeline>,
    log: Option<ContactLog>,
    labels: Vec<(u64, bool)>,
    sequence: OnceLock<Result<Vec<Contact>, NoSequence>>,
}

impl std::fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Snapshot")
            .field("nodes", &self.node_count())
            .field("edges", &self.edge_count())
            .finish_non_exhaustive()
    }
}

impl Snapshot {
    /// The graph of these (source, target) pairs. A repeat adds to its edge's weight, and a self-loop is left out.
    pub fn from_edges<'a>(edges: impl IntoIterator<Item = (&'a str, &'a str)>) -> Snapshot {
        let mut capture = Capture::default();
        let mut ids = HashMap::new();
        let mut slots = HashMap::new();
        for (src, dst) in edges.into_iter().filter(|(src, dst)| src != dst) {
            let [src, dst] = [src, dst].map(|name| {
                *ids.entry(name).or_insert_with(|| {
                    capture.names.push(name.into());
                    capture.names.len() as u32 - 1
                })
            });
            let ends = [src.min(dst), src.max(dst)];
            let slot = *slots.entry(ends).or_insert_with(|| {
                capture.pairs.push(Pair { ends, contacts: [0; 2], weights: [0.0; 2] });
                capture.pairs.len() - 1
            });
            let pair = &mut capture.pairs[slot];
            let sender = usize::from(src > dst);
            pair.contacts[sender] = pair.contacts[sender].saturating_add(1);
            pair.weights[sender] = pair.contacts[sender] as f64;
        }
        capture.is_recent_sender = vec![false; capture.names.len()];
        for pair in &capture.pairs {
            for side in 0..2 {
                capture.is_recent_sender[pair.ends[side] as usize] |= pair.contacts[side] > 0;
            }
        }
        Snapshot::build(capture)
    }

    /// The ends of each pair, in the order of the capture.
    #[doc(hidden)]
    pub fn pairs(&self) -> impl Iterator<Item = [u32; 2]> + Clone {
        self.pairs.iter().map(|pair| pair.ends)
    }

    /// The pairs with what each end sent, in the same order.
    pub(crate) fn contacts(&self) -> &[Pair] {
        &self.pairs
    }

    /// Each pair's ends, its weight in millionths, and whether it is strong. Without labels, all are weak.
    pub(crate) fn ties(&self) -> impl Iterator<Item = ([u32; 2], u64, bool)> {
        self.pairs.iter().enumerate().map(|(at, pair)| {
            let unlabelled = || (((pair.weights[0] + pair.weights[1]) * ONE as f64).round() as u64, false);
            let (weight, is_strong) = self.labels.get(at).copied().unwrap_or_else(unlabelled);
            (pair.ends, weight, is_strong)
        })
    }

    pub(crate) fn names(&self) -> &[CompactString] {
        &self.names
    }

    pub(crate) fn log(&self) -> Option<&ContactLog> {
        self.log.as_ref()
    }

    pub(crate) fn timeline(&self) -> Option<&Timeline> {
        self.timeline.as_ref()
    }

    /// The timeline, unless the contacts have no times to speak of.
    pub(crate) fn extended_timeline(&self) -> Option<&Timeline> {
        self.timeline().filter(|timeline| timeline.slice > Span::ZERO)
    }

    /// The graph of the pairs that `keeps` wants, with their times but without any items.
    #[doc(hidden)]
    pub fn only(&self, keeps: impl Fn([u32; 2]) -> bool) -> Snapshot {
        let mut capture = Capture {
            names: self.names.clone(),
            pairs: self.pairs.clone(),
            timeline: self.timeline.clone(),
            log: self.log.clone(),
            labels: self.labels.clone(),
            ..Capture::default()
        };
        capture.retain(&self.pairs().map(keeps).collect::<Vec<_>>());
        Snapshot::build(capture)
    }

    /// Each node that has sent something, with when it first did.
    pub(crate) fn first_sends(&self) -> Option<Vec<(u32, Time)>> {
        let mut firsts = vec![Time::NEVER; self.node_count()];
        for (ends, times) in self.pairs().zip(&self.extended_timeline()?.pairs) {
            for (end, first) in ends.into_iter().zip(times.first) {
                firsts[end as usize] = first.min(firsts[end as usize]);
            }
        }
        Some((0..).zip(firsts).filter(|&(_, first)| first != Time::NEVER).collect())
    }

    #[doc(hidden)]
    pub fn build(capture: Capture) -> Snapshot {
        let Capture { mut names, mut pairs, items, mut adoptions, is_recent_sender, timeline, log, labels } = capture;
        let mut degrees = vec![0u32; names.len()];
        pairs.iter().flat_map(|pair| pair.ends).for_each(|end| degrees[end as usize] += 1);
        // The first bytes of a name settle nearly every comparison without a visit to the name.
        let key = |old: usize| {
            let start = names[old]
                .bytes()
                .chain(std::iter::repeat(0))
                .take(8)
                .fold(0u64, |start, byte| start << 8 | u64::from(byte));
            (Reverse(degrees[old]), start, old as u32)
        };
        let mut is_present: Vec<bool> = degrees.iter().map(|&degree| degree > 0).collect();
        for &(_, node, _) in adoptions.iter() {
            is_present[node as usize] = true;
        }
        let mut order: Vec<_> = (0..names.len()).filter(|&old| is_present[old]).map(key).collect();
        order.sort_unstable_by(|a, b| {
            (a.0, a.1).cmp(&(b.0, b.1)).then_with(|| names[a.2 as usize].cmp(&names[b.2 as usize]))
        });
        let mut numbers = vec![NOBODY; names.len()];
        for (new, &(.., old)) in (0..).zip(&order) {
            numbers[old as usize] = new;
        }
        for pair in pairs.iter_mut() {
            pair.ends = pair.ends.map(|end| numbers[end as usize]);
        }
        let undirected = Adjacency::from_arcs(
            order.partition_point(|&(degree, ..)| degree.0 > 0),
            pairs.iter().flat_map(|&Pair { ends: [a, b], .. }| [(a, b), (b, a)]),
        );
        let names = order.iter().map(|&(.., old)| std::mem::take(&mut names[old as usize])).collect();
        let recent_senders = (0..)
            .zip(&order)
            .filter(|(_, (.., old))| is_recent_sender.get(*old as usize) == Some(&true))
            .map(|(new, _)| new)
            .collect();

        for (_, node, _) in adoptions.iter_mut() {
            *node = numbers[*node as usize];
        }
        adoptions.sort_unstable();
        adoptions.dedup_by_key(|&mut (item, node, _)| (item, node));
        let item = |all: &[(u32, u32, Time)]| Item {
            name: items[all[0].0 as usize].clone(),
            adopters: all.iter().map(|&(_, node, time)| (node, time)).collect(),
        };
        let mut items: Vec<Item> = adoptions.chunk_by(|a, b| a.0 == b.0).map(item).collect();
        items.sort_unstable_by(|a, b| a.name.cmp(&b.name));
        Snapshot {
            names,
            pairs,
            undirected,
            directed: OnceLock::new(),
            numbers: OnceLock::new(),
            items,
            recent_senders,
            timeline,
            log,
            labels,
            sequence: OnceLock::new(),
        }
    }

    /// How many nodes have an edge.
    pub fn node_count(&self) -> usize {
        self.undirected.len()
    }

    /// How many pairs of nodes are joined, in either direction.
    pub fn edge_count(&self) -> usize {
        self.pairs.len()
    }

    #[doc(hidden)]
    pub fn name(&self, node: u32) -> &str {
        &self.names[node as usize]
    }

    /// A copy of only the names, the edges and the arcs out of each node, which are a small part of the memory.
    #[doc(hidden)]
    pub fn outline(&self) -> Snapshot {
        Snapshot {
            names: self.names.clone(),
            undirected: self.undirected.clone(),
            directed: [self.both_ways(true)[0].clone(), Adjacency::from_arcs(0, std::iter::empty())].into(),
            ..Snapshot::build(Capture::default())
        }
    }

    /// The nodes, and the adopters that have no edge.
    #[doc(hidden)]
    pub fn name_count(&self) -> usize {
        self.names.len()
    }

    #[doc(hidden)]
    pub fn number(&self, name: &str) -> Option<u32> {
        let (hasher, numbers) = self.numbers.get_or_init(|| {
            let hasher = DefaultHashBuilder::default();
            let hash = |&node: &u32| hasher.hash_one(self.name(node));
            let mut numbers = HashTable::with_capacity(self.names.len());
            for node in 0..self.names.len() as u32 {
                numbers.insert_unique(hash(&node), node, hash);
            }
            (hasher, numbers)
        });
        numbers.find(hasher.hash_one(name), |&node| self.name(node) == name).copied()
    }

    /// The number of a node that has an edge.
    pub(crate) fn node(&self, name: &str) -> Option<u32> {
        self.number(name).filter(|&node| (node as usize) < self.node_count())
    }

    pub(crate) fn items(&self) -> &[Item] {
        &self.items
    }

    /// Those who sent something in the latest tenth of the window. It is empty if there are items.
    pub(crate) fn recent_senders(&self) -> &[u32] {
        &self.recent_senders
    }

    /// How many contacts each node has sent or received.
    pub(crate) fn activity(&self) -> Vec<u64> {
        let mut contacts = vec![0; self.node_count()];
        self.arcs().for_each(|arc| {
            for end in [arc.tail, arc.head] {
                contacts[end as usize] += u64::from(arc.contacts);
            }
        });
        contacts
    }

    pub(crate) fn names_of(&self, nodes: impl IntoIterator<Item = u32>) -> Vec<String> {
        nodes.into_iter().map(|node| self.name(node).into()).collect()
    }

    #[doc(hidden)]
    pub fn undirected(&self) -> &Adjacency {
        &self.undirected
    }

    /// In no particular order.
    pub(crate) fn arcs(&self) -> impl Iterator<Item = Arc> + Clone + '_ {
        let arc = |pair: &Pair, side: usize| Arc {
            tail: pair.ends[side],
            head: pair.ends[1 - side],
            contacts: pair.contacts[side],
            weight: pair.weights[side],
        };
        self.pairs.iter().flat_map(move |pair| [arc(pair, 0), arc(pair, 1)]).filter(|arc| arc.contacts > 0)
    }

    /// The lists of arcs that leave each node, and of those that enter it. Without direction they are the same.
    #[doc(hidden)]
    pub fn both_ways(&self, is_directed: bool) -> [&Adjacency; 2] {
        if !is_directed {
            return [&self.undirected; 2];
        }
        let build = || {
            let forward = Adjacency::from_arcs(self.node_count(), self.arcs().map(|arc| (arc.tail, arc.head)));
            let backward = forward.reversed();
            [forward, backward]
        };
        self.directed.get_or_init(build).each_ref()
    }
}
