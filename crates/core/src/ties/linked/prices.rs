//! The wedges that have a price. All others are implied by the graph and take no memory.

use std::hash::BuildHasher;

use hashbrown::DefaultHashBuilder;

use super::table::Table;
use crate::support::prefetch::prefetch;
use crate::ties::Layer;
use crate::ties::strong::NONE;
use crate::ties::wedges::far_ends;
use crate::window::{Change, ChangeKind, EdgeId, NodeId, pair_key};

/// The list of the wedges whose open pairs share a bucket. Lists 0 and 1 belong to the two edges.
const BY_PAIR: usize = 2;

/// A priced wedge. Packing saves four bytes of 48.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
pub(super) struct PricedWedge {
    pub edges: [EdgeId; 2],
    /// Zero in a vacant slot.
    pub price: u64,
    pair_hash: u32,
    next: [u32; 3],
    previous: [u32; 3],
}

impl PricedWedge {
    fn list_of(&self, edge: EdgeId) -> usize {
        usize::from(self.edges[1] == edge)
    }

    pub fn partner_of(&self, edge: EdgeId) -> EdgeId {
        self.edges[1 - self.list_of(edge)]
    }
}

/// Priced wedges, each on three doubly linked lists, so that adding or removing one is O(1).
///
/// Chains rather than open addressing index the open pairs, since two hubs can be the open pair of any number.
#[derive(Default)]
pub(super) struct Prices {
    wedges: Vec<PricedWedge>,
    free: Vec<u32>,
    buckets: Vec<u32>,
    hasher: DefaultHashBuilder,
    total: u128,
}

fn open_pair(table: &Table, edges: [EdgeId; 2]) -> u64 {
    pair_key(far_ends(edges.map(|edge| table.tie(edge).ends)))
}

impl Prices {
    pub fn total(&self) -> u128 {
        self.total
    }

    pub fn get(&self, wedge: u32) -> &PricedWedge {
        &self.wedges[wedge as usize]
    }

    #[inline]
    pub fn prefetch(&self, wedge: u32) {
        prefetch(&self.wedges, wedge);
    }

    /// Starts to load the wedges that these changes may refund, and what is linked to them.
    pub fn prefetch_refunds(&self, table: &Table, changes: &[Change]) {
        let bucket = |change: &Change| self.bucket(pair_key(change.ends)) as u32;
        let first = |change: &Change| match change.kind {
            ChangeKind::Added => self.buckets.get(bucket(change) as usize).copied().unwrap_or(NONE),
            _ => table.tie(change.edge).wedges,
        };
        for change in changes.iter() {
            prefetch(&self.buckets, bucket(change));
        }
        for change in changes.iter() {
            self.prefetch(first(change));
        }
        for wedge in changes.iter().filter_map(|change| self.wedges.get(first(change) as usize)) {
            for edge in wedge.edges {
                table.prefetch(edge);
            }
            wedge.next.into_iter().chain(wedge.previous).for_each(|linked| self.prefetch(linked));
            prefetch(&self.buckets, self.bucket_of(wedge.pair_hash) as u32);
        }
    }

    /// Starts to load what pricing these edges against the first strong edge at either end touches.
    pub fn prefetch_raises(&self, table: &Table, edges: &[EdgeId]) {
        for &wedge in self.free.iter().rev().take(edges.len()) {
            self.prefetch(wedge);
        }
        for tie in edges.iter().map(|&edge| table.tie(edge)) {
            self.prefetch(tie.wedges);
            for (centre, far) in [(tie.ends[0], tie.ends[1]), (tie.ends[1], tie.ends[0])] {
                if let Some(rival) = table.strong_at(Layer::Priced, centre).next() {
                    self.prefetch(table.tie(rival.edge()).wedges);
                    prefetch(&table.nodes, rival.far);
                    prefetch(&self.buckets, self.bucket(pair_key([far, rival.far])) as u32);
                }
            }
        }
    }

    pub fn all(&self) -> impl Iterator<Item = &PricedWedge> {
        self.wedges.iter().filter(|wedge| wedge.price > 0)
    }

    /// For each slot: its two edges, the next wedge of each, and its price.
    pub fn links(&self) -> Vec<([EdgeId; 2], [u32; 2], u64)> {
        self.wedges.iter().map(|wedge| (wedge.edges, [wedge.next[0], wedge.next[1]], wedge.price)).collect()
    }

