//! Dynamic pricing whose priced wedges lie in one flat list.
//!
//! After every update no edge pays more than its weight, an edge is strong if it has slack, and no two strong edges
//! make a wedge. Within an update an edge may be *overdrawn*: it pays more than its new weight, until the sweep has
//! refunded the difference.

use super::strong_set::StrongSet;
use super::{FAR_AHEAD, NEAR_AHEAD};
use crate::support::bits::{Bits, select};
use crate::support::pool::Pool;
use crate::support::prefetch::{prefetch, prefetch_within};
use crate::ties::TiesImage;
use crate::ties::rules::{Ledger, StrongEdges, spend_slack};
use crate::ties::strong::Arm;
use crate::ties::verify::is_wedge;
use crate::ties::wedges::far_ends;
use crate::window::{Change, ChangeKind, EdgeId, Graph, NodeId, pair_key};

/// A wedge's price, or a part of it: raising a price adds an entry, and does not look for an earlier one.
#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Price {
    /// The lower slot first.
    edges: [EdgeId; 2],
    /// Of the pair that the wedge leaves unjoined.
    open_hash: u32,
    amount: u64,
}

#[inline]
fn hash_of(pair: [NodeId; 2]) -> u32 {
    (pair_key(pair).wrapping_mul(0x9E37_79B9_7F4A_7C15) >> 32) as u32
}

/// A Bloom filter of the pairs that a tick has joined, with two bits of one word for each. About one in a hundred
/// other pairs passes it.
#[derive(Default)]
struct NewPairs(Vec<u64>);

impl NewPairs {
    fn reset(&mut self, changes: usize) {
        self.0.clear();
        self.0.resize(changes / 8 + 1, 0);
    }

    #[inline]
    fn place(&self, hash: u32) -> (usize, u64) {
        (((u64::from(hash) * self.0.len() as u64) >> 32) as usize, 1 << (hash % 64) | 1 << (hash / 64 % 64))
    }

    #[inline]
    fn insert_if(&mut self, condition: bool, hash: u32) {
        let (word, bits) = self.place(hash);
        self.0[word] |= bits * u64::from(condition);
    }

    #[inline]
    fn may_contain(&self, hash: u32) -> bool {
        let (word, bits) = self.place(hash);
        self.0[word] & bits == bits
    }
}

#[derive(Default)]
pub(super) struct Pricing {
    pub strong: StrongSet<()>,
    strong_weight: u128,
    /// By edge. That of an overdrawn one has wrapped below zero.
    slack: Vec<u64>,
    overdrawn: Bits,
    prices: Vec<Price>,
    total: u128,
    new_pairs: NewPairs,
    /// The places in `prices` that the sweep has found.
    hits: Vec<u32>,
    /// Weak edges that may have slack, with their ends.
    unsettled: Vec<(EdgeId, [NodeId; 2])>,
}

impl Pricing {
    pub fn new(is_published: bool) -> Pricing {
        Pricing { strong: StrongSet::new(is_published), ..Pricing::default() }
    }

    pub fn total(&self) -> u128 {
        self.total
    }

    pub fn strong_weight(&self) -> u128 {
        self.strong_weight
    }

