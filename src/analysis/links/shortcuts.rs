//! What any set of a node's candidates would save, from one traversal.
//!
//! For each node v and each distance i below its own, some set of candidates would bring v within i. Each such
//! (v, i) saves one step if any of that set accepts. Equal sets are counted together, as bit masks, and after that
//! no choice needs the graph.

use hashbrown::HashMap;

use crate::snapshot::{Adjacency, Walker};

/// A mask has a bit for each candidate.
pub(super) const MOST_CANDIDATES: usize = 64;

pub(super) struct Shortcuts {
    /// The sum of the distances from the node. One that is out of reach counts as far as the graph has nodes.
    pub distance_sum: u64,
    /// Each set of candidates, and the steps that it saves.
    pub savings: Vec<(u64, u64)>,
}

#[derive(Clone, Copy, Default)]
struct Reach {
    /// The candidates that have reached a node, and those that reach it at the distance in hand.
    known: u64,
    arriving: u64,
}

/// Reusable memory.
pub(super) struct Tracer {
    walker: Walker,
    distances: Vec<u32>,
    reaches: Vec<Reach>,
    arrivals: Vec<u32>,
}

impl Tracer {
    pub fn new(nodes: usize) -> Tracer {
        Tracer {
            walker: Walker::new(nodes),
            distances: vec![0; nodes],
            reaches: vec![Reach::default(); nodes],
            arrivals: vec![0; nodes + 1],
        }
    }

    pub fn trace(&mut self, graph: &Adjacency, node: u32, candidates: &[u32]) -> Shortcuts {
        let Tracer { walker, distances, reaches, arrivals } = self;
        distances.fill(graph.len() as u32);
        walker.ball(graph, &[node], u32::MAX);
        (0..)
            .zip(walker.levels())
            .for_each(|(distance, level)| level.iter().for_each(|&other| distances[other as usize] = distance));

        let (mut savings, mut touched) = (HashMap::<u64, i64>::new(), Vec::new());
        let mut frontier: Vec<(u32, u64)> = Vec::new();
        for distance in 1u32.. {
            let mut count = 0;
            // A candidate that brings a node no closer brings nothing beyond it closer either.
            let mut arrive = |other: u32, mask: u64| {
                if distance < distances[other as usize] {
                    let arriving = &mut reaches[other as usize].arriving;
                    arrivals[count] = other;
                    count += usize::from(*arriving == 0);
                    *arriving |= mask;
                }
            };
            if distance == 1 {
                candidates.iter().enumerate().for_each(|(bit, &candidate)| arrive(candidate, 1 << bit));
            }
            frontier.drain(..).for_each(|(from, mask)| graph.of(from).iter().for_each(|&other| arrive(other, mask)));
            for &other in &arrivals[..count] {
                let Reach { known, arriving } = reaches[other as usize];
                reaches[other as usize] = Reach { known: known | arriving, arriving: 0 };
                if arriving & !known != 0 {
                    // From this distance up to the node's own, the larger set takes over from the smaller.
                    let steps = i64::from(distances[other as usize] - distance);
                    *savings.entry(known | arriving).or_default() += steps;
                    if known == 0 {
                        touched.push(other)
                    } else {
                        *savings.entry(known).or_default() -= steps
                    }
                    frontier.push((other, arriving & !known));
                }
            }
            if frontier.is_empty() {
                break;
            }
        }
        touched.into_iter().for_each(|other| reaches[other as usize] = Reach::default());
        let mut savings: Vec<_> =
            savings.into_iter().filter(|&(_, steps)| steps > 0).map(|(mask, steps)| (mask, steps as u64)).collect();
        savings.sort_unstable();
        Shortcuts { distance_sum: distances.iter().map(|&distance| u64::from(distance)).sum(), savings }
    }
}
