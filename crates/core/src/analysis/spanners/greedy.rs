//! Take the node that separates most pairs, remove it, and score again. Then try exchanges.

use std::cmp::Reverse;

use super::closeness::{Shortlist, bounded};
use super::cuts::cuts;
use super::pieces::Problem;
use crate::analysis::top;
use crate::snapshot::FoldedGraph;
use crate::support::stop::{Stop, Stopped};

/// Where no node separates anything, it goes on as AP_BICC does. That looks at no more nodes than this, or than make
/// this much work with the arcs, which keeps the cost linear.
const FALLBACK_NODES: usize = 1024;
const FALLBACK_WORK: usize = 1 << 30;
/// A hanging tree with up to this many nodes below its top is folded away, while other nodes are sure to gain more.
const SMALL_LOAD: u32 = if cfg!(test) { 1 } else { 6 };

/// What removing each node would gain.
struct Scorer<'a> {
    problem: &'a Problem<'a>,
    folded: Option<FoldedGraph>,
}

impl<'a> Scorer<'a> {
    fn new(problem: &'a Problem) -> Scorer<'a> {
        let fold = || FoldedGraph::new(problem.graph, problem.graph, |_, load| load.nodes <= SMALL_LOAD);
        Scorer { problem, folded: (problem.min_group == 1).then(fold) }
    }

    /// Of the nodes that separate something once `chosen` have gone, the one that gains most, unless `old` gains as much.
    fn best(&mut self, chosen: &[u32], old: Option<u32>) -> Option<u32> {
        let Problem { graph, min_group, components, sizes } = self.problem;
        let folded = self.folded.as_ref();
        let (graph, loads) = folded.map_or((*graph, &[][..]), |folded| (&folded.graph, &folded.loads));
        let place_of = |node: u32| folded.map_or(node, |folded| folded.number(node));
        let node_at = |place: u32| folded.map_or(place, |folded| folded.nodes[place as usize]);
        let cuts = cuts(graph, loads, &chosen.iter().map(|&node| place_of(node)).collect::<Vec<_>>(), *min_group);
        let mut remaining = sizes.clone();
        for &node in chosen.iter() {
            remaining[components[node as usize] as usize] -= 1;
        }
        // Removing a node also forfeits the pairs in which it is already separated.
        let gain = |place: u32| {
            let apart = remaining[components[node_at(place) as usize] as usize] - cuts.reach[place as usize];
            cuts.separated[place as usize] as i64 - i64::from(apart) * i64::from(*min_group == 1)
        };
        let cutting = graph.nodes().filter(|&place| cuts.separated[place as usize] > 0);
        let best = cutting.map(|place| (gain(place), Reverse(place))).max();
        // Each pair that a folded node separates has one end in its load.
        let most_if_folded = i64::from(SMALL_LOAD) * i64::from(remaining.iter().copied().max().unwrap_or(0));
        if folded.is_some() && best.is_none_or(|(gain, _)| gain <= most_if_folded) {
            self.folded = None;
            return self.best(chosen, old);
        }
        let better = best.filter(|&(most, _)| old.is_none_or(|old| most > gain(place_of(old))));
        better.map(|(_, Reverse(place))| node_at(place)).or(old)
    }
}

pub(super) fn choose(problem: &Problem, k: usize, shortlist: Shortlist, stop: &Stop) -> Result<Vec<u32>, Stopped> {
    let mut scorer = Scorer::new(problem);
    let mut chosen = in_turn(&mut scorer, k, shortlist, stop)?;
    // The last choice was the best given all the others already.
    for _ in 1..chosen.len() {
        stop.check()?;
        let old = chosen.remove(0);
        chosen.extend(scorer.best(&chosen, Some(old)));
    }
    if !chosen.is_empty() {
        chosen.rotate_left(1);
    }
    Ok(chosen)
}

/// It takes half the passes of `choose`.
pub(super) fn without_exchanges(
    problem: &Problem,
    k: usize,
    shortlist: Shortlist,
    stop: &Stop,
) -> Result<Vec<u32>, Stopped> {
    in_turn(&mut Scorer::new(problem), k, shortlist, stop)
}

fn in_turn(scorer: &mut Scorer, k: usize, shortlist: Shortlist, stop: &Stop) -> Result<Vec<u32>, Stopped> {
    let graph = scorer.problem.graph;
    let mut chosen = Vec::new();
    let mut central = None;
    while chosen.len() < k {
        stop.check()?;
        let next = match scorer.best(&chosen, None) {
            Some(node) => Some(node),
            None => {
                let ranking = match &central {
                    Some(ranking) => ranking,
                    None => {
                        let most = (FALLBACK_WORK / graph.arc_count().max(1)).max(FALLBACK_NODES).max(shortlist.size);
                        central.insert(bounded(graph, shortlist, most, stop)?)
                    }
                };
                ranking.iter().map(|&(node, _)| node).find(|node| !chosen.contains(node))
            }
        };
        let Some(next) = next else { break };
        chosen.push(next);
    }
    Ok(chosen)
}

/// A quick likeness of `choose` for a large k, which takes many nodes after each pass.
pub(super) fn in_batches(problem: &Problem, k: usize, stop: &Stop) -> Result<Vec<u32>, Stopped> {
    const BATCHES: usize = 32;
    let mut chosen = Vec::new();
    for batch in 1..=BATCHES {
        stop.check()?;
        let cuts = cuts(problem.graph, &[], &chosen, problem.min_group);
        let left = problem.graph.nodes().filter(|&node| cuts.reach[node as usize] > 0);
        let best =
            top(left.map(|node| (node, cuts.separated[node as usize] as f64)), k * batch / BATCHES - chosen.len());
        chosen.extend(best.into_iter().map(|(node, _)| node));
    }
    Ok(chosen)
}
