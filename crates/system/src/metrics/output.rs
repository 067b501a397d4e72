//! Whether an output takes what it is given.

use std::sync::Mutex;
use std::time::Instant;

use super::STALL;
use crate::threads::lock;
use tiestream_core::Time;

/// The writer's thread keeps this up to date, and others can read it while that thread is blocked.
#[derive(Default)]
pub struct OutputHealth {
    busy_since: Mutex<Option<Instant>>,
    last_commit: Mutex<Option<Time>>,
}

impl OutputHealth {
    /// Does work that waits for the output.
    pub fn watch<T>(&self, work: impl FnOnce() -> T) -> T {
        *lock(&self.busy_since) = Some(Instant::now());
        let outcome = work();
        *lock(&self.busy_since) = None;
        outcome
    }

    pub fn is_stalled(&self) -> bool {
        lock(&self.busy_since).is_some_and(|since| since.elapsed() >= STALL)
    }

    pub fn note_commit(&self, now: Time) {
        *lock(&self.last_commit) = Some(now);
    }

    pub fn last_commit(&self) -> Option<Time> {
        *lock(&self.last_commit)
    }
}
