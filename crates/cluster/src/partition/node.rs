//! A node with its halves of edges, and the changes that keep its lists and its graph's totals in step.

use compact_str::CompactString;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::Work;
use super::message::{Kind, Message};
use tiestream_core::prefetch_item;

/// In one exchange a node sends about one message for each of its edges, and this many more, so that few are held up.
const SPARE_MESSAGES: usize = 128;

/// Of one graph, in one part. An edge is counted at its lower end, and weights are in millionths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Totals {
    pub nodes: u64,
    pub edges: u64,
    pub strong_edges: u64,
    pub weight: u128,
    pub strong_weight: u128,
    /// Of the edges with slack, which pricing would make strong.
    pub priced_weight: u128,
    /// Twice the sum of the prices.
    pub paid: u128,
}

impl Totals {
    #[inline]
    pub(super) fn of(half: &HalfState) -> Totals {
        let weight = u128::from(half.weight);
        Totals {
            nodes: 0,
            edges: (half.contacts > 0).into(),
            strong_edges: half.is_strong.into(),
            weight,
            strong_weight: if half.is_strong { weight } else { 0 },
            priced_weight: if half.slack() > 0 { weight } else { 0 },
            paid: half.paid.into(),
        }
    }

    /// Adds `more`, and takes away `less`.
    #[inline]
    pub fn shift(&mut self, more: Totals, less: Totals) {
        self.nodes = self.nodes + more.nodes - less.nodes;
        self.edges = self.edges + more.edges - less.edges;
        self.strong_edges = self.strong_edges + more.strong_edges - less.strong_edges;
        self.weight = self.weight + more.weight - less.weight;
        self.strong_weight = self.strong_weight + more.strong_weight - less.strong_weight;
        self.priced_weight = self.priced_weight + more.priced_weight - less.priced_weight;
        self.paid = self.paid + more.paid - less.paid;
    }
}

/// An edge as one end holds it. Between exchanges, both ends hold the same.
#[derive(Clone, Copy, Default, Serialize, Deserialize)]
pub(crate) struct HalfState {
    pub far: u64,
    pub weight: u64,
    /// The prices of its wedges at both ends.
    pub(super) paid: u64,
    /// Zero for one that is being removed.
    pub(super) contacts: u32,
    pub is_strong: bool,
    /// At the last tick. Only the higher end keeps it.
    pub(super) was_strong: bool,
}

impl HalfState {
    #[inline]
    pub(super) fn slack(&self) -> u64 {
        self.weight.saturating_sub(self.paid)
    }
}

/// The price of the wedge from this node to two far ends. It is listed once under each.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Price {
    pub ends: (u64, u64),
    pub amount: u64,
}

/// Some of a node's neighbours, in order. Most nodes have one or two such, and a member of a clique has all.
#[derive(Clone, Default)]
pub(super) struct FarEnds(SmallVec<[u64; 2]>);

impl FarEnds {
    #[inline]
    pub fn has(&self, far: u64) -> bool {
        self.0.binary_search(&far).is_ok()
    }

    #[inline]
    pub fn insert(&mut self, far: u64) {
        if let Err(at) = self.0.binary_search(&far) {
            self.0.insert(at, far);
        }
    }

    #[inline]
    pub fn remove(&mut self, far: u64) {
        if let Ok(at) = self.0.binary_search(&far) {
            self.0.remove(at);
        }
    }
}

impl std::ops::Deref for FarEnds {
    type Target = [u64];

    #[inline]
    fn deref(&self) -> &[u64] {
        &self.0
    }
}

/// It fills three lines of the cache.
#[repr(C, align(64))]
pub(super) struct Node {
    pub id: u64,
    pub graph: u32,
    /// The pane of its latest event.
    pub seen: i64,
    /// It and the next four are sorted. Most nodes have one edge.
    pub halves: SmallVec<[HalfState; 1]>,
    /// The far ends of the edges with slack that have been checked, and of the strong edges.
    pub clique: FarEnds,
    pub strong: FarEnds,
    pub prices: Vec<Price>,
    /// A node that this one has no edge to, and a centre that has priced their wedge.
    pub watchers: Vec<(u64, u64)>,
    pub name: CompactString,
}

/// Which of a node's lists a step is likely to read.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Lists {
    Halves,
    All,
}

/// No graph has this number.
const NO_GRAPH: u32 = u32::MAX;

/// Doubling would leave a third of all memory spare.
#[inline]
pub(super) fn push_sparingly<T>(list: &mut Vec<T>, item: T) {
    if list.len() == list.capacity() {
        list.reserve_exact(2 + list.len() / 4);
    }
    list.push(item);
}

pub(super) fn retain_sparingly<T>(list: &mut Vec<T>, keep: impl FnMut(&T) -> bool) {
    list.retain(keep);
    if list.capacity() > 2 * list.len() + 2 {
        list.shrink_to(list.len() + list.len() / 4);
    }
}

