//! The frame of the baselines that label the whole graph anew at every tick.

use super::{Budget, Labeller, TooManyWedges, Totals, count_wedges};
use crate::window::{Change, ChangeKind, EdgeId, Graph, NodeId};

/// A graph to label. Its lists are by edge slot.
pub(super) struct Problem<'a> {
    pub graph: &'a Graph,
    pub weights: &'a [u64],
    pub adjacency: Vec<Vec<(NodeId, EdgeId)>>,
    #[cfg(feature = "exact")]
    pub budget: Budget,
    marks: Vec<bool>,
}

impl Problem<'_> {
    /// Lists the edges that make a wedge with `edge`, in O(the degrees of its ends).
    pub fn partners(&mut self, edge: EdgeId, found: &mut Vec<EdgeId>) {
        let [a, b] = self.graph.edge(edge).ends.map(|end| &self.adjacency[end as usize]);
        found.clear();
        for (near, far) in [(a, b), (b, a)] {
            for &(node, _) in far.iter() {
                self.marks[node as usize] = true;
            }
            found.extend(
                near.iter().filter(|&&(node, other)| other != edge && !self.marks[node as usize]).map(|arm| arm.1),
            );
            for &(node, _) in far.iter() {
                self.marks[node as usize] = false;
            }
        }
    }

    pub fn weak_weight(&self, strong: &[bool]) -> u128 {
        self.weights.iter().zip(strong).filter(|(_, strong)| !**strong).map(|(&weight, _)| u128::from(weight)).sum()
    }
}

#[derive(Default)]
pub(super) struct Solution {
    pub strong: Vec<bool>,
    pub prices: Vec<([EdgeId; 2], u64)>,
    pub lower_bound: u128,
}

pub(super) type Solve = fn(&mut Problem) -> Solution;

pub(super) struct Afresh {
    solve: Solve,
    budget: Budget,
    weights: Vec<u64>,
    solution: Solution,
    totals: Totals,
}

impl Afresh {
    pub fn new(solve: Solve, budget: Budget) -> Afresh {
        Afresh { solve, budget, weights: Vec::new(), solution: Solution::default(), totals: Totals::default() }
    }
}

impl Labeller for Afresh {
    fn update(&mut self, graph: &Graph, changes: &[Change], flips: &mut Vec<EdgeId>) -> Result<(), TooManyWedges> {
        self.weights.resize(graph.edge_bound(), 0);
        for change in changes {
            self.weights[change.edge as usize] = if change.kind == ChangeKind::Removed { 0 } else { change.weight };
        }
        let adjacency = graph.adjacency();
        let limit = self.budget.wedges;
        let paths: u64 = adjacency.iter().map(|arms| (arms.len() as u64).pow(2) / 2).sum();
        if let Some(wedges) = (paths > limit).then(|| count_wedges(graph).0).filter(|&wedges| wedges > limit) {
            return Err(TooManyWedges { wedges, limit });
        }
        let solution = (self.solve)(&mut Problem {
            graph,
            weights: &self.weights,
            adjacency,
            #[cfg(feature = "exact")]
            budget: self.budget,
            marks: vec![false; graph.node_bound()],
        });
        flips.extend(
            (0..).zip(&solution.strong).filter(|&(edge, &strong)| strong != self.is_strong(edge)).map(|(edge, _)| edge),
        );
        self.totals = Totals { lower_bound: solution.lower_bound, ..Totals::default() };
        for (&strong, &weight) in solution.strong.iter().zip(&self.weights) {
            self.totals.add(strong, weight);
        }
        self.solution = solution;
        Ok(())
    }

    fn is_strong(&self, edge: EdgeId) -> bool {
        self.solution.strong.get(edge as usize) == Some(&true)
    }

    fn totals(&self) -> Totals {
        self.totals
    }

    fn prices(&self) -> Vec<([EdgeId; 2], u64)> {
        self.solution.prices.clone()
    }

    fn bound_beyond_prices(&self) -> u128 {
        self.solution.lower_bound - self.solution.prices.iter().map(|&(_, price)| u128::from(price)).sum::<u128>()
    }
}
