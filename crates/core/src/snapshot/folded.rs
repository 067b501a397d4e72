//! A graph with its hanging trees folded into the nodes that they hang from. In a window most nodes are in such trees,
//! and no path between two other nodes goes through one.

use super::adjacency::{Adjacency, NOBODY};

/// What has been folded into a node, as far as arcs lead to it from there.
#[derive(Clone, Copy, Default)]
pub struct Load {
    /// How many nodes, besides itself.
    pub nodes: u32,
    /// The sum of their distances from it.
    pub distances: u64,
    /// The pairs of them that are in the same tree.
    pub pairs: u64,
}

pub(crate) struct FoldedGraph {
    /// The nodes that remain, numbered anew in the same order.
    pub graph: Adjacency,
    pub loads: Vec<Load>,
    /// Their numbers in the whole graph.
    pub nodes: Vec<u32>,
}

impl FoldedGraph {
    /// Folds each node that has at most one neighbour left, if `may_fold` agrees. O(nodes + edges).
    pub fn new(undirected: &Adjacency, forward: &Adjacency, may_fold: impl Fn(u32, &Load) -> bool) -> FoldedGraph {
        // The exclusive or of a node's remaining neighbours names the last of them.
        let mixed = |node| undirected.of(node).iter().fold(0, |mixed, other| mixed ^ other);
        let mut left: Vec<(u32, u32)> =
            undirected.nodes().map(|node| (undirected.degree(node) as u32, mixed(node))).collect();
        let mut loads = vec![Load::default(); undirected.len()];
        for mut node in undirected.nodes().rev() {
            while let (degree @ ..=1, parent) = left[node as usize]
                && may_fold(node, &loads[node as usize])
            {
                left[node as usize].0 = NOBODY;
                if degree == 0 {
                    break;
                }
                let (degree, mixed) = left[parent as usize];
                left[parent as usize] = (degree - 1, mixed ^ node);
                if std::ptr::eq(forward, undirected) || forward.find(parent, node).is_some() {
                    let Load { nodes, distances, .. } = loads[node as usize];
                    let sum = &mut loads[parent as usize];
                    sum.nodes += nodes + 1;
                    sum.distances += distances + u64::from(nodes) + 1;
                    sum.pairs += u64::from(nodes) * u64::from(nodes + 1) / 2;
                }
                node = parent;
            }
        }
        let nodes: Vec<u32> = undirected.nodes().filter(|&node| left[node as usize].0 != NOBODY).collect();
        FoldedGraph {
            graph: forward.among(&nodes),
            loads: nodes.iter().map(|&node| loads[node as usize]).collect(),
            nodes,
        }
    }

    /// The number here of a node that remains.
    pub fn number(&self, node: u32) -> u32 {
        self.nodes.partition_point(|&other| other < node) as u32
    }
}
