//! HIS, from Lou and Tang, *Mining Structural Hole Spanners Through Information Diffusion in Social Networks* (2013).
//!
//! A node's importance in a community starts as its PageRank, if it is a member. It spans a set of communities as
//! well as its least importance among them, and both rub off on its neighbours. Only the set of its most important
//! communities can be best for each size, so no subsets are listed.

use super::baselines::pagerank;
use crate::snapshot::Adjacency;
use crate::support::stop::{Stop, Stopped};

const ALPHA: f64 = 0.3;
/// Importance shrinks by a fifth or more with each step, so nothing of note travels further.
const MAX_ROUNDS: usize = 100;

pub(super) fn beta(set_size: usize) -> f64 {
    0.5 - 0.5f64.powi(set_size as i32)
}

/// The most that any set of two or more gives, if it must hold a community of importance `cap`.
fn spanning(falling: &[f64], cap: f64) -> f64 {
    (2..).zip(falling.iter().skip(1).take(60)).map(|(size, least)| beta(size) * least.min(cap)).fold(0.0, f64::max)
}

pub(super) fn scores(graph: &Adjacency, communities: &[Vec<u32>], stop: &Stop) -> Result<Vec<f64>, Stopped> {
    let ranks = pagerank(graph, stop)?;
    let mut importance = vec![vec![0.0; communities.len()]; graph.len()];
    for (community, members) in communities.iter().enumerate() {
        for &node in members.iter() {
            importance[node as usize][community] = ranks[node as usize];
        }
    }
    let falling = |own: &[f64]| {
        let mut sorted = own.to_vec();
        sorted.sort_unstable_by(|a, b| b.total_cmp(a));
        sorted
    };
    let mut has_risen = vec![true; graph.len()];
    for _ in 0..MAX_ROUNDS {
        for node in graph.nodes() {
            if !std::mem::take(&mut has_risen[node as usize]) {
                continue;
            }
            stop.check()?;
            let sorted = falling(&importance[node as usize]);
            let passed: Vec<f64> =
                importance[node as usize].iter().map(|&own| ALPHA * own + spanning(&sorted, own)).collect();
            for &next in graph.of(node) {
                for (own, &passed) in
                    importance[next as usize].iter_mut().zip(&passed).filter(|(own, passed)| **own < **passed)
                {
                    *own = passed;
                    has_risen[next as usize] = true;
                }
            }
        }
    }
    Ok(importance.iter().map(|own| spanning(&falling(own), f64::INFINITY)).collect())
}
