//! MaxD, from Lou and Tang (2013), as the spanners paper runs it: each pair of communities in turn gives up the node
//! whose removal lowers their minimum cut most.

use std::cmp::Reverse;

use rayon::prelude::*;

use crate::snapshot::{Adjacency, NOBODY};
use crate::support::stop::{Stop, Stopped};

/// Pairs with the larger cut go first. It ends early if all communities are apart.
pub(super) fn choose(
    graph: &Adjacency,
    communities: &[Vec<u32>],
    k: usize,
    stop: &Stop,
) -> Result<Vec<(u32, f64)>, Stopped> {
    let twins: Vec<usize> = graph.arcs().filter_map(|(tail, head)| graph.find(head, tail)).collect();
    let network =
        |(one, other): (usize, usize)| Network { graph, twins: &twins, ends: [&communities[one], &communities[other]] };
    let pairs: Vec<_> =
        (0..communities.len()).flat_map(|one| (one + 1..communities.len()).map(move |other| (one, other))).collect();
    let by_cut = |pair| stop.check().map(|()| (Reverse(network(pair).max_flow(&[]).0), pair));
    let mut pairs: Vec<_> = pairs.into_par_iter().map(by_cut).collect::<Result<_, _>>()?;
    pairs.sort_unstable();
    let mut turns = std::collections::VecDeque::from(pairs);
    let mut chosen = Vec::new();
    while let Some(turn) = turns.pop_front().filter(|_| chosen.len() < k) {
        let removed: Vec<u32> = chosen.iter().map(|&(node, _)| node).collect();
        if let Some((node, decrease)) = network(turn.1).best_removal(&removed, stop)? {
            chosen.push((node, f64::from(decrease)));
            turns.push_back(turn);
        }
    }
    Ok(chosen)
}

/// Every edge carries one unit either way. A node of both communities is an end of neither.
struct Network<'a> {
    graph: &'a Adjacency,
    /// For each arc, the one that runs against it.
    twins: &'a [usize],
    ends: [&'a [u32]; 2],
}

impl Network<'_> {
    /// A node cannot lower the cut by more than flows through it, so few need a flow of their own.
    fn best_removal(&self, removed: &[u32], stop: &Stop) -> Result<Option<(u32, u32)>, Stopped> {
        let (cut, flows) = self.max_flow(removed);
        let through = |node: u32| {
            [1, -1].map(|way| flows[self.graph.span(node)].iter().filter(|&&flow| flow == way).count() as u32)
        };
        let mut candidates: Vec<_> =
            self.graph.nodes().map(|node| (through(node).into_iter().fold(0, u32::max), node)).collect();
        candidates.sort_unstable_by_key(|&(flow, node)| (Reverse(flow), node));
        let mut best = (NOBODY, 0);
        for (flow, node) in candidates {
            if flow <= best.1 {
                break;
            }
            stop.check()?;
            let decrease = cut - self.max_flow(&[removed, &[node]].concat()).0;
            best = if decrease > best.1 { (node, decrease) } else { best };
        }
        Ok((best.1 > 0).then_some(best))
    }

    /// Dinic's algorithm: the flow's value, and what each arc carries.
    fn max_flow(&self, removed: &[u32]) -> (u32, Vec<i8>) {
        let graph = self.graph;
        let [sources, sinks] = self.ends;
        let mut role = vec![0i8; graph.len()];
        for &node in sources.iter() {
            role[node as usize] += 1;
        }
        for &node in sinks.iter() {
            role[node as usize] -= 1;
        }
        let sources: Vec<u32> =
            sources.iter().copied().filter(|node| role[*node as usize] > 0 && !removed.contains(node)).collect();
        let mut value = 0;
        let mut flows = vec![0i8; graph.arc_count()];
        loop {
            let levels = self.levels(&sources, removed, &role, &flows);
            let before = value;
            let mut tried = vec![0; graph.len()];
            for &source in &sources {
                let mut path = vec![source];
                while let Some(&node) = path.last() {
                    let arc = |node: u32, tried: &[usize]| graph.span(node).start + tried[node as usize];
                    if role[node as usize] < 0 {
                        for &tail in &path[..path.len() - 1] {
                            flows[arc(tail, &tried)] += 1;
                            flows[self.twins[arc(tail, &tried)]] -= 1;
                        }
                        value += 1;
                        path.truncate(1);
                        continue;
                    }
                    match graph.of(node).get(tried[node as usize]) {
                        Some(&next)
                            if flows[arc(node, &tried)] < 1 && levels[next as usize] == levels[node as usize] + 1 =>
                        {
                            path.push(next)
                        }
                        Some(_) => tried[node as usize] += 1,
                        None => {
                            path.pop();
                            if let Some(&tail) = path.last() {
                                tried[tail as usize] += 1;
                            }
                        }
                    }
                }
            }
            if value == before {
                return (value, flows);
            }
        }
    }

    /// The steps from the sources along arcs with room, plus one. Removed nodes are at zero, where no arc leads.
    fn levels(&self, sources: &[u32], removed: &[u32], role: &[i8], flows: &[i8]) -> Vec<u32> {
        let mut levels = vec![NOBODY; self.graph.len()];
        let mut queue = std::collections::VecDeque::from(sources.to_vec());
        for &node in removed.iter() {
            levels[node as usize] = 0;
        }
        for &node in sources.iter() {
            levels[node as usize] = 1;
        }
        while let Some(node) = queue.pop_front() {
            for (&next, &flow) in self.graph.of(node).iter().zip(&flows[self.graph.span(node)]) {
                if flow < 1 && role[node as usize] >= 0 && levels[next as usize] == NOBODY {
                    levels[next as usize] = levels[node as usize] + 1;
                    queue.push_back(next);
                }
            }
        }
        levels
    }
}