    /// An edge's wedges, newest first.
    pub fn of(&self, table: &Table, edge: EdgeId) -> impl Iterator<Item = u32> + '_ {
        self.walk(table.tie(edge).wedges, move |wedge| wedge.list_of(edge))
    }

    /// The wedges that an edge between these nodes closes, in no particular order.
    pub fn open_at<'a>(&'a self, table: &'a Table, ends: [NodeId; 2]) -> impl Iterator<Item = u32> + 'a {
        let key = pair_key(ends);
        let hash = self.hasher.hash_one(key) as u32;
        let first = self.buckets.get(self.bucket_of(hash)).copied().unwrap_or(NONE);
        let is_open_here = move |wedge: &PricedWedge| wedge.pair_hash == hash && open_pair(table, wedge.edges) == key;
        self.walk(first, |_| BY_PAIR).filter(move |&wedge| is_open_here(self.get(wedge)))
    }

    /// The priced wedge of two edges. It costs the shorter of their lists.
    pub fn between(&self, table: &Table, edges: [EdgeId; 2]) -> Option<u32> {
        let [one, other] = edges;
        let mut both = self.of(table, one).zip(self.of(table, other));
        both.find_map(|(mine, theirs)| {
            let mine = (self.get(mine).partner_of(one) == other).then_some(mine);
            mine.or((self.get(theirs).partner_of(other) == one).then_some(theirs))
        })
    }

    /// Moves `amount` from the slack of both edges to the price of their wedge.
    pub fn raise(&mut self, table: &mut Table, edges: [EdgeId; 2], amount: u64) {
        let wedge = self.between(table, edges).unwrap_or_else(|| self.insert(table, edges));
        self.wedges[wedge as usize].price += amount;
        self.total += u128::from(amount);
        for edge in edges {
            table.tie_mut(edge).slack -= amount;
        }
    }

    /// Gives `amount` of a wedge's price back to both its edges.
    pub fn refund(&mut self, table: &mut Table, wedge: u32, amount: u64) {
        let slot = &mut self.wedges[wedge as usize];
        slot.price -= amount;
        self.total -= u128::from(amount);
        for edge in slot.edges {
            table.tie_mut(edge).slack += amount;
        }
        if slot.price == 0 {
            for list in 0..3 {
                self.unlink(table, wedge, list);
            }
            self.free.push(wedge);
        }
    }

    /// Puts a wedge first among those of `edge`.
    pub fn move_to_front(&mut self, table: &mut Table, wedge: u32, edge: EdgeId) {
        let list = self.get(wedge).list_of(edge);
        self.unlink(table, wedge, list);
        self.link(table, wedge, list);
    }

    fn walk<'a>(&'a self, first: u32, list: impl Fn(&PricedWedge) -> usize + 'a) -> impl Iterator<Item = u32> + 'a {
        let mut at = first;
        std::iter::from_fn(move || {
            let wedge = self.wedges.get(at as usize)?;
            Some(std::mem::replace(&mut at, wedge.next[list(wedge)]))
        })
    }

    fn bucket(&self, pair: u64) -> usize {
        self.bucket_of(self.hasher.hash_one(pair) as u32)
    }

    fn bucket_of(&self, pair_hash: u32) -> usize {
        pair_hash as usize & self.buckets.len().wrapping_sub(1)
    }

    fn insert(&mut self, table: &mut Table, edges: [EdgeId; 2]) -> u32 {
        let pair_hash = self.hasher.hash_one(open_pair(table, edges)) as u32;
        let slot = PricedWedge { edges, price: 0, pair_hash, next: [NONE; 3], previous: [NONE; 3] };
        let wedge = self.free.pop().unwrap_or_else(|| {
            if self.wedges.len() >= self.buckets.len() {
                self.buckets = vec![NONE; (2 * self.buckets.len()).max(8)];
                for wedge in 0..self.wedges.len() as u32 {
                    self.link(table, wedge, BY_PAIR);
                }
            }
            self.wedges.push(slot);
            self.wedges.len() as u32 - 1
        });
        self.wedges[wedge as usize] = slot;
        for list in 0..3 {
            self.link(table, wedge, list);
        }
        wedge
    }

    #[inline(always)]
    fn head<'a>(&'a mut self, table: &'a mut Table, wedge: u32, list: usize) -> &'a mut u32 {
        let PricedWedge { edges, pair_hash, .. } = *self.get(wedge);
        if list == BY_PAIR {
            let bucket = self.bucket_of(pair_hash);
            &mut self.buckets[bucket]
        } else {
            &mut table.tie_mut(edges[list]).wedges
        }
    }

    /// A neighbour on one of the lists of a wedge of `edges`, and its own number for that list.
    #[inline(always)]
    fn neighbour(&mut self, wedge: u32, edges: [EdgeId; 2], list: usize) -> Option<(&mut PricedWedge, usize)> {
        let neighbour = self.wedges.get_mut(wedge as usize)?;
        let list = if list == BY_PAIR { list } else { neighbour.list_of(edges[list]) };
        Some((neighbour, list))
    }

    #[inline(always)]
    fn link(&mut self, table: &mut Table, wedge: u32, list: usize) {
        let edges = self.get(wedge).edges;
        let next = std::mem::replace(self.head(table, wedge, list), wedge);
        if let Some((next, list)) = self.neighbour(next, edges, list) {
            next.previous[list] = wedge;
        }
        let slot = &mut self.wedges[wedge as usize];
        slot.previous[list] = NONE;
        slot.next[list] = next;
    }

    #[inline(always)]
    fn unlink(&mut self, table: &mut Table, wedge: u32, list: usize) {
        let PricedWedge { edges, next, previous, .. } = *self.get(wedge);
        if let Some((after, its_list)) = self.neighbour(next[list], edges, list) {
            after.previous[its_list] = previous[list];
        }
        match self.neighbour(previous[list], edges, list) {
            Some((before, its_list)) => before.next[its_list] = next[list],
            None => *self.head(table, wedge, list) = next[list],
        }
    }
}
