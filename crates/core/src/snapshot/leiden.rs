//! Communities, by the Leiden method (Traag, Waltman and van Eck, 2019). Direction and weight play no part.
//!
//! *Modularity* is the share of the edges that lie within communities, less what chance would give. One iteration moves
//! nodes to the communities where they add most to that, *refines* each community into connected parts, makes each part
//! one node of a smaller graph, and does the same there.

use std::cmp::Reverse;
use std::collections::VecDeque;

use rand::SeedableRng;
use rand::seq::SliceRandom;
use rand_pcg::Pcg64Mcg;

use super::adjacency::{Adjacency, NOBODY, group_by_node};
use super::walker::components;
use crate::support::stop::{Stop, Stopped};

/// The search starts afresh once this many in a row have added less than `LEAST_GAIN` to the modularity.
const PATIENCE: u32 = 3;
const LEAST_GAIN: f64 = 1e-4;
/// A start from earlier communities gets one iteration. With up to `SMALL_ARCS` it gets more, while each adds `WARM_GAIN`.
const SMALL_ARCS: usize = 1 << 15;
const WARM_ITERATIONS: u32 = 4;
const WARM_GAIN: f64 = 0.02;

/// A graph whose nodes stand for groups of the original's.
struct Level {
    starts: Vec<u32>,
    /// Each with the number of edges that it stands for.
    arcs: Vec<(u32, u32)>,
    /// The sum of the degrees in each group.
    volumes: Vec<u64>,
}

/// Adds up the edges from one node or group to each community. It is empty between uses.
struct Tally {
    sums: Vec<u32>,
    touched: Vec<u32>,
}

impl Tally {
    #[inline]
    fn add(&mut self, community: u32, edges: u32) {
        let sum = &mut self.sums[community as usize];
        if *sum == 0 {
            self.touched.push(community);
        }
        *sum += edges;
    }

    #[inline]
    fn drain(&mut self) -> impl Iterator<Item = (u32, u32)> {
        self.touched.drain(..).map(|community| (community, std::mem::take(&mut self.sums[community as usize])))
    }
}

struct Leiden {
    /// The sum of all degrees.
    total: f64,
    tally: Tally,
    random: Pcg64Mcg,
    refines: bool,
}

/// Each node's community. They are connected, and are numbered from the largest down.
///
/// With no `iterations` it makes one without refining, which is the Louvain method. That takes a third of the time, and
/// may leave a community in several parts.
pub(super) fn communities(graph: &Adjacency, iterations: u32, seed: u64, stop: &Stop) -> Result<Vec<u32>, Stopped> {
    search(graph, seed, |leiden, first| match iterations {
        0 => {
            leiden.refines = false;
            leiden.iterate(first, (0..first.len() as u32).collect(), stop)
        }
        _ => leiden.best_of(first, iterations, stop),
    })
}

/// The same, starting from `earlier` labels. A node that had none has `NOBODY`.
pub(super) fn improved(graph: &Adjacency, earlier: &[u32], seed: u64, stop: &Stop) -> Result<Vec<u32>, Stopped> {
    search(graph, seed, |leiden, first| {
        let unused = earlier.iter().filter(|&&label| label != NOBODY).max().map_or(0, |most| most + 1);
        let own = |(alone, &label): (u32, &u32)| if label == NOBODY { alone } else { label };
        let mut labels: Vec<u32> = (unused..).zip(&earlier[..first.len()]).map(own).collect();
        close_up(&mut labels);
        if first.arcs.len() > SMALL_ARCS {
            return leiden.iterate(first, labels, stop);
        }
        // New nodes find their places first, so that what follows is gained only by changing the old communities.
        leiden.move_nodes(first, &mut labels);
        let mut before = leiden.modularity(first, &labels);
        for _ in 0..WARM_ITERATIONS {
            labels = leiden.iterate(first, labels, stop)?;
            let after = leiden.modularity(first, &labels);
            if after - std::mem::replace(&mut before, after) < WARM_GAIN {
                break;
            }
        }
        Ok(labels)
    })
}

