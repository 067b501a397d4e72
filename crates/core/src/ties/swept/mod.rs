//! `refined` and `pricing` by sweeps, for a window of few panes.
//!
//! A tick of such a window changes a good part of it. Then one *sweep*, a pass over a flat list against a set that fits
//! the cache, finds all that the changes affect, for less than indexes would cost to keep. Prices and labels still
//! live from tick to tick, and only what changed is repaired.
//!
//! `pricing` and `swaps` read the same graph and write tables of their own, so they can run side by side, and their
//! sweeps only read, so more threads can share those. Each has a `StrongSet`. Beyond what an image holds they remember
//! only what spares work, so a restored one behaves the same.

mod levels;
mod pricing;
mod search;
mod signatures;
mod strong_set;
mod swaps;

use super::image::is_within_bound;
use super::{Labeller, Layer, TiesImage, TooManyWedges, Totals};
use crate::support::deferred::{Deferred, defer};
use crate::support::pool::Pool;
use crate::window::{Change, EdgeId, Graph};
use pricing::Pricing;
use swaps::Swaps;

/// How many entries of a list ahead its data is prefetched, and then what that data leads to.
const FAR_AHEAD: usize = 12;
const NEAR_AHEAD: usize = 5;

pub(super) struct Swept {
    pricing: Pricing,
    swaps: Option<Swaps>,
    total_weight: u128,
    pool: Pool,
}

impl Swept {
    pub fn new(published: Layer, pool: Pool) -> Swept {
        let swaps = (published == Layer::Refined).then(Swaps::new);
        Swept { pricing: Pricing::new(published == Layer::Priced), swaps, total_weight: 0, pool }
    }

    /// Returns `None` if the image does not fit this graph. Only `verify` looks for wedges among the strong edges.
    pub fn restore(mut self, image: &TiesImage, graph: &Graph) -> Option<Swept> {
        self.pricing.restore(image, graph)?;
        match &mut self.swaps {
            Some(swaps) => swaps.restore(&image.refined_strong, graph)?,
            None => image.refined_strong.is_empty().then_some(())?,
        }
        self.total_weight = graph.edges().map(|(edge, _)| u128::from(graph.weight(edge))).sum();
        is_within_bound(self.totals()).then_some(self)
    }
}

impl Labeller for Swept {
    fn update(&mut self, graph: &Graph, changes: &[Change], flips: &mut Vec<EdgeId>) -> Result<(), TooManyWedges> {
        let Swept { pricing, swaps, total_weight, pool } = self;
        let pool = pool.for_changes(changes.len());
        let mut price = || {
            for change in changes {
                *total_weight = *total_weight + u128::from(change.weight) - u128::from(change.old_weight);
            }
            pricing.update(graph, changes, pool);
        };
        let Some(swaps) = swaps else {
            price();
            pricing.strong.take_flips(flips);
            return Ok(());
        };
        let swap = || {
            swaps.repair(graph, changes);
            let has_labels = swaps.strong_weight() > 0;
            if has_labels {
                swaps.improve(graph, changes, pool);
            }
            has_labels
        };
        let has_labels = pool.join(swap, price);
        // Swaps from nothing end far from the optimum in dense communities. Pricing's labels are a better start.
        if !has_labels || swaps.strong_weight() < pricing.strong_weight() {
            swaps.adopt(graph, pricing.strong.edges());
            swaps.improve(graph, changes, pool);
        }
        swaps.strong.take_flips(flips);
        Ok(())
    }

    #[inline]
    fn is_strong(&self, edge: EdgeId) -> bool {
        match &self.swaps {
            Some(swaps) => swaps.strong.contains(edge),
            None => self.pricing.strong.contains(edge),
        }
    }

    fn totals(&self) -> Totals {
        let (strong_edges, strong_weight) = match &self.swaps {
            Some(swaps) => (swaps.strong.len(), swaps.strong_weight()),
            None => (self.pricing.strong.len(), self.pricing.strong_weight()),
        };
        let weak_weight = self.total_weight - strong_weight;
        Totals { strong_edges, strong_weight, weak_weight, lower_bound: self.pricing.total() }
    }

    fn prices(&self) -> Vec<([EdgeId; 2], u64)> {
        self.pricing.prices().collect()
    }

    fn image(&self) -> Option<Deferred<TiesImage>> {
        let prices = self.pricing.prices().map(|([lower, higher], price)| (higher, lower, price)).collect();
        let priced = self.pricing.strong.halves();
        let refined = self.swaps.as_ref().map(|swaps| swaps.strong.halves());
        Some(defer(move || TiesImage {
            prices,
            priced_strong: priced(),
            refined_strong: refined.map(|halves| halves()).unwrap_or_default(),
            rings: Vec::new(),
        }))
    }
}
