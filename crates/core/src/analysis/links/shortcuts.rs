//! What any set of a node's candidates would save, from one traversal.
//!
//! For each node v and each distance i below its own, some set of candidates would bring v within i. Each such
//! (v, i) saves one step if any of that set accepts. Equal sets are counted together, as bit masks, and after that
//! no choice needs the graph.

use hashbrown::HashMap;

use crate::snapshot::{FoldedGraph, Walker};

/// A mask has a bit for each candidate.
pub(super) const MAX_CANDIDATES: usize = 64;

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

/// Reusable memory, for a folded graph in which every node and candidate to be traced remains.
pub(super) struct Tracer<'a> {
    folded: &'a FoldedGraph,
    /// The nodes of the whole graph.
    far: u32,
    walker: Walker,
    distances: Vec<u32>,
    reaches: Vec<Reach>,
    arrivals: Vec<u32>,
}

impl<'a> Tracer<'a> {
    pub fn new(folded: &'a FoldedGraph, all_nodes: usize) -> Tracer<'a> {
        let nodes = folded.graph.len();
        Tracer {
            folded,
            far: all_nodes as u32,
            walker: Walker::new(nodes),
            distances: vec![0; nodes],
            reaches: vec![Reach::default(); nodes],
            arrivals: vec![0; nodes + 1],
        }
    }

    pub fn trace(&mut self, node: u32, candidates: &[u32]) -> Shortcuts {
        let Tracer { folded, far, walker, distances, reaches, arrivals } = self;
        let graph = &folded.graph;
        let far = *far;
        // What a node and its load save by coming from one distance to another. All that is out of reach is equally far.
        let saved = |other: u32, from: u32, to: u32| {
            let load = &folded.loads[other as usize];
            u64::from(load.nodes + 1) * u64::from(from - to) - if from == far { load.distances } else { 0 }
        };
        distances.fill(far);
        walker.ball(graph, &[folded.number(node)], u32::MAX);
        for (distance, level) in (0..).zip(walker.levels()) {
            for &other in level.iter() {
                distances[other as usize] = distance;
            }
        }
        let reached = (0..).zip(&*distances).filter(|(_, distance)| **distance < far);
        let distance_sum =
            u64::from(far).pow(2) - reached.map(|(other, &distance)| saved(other, far, distance)).sum::<u64>();

        let mut savings = HashMap::<u64, i64>::new();
        let mut touched = Vec::new();
        let (mut frontier, mut masks) = (Vec::new(), Vec::new());
        for distance in 1u32.. {
            let mut count = 0;
            // A candidate that brings a node no closer brings nothing beyond it closer either.
            let mut arrive = |other: u32, mask: u64| {
                let arriving = &mut reaches[other as usize].arriving;
                let is_closer = distance < distances[other as usize];
                arrivals[count] = other;
                count += usize::from(is_closer & (*arriving == 0));
                *arriving |= mask * u64::from(is_closer);
            };
            if distance == 1 {
                for (bit, &candidate) in candidates.iter().enumerate() {
                    arrive(folded.number(candidate), 1 << bit);
                }
            }
            graph.for_arcs_from(&frontier, |place, other| arrive(other, masks[place]));
            frontier.clear();
            masks.clear();
            for &other in &arrivals[..count] {
                let Reach { known, arriving } = reaches[other as usize];
                reaches[other as usize] = Reach { known: known | arriving, arriving: 0 };
                if arriving & !known != 0 {
                    // From this distance up to the node's own, the larger set takes over from the smaller.
                    let steps = saved(other, distances[other as usize], distance) as i64;
                    *savings.entry(known | arriving).or_default() += steps;
                    if known == 0 {
                        touched.push(other)
                    } else {
                        *savings.entry(known).or_default() -= steps
                    }
                    frontier.push(other);
                    masks.push(arriving & !known);
                }
            }
            if frontier.is_empty() {
                break;
            }
        }
        for other in touched {
            reaches[other as usize] = Reach::default();
        }
        let mut savings: Vec<_> =
            savings.into_iter().filter(|&(_, steps)| steps > 0).map(|(mask, steps)| (mask, steps as u64)).collect();
        savings.sort_unstable();
        Shortcuts { distance_sum, savings }
    }
}
