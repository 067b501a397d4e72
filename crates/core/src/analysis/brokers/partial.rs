//! Teams that need not reach everyone: the best of a given size, and the smallest that reaches a given number.
//!
//! Both start greedily. Then a few members at a time are replaced, and the change is kept unless it reaches fewer.

use std::cmp::Reverse;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::Member;
use super::reduce::ball_bounds;
use super::search::Problem;
use super::steady::is_clearly_less;
use super::swaps::fill_greedily;
use super::team::{Team, members};
use crate::analysis::overtime::Solution;
use crate::support::stop::Stopped;

/// So many uncovered nodes vote for those that could reach them, and so many with the most votes are counted exactly.
const VOTERS: usize = 24;
const COUNTED: usize = 4;

#[derive(Clone, Copy)]
pub(super) struct Goal {
    /// The most members, and how many nodes it is enough to reach.
    pub size: usize,
    pub reach: usize,
}

#[derive(Clone)]
struct Found {
    team: Vec<Member>,
    reached: usize,
    goal: Goal,
}

impl Solution for Found {
    /// First by how far it falls short, and then by its size.
    fn cost(&self) -> i64 {
        (self.goal.reach.saturating_sub(self.reached) << 32 | self.team.len()) as i64
    }

    fn figure(&self) -> u64 {
        (if self.goal.size == usize::MAX { self.team.len() } else { self.reached }) as u64
    }
}

pub(super) fn solve(problem: &Problem, goal: Goal) -> Result<Vec<Member>, Stopped> {
    let mut best = attempt(problem, goal, &[], (problem.steps(), problem.options.seed))?;
    if let Some(overtime) = &problem.options.overtime {
        best = overtime.improve(best, 1, |start, round, number| {
            attempt(problem, goal, &start.team, problem.in_overtime(round, number)).unwrap_or(start)
        });
    }
    problem.stop.check().map(|()| best.team)
}

/// The `last` team with its gaps filled, unless a search from it, or else one from nothing, finds a clearly better one.
pub(super) fn follow(problem: &Problem, goal: Goal, last: &[Member], seed: u64) -> Result<Vec<Member>, Stopped> {
    let last = &last[..last.len().min(goal.size)];
    let mut kept = attempt(problem, goal, last, (0, seed))?;
    for start in [last, &[]] {
        let other = attempt(problem, goal, start, (problem.steps() / 4, seed))?;
        let is_better = match [&kept, &other].map(|found| found.reached >= goal.reach) {
            [true, true] => is_clearly_less(other.team.len(), kept.team.len()),
            [false, false] => is_clearly_less(kept.reached, other.reached),
            [_, has_reached] => has_reached,
        };
        kept = if is_better { other } else { kept };
    }
    problem.stop.check().map(|()| kept.team)
}

/// No team that reaches so many nodes is smaller.
pub(super) fn lower_bound(problem: &Problem, reach: usize) -> usize {
    let Problem { graph: [forward, _], tiers, reduction, .. } = *problem;
    let mut most = Vec::new();
    for (&radius, &budget) in tiers.radii.iter().zip(&tiers.budgets).filter(|(_, budget)| **budget > 0) {
        let mut bounds = ball_bounds(forward, &vec![true; forward.len()], radius);
        bounds.sort_unstable_by_key(|&bound| Reverse(bound));
        most.extend(bounds.into_iter().take(budget));
    }
    most.sort_unstable_by_key(|&bound| Reverse(bound));
    let mut needed = 0;
    let mut sum = 0;
    while sum < reach && needed < most.len() {
        sum += most[needed] as usize;
        needed += 1;
    }
    // One more member for each node that is left out would reach everyone.
    needed.max(reduction.lower_bound.saturating_sub(forward.len() - reach))
}

fn reached(team: &Team) -> usize {
    team.tier_of.len() - team.uncovered.list.len()
}

