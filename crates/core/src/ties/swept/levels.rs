//! A weight in one byte, so that a table of one for each node stays in the cache.
//!
//! A *level* is a small floating-point number: eight steps to each doubling, from a thousandth of a unit to four
//! million. Whole weights up to 16 are exact.

use crate::model::weight::ONE;

/// Shifted by this, a float's bits are its exponent and the first three of its fraction.
const SHIFT: u32 = 49;
const LOWEST: u64 = (1.0f64 / 1024.0).to_bits() >> SHIFT;

/// The least weight of each level.
pub(super) static FLOORS: [u64; 256] = {
    let mut floors = [0; 256];
    let mut level = 1;
    while level < floors.len() {
        floors[level] = (f64::from_bits((LOWEST + level as u64) << SHIFT) * ONE as f64).ceil() as u64;
        level += 1;
    }
    floors
};

#[inline]
pub(super) fn level_of(weight: u64) -> u8 {
    let units = weight.min(FLOORS[255]) as i64 as f64 / ONE as f64;
    (units.to_bits() >> SHIFT).saturating_sub(LOWEST) as u8
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_level_holds_the_weights_from_its_floor_to_the_next() {
        for level in 1..=255 {
            let floor = FLOORS[usize::from(level)];
            assert_eq!([level_of(floor - 1), level_of(floor)], [level - 1, level]);
        }
        assert_eq!([level_of(0), level_of(u64::MAX)], [0, 255]);
        assert!((0..=16).all(|units| FLOORS[usize::from(level_of(units * ONE))] == units * ONE));
    }
}
