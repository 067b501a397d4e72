//! Names to dense ids.

use std::hash::BuildHasher;

use compact_str::CompactString;
use hashbrown::{DefaultHashBuilder, HashTable};

use super::AHEAD;
use crate::model::event::NamedContact;
use crate::model::time::Time;
use crate::support::prefetch::{BLOCK, prefetch_item, prefetch_within};

/// Each name is stamped with the time of its latest event, and may be forgotten once that has left the window. Its id
/// is then used again, so ids must never decide anything that reaches the output.
#[derive(Default)]
pub(crate) struct Names {
    /// By id. That of a vacant id means nothing.
    texts: Vec<CompactString>,
    free: Vec<u32>,
    index: HashTable<Entry>,
    hasher: DefaultHashBuilder,
    /// How many names the last sweep kept, and where the window ended then.
    last_sweep: Option<(usize, Time)>,
    /// The ids that have been given since `note_new` was last called, if it ever was.
    new_ids: Option<Vec<u32>>,
}

#[derive(Clone, Copy)]
struct Entry {
    key: Key,
    id: u32,
    stamp: Time,
}

/// A name of up to eleven bytes itself, so that finding it reads no text. Of a longer one, its hash.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(C, packed(4))]
struct Key(u64, u32);

/// The second part of a long name's key. That of a short one ends in its length.
const LONG: u32 = u32::MAX;
/// A smaller index stays in the cache.
const MIN_PREFETCHED: usize = 30_000;

impl Names {
    /// Reads that overlap cover every byte of a short name, without a loop.
    #[inline(always)]
    fn key(&self, name: &str) -> Key {
        let bytes = name.as_bytes();
        let length = bytes.len() as u32;
        let four = |at: usize| bytes[at..].first_chunk().map_or(0, |&four| u32::from_le_bytes(four));
        let pair = |low: u32, high: u32| u64::from(low) | u64::from(high) << 32;
        match bytes.len() {
            0 => Key(0, 0),
            count @ 1..4 => Key(u32::from_le_bytes([bytes[0], bytes[count / 2], bytes[count - 1], 0]).into(), length),
            count @ 4..=8 => Key(pair(four(0), four(count - 4)), length),
            count @ 9..=11 => Key(pair(four(0), four(4)), four(count - 4) & !0xFF | length),
            _ => Key(self.hasher.hash_one(name), LONG),
        }
    }

    /// The id of a name that an event at `time` has. O(1).
    #[inline(always)]
    pub fn intern(&mut self, name: &str, time: Time) -> u32 {
        let key = self.key(name);
        self.intern_by(name, key, hash(&self.hasher, key), time)
    }

    /// Interns up to `BLOCK` pairs, and stops at one whose names may be the same. It passes on each with its ids.
    #[inline(always)]
    pub fn intern_pairs(&mut self, pairs: &[NamedContact], mut each: impl FnMut(&NamedContact, [u32; 2])) {
        let mut keys = [[(Key(0, 0), 0); 2]; BLOCK];
        for (keys, pair) in keys.iter_mut().zip(pairs) {
            for (place, name) in keys.iter_mut().zip(pair.ends) {
                let key = self.key(name);
                *place = (key, hash(&self.hasher, key));
            }
        }
        if self.outgrows_cache() {
            for &(_, hash) in keys.as_flattened().iter().take(2 * pairs.len()) {
                self.prefetch_entry(hash);
            }
        }
        for ([src, dst], pair) in keys.iter().zip(pairs).take_while(|([src, dst], _)| src.0 != dst.0) {
            let src = self.intern_by(pair.ends[0], src.0, src.1, pair.time);
            each(pair, [src, self.intern_by(pair.ends[1], dst.0, dst.1, pair.time)]);
        }
    }

    #[inline(always)]
    fn intern_by(&mut self, name: &str, key: Key, hash: u64, time: Time) -> u32 {
        let texts = &self.texts;
        let is_same = |entry: &Entry| entry.key == key && (key.1 != LONG || texts[entry.id as usize] == name);
        match self.index.find_mut(hash, is_same) {
            Some(entry) => {
                entry.stamp = entry.stamp.max(time);
                entry.id
            }
            None => self.insert(name, key, time),
        }
    }

    fn insert(&mut self, name: &str, key: Key, stamp: Time) -> u32 {
        let id = self.free.pop().unwrap_or(self.texts.len() as u32);
        match self.texts.get_mut(id as usize) {
            Some(text) => *text = name.into(),
            None => self.texts.push(name.into()),
        }
        if let Some(new_ids) = &mut self.new_ids {
            new_ids.push(id);
        }
        if let Some(&next) = self.free.last() {
            self.prefetch(next);
        }
        let rehash = |entry: &Entry| hash(&self.hasher, entry.key);
        self.index.insert_unique(hash(&self.hasher, key), Entry { key, id, stamp }, rehash);
        id
    }