impl Node {
    /// What fills a place that has no node.
    pub fn vacant() -> Node {
        Node {
            id: 0,
            graph: NO_GRAPH,
            seen: i64::MIN,
            halves: SmallVec::new(),
            clique: FarEnds::default(),
            strong: FarEnds::default(),
            prices: Vec::new(),
            watchers: Vec::new(),
            name: CompactString::default(),
        }
    }

    #[inline]
    pub fn is_vacant(&self) -> bool {
        self.graph == NO_GRAPH
    }

    #[inline(always)]
    pub fn prefetch(&self) {
        prefetch_item(&self.id);
        prefetch_item(&self.clique);
        prefetch_item(&self.name);
    }

    /// Starts to load the lists, or a few lines of each if they are long.
    #[inline(always)]
    pub fn prefetch_lists(&self, lists: Lists) {
        // An only edge lies in the node itself.
        if self.halves.spilled() {
            self.halves.iter().step_by(2.max(self.halves.len() / 16)).for_each(prefetch_item);
            if lists == Lists::All {
                self.prices.iter().step_by(2.max(self.prices.len() / 8)).for_each(prefetch_item);
            }
        }
        if lists == Lists::All {
            prefetch_item(self.watchers.first().map_or(&self.id, |watcher| &watcher.0));
        }
    }

    #[inline]
    pub fn find(&self, far: u64) -> Option<usize> {
        self.halves.binary_search_by_key(&far, |half| half.far).ok()
    }

    #[inline]
    pub fn half(&self, far: u64) -> HalfState {
        self.find(far).map(|at| self.halves[at]).unwrap_or_default()
    }

    /// How many lists of `length` messages it may send in one exchange. A list for each of its edges would make a
    /// message for each triangle of a clique.
    #[inline]
    pub fn lists_at_once(&self, length: usize) -> usize {
        ((self.halves.len() + SPARE_MESSAGES) / length.max(1)).max(1)
    }

    /// Every change of a half goes through this.
    #[inline(always)]
    pub fn change(&mut self, at: usize, work: &mut Work, change: impl FnOnce(&mut HalfState)) {
        let before = self.halves[at];
        change(&mut self.halves[at]);
        let after = self.halves[at];
        work.totals[self.graph as usize][usize::from(self.id > after.far)]
            .shift(Totals::of(&after), Totals::of(&before));
        match (before.slack(), after.slack()) {
            // An only edge makes no wedge.
            (0, 1..) if self.halves.len() == 1 => self.clique.insert(after.far),
            (0, 1..) => work.unchecked.push((self.id, after.far)),
            (1.., 0) => self.clique.remove(after.far),
            _ => {}
        }
    }

    pub fn label(&mut self, far: u64, is_strong: bool, work: &mut Work) {
        let Some(at) = self.find(far).filter(|&at| self.halves[at].is_strong != is_strong) else { return };
        self.change(at, work, |half| half.is_strong = is_strong);
        if is_strong {
            self.strong.insert(far);
        } else {
            self.strong.remove(far);
            work.candidates.push((self.id, self.id));
        }
        if self.id > far {
            work.relabelled.push((self.id, far));
        }
    }

    pub fn take_news(&mut self, news: &[Message], work: &mut Work) {
        let watched = self.watchers.len();
        let mut unwatched = SmallVec::<[_; 4]>::new();
        let mut has_refunded = false;
        for &Message { kind, from, node, amount, .. } in news {
            match kind {
                Kind::Charge | Kind::Refund => {
                    if let Some(at) = self.find(from) {
                        self.change(at, work, |half| {
                            half.paid = if kind == Kind::Charge { half.paid + amount } else { half.paid - amount }
                        });
                    }
                    match kind {
                        _ if node == self.id => {}
                        Kind::Charge => push_sparingly(&mut self.watchers, (node, from)),
                        _ => unwatched.push((node, from)),
                    }
                }
                Kind::Closed => {
                    self.refund(from, node, u64::MAX, work);
                    has_refunded = true;
                }
                Kind::Lost => self.part_company(from, node, work),
                _ => self.label(from, false, work),
            }
        }
        if self.watchers.len() > watched {
            self.watchers.sort();
        }
        if !unwatched.is_empty() {
            unwatched.sort_unstable();
            let mut next = unwatched.iter().peekable();
            retain_sparingly(&mut self.watchers, |watcher| next.next_if_eq(&watcher).is_none());
        }
        if has_refunded {
            retain_sparingly(&mut self.prices, |price| price.amount > 0);
        }
    }

    /// Two of its neighbours are no longer joined.
    fn part_company(&mut self, one: u64, other: u64, work: &mut Work) {
        if self.clique.has(one) && self.clique.has(other) {
            self.clique.remove(one);
            work.unchecked.push((self.id, one));
        }
        if self.strong.has(one) && self.strong.has(other) {
            let lighter = if self.half(one).weight <= self.half(other).weight { one } else { other };
            self.label(lighter, false, work);
            work.outbox.send(Kind::Weaken, [self.id, lighter], 0, 0);
        }
    }
}
