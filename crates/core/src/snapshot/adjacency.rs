//! Lists of neighbours, compressed into one array.

use super::Contact;

/// Marks no node.
pub(crate) const NOBODY: u32 = u32::MAX;

/// Each node's list is sorted. An arc's number is its place in the array.
#[derive(Clone, Debug)]
pub struct Adjacency {
    starts: Vec<u32>,
    heads: Vec<u32>,
    /// When each arc was used. If that is known, a `Walker` keeps to paths that are in order.
    times: Option<Box<ArcTimes>>,
}

#[derive(Clone, Debug)]
struct ArcTimes {
    starts: Vec<u32>,
    /// Each arc's rise.
    times: Vec<i64>,
}

/// A counting sort: where each node's entries start, with one more place for the end, and the entries in their order.
pub(crate) fn group_by_node<T: Copy + Default>(
    nodes: usize,
    entries: impl Iterator<Item = (u32, T)> + Clone,
) -> (Vec<u32>, Vec<T>) {
    let mut starts = vec![0u32; nodes + 2];
    for (node, _) in entries.clone() {
        starts[node as usize + 2] += 1;
    }
    for node in 2..starts.len() {
        starts[node] += starts[node - 1];
    }
    let mut grouped = vec![T::default(); starts[nodes + 1] as usize];
    for (node, entry) in entries {
        grouped[starts[node as usize + 1] as usize] = entry;
        starts[node as usize + 1] += 1;
    }
    starts.pop();
    (starts, grouped)
}

impl Adjacency {
    /// From (tail, head) pairs, in O(nodes + arcs) plus the sorting of each list.
    pub fn from_arcs(nodes: usize, arcs: impl Iterator<Item = (u32, u32)> + Clone) -> Adjacency {
        let (starts, mut heads) = group_by_node(nodes, arcs);
        for ends in starts.windows(2) {
            heads[ends[0] as usize..ends[1] as usize].sort_unstable();
        }
        Adjacency { starts, heads, times: None }
    }

    /// The same lists, for paths along these `contacts` that are in order. If the lists are `backward`, each has the
    /// senders to a node, and time runs the other way.
    pub(crate) fn in_order(&self, contacts: impl Iterator<Item = Contact>, backward: bool) -> Adjacency {
        let use_of = |contact: Contact| {
            let Contact { time, from, to } = if backward { contact.reversed() } else { contact };
            Some((self.find(from, to)? as u32, if backward { !time.as_micros() } else { time.as_micros() }))
        };
        let uses: Vec<(u32, i64)> = contacts.filter_map(use_of).collect();
        let (starts, mut times) = group_by_node(self.arc_count(), uses.iter().copied());
        for ends in starts.windows(2).filter(|ends| ends[1] - ends[0] > 1) {
            times[ends[0] as usize..ends[1] as usize].sort_unstable();
        }
        Adjacency { times: Some(Box::new(ArcTimes { starts, times })), ..self.clone() }
    }

    pub(crate) fn is_in_order(&self) -> bool {
        self.times.is_some()
    }

    /// The first use of an arc that is later than `time`.
    #[inline]
    pub(super) fn next_use(&self, arc: usize, time: i64) -> Option<i64> {
        let ArcTimes { starts, times } = self.times.as_deref()?;
        let uses = &times[starts[arc] as usize..starts[arc + 1] as usize];
        uses.get(uses.partition_point(|&used| used <= time)).copied()
    }

    pub fn reversed(&self) -> Adjacency {
        Adjacency::from_arcs(self.len(), self.arcs().map(|(tail, head)| (head, tail)))
    }

    /// The arcs between `nodes`, which rise. Each is numbered by its place among them.
    pub fn among(&self, nodes: &[u32]) -> Adjacency {
        let mut numbers = vec![NOBODY; self.len()];
        for (new, &old) in (0..).zip(nodes) {
            numbers[old as usize] = new;
        }
        let mut part = Adjacency { starts: vec![0], heads: Vec::new(), times: None };
        for &node in nodes {
            part.heads.extend(self.of(node).iter().map(|&head| numbers[head as usize]).filter(|&head| head != NOBODY));
            part.starts.push(part.heads.len() as u32);
        }
        part
    }