/// `label` sees the graph without its leaves.
fn search(
    graph: &Adjacency,
    seed: u64,
    label: impl FnOnce(&mut Leiden, &Level) -> Result<Vec<u32>, Stopped>,
) -> Result<Vec<u32>, Stopped> {
    // A leaf is always best off with its neighbour. Nodes are numbered by falling degree, so the leaves come last.
    let inner = graph.nodes().take_while(|&node| graph.degree(node) > 1).count() as u32;
    let mut first = Level { starts: vec![0], arcs: Vec::with_capacity(graph.arc_count()), volumes: Vec::new() };
    for node in 0..inner {
        let kept = graph.of(node).partition_point(|&other| other < inner);
        first.arcs.extend(graph.of(node)[..kept].iter().map(|&other| (other, 1)));
        first.starts.push(first.arcs.len() as u32);
        first.volumes.push((2 * graph.degree(node) - kept) as u64);
    }
    let tally = Tally { sums: vec![0; inner as usize], touched: Vec::new() };
    let mut leiden =
        Leiden { total: graph.arc_count() as f64, tally, random: Pcg64Mcg::seed_from_u64(seed), refines: true };
    let mut labels = label(&mut leiden, &first)?;
    for leaf in inner..graph.len() as u32 {
        let other = graph.of(leaf)[0];
        labels.push(labels.get(other as usize).copied().unwrap_or(leaf));
    }
    Ok(by_size(&labels))
}

/// Numbers the labels anew, the commonest first.
fn by_size(labels: &[u32]) -> Vec<u32> {
    let mut numbers = labels.to_vec();
    let mut sizes = vec![0u32; close_up(&mut numbers)];
    for &number in &numbers {
        sizes[number as usize] += 1;
    }
    let mut order: Vec<usize> = (0..sizes.len()).collect();
    order.sort_by_key(|&number| Reverse(sizes[number]));
    for (rank, number) in (0..).zip(order) {
        sizes[number] = rank;
    }
    numbers.into_iter().map(|number| sizes[number as usize]).collect()
}

/// Numbers labels in the order in which they occur. Returns how many differ.
fn close_up(labels: &mut [u32]) -> usize {
    let mut numbers = vec![NOBODY; labels.iter().max().map_or(0, |&most| most as usize + 1)];
    let mut count = 0;
    for label in labels {
        if numbers[*label as usize] == NOBODY {
            numbers[*label as usize] = count;
            count += 1;
        }
        *label = numbers[*label as usize];
    }
    count as usize
}

impl Level {
    fn len(&self) -> usize {
        self.volumes.len()
    }

    #[inline]
    fn of(&self, node: u32) -> &[(u32, u32)] {
        &self.arcs[self.starts[node as usize] as usize..self.starts[node as usize + 1] as usize]
    }

    fn volumes_by(&self, labels: &[u32]) -> Vec<u64> {
        let mut volumes = vec![0; self.len()];
        for (&label, volume) in labels.iter().zip(&self.volumes) {
            volumes[label as usize] += volume;
        }
        volumes
    }

    /// The connected parts of the communities.
    fn connected_parts(&self, labels: &[u32]) -> Vec<u32> {
        let arcs = (0..self.len() as u32).flat_map(|node| self.of(node).iter().map(move |&(other, _)| (node, other)));
        components(&Adjacency::from_arcs(self.len(), arcs.filter(|&(a, b)| labels[a as usize] == labels[b as usize]))).0
    }
}

