//! Annealed swaps: more search, for those who want the last percent.
//!
//! Plain swaps stop where one heavy tie across two communities blocks many light ones inside them. Accepting a few
//! swaps that lose weight lets the labels leave such a corner.

use hashbrown::HashSet;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::refine::{LAYER, Refiner};
use super::table::{Half, Table};
use crate::window::{EdgeId, Graph};

/// The first temperature, in median weights. Below ten, communities do not melt enough to form anew.
const HOTTEST: f64 = 30.0;

impl Refiner {
    /// Offers each edge `sweeps` swaps, at a falling temperature. Labels that end worse are put back.
    pub fn anneal(&mut self, table: &mut Table, graph: &Graph, mut edges: Vec<EdgeId>, sweeps: u32) {
        let before = table.strong_weight(LAYER);
        let mut weights: Vec<u64> =
            edges.iter().map(|&edge| table.tie(edge).weight).filter(|&weight| weight > 0).collect();
        if weights.is_empty() {
            return;
        }
        let middle = weights.len() / 2;
        let hottest = HOTTEST * *weights.select_nth_unstable(middle).1 as f64;
        // Seeded by the state, so that a restored engine draws the same numbers.
        let mut random = Pcg64Mcg::seed_from_u64(before as u64 ^ edges.len() as u64);
        let mut known: HashSet<EdgeId> = edges.iter().copied().collect();
        let mut was_strong: Vec<bool> = edges.iter().map(|&edge| table.tie(edge).is(LAYER)).collect();
        for sweep in (0..sweeps).rev() {
            let temperature = hottest * (f64::from(sweep) / f64::from(sweeps)).powi(2);
            for index in 0..edges.len() {
                let (edge, tie) = (edges[index], table.tie(edges[index]));
                if tie.is(LAYER) || tie.weight == 0 {
                    continue;
                }
                let tolerance = 1 + (-temperature * (1.0 - random.random::<f64>()).ln()) as u64;
                if self.find_rivals(table, graph, Half::new(edge, 0), u128::from(tie.weight) + u128::from(tolerance)) {
                    edges.extend(self.rivals.iter().filter(|&&rival| known.insert(rival)));
                    was_strong.resize(edges.len(), true);
                    self.swap(table, edge);
                }
            }
        }
        if table.strong_weight(LAYER) <= before {
            for strong in [false, true] {
                for (&edge, _) in edges.iter().zip(&was_strong).filter(|(_, was)| **was == strong) {
                    match (table.tie(edge).is(LAYER), strong) {
                        (true, false) => self.demote(table, edge),
                        (false, true) => table.make_strong(LAYER, edge),
                        _ => {}
                    }
                }
            }
        }
    }
}
