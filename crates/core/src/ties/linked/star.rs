//! The best strong ties of one node, given all other labels.
//!
//! Their far ends must form a clique, and each costs the strong edges that it displaces at its far end. No edge is
//! displaced twice, so this is a heaviest clique, which a small branch and bound finds.

use std::cmp::Reverse;

use super::refine::{LAYER, Refiner};
use super::table::Table;
use super::trial::Trial;
use crate::support::bits::ones;
use crate::window::{Graph, Half, NodeId};

/// How many of a node's edges are looked at, of which the best 64 are searched.
const MAX_VISITS: usize = 256;
const MAX_STEPS: u32 = 2000;

struct Cliques {
    gains: Vec<u128>,
    neighbours: Vec<u64>,
    best: (u128, Option<u64>),
    steps: u32,
}

impl Cliques {
    /// The depth is at most 64.
    fn extend(&mut self, members: u64, gain: u128, mut candidates: u64) {
        if gain > self.best.0 {
            self.best = (gain, Some(members));
        }
        let mut left: u128 = ones(candidates).map(|arm| self.gains[arm as usize]).sum();
        while gain + left > self.best.0 && self.steps < MAX_STEPS {
            let arm = candidates.trailing_zeros() as usize;
            candidates = candidates & (candidates - 1);
            left -= self.gains[arm];
            self.steps += 1;
            self.extend(members | 1 << arm, gain + self.gains[arm], candidates & self.neighbours[arm]);
        }
    }
}

impl Refiner {
    /// Returns whether the labels gained.
    pub fn solve_star(&mut self, table: &mut Table, graph: &Graph, trial: &mut Trial, node: NodeId) -> bool {
        let weight = |half: Half| u128::from(table.tie(half.edge()).weight);
        let gain = |half: Half| {
            let rivals = table
                .strong_at(LAYER, table.far(half))
                .filter(|&rival| rival.edge() != half.edge() && !graph.joined(rival.far, node));
            weight(half)
                .checked_sub(rivals.map(|rival| weight(rival.half)).sum())
                .filter(|&gain| gain > 0)
                .map(|gain| (Reverse(gain), half.0))
        };
        let mut arms: Vec<_> = table.ring_of(node).take(MAX_VISITS).filter_map(gain).collect();
        arms.sort_unstable();
        arms.truncate(64);
        let fars: Vec<NodeId> = arms.iter().map(|&(_, half)| table.far(Half(half))).collect();
        let neighbours = |&a: &NodeId| {
            fars.iter().enumerate().fold(0, |mask, (bit, &b)| mask | u64::from(graph.joined(a, b)) << bit)
        };
        let mut cliques = Cliques {
            gains: arms.iter().map(|&(Reverse(gain), _)| gain).collect(),
            neighbours: fars.iter().map(neighbours).collect(),
            best: (table.strong_at(LAYER, node).map(|arm| weight(arm.half)).sum(), None),
            steps: 0,
        };
        cliques.extend(0, 0, ((1u128 << arms.len()) - 1) as u64);
        for half in ones(cliques.best.1.unwrap_or(0)).map(|arm| Half(arms[arm as usize].1)) {
            if !table.tie(half.edge()).is(LAYER) {
                self.find_rivals(table, graph, half, u128::MAX);
                trial.swap(self, table, half.edge());
            }
        }
        cliques.best.1.is_some()
    }
}
