//! A team under construction: who covers whom, and what each member is worth. No node's ball is ever stored.

use super::{Member, Tiers};
use crate::snapshot::{Adjacency, NOBODY, Walker};

/// Nodes that can be added, removed and drawn from in O(1).
pub(super) struct NodeSet {
    pub list: Vec<u32>,
    places: Vec<u32>,
}

impl NodeSet {
    pub fn new(nodes: usize) -> NodeSet {
        NodeSet { list: Vec::new(), places: vec![NOBODY; nodes] }
    }

    pub fn insert(&mut self, node: u32) {
        self.places[node as usize] = self.list.len() as u32;
        self.list.push(node);
    }

    pub fn remove(&mut self, node: u32) {
        let place = std::mem::replace(&mut self.places[node as usize], NOBODY);
        if place != NOBODY {
            self.list.swap_remove(place as usize);
            if let Some(&moved) = self.list.get(place as usize) {
                self.places[moved as usize] = place;
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Coverage {
    members: u32,
    /// The exclusive or of those members, which names the last of them.
    mixed: u32,
    /// How much it matters that this node is covered.
    weight: u32,
}

pub(super) struct Team<'a> {
    pub graph: [&'a Adjacency; 2],
    pub tiers: &'a Tiers,
    pub walker: Walker,
    /// Each node's tier, or `NOBODY`.
    pub tier_of: Vec<u32>,
    /// For each member, the weight of the nodes that it alone covers.
    pub loss: Vec<u64>,
    /// By tier, the members that may leave it. A forced member is never on the first list.
    pub movable: Vec<NodeSet>,
    pub uncovered: NodeSet,
    pub size: usize,
    is_forced: Vec<bool>,
    coverage: Vec<Coverage>,
}

impl<'a> Team<'a> {
    pub fn new(graph: [&'a Adjacency; 2], tiers: &'a Tiers, forced: &[u32]) -> Team<'a> {
        let nodes = graph[0].len();
        let mut team = Team {
            graph,
            tiers,
            walker: Walker::new(nodes),
            tier_of: vec![NOBODY; nodes],
            loss: vec![0; nodes],
            movable: tiers.radii.iter().map(|_| NodeSet::new(nodes)).collect(),
            uncovered: NodeSet::new(nodes),
            size: 0,
            is_forced: vec![false; nodes],
            coverage: vec![Coverage { members: 0, mixed: 0, weight: 1 }; nodes],
        };
        for node in graph[0].nodes() {
            team.uncovered.insert(node);
        }
        for &node in forced {
            team.is_forced[node as usize] = true;
            team.add(node, 0);
        }
        team
    }

    pub fn has_room(&self, tier: usize) -> bool {
        self.movable[tier].list.len() < self.tiers.budgets[tier]
    }

    pub fn is_member(&self, node: u32) -> bool {
        self.tier_of[node as usize] != NOBODY
    }

    pub fn is_forced(&self, node: u32) -> bool {
        self.is_forced[node as usize]
    }

    pub fn is_covered(&self, node: u32) -> bool {
        self.coverage[node as usize].members > 0
    }

    pub fn weight(&self, node: u32) -> u64 {
        self.coverage[node as usize].weight.into()
    }

    /// Sets how much it matters that a node is covered.
    pub fn set_weight(&mut self, node: u32, weight: u32) {
        let coverage = &mut self.coverage[node as usize];
        if coverage.members == 1 {
            let loss = &mut self.loss[coverage.mixed as usize];
            *loss = *loss - u64::from(coverage.weight) + u64::from(weight);
        }
        coverage.weight = weight;
    }

    /// How many members cover a node.
    pub fn covers(&self, node: u32) -> u32 {
        self.coverage[node as usize].members
    }

    pub fn weigh_uncovered(&mut self) {
        self.walker.steps += self.uncovered.list.len() as u64;
        for &node in &self.uncovered.list {
            let weight = &mut self.coverage[node as usize].weight;
            *weight = weight.saturating_add(1);
        }
    }

    /// How many uncovered nodes a member here would cover.
    pub fn gain(&mut self, node: u32, tier: usize) -> u32 {
        let ball = self.walker.around(self.graph[0], node, self.tiers.radii[tier]);
        ball.filter(|&other| self.coverage[other as usize].members == 0).count() as u32
    }

    /// Makes a node a member, or moves a member to another tier.
    pub fn add(&mut self, node: u32, tier: usize) {
        self.take_out(node);
        self.tier_of[node as usize] = tier as u32;
        self.size += 1;
        if tier > 0 || !self.is_forced[node as usize] {
            self.movable[tier].insert(node);
        }
        for other in self.walker.around(self.graph[0], node, self.tiers.radii[tier]) {
            let coverage = &mut self.coverage[other as usize];
            match coverage.members {
                0 => {
                    self.uncovered.remove(other);
                    self.loss[node as usize] += u64::from(coverage.weight);
                }
                1 => self.loss[coverage.mixed as usize] -= u64::from(coverage.weight),
                _ => {}
            }
            (coverage.members, coverage.mixed) = (coverage.members + 1, coverage.mixed ^ node);
        }
    }

    /// Removes a member. One that is forced only drops to the first tier.
    pub fn remove(&mut self, node: u32) {
        if self.is_forced[node as usize] { self.add(node, 0) } else { self.take_out(node) }
    }

    fn take_out(&mut self, node: u32) {
        let tier = std::mem::replace(&mut self.tier_of[node as usize], NOBODY) as usize;
        let Some(&radius) = self.tiers.radii.get(tier) else { return };
        self.movable[tier].remove(node);
        self.loss[node as usize] = 0;
        self.size -= 1;
        for other in self.walker.around(self.graph[0], node, radius) {
            let coverage = &mut self.coverage[other as usize];
            (coverage.members, coverage.mixed) = (coverage.members - 1, coverage.mixed ^ node);
            match coverage.members {
                0 => self.uncovered.insert(other),
                1 => self.loss[coverage.mixed as usize] += u64::from(coverage.weight),
                _ => {}
            }
        }
    }
}

pub(super) fn members(tier_of: &[u32]) -> Vec<Member> {
    (0..)
        .zip(tier_of)
        .filter(|(_, tier)| **tier != NOBODY)
        .map(|(node, &tier)| Member { node, tier: tier as usize })
        .collect()
}
