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

#[derive(Clone)]
enum FullChunk<T: Copy> {
    Plain(Vec<Timed<T>>),
    /// Each time is `earliest` plus a count of `unit` microseconds.
    Packed {
        items: Box<[T]>,
        earliest: i64,
        unit: i64,
        counts: Box<[u32]>,
    },
}

/// The unit and the counts of it, if these microseconds, up to `span`, are whole counts that fit. Only a division by a
/// constant is quick.
fn in_units<const UNIT: u64>(micros: impl Iterator<Item = u64>, span: u64) -> Option<(i64, Box<[u32]>)> {
    (span / UNIT <= u32::MAX.into()).then_some(())?;
    let mut remainders = 0;
    let count = |micros: u64| {
        remainders |= micros % UNIT;
        (micros / UNIT) as u32
    };
    let counts = micros.map(count).collect();
    (remainders == 0).then_some((UNIT as i64, counts))
}

impl<T: Copy> FullChunk<T> {
    /// Beside a large item, the four bytes that packing saves are not worth its time.
    fn of(timed: Vec<Timed<T>>) -> FullChunk<T> {
        if size_of::<T>() <= 8 { FullChunk::packed(&timed) } else { None }.unwrap_or(FullChunk::Plain(timed))
    }

    fn packed(timed: &[Timed<T>]) -> Option<FullChunk<T>> {
        let times = || timed.iter().map(|&Timed(time, _)| time.as_micros());
        let (earliest, latest) =
            times().fold((i64::MAX, i64::MIN), |(earliest, latest), time| (earliest.min(time), latest.max(time)));
        let counts = || times().map(|time| time.abs_diff(earliest));
        let span = latest.abs_diff(earliest);
        let (unit, counts) = in_units::<1>(counts(), span)
            .or_else(|| in_units::<1_000>(counts(), span))
            .or_else(|| in_units::<1_000_000>(counts(), span))?;
        Some(FullChunk::Packed { items: timed.iter().map(|&Timed(_, item)| item).collect(), earliest, unit, counts })
    }

    fn into_vec(self) -> Vec<Timed<T>> {
        match self {
            FullChunk::Plain(timed) => timed,
            FullChunk::Packed { items, earliest, unit, counts } => {
                let timed = |(&item, &count)| Timed(Time::from_micros(earliest + i64::from(count) * unit), item);
                items.iter().zip(&counts).map(timed).collect()
            }
        }
    }
}

impl<T: Copy> Chunks<T> {
    pub fn new() -> Chunks<T> {
        Chunks { front: VecDeque::new(), middle: VecDeque::new(), back: Vec::new() }
    }

    #[inline(always)]
    pub fn push(&mut self, item: Timed<T>) {
        if self.back.is_empty() && self.middle.is_empty() && self.front.len() < CHUNK {
            return self.front.push_back(item);
        }
        self.back.push(item);
        if self.back.len() == CHUNK {
            self.seal_back();
        }
    }

    #[inline]
    pub fn extend(&mut self, mut items: &[Timed<T>]) {
        while let [first, rest @ ..] = items {
            self.push(*first);
            // A push that would fill the back, or that goes to the front, is left to `push`.
            let room = if self.back.is_empty() { 0 } else { CHUNK - 1 - self.back.len() };
            let (now, later) = rest.split_at(room.min(rest.len()));
            self.back.extend_from_slice(now);
            items = later;
        }
    }

    #[cold]
    fn seal_back(&mut self) {
        let full = std::mem::replace(&mut self.back, Vec::with_capacity(CHUNK));
        self.middle.push_back(Arc::new(FullChunk::of(full)));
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
                self.front = Arc::unwrap_or_clone(chunk).into_vec().into();
            } else if self.back.capacity() > 0 {
                self.front = std::mem::take(&mut self.back).into();
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = Timed<T>> + '_ {
        let middle = self.middle.iter().flat_map(|chunk| FullChunk::clone(chunk).into_vec());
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
                let count = if item % 5 == 0 { random.random_range(0..2 * CHUNK) } else { 1 };
                queue.extend(&vec![Timed(time, item); count]);
                plain.extend(vec![(time, item); count]);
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