fn attempt(problem: &Problem, goal: Goal, start: &[Member], (steps, seed): (u64, u64)) -> Result<Found, Stopped> {
    let Problem { graph, tiers, reduction, stop, .. } = *problem;
    let mut team = Team::new(graph, tiers, &[]);
    for member in start {
        team.add(member.node, member.tier);
    }
    let wants_more = |team: &Team| team.size < goal.size && reached(team) < goal.reach;
    for tier in (0..tiers.radii.len()).rev() {
        fill_greedily(&mut team, tier, &reduction.is_candidate, &wants_more, stop)?;
    }
    let found = |team: &Team| Found { team: members(&team.tier_of), reached: reached(team), goal };
    let mut best = found(&team);
    let until = team.walker.steps.saturating_add(steps);
    let random = Pcg64Mcg::seed_from_u64(seed);
    let mut search = Search { team, is_candidate: &reduction.is_candidate, random, votes: vec![0; graph[0].len()] };
    while search.team.size > 0 && search.team.walker.steps < until && !problem.is_over() {
        if reached(&search.team) >= goal.reach {
            search.team.walker.steps += search.team.size as u64;
            best = found(&search.team);
            search.remove_one(usize::MAX);
        } else {
            search.replace_some();
        }
    }
    Ok(std::cmp::min_by_key(best, found(&search.team), Found::cost))
}

struct Search<'a> {
    team: Team<'a>,
    is_candidate: &'a [bool],
    random: Pcg64Mcg,
    /// All are zero between uses.
    votes: Vec<u32>,
}

impl Search<'_> {
    fn replace_some(&mut self) {
        let before = reached(&self.team);
        let size = self.team.size;
        let count = self.random.random_range(1..=3);
        let sample = 1 << self.random.random_range(0..6);
        let gone: Vec<Member> = (0..count).filter_map(|_| self.remove_one(sample)).collect();
        let mut added = Vec::new();
        while self.team.size < size
            && let Some(node) = self.add_one()
        {
            added.push(node);
        }
        if reached(&self.team) < before || (self.team.size < size && reached(&self.team) == before) {
            added.into_iter().for_each(|node| self.team.remove(node));
            gone.into_iter().for_each(|member| self.team.add(member.node, member.tier));
        }
    }

    /// Of a sample of the members, removes the one that alone reaches fewest.
    fn remove_one(&mut self, sample: usize) -> Option<Member> {
        let Search { team, random, .. } = self;
        let at = |place| team.movable.iter().flat_map(|members| &members.list).nth(place).copied();
        let places = (0..sample.min(team.size))
            .map(|place| if sample > 2 * team.size { place } else { random.random_range(..team.size) });
        let node = places.filter_map(at).min_by_key(|&node| team.loss[node as usize])?;
        let tier = team.tier_of[node as usize] as usize;
        team.walker.steps += 8 * sample.min(team.size) as u64;
        team.remove(node);
        Some(Member { node, tier })
    }

    /// Adds a good member to the highest tier that has room.
    fn add_one(&mut self) -> Option<u32> {
        let Search { team, votes, random, is_candidate } = self;
        let tier = (0..team.movable.len()).rfind(|&tier| team.has_room(tier))?;
        let uncovered = &team.uncovered.list;
        let mut named = Vec::new();
        // Few voters make for a choice that is not the obvious one.
        for _ in 0..random.random_range(1..=VOTERS).min(4 * uncovered.len()) {
            let voter = uncovered[random.random_range(..uncovered.len())];
            for node in team.walker.around(team.graph[1], voter, team.tiers.radii[tier]) {
                named.extend((votes[node as usize] == 0).then_some(node));
                votes[node as usize] += 1;
            }
        }
        let mut ranked: Vec<_> =
            named.into_iter().map(|node| (Reverse(std::mem::take(&mut votes[node as usize])), node)).collect();
        ranked.retain(|&(_, node)| is_candidate[node as usize] && !team.is_member(node));
        team.walker.steps += 4 * ranked.len() as u64 + 16;
        if ranked.len() > COUNTED {
            ranked.select_nth_unstable(COUNTED);
        }
        let node = ranked
            .into_iter()
            .take(COUNTED)
            .map(|(_, node)| node)
            .max_by_key(|&node| (team.gain(node, tier), random.random::<u16>()))?;
        team.add(node, tier);
        Some(node)
    }
}
