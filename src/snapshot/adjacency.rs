//! Lists of neighbours, compressed into one array.

/// Marks no node.
pub(crate) const NOBODY: u32 = u32::MAX;

/// Each node's list is sorted. An arc's number is its place in the array.
#[derive(Clone, Debug)]
pub(crate) struct Adjacency {
    starts: Vec<u32>,
    heads: Vec<u32>,
}

/// A counting sort: where each node's entries start, with one more place for the end, and the entries in their order.
pub(crate) fn group_by_node<T: Copy + Default>(
    nodes: usize,
    entries: impl Iterator<Item = (u32, T)> + Clone,
) -> (Vec<u32>, Vec<T>) {
    let mut starts = vec![0u32; nodes + 2];
    entries.clone().for_each(|(node, _)| starts[node as usize + 2] += 1);
    (2..starts.len()).for_each(|node| starts[node] += starts[node - 1]);
    let mut grouped = vec![T::default(); starts[nodes + 1] as usize];
    entries.for_each(|(node, entry)| {
        grouped[starts[node as usize + 1] as usize] = entry;
        starts[node as usize + 1] += 1;
    });
    starts.pop();
    (starts, grouped)
}

impl Adjacency {
    /// From (tail, head) pairs, in O(nodes + arcs) plus the sorting of each list.
    pub fn from_arcs(nodes: usize, arcs: impl Iterator<Item = (u32, u32)> + Clone) -> Adjacency {
        let (starts, mut heads) = group_by_node(nodes, arcs);
        starts.windows(2).for_each(|ends| heads[ends[0] as usize..ends[1] as usize].sort_unstable());
        Adjacency { starts, heads }
    }

    pub fn reversed(&self) -> Adjacency {
        Adjacency::from_arcs(self.len(), self.arcs().map(|(tail, head)| (head, tail)))
    }

    /// The number of nodes.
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

    /// The number of the arc from `tail` to `head`, in O(log degree).
    pub fn find(&self, tail: u32, head: u32) -> Option<usize> {
        self.of(tail).binary_search(&head).ok().map(|at| self.span(tail).start + at)
    }
}
