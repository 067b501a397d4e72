//! Local search for set cover, by row weighting (Gao, Yao, Weise and Li, 2015).
//!
//! It holds one set fewer than the best cover so far, and swaps sets until all is covered. An element that stays
//! uncovered gains weight, which draws sets to the hard corners. A swap costs only the neighbourhoods of its two sets.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::heap::{Heap, Key};
use super::instance::Instance;
use crate::analysis::brokers::team::NodeSet;

/// A set that has moved waits this many rounds before it moves again, unless no other can.
const TENURE: u32 = 3;
/// What moving a set in the heap counts for.
const HEAP_STEPS: u64 = 6;

#[derive(Clone, Copy)]
struct Element {
    covers: u32,
    /// The exclusive or of the chosen sets that have it, which names the last of them.
    mixed: u32,
    weight: u32,
}

struct Search<'a> {
    instance: &'a Instance,
    /// By set. If it is chosen, the weight that it alone covers. If not, the uncovered weight that it would cover.
    scores: Vec<u64>,
    moved_at: Vec<u32>,
    elements: Vec<Element>,
    chosen: Heap,
    uncovered: NodeSet,
    round: u32,
    steps: u64,
    /// By set: whether the best cover has it. And the sets that may have moved since.
    best: Vec<bool>,
    unrecorded: Vec<u32>,
}

/// The smallest cover that is found from the sets of `start` within `steps`. It ends early at `least` sets.
pub(super) fn solve(
    instance: &Instance,
    start: &[u32],
    least: usize,
    steps: u64,
    seed: u64,
    is_over: &dyn Fn() -> bool,
) -> Vec<u32> {
    let mut search = Search::new(instance, first_weight(instance, steps));
    for &set in start {
        search.add(set);
    }
    search.fill_greedily();
    search.steps = 0;
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    loop {
        if search.uncovered.list.is_empty() {
            search.record();
            if search.chosen.entries.len() <= least.max(1) {
                break;
            }
            search.remove_cheapest();
        } else if search.steps < steps && search.round < u32::MAX / 2 && !is_over() {
            search.swap(&mut random);
        } else {
            break;
        }
    }
    instance.sets.nodes().filter(|&set| search.best[set as usize]).collect()
}

/// The higher the weights start, the more gently the search is shaken. That pays if it is long, and trials put the best
/// weight near the number of rounds that each chosen set will get.
fn first_weight(instance: &Instance, steps: u64) -> u32 {
    let [sets, elements, arcs] =
        [instance.sets.len(), instance.elements.len(), instance.sets.arc_count()].map(|count| count.max(1) as f64);
    let chosen = 2.0 * elements * sets / arcs;
    let round = 40.0 + 10.0 * arcs / sets;
    (steps as f64 / round / chosen).clamp(1.0, 10_000.0) as u32
}

