//! A queue that is cheap to copy.

use std::collections::VecDeque;
use std::sync::Arc;

const CHUNK: usize = if cfg!(test) { 4 } else { 4096 };

/// First in, first out. A copy shares all but the two ends, and memory follows the length a chunk at a time.
#[derive(Clone)]
pub(super) struct Chunks<T> {
    /// Empty only if the whole queue is.
    front: VecDeque<T>,
    middle: VecDeque<Arc<Vec<T>>>,
    back: Vec<T>,
}

impl<T: Copy> Chunks<T> {
    pub fn new() -> Chunks<T> {
        Chunks { front: VecDeque::new(), middle: VecDeque::new(), back: Vec::new() }
    }

    #[inline]
    pub fn push(&mut self, item: T) {
        if self.back.is_empty() && self.middle.is_empty() && self.front.len() < CHUNK {
            return self.front.push_back(item);
        }
        self.back.push(item);
        if self.back.len() == CHUNK {
            self.middle.push_back(Arc::new(std::mem::replace(&mut self.back, Vec::with_capacity(CHUNK))));
        }
    }

    /// The oldest items: at least one, if there is any.
    #[inline]
    pub fn oldest(&self) -> &[T] {
        self.front.as_slices().0
    }

    /// Removes the first `count` of [`oldest`](Chunks::oldest).
    #[inline]
    pub fn pop(&mut self, count: usize) {
        self.front.drain(..count);
        if self.front.is_empty() {
            if let Some(chunk) = self.middle.pop_front() {
                self.front = Arc::unwrap_or_clone(chunk).into();
            } else if self.back.capacity() > 0 {
                self.front = std::mem::take(&mut self.back).into();
            }
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = T> + '_ {
        self.front.iter().chain(self.middle.iter().flat_map(|chunk| chunk.iter())).chain(&self.back).copied()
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
        for item in 0..3000 {
            if random.random_bool(if item % 200 < 80 { 0.9 } else { 0.3 }) {
                queue.push(item);
                plain.push_back(item);
            } else {
                let count = random.random_range(0..=queue.oldest().len());
                assert!(plain.drain(..count).eq(queue.oldest()[..count].iter().copied()));
                queue.pop(count);
            }
            assert_eq!(queue.oldest().first(), plain.front());
            assert!(queue.front.capacity() + queue.back.capacity() <= 2 * CHUNK);
            copies.extend((item % 7 == 0).then(|| (queue.clone(), plain.clone())));
        }
        assert!(copies.iter().any(|(copy, _)| copy.middle.len() > 5));
        assert!(copies.into_iter().all(|(copy, plain)| copy.iter().eq(plain)));
    }
}
