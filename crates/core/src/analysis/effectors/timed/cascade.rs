//! One item's adopters, and what could have caused each.

use std::ops::Range;

use super::model::bin_of;
use super::routes::{Route, Routes};
use crate::model::time::Time;
use crate::snapshot::{NOBODY, group_by_node};

#[derive(Clone, Copy, Default)]
pub(super) struct Cause {
    /// The place of an earlier adopter.
    pub parent: u32,
    pub strength: f32,
    pub class: u16,
    /// Of the delay.
    pub bin: u8,
}

/// A stretch of time with one background rate. Interest in an item rises and falls, which is no doing of the graph's.
#[derive(Clone)]
pub(super) struct Period {
    /// The places of those who adopted in it.
    pub places: Range<usize>,
    /// The microseconds that all nodes together spent in it without having adopted.
    pub exposure: f64,
    pub background: f64,
}

pub(super) struct Cascade {
    /// By time. An adopter's *place* is its index here.
    pub adopters: Vec<(u32, Time)>,
    /// They hold all adopters but those of the first moment, who can have no cause.
    pub periods: Vec<Period>,
    starts: Vec<u32>,
    causes: Vec<Cause>,
}

impl Cascade {
    /// `tried` gets each route from an adopter to a node that had not adopted, and the microseconds until that did or
    /// the observation ended. `places` is scratch memory by node, and is all `NOBODY` before and after.
    pub fn new(
        adopters: &[(u32, Time)],
        routes: &Routes,
        end: Time,
        places: &mut [u32],
        mut tried: impl FnMut(&Route, u64),
    ) -> Cascade {
        let mut adopters = adopters.to_vec();
        adopters.sort_unstable_by_key(|&(node, time)| (time, node));
        for (place, &(node, _)) in (0..).zip(&adopters) {
            places[node as usize] = place;
        }
        let mut causes = Vec::new();
        for (parent, &(node, time)) in (0..).zip(&adopters) {
            for route in routes.from(node) {
                let child = places[route.head as usize];
                let until = adopters.get(child as usize).map_or(end, |&(_, time)| time);
                let from = time.as_micros().max(route.opens);
                if time < until && from <= until.as_micros() {
                    // A contact and an adoption of the same moment are one microsecond apart, so no wait is zero.
                    let wait = until.as_micros().abs_diff(from).saturating_add(1);
                    tried(route, wait);
                    if child != NOBODY {
                        causes.push((
                            child,
                            Cause { parent, strength: route.strength, class: route.class, bin: bin_of(wait) },
                        ));
                    }
                }
            }
        }
        for &(node, _) in &adopters {
            places[node as usize] = NOBODY;
        }
        let (starts, causes) = group_by_node(adopters.len(), causes.iter().copied());
        Cascade { periods: periods(&adopters, routes.node_count()), adopters, starts, causes }
    }

    pub fn causes_of(&self, place: usize) -> &[Cause] {
        &self.causes[self.starts[place] as usize..self.starts[place + 1] as usize]
    }

    /// How many adoptions the background is expected to bring about.
    pub fn background_events(&self) -> f64 {
        self.periods.iter().map(|period| period.background * period.exposure).sum()
    }

    /// The logarithm of the likelihood, under the best background alone.
    pub fn likelihood_without_graph(&self) -> f64 {
        let of_period = |period: &Period| {
            let events = period.places.len() as f64;
            events * (events / period.exposure).ln() - events
        };
        self.periods.iter().map(of_period).sum()
    }
}

/// Each period has about twice the root of the number of adopters, so both grow with a cascade.
fn periods(adopters: &[(u32, Time)], nodes: usize) -> Vec<Period> {
    let size = adopters.len().div_ceil((adopters.len().isqrt() / 2).max(1));
    let mut periods: Vec<Period> = Vec::new();
    for place in 1..adopters.len() {
        let gap = (adopters[place].1 - adopters[place - 1].1).as_micros();
        if gap > 0 && periods.last().is_none_or(|period| period.places.len() >= size) {
            periods.push(Period { places: place..place, exposure: 0.0, background: 0.0 });
        }
        if let Some(period) = periods.last_mut() {
            period.places.end += 1;
            period.exposure += gap as f64 * (nodes - place) as f64;
        }
    }
    periods
}
