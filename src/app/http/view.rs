//! A labelled graph that queries read, away from the engine.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::sync::{Arc, OnceLock};

use hashbrown::HashSet;

use crate::app::analyses::Finder;
use crate::app::records::{BlockingTie, ExplainedTie, WhyWeak};
use tiestream_core::{
    Adjacency, Capture, Deferred, EngineView, Label, Partition, Selection, Snapshot, Stop, Stopped, Tie, TieFilter,
    Time, Weight,
};

/// The most strong ties that are listed as the reason for a weak one.
const BLOCKERS: usize = 20;

/// A copy of a window, with the weight of each of its pairs and whether it is strong.
pub(crate) struct LabelledCapture {
    pub capture: Deferred<Capture>,
    pub labels: Vec<(u64, bool)>,
    pub window_end: Option<Time>,
    pub finder: Finder,
}

impl LabelledCapture {
    pub fn of(engine: &dyn EngineView, graph: &str, finder: Finder) -> LabelledCapture {
        let capture = engine.capture(graph, TieFilter::All);
        LabelledCapture { capture, labels: engine.labels(graph), window_end: engine.closed(), finder }
    }
}

#[derive(Clone, Copy)]
struct Flags {
    is_strong: bool,
    turned: bool,
}

pub(crate) struct View {
    pub snapshot: Snapshot,
    pub window_end: Option<Time>,
    /// The ends, weight and label of every tie, heaviest first.
    ties: Vec<([u32; 2], u64, Flags)>,
    /// For each node, the places of its ties in that list.
    by_node: Adjacency,
    strong_by_node: Adjacency,
    finder: Finder,
    communities: OnceLock<Arc<Partition>>,
}

impl View {
    /// `turned` says of each pair whether its label is new. It may be empty.
    pub fn new(LabelledCapture { capture, labels, window_end, finder }: LabelledCapture, turned: &[bool]) -> View {
        let snapshot = Snapshot::build(capture());
        let turned = turned.iter().copied().chain(std::iter::repeat(false));
        let tie = |((ends, (weight, is_strong)), turned)| (ends, weight, Flags { is_strong, turned });
        let mut ties: Vec<_> = snapshot.pairs().zip(labels).zip(turned).map(tie).collect();
        ties.sort_unstable_by_key(|&([a, b], weight, _): &([u32; 2], u64, _)| {
            (Reverse(weight), u64::from(a.min(b)) << 32 | u64::from(a.max(b)))
        });
        let by_node = Adjacency::from_arcs(
            snapshot.name_count(),
            ties.iter().zip(0..).flat_map(|((ends, ..), place)| ends.map(|end| (end, place))),
        );
        let strong = ties.iter().zip(0..).filter(|((.., flags), _)| flags.is_strong);
        let strong_by_node = Adjacency::from_arcs(
            snapshot.name_count(),
            strong.flat_map(|((ends, ..), place)| ends.map(|end| (end, place))),
        );
        // The first lookup builds the index of names, which no query should have to wait for.
        snapshot.number("");
        View { snapshot, window_end, ties, by_node, strong_by_node, finder, communities: OnceLock::new() }
    }

