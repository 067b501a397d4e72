//! The first tier by itself, as a set cover problem.
//!
//! Once the members of the other tiers are fixed, each node that they do not reach is an *element*, and each candidate is
//! the *set* of the elements that it reaches. The `instance` is made smaller by rules, and then searched by `weighting`.

mod heap;
mod instance;
mod weighting;

use super::{Member, Tiers};
use crate::snapshot::{Adjacency, Walker};
use instance::Instance;

pub(super) struct FirstTier {
    /// The other tiers' members, and those of the first that the rules force.
    fixed: Vec<Member>,
    instance: Instance,
    /// No cover of the instance is smaller.
    least: usize,
}

impl FirstTier {
    /// `None` if the sets would take many times the graph's memory, as at a large radius.
    pub fn new(
        [forward, backward]: [&Adjacency; 2],
        tiers: &Tiers,
        team: &[Member],
        is_candidate: &[bool],
    ) -> Option<FirstTier> {
        let mut fixed: Vec<Member> = team.iter().copied().filter(|member| member.tier > 0).collect();
        let mut walker = Walker::new(forward.len());
        let mut is_open = vec![true; forward.len()];
        for member in &fixed {
            for node in walker.around(forward, member.node, tiers.radii[member.tier]) {
                is_open[node as usize] = false;
            }
        }
        let most = walker.steps + (4 * (forward.len() + forward.arc_count()) as u64).max(1 << 22);
        let mut pairs = Vec::new();
        for element in forward.nodes().filter(|&node| is_open[node as usize]) {
            let sets = walker.around(backward, element, tiers.radii[0]).filter(|&node| is_candidate[node as usize]);
            pairs.extend(sets.map(|set| (set, element)));
            if walker.steps > most {
                return None;
            }
        }
        let mut forced = Vec::new();
        let instance = Instance::new(&pairs, forward.len()).reduced(&mut forced);
        fixed.extend(forced.into_iter().map(|node| Member { node, tier: 0 }));
        Some(FirstTier { fixed, least: instance.lower_bound(), instance })
    }

    /// No team with the same members in the other tiers is smaller.
    pub fn lower_bound(&self) -> usize {
        self.fixed.len() + self.least
    }

    /// A whole team, from as much of `start` as the rules have left.
    pub fn solve(&self, start: &[Member], steps: u64, seed: u64, is_over: &dyn Fn() -> bool) -> Vec<Member> {
        let nodes = &self.instance.nodes;
        let start: Vec<u32> =
            start.iter().filter_map(|member| Some(nodes.binary_search(&member.node).ok()? as u32)).collect();
        // What the rules have left of a large graph may be tiny.
        let steps = steps.min((self.instance.sets.arc_count() as u64).saturating_pow(2).saturating_mul(16));
        // In a large instance each step misses the cache, and takes longer.
        let steps = (steps as f64 / (1.0 + nodes.len() as f64 / 40_000.0)) as u64;
        let cover = weighting::solve(&self.instance, &start, self.least, steps, seed, is_over);
        self.fixed
            .iter()
            .copied()
            .chain(cover.into_iter().map(|set| Member { node: nodes[set as usize], tier: 0 }))
            .collect()
    }
}
