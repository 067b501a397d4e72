//! Exchanges effectors against sampled worlds of the real graph.
//!
//! A tree hides every inactive neighbour that a hub would wrongly activate. In a fixed world, what a set reaches is
//! the union of what its members reach, so each candidate's cascades are run only once.

use std::cmp::Reverse;
use std::collections::{BinaryHeap, VecDeque};

use rayon::prelude::*;

use super::influence::Network;
use super::worlds::{Cascade, estimate, mix, saving};
use crate::analysis::top;
use crate::support::stop::{Stop, Stopped};

const BLOCKS: usize = 8;
/// Candidates are added this many at a time, while steps and memory last.
const ROUND: usize = 16;
const MAX_ENTRIES: usize = 1 << 22;
/// The members of the starts must all be candidates. If they reach more than this, there is no search.
const MAX_START_ENTRIES: usize = 4 * MAX_ENTRIES;
/// No more are added once this many in a row, and as many as came before them, were none of the best k.
const PATIENCE: usize = 256;
const MAX_PASSES: usize = 4;

struct Candidate {
    node: u32,
    /// For each block of worlds, the nodes that it reaches and in which of them.
    reach: Vec<Vec<(u32, u64)>>,
    /// What it saves by itself.
    alone: i64,
}

/// One block of worlds, by node: the candidates that reach it, and in which worlds.
struct Reachers {
    starts: Vec<u32>,
    entries: Vec<(u32, u64)>,
}

impl Reachers {
    fn new(candidates: &[Candidate], block: usize, nodes: usize) -> Reachers {
        let reached = (0..).zip(candidates).flat_map(|(place, candidate)| {
            candidate.reach[block].iter().map(move |&(node, worlds)| (node, (place, worlds)))
        });
        let (starts, entries) = crate::snapshot::group_by_node(nodes, reached);
        Reachers { starts, entries }
    }

    fn of(&self, node: u32) -> &[(u32, u64)] {
        &self.entries[self.starts[node as usize] as usize..self.starts[node as usize + 1] as usize]
    }
}

/// What each candidate would add to a choice. It costs only what the chosen ones reach.
struct Gains<'a> {
    candidates: &'a [Candidate],
    is_active: &'a [bool],
    reachers: Vec<Reachers>,
    /// All zero between calls.
    covered: Vec<u64>,
}

impl<'a> Gains<'a> {
    fn new(candidates: &'a [Candidate], is_active: &'a [bool]) -> Gains<'a> {
        let reachers =
            (0..BLOCKS).into_par_iter().map(|block| Reachers::new(candidates, block, is_active.len())).collect();
        Gains { candidates, is_active, reachers, covered: vec![0; is_active.len()] }
    }

    /// What each candidate would add to the chosen ones.
    fn beside(&mut self, chosen: impl Iterator<Item = usize> + Clone) -> Vec<i64> {
        let mut gains: Vec<_> = self.candidates.iter().map(|candidate| candidate.alone).collect();
        for (block, reachers) in self.reachers.iter().enumerate() {
            let reached = chosen.clone().flat_map(|place| &self.candidates[place].reach[block]);
            for &(node, worlds) in reached.clone() {
                self.covered[node as usize] |= worlds;
            }
            for &(node, _) in reached {
                let covered = std::mem::take(&mut self.covered[node as usize]);
                let worth = |worlds: u64| saving([(node, worlds & covered)].into_iter(), self.is_active);
                if covered != 0 {
                    for &(place, worlds) in reachers.of(node).iter() {
                        gains[place as usize] -= worth(worlds);
                    }
                }
            }
        }
        gains
    }
}

