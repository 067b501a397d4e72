//! Independent cascades on the whole graph, in sampled worlds, 64 to a machine word.
//!
//! Whether an arc works in a world comes from a hash of the two. So worlds take no memory, and every search sees the
//! same ones.

use std::collections::VecDeque;

use rayon::prelude::*;

use super::influence::Network;
use crate::support::stop::{Stop, Stopped};

/// SplitMix64's finaliser.
pub(super) fn mix(value: u64) -> u64 {
    let value = (value ^ value >> 30).wrapping_mul(0xBF58_476D_1CE4_E5B9);
    let value = (value ^ value >> 27).wrapping_mul(0x94D0_49BB_1331_11EB);
    value ^ value >> 31
}

/// Those of `worlds` in which an arc works. Each compares a random number with the chance, a bit at a time.
#[inline]
fn working(mut state: u64, chance: f64, mut worlds: u64) -> u64 {
    if chance >= 1.0 {
        return worlds;
    }
    let mut digits = (chance * 2f64.powi(64)) as u64;
    let mut works = 0;
    while worlds != 0 && digits != 0 {
        state = state.wrapping_add(0x9E37_79B9_7F4A_7C15);
        let random = mix(state);
        let digit = 0u64.wrapping_sub(digits >> 63);
        works |= worlds & digit & !random;
        worlds &= !(digit ^ random);
        digits <<= 1;
    }
    works
}

/// Reusable memory.
pub(super) struct Cascade<'a> {
    network: &'a Network,
    /// For each node: the worlds in which it is reached, and those in which it has yet to pass that on.
    masks: Vec<[u64; 2]>,
    queue: VecDeque<u32>,
    pub steps: u64,
}

impl<'a> Cascade<'a> {
    pub fn new(network: &'a Network) -> Cascade<'a> {
        Cascade { network, masks: vec![[0; 2]; network.arcs.len()], queue: VecDeque::new(), steps: 0 }
    }

    /// Each node that the sources reach in the 64 worlds of `block`, with those worlds.
    pub fn run(&mut self, sources: &[u32], block: u64) -> Vec<(u32, u64)> {
        let mut reached = sources.to_vec();
        for &source in sources.iter() {
            self.masks[source as usize] = [u64::MAX; 2];
        }
        self.queue.extend(sources);
        while let Some(node) = self.queue.pop_front() {
            let fresh = std::mem::take(&mut self.masks[node as usize][1]);
            self.steps += 1 + self.network.arcs.degree(node) as u64;
            for (arc, (head, chance)) in self.network.arcs.span(node).zip(self.network.from(node)) {
                let [seen, unsent] = &mut self.masks[head as usize];
                let new = working(mix(block ^ arc as u64), chance, fresh & !*seen);
                if new != 0 {
                    reached.extend((*seen == 0).then_some(head));
                    self.queue.extend((*unsent == 0).then_some(head));
                    *seen |= new;
                    *unsent |= new;
                }
            }
        }
        reached.into_iter().map(|node| (node, std::mem::take(&mut self.masks[node as usize][0]))).collect()
    }
}

/// By how much reaching these nodes in these worlds lowers the cost, summed over the worlds.
pub(super) fn saving(reached: impl Iterator<Item = (u32, u64)>, is_active: &[bool]) -> i64 {
    reached.map(|(node, worlds)| i64::from(worlds.count_ones()) * (2 * i64::from(is_active[node as usize]) - 1)).sum()
}

/// As `estimate`, from a single block. The error then comes from how its worlds differ.
pub(super) fn estimate_quickly(network: &Network, is_active: &[bool], effectors: &[u32], seed: u64) -> (f64, f64) {
    let mut savings = [0i64; 64];
    for (node, mut worlds) in Cascade::new(network).run(effectors, mix(seed)) {
        while worlds != 0 {
            savings[worlds.trailing_zeros() as usize] += 2 * i64::from(is_active[node as usize]) - 1;
            worlds &= worlds - 1;
        }
    }
    let active = is_active.iter().filter(|&&is_active| is_active).count() as f64;
    mean_and_error(&savings.map(|saving| active - saving as f64))
}

fn mean_and_error(costs: &[f64]) -> (f64, f64) {
    let count = costs.len() as f64;
    let mean = costs.iter().sum::<f64>() / count;
    let variance = costs.iter().map(|cost| (cost - mean).powi(2)).sum::<f64>() / (count - 1.0);
    (mean, (variance / count).sqrt())
}

/// The cost of these effectors on the whole graph, and its standard error, from 64 worlds for each of the `blocks`.
pub(super) fn estimate(
    network: &Network,
    is_active: &[bool],
    effectors: &[u32],
    (seed, blocks): (u64, usize),
    stop: &Stop,
) -> Result<(f64, f64), Stopped> {
    let active = is_active.iter().filter(|&&is_active| is_active).count() as f64;
    let cost = |cascade: &mut Cascade, block: usize| {
        stop.check()?;
        Ok(active
            - saving(cascade.run(effectors, mix(seed.wrapping_add(block as u64))).into_iter(), is_active) as f64 / 64.0)
    };
    let costs: Vec<f64> = (0..blocks)
        .into_par_iter()
        .with_min_len(4)
        .map_init(|| Cascade::new(network), cost)
        .collect::<Result<_, _>>()?;
    Ok(mean_and_error(&costs))
}
