//! Exact weights.

use std::fmt;

use serde::{Serialize, Serializer};

/// Millionths in one unit of weight.
pub const ONE: u64 = 1_000_000;

/// A weight, a price or a sum of them. It is a whole number of millionths, so sums and comparisons are exact.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Weight(pub(crate) u128);

impl Weight {
    /// The weight in millionths.
    pub fn millionths(self) -> u128 {
        self.0
    }

    /// The nearest floating-point number.
    pub fn as_f64(self) -> f64 {
        self.0 as f64 / ONE as f64
    }

    #[doc(hidden)]
    pub fn of(millionths: impl Into<u128>) -> Weight {
        Weight(millionths.into())
    }

    /// The weight as a `u64`, if it is whole and small enough to spare us 128-bit division.
    #[doc(hidden)]
    #[inline]
    pub fn whole(self) -> Option<u64> {
        u64::try_from(self.0).ok().filter(|small| small % ONE == 0).map(|small| small / ONE)
    }
}

impl fmt::Display for Weight {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let whole = self.0 / u128::from(ONE);
        let mut fraction = (self.0 % u128::from(ONE)) as u32;
        if fraction == 0 {
            return write!(f, "{whole}");
        }
        let mut digits = 6;
        while fraction.is_multiple_of(10) {
            fraction /= 10;
            digits -= 1;
        }
        write!(f, "{whole}.{fraction:0digits$}")
    }
}

impl Weight {
    /// Exact for a whole weight, where dividing the millionths may not be.
    #[doc(hidden)]
    pub fn nearest_f64(self) -> f64 {
        self.whole().map_or_else(|| self.as_f64(), |whole| whole as f64)
    }
}

impl Serialize for Weight {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.whole() {
            Some(whole) => serializer.serialize_u64(whole),
            None => serializer.serialize_f64(self.as_f64()),
        }
    }
}

/// For a worker's reply. A weight that is read and written again is spelled the same.
#[doc(hidden)]
impl<'de> serde::Deserialize<'de> for Weight {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Weight, D::Error> {
        let units = f64::deserialize(deserializer)?;
        let fraction = (units.fract() * ONE as f64).round() as u128;
        Ok(Weight((units as u128).saturating_mul(ONE.into()).saturating_add(fraction)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn weights_display_exactly() {
        let shown = [0, 1, 50_000, 3 * ONE, 2_500_000].map(|millionths| Weight::of(millionths).to_string());
        assert_eq!(shown, ["0", "0.000001", "0.05", "3", "2.5"]);
    }
}
