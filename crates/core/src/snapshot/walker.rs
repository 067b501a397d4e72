//! Breadth-first searches that cost only what they visit.

use std::ops::Range;

use super::adjacency::{Adjacency, NOBODY};

/// A level of up to this many nodes is quicker to take a node at a time.
const FEW: usize = if cfg!(test) { 1 } else { 8 };

/// Reusable memory for searches.
pub(crate) struct Walker {
    /// A node has been visited if its stamp is the current one.
    stamps: Vec<u32>,
    stamp: u32,
    visited: Vec<u32>,
    /// Where each distance ends in `visited`.
    level_ends: Vec<usize>,
    /// Only for paths in order: the earliest time at which each visited node was reached.
    arrivals: Vec<i64>,
    /// Nodes and arcs looked at so far. Long work is bounded by this, so that its result repeats.
    pub steps: u64,
}

impl Walker {
    pub fn new(nodes: usize) -> Walker {
        let visited = vec![0; nodes + 1];
        Walker { stamps: vec![0; nodes], stamp: 0, visited, level_ends: Vec::new(), arrivals: Vec::new(), steps: 0 }
    }

    /// The nodes within `radius` steps of any of `starts`, nearest first.
    pub fn ball(&mut self, graph: &Adjacency, starts: &[u32], radius: u32) -> &[u32] {
        self.ball_within(graph, starts, radius, usize::MAX)
    }

    /// The ball of one node. At radius 1 that takes no search.
    #[inline]
    pub fn around<'a>(&'a mut self, graph: &'a Adjacency, node: u32, radius: u32) -> impl Iterator<Item = u32> + 'a {
        let others = if radius == 1 {
            self.steps += graph.degree(node) as u64 + 3;
            graph.of(node)
        } else {
            &self.ball(graph, &[node], radius)[1..]
        };
        std::iter::once(node).chain(others.iter().copied())
    }

    /// As [`ball`](Walker::ball), but it gives up soon after it has found more than `most` nodes.
    pub fn ball_within(&mut self, graph: &Adjacency, starts: &[u32], radius: u32, most: usize) -> &[u32] {
        if self.stamp == u32::MAX {
            self.stamps.fill(0);
            self.stamp = 0;
        }
        self.stamp += 1;
        self.level_ends.clear();
        let mut next = 0;
        let mut found = self.visit(starts, 0);
        if graph.is_in_order() {
            found = self.visit_in_order(graph, found, radius, most);
            return &self.visited[..found];
        }
        while next < found {
            self.level_ends.push(found);
            if self.level_ends.len() > radius as usize {
                break;
            }
            let level = std::mem::replace(&mut next, found)..found;
            if level.len() > FEW && most == usize::MAX {
                found = self.visit_beyond(graph, level);
                continue;
            }
            for at in level {
                let heads = graph.of(self.visited[at]);
                found = self.visit(&heads[..heads.len().min(most.saturating_add(1))], found);
                if found > most {
                    return &self.visited[..found];
                }
            }
        }
        &self.visited[..found]
    }

    /// A longer path may reach a node earlier, and open more of its arcs. So a node is passed again whenever that happens.
    fn visit_in_order(&mut self, graph: &Adjacency, mut found: usize, radius: u32, most: usize) -> usize {
        self.arrivals.resize(self.stamps.len(), 0);
        let mut front: Vec<(u32, i64)> = self.visited[..found].iter().map(|&start| (start, i64::MIN)).collect();
        front.iter().for_each(|&(start, time)| self.arrivals[start as usize] = time);
        for _ in 0..radius {
            for (node, arrival) in std::mem::take(&mut front) {
                self.steps += 2 * graph.degree(node) as u64 + 1;
                for (arc, &head) in graph.span(node).zip(graph.of(node)) {
                    let Some(time) = graph.next_use(arc, arrival) else { continue };
                    let is_new = std::mem::replace(&mut self.stamps[head as usize], self.stamp) != self.stamp;
                    self.visited[found] = head;
                    found += usize::from(is_new);
                    if is_new || time < self.arrivals[head as usize] {
                        self.arrivals[head as usize] = time;
                        front.push((head, time));
                    }
                    if found > most {
                        return found;
                    }
                }
            }
            front.retain(|&(node, time)| self.arrivals[node as usize] == time);
            if front.is_empty() {
                break;
            }
        }
        found
    }

    /// Writes every node down and keeps only the new ones, which spares a branch that cannot be predicted.
    #[inline]
    fn visit(&mut self, nodes: &[u32], mut found: usize) -> usize {
        self.steps += nodes.len() as u64 + 1;
        for &node in nodes {
            self.visited[found] = node;
            found += usize::from(std::mem::replace(&mut self.stamps[node as usize], self.stamp) != self.stamp);
        }
        found
    }

    /// Visits the neighbours of the last level.
    fn visit_beyond(&mut self, graph: &Adjacency, level: Range<usize>) -> usize {
        let (known, new) = self.visited.split_at_mut(level.end);
        let stamps = &mut self.stamps[..];
        let stamp = self.stamp;
        let mut found = 0;
        let mut arcs = 0;
        graph.for_arcs_from(&known[level.start..], |_, node| {
            new[found] = node;
            arcs += 1;
            found += usize::from(std::mem::replace(&mut stamps[node as usize], stamp) != stamp);
        });
        self.steps += arcs + level.len() as u64;
        level.end + found
    }

    /// The nodes of the last complete search, by distance. There are none for paths in order.
    pub fn levels(&self) -> impl Iterator<Item = &[u32]> {
        let starts = std::iter::once(0).chain(self.level_ends.iter().copied());
        starts.zip(&self.level_ends).map(|(start, &end)| &self.visited[start..end])
    }
}

/// The connected components of an undirected graph: each node's, and their sizes.
pub(crate) fn components(graph: &Adjacency) -> (Vec<u32>, Vec<u32>) {
    let mut labels = vec![NOBODY; graph.len()];
    let mut sizes = Vec::new();
    let mut walker = Walker::new(graph.len());
    for node in graph.nodes() {
        if labels[node as usize] == NOBODY {
            let members = walker.ball(graph, &[node], u32::MAX);
            for &member in members.iter() {
                labels[member as usize] = sizes.len() as u32;
            }
            sizes.push(members.len() as u32);
        }
    }
    (labels, sizes)
}

/// As few of `starts` as reach all the others, the earliest where there is a choice, and a forest that they span.
pub(crate) fn fewest_roots(forward: &Adjacency, starts: impl Iterator<Item = u32>) -> (Vec<u32>, Vec<u32>) {
    // A root can be reached only from a later one, so going back over them leaves none that another reaches.
    grow(forward, grow(forward, starts).0.into_iter().rev())
}

/// Grows a tree from each start that no earlier tree has reached. Returns those roots, and each node's parent.
fn grow(forward: &Adjacency, starts: impl Iterator<Item = u32>) -> (Vec<u32>, Vec<u32>) {
    let mut roots = Vec::new();
    let mut parents = vec![NOBODY; forward.len()];
    let mut reached = vec![false; forward.len()];
    let mut pending = Vec::new();
    for start in starts {
        if !std::mem::replace(&mut reached[start as usize], true) {
            roots.push(start);
            pending.push(start);
        }
        while let Some(node) = pending.pop() {
            for &next in forward.of(node).iter().filter(|&&next| !std::mem::replace(&mut reached[next as usize], true))
            {
                parents[next as usize] = node;
                pending.push(next);
            }
        }
    }
    (roots, parents)
}