impl Leiden {
    fn best_of(&mut self, first: &Level, iterations: u32, stop: &Stop) -> Result<Vec<u32>, Stopped> {
        let mut best = (f64::MIN, Vec::new());
        let mut last = best.clone();
        let mut idle = PATIENCE;
        for _ in 0..iterations {
            if idle == PATIENCE {
                last = (f64::MIN, (0..first.len() as u32).collect());
            }
            let labels = self.iterate(first, last.1, stop)?;
            let modularity = self.modularity(first, &labels);
            idle = if modularity - last.0 < LEAST_GAIN { idle + 1 } else { 0 };
            last = (modularity, labels);
            if modularity > best.0 || best.1.is_empty() {
                best.clone_from(&last);
            }
        }
        Ok(best.1)
    }

    fn iterate(&mut self, first: &Level, mut labels: Vec<u32>, stop: &Stop) -> Result<Vec<u32>, Stopped> {
        let mut smaller = None;
        // Each of the first level's nodes as a node of the present one.
        let mut places: Vec<u32> = (0..first.len() as u32).collect();
        loop {
            stop.check()?;
            let level = smaller.as_ref().unwrap_or(first);
            self.move_nodes(level, &mut labels);
            let mut parts = if self.refines { self.refine(level, &labels) } else { labels.clone() };
            let count = close_up(&mut parts);
            if count == level.len() {
                let labels = level.connected_parts(&labels);
                return Ok(places.into_iter().map(|place| labels[place as usize]).collect());
            }
            let mut of_parts = vec![0; count];
            for (&part, &label) in parts.iter().zip(&labels) {
                of_parts[part as usize] = label;
            }
            labels = of_parts;
            close_up(&mut labels);
            for place in &mut places {
                *place = parts[*place as usize];
            }
            smaller = Some(self.aggregate(level, &parts, count));
        }
    }

    /// Shuffled within blocks, so that the nodes of a block share their place in the cache.
    fn shuffled(&mut self, count: usize) -> Vec<u32> {
        let mut order: Vec<u32> = (0..count as u32).rev().collect();
        for block in order.chunks_mut(4096) {
            block.shuffle(&mut self.random);
        }
        order
    }

    /// Of the communities in the tally, the one where a node of this volume adds most, if that is over `least`.
    #[inline]
    fn best(&mut self, volume: u64, volumes: &[u64], mut least: f64) -> Option<u32> {
        let share = volume as f64 / self.total;
        let mut best = None;
        for (community, edges) in self.tally.drain() {
            let gain = f64::from(edges) - share * volumes[community as usize] as f64;
            if gain > least {
                least = gain;
                best = Some(community);
            }
        }
        best
    }

    /// A node is looked at again only after a neighbour has moved.
    fn move_nodes(&mut self, level: &Level, labels: &mut [u32]) {
        let mut volumes = level.volumes_by(labels);
        let mut unused: Vec<u32> = (0..level.len() as u32).filter(|&label| volumes[label as usize] == 0).collect();
        let mut queue = VecDeque::from(self.shuffled(level.len()));
        let mut is_queued = vec![true; level.len()];
        for _ in 0..if self.refines { usize::MAX } else { 3 * level.len() } {
            let Some(node) = queue.pop_front() else { break };
            is_queued[node as usize] = false;
            let volume = level.volumes[node as usize];
            let old = labels[node as usize];
            volumes[old as usize] -= volume;
            for &(other, edges) in level.of(node) {
                self.tally.add(labels[other as usize], edges);
            }
            let stay =
                f64::from(self.tally.sums[old as usize]) - volume as f64 / self.total * volumes[old as usize] as f64;
            let better = self.best(volume, &volumes, stay.max(0.0) + 1e-9);
            let new = better.or_else(|| unused.pop_if(|_| stay < -1e-9)).unwrap_or(old);
            volumes[new as usize] += volume;
            if new != old {
                labels[node as usize] = new;
                unused.extend((volumes[old as usize] == 0).then_some(old));
                for &(other, _) in level.of(node) {
                    if labels[other as usize] != new && !std::mem::replace(&mut is_queued[other as usize], true) {
                        queue.push_back(other);
                    }
                }
            }
        }
    }

