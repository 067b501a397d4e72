//! The hazards, learned by expectation maximisation.
//!
//! A route's hazard is the product of a factor for its class and a rate for the *bin* of its delay. The bins are free of
//! each other, so delays may have any distribution. Each round shares out the adoptions by the present hazards, and then
//! sets each factor and rate to its adoptions over its *exposure*: the time for which it has been tried.

use super::cascade::{Cascade, Cause};
use super::routes::{Class, LEVELS, Route};
use crate::support::stop::{Stop, Stopped};

const ROUNDS: usize = 16;
const BINS: usize = 128;

// Each estimate is drawn towards a guess, which counts for this many adoptions.
/// The guess is a rate that falls with the square of the delay.
const BIN_PRIOR: f64 = 0.3;
/// The guess is a factor of one.
const CLASS_PRIOR: f64 = 50.0;
/// The guess is the cascade's mean background.
const PERIOD_PRIOR: f64 = 8.0;

/// There are two bins to each doubling of the wait, which is at least 1.
pub(super) fn bin_of(wait: u64) -> u8 {
    let octave = wait.ilog2();
    2 * octave as u8 + (wait << (63 - octave) >> 62 & 1) as u8
}

fn start_of(bin: usize) -> f64 {
    (1u64 << (bin / 2)) as f64 * (1.0 + (bin % 2) as f64 / 2.0)
}

fn width_of(bin: usize) -> f64 {
    (1u64 << (bin / 2)) as f64 / 2.0
}

/// By class and bin: how many waits ended there, and how long they lasted in it.
pub(super) struct Exposure(Vec<[[f64; 2]; BINS]>);

impl Exposure {
    pub fn new(classes: usize) -> Exposure {
        Exposure(vec![[[0.0; 2]; BINS]; classes])
    }

    #[inline]
    pub fn add(&mut self, route: &Route, wait: u64) {
        let bin = usize::from(bin_of(wait));
        let [ended, lasted] = &mut self.0[usize::from(route.class)][bin];
        *ended += f64::from(route.strength);
        *lasted += f64::from(route.strength) * (wait as f64 - start_of(bin));
    }

    /// For each class, the time spent in each of the bins from `low` to `high`. The first takes in all below it.
    fn totals(self, low: usize, high: usize) -> Vec<Vec<f64>> {
        let of_class = |bins: [[f64; 2]; BINS]| {
            let mut totals = vec![0.0; high - low + 1];
            let mut longer = 0.0;
            for (bin, [ended, lasted]) in bins.into_iter().enumerate().take(high + 1).rev() {
                totals[bin.max(low) - low] += lasted + longer * width_of(bin);
                longer += ended;
            }
            // The first microsecond lies before the first bin.
            totals[0] += longer;
            totals
        };
        self.0.into_iter().map(of_class).collect()
    }

    fn highest_bin(&self) -> usize {
        self.0.iter().filter_map(|bins| bins.iter().rposition(|[ended, _]| *ended > 0.0)).max().unwrap_or(0)
    }
}

pub(super) struct Model {
    factors: Vec<f64>,
    rates: [f64; BINS],
    /// The sum of the rates over all time before each bin.
    before: [f64; BINS + 1],
    /// All bins up to this one share its rate.
    low: usize,
    /// How many adoptions each bin's rate rests on, with its guess.
    support: [f64; BINS],
}

/// How many adoptions one round has given each class and each bin.
struct Counts {
    by_class: Vec<f64>,
    by_bin: [f64; BINS],
}

impl Counts {
    fn new(classes: usize) -> Counts {
        Counts { by_class: vec![0.0; classes], by_bin: [0.0; BINS] }
    }
}

impl Model {
    /// It also leaves each cascade with its background.
    pub fn fit(
        cascades: &mut [&mut Cascade],
        exposure: Exposure,
        classes: &[Class],
        stop: &Stop,
    ) -> Result<Model, Stopped> {
        let usual = usual_bin(cascades);
        let low = usual.saturating_sub(5);
        let high = exposure.highest_bin().max(low);
        let exposure = exposure.totals(low, high);
        let guess: Vec<f64> = (low..=high).map(|bin| (start_of(bin) + start_of(usual)).powi(-2)).collect();
        let mut model = Model {
            factors: vec![1.0; classes.len()],
            rates: [0.0; BINS],
            before: [0.0; BINS + 1],
            low,
            support: [0.0; BINS],
        };
        model.set_rates(low, &guess);
        let mut by_level = [[1.0; LEVELS]; 3];
        for _ in 0..ROUNDS {
            stop.check()?;
            let mut counts = Counts::new(classes.len());
            for cascade in cascades.iter_mut() {
                model.share_out(cascade, &mut counts);
            }
            let rates = model.best_rates(&counts, &exposure, low, &guess);
            model.set_rates(low, &rates);
            model.support = counts.by_bin.map(|count| count + BIN_PRIOR);
            model.support[low] += counts.by_bin[..low].iter().sum::<f64>();
            let tried: Vec<f64> = exposure.iter().map(|times| dot(times, &rates)).collect();
            for (part, factors) in by_level.iter_mut().enumerate() {
                model.refit_factors(factors, |class| classes[class][part].into(), &counts.by_class, &tried);
            }
        }
        Ok(model)
    }

    /// For a cascade that the hazards were not learned from.
    pub fn fit_background(&self, cascade: &mut Cascade) {
        let mut unused = Counts::new(self.factors.len());
        for _ in 0..ROUNDS {
            self.share_out(cascade, &mut unused);
        }
    }

    #[inline]
    pub fn hazard(&self, cause: &Cause) -> f64 {
        self.factors[usize::from(cause.class)] * f64::from(cause.strength) * self.rates[usize::from(cause.bin)]
    }

