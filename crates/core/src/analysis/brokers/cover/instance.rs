//! A set cover problem, and the rules that make it smaller without making its best cover larger.

use crate::snapshot::{Adjacency, NOBODY};

/// Only lists up to this long are tested for lying within another, which keeps a round linear.
const SHORT: usize = 24;
/// Nor is a list tested if it would have to be held against more others than this.
const MAX_RIVALS: usize = 64;
const MAX_ROUNDS: usize = 32;

pub(super) struct Instance {
    /// Each set's elements, and each element's sets.
    pub sets: Adjacency,
    pub elements: Adjacency,
    /// The node that each set stands for.
    pub nodes: Vec<u32>,
}

impl Instance {
    /// From (node, element) pairs, both below `limit`. Numbers that do not occur are closed up.
    pub fn new(pairs: &[(u32, u32)], limit: usize) -> Instance {
        let (nodes, set_of) = close_up(pairs.iter().map(|pair| pair.0), limit);
        let (elements, element_of) = close_up(pairs.iter().map(|pair| pair.1), limit);
        let pairs = pairs.iter().map(|&(set, element)| (set_of[set as usize], element_of[element as usize]));
        Instance {
            sets: Adjacency::from_arcs(nodes.len(), pairs.clone()),
            elements: Adjacency::from_arcs(elements.len(), pairs.map(|(set, element)| (element, set))),
            nodes,
        }
    }

    /// Applies the rules until they hardly help. Adds the nodes that must be chosen to `forced`.
    pub fn reduced(mut self, forced: &mut Vec<u32>) -> Instance {
        for _ in 0..MAX_ROUNDS {
            let before = self.sets.arc_count();
            self = self.round(forced);
            if 200 * (before - self.sets.arc_count()) <= before {
                break;
            }
        }
        self
    }

    fn round(&self, forced: &mut Vec<u32>) -> Instance {
        let Instance { sets, elements, nodes } = self;
        let mut has_set = vec![true; sets.len()];
        let mut has_element = vec![true; elements.len()];
        // A set within another is never needed.
        for_nested(sets, elements, |inner, outer| has_set[inner] &= !has_set[outer]);
        // An element is covered for free if all the sets of another have it.
        for_nested(elements, sets, |inner, outer| has_element[outer] &= !has_element[inner]);
        // An element that only one set has forces that.
        for element in elements.nodes() {
            let mut left = elements.of(element).iter().filter(|&&set| has_set[set as usize]);
            if let (true, Some(&set), None) = (has_element[element as usize], left.next(), left.next()) {
                forced.push(nodes[set as usize]);
                for &covered in sets.of(set) {
                    has_element[covered as usize] = false;
                }
            }
        }
        let pairs: Vec<_> =
            sets.arcs().filter(|&(set, element)| has_set[set as usize] && has_element[element as usize]).collect();
        let mut smaller = Instance::new(&pairs, sets.len().max(elements.len()));
        for node in &mut smaller.nodes {
            *node = nodes[*node as usize];
        }
        smaller
    }

    /// How many elements can be found of which no set has two. Each needs a set of its own.
    pub fn lower_bound(&self) -> usize {
        let mut order: Vec<u32> = self.elements.nodes().collect();
        order.sort_by_key(|&element| self.elements.degree(element));
        let mut is_taken = vec![false; self.sets.len()];
        let mut count = 0;
        for sets in order.into_iter().map(|element| self.elements.of(element)) {
            if !sets.iter().any(|&set| is_taken[set as usize]) {
                count += 1;
                for &set in sets {
                    is_taken[set as usize] = true;
                }
            }
        }
        count
    }
}

/// The numbers that occur, in order, and each one's place among them.
fn close_up(numbers: impl Iterator<Item = u32>, limit: usize) -> (Vec<u32>, Vec<u32>) {
    let mut places = vec![NOBODY; limit];
    for number in numbers {
        places[number as usize] = 0;
    }
    let present: Vec<u32> = (0..limit as u32).filter(|&number| places[number as usize] == 0).collect();
    for (place, &number) in (0..).zip(&present) {
        places[number as usize] = place;
    }
    (present, places)
}

/// Calls `found` with two lists of which the first lies within the second. `holders` has the lists with each entry.
fn for_nested(lists: &Adjacency, holders: &Adjacency, mut found: impl FnMut(usize, usize)) {
    // A bit for each entry rules out most pairs at once.
    let bits =
        |list| lists.of(list).iter().fold(0u64, |bits, entry| bits | 1 << (entry.wrapping_mul(0x9E37_79B9) >> 26));
    let signatures: Vec<u64> = lists.nodes().map(bits).collect();
    for inner in lists.nodes().rev().filter(|&list| lists.degree(list) <= SHORT) {
        let entries = lists.of(inner);
        let rivals = entries.iter().map(|&entry| holders.of(entry)).min_by_key(|rivals| rivals.len());
        for &outer in rivals.unwrap_or_default().iter().take(MAX_RIVALS) {
            let may_hold = outer != inner && signatures[inner as usize] & !signatures[outer as usize] == 0;
            if may_hold && entries.iter().all(|&entry| lists.find(outer, entry).is_some()) {
                found(inner as usize, outer as usize);
            }
        }
    }
}
