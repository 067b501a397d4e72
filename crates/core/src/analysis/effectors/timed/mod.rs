//! The default: effectors from the order of adoptions.
//!
//! A *cascade* is the adopters of one item, in order of time. A *route* is an arc along which an item could pass. An
//! adopter's *causes* are the routes from earlier adopters that were open by then. Each cause has a *hazard*: the rate at
//! which it sets off adoptions after that delay. The *background* is the rate at which nodes adopt by themselves. The
//! *share* of a cause, or of the background, is its part of their sum, and is the chance that it was the reason.
//!
//! `Explainer::new` lists the `routes`, reads each `cascade` off them, and fits the `model`. `explain` then turns one
//! cascade's shares into an `attribution`. Every step is linear in the adopters' edges, and nothing is sampled.

mod attribution;
mod cascade;
mod model;
mod routes;
#[cfg(test)]
mod tests;

use std::cmp::Reverse;

use super::influence::Network;
use crate::model::time::Time;
use crate::snapshot::{NOBODY, Snapshot};
use crate::support::stop::{Stop, Stopped};
use attribution::Attribution;
use cascade::Cascade;
use model::{Exposure, Model};
use routes::Routes;

/// The model learns from the most adopted items, until their adopters have this many routes.
const LEARNING_ROUTES: usize = 1 << 20;

/// However few adopt, the graph must make that so many times likelier.
const LEAST_ODDS: f64 = 20.0;

/// A newcomer takes the place of an earlier source only with this many times its score.
const MARGIN: f64 = 2.0;

/// An item's index, if there are items, and its adopters.
type Spread<'a> = (Option<usize>, &'a [(u32, Time)]);

pub(super) struct Explainer {
    routes: Routes,
    model: Model,
    /// Nobody is seen to adopt after this.
    end: Time,
    /// The cascades that the model has learned from, by item.
    learned: Vec<(Option<usize>, Cascade)>,
}

/// The last answer about an item.
pub(super) struct Earlier {
    pub sources: Vec<u32>,
    /// It knew of no adoption from this time on.
    pub end: Time,
}

pub(super) struct Origin {
    pub node: u32,
    pub adopted_at: Time,
    pub spontaneous: f64,
    pub accounts_for: f64,
}

pub(super) struct Explanation {
    /// Those that account for most come first.
    pub origins: Vec<Origin>,
    pub unexplained: usize,
    /// Whether the cascade is clearly likelier with the graph than without.
    pub follows_graph: bool,
    /// By node: its parent in the likeliest cascade, and the chance of the route from that.
    pub parents: Vec<(u32, f64)>,
}

impl Explainer {
    /// Learns from the snapshot's items or, if it has none, from its `senders`. `given` has the arcs' chances, if the
    /// user knows them.
    pub fn new(
        snapshot: &Snapshot,
        senders: &[(u32, Time)],
        given: Option<&Network>,
        stop: &Stop,
    ) -> Result<Explainer, Stopped> {
        let items = snapshot.items().iter().enumerate().map(|(item, one)| (Some(item), &one.adopters[..]));
        let mut all: Vec<_> = items.collect();
        if all.is_empty() {
            all.push((None, senders));
        }
        all.sort_by_key(|(_, adopters)| Reverse(adopters.len()));
        Explainer::from_cascades(Routes::new(snapshot, given), &all, LEARNING_ROUTES, stop)
    }

    fn from_cascades(routes: Routes, all: &[Spread], budget: usize, stop: &Stop) -> Result<Explainer, Stopped> {
        let times = all.iter().flat_map(|(_, adopters)| adopters.iter().map(|&(_, time)| time));
        let end = times.max().unwrap_or(Time::EPOCH);
        let mut exposure = Exposure::new(routes.classes.len());
        let mut places = vec![NOBODY; routes.node_count()];
        let mut learned = Vec::new();
        let mut steps = 0;
        for &(item, adopters) in all {
            stop.check()?;
            let count = |route: &_, wait| {
                steps += 1;
                exposure.add(route, wait);
            };
            learned.push((item, Cascade::new(adopters, &routes, end, &mut places, count)));
            if steps > budget {
                break;
            }
        }
        let mut cascades: Vec<_> = learned.iter_mut().map(|(_, cascade)| cascade).collect();
        let model = Model::fit(&mut cascades, exposure, &routes.classes, stop)?;
        Ok(Explainer { routes, model, end, learned })
    }

    pub fn explain(
        &self,
        item: Option<usize>,
        adopters: &[(u32, Time)],
        k: usize,
        earlier: Option<&Earlier>,
    ) -> Explanation {
        let mut places = vec![NOBODY; self.routes.node_count()];
        let mut expected = 0.0;
        let count = |route: &_, wait| expected += self.model.total_hazard(route, wait);
        let mut cascade = Cascade::new(adopters, &self.routes, self.end, &mut places, count);
        let mut optimism = 0.0;
        match self.learned.iter().find(|(known, _)| *known == item) {
            Some((_, known)) => {
                cascade.periods.clone_from(&known.periods);
                optimism = self.model.optimism(&cascade);
            }
            None => self.model.fit_background(&mut cascade),
        }
        let attribution = Attribution::new(&cascade, |cause| self.model.hazard(cause));
        let origin = |place: usize| Origin {
            node: cascade.adopters[place].0,
            adopted_at: cascade.adopters[place].1,
            spontaneous: attribution.spontaneous[place],
            accounts_for: attribution.accounts_for(place),
        };
        let mut parents = vec![(NOBODY, 0.0); self.routes.node_count()];
        for (&(node, _), cause) in cascade.adopters.iter().zip(&attribution.likeliest) {
            if let Some(cause) = cause {
                let chance = if self.routes.are_given { cause.strength.into() } else { self.model.chance(cause) };
                parents[node as usize] = (cascade.adopters[cause.parent as usize].0, chance);
            }
        }
        // Schwarz's criterion, for the one thing that the graph adds: how well it transmits.
        let evidence = attribution.log_rates
            - optimism
            - expected
            - cascade.background_events()
            - cascade.likelihood_without_graph();
        let was_source =
            |place: usize| earlier.is_some_and(|earlier| earlier.sources.contains(&cascade.adopters[place].0));
        let sources = match earlier {
            // When the first adopters expire, the next seem to have had no cause. That is no evidence.
            Some(earlier) if adopters.iter().all(|&(_, time)| time < earlier.end) => {
                attribution.ranked((0..adopters.len()).filter(|&place| was_source(place)), k)
            }
            _ => attribution.best(k, |place| if was_source(place) { MARGIN } else { 1.0 }),
        };
        Explanation {
            origins: sources.into_iter().map(origin).collect(),
            unexplained: attribution.spontaneous.iter().filter(|&&share| share > 0.5).count(),
            follows_graph: evidence > ((adopters.len() as f64).ln() / 2.0).max(LEAST_ODDS.ln()),
            parents,
        }
    }
}