    /// A route's hazard, summed over a wait.
    #[inline]
    pub fn total_hazard(&self, route: &Route, wait: u64) -> f64 {
        let bin = usize::from(bin_of(wait));
        let summed = self.before[bin] + self.rates[bin] * (wait as f64 - start_of(bin));
        self.factors[usize::from(route.class)] * f64::from(route.strength) * summed
    }

    /// The chance that such a route passes an item on, within the longest wait that has been seen.
    pub fn chance(&self, cause: &Cause) -> f64 {
        -(-self.factors[usize::from(cause.class)] * self.before[BINS]).exp_m1()
    }

    /// By how much a cascade that was learned from seems too likely, as a logarithm. An adoption has raised the rate of
    /// its own delay, so each is rated again as if it had been left out. Else a few random adoptions would look like a spread.
    pub fn optimism(&self, cascade: &Cascade) -> f64 {
        let bin = |cause: &Cause| usize::from(cause.bin).max(self.low);
        let mut by_bin = [0.0; BINS];
        let mut optimism = 0.0;
        for period in &cascade.periods {
            for causes in period.places.clone().map(|place| cascade.causes_of(place)) {
                causes.iter().for_each(|cause| by_bin[bin(cause)] += self.hazard(cause));
                let rate = period.background + causes.iter().map(|cause| self.hazard(cause)).sum::<f64>();
                let mut left_out = period.background;
                for cause in causes {
                    let hazard = std::mem::take(&mut by_bin[bin(cause)]);
                    let support = self.support[bin(cause)];
                    left_out += hazard * (support - hazard / rate).max(BIN_PRIOR) / support;
                }
                optimism += (rate / left_out).ln();
            }
        }
        optimism
    }

    /// Adds a cascade's shares to the counts, and sets its background by what is left.
    fn share_out(&self, cascade: &mut Cascade, counts: &mut Counts) {
        let mut spontaneous = vec![0.0; cascade.periods.len()];
        for (period, spontaneous) in cascade.periods.iter().zip(&mut spontaneous) {
            for place in period.places.clone() {
                let causes = cascade.causes_of(place);
                let from_graph: f64 = causes.iter().map(|cause| self.hazard(cause)).sum();
                if from_graph == 0.0 {
                    *spontaneous += 1.0;
                    continue;
                }
                let scale = 1.0 / (period.background + from_graph);
                *spontaneous += period.background * scale;
                for cause in causes {
                    let share = self.hazard(cause) * scale;
                    counts.by_class[usize::from(cause.class)] += share;
                    counts.by_bin[usize::from(cause.bin)] += share;
                }
            }
        }
        // A tenth of an adoption keeps the background above zero.
        let exposure: f64 = cascade.periods.iter().map(|period| period.exposure).sum();
        let mean = (spontaneous.iter().sum::<f64>() + 0.1) / exposure;
        for (period, spontaneous) in cascade.periods.iter_mut().zip(spontaneous) {
            period.background = (spontaneous + PERIOD_PRIOR) / (period.exposure + PERIOD_PRIOR / mean);
        }
    }

    fn best_rates(&self, counts: &Counts, exposure: &[Vec<f64>], low: usize, guess: &[f64]) -> Vec<f64> {
        let mut events = counts.by_bin[low..low + guess.len()].to_vec();
        events[0] += counts.by_bin[..low].iter().sum::<f64>();
        let mut times = vec![0.0; guess.len()];
        for (factor, of_class) in self.factors.iter().zip(exposure) {
            for (sum, time) in times.iter_mut().zip(of_class) {
                *sum += factor * time;
            }
        }
        let all: f64 = events.iter().sum();
        if all == 0.0 {
            return vec![0.0; guess.len()];
        }
        let scale = all / dot(&times, guess);
        (0..guess.len())
            .map(|bin| (events[bin] + BIN_PRIOR) / (times[bin] + BIN_PRIOR / (scale * guess[bin])))
            .collect()
    }

    fn set_rates(&mut self, low: usize, rates: &[f64]) {
        self.before[0] = rates[0];
        for bin in 0..BINS {
            self.rates[bin] = rates.get(bin.saturating_sub(low)).copied().unwrap_or(0.0);
            self.before[bin + 1] = self.before[bin] + self.rates[bin] * width_of(bin);
        }
    }

    /// Sets the factors of one of a class's three parts, given the other two.
    fn refit_factors(
        &mut self,
        factors: &mut [f64; LEVELS],
        level: impl Fn(usize) -> usize,
        events: &[f64],
        tried: &[f64],
    ) {
        let mut sums = [[CLASS_PRIOR; 2]; LEVELS];
        for (class, factor) in self.factors.iter_mut().enumerate() {
            *factor /= factors[level(class)];
            sums[level(class)][0] += events[class];
            sums[level(class)][1] += *factor * tried[class];
        }
        *factors = sums.map(|[seen, expected]| seen / expected);
        for (class, factor) in self.factors.iter_mut().enumerate() {
            *factor *= factors[level(class)];
        }
    }
}

fn dot(one: &[f64], other: &[f64]) -> f64 {
    one.iter().zip(other).map(|(a, b)| a * b).sum()
}

/// The median, over the adopters that have causes, of the bin of the latest.
fn usual_bin(cascades: &[&mut Cascade]) -> usize {
    let mut bins = Vec::new();
    for cascade in cascades {
        let latest = |place| cascade.causes_of(place).iter().map(|cause| cause.bin).min();
        bins.extend((0..cascade.adopters.len()).filter_map(latest));
    }
    bins.sort_unstable();
    bins.get(bins.len() / 2).copied().unwrap_or(0).into()
}