/// Improves on the best of `starts`, or on nobody if that is better.
pub(super) fn solve(
    network: &Network,
    is_active: &[bool],
    starts: &[Vec<u32>],
    k: usize,
    seed: u64,
    stop: &Stop,
) -> Result<Vec<u32>, Stopped> {
    let Some(mut candidates) = gather(network, is_active, starts, k, seed, stop)? else {
        return best_start(network, is_active, starts, seed, stop);
    };
    let saved = |start: &&Vec<u32>| {
        let members = candidates.iter().filter(|candidate| start.contains(&candidate.node));
        saving_together(members, is_active)
    };
    let start = starts.iter().rev().chain([&Vec::new()]).max_by_key(saved).cloned().unwrap_or_default();
    drop_hopeless(&mut candidates, &start, k, is_active);
    let mut gains = Gains::new(&candidates, is_active);
    let all = 0..candidates.len();
    let chosen: Vec<_> = all.clone().filter(|&place| start.contains(&candidates[place].node)).collect();

    // Each turn frees one place, empty ones first, and gives it to whoever gains most. Nobody may be best.
    let places = k.min(candidates.len());
    let mut unchanged = 0;
    let mut slots: VecDeque<Option<usize>> =
        (chosen.len()..places).map(|_| None).chain(chosen.iter().copied().map(Some)).collect();
    for _ in 0..MAX_PASSES * places {
        stop.check()?;
        let old = slots.pop_front().flatten();
        let gains = gains.beside(slots.iter().flatten().copied());
        let best = all
            .clone()
            .max_by_key(|&place| (gains[place], Reverse(candidates[place].node)))
            .filter(|&best| gains[best] > 0);
        let new = old.filter(|&old| gains[old] >= best.map_or(1, |best| gains[best])).or(best);
        unchanged = if new == old { unchanged + 1 } else { 0 };
        slots.push_back(new);
        if unchanged == places {
            break;
        }
    }
    Ok(slots.into_iter().flatten().map(|place| candidates[place].node).collect())
}

/// The start that costs least in the same worlds, or nobody.
fn best_start(
    network: &Network,
    is_active: &[bool],
    starts: &[Vec<u32>],
    seed: u64,
    stop: &Stop,
) -> Result<Vec<u32>, Stopped> {
    let mut best = (f64::INFINITY, &[][..]);
    for start in [&[][..]].into_iter().chain(starts.iter().map(Vec::as_slice)) {
        let (cost, _) = estimate(network, is_active, start, (seed, BLOCKS), stop)?;
        if cost < best.0 {
            best = (cost, start);
        }
    }
    Ok(best.1.to_vec())
}

fn saving_together<'a>(members: impl Iterator<Item = &'a Candidate> + Clone, is_active: &[bool]) -> i64 {
    let in_block = |block: usize| {
        let mut covered = vec![0; is_active.len()];
        let reached = members.clone().flat_map(|member| &member.reach[block]);
        let first_reached = reached.map(|&(node, worlds)| {
            let before = covered[node as usize];
            covered[node as usize] = before | worlds;
            (node, worlds & !before)
        });
        saving(first_reached, is_active)
    };
    (0..BLOCKS).map(in_block).sum()
}

/// One that reaches many inactive nodes pays only beside others that reach them anyway. It is dropped if no k of the
/// start and of those that pay alone reach enough. Such candidates are most of the entries.
fn drop_hopeless(candidates: &mut Vec<Candidate>, start: &[u32], k: usize, is_active: &[bool]) {
    let is_likely = |candidate: &Candidate| candidate.alone > 0 || start.contains(&candidate.node);
    let harm = |candidate: &Candidate| {
        -saving(candidate.reach.iter().flatten().copied().filter(|&(node, _)| !is_active[node as usize]), is_active)
    };
    let mut harms: Vec<i64> = candidates.iter().filter(|candidate| is_likely(candidate)).map(harm).collect();
    harms.sort_unstable();
    let done_anyway: i64 = harms.iter().rev().take(k).sum();
    candidates.retain(|candidate| is_likely(candidate) || candidate.alone + done_anyway > 0);
}

