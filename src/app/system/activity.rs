//! Which row a reading thread is at, so that a row which holds the thread up, or brings it down, can be named.

use std::cell::RefCell;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use super::threads::lock;

const IDLE: u64 = u64::MAX;

thread_local! {
    static CURRENT: RefCell<Arc<Activity>> = RefCell::default();
}

/// One thread writes it, and any may read it.
pub(crate) struct Activity {
    /// The topic and the partition, unless the input has lines.
    partition: Mutex<Option<(String, i32)>>,
    position: AtomicU64,
    /// Whether some of the input has been waiting for long, though the thread goes on.
    pub is_waiting: AtomicBool,
}

impl Default for Activity {
    fn default() -> Activity {
        Activity { partition: Mutex::new(None), position: AtomicU64::new(IDLE), is_waiting: AtomicBool::new(false) }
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
