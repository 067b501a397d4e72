//! A team that starts from the last round's, and changes only for a real gain.
//!
//! The upper tiers come first. A node's *price* is about the share of a first-tier member that it would take to reach it,
//! so the prices of what an upper member alone reaches add up to about the members that it saves. One is exchanged if a
//! newcomer saves clearly more. The first tier is then repaired, and a short search may find a clearly smaller team.

use super::Member;
use super::cover::FirstTier;
use super::search::{Problem, affordable};
use super::swaps::{self, fill_greedily};
use super::team::{Team, members};
use crate::analysis::top;
use crate::support::stop::Stopped;

/// The price of a whole member.
const WHOLE: u32 = 1 << 10;
/// An open node that is covered counts for this much when prices are set. Few members leave, so most stay covered.
const COVERED: f32 = 0.2;
/// A newcomer must save this part of a member more than the one that it replaces, and this share of what that saves.
const LEAST_GAIN: f64 = 0.4;
const LEAST_SHARE: f64 = 0.05;
/// So many of the candidates with most votes are counted exactly.
const COUNTED: usize = 4;

/// A search's team is taken if it is smaller by this share, or by the second if only the first tier differs.
const TEAM_GAIN: f64 = 0.03;
const FIRST_TIER_GAIN: f64 = 0.01;
/// Each search gets the steps of the effort divided by this, since it starts from a good team.
const SHORTER: u64 = 12;

pub(super) fn is_clearly_less(less: usize, more: usize) -> bool {
    (less as f64) < (1.0 - TEAM_GAIN) * more as f64
}

/// The team, and a lower bound on its size. `last` has the widest tiers first.
pub(super) fn follow(problem: &Problem, last: &[Member], seed: u64) -> Result<(Vec<Member>, usize), Stopped> {
    let Problem { graph, tiers, reduction, stop, .. } = *problem;
    let (upper, first) = last.split_at(last.partition_point(|member| member.tier > 0));
    let has_upper = tiers.budgets[1..].iter().any(|&budget| budget > 0);
    let upper = if has_upper { exchange(problem, upper)? } else { Vec::new() };
    let mut team = repair(problem, &[&upper, first].concat())?;
    let mut bound = reduction.lower_bound;
    let steps = problem.steps() / SHORTER;
    if (!has_upper || is_clearly_less(bound, team.len()))
        && let Some(rest) = FirstTier::new(graph, tiers, &team, &reduction.is_candidate)
    {
        bound = if has_upper { bound } else { bound.max(rest.lower_bound()) };
        let other = rest.solve(&team, affordable(steps, team.len(), rest.lower_bound()), seed, &|| problem.is_over());
        if (other.len() as f64) < (1.0 - FIRST_TIER_GAIN) * team.len() as f64 {
            team = other;
        }
    }
    if has_upper && is_clearly_less(bound, team.len()) {
        let other = swaps::solve(problem, &team, steps, seed)?;
        team = if is_clearly_less(other.len(), team.len()) { other } else { team };
    }
    stop.check().map(|()| (team, bound))
}

/// The members of `start` that are still needed, and others for the nodes that none of them reaches.
pub(super) fn repair(problem: &Problem, start: &[Member]) -> Result<Vec<Member>, Stopped> {
    let Problem { graph, tiers, reduction, stop, .. } = *problem;
    let mut team = Team::new(graph, tiers, &reduction.forced);
    for &Member { node, tier } in start {
        if !team.is_member(node) || (team.tier_of[node as usize] as usize) < tier {
            team.add(node, tier);
        }
    }
    for tier in (0..tiers.radii.len()).rev() {
        fill_greedily(&mut team, tier, &reduction.is_candidate, &|_| true, stop)?;
    }
    // The first tier goes first, and in it those with fewest neighbours, who have the highest numbers.
    for tier in 0..tiers.radii.len() {
        let mut nodes = team.movable[tier].list.clone();
        nodes.sort_unstable();
        for node in nodes.into_iter().rev() {
            if team.loss[node as usize] == 0 {
                team.remove(node);
            }
        }
    }
    Ok(members(&team.tier_of))
}