    /// Says that no record will name anything whose events are all before `start`, in a window that ends at `end`.
    ///
    /// Forgetting is a sweep of the whole index. So it waits until that has grown by half, or a whole window has passed.
    #[inline]
    pub fn forget_before(&mut self, start: Time, end: Time) {
        let (kept, swept_at) = *self.last_sweep.get_or_insert((self.index.len(), end));
        if self.index.len() > kept + kept / 2 + 64 || start >= swept_at {
            self.sweep(start);
            self.last_sweep = Some((self.index.len(), end));
        }
    }

    fn sweep(&mut self, start: Time) {
        for entry in self.index.extract_if(|entry| entry.stamp < start) {
            self.free.push(entry.id);
            // A short name owns no memory, and is not worth a miss of the cache.
            if entry.key.1 == LONG {
                self.texts[entry.id as usize] = CompactString::default();
            }
        }
    }

    #[inline]
    pub fn outgrows_cache(&self) -> bool {
        self.index.len() >= MIN_PREFETCHED
    }

    /// Starts to load what interning a block of pairs touches. Hashing first keeps the loop that misses tight.
    pub fn prefetch_names(&self, pairs: &[[&str; 2]]) {
        let mut hashes = [0; 2 * BLOCK];
        for (place, name) in hashes.iter_mut().zip(pairs.as_flattened()) {
            *place = hash(&self.hasher, self.key(name));
        }
        for &hash in hashes.iter().take(2 * pairs.len()) {
            self.prefetch_entry(hash);
        }
    }

    #[inline(always)]
    fn prefetch_entry(&self, hash: u64) {
        if let Some(entry) = self.index.iter_hash(hash).next() {
            prefetch_item(entry);
        }
    }

    #[inline]
    pub fn prefetch(&self, id: u32) {
        prefetch_within(&self.texts, id);
    }

    #[inline]
    pub fn name(&self, id: u32) -> &str {
        &self.texts[id as usize]
    }

    pub fn note_new(&mut self) {
        self.new_ids.get_or_insert_default().clear();
    }

    pub fn new_names(&self) -> impl Iterator<Item = (u32, &str)> {
        let ids = self.new_ids.as_deref().unwrap_or_default();
        ids.iter().enumerate().map(|(at, &id)| {
            ids.get(at + AHEAD).inspect(|&&ahead| self.prefetch(ahead));
            (id, self.name(id))
        })
    }

    /// Whether a burst has left far more ids than are in use.
    pub fn is_sparse(&self) -> bool {
        self.texts.len() > (8 * self.index.len()).max(1 << 14)
    }

    /// Every name by its id. It is empty if the id is vacant, or its events are all before `start`.
    pub fn all(&self, start: Option<Time>) -> Vec<CompactString> {
        let mut all = self.texts.clone();
        let expired = self.index.iter().filter(|entry| Some(entry.stamp) < start).map(|entry| entry.id);
        for id in expired.chain(self.free.iter().copied()) {
            all[id as usize] = CompactString::default();
        }
        all
    }
}

#[inline(always)]
fn hash(hasher: &DefaultHashBuilder, Key(low, high): Key) -> u64 {
    hasher.hash_one((low, high))
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use rand::{RngExt, SeedableRng};

    use super::*;

    #[test]
    fn names_that_differ_in_any_byte_or_in_length_have_ids_of_their_own() {
        let mut all = Vec::new();
        for length in 0..20 {
            all.push("\0".repeat(length));
            all.extend((0..length).map(|at| "\0".repeat(at) + "a" + &"\0".repeat(length - at - 1)));
        }
        let mut names = Names::default();
        for _ in 0..2 {
            assert!(all.iter().map(|name| names.intern(name, Time::EPOCH) as usize).eq(0..all.len()));
        }
        assert_eq!(names.all(None), all);
    }

    #[test]
    fn a_name_keeps_its_id_while_it_is_in_the_window_and_ids_stay_few() {
        let mut random = rand_pcg::Pcg64Mcg::seed_from_u64(1);
        let mut names = Names::default();
        let mut inside = BTreeMap::new();
        for second in 0..20_000i64 {
            let name = (second / 2 + random.random_range(0..300)).to_string();
            let time = Time::from_secs(second - random.random_range(0..400));
            let id = names.intern(&name, time);
            let (known, stamp) = inside.entry(name).or_insert((id, time));
            *stamp = time.max(*stamp);
            assert_eq!(*known, id);
            let start = Time::from_secs(second - 500);
            names.forget_before(start, Time::from_secs(second));
            inside.retain(|_, (_, stamp)| *stamp >= start);
            if second % 100 == 0 {
                let all = names.all(Some(start));
                assert!(inside.iter().all(|(name, (id, _))| all[*id as usize] == name));
                assert_eq!(all.iter().filter(|name| !name.is_empty()).count(), inside.len());
            }
        }
        assert!(names.texts.len() < 2 * inside.len(), "{}", names.texts.len());
    }
}
