//! The `refined` and `pricing` algorithms.

use super::pricing::Pricing;
use super::refine::Refiner;
use super::table::{Layer, Table};
use super::{Labeller, TiesImage, TooManyWedges, Totals};
use crate::cache::BLOCK;
use crate::window::{Change, EdgeId, Graph};

pub(super) struct Implicit {
    pub table: Table,
    pub pricing: Pricing,
    pub refiner: Option<Refiner>,
}

impl Implicit {
    pub fn new(published: Layer) -> Implicit {
        let refiner = (published == Layer::Refined).then(Refiner::default);
        Implicit { table: Table::new(published), pricing: Pricing::default(), refiner }
    }
}

impl Labeller for Implicit {
    fn update(&mut self, graph: &Graph, changes: &[Change], flips: &mut Vec<EdgeId>) -> Result<(), TooManyWedges> {
        let Implicit { table, pricing, refiner } = self;
        table.fit(graph);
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
            refiner.improve(table, graph, changes, &pricing.promoted);
        }
        table.take_flips(flips);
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

    fn image(&self) -> Option<TiesImage> {
        Some(TiesImage::of(self))
    }
}
