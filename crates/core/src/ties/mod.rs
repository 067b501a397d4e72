//! Strong and weak ties. This module knows neither event time nor names.
//!
//! A *wedge* is two edges at a node whose far ends are not joined. Labels are *valid* if every wedge has a weak edge,
//! so the weak edges are a vertex cover of the *wedge graph*, which has a vertex for each edge and a link for each
//! wedge (Oettershagen, Konstantinidis and Italiano, 2022). The aim is the least weak weight.
//!
//! - A wedge's *price* is paid by both its edges. An edge's *slack* is its weight less what it pays, and is never
//!   negative. The sum of all prices is a lower bound on the weak weight.
//! - A weak edge's *rivals* are the strong edges that it makes wedges with. A *swap* makes it strong and them weak.
//! - The default algorithm keeps two *layers* of labels. In the priced layer an edge is strong if it has slack. The
//!   refined layer improves on that by swaps, and is the one that is published.
//! - A `Half` is an edge as seen from one end.
//!
//! Each algorithm is a `Labeller`, which is called once for each tick with the window's changes and lists the edges
//! whose label flipped. The default has one set of `rules`, and two ways to find the edges that a change affects:
//! `swept` passes over flat lists, and `linked` keeps indexes. `dynappr`, `covers` and `exact` are the paper's baselines.

mod afresh;
mod covers;
mod dynappr;
#[cfg(feature = "exact")]
mod exact;
mod image;
mod joined;
mod linked;
mod rules;
mod strong;
mod swept;
#[cfg(test)]
mod tests;
mod verify;
mod wedges;

pub use image::TiesImage;
pub(crate) use linked::Annealing;
pub(crate) use verify::verify;
pub(crate) use wedges::{count_wedges, wedges};

use crate::model::option::choices;
use crate::support::deferred::Deferred;
use crate::support::pool::Pool;
use crate::window::{Change, EdgeId, Graph};
use linked::Linked;
use swept::Swept;

/// An edge is swept once for each pane of the window. Beyond this many, keeping indexes costs less.
const MAX_SWEPT_PANES: u64 = 100;

/// One of the two labellings kept side by side.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Layer {
    /// Strong where the prices leave slack.
    Priced,
    /// Strong as the swaps have it.
    Refined,
}

/// How ties are labelled.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum TieAlgorithm {
    /// Dynamic pricing for the proof, and swaps for labels that are never worse than pricing's.
    #[default]
    Refined,
    /// Dynamic pricing on the implicit wedge graph, with its labels untouched.
    Pricing,
    /// The paper's Algorithm 1, which stores every wedge.
    Dynappr,
    /// The paper's STCtime: pricing from nothing at every tick.
    Recompute,
    /// The paper's Matching: a maximal matching of the wedge graph is weak. It needs [`Weighting::Unit`](crate::Weighting::Unit).
    Matching,
    /// The paper's HighDeg: the edge in most wedges is weak, again and again. It needs [`Weighting::Unit`](crate::Weighting::Unit).
    HighDegree,
    /// The optimum, by integer programming, or the best found within the time limit.
    #[cfg(feature = "exact")]
    Exact,
}

