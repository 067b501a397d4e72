//! Annealed swaps: more search, for those who want the last percent.
//!
//! Plain swaps stop where one heavy tie across two communities blocks many light ones inside them. Accepting a few
//! swaps that lose weight lets the labels leave such a corner. Many short trials beat one long one, since each keeps
//! only the parts that gained.

use hashbrown::HashSet;
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::refine::{LAYER, Refiner};
use super::table::Table;
use super::trial::Trial;
use crate::window::{EdgeId, Graph, Half, NodeId};

/// The first temperature, in median weights. Below ten, too few losing swaps are taken to reshape a community.
const HOTTEST: f64 = 30.0;
const SWEEPS_PER_TRIAL: u32 = 30;
/// After annealing, each node is solved exactly, up to this many times.
const STAR_SWEEPS: usize = 4;

#[derive(Clone, Copy, Default)]
pub(crate) struct Annealing {
    /// How many swaps each changed edge is offered in all.
    pub sweeps: u32,
    pub seed: u64,
}

impl Refiner {
    /// The labels never end worse.
    pub fn search(&mut self, table: &mut Table, graph: &Graph, edges: Vec<EdgeId>, annealing: Annealing) {
        let Annealing { sweeps, seed } = annealing;
        let mut weights: Vec<u64> =
            edges.iter().map(|&edge| table.tie(edge).weight).filter(|&weight| weight > 0).collect();
        let middle = weights.len() / 2;
        let Some(median) = (!weights.is_empty()).then(|| *weights.select_nth_unstable(middle).1) else { return };
        // Seeded by the state too, so that each tick draws new numbers, and a restored engine the same ones.
        let state = table.strong_weight(LAYER) as u64 ^ edges.len() as u64;
        let mut random = Pcg64Mcg::seed_from_u64(state ^ seed);
        let mut seen = HashSet::new();
        let nodes: Vec<NodeId> =
            edges.iter().flat_map(|&edge| table.tie(edge).ends).filter(|&node| seen.insert(node)).collect();
        for done in (0..sweeps).step_by(SWEEPS_PER_TRIAL as usize) {
            let mut trial = Trial::of(table, &edges);
            let sweeps = (sweeps - done).min(SWEEPS_PER_TRIAL);
            for sweep in (0..sweeps).rev() {
                let temperature = HOTTEST * median as f64 * (f64::from(sweep) / f64::from(sweeps)).powi(2);
                self.sweep(table, graph, &mut trial, temperature, &mut random);
            }
            for _ in 0..STAR_SWEEPS {
                if nodes.iter().filter(|&&node| self.solve_star(table, graph, &mut trial, node)).count() == 0 {
                    break;
                }
            }
            trial.keep_gains(self, table, graph);
        }
    }

    fn sweep(&mut self, table: &mut Table, graph: &Graph, trial: &mut Trial, temperature: f64, random: &mut Pcg64Mcg) {
        for index in 0..trial.edges.len() {
            let edge = trial.edges[index].0;
            let tie = table.tie(trial.edges[index].0);
            if tie.is(LAYER) || tie.weight == 0 {
                continue;
            }
            let tolerance = (-temperature * (1.0 - random.random::<f64>()).ln()) as u64;
            if self.find_rivals(table, graph, Half::new(edge, 0), u128::from(tie.weight) + u128::from(tolerance) + 1) {
                trial.swap(self, table, edge);
            }
        }
    }
}