impl<'a> Search<'a> {
    fn new(instance: &'a Instance, weight: u32) -> Search<'a> {
        let Instance { sets, elements, .. } = instance;
        let mut uncovered = NodeSet::new(elements.len());
        elements.nodes().for_each(|element| uncovered.insert(element));
        Search {
            instance,
            scores: sets.nodes().map(|set| sets.degree(set) as u64 * u64::from(weight)).collect(),
            moved_at: vec![0; sets.len()],
            elements: vec![Element { covers: 0, mixed: 0, weight }; elements.len()],
            chosen: Heap::new(sets.len()),
            uncovered,
            round: 0,
            steps: 0,
            best: vec![false; sets.len()],
            unrecorded: Vec::new(),
        }
    }

    fn fill_greedily(&mut self) {
        let open = self.instance.sets.nodes().filter(|&set| !self.chosen.contains(set));
        let mut queue: BinaryHeap<_> = open.map(|set| (self.scores[set as usize], Reverse(set))).collect();
        while !self.uncovered.list.is_empty()
            && let Some((before, Reverse(set))) = queue.pop()
        {
            match self.scores[set as usize] {
                0 => {}
                now if now < before => queue.push((now, Reverse(set))),
                _ => self.add(set),
            }
        }
    }

    fn record(&mut self) {
        for set in self.unrecorded.drain(..) {
            self.best[set as usize] = self.chosen.contains(set);
        }
    }

    fn swap(&mut self, random: &mut Pcg64Mcg) {
        self.round += 1;
        self.remove_cheapest();
        let element = self.uncovered.list[random.random_range(..self.uncovered.list.len())];
        let worth = |&set: &u32| (self.is_rested(set), self.scores[set as usize], Reverse(self.moved_at[set as usize]));
        if let Some(set) = self.instance.elements.of(element).iter().copied().max_by_key(worth) {
            self.add(set);
        }
        for &element in &self.uncovered.list {
            let weight = &mut self.elements[element as usize].weight;
            *weight += 1;
            self.steps += 1 + self.instance.elements.degree(element) as u64;
            for &set in self.instance.elements.of(element) {
                self.scores[set as usize] += 1;
            }
        }
    }

    fn is_rested(&self, set: u32) -> bool {
        self.moved_at[set as usize] + TENURE < self.round
    }

    fn remove_cheapest(&mut self) {
        let is_needed = |key: Key| key >> 32 > 0 || !self.uncovered.list.is_empty();
        let cheapest = self.chosen.near_top().min_by_key(|&(key, set)| (is_needed(key) && !self.is_rested(set), key));
        if let Some((_, set)) = cheapest {
            self.remove(set);
        }
    }

    #[inline]
    fn key(&self, set: u32) -> Key {
        self.scores[set as usize].min(u32::MAX.into()) << 32 | u64::from(self.moved_at[set as usize])
    }

    fn add(&mut self, set: u32) {
        let score = self.scores[set as usize];
        for &element in self.instance.sets.of(set) {
            let Element { covers, mixed, weight } = self.elements[element as usize];
            self.elements[element as usize] = Element { covers: covers + 1, mixed: mixed ^ set, weight };
            if covers == 0 {
                self.uncovered.remove(element);
                self.change_gains(element, -i64::from(weight));
            } else if covers == 1 {
                self.change_loss(mixed, -i64::from(weight));
            }
        }
        self.note_move(set, score);
        self.chosen.insert(set, self.key(set));
    }

    fn remove(&mut self, set: u32) {
        let score = self.scores[set as usize];
        self.chosen.remove(set);
        for &element in self.instance.sets.of(set) {
            let Element { covers, mixed, weight } = self.elements[element as usize];
            self.elements[element as usize] = Element { covers: covers - 1, mixed: mixed ^ set, weight };
            if covers == 1 {
                self.uncovered.insert(element);
                self.change_gains(element, weight.into());
            } else if covers == 2 {
                self.change_loss(mixed ^ set, weight.into());
            }
        }
        self.note_move(set, score);
    }

    #[inline]
    fn change_gains(&mut self, element: u32, change: i64) {
        self.steps += self.instance.elements.degree(element) as u64;
        for &set in self.instance.elements.of(element) {
            self.scores[set as usize] = self.scores[set as usize].wrapping_add_signed(change);
        }
    }

    #[inline]
    fn change_loss(&mut self, set: u32, change: i64) {
        self.steps += HEAP_STEPS;
        self.scores[set as usize] = self.scores[set as usize].wrapping_add_signed(change);
        self.chosen.update(set, self.key(set));
    }

    /// What a set gains by coming is what it loses by going, so it keeps its score.
    fn note_move(&mut self, set: u32, score: u64) {
        self.steps += 4 * HEAP_STEPS + self.instance.sets.degree(set) as u64;
        self.scores[set as usize] = score;
        self.moved_at[set as usize] = self.round;
        self.unrecorded.push(set);
        if self.unrecorded.len() > 2 * self.best.len() {
            self.unrecorded = self.instance.sets.nodes().collect();
        }
    }
}
