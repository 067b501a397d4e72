//! Who may have become a spanner. A search for spanners costs more than all else in a round, so each window gets only a
//! quick *score* for how much a node joins communities. The search then confirms the few whose score has risen and stayed.

use std::collections::BTreeMap;

use compact_str::CompactString;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::series::Evidence;
use super::{Change, ChangeKind};
use crate::analysis::top;
use crate::snapshot::Snapshot;

/// A node must have been among the highest scores in so many windows in a row, with so many times its best earlier one.
const LEAST_STAY: usize = 3;
pub(super) const LEAST_RISE: f32 = 1.5;
/// So many scores of a window are kept, for so many windows.
const HIGHEST: usize = 20;
const SPANNER_WINDOWS: usize = 64;

/// The highest of `all_scores`.
pub(super) fn scores<'a>(snapshot: &'a Snapshot, communities: &[u32], count: usize) -> Vec<(&'a str, f64)> {
    let scored = (0..).zip(all_scores(snapshot, communities, count)).filter(|&(_, score)| score > 0.0);
    top(scored, HIGHEST).into_iter().map(|(node, score)| (snapshot.name(node), score)).collect()
}

/// By node. The ties between two communities share the size of the smaller, and a node has that of its ties.
/// `communities` has each node's label, which is under their `count` if it has one.
pub(super) fn all_scores(snapshot: &Snapshot, communities: &[u32], count: usize) -> Vec<f64> {
    let mut sizes = vec![0u32; count];
    communities.iter().for_each(|&label| sizes.get_mut(label as usize).into_iter().for_each(|size| *size += 1));
    let labelled = |ends: [u32; 2]| {
        let [a, b] = ends.map(|end| communities[end as usize]);
        (a != b && (a.max(b) as usize) < count).then_some((ends, [a.min(b), a.max(b)]))
    };
    let mut crossing: Vec<_> = snapshot.pairs().filter_map(labelled).collect();
    // The sums must not depend on the order in which the ties came.
    crossing.iter_mut().for_each(|(ends, _)| ends.sort_unstable());
    crossing.sort_unstable();
    let mut ties = HashMap::<[u32; 2], u32>::new();
    crossing.iter().for_each(|(_, pair)| *ties.entry(*pair).or_default() += 1);
    let mut scores = vec![0.0; communities.len()];
    for (ends, pair) in crossing {
        let share = f64::from(sizes[pair[0] as usize].min(sizes[pair[1] as usize])) / f64::from(ties[&pair]);
        ends.into_iter().for_each(|end| scores[end as usize] += share);
    }
    scores
}

/// Who has joined communities in the latest windows.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Joiners {
    /// When those began, in microseconds, the latest first.
    starts: Vec<i64>,
    by_node: BTreeMap<CompactString, Scores>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
struct Scores {
    /// Its share of the highest scores in each window, the latest first. Before the last, it had none.
    shares: Vec<f32>,
    is_told: bool,
}

impl Scores {
    /// For how many of all `windows`, up to now, it has been far above what it ever was before.
    fn stay(&self, windows: usize) -> Option<usize> {
        let is_apart = |&stay: &usize| {
            let (recent, earlier) = self.shares.split_at(stay);
            let best = earlier.iter().copied().fold(0.0, f32::max);
            recent.iter().all(|&share| share > LEAST_RISE * best)
        };
        (LEAST_STAY..windows.min(self.shares.len() + 1)).find(is_apart)
    }
}

impl Joiners {
    /// Takes a window's `highest` scores.
    pub fn observe(&mut self, highest: &[(&str, f64)], start: i64) {
        self.starts.insert(0, start);
        self.starts.truncate(SPANNER_WINDOWS);
        self.by_node.values_mut().for_each(|scores| scores.shares.insert(0, 0.0));
        let total: f64 = highest.iter().map(|(_, score)| score).sum();
        for &(node, score) in highest {
            let scores =
                self.by_node.entry(node.into()).or_insert_with(|| Scores { shares: vec![0.0], is_told: false });
            scores.shares[0] = (score / total) as f32;
        }
        self.by_node.retain(|_, scores| {
            scores.shares.truncate(SPANNER_WINDOWS);
            scores.shares.iter().any(|&share| share > 0.0)
        });
    }

    /// The new ones, and how many nodes have had a score often enough to be. If no window differs from another, any of them are as likely
    /// as the latest to be a node's best.
    pub fn changes(&self) -> (Vec<Change>, usize) {
        let (windows, mut found) = (self.starts.len(), Vec::new());
        for (node, scores) in self.by_node.iter().filter(|(_, scores)| !scores.is_told) {
            let Some(stay) = scores.stay(windows) else { continue };
            let earlier = scores.shares[stay..].iter().filter(|&&share| share > 0.0).count();
            // Otherwise it was one already, and only matters more now.
            if 3 * earlier <= windows - stay {
                let ln_chance = (0..stay).map(|past| ((stay - past) as f64 / (windows - past) as f64).ln()).sum();
                let expected = (stay * earlier) as f64 / (windows - stay) as f64;
                let evidence = Evidence { since: self.starts[stay - 1], observed: stay as f64, expected, ln_chance };
                found.push(Change::new(ChangeKind::NewSpanner, vec![node.to_string()], evidence));
            }
        }
        let is_frequent = |scores: &&Scores| scores.shares.iter().filter(|&&share| share > 0.0).count() >= LEAST_STAY;
        (found, self.by_node.values().filter(is_frequent).count())
    }

    pub fn settle(&mut self, node: &str) {
        self.by_node.get_mut(node).into_iter().for_each(|scores| scores.is_told = true);
    }
}
