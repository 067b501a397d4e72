//! Listing and counting all wedges, priced or not.

use crate::window::{EdgeId, Graph, NodeId};

/// Every wedge, as its centre and its two (far end, edge) arms. It costs the sum of squared degrees.
pub(crate) fn wedges(graph: &Graph) -> impl Iterator<Item = (NodeId, [(NodeId, EdgeId); 2])> + '_ {
    (0..).zip(graph.adjacency()).flat_map(move |(centre, arms)| {
        let degree = arms.len();
        let pairs = (0..degree).flat_map(move |one| (one + 1..degree).map(move |other| (one, other)));
        let pairs = pairs.map(move |(one, other)| [arms[one], arms[other]]);
        pairs.filter(|[(a, _), (b, _)]| !graph.joined(*a, *b)).map(move |arms| (centre, arms))
    })
}

/// The numbers of wedges and of triangles, in O(edges^1.5).
pub(crate) fn count_wedges(graph: &Graph) -> (u64, u64) {
    let mut lists = graph.adjacency();
    let degrees: Vec<u64> = lists.iter().map(|list| list.len() as u64).collect();
    for (node, list) in lists.iter_mut().enumerate() {
        list.retain(|&(other, _)| (degrees[other as usize], other as usize) > (degrees[node], node));
    }
    let mut marked_by = vec![usize::MAX; lists.len()];
    let mut triangles = 0;
    for (node, list) in lists.iter().enumerate() {
        for &(other, _) in list.iter() {
            marked_by[other as usize] = node;
        }
        let two_steps = list.iter().flat_map(|&(other, _)| &lists[other as usize]);
        triangles += two_steps.filter(|&&(third, _)| marked_by[third as usize] == node).count() as u64;
    }
    let paths: u64 = degrees.iter().map(|degree| degree * degree.saturating_sub(1) / 2).sum();
    (paths - 3 * triangles, triangles)
}

/// The two nodes that a wedge leaves unjoined, given the ends of its edges.
#[inline]
pub(super) fn far_ends([[a, b], [c, d]]: [[NodeId; 2]; 2]) -> [NodeId; 2] {
    let centre = if a == c || a == d { a } else { b };
    [a ^ b ^ centre, c ^ d ^ centre]
}