    pub fn prices(&self) -> impl Iterator<Item = ([EdgeId; 2], u64)> + '_ {
        self.prices.iter().map(|price| (price.edges, price.amount))
    }

    pub fn update(&mut self, graph: &Graph, changes: &[Change], pool: Pool) {
        self.slack.resize(graph.edge_bound(), 0);
        self.overdrawn.fit(graph.edge_bound());
        self.strong.fit(graph);
        self.strong.joined.forget_lost(changes);
        self.new_pairs.reset(changes.len());
        self.apply(graph, changes);
        self.refund(graph, pool);
        self.settle(graph);
        if self.prices.len() > 2 * graph.edge_count() {
            self.merge_parts();
        }
    }

    fn apply(&mut self, graph: &Graph, changes: &[Change]) {
        let mut lost = Vec::new();
        for (index, &Change { edge, ends, old_weight, weight, kind }) in changes.iter().enumerate() {
            if let Some(ahead) = changes.get(index + FAR_AHEAD) {
                prefetch_within(&self.slack, ahead.edge);
                self.strong.prefetch(ahead.ends);
            }
            let slack = i128::from(self.slack[edge as usize]) + i128::from(weight) - i128::from(old_weight);
            self.slack[edge as usize] = slack as u64;
            self.overdrawn.insert_if(slack < 0, edge);
            self.new_pairs.insert_if(kind == ChangeKind::Added, hash_of(ends));
            let is_strong = self.strong.contains(edge);
            self.strong_weight += u128::from(weight * u64::from(is_strong));
            self.strong_weight -= u128::from(old_weight * u64::from(is_strong));
            match (is_strong, slack > 0) {
                (true, false) => {
                    self.strong.remove(edge, ends);
                    self.strong_weight -= u128::from(weight);
                }
                (false, true) => self.unsettled.push((edge, ends)),
                _ => {}
            }
            if self.strong.closing.contains(edge) & (kind == ChangeKind::Removed) {
                lost.push((edge, ends));
            }
        }
        for (edge, ends) in lost {
            for [exposed, _] in self.strong.exposed_by(graph, edge, ends) {
                let ends = graph.edge(exposed).ends;
                self.make_weak(graph, exposed, ends);
                self.unsettled.push((exposed, ends));
            }
        }
    }

    /// Refunds what overdrawn edges owe, newest prices first, and the wedges that new edges turn into triangles.
    fn refund(&mut self, graph: &Graph, pool: Pool) {
        let mut hits = std::mem::take(&mut self.hits);
        let needs_look = |&Price { edges: [one, other], open_hash, .. }: &Price| {
            self.overdrawn.contains(one) | self.overdrawn.contains(other) | self.new_pairs.may_contain(open_hash)
        };
        pool.sweep(self.prices.len(), &mut hits, |part, hits| {
            select(part.start, self.prices[part].iter().map(needs_look), hits)
        });
        while let Some(hit) = hits.pop() {
            if let Some(&far) = hits.get(hits.len().wrapping_sub(2 * FAR_AHEAD)) {
                prefetch_within(&self.prices, far);
            }
            if let Some(&near) = hits.get(hits.len().wrapping_sub(FAR_AHEAD)) {
                for edge in self.prices[near as usize].edges {
                    prefetch_within(&self.slack, edge);
                    graph.prefetch(edge);
                }
            }
            self.refund_one(graph, hit as usize);
        }
        self.hits = hits;
    }

    #[inline]
    fn refund_one(&mut self, graph: &Graph, place: usize) {
        let Price { edges, open_hash, amount: price } = self.prices[place];
        let ends = edges.map(|edge| graph.edge(edge).ends);
        let owed = |edge: EdgeId| self.slack[edge as usize].wrapping_neg() * u64::from(self.overdrawn.contains(edge));
        let is_closed = self.new_pairs.may_contain(open_hash) && {
            let [a, b] = far_ends(ends);
            graph.joined(a, b)
        };
        let amount = if is_closed { price } else { price.min(owed(edges[0]).max(owed(edges[1]))) };
        // Which wedges pass the filter depends on the nodes' ids, so that alone must change nothing.
        if amount == 0 {
            return;
        }
        self.total -= u128::from(amount);
        for (edge, ends) in edges.into_iter().zip(ends) {
            let (slack, is_repaid) = self.slack[edge as usize].overflowing_add(amount);
            self.slack[edge as usize] = slack;
            self.overdrawn.remove_if(is_repaid, edge);
            if (slack > 0) & !self.overdrawn.contains(edge) & !self.strong.contains(edge) {
                self.unsettled.push((edge, ends));
            }
        }
        if amount == price {
            self.prices.swap_remove(place);
        } else {
            self.prices[place].amount -= amount;
        }
    }

    fn settle(&mut self, graph: &Graph) {
        let mut unsettled = std::mem::take(&mut self.unsettled);
        for (index, &(edge, ends)) in unsettled.iter().enumerate() {
            if let Some(&(far, ends)) = unsettled.get(index + FAR_AHEAD) {
                prefetch_within(&self.slack, far);
                graph.prefetch(far);
                self.strong.prefetch(ends);
                self.strong.prefetch_rivals(graph, unsettled[index + NEAR_AHEAD].1, |rival| {
                    prefetch(&self.slack, rival);
                    graph.prefetch_any(rival);
                });
            }
            if self.slack(edge) > 0 && !self.strong.contains(edge) && spend_slack(self, graph, edge, ends) {
                self.strong.insert(edge, ends, ());
                self.strong_weight += u128::from(graph.weight(edge));
            }
        }
        unsettled.clear();
        self.unsettled = unsettled;
    }

    /// Adds up the parts of each price. Weights that creep would else lengthen the list at every tick.
    fn merge_parts(&mut self) {
        self.prices.sort_by_key(|price| price.edges);
        self.prices.dedup_by(|later, first| {
            let is_same = { later.edges } == { first.edges };
            first.amount += if is_same { later.amount } else { 0 };
            is_same
        });
    }

    /// Fills this new pricing from `image`. Returns `None` if that does not fit the graph.
    pub fn restore(&mut self, image: &TiesImage, graph: &Graph) -> Option<()> {
        self.slack = (0..graph.edge_bound() as EdgeId).map(|edge| graph.weight(edge)).collect();
        for &(edge, partner, price) in &image.prices {
            is_wedge(graph, [edge, partner]).then_some(())?;
            if edge > partner {
                (1..=self.slack(edge).min(self.slack(partner))).contains(&price).then_some(())?;
                self.raise([edge, partner], far_ends([edge, partner].map(|edge| graph.edge(edge).ends)), price);
            }
        }
        self.strong.restore(&image.priced_strong, graph, |_| ())?;
        self.strong_weight = self.strong.edges().map(|edge| u128::from(graph.weight(edge))).sum();
        graph.edges().all(|(edge, _)| self.strong.contains(edge) == (self.slack(edge) > 0)).then_some(())
    }
}

impl StrongEdges for Pricing {
    #[inline(always)]
    fn next_rival(&mut self, graph: &Graph, ends: [NodeId; 2], newer: &mut usize) -> Option<Arm> {
        self.strong.next_rival(graph, ends, newer)
    }
}

impl Ledger for Pricing {
    #[inline]
    fn slack(&self, edge: EdgeId) -> u64 {
        self.slack[edge as usize]
    }

    #[inline]
    fn raise(&mut self, [one, other]: [EdgeId; 2], open: [NodeId; 2], amount: u64) {
        self.prices.push(Price { edges: [one.min(other), one.max(other)], open_hash: hash_of(open), amount });
        self.total += u128::from(amount);
        self.slack[one as usize] -= amount;
        self.slack[other as usize] -= amount;
    }

    #[inline]
    fn make_weak(&mut self, graph: &Graph, edge: EdgeId, ends: [NodeId; 2]) {
        self.strong.remove(edge, ends);
        self.strong_weight -= u128::from(graph.weight(edge));
    }
}
