//! What process 0 knows of each graph: how many events each pane has, and the totals at the last tick.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use xxhash_rust::xxh3::xxh3_64_with_seed;

use crate::partition::Totals;
use tiestream_core::{Time, WindowShape};

/// By the start of the pane, in microseconds: its counts of contacts and of adoptions.
type Counts = BTreeMap<i64, [u64; 2]>;

/// It is stored as JSON, so its fields' names must never change.
#[derive(Clone, Default, Serialize, Deserialize)]
pub(super) struct Graph {
    /// What the workers call it.
    pub number: u32,
    pub waiting: Counts,
    pub held: Counts,
    pub changed_at: Option<i64>,
    #[serde(skip)]
    pub totals: Totals,
    /// Whether its first tick starts with a reset.
    #[serde(skip)]
    pub owes_reset: bool,
}

/// The seed of the ids in one graph. Ids are stored, so neither this nor `id_of` may ever change.
pub(super) fn seed_of(graph: &str, seed: u64) -> u64 {
    xxh3_64_with_seed(graph.as_bytes(), seed)
}

/// An item's seed is the complement of its graph's.
#[inline]
pub(super) fn id_of(name: &str, seed: u64) -> u64 {
    xxh3_64_with_seed(name.as_bytes(), seed)
}

pub(super) fn sum(counts: &Counts) -> u64 {
    counts.values().flatten().sum()
}

impl Graph {
    /// The first tick at which an event enters or leaves. It is in the past if a late event waits.
    pub fn next_change(&self, window: WindowShape) -> Option<Time> {
        let first = |counts: &Counts| counts.keys().next().map(|&pane| Time::from_micros(pane));
        window.next_change(first(&self.held), first(&self.waiting))
    }

    /// Moves its window, and returns how many events entered or left.
    pub fn advance(&mut self, start: i64, cut: i64) -> u64 {
        let mut moved = 0;
        for (pane, counts) in self.waiting.extract_if(..cut, |_, _| true) {
            let held = self.held.entry(pane).or_default();
            *held = [held[0] + counts[0], held[1] + counts[1]];
            moved += counts[0] + counts[1];
        }
        moved + self.held.extract_if(..start, |_, _| true).flat_map(|(_, counts)| counts).sum::<u64>()
    }

    /// Takes one event off the count of its pane.
    pub fn uncount(&mut self, pane: i64, is_waiting: bool, is_adoption: bool) {
        let counts = if is_waiting { &mut self.waiting } else { &mut self.held };
        if let Some(of_pane) = counts.get_mut(&pane) {
            let count = &mut of_pane[usize::from(is_adoption)];
            *count = count.saturating_sub(1);
            if *of_pane == [0; 2] {
                counts.remove(&pane);
            }
        }
    }

    pub fn contact_count(&self) -> u64 {
        self.held.values().map(|[contacts, _]| contacts).sum()
    }
}