choices!(TieAlgorithm: Refined, Pricing, Dynappr, Recompute, Matching, HighDegree, #[cfg(feature = "exact")] Exact);

/// What a labeller may spend.
#[derive(Clone, Copy)]
pub(crate) struct Budget {
    pub annealing: Annealing,
    pub wedges: u64,
    #[cfg(feature = "exact")]
    pub time: std::time::Duration,
    /// How many ticks an event is in the window for, or `None` if there is no limit.
    pub panes: Option<u64>,
    pub pool: Pool,
}

impl Budget {
    /// Annealing walks each node's edges, which only the indexes list.
    fn suits_sweeps(&self, layer: Layer) -> bool {
        self.panes.is_some_and(|panes| panes <= MAX_SWEPT_PANES)
            && (layer == Layer::Priced || self.annealing.sweeps == 0)
    }
}

impl TieAlgorithm {
    /// The layer to publish, if the algorithm runs on the implicit wedge graph.
    fn layer(self) -> Option<Layer> {
        match self {
            TieAlgorithm::Refined => Some(Layer::Refined),
            TieAlgorithm::Pricing => Some(Layer::Priced),
            _ => None,
        }
    }

    #[doc(hidden)]
    pub fn can_resume(self) -> bool {
        self.layer().is_some()
    }

    /// Whether its bound holds only if every edge weighs one.
    #[doc(hidden)]
    pub fn ignores_weights(self) -> bool {
        matches!(self, TieAlgorithm::Matching | TieAlgorithm::HighDegree)
    }

    pub(crate) fn labeller(self, budget: Budget) -> Box<dyn Labeller> {
        let afresh = |solve: afresh::Solve| Box::new(afresh::Afresh::new(solve, budget));
        let dynamic = |layer| -> Box<dyn Labeller> {
            match budget.suits_sweeps(layer) {
                true => Box::new(Swept::new(layer, budget.pool)),
                false => Box::new(Linked::new(layer, budget.annealing)),
            }
        };
        match self {
            TieAlgorithm::Refined => dynamic(Layer::Refined),
            TieAlgorithm::Pricing => dynamic(Layer::Priced),
            TieAlgorithm::Dynappr => Box::new(dynappr::Dynappr::new(budget.wedges)),
            // With equal weights, the priced wedges are a maximal matching.
            TieAlgorithm::Recompute | TieAlgorithm::Matching => afresh(covers::by_pricing),
            TieAlgorithm::HighDegree => afresh(covers::by_degree),
            #[cfg(feature = "exact")]
            TieAlgorithm::Exact => afresh(exact::solve),
        }
    }

    /// The labeller that `image` was taken from, unless the image does not fit the graph.
    pub(crate) fn restore(self, budget: Budget, image: &TiesImage, graph: &Graph) -> Option<Box<dyn Labeller>> {
        let layer = self.layer()?;
        match budget.suits_sweeps(layer) {
            true => Some(Box::new(Swept::new(layer, budget.pool).restore(image, graph)?)),
            false => {
                Some(Box::new(Linked::new(layer, budget.annealing).restore(image, graph, &graph.as_additions())?))
            }
        }
    }
}

/// Keeps the labels of a changing graph.
pub(crate) trait Labeller: Send + Sync {
    /// Takes the changes that led to `graph`, and lists the edges that joined or left the strong set.
    fn update(&mut self, graph: &Graph, changes: &[Change], flips: &mut Vec<EdgeId>) -> Result<(), TooManyWedges>;

    fn is_strong(&self, edge: EdgeId) -> bool;

    fn totals(&self) -> Totals;

    /// The wedges with a price above zero. A price may be listed in several parts.
    fn prices(&self) -> Vec<([EdgeId; 2], u64)>;

    /// By how much a solver has raised the lower bound above the sum of the prices.
    fn bound_beyond_prices(&self) -> u128 {
        0
    }

    /// The state, if this algorithm can resume from one. The others label a restored window afresh.
    fn image(&self) -> Option<Deferred<TiesImage>> {
        None
    }
}

/// For a graph whose labels are known from elsewhere.
pub(crate) struct Unlabelled;

impl Labeller for Unlabelled {
    fn update(&mut self, _: &Graph, _: &[Change], _: &mut Vec<EdgeId>) -> Result<(), TooManyWedges> {
        Ok(())
    }

    fn is_strong(&self, _: EdgeId) -> bool {
        false
    }

    fn totals(&self) -> Totals {
        Totals::default()
    }

    fn prices(&self) -> Vec<([EdgeId; 2], u64)> {
        Vec::new()
    }
}

/// Weights are in millionths.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Totals {
    pub strong_edges: usize,
    pub strong_weight: u128,
    pub weak_weight: u128,
    pub lower_bound: u128,
}

impl Totals {
    fn add(&mut self, strong: bool, weight: u64) {
        self.strong_edges += usize::from(strong);
        *if strong { &mut self.strong_weight } else { &mut self.weak_weight } += u128::from(weight);
    }

    fn remove(&mut self, strong: bool, weight: u64) {
        self.strong_edges -= usize::from(strong);
        *if strong { &mut self.strong_weight } else { &mut self.weak_weight } -= u128::from(weight);
    }
}

/// An algorithm that stores wedges met a graph with too many.
#[derive(Debug)]
pub(crate) struct TooManyWedges {
    pub wedges: u64,
    pub limit: u64,
}
