//! Choosing among a node's candidates. A choice is a list of their indices.

use rand::SeedableRng;
use rand::seq::IteratorRandom;

use super::{Algorithm, Options};
use crate::analysis::{AnalysisError, top};
use crate::support::stop::Stop;

/// `exact` gives up after looking at this many sets of candidates in all.
const MAX_STEPS: usize = 1 << 30;
/// A new link takes the place of one that was recommended last time only with this many times its gain.
const MARGIN: f64 = 1.25;

/// For each set of candidates, the steps that it is still expected to save, after the links chosen so far.
#[derive(Clone)]
pub(super) struct ExpectedSavings<'a> {
    sets: Vec<(u64, f64)>,
    chances: &'a [f64],
}

impl<'a> ExpectedSavings<'a> {
    pub fn new(savings: &[(u64, u64)], chances: &'a [f64]) -> ExpectedSavings<'a> {
        ExpectedSavings { sets: savings.iter().map(|&(mask, steps)| (mask, steps as f64)).collect(), chances }
    }

    /// Chooses a link, and returns what it adds to the expected reduction.
    pub fn take(&mut self, link: usize) -> f64 {
        let mut gain = 0.0;
        for (mask, steps) in &mut self.sets {
            let saved = *steps * self.chances[link] * (*mask >> link & 1) as f64;
            gain += saved;
            *steps -= saved;
        }
        gain
    }

    /// What each candidate would add.
    fn gains(&self) -> Vec<f64> {
        // Sums by each byte of the mask cost the same however many bits are set.
        let mut by_byte = vec![[0.0; 256]; self.chances.len().div_ceil(8)];
        for &(mask, steps) in &self.sets {
            for (sums, byte) in by_byte.iter_mut().zip(mask.to_le_bytes()) {
                sums[usize::from(byte)] += steps;
            }
        }
        let mut steps = vec![0.0; 8 * by_byte.len()];
        for (sums, steps) in by_byte.iter_mut().zip(steps.chunks_mut(8)) {
            // The upper half has the highest bit. Added to the lower half, it leaves the sums by the other bits.
            for bit in (0..8).rev() {
                let (lower, upper) = sums[..2 << bit].split_at_mut(1 << bit);
                lower.iter_mut().zip(&*upper).for_each(|(lower, upper)| *lower += upper);
                steps[bit] = sum_by_halves(upper);
            }
        }
        self.chances.iter().zip(steps).map(|(chance, steps)| chance * steps).collect()
    }

    /// `was_chosen` is by candidate. Where it is too short, the answer is no.
    fn greedily(mut self, k: usize, was_chosen: &[bool]) -> Vec<usize> {
        let mut chosen = Vec::new();
        while chosen.len() < k {
            if let Some(&last) = chosen.last() {
                self.take(last);
            }
            let mut gains = self.gains();
            gains.iter_mut().zip(was_chosen).filter(|(_, was)| **was).for_each(|(gain, _)| *gain *= MARGIN);
            let [best] = best_of(&gains, &chosen, 1)[..] else { break };
            chosen.push(best);
        }
        chosen
    }
}

/// The additions do not wait for each other. The length is a power of two, and the numbers are used up.
fn sum_by_halves(mut numbers: &mut [f64]) -> f64 {
    while numbers.len() > 1 {
        let (lower, upper) = numbers.split_at_mut(numbers.len() / 2);
        lower.iter_mut().zip(&*upper).for_each(|(lower, upper)| *lower += upper);
        numbers = lower;
    }
    numbers[0]
}

fn best_of(scores: &[f64], taken: &[usize], k: usize) -> Vec<usize> {
    let open =
        (0..).zip(scores).filter(|(link, _)| !taken.contains(&(*link as usize))).map(|(link, &score)| (link, score));
    top(open, k).into_iter().map(|(link, _)| link as usize).collect()
}

/// Branch and bound. Gains only fall as links are added, so the best of the present ones bound what is to come.
fn exact(start: &ExpectedSavings, k: usize, stop: &Stop) -> Result<Vec<usize>, AnalysisError> {
    let mut best = start.clone().greedily(k, &[]);
    let mut most = best.iter().scan(start.clone(), |prospects, &link| Some(prospects.take(link))).sum::<f64>();
    let mut steps = 0;
    let mut pending = vec![(start.clone(), 0.0, Vec::new(), Vec::new())];
    while let Some((mut prospects, gained, mut chosen, mut closed)) = pending.pop() {
        stop.check()?;
        steps += prospects.sets.len() + 256;
        if steps > MAX_STEPS {
            return Err(AnalysisError::unsuitable(
                "exact would take too long: lower k or the candidates, or use greedy".into(),
            ));
        }
        let gains = prospects.gains();
        let next = best_of(&gains, &closed, k - chosen.len());
        let bound = gained + next.iter().map(|&link| gains[link]).sum::<f64>();
        if chosen.len() + next.len() < best.len() || bound <= most * (1.0 + 1e-12) {
            continue;
        }
        if next.len() <= 1 {
            most = bound;
            best = [chosen, next].concat();
            continue;
        }
        closed.push(next[0]);
        pending.push((prospects.clone(), gained, chosen.clone(), closed.clone()));
        chosen.push(next[0]);
        let gained = gained + prospects.take(next[0]);
        pending.push((prospects, gained, chosen, closed));
    }
    Ok(best)
}

pub(super) fn select(
    prospects: &ExpectedSavings,
    was_chosen: &[bool],
    options: &Options,
    seed: u64,
    stop: &Stop,
) -> Result<Vec<usize>, AnalysisError> {
    let (chances, k) = (prospects.chances, options.k.min(prospects.chances.len()));
    Ok(match options.algorithm {
        Algorithm::Greedy => prospects.clone().greedily(k, was_chosen),
        Algorithm::Exact => exact(prospects, k, stop)?,
        Algorithm::TopEdges => best_of(&prospects.gains(), &[], k),
        Algorithm::DGreedy => {
            ExpectedSavings { sets: prospects.sets.clone(), chances: &vec![1.0; chances.len()] }.greedily(k, &[])
        }
        Algorithm::MostProbable => best_of(chances, &[], k),
        Algorithm::Hybrid => {
            let probable = best_of(chances, &[], options.probable.min(k));
            [&probable[..], &best_of(&prospects.gains(), &probable, k - probable.len())].concat()
        }
        Algorithm::Random => (0..chances.len()).sample(&mut rand_pcg::Pcg64Mcg::seed_from_u64(seed), k),
    })
}
