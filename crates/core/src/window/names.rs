//! Names to dense ids.

use std::hash::BuildHasher;
use std::hint::select_unpredictable;

use compact_str::CompactString;
use hashbrown::DefaultHashBuilder;

use super::AHEAD;
use crate::model::event::NamedContact;
use crate::model::time::Time;
use crate::support::bits::select;
use crate::support::index::Index;
use crate::support::prefetch::{BLOCK, prefetch_within};

/// Each name is stamped with the time of its latest event, and may be forgotten once that has left the window. Its id
/// is then used again, so ids must never decide anything that reaches the output.
#[derive(Default)]
pub(crate) struct Names {
    /// By id. That of a vacant id means nothing.
    texts: Vec<CompactString>,
    entries: Vec<Entry>,
    /// The vacant ids, from the highest down. New names thus fill the tables in order, which the cache foresees.
    free: Vec<u32>,
    index: Index,
    hasher: DefaultHashBuilder,
    /// How many names the last sweep kept, and where the window ended then.
    last_sweep: Option<(usize, Time)>,
    /// The ids that have been given since `note_new` was last called, if it ever was.
    new_ids: Option<Vec<u32>>,
}

#[derive(Clone, Copy)]
#[repr(C, packed(4))]
struct Entry {
    key: Key,
    stamp: Time,
}

/// No name has its key, and it is before every window.
const VACANT: Entry = Entry { key: Key(0, LONG - 1), stamp: Time::from_micros(i64::MIN) };

/// A name of up to eleven bytes itself, so that finding it reads no text. Of a longer one, its hash.
#[derive(Clone, Copy, PartialEq, Eq)]
#[repr(C, packed(4))]
struct Key(u64, u32);

/// The second part of a long name's key. That of a short one ends in its length.
const LONG: u32 = u32::MAX;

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
    ///
    /// Whether a name is new cannot be predicted. So one pass, with no branch, finds most that are not.
    #[inline(always)]
    pub fn intern_pairs(&mut self, pairs: &[NamedContact], mut each: impl FnMut(&NamedContact, [u32; 2])) {
        let mut keys = [[(Key(0, 0), 0); 2]; BLOCK];
        let mut count = 0;
        for (keys, pair) in keys.iter_mut().zip(pairs) {
            for (place, name) in keys.iter_mut().zip(pair.ends) {
                let key = self.key(name);
                *place = (key, hash(&self.hasher, key));
                self.index.prefetch(place.1);
            }
            if keys[0].0 == keys[1].0 {
                break;
            }
            count += 1;
        }
        let keys = keys[..count].as_flattened();
        let mut ids = [0; 2 * BLOCK];
        for (id, &(_, hash)) in ids.iter_mut().zip(keys) {
            *id = self.prefetch_guess(hash);
        }
        let mut missed = [0; 2 * BLOCK];
        let mut misses = 0;
        for (at, (&id, &(key, _))) in ids.iter().zip(keys).enumerate() {
            let is_right = self.entries.get_mut(id as usize).is_some_and(|entry| {
                let is_right = (entry.key.0 == key.0) & (entry.key.1 == key.1) & (key.1 != LONG);
                entry.stamp = { entry.stamp }.max(select_unpredictable(is_right, pairs[at / 2].time, VACANT.stamp));
                is_right
            });
            missed[misses] = at as u8;
            misses += usize::from(!is_right);
        }
        for at in missed[..misses].iter().map(|&at| usize::from(at)) {
            let (pair, (key, hash)) = (&pairs[at / 2], keys[at]);
            ids[at] = self.intern_by(pair.ends[at % 2], key, hash, pair.time);
        }
        pairs[..count].iter().zip(ids.as_chunks().0).for_each(|(pair, &ids)| each(pair, ids));
    }

    #[inline(always)]
    fn intern_by(&mut self, name: &str, key: Key, hash: u64, time: Time) -> u32 {
        let is_same = |id: u32| self.entries[id as usize].key == key && (key.1 != LONG || self.name(id) == name);
        let id = self.index.find(hash, is_same).unwrap_or_else(|| self.insert(name, key, hash));
        let entry = &mut self.entries[id as usize];
        entry.stamp = time.max(entry.stamp);
        id
    }

    #[inline(always)]
    fn insert(&mut self, name: &str, key: Key, its_hash: u64) -> u32 {
        let id = self.free.pop().unwrap_or_else(|| {
            self.texts.push(CompactString::default());
            self.entries.push(VACANT);
            self.texts.len() as u32 - 1
        });
        self.texts[id as usize] = name.into();
        self.entries[id as usize].key = key;
        if let Some(new_ids) = &mut self.new_ids {
            new_ids.push(id);
        }
        if let Some(&later) = self.free.get(self.free.len().wrapping_sub(AHEAD)) {
            self.prefetch(later);
            prefetch_within(&self.entries, later);
        }
        self.index.insert(its_hash, id, |id| hash(&self.hasher, self.entries[id as usize].key));
        id
    }

    /// Says that no record will name anything whose events are all before `start`, in a window that ends at `end`.
    ///
    /// Forgetting is a sweep of all ids. So it waits until the names have grown by half, or a whole window has passed.
    #[inline]
    pub fn forget_before(&mut self, start: Time, end: Time) {
        let (kept, swept_at) = *self.last_sweep.get_or_insert((self.index.len(), end));
        if self.index.len() > kept + kept / 2 + 64 || start >= swept_at {
            self.sweep(start);
            self.last_sweep = Some((self.index.len(), end));
        }
    }

    fn sweep(&mut self, start: Time) {
        self.free.clear();
        select(0, self.entries.iter().map(|entry| { entry.stamp } < start), &mut self.free);
        for (at, &id) in self.free.iter().enumerate() {
            if let Some(&ahead) = self.free.get(at + AHEAD) {
                self.index.prefetch(hash(&self.hasher, self.entries[ahead as usize].key));
            }
            let Entry { key, .. } = std::mem::replace(&mut self.entries[id as usize], VACANT);
            if key != VACANT.key {
                self.index.remove(hash(&self.hasher, key), id);
            }
            // A short name owns no memory, and is not worth a miss of the cache.
            if key.1 == LONG {
                self.texts[id as usize] = CompactString::default();
            }
        }
        self.free.reverse();
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.index.len()
    }

    /// Starts to load what interning a name touches first, and returns its hash.
    #[inline(always)]
    pub fn prefetch_name(&self, name: &str) -> u64 {
        let hash = hash(&self.hasher, self.key(name));
        self.index.prefetch(hash);
        hash
    }

    /// Returns the id that most likely has this hash, and starts to load its entry.
    #[inline(always)]
    pub fn prefetch_guess(&self, hash: u64) -> u32 {
        let id = self.index.guess(hash);
        prefetch_within(&self.entries, id);
        id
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
        let is_kept = |entry: &Entry| entry.key != VACANT.key && Some(entry.stamp) >= start;
        let text = |(text, entry): (&CompactString, _)| if is_kept(entry) { text.clone() } else { "".into() };
        self.texts.iter().zip(&self.entries).map(text).collect()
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