/// The members of the starts, and then the active nodes that look best two steps ahead. `None` if the former
/// take too much memory.
fn gather(
    network: &Network,
    is_active: &[bool],
    starts: &[Vec<u32>],
    k: usize,
    seed: u64,
    stop: &Stop,
) -> Result<Option<Vec<Candidate>>, Stopped> {
    let own: Vec<f64> = is_active.iter().map(|&is_active| if is_active { 1.0 } else { -1.0 }).collect();
    let ahead = |worth: &[f64]| -> Vec<f64> {
        network
            .arcs
            .nodes()
            .map(|node| {
                own[node as usize] + network.from(node).map(|(head, chance)| chance * worth[head as usize]).sum::<f64>()
            })
            .collect()
    };
    let mut worth = ahead(&ahead(&own));
    starts.iter().flatten().for_each(|&node| worth[node as usize] = f64::INFINITY);
    let order = top((0..).zip(worth).filter(|&(node, _)| is_active[node as usize]), usize::MAX);

    let most_steps = (40 * (network.arcs.len() + network.arcs.arc_count()) as u64).max(1 << 22);
    let (mut cascades, mut candidates, mut entries): (Vec<_>, _, _) =
        ((0..BLOCKS).map(|_| Cascade::new(network)).collect(), Vec::new(), 0);
    let mut best = BinaryHeap::new();
    let mut last_of_best = 0;
    for round in order.chunks(ROUND) {
        stop.check()?;
        if round[0].1.is_infinite() && entries > MAX_START_ENTRIES {
            return Ok(None);
        }
        let is_spent = entries > MAX_ENTRIES || cascades.iter().map(|cascade| cascade.steps).sum::<u64>() > most_steps;
        if round[0].1.is_finite() && (is_spent || candidates.len() > last_of_best + last_of_best.max(PATIENCE)) {
            break;
        }
        let run = |(block, cascade): (usize, &mut Cascade)| {
            round
                .iter()
                .map(|&(node, _)| cascade.run(&[node], mix(seed.wrapping_add(block as u64))))
                .collect::<Vec<_>>()
                .into_iter()
        };
        let mut by_block: Vec<_> = cascades.par_iter_mut().enumerate().map(run).collect();
        for &(node, _) in round {
            let reach: Vec<_> = by_block.iter_mut().filter_map(Iterator::next).collect();
            entries += reach.iter().map(Vec::len).sum::<usize>();
            let alone = saving(reach.iter().flatten().copied(), is_active);
            candidates.push(Candidate { node, reach, alone });
            best.push(Reverse(alone));
            if best.len() <= k || best.pop() != Some(Reverse(alone)) {
                last_of_best = candidates.len();
            }
        }
    }
    Ok(Some(candidates))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_that_does_harm_alone_is_chosen_where_the_harm_is_done_anyway() {
        // 0 saves 11 - 5 and 1 saves 4 - 5, but the five inactive nodes are the same. 2 reaches forty others.
        let heads = [(0, 3..18), (1, 13..21), (2, 21..61)];
        let arcs = heads.into_iter().flat_map(|(tail, heads)| heads.map(move |head| (tail, head, 1.0)));
        let network = Network::from_arcs(62, arcs.collect());
        let is_active: Vec<bool> = (0..62).map(|node| matches!(node, 0..13 | 18..21 | 61)).collect();
        for starts in [vec![], vec![vec![2, 61]], vec![vec![0, 61]]] {
            let mut chosen = solve(&network, &is_active, &starts, 2, 1, &Stop::default()).unwrap();
            chosen.sort_unstable();
            assert_eq!(chosen, [0, 1]);
        }
        let mut candidates = gather(&network, &is_active, &[], 2, 1, &Stop::default()).unwrap().unwrap();
        drop_hopeless(&mut candidates, &[], 2, &is_active);
        assert_eq!((candidates.len(), candidates.iter().any(|candidate| candidate.node == 2)), (16, false));
    }

    #[test]
    fn starts_that_reach_too_much_are_compared_and_not_searched_from() {
        // The first 40 nodes each reach the hub, and that reaches all but the last.
        let (hub, last) = (40, 70_000);
        let arcs = (0..hub).map(|node| (node, hub, 1.0)).chain((hub + 1..last).map(|node| (hub, node, 1.0)));
        let network = Network::from_arcs(last as usize + 1, arcs.collect());
        let (is_active, starts) = (vec![true; last as usize + 1], [vec![last], (0..hub).collect()]);
        assert!(gather(&network, &is_active, &starts, 40, 1, &Stop::default()).unwrap().is_none());
        assert_eq!(solve(&network, &is_active, &starts, 40, 1, &Stop::default()).unwrap(), starts[1]);
    }

    #[test]
    fn gathering_ends_when_nothing_better_turns_up() {
        let network = Network::from_arcs(5000, Vec::new());
        let gathered = gather(&network, &[true; 5000], &[], 10, 1, &Stop::default()).unwrap().unwrap().len();
        assert_eq!(gathered, (10 + PATIENCE).next_multiple_of(ROUND));
    }
}
