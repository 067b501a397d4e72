//! A regression that learns a batch at a time, and keeps no examples.
//!
//! A link forms at the rate exp(weights · features), so its chance within an *exposure* t is 1 - exp(-rate · t). That is
//! like a logistic regression for small chances, and lets runs be unevenly spaced. All that was learned is summed up by the
//! weights and their *precision*, the curvature of the likelihood there, which is the prior of the next batch.

use serde::{Deserialize, Serialize};

use super::features::{FEATURES, Features, value};

type Vector = [f64; FEATURES];
type Matrix = [Vector; FEATURES];

/// Before any example: shared neighbours, earlier contact and recent activity make a link likelier.
const FIRST_WEIGHTS: Vector = [-7.0, 0.5, 0.5, 2.0, -0.5, 0.2, 1.0, 0.0, 0.3, 0.2, -0.3, 0.0, 0.3, 0.2, -0.3];
/// The precision of each first weight. That of the constant is a tenth of it.
const FIRST_PRECISION: f64 = 4.0;
/// Older batches fade, so that what is remembered amounts to about this many links.
const MEMORY: f64 = 500.0;
/// The standard deviation of the change in the constant from one batch to the next.
const DRIFT: f64 = 0.5;
/// In a batch of over `MANY`, one in `THINNING` of the links that did not form stands for all of them.
const MANY: usize = 2000;
const THINNING: usize = 3;
const MAX_STEPS: usize = 25;

pub(super) struct Outcome {
    pub features: Features,
    pub has_formed: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Regression {
    weights: Vector,
    /// It is symmetric.
    precision: Matrix,
}

impl Default for Regression {
    fn default() -> Regression {
        let mut precision = [[0.0; FEATURES]; FEATURES];
        for (at, row) in precision.iter_mut().enumerate() {
            row[at] = if at == 0 { FIRST_PRECISION / 10.0 } else { FIRST_PRECISION };
        }
        Regression { weights: FIRST_WEIGHTS, precision }
    }
}

fn rate(weights: &Vector, features: &Vector) -> f64 {
    // Three sums do not wait for each other.
    let mut sums = [0.0; 3];
    for at in 0..FEATURES {
        sums[at % 3] += weights[at] * features[at];
    }
    sums.iter().sum::<f64>().clamp(-30.0, 10.0).exp()
}

impl Regression {
    pub fn rate(&self, features: &Features) -> f64 {
        rate(&self.weights, &features.map(value))
    }

    /// Moves to the likeliest weights, by Newton's method. A batch that would make them unusable changes nothing.
    pub fn update(&mut self, outcomes: &[Outcome], exposure: f64) {
        let expected: f64 = outcomes.iter().map(|outcome| (exposure * self.rate(&outcome.features)).min(1.0)).sum();
        let formed = outcomes.iter().filter(|outcome| outcome.has_formed).count() as f64;
        let kept = MEMORY / (MEMORY + expected.max(formed));
        let mut prior = Regression::default().precision;
        for (first, known) in prior.as_flattened_mut().iter_mut().zip(self.precision.as_flattened()) {
            *first += kept * (known - *first);
        }
        // The constant may have drifted, so that a busy or quiet step does not bend the other weights.
        let first = prior[0];
        let loose = first[0] + DRIFT.powi(-2);
        for (row, one) in prior.iter_mut().zip(first) {
            for (entry, other) in row.iter_mut().zip(first) {
                *entry -= one * other / loose;
            }
        }
        let mut next = self.clone();
        for _ in 0..MAX_STEPS {
            next.precision = prior;
            let pull = |row: usize| {
                (0..FEATURES).map(|column| prior[row][column] * (self.weights[column] - next.weights[column])).sum()
            };
            let mut slope: Vector = std::array::from_fn(pull);
            next.add_batch(outcomes, exposure, &mut slope);
            let step = solve(next.precision, slope);
            // Far from the optimum a whole step overshoots.
            let length = step.iter().map(|part| part.abs()).sum::<f64>();
            for (weight, part) in next.weights.iter_mut().zip(step) {
                *weight += part / (length / 2.0).max(1.0);
            }
            if length < 0.05 {
                break;
            }
        }
        if next.weights.iter().chain(next.precision.as_flattened()).all(|number| number.is_finite()) {
            *self = next;
        }
    }

    /// Adds the batch's curvature to the precision, and the slope of its logarithmic likelihood to `slope`.
    fn add_batch(&mut self, outcomes: &[Outcome], exposure: f64, slope: &mut Vector) {
        let step = if outcomes.len() > MANY { THINNING } else { 1 };
        for (_, outcome) in outcomes.iter().enumerate().filter(|(at, outcome)| outcome.has_formed || at % step == 0) {
            let features = outcome.features.map(value);
            let expected = exposure * rate(&self.weights, &features);
            let (gain, curvature) = match outcome.has_formed {
                true => {
                    let if_formed = expected / expected.exp_m1();
                    (if_formed, if_formed * (expected + if_formed - 1.0))
                }
                false => (-expected * step as f64, expected * step as f64),
            };
            for row in 0..FEATURES {
                slope[row] += gain * features[row];
                let factor = curvature * features[row];
                self.precision[row][..=row]
                    .iter_mut()
                    .zip(features)
                    .for_each(|(entry, other)| *entry += factor * other);
            }
        }
        for (row, column) in (0..FEATURES).flat_map(|row| (0..row).map(move |column| (row, column))) {
            self.precision[column][row] = self.precision[row][column];
        }
    }
}

/// The x for which `matrix` times x is `vector`, by Cholesky's method.
fn solve(mut matrix: Matrix, mut vector: Vector) -> Vector {
    for row in 0..FEATURES {
        for column in 0..=row {
            let rest = matrix[row][column] - (0..column).map(|at| matrix[row][at] * matrix[column][at]).sum::<f64>();
            matrix[row][column] = if row == column { rest.sqrt() } else { rest / matrix[column][column] };
        }
        vector[row] = (vector[row] - (0..row).map(|at| matrix[row][at] * vector[at]).sum::<f64>()) / matrix[row][row];
    }
    for row in (0..FEATURES).rev() {
        let known: f64 = (row + 1..FEATURES).map(|at| matrix[at][row] * vector[at]).sum();
        vector[row] = (vector[row] - known) / matrix[row][row];
    }
    vector
}
