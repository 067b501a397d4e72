//! Choosing among a node's candidates. A choice is a list of their indices.

use rand::SeedableRng;
use rand::seq::IteratorRandom;

use super::{Algorithm, Options};
use crate::analysis::{AnalysisError, top};
use crate::support::stop::Stop;

/// `exact` gives up after looking at this many sets of candidates in all.
const MAX_STEPS: usize = 1 << 30;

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
        let steps = |link: usize| {
            (0..256).filter(|byte| byte >> (link % 8) & 1 == 1).map(|byte| by_byte[link / 8][byte]).sum::<f64>()
        };
        self.chances.iter().enumerate().map(|(link, chance)| chance * steps(link)).collect()
    }

    fn greedily(mut self, k: usize) -> Vec<usize> {
        let mut chosen = Vec::new();
        while chosen.len() < k
            && let [best] = best_of(&self.gains(), &chosen, 1)[..]
        {
            self.take(best);
            chosen.push(best);
        }
        chosen
    }
}

fn best_of(scores: &[f64], taken: &[usize], k: usize) -> Vec<usize> {
    let open =
        (0..).zip(scores).filter(|(link, _)| !taken.contains(&(*link as usize))).map(|(link, &score)| (link, score));
    top(open, k).into_iter().map(|(link, _)| link as usize).collect()
}

/// Branch and bound. Gains only fall as links are added, so the best of the present ones bound what is to come.
fn exact(start: &ExpectedSavings, k: usize, stop: &Stop) -> Result<Vec<usize>, AnalysisError> {
    let mut best = start.clone().greedily(k);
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
    options: &Options,
    seed: u64,
    stop: &Stop,
) -> Result<Vec<usize>, AnalysisError> {
    let (chances, k) = (prospects.chances, options.k.min(prospects.chances.len()));
    Ok(match options.algorithm {
        Algorithm::Greedy => prospects.clone().greedily(k),
        Algorithm::Exact => exact(prospects, k, stop)?,
        Algorithm::TopEdges => best_of(&prospects.gains(), &[], k),
        Algorithm::DGreedy => {
            ExpectedSavings { sets: prospects.sets.clone(), chances: &vec![1.0; chances.len()] }.greedily(k)
        }
        Algorithm::MostProbable => best_of(chances, &[], k),
        Algorithm::Hybrid => {
            let probable = best_of(chances, &[], options.probable.min(k));
            [&probable[..], &best_of(&prospects.gains(), &probable, k - probable.len())].concat()
        }
        Algorithm::Random => (0..chances.len()).sample(&mut rand_pcg::Pcg64Mcg::seed_from_u64(seed), k),
    })
}
