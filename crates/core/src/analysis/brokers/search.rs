//! The default. `swaps` chooses the members of the upper tiers, and `cover` then makes the first tier small.

use super::cover::FirstTier;
use super::reduce::Reduction;
use super::{Member, Options, Tiers, swaps};
use crate::analysis::overtime::{Solution, is_over};
use crate::snapshot::Adjacency;
use crate::support::stop::{Stop, Stopped};

#[derive(Clone, Copy)]
pub(super) struct Problem<'a> {
    pub graph: [&'a Adjacency; 2],
    pub tiers: &'a Tiers,
    pub reduction: &'a Reduction,
    pub options: &'a Options,
    pub stop: &'a Stop,
}

impl Problem<'_> {
    pub fn is_over(&self) -> bool {
        is_over(&self.options.overtime, self.stop)
    }

    /// The steps that the effort pays for.
    pub fn steps(&self) -> u64 {
        let size = self.graph[0].len() + self.graph[0].arc_count();
        u64::from(self.options.effort).saturating_mul(size.min(1 << 18).max(size / 10) as u64)
    }

    /// The steps of an attempt in overtime, and its seed.
    pub fn in_overtime(&self, round: u64, number: u64) -> (u64, u64) {
        (self.steps().max(1 << 20).saturating_mul(4 * round), self.options.seed ^ number << 32)
    }
}

/// A team that is proven to be within 1% of the best has little left to gain.
pub(super) fn affordable(steps: u64, size: usize, bound: usize) -> u64 {
    if 100 * size.saturating_sub(bound) <= bound { steps / 10 } else { steps }
}

impl Solution for Vec<Member> {
    fn cost(&self) -> i64 {
        self.len() as i64
    }

    fn figure(&self) -> u64 {
        self.len() as u64
    }
}

/// The team, and a lower bound on its size.
pub(super) fn solve(problem: &Problem) -> Result<(Vec<Member>, usize), Stopped> {
    let Problem { graph, tiers, reduction, options, stop } = *problem;
    let is_over = || problem.is_over();
    let first_tier = |team: &[Member]| FirstTier::new(graph, tiers, team, &reduction.is_candidate);
    let only_tier = tiers.budgets[1..].iter().all(|&budget| budget == 0).then(|| first_tier(&[])).flatten();
    let bound = reduction.lower_bound.max(only_tier.as_ref().map_or(0, FirstTier::lower_bound));
    let attempt = |start: &[Member], steps: u64, seed: u64| {
        if let Some(only_tier) = &only_tier {
            return Ok(only_tier.solve(start, steps, seed, &is_over));
        }
        let team = swaps::solve(problem, start, steps / 2, seed)?;
        let rest = (team.len() > bound && !is_over()).then(|| first_tier(&team)).flatten();
        let other =
            rest.map(|rest| rest.solve(&team, affordable(steps / 2, team.len(), rest.lower_bound()), seed, &is_over));
        Ok(other.filter(|other| other.len() < team.len()).unwrap_or(team))
    };
    let mut team = attempt(&[], problem.steps(), options.seed)?;
    if let Some(overtime) = &options.overtime {
        team = overtime.improve(team, bound as i64, |start, round, number| {
            let (steps, seed) = problem.in_overtime(round, number);
            attempt(&start, steps, seed).unwrap_or(start)
        });
    }
    stop.check().map(|()| (team, bound))
}
