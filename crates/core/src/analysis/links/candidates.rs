//! Whom a node might link to, by the graph alone.

use std::collections::VecDeque;

use super::Recommender;
use crate::analysis::top;
use crate::snapshot::Adjacency;

/// The chance that a walk goes back to its root at each step.
const RESTART: f64 = 0.15;
/// A push stops at this much for each arc, so a node's rank is within this times its degree.
const TOLERANCE: f64 = 1e-6;

/// Reusable memory. A node's candidates cost what lies near it, however large the graph.
pub(super) struct Scorer {
    /// For each node, its score and what it has yet to push on.
    amounts: Vec<[f64; 2]>,
    touched: Vec<u32>,
}

impl Scorer {
    pub fn new(nodes: usize) -> Scorer {
        Scorer { amounts: vec![[0.0; 2]; nodes], touched: Vec::new() }
    }

    /// Scores the nodes that `node` has no arc to, in place of the last node's.
    pub fn score(&mut self, recommender: Recommender, undirected: &Adjacency, forward: &Adjacency, node: u32) {
        for other in self.touched.drain(..) {
            self.amounts[other as usize] = [0.0; 2];
        }
        match recommender {
            Recommender::AdamicAdar => self.adamic_adar(undirected, node),
            Recommender::RootedPagerank => self.rooted_pagerank(forward, node),
        }
        for &taken in forward.of(node) {
            self.amounts[taken as usize] = [0.0; 2];
        }
        self.amounts[node as usize] = [0.0; 2];
    }

    pub fn score_of(&self, other: u32) -> f64 {
        self.amounts[other as usize][0]
    }

    pub fn best(&self, count: usize) -> Vec<(u32, f64)> {
        top(self.touched.iter().map(|&other| (other, self.score_of(other))).filter(|&(_, score)| score > 0.0), count)
    }

    /// The sum, over common neighbours, of one over the logarithm of their degree.
    fn adamic_adar(&mut self, undirected: &Adjacency, node: u32) {
        for &between in undirected.of(node).iter().filter(|&&between| undirected.degree(between) > 1) {
            let share = 1.0 / (undirected.degree(between) as f64).ln();
            for &other in undirected.of(between).iter() {
                self.amount(other)[0] += share;
            }
        }
    }

    /// Where a walk from `root` is found, by local push (Andersen, Chung and Lang). A dead end restarts the walk.
    fn rooted_pagerank(&mut self, forward: &Adjacency, root: u32) {
        self.amount(root)[1] = 1.0;
        let mut queue = VecDeque::from([root]);
        while let Some(node) = queue.pop_front() {
            let [score, waiting] = &mut self.amounts[node as usize];
            let mass = std::mem::take(waiting);
            *score += RESTART * mass;
            let onward = if forward.degree(node) > 0 { forward.of(node) } else { &[root] };
            let share = (1.0 - RESTART) * mass / onward.len() as f64;
            for &next in onward {
                let threshold = TOLERANCE * forward.degree(next).max(1) as f64;
                let waiting = &mut self.amount(next)[1];
                if (*waiting..*waiting + share).contains(&threshold) {
                    queue.push_back(next);
                }
                *waiting += share;
            }
        }
        // What still waits would leave at least this share where it is.
        for &node in self.touched.iter() {
            self.amounts[node as usize][0] += RESTART * self.amounts[node as usize][1];
        }
    }

    #[inline]
    fn amount(&mut self, node: u32) -> &mut [f64; 2] {
        let amount = &mut self.amounts[node as usize];
        if *amount == [0.0; 2] {
            self.touched.push(node);
        }
        amount
    }
}