/// The members of the upper tiers.
fn exchange(problem: &Problem, upper: &[Member]) -> Result<Vec<Member>, Stopped> {
    let Problem { graph, tiers, reduction, stop, .. } = *problem;
    let mut team = Team::new(graph, tiers, &reduction.forced);
    let is_free: Vec<bool> = graph[0].nodes().map(|node| team.is_covered(node)).collect();
    for member in upper {
        team.add(member.node, member.tier);
    }
    set_prices(&mut team, &is_free);
    for tier in (1..tiers.radii.len()).rev() {
        // Each turn fills a place, or exchanges a member.
        for _ in 0..tiers.budgets[tier].min(graph[0].len()) {
            stop.check()?;
            if !improve(&mut team, tier, &reduction.is_candidate) {
                break;
            }
        }
    }
    Ok(members(&team.tier_of).into_iter().filter(|member| member.tier > 0).collect())
}

/// A node is *open* if no forced member reaches it, and at most one other. Its price is its part of the first-tier member
/// that would reach it together with most other open nodes.
fn set_prices(team: &mut Team, is_free: &[bool]) {
    let [forward, backward] = team.graph;
    let radius = team.tiers.radii[0];
    let open: Vec<u32> = forward.nodes().filter(|&node| !is_free[node as usize] && team.covers(node) <= 1).collect();
    let mut reaches = vec![0.0f32; forward.len()];
    for &node in &open {
        let part = if team.is_covered(node) { COVERED } else { 1.0 };
        team.walker.around(backward, node, radius).for_each(|other| reaches[other as usize] += part);
    }
    let mut prices = vec![0; forward.len()];
    for &node in &open {
        let own = if team.is_covered(node) { 1.0 - COVERED } else { 0.0 };
        let most = team.walker.around(backward, node, radius).map(|other| reaches[other as usize]).fold(0.0, f32::max);
        prices[node as usize] = (WHOLE as f32 / (most + own)).ceil() as u32;
    }
    for (node, price) in (0..).zip(prices) {
        team.set_weight(node, price);
    }
}

/// A newcomer, the member that it replaces unless the tier has room, and what that saves beyond the least gain.
struct Exchange {
    new: u32,
    old: Option<u32>,
    surplus: f64,
}

/// Gives a tier its best newcomer, if it has room or that is worth a member's place. Returns whether it did.
fn improve(team: &mut Team, tier: usize, is_candidate: &[bool]) -> bool {
    // A forced member takes no further place in the team.
    let worth =
        |team: &Team, node: u32| team.loss[node as usize] as f64 + f64::from(WHOLE) * f64::from(team.is_forced(node));
    let least_gain = |old: u32| LEAST_SHARE * team.loss[old as usize] as f64 + LEAST_GAIN * f64::from(WHOLE);
    let rivals: Vec<(u32, f64)> = team.movable[tier].list.iter().map(|&old| (old, least_gain(old))).collect();
    let has_room = team.has_room(tier);
    let mut exchanges = Vec::new();
    for new in newcomers(team, tier, is_candidate) {
        team.add(new, tier);
        let against = |&(old, least): &(u32, f64)| Exchange {
            new,
            old: Some(old),
            surplus: worth(team, new) - worth(team, old) - least,
        };
        match has_room {
            true => exchanges.push(Exchange { new, old: None, surplus: worth(team, new) }),
            false => exchanges.extend(rivals.iter().map(against)),
        }
        team.remove(new);
    }
    let best = exchanges.into_iter().max_by(|one, other| one.surplus.total_cmp(&other.surplus));
    let Some(Exchange { new, old, .. }) = best.filter(|best| best.surplus > 0.0) else { return false };
    old.into_iter().for_each(|old| team.remove(old));
    team.add(new, tier);
    true
}

/// The uncovered nodes vote with their prices for those that could reach them, for about one pass over the graph.
fn newcomers(team: &mut Team, tier: usize, is_candidate: &[bool]) -> Vec<u32> {
    /// It is prime, so that taking every such voter spreads them over the list.
    const STRIDE: usize = 1_000_000_007;
    let backward = team.graph[1];
    let until = team.walker.steps + (backward.len() + backward.arc_count()).max(1 << 15) as u64;
    let mut votes = vec![0u64; backward.len()];
    let count = team.uncovered.list.len();
    for turn in 0..count {
        let voter = team.uncovered.list[turn.wrapping_mul(STRIDE) % count];
        let price = team.weight(voter);
        team.walker.around(backward, voter, team.tiers.radii[tier]).for_each(|node| votes[node as usize] += price);
        if team.walker.steps > until {
            break;
        }
    }
    let may_join =
        |node: u32| is_candidate[node as usize] && (!team.is_member(node) || team.tier_of[node as usize] == 0);
    let named = (0..).zip(votes).filter(|&(node, votes)| votes > 0 && may_join(node));
    top(named.map(|(node, votes)| (node, votes as f64)), COUNTED).into_iter().map(|(node, _)| node).collect()
}
