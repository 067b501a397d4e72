//! The steps that each set of candidates saves, while they are being added up.

/// An open hash table over a list. The list keeps the order of arrival, so sums over it repeat.
pub(super) struct Sets {
    /// Each set as a mask, with its steps.
    list: Vec<(u64, u64)>,
    /// Places in the list, plus one. Their number is a power of two, and at most a quarter are taken.
    slots: Vec<u32>,
}

impl Sets {
    pub fn new() -> Sets {
        Sets { list: Vec::new(), slots: vec![0; 64] }
    }

    /// The slot that has this set, or else the one for it.
    #[inline]
    fn slot(&self, set: u64) -> usize {
        let mut slot = (set.wrapping_mul(0x9E37_79B9_7F4A_7C15) >> (64 - self.slots.len().ilog2())) as usize;
        while self.slots[slot] != 0 && self.list[self.slots[slot] as usize - 1].0 != set {
            slot = (slot + 1) & (self.slots.len() - 1);
        }
        slot
    }

    /// Returns the set's place.
    #[inline]
    pub fn add(&mut self, set: u64, steps: u64) -> u32 {
        let slot = self.slot(set);
        if let Some(place) = self.slots[slot].checked_sub(1) {
            self.list[place as usize].1 += steps;
            return place;
        }
        self.list.push((set, steps));
        self.slots[slot] = self.list.len() as u32;
        if 4 * self.list.len() > self.slots.len() {
            self.grow();
        }
        self.list.len() as u32 - 1
    }

    #[inline]
    pub fn subtract(&mut self, place: u32, steps: u64) {
        self.list[place as usize].1 -= steps;
    }

    #[cold]
    fn grow(&mut self) {
        self.slots = vec![0; 2 * self.slots.len()];
        for place in 0..self.list.len() {
            let slot = self.slot(self.list[place].0);
            self.slots[slot] = place as u32 + 1;
        }
    }

    /// The sets that save anything. It is empty afterwards, and keeps its size.
    pub fn take(&mut self) -> Vec<(u64, u64)> {
        self.slots.fill(0);
        let mut saving = Vec::with_capacity(self.list.len());
        saving.extend(self.list.drain(..).filter(|&(_, steps)| steps > 0));
        saving
    }
}
