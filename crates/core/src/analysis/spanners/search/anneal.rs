//! Simulated annealing, on pieces that are not checked for having fallen apart.
//!
//! That makes each move cost only a node's degree. The pieces are found afresh after each *sweep* of moves. The number
//! of removed nodes is free, but each has a *price* in pairs, which is steered so that there are about as many as wanted.
//! The temperature is in units of that price. The constants come from trials on graphs of 250 to 23,000 nodes.

use rand::Rng;

use super::{Removal, Search};
use crate::analysis::spanners::pieces::Pieces;
use crate::snapshot::NOBODY;

const HOT: f64 = 1.2;
const COLD: f64 = 0.12;
/// The target starts this many times too high, and has come down after `SETTLED` of the run.
const SURPLUS: f64 = 1.16;
const SETTLED: f64 = 0.87;
/// By how much a surplus of the root of k raises the price at once, and the share of that which lasts after a sweep.
const STIFFNESS: f64 = 0.18;
const STEERING: f64 = 0.12;
/// No move can part two pieces that have been joined, so joining is charged more than it costs.
const JOINING: f64 = 1.6;
const PASSES_PER_SWEEP: u64 = 2;
/// Of 256 moves, how many try to remove a node, and to put one back. The rest shift a boundary.
const REMOVALS: u8 = 38;
const RETURNS: u8 = 62;

struct Chain<'a> {
    pieces: Pieces<'a>,
    removed: Vec<u32>,
    /// The usual price, and its rise for each node over the target, as a share of it.
    price: f64,
    stiffness: f64,
    evicted: Vec<u32>,
}

impl Search<'_> {
    /// Goes on until the search has taken `until` steps.
    pub(super) fn anneal(&mut self, until: u64) -> Removal {
        let problem = self.problem;
        let k = self.k as f64;
        let start = self.shrink(problem.graph.nodes().collect(), (k * SURPLUS) as usize);
        let mut pieces = Pieces::new(problem, &start.nodes);
        let mut costs: Vec<i64> = start.nodes.iter().map(|&node| pieces.cost_of_restoring(node)).collect();
        costs.sort_unstable();
        let price = costs[costs.len() / 8].max(1) as f64;
        let stiffness = STIFFNESS / k.sqrt();
        let mut chain = Chain { pieces, removed: start.nodes.clone(), price, stiffness, evicted: Vec::new() };
        let mut best = self.shrink(start.nodes, self.k);
        // How far uphill a move may go is exponentially distributed. These are its quantiles.
        let slacks: [f64; 1024] = std::array::from_fn(|at| -((at as f64 + 0.5) / 1024.0).ln());
        let first = self.steps;
        while self.steps < until && !(self.is_over)() {
            let progress = (self.steps - first) as f64 / (until - first) as f64;
            let temperature = HOT * (COLD / HOT).powf(progress);
            let target = k * SURPLUS.powf((1.0 - progress / SETTLED).max(0.0));
            let mut surplus = 0.0;
            let mut moves = 0.0;
            while chain.pieces.steps < (1 + PASSES_PER_SWEEP) * problem.pass() {
                let over = chain.removed.len() as f64 - target;
                surplus += over;
                moves += 1.0;
                let bits = self.random.next_u64();
                chain.try_move(bits, over, temperature * slacks[bits as usize % 1024]);
            }
            chain.price = (chain.price * (STEERING * stiffness * surplus / moves).clamp(-0.5, 0.5).exp()).max(0.5);
            self.steps += chain.pieces.steps;
            chain.pieces = Pieces::new(problem, &chain.removed);
            if let Some(extra) = chain.removed.len().checked_sub(self.k)
                && progress > 0.5
                && chain.pieces.cost() as f64 + 0.3 * chain.price * (extra as f64) < best.cost as f64
            {
                let found = self.shrink_from(chain.pieces.clone(), chain.removed.clone(), self.k);
                self.keep_better(&mut best, found);
            }
        }
        best
    }
}

/// A number below `count`, from 32 random bits.
fn below(count: usize, bits: u32) -> usize {
    ((u64::from(bits) * count as u64) >> 32) as usize
}

impl Chain<'_> {
    /// The lowest 10 of the random `bits` have chosen the `slack`.
    #[inline]
    fn try_move(&mut self, bits: u64, over: f64, slack: f64) {
        let graph = self.pieces.problem.graph;
        self.pieces.steps += 6;
        let price = self.price * (1.0 + self.stiffness * over).max(0.05);
        let slack = self.price * slack;
        // A move that changes the number of nodes also changes their price.
        let curve = self.price * self.stiffness / 2.0;
        let kind = (bits >> 10) as u8;
        let choice = (bits >> 32) as u32;
        if kind < REMOVALS || self.removed.is_empty() {
            let node = below(graph.len(), choice) as u32;
            let piece = self.pieces.piece_of(node);
            if piece != NOBODY && price + curve - f64::from(self.pieces.size(piece) - 1) < slack {
                self.pieces.remove(node);
                self.removed.push(node);
            }
            return;
        }
        let place = below(self.removed.len(), choice);
        let node = self.removed[place];
        if kind < REMOVALS + RETURNS {
            if JOINING * self.pieces.cost_of_restoring(node) as f64 - price + curve < slack {
                self.pieces.restore(self.removed.swap_remove(place));
            }
            return;
        }

        // The node joins one neighbour's piece, or starts a new one. Its neighbours in other pieces are removed instead.
        let neighbours = graph.of(node);
        let piece = self.pieces.piece_of(neighbours[below(neighbours.len(), (bits as u32) & !0 << 18 | choice >> 14)]);
        let mut change = f64::from(self.pieces.size(piece)) - price;
        let with_curve = |change: f64, evicted: usize| change + curve * (evicted as f64 - 1.0).powi(2);
        self.evicted.clear();
        for &other in neighbours {
            self.pieces.steps += 1;
            let its = self.pieces.piece_of(other);
            if its != piece && its != NOBODY {
                change += price - f64::from(self.pieces.size(its) - 1);
                self.evicted.push(other);
                if with_curve(change, self.evicted.len()) > slack + self.price {
                    return;
                }
            }
        }
        if with_curve(change, self.evicted.len()) < slack {
            self.removed.swap_remove(place);
            for &other in &self.evicted {
                self.pieces.remove(other);
                self.removed.push(other);
            }
            self.pieces.around.clear();
            self.pieces.around.extend((piece != NOBODY).then_some(piece));
            self.pieces.restore(node);
        }
    }
}
