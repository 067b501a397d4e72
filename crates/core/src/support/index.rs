//! A hash table of ids, for rows that lie in a table of the caller's.
//!
//! A lookup reads one line of the cache, whose address follows from the hash alone, so it can be prefetched. A general
//! table reads two, and must wait for the first. Removals leave no marks, so a sliding window never makes it rehash.

use wide::u8x16;

use super::bits::{Bits, ones};
use super::prefetch::prefetch_item;

const PLACES: usize = 12;
/// It grows once the buckets have this many ids on average.
const MAX_LOAD: usize = 9;
const VACANT: u8 = 0;

#[derive(Clone, Copy, Default)]
#[repr(C, align(64))]
struct Bucket {
    /// For each place, its *tag*: a byte of its id's hash. The last four count the ids that have *spilled* past this
    /// bucket, since it was full, by two more bits of their hashes. A count that reaches its limit stays there.
    bytes: [u8; 16],
    ids: [u32; PLACES],
}

impl Bucket {
    /// A bit for each place with this tag.
    #[inline(always)]
    fn places(&self, tag: u8) -> u32 {
        u8x16::from_array(self.bytes).simd_eq(u8x16::splat(tag)).to_bitmask() & ((1 << PLACES) - 1)
    }
}

#[inline(always)]
fn tag(hash: u64) -> u8 {
    (hash as u8).max(VACANT + 1)
}

/// Which of a bucket's bytes counts the spills of this hash.
#[inline(always)]
fn spills(hash: u64) -> usize {
    PLACES + (hash >> 8) as usize % 4
}

pub struct Index {
    /// There is at least one.
    buckets: Vec<Bucket>,
    len: usize,
}

impl Default for Index {
    fn default() -> Index {
        Index { buckets: vec![Bucket::default()], len: 0 }
    }
}

impl Index {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// The first bucket that this hash may be in.
    #[inline(always)]
    fn home(&self, hash: u64) -> usize {
        (((hash >> 32) * self.buckets.len() as u64) >> 32) as usize
    }

    #[inline(always)]
    fn after(&self, bucket: usize) -> usize {
        if bucket + 1 == self.buckets.len() { 0 } else { bucket + 1 }
    }

    #[inline(always)]
    pub fn prefetch(&self, hash: u64) {
        prefetch_item(&self.buckets[self.home(hash)]);
    }

    /// The id that most likely has this hash, or else zero. It has no branch, and the caller must check the row.
    #[inline(always)]
    pub fn guess(&self, hash: u64) -> u32 {
        let bucket = &self.buckets[self.home(hash)];
        let places = bucket.places(tag(hash));
        bucket.ids[(places.trailing_zeros() as usize).min(PLACES - 1)] * u32::from(places != 0)
    }

    #[inline(always)]
    pub fn find(&self, hash: u64, is_wanted: impl Fn(u32) -> bool) -> Option<u32> {
        self.locate(hash, is_wanted).map(|(.., id)| id)
    }

    /// The bucket, the place and the id.
    #[inline(always)]
    fn locate(&self, hash: u64, is_wanted: impl Fn(u32) -> bool) -> Option<(usize, usize, u32)> {
        let home = self.home(hash);
        let mut at = home;
        loop {
            let bucket = &self.buckets[at];
            for place in ones(bucket.places(tag(hash)).into()) {
                let id = bucket.ids[place as usize];
                if is_wanted(id) {
                    return Some((at, place as usize, id));
                }
            }
            (bucket.bytes[spills(hash)] > 0).then_some(())?;
            at = Some(self.after(at)).filter(|&next| next != home)?;
        }
    }

    /// `id` must be new. If the table grows, `hash_of` is asked for the hash of each other id.
    #[inline(always)]
    pub fn insert(&mut self, hash: u64, id: u32, hash_of: impl Fn(u32) -> u64) {
        if self.len >= MAX_LOAD * self.buckets.len() {
            self.grow(hash_of);
        }
        self.len += 1;
        self.put(hash, id);
    }

    #[inline(always)]
    fn put(&mut self, hash: u64, id: u32) {
        let mut at = self.home(hash);
        loop {
            let bucket = &mut self.buckets[at];
            if let Some(place) = ones(bucket.places(VACANT).into()).next() {
                (bucket.bytes[place as usize], bucket.ids[place as usize]) = (tag(hash), id);
                return;
            }
            bucket.bytes[spills(hash)] = bucket.bytes[spills(hash)].saturating_add(1);
            at = self.after(at);
        }
    }

    /// The ids are taken in order, so that the caller's table is read in order.
    #[cold]
    fn grow(&mut self, hash_of: impl Fn(u32) -> u64) {
        let count = self.buckets.len() + self.buckets.len() / 2 + 1;
        let mut ids = Bits::default();
        for bucket in std::mem::take(&mut self.buckets) {
            for (&id, _) in bucket.ids.iter().zip(bucket.bytes).filter(|&(_, tag)| tag != VACANT) {
                ids.fit(id as usize + 1);
                ids.insert(id);
            }
        }
        self.buckets = vec![Bucket::default(); count];
        ids.iter().for_each(|id| self.put(hash_of(id), id));
    }

    #[inline(always)]
    pub fn remove(&mut self, hash: u64, id: u32) {
        let Some((found, place, _)) = self.locate(hash, |other| other == id) else { return };
        self.len -= 1;
        self.buckets[found].bytes[place] = VACANT;
        let mut at = self.home(hash);
        while at != found {
            let count = &mut self.buckets[at].bytes[spills(hash)];
            *count -= u8::from(*count < u8::MAX);
            at = self.after(at);
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn it_agrees_with_a_set_however_poor_the_hash() {
        // With one hash for all, the counts of spills reach their limit. With all ones, the ids wrap round the end.
        for (kept_bits, set_bits) in [(u64::MAX, 0), (3 << 62 | 1, 0), (0, 0), (0x303, u64::MAX << 32)] {
            let hash = |id: u32| u64::from(id).wrapping_mul(0x9E37_79B9_7F4A_7C15) & kept_bits | set_bits;
            let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
            let (mut index, mut set) = (Index::default(), BTreeSet::new());
            for step in 0..12_000 {
                let id = random.random_range(0..500);
                assert_eq!(index.find(hash(id), |other| other == id), set.get(&id).copied());
                assert!(index.guess(hash(id)) == 0 || set.contains(&index.guess(hash(id))));
                if random.random_bool(if step % 4000 < 2000 { 0.1 } else { 0.8 }) {
                    set.remove(&id);
                    index.remove(hash(id), id);
                } else if set.insert(id) {
                    index.insert(hash(id), id, hash);
                }
                assert_eq!(index.len(), set.len());
            }
            set.iter().for_each(|&id| index.remove(hash(id), id));
            assert!(index.buckets.iter().flat_map(|bucket| bucket.bytes).all(|byte| byte == 0 || byte == u8::MAX));
        }
    }
}
