//! Searching on, on every core, until somebody else says that the time is up. The analyses still read no clock.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use crate::support::stop::Stop;

#[derive(Clone, Debug, Default)]
pub struct Overtime {
    /// Unlike an ordinary stop, this asks for the best answer so far.
    pub end: Stop,
    /// The figure of that answer, or zero before there is one.
    best: Arc<AtomicU64>,
}

impl PartialEq for Overtime {
    fn eq(&self, other: &Overtime) -> bool {
        Arc::ptr_eq(&self.best, &other.best)
    }
}

/// An answer that a search can start from.
pub(super) trait Solution: Clone + Send {
    /// Lower is better.
    fn cost(&self) -> i64;

    /// What a user who watches the search is shown.
    fn figure(&self) -> u64;
}

impl Overtime {
    pub fn best_figure(&self) -> Option<u64> {
        Some(self.best.load(Ordering::Relaxed)).filter(|&figure| figure > 0)
    }

    /// Each thread makes attempts from the best solution of all, until the end or until that costs `least`. An attempt
    /// is given how many its thread has made, counting from 1, and a number that no other is given.
    pub(super) fn improve<S: Solution>(&self, first: S, least: i64, attempt: impl Fn(S, u64, u64) -> S + Sync) -> S {
        let shared = Mutex::new(first);
        let best = || shared.lock().unwrap_or_else(PoisonError::into_inner);
        rayon::broadcast(|thread| {
            for round in 1.. {
                let start = best().clone();
                self.best.store(start.figure(), Ordering::Relaxed);
                if start.cost() <= least {
                    self.end.request();
                }
                if self.end.is_requested() {
                    break;
                }
                let found = attempt(start, round, round << 16 | thread.index() as u64);
                let mut best = best();
                if found.cost() <= best.cost() {
                    *best = found;
                }
            }
        });
        shared.into_inner().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Whether a search must end now, because of a stop or because its time is up.
pub(super) fn is_over(overtime: &Option<Overtime>, stop: &Stop) -> bool {
    stop.is_requested() || overtime.as_ref().is_some_and(|overtime| overtime.end.is_requested())
}
