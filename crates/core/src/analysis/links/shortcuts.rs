//! What any set of a node's candidates would save, from one traversal.
//!
//! For each node v and each distance i below its own, some set of candidates would bring v within i. Each such
//! (v, i) saves one step if any of that set accepts. Equal sets are counted together, as bit masks, and after that
//! no choice needs the graph.

use super::sets::Sets;
use crate::snapshot::FoldedGraph;

/// A mask has a bit for each candidate.
pub(super) const MAX_CANDIDATES: usize = 64;

pub(super) struct Shortcuts {
    /// The sum of the distances from the node. One that is out of reach counts as far as the graph has nodes.
    pub distance_sum: u64,
    /// Each set of candidates, and the steps that it saves.
    pub savings: Vec<(u64, u64)>,
}

#[derive(Clone, Copy)]
struct Reach {
    /// The candidates that have reached a node, and those that reach it at the distance in hand.
    known: u64,
    arriving: u64,
    /// Its distance without any of them.
    distance: u32,
    /// The place of `known` among the sets.
    place: u32,
}

/// Reusable memory, for a folded graph in which every node and candidate to be traced remains.
pub(super) struct Tracer<'a> {
    folded: &'a FoldedGraph,
    /// The nodes of the whole graph.
    far: u32,
    reaches: Vec<Reach>,
    arrivals: Vec<u32>,
    frontier: Vec<u32>,
    /// What each node of the frontier passes on.
    masks: Vec<u64>,
    sets: Sets,
}

impl<'a> Tracer<'a> {
    pub fn new(folded: &'a FoldedGraph, all_nodes: usize) -> Tracer<'a> {
        let nodes = folded.graph.len();
        Tracer {
            folded,
            far: all_nodes as u32,
            reaches: Vec::new(),
            arrivals: vec![0; nodes + 1],
            frontier: Vec::new(),
            masks: Vec::new(),
            sets: Sets::new(),
        }
    }

    /// `distances` are those from the node in the folded graph.
    pub fn trace(&mut self, distances: &[u32], candidates: &[u32]) -> Shortcuts {
        let Tracer { folded, far, reaches, arrivals, frontier, masks, sets } = self;
        let graph = &folded.graph;
        let far = *far;
        // What a node and its load save by coming from one distance to another. All that is out of reach is equally far.
        let saved = |other: u32, from: u32, to: u32| {
            let load = &folded.loads[other as usize];
            u64::from(load.nodes + 1) * u64::from(from - to) - if from == far { load.distances } else { 0 }
        };
        reaches.clear();
        reaches.extend(distances.iter().map(|&distance| Reach { known: 0, arriving: 0, distance, place: 0 }));
        let reaches = &mut reaches[..];
        let reached = (0..).zip(distances).filter(|(_, distance)| **distance < far);
        let distance_sum =
            u64::from(far).pow(2) - reached.map(|(other, &distance)| saved(other, far, distance)).sum::<u64>();

        for distance in 1u32.. {
            let mut count = 0;
            // A candidate that brings a node no closer brings nothing beyond it closer either.
            let mut arrive = |other: u32, mask: u64| {
                let reach = &mut reaches[other as usize];
                let news = mask & !reach.known & 0u64.wrapping_sub((distance < reach.distance).into());
                arrivals[count] = other;
                count += usize::from((news != 0) & (reach.arriving == 0));
                reach.arriving |= news;
            };
            if distance == 1 {
                for (bit, &candidate) in candidates.iter().enumerate() {
                    arrive(folded.number(candidate), 1 << bit);
                }
            }
            graph.for_arcs_from(frontier, |place, other| arrive(other, masks[place]));
            frontier.clear();
            masks.clear();
            for &other in &arrivals[..count] {
                let reach = &mut reaches[other as usize];
                // From this distance up to the node's own, the larger set takes over from the smaller.
                let steps = saved(other, reach.distance, distance);
                if reach.known != 0 {
                    sets.subtract(reach.place, steps);
                }
                reach.known |= reach.arriving;
                reach.place = sets.add(reach.known, steps);
                masks.push(std::mem::take(&mut reach.arriving));
            }
            frontier.extend(&arrivals[..count]);
            if frontier.is_empty() {
                break;
            }
        }
        Shortcuts { distance_sum, savings: sets.take() }
    }
}
