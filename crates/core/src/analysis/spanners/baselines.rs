//! The paper's baselines, each a score for every node.

use rayon::prelude::*;

use crate::snapshot::{Adjacency, Walker};
use crate::support::stop::{Stop, Stopped};

/// PathCount: betweenness, by Brandes's algorithm, in O(nodes × edges).
pub(super) fn betweenness(graph: &Adjacency, stop: &Stop) -> Result<Vec<f64>, Stopped> {
    // A fixed number of shares, added in order, gives the same sums on any number of threads.
    const SHARES: usize = 16;
    let share = |first: usize| {
        let mut sums = vec![0.0; graph.len()];
        let mut walker = Walker::new(graph.len());
        let (mut paths, mut owed) = (vec![0.0f64; graph.len()], vec![0.0f64; graph.len()]);
        let mut level_paths = Vec::new();
        for source in graph.nodes().skip(first).step_by(SHARES) {
            stop.check()?;
            walker.ball(graph, &[source], u32::MAX);
            let levels: Vec<&[u32]> = walker.levels().collect();
            // A level reads its neighbours before it writes its own, so it sees only those of the level before.
            let gather =
                |values: &[f64], node: u32| graph.of(node).iter().map(|&next| values[next as usize]).sum::<f64>();
            paths[source as usize] = 1.0;
            for level in &levels[1..] {
                level_paths.extend(level.iter().map(|&node| gather(&paths, node).min(1e300)));
                for (&node, count) in level.iter().zip(level_paths.drain(..)) {
                    paths[node as usize] = count;
                }
            }
            for level in levels[1..].iter().rev() {
                level_paths.extend(level.iter().map(|&node| paths[node as usize] * gather(&owed, node)));
                for (&node, dependency) in level.iter().zip(level_paths.drain(..)) {
                    sums[node as usize] += dependency / 2.0;
                    owed[node as usize] = (1.0 + dependency) / paths[node as usize];
                }
            }
            for node in levels.concat() {
                paths[node as usize] = 0.0;
                owed[node as usize] = 0.0;
            }
        }
        Ok(sums)
    };
    let shares: Vec<Vec<f64>> = (0..SHARES).into_par_iter().map(share).collect::<Result<_, _>>()?;
    Ok((0..graph.len()).map(|node| shares.iter().map(|sums| sums[node]).sum()).collect())
}

/// 2-Step: the pairs of a node's neighbours that are not joined, in O(edges^1.5).
pub(super) fn open_pairs(graph: &Adjacency) -> Vec<f64> {
    let mut open: Vec<u64> =
        graph.nodes().map(|node| graph.degree(node) as u64).map(|degree| degree * (degree - 1) / 2).collect();
    for_triangles(graph, |corners| corners.into_iter().for_each(|corner| open[corner as usize] -= 1));
    open.into_iter().map(|count| count as f64).collect()
}

/// Each triangle once, with its corners from the highest number down.
pub(super) fn for_triangles(graph: &Adjacency, mut each: impl FnMut([u32; 3])) {
    let larger = |node: u32| graph.of(node).iter().copied().take_while(move |&other| other < node);
    let mut marked_by = vec![u32::MAX; graph.len()];
    for node in graph.nodes() {
        for other in larger(node) {
            marked_by[other as usize] = node;
        }
        for second in larger(node) {
            for third in larger(second).filter(|&third| marked_by[third as usize] == node) {
                each([node, second, third]);
            }
        }
    }
}

/// PageRank with the paper's damping of 0.85.
pub(super) fn pagerank(graph: &Adjacency, stop: &Stop) -> Result<Vec<f64>, Stopped> {
    const DAMPING: f64 = 0.85;
    let count = graph.len() as f64;
    let mut ranks = vec![1.0 / count; graph.len()];
    // The error shrinks by the damping in each round, so this many are always enough.
    for _ in 0..150 {
        stop.check()?;
        let shares: Vec<f64> = graph.nodes().map(|node| ranks[node as usize] / graph.degree(node) as f64).collect();
        let rank = |node| {
            (1.0 - DAMPING) / count + DAMPING * graph.of(node).iter().map(|&next| shares[next as usize]).sum::<f64>()
        };
        let before = std::mem::replace(&mut ranks, graph.nodes().into_par_iter().map(rank).collect());
        if before.iter().zip(&ranks).map(|(old, new)| (old - new).abs()).sum::<f64>() < 1e-10 {
            break;
        }
    }
    Ok(ranks)
}
