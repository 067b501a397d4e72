//! `refined` and `pricing` on linked indexes, for a window of many panes. A tick costs only what changed in it.
//!
//! Each edge lists its priced wedges, and a node's *ring* lists all its edges. The changes go to `pricing` and then to
//! `refine`, which share the `table`. `anneal`, `star` and `trial` are the further search that `ties.effort` asks for.

mod anneal;
mod image;
mod prices;
mod pricing;
mod refine;
mod ring;
mod star;
mod table;
#[cfg(test)]
mod tests;
mod trial;

pub(crate) use anneal::Annealing;

use super::{Labeller, Layer, TiesImage, TooManyWedges, Totals};
use crate::support::deferred::Deferred;
use crate::support::prefetch::BLOCK;
use crate::window::{Change, ChangeKind, EdgeId, Graph};
use pricing::Pricing;
use refine::Refiner;
use table::Table;

/// Changes go through every step this many at a time, so that each step finds the last one's data in the cache.
const STRIDE: usize = if cfg!(test) { 2 } else { 10 * BLOCK };

pub(super) struct Linked {
    table: Table,
    pricing: Pricing,
    refiner: Option<Refiner>,
}

impl Linked {
    pub fn new(published: Layer, annealing: Annealing) -> Linked {
        let refiner = (published == Layer::Refined).then(|| Refiner::new(annealing));
        Linked { table: Table::new(published), pricing: Pricing::default(), refiner }
    }

    /// Takes in some of a tick's changes. `graph` already has them all, and the invariants are those of that graph.
    fn absorb(&mut self, graph: &Graph, changes: &[Change]) {
        let Linked { table, pricing, refiner } = self;
        for block in changes.chunks(BLOCK) {
            if table.outgrows_cache() {
                for change in block {
                    table.prefetch(change.edge);
                    table.prefetch_nodes(change.ends);
                }
                if refiner.is_some() {
                    table.prefetch_ring_changes(block);
                }
                pricing.prices.prefetch_refunds(table, block);
            }
            for change in block {
                if let Some(refiner) = refiner {
                    refiner.apply(table, change);
                }
                pricing.apply(table, change);
            }
        }
        pricing.settle_all(table, graph, changes);
        if let Some(refiner) = refiner {
            refiner.respond(table, graph, changes, &pricing.promoted);
        }
    }
}

impl Labeller for Linked {
    fn update(&mut self, graph: &Graph, changes: &[Change], flips: &mut Vec<EdgeId>) -> Result<(), TooManyWedges> {
        self.table.fit(graph);
        self.table.joined.forget_lost(changes);
        let count = |kind| changes.iter().filter(|change| change.kind == kind).count();
        let growth = count(ChangeKind::Added).saturating_sub(count(ChangeKind::Removed));
        // Expiries come last in the list. Taking them first spares pricing against edges that are about to go.
        for stride in changes.rchunks(if growth == graph.edge_count() { growth.max(1) } else { STRIDE }) {
            self.absorb(graph, stride);
        }
        if let Some(refiner) = &mut self.refiner {
            refiner.improve(&mut self.table, graph, changes, growth);
        }
        self.table.take_flips(flips);
        Ok(())
    }

    fn is_strong(&self, edge: EdgeId) -> bool {
        self.table.tie(edge).is(self.table.published())
    }

    fn totals(&self) -> Totals {
        self.table.totals(self.table.published(), self.pricing.prices.total())
    }

    fn prices(&self) -> Vec<([EdgeId; 2], u64)> {
        self.pricing.prices.all().map(|wedge| (wedge.edges, wedge.price)).collect()
    }

    fn image(&self) -> Option<Deferred<TiesImage>> {
        Some(self.to_image())
    }
}
