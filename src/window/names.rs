//! Names to dense ids.

use std::hash::BuildHasher;

use compact_str::CompactString;
use hashbrown::{DefaultHashBuilder, HashTable};

use crate::support::prefetch::{BLOCK, prefetch};

/// Reference-counted names. An id is reused once its last holder releases it, so ids depend on the order of
/// arrival and must never decide anything that reaches the output. Every operation is O(1).
#[derive(Default)]
pub(crate) struct Names {
    slots: Vec<Slot>,
    free: Vec<u32>,
    index: HashTable<u32>,
    hasher: DefaultHashBuilder,
}

/// Aligned, so that it never straddles two cache lines.
#[repr(align(32))]
struct Slot {
    name: CompactString,
    holders: u32,
    hash: u32,
}

/// The table takes its bucket from the low bits and its tag from the high ones.
fn spread(hash: u32) -> u64 {
    u64::from(hash).wrapping_mul(0x9E37_79B9_7F4A_7C15)
}

impl Names {
    pub fn acquire(&mut self, name: &str) -> u32 {
        let hash = self.hasher.hash_one(name) as u32;
        let slots = &mut self.slots;
        if let Some(&id) = self.index.find(spread(hash), |&id| slots[id as usize].name == name) {
            slots[id as usize].holders += 1;
            return id;
        }
        let slot = Slot { name: name.into(), holders: 1, hash };
        let id = match self.free.pop() {
            Some(id) => {
                slots[id as usize] = slot;
                id
            }
            None => {
                slots.push(slot);
                slots.len() as u32 - 1
            }
        };
        self.index.insert_unique(spread(hash), id, |&id| spread(slots[id as usize].hash));
        id
    }

    /// Starts to load what acquiring a block of pairs touches. Hashing first keeps the loop that misses tight.
    pub fn prefetch_names<'a>(&self, names: impl Iterator<Item = &'a str>) {
        if self.slots.len() > 8_000 {
            let mut hashes = [0; 2 * BLOCK];
            for (hash, name) in hashes.iter_mut().zip(names) {
                *hash = self.hasher.hash_one(name) as u32;
            }
            for hash in hashes {
                self.prefetch_hash(hash);
            }
            for &id in self.free.iter().rev().take(BLOCK / 2) {
                self.prefetch(id);
            }
        }
    }

    #[inline]
    pub fn prefetch(&self, id: u32) {
        prefetch(&self.slots, id);
    }

    /// Starts to load what the last release of `id` touches. Its slot should be loaded already.
    #[inline]
    pub fn prefetch_removal(&self, id: u32) {
        self.prefetch_hash(self.slots[id as usize].hash);
    }

    #[inline]
    fn prefetch_hash(&self, hash: u32) {
        if let Some(&id) = self.index.iter_hash(spread(hash)).next() {
            self.prefetch(id);
        }
    }

    #[inline]
    pub fn release(&mut self, id: u32) {
        let slot = &mut self.slots[id as usize];
        slot.holders -= 1;
        if slot.holders == 0 {
            if let Ok(entry) = self.index.find_entry(spread(slot.hash), |&other| other == id) {
                entry.remove();
            }
            slot.name = CompactString::default();
            self.free.push(id);
        }
    }

    pub fn name(&self, id: u32) -> &str {
        &self.slots[id as usize].name
    }

    pub fn is_empty(&self) -> bool {
        self.index.is_empty()
    }

    /// Every name by its id. A vacant id has an empty one.
    pub fn all(&self) -> Vec<CompactString> {
        self.slots.iter().map(|slot| slot.name.clone()).collect()
    }
}
