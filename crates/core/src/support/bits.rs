//! Sets of small numbers, and picking the rows of a table without a branch.

/// One bit for each number, so that the set of a whole table's rows fits a fast cache.
#[derive(Clone, Default)]
pub(crate) struct Bits(Vec<u64>);

impl Bits {
    /// Makes room for the numbers below `bound`, and keeps the members.
    #[inline]
    pub fn fit(&mut self, bound: usize) {
        if self.0.len() <= bound / 64 {
            self.0.resize(bound / 64 + 1, 0);
        }
    }

    pub fn clear(&mut self) {
        self.0.fill(0);
    }

    #[inline]
    pub fn contains(&self, number: u32) -> bool {
        self.0[number as usize / 64] >> (number % 64) & 1 != 0
    }

    /// Returns whether it is new.
    #[inline]
    pub fn insert(&mut self, number: u32) -> bool {
        let is_new = !self.contains(number);
        self.insert_if(true, number);
        is_new
    }

    /// It has no branch, for a condition that cannot be predicted.
    #[inline]
    pub fn insert_if(&mut self, condition: bool, number: u32) {
        self.0[number as usize / 64] |= u64::from(condition) << (number % 64);
    }

    /// Returns whether it was a member.
    #[inline]
    pub fn remove(&mut self, number: u32) -> bool {
        let was_member = self.contains(number);
        self.remove_if(true, number);
        was_member
    }

    #[inline]
    pub fn remove_if(&mut self, condition: bool, number: u32) {
        self.0[number as usize / 64] &= !(u64::from(condition) << (number % 64));
    }

    /// The members, from the least.
    pub fn iter(&self) -> impl Iterator<Item = u32> + '_ {
        (0u32..).zip(&self.0).flat_map(|(index, &word)| ones(word).map(move |bit| 64 * index + bit))
    }
}

/// The places of a word's ones, from the lowest.
#[inline]
pub(crate) fn ones(mut word: u64) -> impl Iterator<Item = u32> {
    std::iter::from_fn(move || {
        let lowest = (word != 0).then(|| word.trailing_zeros());
        word &= word.wrapping_sub(1);
        lowest
    })
}

/// Adds to `found` the places, counted from `start`, at which `passes` is true. No branch depends on which they are.
#[inline(always)]
pub(crate) fn select(start: usize, mut passes: impl ExactSizeIterator<Item = bool>, found: &mut Vec<u32>) {
    let mut block = [0; 256];
    for first in (start as u32..(start + passes.len()) as u32).step_by(255) {
        let mut count = 0u8;
        for (place, passes) in (first..first + 255).zip(&mut passes) {
            block[usize::from(count)] = place;
            count += u8::from(passes);
        }
        found.extend_from_slice(&block[..count.into()]);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_selection_and_a_set_agree_with_a_filter() {
        for (bound, step) in [(0, 1), (1, 1), (255, 1), (256, 1), (700, 1), (700, 7), (700, 255)] {
            let expected: Vec<u32> = (0..bound).filter(|place| place % step == 0).collect();
            let mut found = Vec::new();
            select(0, (0..bound).map(|place| place % step == 0), &mut found);
            let mut set = Bits::default();
            set.fit(bound as usize);
            assert!(found.iter().all(|&place| set.insert(place) && !set.insert(place)));
            assert!(found == expected && set.iter().eq(expected));
            assert!(found.iter().all(|&place| set.remove(place) && !set.contains(place)));
        }
    }
}
