//! Who accounts for whom in one cascade.
//!
//! Given the hazards, each adopter's cause is independent of the others'. So expectations over all assignments of
//! parents take one pass, from the last adopter to the first.

use super::cascade::{Cascade, Cause};
use crate::analysis::top;

/// Below this score an adopter has all but surely either had a cause, or caused nothing.
const MIN_SCORE: f64 = 0.001;

/// Each list is by place.
pub(super) struct Attribution {
    /// The background's share.
    pub spontaneous: Vec<f64>,
    /// The expected number of adopters that descend from it, itself included.
    pub reach: Vec<f64>,
    /// `None` where the background is likelier than any one cause.
    pub likeliest: Vec<Option<Cause>>,
    /// The sum of the logarithms of the rates at which the adopters adopted.
    pub log_rates: f64,
}

impl Attribution {
    pub fn new(cascade: &Cascade, hazard: impl Fn(&Cause) -> f64) -> Attribution {
        let count = cascade.adopters.len();
        let mut found = Attribution {
            spontaneous: vec![1.0; count],
            reach: vec![1.0; count],
            likeliest: vec![None; count],
            log_rates: 0.0,
        };
        for period in cascade.periods.iter().rev() {
            for place in period.places.clone().rev() {
                let causes = cascade.causes_of(place);
                let rate = period.background + causes.iter().map(&hazard).sum::<f64>();
                found.spontaneous[place] = period.background / rate;
                found.log_rates += rate.ln();
                let mut highest = period.background;
                for cause in causes {
                    let hazard = hazard(cause);
                    found.reach[cause.parent as usize] += hazard / rate * found.reach[place];
                    if hazard > highest {
                        highest = hazard;
                        found.likeliest[place] = Some(*cause);
                    }
                }
            }
        }
        found
    }

    /// The expected number of adopters whose line of causes starts here. Over all places, these add up to the adopters.
    pub fn accounts_for(&self, place: usize) -> f64 {
        self.spontaneous[place] * self.reach[place]
    }

    /// Up to `k` places, those that account for most first. There is one at least, unless the cascade is empty.
    ///
    /// They are chosen by the logarithm of their reach. The reach itself would prefer an unlikely second start of the
    /// largest outbreak to the sure start of a small one. Each one's score is multiplied by its `favour`.
    pub fn best(&self, k: usize, favour: impl Fn(usize) -> f64) -> Vec<usize> {
        let places = 0..self.reach.len();
        let scores = places.clone().map(|place| (place as u32, self.spontaneous[place] * self.reach[place].ln()));
        let scores = scores.filter(|&(_, score)| score > MIN_SCORE);
        let chosen = top(scores.map(|(place, score)| (place, score * favour(place as usize))), k);
        let best = self.ranked(chosen.into_iter().map(|(place, _)| place as usize), k);
        if best.is_empty() { places.take(1).collect() } else { best }
    }

    /// Up to `k` of these, those that account for most first.
    pub fn ranked(&self, places: impl Iterator<Item = usize>, k: usize) -> Vec<usize> {
        let scores = places.map(|place| (place as u32, self.accounts_for(place)));
        top(scores, k).into_iter().map(|(place, _)| place as usize).collect()
    }
}
