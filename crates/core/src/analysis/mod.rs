//! Analyses of a snapshot: a folder for each paper or question, and a file for each algorithm.
//!
//! Each folder has the same three parts: `Options`, a function `find` that takes a snapshot and the options, and the
//! result that it returns. A *share* is the part of one run that one machine does. Analyses know nothing of the stream
//! or of each other. None recurses, and none reads a clock, so results repeat on any number of threads.
//! The exception is a search that is given `Overtime`.

#[warn(missing_docs)]
pub mod brokers;
pub mod changes;
#[warn(missing_docs)]
pub mod effectors;
pub mod groups;
#[warn(missing_docs)]
pub mod links;
mod origin;
mod overtime;
mod prefixes;
pub mod reach;
#[warn(missing_docs)]
pub mod spanners;
#[cfg(test)]
pub(crate) mod testing;

use serde::{Deserialize, Serialize};

use crate::model::option::InvalidOption;
use crate::snapshot::NoSequence;
use crate::support::stop::Stopped;

pub use origin::Origin;
pub use overtime::Overtime;

/// Why an analysis gave no answer. The message names the cause and the cure.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum AnalysisError {
    /// The options make no sense.
    #[error(transparent)]
    Options(#[from] InvalidOption),
    /// The options do not suit this graph.
    #[error("{reason}")]
    #[non_exhaustive]
    Unsuitable {
        /// The cause and the cure.
        reason: String,
    },
    /// The work was given up. Only the program does that.
    #[doc(hidden)]
    #[error("the analysis was stopped")]
    Stopped,
}

impl AnalysisError {
    #[doc(hidden)]
    pub fn unsuitable(reason: String) -> AnalysisError {
        AnalysisError::Unsuitable { reason }
    }
}

impl From<NoSequence> for AnalysisError {
    fn from(cause: NoSequence) -> AnalysisError {
        AnalysisError::unsuitable(cause.to_string())
    }
}

impl From<Stopped> for AnalysisError {
    fn from(_: Stopped) -> AnalysisError {
        AnalysisError::Stopped
    }
}

/// One of `count` consecutive parts of an analysis's items or nodes. Their answers, in order, are the whole's.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Share {
    pub index: u32,
    pub count: u32,
}

impl Share {
    pub const WHOLE: Share = Share { index: 0, count: 1 };

    fn of<T>(self, all: Vec<T>) -> Vec<T> {
        let [from, to] = [0, 1].map(|next| all.len() * (self.index as usize + next) / self.count.max(1) as usize);
        all.into_iter().take(to).skip(from).collect()
    }
}

/// The `k` nodes with the highest scores, highest first. The lowest number wins a tie.
fn top(scores: impl IntoIterator<Item = (u32, f64)>, k: usize) -> Vec<(u32, f64)> {
    let order = |a: &(u32, f64), b: &(u32, f64)| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0));
    let mut best = Vec::with_capacity(k.min(64) * 3 + 1);
    // Once k are known, most scores need only be compared with the lowest of those.
    let mut lowest = f64::NEG_INFINITY;
    for entry in scores {
        if entry.1 >= lowest {
            best.push(entry);
            if best.len() > k.saturating_mul(3) {
                let (_, &mut (_, first_left_out), _) = best.select_nth_unstable_by(k, order);
                lowest = first_left_out;
                best.truncate(k);
            }
        }
    }
    if best.len() > k {
        best.select_nth_unstable_by(k, order);
        best.truncate(k);
    }
    best.sort_unstable_by(order);
    best
}
