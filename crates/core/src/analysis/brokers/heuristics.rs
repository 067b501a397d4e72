//! The paper's Greedy, REPL1 and REPL2. With more than two tiers, each applies its step from the top tier down.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use super::{Member, Tiers};
use crate::snapshot::{Adjacency, NOBODY, Walker};
use crate::support::stop::{Stop, Stopped};

#[derive(Clone, Copy)]
pub(super) enum Rule {
    /// Take the uncovered node with the most arcs out.
    Max,
    /// Start at the uncovered node with the fewest arcs in, and climb towards nodes with many arcs out.
    Min,
}

pub(super) struct Heuristics<'a> {
    graph: [&'a Adjacency; 2],
    rule: Rule,
    uncovered: Vec<bool>,
    walker: Walker,
    stop: &'a Stop,
}

impl<'a> Heuristics<'a> {
    pub fn new(graph: [&'a Adjacency; 2], rule: Rule, stop: &'a Stop) -> Heuristics<'a> {
        Heuristics { graph, rule, uncovered: vec![false; graph[0].len()], walker: Walker::new(graph[0].len()), stop }
    }

    pub fn greedy(&mut self, tiers: &Tiers) -> Result<Vec<Member>, Stopped> {
        let stages: Vec<_> = (0..tiers.radii.len()).rev().map(|tier| (tier, tiers.budgets[tier])).collect();
        self.cover(self.graph[0].nodes().collect(), tiers, &stages)
    }

    /// Covers with the top tier alone, and replaces the members that are cheapest to replace.
    pub fn replace_down(&mut self, tiers: &Tiers) -> Result<Vec<Member>, Stopped> {
        let top = tiers.radii.len() - 1;
        let mut team = Vec::new();
        let mut current = self.cover(self.graph[0].nodes().collect(), tiers, &[(top, usize::MAX)])?;
        for tier in (1..=top).rev() {
            let mut is_member = vec![false; self.uncovered.len()];
            for member in current.iter() {
                is_member[member.node as usize] = true;
            }
            let mut options = Vec::new();
            if current.len() > tiers.budgets[tier] {
                // The arcs into other members are gone, so each search stops there.
                let open = Adjacency::from_arcs(
                    is_member.len(),
                    self.graph[0].arcs().filter(|&(_, head)| !is_member[head as usize]),
                );
                for member in current.drain(..) {
                    let territory = self.walker.ball(&open, &[member.node], u32::MAX).to_vec();
                    options.push((self.cover(territory.clone(), tiers, &[(tier - 1, usize::MAX)])?.len(), member.node));
                }
                options.sort_unstable();
                current.extend(
                    options.drain(options.len() - tiers.budgets[tier]..).map(|(_, node)| Member { node, tier }),
                );
                team.append(&mut current);
                for (_, node) in options {
                    let territory = self.walker.ball(&open, &[node], u32::MAX).to_vec();
                    let replacements = self.cover(territory, tiers, &[(tier - 1, usize::MAX)])?;
                    current.extend(
                        replacements.into_iter().filter(|new| {
                            new.node == node || !std::mem::replace(&mut is_member[new.node as usize], true)
                        }),
                    );
                }
            } else {
                team.append(&mut current);
            }
        }
        team.append(&mut current);
        Ok(team)
    }

    /// Covers with the first tier alone, and then lets each better member stand in for as many as it can.
    pub fn replace_up(&mut self, tiers: &Tiers) -> Result<Vec<Member>, Stopped> {
        let [forward, backward] = self.graph;
        let mut tier_of = vec![NOBODY; forward.len()];
        for member in self.cover(forward.nodes().collect(), tiers, &[(0, usize::MAX)])?.iter() {
            tier_of[member.node as usize] = 0;
        }
        for tier in (1..tiers.radii.len()).rev() {
            let slack = tiers.radii[tier] - tiers.radii[0];
            let mut counts = vec![0u32; forward.len()];
            for member in forward.nodes().filter(|&node| tier_of[node as usize] == 0) {
                self.stop.check()?;
                for &node in self.walker.ball(backward, &[member], slack).iter() {
                    counts[node as usize] += 1;
                }
            }
            let mut queue: BinaryHeap<_> = forward.nodes().map(|node| (counts[node as usize], Reverse(node))).collect();
            let mut left = tiers.budgets[tier];
            while left > 0
                && let Some((count @ 1.., Reverse(node))) = queue.pop()
            {
                if count > counts[node as usize] {
                    queue.push((counts[node as usize], Reverse(node)));
                    continue;
                }
                for member in self
                    .walker
                    .ball(forward, &[node], slack)
                    .to_vec()
                    .into_iter()
                    .filter(|&member| tier_of[member as usize] == 0)
                    .collect::<Vec<_>>()
                {
                    tier_of[member as usize] = NOBODY;
                    for &other in self.walker.ball(backward, &[member], slack).iter() {
                        counts[other as usize] -= 1;
                    }
                }
                tier_of[node as usize] = tier as u32;
                left -= 1;
            }
        }
        Ok((0..)
            .zip(tier_of)
            .filter(|&(_, tier)| tier != NOBODY)
            .map(|(node, tier)| Member { node, tier: tier as usize })
            .collect())
    }

    /// The paper's Greedy on some nodes. Each stage is a tier, and how many members it may have.
    fn cover(&mut self, mut nodes: Vec<u32>, tiers: &Tiers, stages: &[(usize, usize)]) -> Result<Vec<Member>, Stopped> {
        let [forward, backward] = self.graph;
        match self.rule {
            Rule::Max => nodes.sort_unstable_by_key(|&node| (Reverse(forward.degree(node)), node)),
            Rule::Min => nodes.sort_unstable_by_key(|&node| (backward.degree(node), node)),
        }
        for &node in nodes.iter() {
            self.uncovered[node as usize] = true;
        }
        let mut team = Vec::new();
        let mut order = nodes.into_iter();
        for &(tier, budget) in stages {
            for _ in 0..budget {
                self.stop.check()?;
                let Some(first) = order.find(|&node| self.uncovered[node as usize]) else { break };
                let radius = tiers.radii[tier];
                let up = |&node: &u32| {
                    let uncovered = backward.of(node).iter().copied().filter(|&above| self.uncovered[above as usize]);
                    uncovered.max_by_key(|&above| (forward.degree(above), Reverse(above)))
                };
                let climb = if let Rule::Min = self.rule { (radius as usize).min(forward.len()) } else { 0 };
                let node = std::iter::successors(Some(first), up).take(climb + 1).last().unwrap_or(first);
                for &covered in self.walker.ball(forward, &[node], radius).iter() {
                    self.uncovered[covered as usize] = false;
                }
                team.push(Member { node, tier });
            }
        }
        Ok(team)
    }
}
