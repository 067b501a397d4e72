//! Whether a pipeline that runs is getting anywhere: its source may be stuck, or nearly all input may be skipped.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tiestream_system::activity::Activity;
use tiestream_system::metrics::STALL;
use tiestream_system::threads::lock;

const LOG_EVERY: Duration = Duration::from_secs(60);
/// Input is failing if the last so many rows that were lost, or at least half as many, came with at most a tenth as many others.
const RECENT: usize = 20;

/// Watches a source's thread from outside, since one that is stuck can say nothing.
pub(super) struct StallWatch {
    activity: Arc<Activity>,
    /// The row that it was last seen at, and since when.
    position: Option<u64>,
    since: Instant,
    warned: Option<Instant>,
}

impl StallWatch {
    pub fn new(activity: Arc<Activity>) -> StallWatch {
        StallWatch { activity, position: None, since: Instant::now(), warned: None }
    }

    /// Call it several times a second.
    pub fn is_stalled(&mut self, now: Instant) -> bool {
        let position = self.activity.position();
        // Going from one row on which a program never ends to the next is no progress.
        if position.is_none() || (position != self.position && !self.activity.was_futile()) {
            self.since = now;
        }
        self.position = position;
        let is_stuck = now - self.since >= STALL;
        if is_stuck && self.warned.is_none_or(|warned| now - warned >= LOG_EVERY) {
            self.warned = Some(now);
            let trouble = "the input is held up here, by the registry if the log names that, and else by --jq";
            tracing::warn!("{}", self.activity.describe(trouble));
        }
        is_stuck || lock(&self.activity.waiting_since).is_some_and(|since| now - since >= STALL)
    }
}

/// For each of the last rows that were lost, how many others had come by then.
#[derive(Default)]
pub(super) struct RecentLosses(VecDeque<u64>);

impl RecentLosses {
    pub fn note_loss(&mut self, others: u64) {
        if self.0.len() == RECENT {
            self.0.pop_front();
        }
        self.0.push_back(others);
    }

    pub fn is_nearly_all(&self, others: u64) -> bool {
        let lost = self.0.len();
        2 * lost >= RECENT && self.0.front().is_some_and(|first| 10 * (others - first) <= lost as u64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_source_is_stalled_while_it_stays_at_one_row_or_at_rows_that_never_end() {
        let activity = Arc::<Activity>::default();
        let (mut watch, start) = (StallWatch::new(activity.clone()), Instant::now());
        let mut at = |second| watch.is_stalled(start + Duration::from_secs(second));
        assert_eq!([0, 20].map(&mut at), [false; 2], "it is only idle");
        assert_eq!(activity.at(7, || [21, 35, 36].map(&mut at)), [false, false, true]);
        assert!(!activity.at(8, || at(37)));
        activity.note_outcome(false);
        assert_eq!([45, 52].map(|second| activity.at(second, || at(second))), [false, true]);
    }

    #[test]
    fn input_fails_while_nine_in_ten_recent_rows_are_lost() {
        let is_failing = |runs: &[(u64, usize)], more: u64| {
            let (mut losses, mut others) = (RecentLosses::default(), 0);
            for &(used, lost) in runs {
                others += used;
                (0..lost).for_each(|_| losses.note_loss(others));
            }
            losses.is_nearly_all(others + more)
        };
        assert!(is_failing(&[(0, 10)], 0) && is_failing(&[(1000, 1), (1000, 20)], 2) && is_failing(&[(1, 15); 9], 1));
        assert!(!is_failing(&[(0, 9)], 0) && !is_failing(&[(0, 1000)], 3) && !is_failing(&[(1, 4); 99], 0));
    }
}
