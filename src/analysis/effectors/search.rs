//! The default: exchanges effectors against sampled worlds of the real graph.
//!
//! A tree hides every inactive neighbour that a hub would wrongly activate. In a fixed world, what a set reaches is
//! the union of what its members reach, so each candidate's cascades are run only once.

use rayon::prelude::*;

use super::influence::Network;
use super::worlds::{Cascade, mix, saving};
use crate::analysis::top;
use crate::stop::{Stop, Stopped};

const BLOCKS: usize = 8;
/// Candidates are added this many at a time, while steps and memory last.
const ROUND: usize = 16;
const MOST_ENTRIES: usize = 1 << 22;
const MOST_PASSES: usize = 4;

struct Candidate {
    node: u32,
    /// For each block of worlds, the nodes that it reaches and in which of them.
    reach: Vec<Vec<(u32, u64)>>,
}

/// For each block and node, the worlds in which the chosen candidates reach it.
struct Covered<'a> {
    masks: Vec<Vec<u64>>,
    is_active: &'a [bool],
}

impl Covered<'_> {
    fn gain(&self, candidate: &Candidate) -> i64 {
        let new = |(reach, masks): (&Vec<(u32, u64)>, &Vec<u64>)| {
            saving(reach.iter().map(|&(node, worlds)| (node, worlds & !masks[node as usize])), self.is_active)
        };
        candidate.reach.iter().zip(&self.masks).map(new).sum()
    }

    fn apply(&mut self, candidate: &Candidate, change: impl Fn(u64, u64) -> u64) {
        for (reach, masks) in candidate.reach.iter().zip(&mut self.masks) {
            reach.iter().for_each(|&(node, worlds)| masks[node as usize] = change(masks[node as usize], worlds));
        }
    }

    /// Runs `look` while just these candidates are chosen. It is given what they save together.
    fn with<T>(&mut self, chosen: &[&Candidate], look: impl FnOnce(&Self, i64) -> T) -> T {
        let mut saved = 0;
        for candidate in chosen {
            saved += self.gain(candidate);
            self.apply(candidate, |before, worlds| before | worlds);
        }
        let seen = look(self, saved);
        chosen.iter().for_each(|candidate| self.apply(candidate, |_, _| 0));
        seen
    }
}

/// Improves on the best of `starts`.
pub(super) fn solve(
    network: &Network,
    is_active: &[bool],
    starts: &[Vec<u32>],
    k: usize,
    seed: u64,
    stop: &Stop,
) -> Result<Vec<u32>, Stopped> {
    let candidates = gather(network, is_active, starts, seed, stop)?;
    let mut covered = Covered { masks: vec![vec![0; is_active.len()]; BLOCKS], is_active };
    let of_start =
        |start: &Vec<u32>| candidates.iter().filter(|candidate| start.contains(&candidate.node)).collect::<Vec<_>>();
    let mut chosen =
        starts.iter().rev().map(of_start).max_by_key(|start| covered.with(start, |_, saved| saved)).unwrap_or_default();

    // Each turn frees one place, empty ones first, and gives it to whoever gains most. Nobody may be best.
    let (places, mut unchanged) = (k.min(candidates.len()), 0);
    let mut slots: std::collections::VecDeque<Option<&Candidate>> =
        (chosen.len()..places).map(|_| None).chain(chosen.drain(..).map(Some)).collect();
    for _ in 0..MOST_PASSES * places {
        stop.check()?;
        let old = slots.pop_front().flatten();
        let new = covered.with(&slots.iter().flatten().copied().collect::<Vec<_>>(), |covered, _| {
            let gains = candidates.par_iter().with_min_len(64).map(|candidate| (covered.gain(candidate), candidate));
            let best = gains
                .max_by_key(|&(gain, candidate)| (gain, std::cmp::Reverse(candidate.node)))
                .filter(|&(gain, _)| gain > 0);
            old.filter(|old| covered.gain(old) >= best.map_or(1, |(gain, _)| gain))
                .or(best.map(|(_, candidate)| candidate))
        });
        unchanged = if new.map(|new| new.node) == old.map(|old| old.node) { unchanged + 1 } else { 0 };
        slots.push_back(new);
        if unchanged == places {
            break;
        }
    }
    Ok(slots.into_iter().flatten().map(|candidate| candidate.node).collect())
}

/// The members of the starts, and then the active nodes that look best two steps ahead.
fn gather(
    network: &Network,
    is_active: &[bool],
    starts: &[Vec<u32>],
    seed: u64,
    stop: &Stop,
) -> Result<Vec<Candidate>, Stopped> {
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
    for round in order.chunks(ROUND) {
        stop.check()?;
        if round[0].1.is_finite()
            && (entries > MOST_ENTRIES || cascades.iter().map(|cascade| cascade.steps).sum::<u64>() > most_steps)
        {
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
            candidates.push(Candidate { node, reach });
        }
    }
    Ok(candidates)
}
