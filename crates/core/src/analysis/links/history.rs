//! How earlier recommendations fared, and what that teaches about scores.

use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::learned::Model;
use crate::record::fields;
use crate::snapshot::Snapshot;

/// Scores are learned in bands, each a factor of √2 wide. Checkpoints hold counts by band, so bands never change.
const BANDS: usize = 24;

/// What one graph's recommendations remember from one snapshot to the next.
///
/// Start from the default. With each new snapshot, call [`review`](History::review) and then [`find`](super::find).
// It is stored in checkpoints as JSON: a field may be added with a default, but none may be renamed or removed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct History {
    pub(super) offers: Vec<Offer>,
    pub(super) directed: bool,
    /// For each band: the candidates that were seen again, and those that had become edges.
    bands: [(u64, u64); BANDS],
    recommended: u64,
    accepted: u64,
    pub(super) model: Option<Box<Model>>,
}

/// By node: the other ends of the links that were last recommended to it.
pub type Recommended = HashMap<u32, Vec<u32>>;

/// One node's candidates, the recommended ones first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Offer {
    pub node: String,
    /// Each with its band, if a recommender scored it.
    pub candidates: Vec<(String, Option<usize>)>,
    pub recommended: usize,
    /// Those of the recommended ones.
    pub chances: Vec<f64>,
    pub distance_sum: u64,
    /// The steps that each set of the recommended links saves.
    pub savings: Vec<(u64, u64)>,
}

/// So many sets' savings are kept for all nodes together. Each node keeps at least those of all sets of eight links.
pub(super) const MAX_SETS: usize = 1 << 21;
pub(super) const MIN_SETS_EACH: usize = 1 << 8;

impl Offer {
    /// If it has more than `most` sets, each one's saving goes to its first link. A report then counts too little, never too much.
    pub(super) fn within(mut self, most: usize) -> Offer {
        if self.savings.len() > most {
            let mut by_first = std::collections::BTreeMap::new();
            for (set, steps) in self.savings {
                *by_first.entry(set & set.wrapping_neg()).or_default() += steps;
            }
            self.savings = by_first.into_iter().collect();
        }
        self
    }
}

fields! {
    /// How the recommendations of the snapshot before have fared by this one.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[non_exhaustive]
    pub struct Report {
        /// How many links were recommended.
        pub recommended: u64,
        /// How many of them are now edges.
        pub accepted: u64,
        /// How many were expected to be: the sum of their chances.
        #[serde(default)]
        pub expected: f64,
        /// The paper's accuracy: the share of a node's recommendations that are now edges, averaged over the nodes.
        pub accuracy: f64,
        /// The paper's actual reduction: the share of a node's distance sum that those edges save, averaged likewise.
        pub reduction: f64,
        /// Recommended links in all reports so far.
        pub total_recommended: u64,
        /// Accepted links in all reports so far.
        pub total_accepted: u64,
    }
}

pub(super) fn band(score: f64) -> usize {
    ((-2.0 * score.log2()) as usize).min(BANDS - 1)
}

impl History {
    /// Call it before `review`, which uses them up.
    #[doc(hidden)]
    pub fn recommended(&self, snapshot: &Snapshot) -> Recommended {
        let of = |offer: &Offer| {
            let links = offer.candidates.iter().take(offer.recommended);
            Some((snapshot.node(&offer.node)?, links.filter_map(|(other, _)| snapshot.node(other)).collect()))
        };
        self.offers.iter().filter_map(of).collect()
    }

    /// Looks up the last recommendations in a later snapshot, and learns from them. Returns `None` if there were none.
    pub fn review(&mut self, snapshot: &Snapshot) -> Option<Report> {
        let offers = std::mem::take(&mut self.offers);
        let forward = snapshot.both_ways(self.directed)[0];
        let mut report = Report::NOTHING;
        let mut offered = Vec::new();
        for offer in &offers {
            let node = snapshot.node(&offer.node);
            let mut accepted = 0u64;
            for (index, (candidate, band)) in offer.candidates.iter().enumerate().take(64) {
                let is_edge =
                    node.zip(snapshot.node(candidate)).is_some_and(|(node, other)| forward.find(node, other).is_some());
                accepted |= u64::from(is_edge && index < offer.recommended) << index;
                if let Some((seen, became)) = band.and_then(|band| self.bands.get_mut(band)) {
                    *seen = seen.saturating_add(1);
                    *became = became.saturating_add(is_edge.into());
                }
            }
            let saved = offer
                .savings
                .iter()
                .filter(|(mask, _)| mask & accepted != 0)
                .fold(0.0, |sum, &(_, steps)| sum + steps as f64);
            for (index, &chance) in offer.chances.iter().enumerate().take(64) {
                offered.push((chance, accepted >> index & 1 == 1));
                report.expected += chance;
            }
            report.recommended += offer.recommended.min(64) as u64;
            report.accepted += u64::from(accepted.count_ones());
            report.accuracy += f64::from(accepted.count_ones()) / offer.recommended.max(1) as f64 / offers.len() as f64;
            report.reduction += saved / offer.distance_sum.max(1) as f64 / offers.len() as f64;
        }
        if let Some(model) = &mut self.model {
            model.review(snapshot, self.directed, &offered);
        }
        self.recommended = self.recommended.saturating_add(report.recommended);
        self.accepted = self.accepted.saturating_add(report.accepted);
        (!offers.is_empty()).then_some(Report {
            total_recommended: self.recommended,
            total_accepted: self.accepted,
            ..report
        })
    }

    /// Adds what another share of the same round has offered. Every share has trained the same model.
    #[doc(hidden)]
    pub fn absorb(&mut self, other: History) {
        self.offers.extend(other.offers);
    }

    /// The share of candidates with about this score that became edges. The cubic guess counts as one more of them.
    pub(super) fn chance(&self, score: f64) -> f64 {
        let (seen, became) = self.bands[band(score)];
        ((became as f64 + score.powi(3)) / (seen as f64 + 1.0)).min(1.0)
    }
}

impl Report {
    const NOTHING: Report = Report {
        recommended: 0,
        accepted: 0,
        expected: 0.0,
        accuracy: 0.0,
        reduction: 0.0,
        total_recommended: 0,
        total_accepted: 0,
    };
}
