//! The chosen sets, with the cheapest to remove on top.

use crate::snapshot::NOBODY;

/// Each entry has this many below it, which fill one line of the cache.
const WIDTH: usize = 4;

/// A set's loss, and then the round in which it was chosen.
pub(super) type Key = u64;

pub(super) struct Heap {
    pub entries: Vec<(Key, u32)>,
    /// By set.
    places: Vec<u32>,
}

impl Heap {
    pub fn new(sets: usize) -> Heap {
        Heap { entries: Vec::new(), places: vec![NOBODY; sets] }
    }

    pub fn contains(&self, set: u32) -> bool {
        self.places[set as usize] != NOBODY
    }

    /// The top and those right below it, which include the two cheapest.
    pub fn near_top(&self) -> impl Iterator<Item = (Key, u32)> {
        self.entries.iter().copied().take(1 + WIDTH)
    }

    pub fn insert(&mut self, set: u32, key: Key) {
        self.entries.push((key, set));
        self.settle(self.entries.len() - 1, (key, set));
    }

    #[inline]
    pub fn update(&mut self, set: u32, key: Key) {
        self.settle(self.places[set as usize] as usize, (key, set));
    }

    pub fn remove(&mut self, set: u32) {
        let place = std::mem::replace(&mut self.places[set as usize], NOBODY) as usize;
        if let Some(last) = self.entries.pop().filter(|_| place < self.entries.len()) {
            self.settle(place, last);
        }
    }

    /// Moves an entry up or down from `place` to where it belongs.
    #[inline]
    fn settle(&mut self, mut place: usize, entry: (Key, u32)) {
        while place > 0 && self.entries[(place - 1) / WIDTH].0 > entry.0 {
            self.put(place, self.entries[(place - 1) / WIDTH]);
            place = (place - 1) / WIDTH;
        }
        loop {
            let below = (WIDTH * place + 1..self.entries.len()).take(WIDTH);
            let Some(least) = below.min_by_key(|&at| self.entries[at].0).filter(|&at| self.entries[at].0 < entry.0)
            else {
                break;
            };
            self.put(place, self.entries[least]);
            place = least;
        }
        self.put(place, entry);
    }

    #[inline]
    fn put(&mut self, place: usize, entry: (Key, u32)) {
        self.entries[place] = entry;
        self.places[entry.1 as usize] = place as u32;
    }
}
