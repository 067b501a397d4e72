//! The default for cuts. It improves on `greedy`, which cannot see a cut that takes several nodes.
//!
//! Its basic step works backwards: remove too many nodes, and put back the cheapest until k are left. That is done from
//! all nodes once, then after `anneal`, which can move whole boundaries, and then again and again after removing the
//! nodes around a group that `groups` has grown. All work is counted in steps, so results repeat.

mod anneal;
mod groups;
mod steady;

pub(super) use steady::follow;

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use rayon::prelude::*;

use super::pieces::{Pieces, Problem};
use super::{Options, greedy};
use crate::analysis::overtime::{Solution, is_over};
use crate::support::stop::{Stop, Stopped};
use groups::Grower;

/// Without overtime, this many attempts are made side by side, whatever the number of cores.
const ATTEMPTS: u64 = 2;
/// The passes over the graph that an attempt must have in order to start from all nodes, and to anneal.
const PASSES_TO_RESTART: u64 = 8;
const PASSES_TO_ANNEAL: u64 = 100;

#[derive(Clone)]
struct Removal {
    nodes: Vec<u32>,
    cost: i64,
    separated: u64,
}

impl Removal {
    fn new(nodes: Vec<u32>, pieces: &Pieces) -> Removal {
        Removal { nodes, cost: pieces.cost(), separated: pieces.separated }
    }
}

impl Solution for Removal {
    fn cost(&self) -> i64 {
        self.cost
    }

    fn figure(&self) -> u64 {
        self.separated
    }
}

struct Search<'a> {
    problem: &'a Problem<'a>,
    k: usize,
    /// The pairs that `greedy` separates. No answer may have fewer.
    floor: u64,
    random: Pcg64Mcg,
    steps: u64,
    is_over: &'a (dyn Fn() -> bool + Sync),
}

fn steps_for(problem: &Problem, effort: u32) -> u64 {
    u64::from(effort) * problem.pass().min(60_000).max(problem.pass() / 40)
}

/// Nodes that separate no fewer pairs than those of `greedy`, and leave no more connected.
pub(super) fn choose(problem: &Problem, options: &Options, stop: &Stop) -> Result<Vec<u32>, Stopped> {
    let pass = problem.pass();
    let steps = steps_for(problem, options.effort);
    let k = options.k;
    let greedy = || greedy::choose(problem, k, options.shortlist(), stop);
    if k < 2 || k >= problem.graph.len() || (steps < 2 * pass && options.overtime.is_none()) {
        return greedy();
    }
    let is_over = || is_over(&options.overtime, stop);
    let attempt = |start: Removal, floor: u64, steps: u64, number: u64| {
        let random = Pcg64Mcg::seed_from_u64(options.seed ^ number << 32);
        Search { problem, k, floor, random, steps: 0, is_over: &is_over }.attempt(start, steps)
    };
    let can_anneal = steps >= PASSES_TO_ANNEAL * pass && problem.min_group == 1;
    let search_from = |nodes: Vec<u32>| {
        let first = Removal::new(nodes.clone(), &Pieces::new(problem, &nodes));
        let numbers = (0..if steps >= PASSES_TO_ANNEAL * pass { ATTEMPTS } else { 1 }).into_par_iter();
        let found: Vec<_> = numbers.map(|number| attempt(first.clone(), first.separated, steps, number)).collect();
        (found.into_iter().min_by_key(|found| found.cost).unwrap_or_else(|| first.clone()), first)
    };
    // `greedy` takes 2k passes. If that is more than the search does, it is left out where it is plainly far behind.
    let is_greedy_slow = can_anneal && 2 * k as u64 * pass > steps.max(1 << 27);
    let quick = is_greedy_slow.then(|| greedy::in_batches(problem, k, stop)).transpose()?.map(search_from);
    let (mut best, first) = match quick {
        Some((best, first)) if 2 * best.cost < first.cost || is_over() => (best, first),
        _ => search_from(greedy()?),
    };
    if let Some(overtime) = &options.overtime {
        let least = if problem.min_group == 1 { 0 } else { i64::MIN };
        let steps = steps.max(PASSES_TO_ANNEAL * pass);
        best = overtime
            .improve(best, least, |start, round, number| attempt(start, first.separated, (1 + round) * steps, number));
    }
    stop.check().map(|()| best.nodes)
}

impl Search<'_> {
    fn attempt(&mut self, mut best: Removal, budget: u64) -> Removal {
        let passes = budget / self.problem.pass();
        if passes >= PASSES_TO_RESTART && !(self.is_over)() {
            let found = self.shrink(self.problem.graph.nodes().collect(), self.k);
            self.keep_better(&mut best, found);
        }
        if passes >= PASSES_TO_ANNEAL && self.problem.min_group == 1 && !(self.is_over)() {
            let annealed = self.anneal(budget / 5 * 4);
            let polished = self.polish(annealed, budget / 10 * 9);
            self.keep_better(&mut best, polished);
        }
        self.polish(best, budget)
    }

    /// A removal that separates fewer pairs than `greedy` is worse than any that does not.
    fn keep_better(&self, best: &mut Removal, other: Removal) {
        let rank = |removal: &Removal| (removal.separated < self.floor, removal.cost);
        if rank(&other) <= rank(best) {
            *best = other;
        }
    }

    /// Removes more nodes and shrinks again, until the steps are used.
    fn polish(&mut self, mut best: Removal, budget: u64) -> Removal {
        let mut grower = Grower::new(self.problem);
        while self.steps < budget && !(self.is_over)() {
            let more = grower.propose(&best.nodes, &mut self.random);
            self.steps += std::mem::take(&mut grower.steps);
            let found = self.shrink([&best.nodes[..], &more].concat(), self.k);
            self.keep_better(&mut best, found);
        }
        best
    }

    fn shrink(&mut self, removed: Vec<u32>, k: usize) -> Removal {
        self.shrink_from(Pieces::new(self.problem, &removed), removed, k)
    }

    fn shrink_from(&mut self, pieces: Pieces, removed: Vec<u32>, k: usize) -> Removal {
        self.shrink_by(pieces, removed, k, |_, cost| cost)
    }

    /// Puts back the node of the lowest `price` until `k` are left. Costs mostly rise, so a node is priced again only at the top.
    fn shrink_by(
        &mut self,
        mut pieces: Pieces,
        removed: Vec<u32>,
        k: usize,
        price: impl Fn(u32, i64) -> i64,
    ) -> Removal {
        let entry = |node: u32| {
            // Among equals, those with few neighbours tend to go back first.
            let rank = self.problem.graph.degree(node) as u64 * self.random.random_range(64..128);
            Reverse((price(node, pieces.cost_of_restoring(node)), rank, node))
        };
        let mut queue: BinaryHeap<_> = removed.into_iter().map(entry).collect();
        while queue.len() > k
            && let Some(Reverse((before, rank, node))) = queue.pop()
        {
            pieces.steps += 16;
            match price(node, pieces.cost_of_restoring(node)) {
                cost if cost > before => queue.push(Reverse((cost, rank, node))),
                _ => pieces.restore(node),
            }
        }
        self.steps += pieces.steps;
        Removal::new(queue.into_iter().map(|Reverse((.., node))| node).collect(), &pieces)
    }
}
