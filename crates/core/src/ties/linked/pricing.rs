//! Dynamic pricing on the implicit wedge graph.
//!
//! After every update the prices are fair (no edge pays more than its weight) and every wedge has an edge without
//! slack. So the edges without slack are a valid weak set, of at most twice the sum of prices, and no valid
//! weak set weighs less than that sum. No step costs a node's degree.

use super::prices::Prices;
use super::table::Table;
use crate::support::prefetch::BLOCK;
use crate::ties::Layer;
use crate::ties::rules::{Ledger, StrongEdges, spend_slack};
use crate::ties::strong::Arm;
use crate::window::{Change, ChangeKind, EdgeId, Graph, NodeId};

/// Invariants: no two strong edges make a wedge, and an edge with slack is strong or waits in `unsettled`.
#[derive(Default)]
pub(super) struct Pricing {
    pub prices: Prices,
    /// The edges that became strong in the last update, if only for a moment.
    pub promoted: Vec<EdgeId>,
    unsettled: Vec<EdgeId>,
    closed: Vec<u32>,
    exposed: Vec<[EdgeId; 2]>,
}

impl Pricing {
    /// Takes in one change. Removed edges must already be weak in every other layer.
    pub fn apply(&mut self, table: &mut Table, change: &Change) {
        let edge = change.edge;
        if change.kind == ChangeKind::Added {
            table.tie_mut(edge).ends = change.ends;
            self.close_wedges(table, change);
        }
        let old = table.tie(edge).weight;
        if change.weight < old {
            self.free_up(table, edge, old - change.weight);
        }
        table.set_weight(edge, change.weight);
        let tie = table.tie_mut(edge);
        tie.slack = change.weight - (old - tie.slack);
        match (tie.is(Layer::Priced), tie.slack > 0) {
            (true, false) => table.make_weak(Layer::Priced, edge),
            (false, true) => self.unsettled.push(edge),
            _ => {}
        }
    }

    /// Restores the invariants once all of a tick's changes are applied.
    pub fn settle_all(&mut self, table: &mut Table, graph: &Graph, changes: &[Change]) {
        for change in changes.iter().filter(|change| change.kind == ChangeKind::Removed) {
            table.strong_pairs(Layer::Priced, graph, change.ends, &mut self.exposed);
            while let Some([edge, _]) = self.exposed.pop() {
                table.make_weak(Layer::Priced, edge);
                self.unsettled.push(edge);
            }
        }
        self.promoted.clear();
        let mut unsettled = std::mem::take(&mut self.unsettled);
        for block in unsettled.chunks(BLOCK) {
            if table.outgrows_cache() {
                table.prefetch_rivals(Layer::Priced, block.iter().copied());
                self.prices.prefetch_raises(table, block);
            }
            for &edge in block.iter() {
                self.settle(table, graph, edge);
            }
        }
        unsettled.clear();
        self.unsettled = unsettled;
    }

    /// Refunds the wedges that a new edge turns into triangles.
    fn close_wedges(&mut self, table: &mut Table, change: &Change) {
        self.closed.extend(self.prices.open_at(table, change.ends));
        // They come in the order of a hash table, which must not reach the labels.
        self.closed.sort_unstable_by_key(|&wedge| self.prices.get(wedge).edges.into_iter().min());
        for wedge in self.closed.drain(..) {
            let [one, other] = self.prices.get(wedge).edges;
            self.unsettled.extend([one.min(other), one.max(other)]);
            self.prices.refund(table, wedge, self.prices.get(wedge).price);
        }
    }

    /// Refunds just enough of an edge's wedges to leave it `needed` slack.
    fn free_up(&mut self, table: &mut Table, edge: EdgeId, needed: u64) {
        while table.tie(edge).slack < needed {
            let first = table.tie(edge).wedges;
            let wedge = *self.prices.get(first);
            self.prices.refund(table, first, wedge.price.min(needed - table.tie(edge).slack));
            self.unsettled.push(wedge.partner_of(edge));
        }
    }

    /// Spends an edge's slack on its wedges with strong edges. If some is left, the edge is strong.
    fn settle(&mut self, table: &mut Table, graph: &Graph, edge: EdgeId) {
        let tie = table.tie(edge);
        if tie.slack == 0 || tie.is(Layer::Priced) {
            return;
        }
        let ends = tie.ends;
        if spend_slack(&mut LinkedLedger { prices: &mut self.prices, table }, graph, edge, ends) {
            table.make_strong(Layer::Priced, edge);
            self.promoted.push(edge);
        }
    }
}

struct LinkedLedger<'a> {
    prices: &'a mut Prices,
    table: &'a mut Table,
}

impl StrongEdges for LinkedLedger<'_> {
    #[inline(always)]
    fn next_rival(&mut self, graph: &Graph, ends: [NodeId; 2], newer: &mut usize) -> Option<Arm> {
        self.table.next_rival(Layer::Priced, graph, ends, newer)
    }
}

impl Ledger for LinkedLedger<'_> {
    fn slack(&self, edge: EdgeId) -> u64 {
        self.table.tie(edge).slack
    }

    fn raise(&mut self, edges: [EdgeId; 2], _: [NodeId; 2], amount: u64) {
        self.prices.raise(self.table, edges, amount);
    }

    fn make_weak(&mut self, _: &Graph, edge: EdgeId, _: [NodeId; 2]) {
        self.table.make_weak(Layer::Priced, edge);
    }
}
