//! A queue of timed items that is small, and cheap to copy.

use std::collections::VecDeque;
use std::sync::Arc;

use super::panes::Timed;
use crate::model::time::Time;

const CHUNK: usize = if cfg!(test) { 4 } else { 4096 };

/// First in, first out. A copy shares all but the two ends, and memory follows the length a chunk at a time.
#[derive(Clone)]
pub(super) struct Chunks<T: Copy> {
    /// Empty only if the whole queue is.
    front: VecDeque<Timed<T>>,
    middle: VecDeque<Arc<FullChunk<T>>>,
    back: Vec<Timed<T>>,
}

/// Each time is `earliest` plus a count of `unit` microseconds, which nearly always fits four bytes.
struct FullChunk<T> {
    items: Box<[T]>,
    earliest: i64,
    unit: i64,
    low: Box<[u32]>,
    /// The upper halves of the counts, or empty if all are zero.
    high: Box<[u32]>,
}

impl<T: Copy> FullChunk<T> {
    fn of(items: &[Timed<T>]) -> FullChunk<T> {
        let times = || items.iter().map(|&Timed(time, _)| time.as_micros());
        let (earliest, latest) =
            times().fold((i64::MAX, i64::MIN), |(earliest, latest), time| (earliest.min(time), latest.max(time)));
        let steps = || times().map(|time| time.abs_diff(earliest));
        let fits = |unit: u64| latest.abs_diff(earliest) / unit <= u32::MAX.into();
        let mut high = Box::default();
        // Each unit is written out, since only a division by a constant is quick.
        let (unit, low) = if fits(1) {
            (1, steps().map(|step| step as u32).collect())
        } else if fits(1_000) && steps().all(|step| step % 1_000 == 0) {
            (1_000, steps().map(|step| (step / 1_000) as u32).collect())
        } else if fits(1_000_000) && steps().all(|step| step % 1_000_000 == 0) {
            (1_000_000, steps().map(|step| (step / 1_000_000) as u32).collect())
        } else {
            high = steps().map(|step| (step >> 32) as u32).collect();
            (1, steps().map(|step| step as u32).collect())
        };
        FullChunk { items: items.iter().map(|&Timed(_, item)| item).collect(), earliest, unit, low, high }
    }

    fn iter(&self) -> impl Iterator<Item = Timed<T>> + '_ {
        self.items.iter().zip(&self.low).enumerate().map(|(index, (&item, &low))| {
            let count = i64::from(self.high.get(index).copied().unwrap_or(0)) << 32 | i64::from(low);
            Timed(Time::from_micros(self.earliest + count * self.unit), item)
        })
    }
}

impl<T: Copy> Chunks<T> {
    pub fn new() -> Chunks<T> {
        Chunks { front: VecDeque::new(), middle: VecDeque::new(), back: Vec::new() }
    }

    #[inline]
    pub fn push(&mut self, item: Timed<T>) {
        if self.back.is_empty() && self.middle.is_empty() && self.front.len() < CHUNK {
            return self.front.push_back(item);
        }
        self.back.push(item);
        if self.back.len() == CHUNK {
            self.middle.push_back(Arc::new(FullChunk::of(&self.back)));
            self.back.clear();
        }
    }

    /// The oldest items: at least one, if there is any.
    #[inline]
    pub fn oldest(&self) -> &[Timed<T>] {
        self.front.as_slices().0
    }

    /// Removes the first `count` of [`oldest`](Chunks::oldest).
    #[inline]
    pub fn pop(&mut self, count: usize) {
        self.front.drain(..count);
        if self.front.is_empty() {
            if let Some(chunk) = self.middle.pop_front() {
                self.front.clear();
                self.front.extend(chunk.iter());
            } else if self.back.capacity() > 0 {
                self.front = std::mem::take(&mut self.back).into();
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Timed<T>> + '_ {
        let middle = self.middle.iter().flat_map(|chunk| chunk.iter());
        self.front.iter().copied().chain(middle).chain(self.back.iter().copied())
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn it_and_its_copies_agree_with_a_plain_queue() {
        let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
        let (mut queue, mut plain, mut copies) = (Chunks::new(), VecDeque::new(), Vec::new());
        let untimed = |Timed(time, item): Timed<i64>| (time, item);
        for item in 0..3000 {
            let unit = [1, 999, 1_000, 1_000_000, 1_000_001][item as usize / 20 % 5];
            let time = Time::from_micros(unit * (random.random_range(-9..9) << (item / 100)));
            if random.random_bool(if item % 200 < 80 { 0.9 } else { 0.3 }) {
                queue.push(Timed(time, item));
                plain.push_back((time, item));
            } else {
                let count = random.random_range(0..=queue.oldest().len());
                assert!(plain.drain(..count).eq(queue.oldest()[..count].iter().copied().map(untimed)));
                queue.pop(count);
            }
            assert_eq!(queue.oldest().first().copied().map(untimed), plain.front().copied());
            assert!(queue.front.capacity() + queue.back.capacity() <= 2 * CHUNK);
            copies.extend((item % 7 == 0).then(|| (queue.clone(), plain.clone())));
        }
        assert!(copies.iter().any(|(copy, _)| copy.middle.len() > 5));
        assert!(copies.into_iter().all(|(copy, plain)| copy.iter().map(untimed).eq(plain)));
    }
}