    /// The number of nodes.
    #[expect(clippy::len_without_is_empty, reason = "it counts nodes, and nothing asks whether there are none")]
    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn nodes(&self) -> std::ops::Range<u32> {
        0..self.len() as u32
    }

    pub fn arc_count(&self) -> usize {
        self.heads.len()
    }

    pub fn arcs(&self) -> impl Iterator<Item = (u32, u32)> + Clone + '_ {
        self.nodes().flat_map(|tail| self.of(tail).iter().map(move |&head| (tail, head)))
    }

    /// The numbers of a node's arcs.
    #[inline]
    pub fn span(&self, node: u32) -> std::ops::Range<usize> {
        self.starts[node as usize] as usize..self.starts[node as usize + 1] as usize
    }

    #[inline]
    pub fn of(&self, node: u32) -> &[u32] {
        &self.heads[self.span(node)]
    }

    #[inline]
    pub fn degree(&self, node: u32) -> usize {
        self.span(node).len()
    }

    /// Calls `each` with the place among `tails` and the head of each of their arcs, in order.
    ///
    /// Most lists are short, and the end of a loop over one cannot be predicted. So they are copied at a fixed length,
    /// each over the excess of the last, and one loop goes over many.
    #[inline]
    pub fn for_arcs_from(&self, tails: &[u32], mut each: impl FnMut(usize, u32)) {
        const SHORT: usize = 8;
        const BATCH: usize = 128;
        let mut places = [0; BATCH + SHORT];
        let mut heads = [0; BATCH + SHORT];
        let mut count = 0;
        for (place, &tail) in tails.iter().enumerate() {
            let span = self.span(tail);
            let short = self.heads[span.start..].first_chunk::<SHORT>().filter(|_| span.len() <= SHORT);
            if let Some(short) = short {
                heads[count..count + SHORT].copy_from_slice(short);
                places[count..count + SHORT].fill(place as u32);
                count += span.len();
            }
            if short.is_none() || count > BATCH || place + 1 == tails.len() {
                for at in 0..std::mem::take(&mut count) {
                    each(places[at] as usize, heads[at]);
                }
            }
            if short.is_none() {
                for &head in self.heads[span].iter() {
                    each(place, head);
                }
            }
        }
    }

    /// The number of the arc from `tail` to `head`, in O(log degree).
    pub fn find(&self, tail: u32, head: u32) -> Option<usize> {
        self.of(tail).binary_search(&head).ok().map(|at| self.span(tail).start + at)
    }
}

#[cfg(test)]
mod tests {
    use rand::RngExt;

    use super::*;
    use crate::analysis::testing::for_seeds;

    #[test]
    fn the_arcs_from_many_nodes_are_their_lists_in_order() {
        for_seeds(50, |random| {
            let (nodes, most) = (random.random_range(1..200), random.random_range(0..14));
            let degrees: Vec<u32> = (0..nodes).map(|_| random.random_range(0..=most)).collect();
            let arcs = (0..)
                .zip(&degrees)
                .flat_map(|(tail, &degree)| (0..degree).map(move |step| (tail, (tail + step) % nodes)));
            let graph = Adjacency::from_arcs(nodes as usize, arcs);
            let tails: Vec<u32> = (0..random.random_range(0..300)).map(|_| random.random_range(0..nodes)).collect();
            let mut found = Vec::new();
            graph.for_arcs_from(&tails, |place, head| found.push((place, head)));
            let lists = tails
                .iter()
                .enumerate()
                .flat_map(|(place, &tail)| graph.of(tail).iter().map(move |&head| (place, head)));
            assert_eq!(found, lists.collect::<Vec<_>>());
        });
    }
}
