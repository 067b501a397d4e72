//! Local search between tiers: forced members first, then a lazy greedy cover, then swaps.
//!
//! It holds a team one smaller than the best so far, and swaps members until it covers everything. A node that stays
//! uncovered gains weight, which draws members to the hard corners.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::Member;
use super::reduce::ball_bounds;
use super::search::{Problem, affordable};
use super::team::{Team, members};
use crate::support::stop::{Stop, Stopped};

/// The members that are looked at to find one to remove.
const SAMPLE: usize = 48;
/// The uncovered nodes that are weighed to find a member to add.
const WEIGHED: usize = 24;
/// A removed node cannot come straight back, nor an added one leave, for this many rounds.
const TENURE: u64 = 3;

/// Starts from the members of `start`, which need not cover everything.
pub(super) fn solve(problem: &Problem, start: &[Member], steps: u64, seed: u64) -> Result<Vec<Member>, Stopped> {
    let Problem { graph, tiers, reduction, stop, .. } = *problem;
    let mut team = Team::new(graph, tiers, &reduction.forced);
    for member in start {
        team.add(member.node, member.tier);
    }
    for tier in (0..tiers.radii.len()).rev() {
        fill_greedily(&mut team, tier, &reduction.is_candidate, &|_| true, stop)?;
    }
    let nodes = graph[0].len();
    let mut search = Search {
        best: team.tier_of.clone(),
        best_size: team.size + 1,
        team,
        is_candidate: &reduction.is_candidate,
        random: Pcg64Mcg::seed_from_u64(seed),
        round: TENURE,
        moved_at: vec![0; nodes],
        unrecorded: Vec::new(),
        gains: vec![0; nodes],
    };
    search.drop_needless();
    let first_step = search.team.walker.steps;
    let bound = reduction.lower_bound;
    while search.shrink()
        && search.best_size > bound
        && search.team.walker.steps - first_step < affordable(steps, search.best_size, bound)
        && !problem.is_over()
    {
        search.swap();
    }
    Ok(members(&search.best))
}

/// Adds the members of one tier, each the candidate that covers most. Gains only fall, so few need counting again.
pub(super) fn fill_greedily(
    team: &mut Team,
    tier: usize,
    is_candidate: &[bool],
    wants_more: &dyn Fn(&Team) -> bool,
    stop: &Stop,
) -> Result<(), Stopped> {
    let forward = team.graph[0];
    let radius = team.tiers.radii[tier];
    let is_open = |team: &Team| team.has_room(tier) && !team.uncovered.list.is_empty() && wants_more(team);
    if !is_open(team) {
        return Ok(());
    }
    let bounds = ball_bounds(forward, &forward.nodes().map(|node| !team.is_covered(node)).collect::<Vec<_>>(), radius);
    let candidates = forward.nodes().filter(|&node| is_candidate[node as usize] && bounds[node as usize] > 0);
    let mut queue: BinaryHeap<_> = candidates.map(|node| (bounds[node as usize], Reverse(node))).collect();
    // Bounds are loose at a large radius. Counting stops after this many steps for each choice, and the best so far is taken.
    let size = (forward.len() + forward.arc_count()) as u64;
    let choices = team.tiers.budgets[tier].min(team.uncovered.list.len()) as u64;
    let patience = (20 * size).max(1 << 24) / choices.min(256);
    while is_open(team) {
        stop.check()?;
        let limit = team.walker.steps + patience;
        let mut best = None;
        while best.is_none_or(|best| queue.peek() > Some(&best) && team.walker.steps < limit)
            && let Some((_, Reverse(node))) = queue.pop()
        {
            let counted = Some((team.gain(node, tier), Reverse(node))).filter(|&(gain, _)| gain > 0);
            queue.extend(counted.min(best));
            best = counted.max(best);
        }
        let Some((_, Reverse(node))) = best else { break };
        team.add(node, tier);
    }
    Ok(())
}

struct Search<'a> {
    team: Team<'a>,
    is_candidate: &'a [bool],
    random: Pcg64Mcg,
    round: u64,
    moved_at: Vec<u64>,
    /// The tiers of the best team, and the nodes whose tier may have changed since.
    best: Vec<u32>,
    best_size: usize,
    unrecorded: Vec<u32>,
    gains: Vec<u64>,
}

