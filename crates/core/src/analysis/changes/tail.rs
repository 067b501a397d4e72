//! How likely a count is under the negative binomial distribution, which is a Poisson whose mean itself varies.

/// Its variance is `mean + dispersion * mean²`. Both are above zero.
#[derive(Clone, Copy, Debug)]
pub(super) struct NegativeBinomial {
    pub mean: f64,
    pub dispersion: f64,
}

impl NegativeBinomial {
    /// The chance of `count + 1` over that of `count`.
    fn ratio(self, count: f64) -> f64 {
        self.mean * (1.0 + self.dispersion * count) / ((count + 1.0) * (1.0 + self.dispersion * self.mean))
    }

    fn ln_chance(self, count: f64) -> f64 {
        let (size, scale) = (1.0 / self.dispersion, self.dispersion * self.mean);
        let ways = libm::lgamma(count + size) - libm::lgamma(size) - libm::lgamma(count + 1.0);
        ways + count * scale.ln() - (count + size) * scale.ln_1p()
    }

    /// The logarithm of the chance of `count` or more. Summing the tail as a geometric series gives a little too much.
    pub fn ln_at_least(self, count: f64) -> f64 {
        let scale = self.dispersion * self.mean;
        let ratio = self.ratio(count).max(scale / (1.0 + scale));
        if ratio < 1.0 { (self.ln_chance(count) - (-ratio).ln_1p()).min(0.0) } else { 0.0 }
    }

    /// The same for `count` or fewer.
    pub fn ln_at_most(self, count: f64) -> f64 {
        let ratio = if count > 0.0 { 1.0 / self.ratio(count - 1.0) } else { 0.0 };
        // From a dispersion of 1 on, no count is likelier than 0.
        let ln_chance = match ratio < 1.0 {
            true => self.ln_chance(count) - (-ratio).ln_1p(),
            false if self.dispersion >= 1.0 => self.ln_chance(0.0) + count.ln_1p(),
            false => 0.0,
        };
        ln_chance.min(0.0)
    }
}
