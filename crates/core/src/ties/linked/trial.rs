//! Swaps that can be taken back in parts.
//!
//! The edges that a trial has made strong and those it has made weak fall into groups, joined by their wedges. No
//! wedge runs between two groups, so each can be kept or undone by itself.

use hashbrown::HashMap;

use super::refine::{LAYER, Refiner};
use super::table::Table;
use crate::window::{EdgeId, Graph, Half};

pub(super) struct Trial {
    /// Every edge that may have changed, with whether it was strong.
    pub edges: Vec<(EdgeId, bool)>,
    places: HashMap<EdgeId, usize>,
}

fn leader(leaders: &mut [usize], mut place: usize) -> usize {
    while leaders[place] != place {
        leaders[place] = leaders[leaders[place]];
        place = leaders[place];
    }
    place
}

impl Trial {
    pub fn of(table: &Table, edges: &[EdgeId]) -> Trial {
        let mut trial = Trial { edges: Vec::new(), places: HashMap::new() };
        for &edge in edges.iter() {
            trial.note(table, edge);
        }
        trial
    }

    fn note(&mut self, table: &Table, edge: EdgeId) {
        self.places.entry(edge).or_insert_with(|| {
            self.edges.push((edge, table.tie(edge).is(LAYER)));
            self.edges.len() - 1
        });
    }

    /// Swaps in the edge whose rivals the refiner has just listed.
    pub fn swap(&mut self, refiner: &mut Refiner, table: &mut Table, edge: EdgeId) {
        refiner.rivals.iter().chain([&edge]).for_each(|&edge| self.note(table, edge));
        refiner.swap(table, edge);
    }

    /// Undoes each group that has not gained weight.
    pub fn keep_gains(self, refiner: &mut Refiner, table: &mut Table, graph: &Graph) {
        let has_changed =
            |&(_, &(edge, was_strong)): &(usize, &(EdgeId, bool))| table.tie(edge).is(LAYER) != was_strong;
        let mut changed: Vec<_> = self.edges.iter().enumerate().filter(has_changed).collect();
        let (mut leaders, mut gains): (Vec<usize>, _) =
            ((0..self.edges.len()).collect(), vec![0i128; self.edges.len()]);
        for &(place, &(lost, _)) in changed.iter().filter(|(_, (_, was_strong))| *was_strong) {
            refiner.find_rivals(table, graph, Half::new(lost, 0), u128::MAX);
            for rival in &refiner.rivals {
                let [one, other] = [place, self.places[rival]].map(|place| leader(&mut leaders, place));
                leaders[one] = other;
            }
        }
        for &(place, &(edge, was_strong)) in &changed {
            gains[leader(&mut leaders, place)] += i128::from(table.tie(edge).weight) * if was_strong { -1 } else { 1 };
        }
        changed.retain(|&(place, _)| gains[leader(&mut leaders, place)] <= 0);
        changed.sort_by_key(|(_, (_, was_strong))| *was_strong);
        for (_, &(edge, was_strong)) in changed {
            if was_strong { table.make_strong(LAYER, edge) } else { refiner.demote(table, edge) }
        }
    }
}
