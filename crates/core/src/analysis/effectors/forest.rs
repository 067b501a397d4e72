//! An influence forest: its exact cost, and the paper's heuristics on it.

use crate::analysis::top;
use crate::snapshot::{Adjacency, NOBODY, Walker};

/// The nodes that are active or have an arc, each after its parent. Place 0 is a root above all, which is no node.
pub(super) struct Forest {
    /// The network's number for each place.
    pub nodes: Vec<u32>,
    pub parents: Vec<u32>,
    /// The chance of the arc from the parent.
    pub chances: Vec<f64>,
    pub is_active: Vec<bool>,
    pub children: Adjacency,
}

impl Forest {
    pub fn new(parents: &[(u32, f64)], is_active: &[bool]) -> Forest {
        let top = parents.len() as u32;
        let mut is_in = is_active.to_vec();
        for (node, &(parent, _)) in (0..).zip(parents).filter(|(_, (parent, _))| *parent != NOBODY) {
            is_in[node] = true;
            is_in[parent as usize] = true;
        }
        let arcs = (0..top).filter(|&node| is_in[node as usize]).map(|node| (parents[node as usize].0.min(top), node));
        let nodes = Walker::new(parents.len() + 1)
            .ball(&Adjacency::from_arcs(parents.len() + 1, arcs), &[top], u32::MAX)
            .to_vec();
        let mut places = vec![0; parents.len() + 1];
        for (place, &node) in (0..).zip(&nodes) {
            places[node as usize] = place;
        }
        let above = |&node: &u32| {
            parents.get(node as usize).map_or((0, 0.0), |&(parent, chance)| (places[parent.min(top) as usize], chance))
        };
        let (parents, chances): (Vec<u32>, Vec<f64>) = nodes.iter().map(above).unzip();
        Forest {
            children: Adjacency::from_arcs(
                nodes.len(),
                (1..nodes.len() as u32).map(|place| (parents[place as usize], place)),
            ),
            is_active: nodes.iter().map(|&node| is_active.get(node as usize) == Some(&true)).collect(),
            nodes,
            parents,
            chances,
        }
    }

    pub fn places(&self) -> std::ops::Range<usize> {
        1..self.nodes.len()
    }

    /// What a node adds to the cost if it is reached with this probability.
    pub fn miss(&self, place: usize, reached: f64) -> f64 {
        if self.is_active[place] { 1.0 - reached } else { reached }
    }

    /// Only the nearest effector above a node matters: any path from a higher one runs through it.
    pub fn cost(&self, effectors: &[u32]) -> f64 {
        let effectors: hashbrown::HashSet<u32> = effectors.iter().copied().collect();
        let mut reached = vec![0.0; self.nodes.len()];
        self.places().fold(0.0, |cost, place| {
            let from_above = self.chances[place] * reached[self.parents[place] as usize];
            reached[place] = if effectors.contains(&self.nodes[place]) { 1.0 } else { from_above };
            cost + self.miss(place, reached[place])
        })
    }

    /// The paper's Sort: the active nodes that cost least when alone.
    pub fn by_own_cost(&self, k: usize) -> Vec<u32> {
        let mut savings: Vec<f64> =
            self.is_active.iter().map(|&is_active| if is_active { 1.0 } else { -1.0 }).collect();
        for place in self.places().rev() {
            savings[self.parents[place] as usize] += self.chances[place] * savings[place];
        }
        self.best_active(&savings, k)
    }

    /// The paper's OutDegree: the active nodes with most influence on their children.
    pub fn by_out_degree(&self, k: usize) -> Vec<u32> {
        let mut degrees = vec![0.0; self.nodes.len()];
        for place in self.places() {
            degrees[self.parents[place] as usize] += self.chances[place];
        }
        self.best_active(&degrees, k)
    }

    fn best_active(&self, scores: &[f64], k: usize) -> Vec<u32> {
        let active =
            self.places().filter(|&place| self.is_active[place]).map(|place| (self.nodes[place], scores[place]));
        top(active, k).into_iter().map(|(node, _)| node).collect()
    }
}