    /// Each node starts as a part of its own. While it is alone, it may join a neighbouring part of its community.
    fn refine(&mut self, level: &Level, labels: &[u32]) -> Vec<u32> {
        let mut parts: Vec<u32> = (0..level.len() as u32).collect();
        let mut volumes = level.volumes.clone();
        for node in self.shuffled(level.len()) {
            let volume = level.volumes[node as usize];
            if volumes[node as usize] != volume {
                continue;
            }
            for &(other, edges) in level.of(node) {
                if labels[other as usize] == labels[node as usize] {
                    self.tally.add(parts[other as usize], edges);
                }
            }
            if let Some(part) = self.best(volume, &volumes, 0.0) {
                parts[node as usize] = part;
                volumes[part as usize] += volume;
            }
        }
        parts
    }

    fn aggregate(&mut self, level: &Level, parts: &[u32], count: usize) -> Level {
        let (starts, members) = group_by_node(count, parts.iter().copied().zip(0u32..));
        let mut volumes = level.volumes_by(parts);
        volumes.truncate(count);
        let mut smaller = Level { starts: vec![0], arcs: Vec::new(), volumes };
        for (part, ends) in (0..).zip(starts.windows(2)) {
            for &member in &members[ends[0] as usize..ends[1] as usize] {
                for &(other, edges) in level.of(member) {
                    self.tally.add(parts[other as usize], edges);
                }
            }
            smaller.arcs.extend(self.tally.drain().filter(|&(other, _)| other != part));
            smaller.starts.push(smaller.arcs.len() as u32);
        }
        smaller
    }

    /// Without the leaves' edges, which are the same for all labels.
    fn modularity(&self, first: &Level, labels: &[u32]) -> f64 {
        let inside =
            |(node, label): (u32, &u32)| first.of(node).iter().filter(|arc| labels[arc.0 as usize] == *label).count();
        let by_chance: f64 = first.volumes_by(labels).iter().map(|&volume| (volume as f64 / self.total).powi(2)).sum();
        (0..).zip(labels).map(inside).sum::<usize>() as f64 / self.total - by_chance
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::analysis::testing::*;

    fn modularity(graph: &Adjacency, labels: &[u32]) -> f64 {
        let total = graph.arc_count() as f64;
        let pairs = graph.nodes().flat_map(|a| graph.nodes().map(move |b| (a, b)));
        let surplus =
            |(a, b)| f64::from(graph.find(a, b).is_some()) - (graph.degree(a) * graph.degree(b)) as f64 / total;
        pairs.filter(|&(a, b)| labels[a as usize] == labels[b as usize]).map(surplus).sum::<f64>() / total
    }

    fn best_of_all_partitions(graph: &Adjacency, labels: &mut Vec<u32>) -> f64 {
        if labels.len() == graph.len() {
            return modularity(graph, labels);
        }
        let mut best = f64::MIN;
        for label in 0..=labels.iter().max().map_or(0, |most| most + 1) {
            labels.push(label);
            best = best.max(best_of_all_partitions(graph, labels));
            labels.pop();
        }
        best
    }

    #[test]
    fn communities_are_connected_ordered_and_nearly_always_the_best() {
        let mut misses = 0;
        for_random_graphs(200, 8, |snapshot, _| {
            let graph = snapshot.undirected();
            let labels = communities(graph, 10, 1, &Stop::default()).unwrap();
            let within = graph.arcs().filter(|&(a, b)| labels[a as usize] == labels[b as usize]);
            let mut sizes = components(&Adjacency::from_arcs(graph.len(), within)).1;
            sizes.sort_by_key(|&size| Reverse(size));
            let size_of = |label| labels.iter().filter(|&&its| its == label).count() as u32;
            assert_eq!((0..sizes.len() as u32).map(size_of).collect::<Vec<_>>(), sizes);
            misses += usize::from(modularity(graph, &labels) < best_of_all_partitions(graph, &mut Vec::new()) - 1e-9);
        });
        assert!(misses <= 10, "{misses}");
    }
}