    pub fn tie(&self, place: u32) -> Tie<'_> {
        let (ends, weight, Flags { is_strong, .. }) = self.ties[place as usize];
        let [a, b] = ends.map(|end| self.snapshot.name(end));
        Tie::new(a, b, Weight::of(weight), if is_strong { Label::Strong } else { Label::Weak })
    }

    /// It costs the strong ties of the two ends.
    pub fn explained(&self, place: u32) -> ExplainedTie<'_> {
        let ([a, b], _, Flags { is_strong, .. }) = self.ties[place as usize];
        let mut blockers: Vec<(u32, [&str; 2], Weight)> = Vec::new();
        for (center, far) in [(a, b), (b, a)].into_iter().filter(|_| !is_strong) {
            for &rival in self.strong_by_node.of(center) {
                let ([one, two], weight, _) = self.ties[rival as usize];
                let other = one ^ two ^ center;
                if self.snapshot.undirected().find(far, other).is_none() {
                    blockers.push((rival, [center, other].map(|node| self.snapshot.name(node)), Weight::of(weight)));
                }
            }
        }
        blockers.sort_unstable_by_key(|&(rival, ..)| rival);
        let listed =
            |(_, [center, other], strong_weight): (u32, [_; 2], Weight)| BlockingTie { center, other, strong_weight };
        let why = WhyWeak {
            blocking_ties: blockers.len(),
            blocking_weight: Weight::of(blockers.iter().map(|(.., weight)| weight.millionths()).sum::<u128>()),
            blocked_by: blockers.iter().copied().take(BLOCKERS).map(listed).collect(),
        };
        ExplainedTie { tie: self.tie(place), why: (!is_strong).then_some(why) }
    }

    /// The first call finds them.
    pub fn communities(&self, stop: &Stop) -> Result<&Arc<Partition>, Stopped> {
        if let Some(found) = self.communities.get() {
            return Ok(found);
        }
        let found = self.finder.find(&self.snapshot, stop)?;
        Ok(self.communities.get_or_init(|| found))
    }

    pub fn ends(&self, place: u32) -> [u32; 2] {
        self.ties[place as usize].0
    }

    pub fn weight(&self, place: u32) -> Weight {
        Weight::of(self.ties[place as usize].1)
    }

    pub fn is_strong(&self, place: u32) -> bool {
        self.ties[place as usize].2.is_strong
    }

    pub fn has_turned(&self, place: u32) -> bool {
        self.ties[place as usize].2.turned
    }

    /// In the order of its ties.
    pub fn neighbors(&self, node: u32) -> impl Iterator<Item = u32> {
        self.ties_of(node).iter().map(move |&place| self.ends(place)[0] ^ self.ends(place)[1] ^ node)
    }

    fn is_among(&self, place: u32, selection: Selection) -> bool {
        let (_, weight, flags) = self.ties[place as usize];
        selection.keeps(weight, flags.is_strong)
    }

    /// The graph of only these ties.
    pub fn only(&self, selection: Selection) -> Cow<'_, Snapshot> {
        if selection.is_all() {
            return Cow::Borrowed(&self.snapshot);
        }
        let kept = self.all_ties().filter(|&place| self.is_among(place, selection));
        let kept: HashSet<[u32; 2]> = kept.map(|place| self.ends(place)).collect();
        Cow::Owned(self.snapshot.only(|ends| kept.contains(&ends)))
    }

    /// The neighbours that two nodes have in common through these ties.
    pub fn in_common(&self, one: u32, other: u32, selection: Selection) -> impl Iterator<Item = u32> {
        let kept = move |node| {
            let ties = self.ties_of(node).iter().zip(self.neighbors(node));
            ties.filter(move |&(&place, _)| self.is_among(place, selection)).map(|(_, neighbor)| neighbor)
        };
        let theirs: HashSet<u32> = kept(other).collect();
        kept(one).filter(move |common| theirs.contains(common))
    }

    /// It costs the smaller degree. A higher number has no more ties.
    pub fn place_of(&self, a: u32, b: u32) -> Option<u32> {
        self.ties_of(a.max(b)).iter().copied().find(|&place| self.ends(place).contains(&a.min(b)))
    }

    pub fn strong_count(&self) -> usize {
        self.ties.iter().filter(|(.., flags)| flags.is_strong).count()
    }

    pub fn all_ties(&self) -> std::ops::Range<u32> {
        0..self.ties.len() as u32
    }

    pub fn ties_of(&self, node: u32) -> &[u32] {
        self.by_node.of(node)
    }

    /// Up to `most` of the ties that are `wanted` around a node: its own heaviest, a few of each neighbour's, and those among the nodes so far.
    pub fn around(&self, node: u32, most: usize, is_wanted: impl Fn(&u32) -> bool) -> Vec<u32> {
        const LOOKED_AT: usize = 500;
        let ends = |place: &u32| self.ties[*place as usize].0;
        let heaviest = |node, count| self.ties_of(node).iter().copied().filter(&is_wanted).take(count);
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