impl Search<'_> {
    fn drop_needless(&mut self) {
        for node in self.team.movable.iter().flat_map(|members| members.list.iter().rev().copied()).collect::<Vec<_>>()
        {
            if self.team.loss[node as usize] == 0 {
                self.remove(node);
            }
        }
    }

    /// While the team covers everything, records it and takes a member away. Returns false if none can go.
    fn shrink(&mut self) -> bool {
        while self.team.uncovered.list.is_empty() {
            if self.team.size < self.best_size {
                for node in self.unrecorded.drain(..) {
                    self.best[node as usize] = self.team.tier_of[node as usize];
                }
                self.best_size = self.team.size;
            }
            if !(0..self.team.movable.len()).any(|tier| self.remove_cheapest(tier)) {
                return false;
            }
        }
        true
    }

    fn swap(&mut self) {
        self.round += 1;
        let tiers = self.team.movable.len();
        let has_first = !self.team.movable[0].list.is_empty();
        // A better member's move costs far more steps, so it is tried less often while others can move.
        if tiers > 1 && (!has_first || self.random.random_range(0..8) == 0) {
            let tier = self.random.random_range(1..tiers);
            self.remove_cheapest(tier);
        }
        self.remove_cheapest(0);
        for _ in 0..4 {
            if self.team.uncovered.list.is_empty() || !self.add_best() {
                break;
            }
        }
        self.team.weigh_uncovered();
    }

    fn remove_cheapest(&mut self, tier: usize) -> bool {
        let members = &self.team.movable[tier].list;
        // The rested first, then by loss, then the longest unmoved. One number compares without a branch.
        let cost = |node: u32| {
            let moved_at = self.moved_at[node as usize];
            let loss = self.team.loss[node as usize];
            u128::from(moved_at + TENURE > self.round) << 127 | u128::from(loss) << 63 | u128::from(moved_at)
        };
        let mut drawn = [0; SAMPLE];
        let sample = if members.len() <= SAMPLE {
            &members[..]
        } else {
            // All are drawn before any is weighed, so that the cache misses overlap.
            drawn.fill_with(|| members[self.random.random_range(..members.len())]);
            &drawn
        };
        let cheapest = sample.iter().copied().min_by_key(|&node| cost(node));
        self.team.walker.steps += SAMPLE as u64;
        cheapest.inspect(|&node| self.remove(node)).is_some()
    }

    /// Covers a random uncovered node with the candidate that covers the most weight. Returns false if none may.
    fn add_best(&mut self) -> bool {
        let Search { team, gains, moved_at, .. } = self;
        let uncovered = &team.uncovered.list;
        let is_full = team.size + 1 >= self.best_size;
        let first = self.random.random_range(0..uncovered.len());
        let tier = (0..team.movable.len()).rfind(|&tier| team.has_room(tier)).unwrap_or(0);
        if is_full && tier == 0 {
            return false;
        }
        let backward = team.graph[1];
        let radius = team.tiers.radii[tier];
        let mut candidates = team.walker.ball(backward, &[uncovered[first]], radius).to_vec();
        // Promoting a member leaves the size as it is.
        candidates.retain(|&node| self.is_candidate[node as usize] && (!is_full || team.is_member(node)));
        for &node in candidates.iter() {
            gains[node as usize] = 0;
        }
        for &other in uncovered.iter().cycle().skip(first).take(uncovered.len().min(WEIGHED)) {
            let weight = team.weight(other);
            for node in team.walker.around(backward, other, radius) {
                gains[node as usize] += weight;
            }
        }
        let worth = |&node: &u32| {
            let is_rested = moved_at[node as usize] + TENURE <= self.round;
            let gain = gains[node as usize];
            (is_rested, gain << u32::from(team.is_member(node)), Reverse(moved_at[node as usize]))
        };
        let Some(node) = candidates.into_iter().max_by_key(worth) else { return false };
        team.add(node, tier);
        self.note_move(node);
        true
    }

    fn remove(&mut self, node: u32) {
        self.team.remove(node);
        self.note_move(node);
    }

    fn note_move(&mut self, node: u32) {
        self.moved_at[node as usize] = self.round;
        self.unrecorded.push(node);
        if self.unrecorded.len() > 2 * self.best.len() {
            self.unrecorded = (0..self.best.len() as u32).collect();
        }
    }
}
