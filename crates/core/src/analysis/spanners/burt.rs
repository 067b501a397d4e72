//! Burt's measures of a node's own network (*Structural Holes*, 1992), for ties of equal weight. O(edges^1.5).

use super::baselines::for_triangles;
use crate::snapshot::Adjacency;

/// The neighbours, less the mean number of them that each is joined to.
pub(super) fn effective_size(graph: &Adjacency) -> Vec<f64> {
    let mut triangles = vec![0u64; graph.len()];
    for_triangles(graph, |corners| corners.into_iter().for_each(|corner| triangles[corner as usize] += 1));
    let degree = |node| graph.degree(node) as f64;
    graph.nodes().map(|node| degree(node) - 2.0 * triangles[node as usize] as f64 / degree(node)).collect()
}

/// A node spreads its attention evenly over its neighbours, who pass it on likewise. This is the sum of the squares of
/// what each neighbour gets, directly or through one other.
pub(super) fn constraint(graph: &Adjacency) -> Vec<f64> {
    let share = |node: u32| 1.0 / graph.degree(node) as f64;
    // By arc from the higher number to the lower: what the common neighbours pass on.
    let mut passed = vec![0.0; graph.arc_count()];
    for_triangles(graph, |[a, b, c]| {
        for (tail, head, third) in [(a, b, c), (a, c, b), (b, c, a)] {
            if let Some(arc) = graph.find(tail, head) {
                passed[arc] += share(third);
            }
        }
    });
    let mut sums = vec![0.0; graph.len()];
    for ((tail, head), passed) in graph.arcs().zip(passed).filter(|((tail, head), _)| tail > head) {
        for end in [tail, head] {
            sums[end as usize] += (share(end) * (1.0 + passed)).powi(2);
        }
    }
    sums
}
