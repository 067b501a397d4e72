//! Which row a reading thread is at, so that a row which holds the thread up, or brings it down, can be named.

use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use super::threads::lock;

const IDLE: u64 = u64::MAX;

thread_local! {
    static CURRENT: RefCell<Arc<Activity>> = RefCell::default();
}

/// One thread writes it, and any may read it.
pub struct Activity {
    /// The topic and the partition, unless the input has lines.
    partition: Mutex<Option<(String, i32)>>,
    position: AtomicU64,
    /// Whether the last row that `--jq` has run on passed a limit, which can take seconds.
    was_futile: AtomicBool,
    /// When the thread began to wait for the message that has waited longest. It goes on with others meanwhile.
    pub waiting_since: Mutex<Option<Instant>>,
}

impl Default for Activity {
    fn default() -> Activity {
        let (partition, was_futile, waiting_since) = Default::default();
        Activity { partition, position: AtomicU64::new(IDLE), was_futile, waiting_since }
    }
}

impl Activity {
    /// That of the calling thread.
    pub fn current() -> Arc<Activity> {
        CURRENT.with_borrow(Arc::clone)
    }

    pub fn make_current(self: Arc<Activity>) {
        CURRENT.set(self);
    }

    /// The positions that follow are offsets of this partition.
    pub fn turn_to(&self, topic: &str, partition: i32) {
        *lock(&self.partition) = Some((topic.into(), partition));
    }

    /// Does the work of one line or offset. The lines inside a message count as that message.
    #[inline]
    pub fn at<T>(&self, position: u64, work: impl FnOnce() -> T) -> T {
        let outer = self.position.load(Ordering::Relaxed);
        self.position.store(if outer == IDLE { position } else { outer }, Ordering::Relaxed);
        let outcome = work();
        self.position.store(outer, Ordering::Relaxed);
        outcome
    }

    pub fn note_outcome(&self, is_within_limits: bool) {
        self.was_futile.store(!is_within_limits, Ordering::Relaxed);
    }

    pub fn was_futile(&self) -> bool {
        self.was_futile.load(Ordering::Relaxed)
    }

    pub fn position(&self) -> Option<u64> {
        Some(self.position.load(Ordering::Relaxed)).filter(|&position| position != IDLE)
    }

    /// Says that the row in hand has this `trouble`, and how to get past it.
    pub fn describe(&self, trouble: &str) -> String {
        let position = self.position.load(Ordering::Relaxed);
        match &*lock(&self.partition) {
            Some((topic, partition)) => format!(
                "topic {topic}, partition {partition}, offset {position}: {trouble}. To go on without this message, start \
                 with --set input.skip_offsets={topic}:{partition}:{position}"
            ),
            None => format!("line {position}: {trouble}. To go on, leave this row out, as with --where or select"),
        }
    }
}
