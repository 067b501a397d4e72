//! How each pipeline of this process stands. There is one for each shard, or a single one.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use crate::engine::Load;
use crate::time::{Span, Time};

#[derive(Clone, Copy, Default)]
pub(crate) struct Standing {
    pub is_ready: bool,
    /// Whether it is ready only while the brokers answer.
    pub needs_kafka: bool,
    pub load: Load,
    pub last_tick: Option<Time>,
    /// How far event time is behind the clock.
    pub delay: Option<Span>,
}

/// The entry without a shard is the process's only pipeline, or its membership of a group.
#[derive(Default)]
pub(crate) struct Roster {
    entries: Mutex<BTreeMap<Option<i32>, Standing>>,
    is_stopping: AtomicBool,
}

impl Roster {
    fn lock(&self) -> MutexGuard<'_, BTreeMap<Option<i32>, Standing>> {
        self.entries.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn post(&self, shard: Option<i32>, standing: Standing) {
        self.lock().insert(shard, standing);
    }

    pub fn withdraw(&self, shard: i32) {
        self.lock().remove(&Some(shard));
    }

    pub fn note_stop(&self) {
        self.is_stopping.store(true, Ordering::Relaxed);
    }

    pub fn shards(&self) -> Vec<(i32, Standing)> {
        self.lock().iter().filter_map(|(shard, standing)| Some(((*shard)?, *standing))).collect()
    }

    /// All together: loads add up, and time is that of the one furthest behind.
    pub fn whole(&self) -> Standing {
        let entries = self.lock();
        let all = || entries.values();
        let sum = |part: fn(&Load) -> usize| all().map(|standing| part(&standing.load)).sum();
        Standing {
            is_ready: !self.is_stopping.load(Ordering::Relaxed) && !entries.is_empty() && all().all(|one| one.is_ready),
            needs_kafka: all().any(|one| one.needs_kafka),
            load: Load {
                graphs: sum(|load| load.graphs),
                edges: sum(|load| load.edges),
                events: sum(|load| load.events),
                waiting: sum(|load| load.waiting),
                ..Load::default()
            },
            last_tick: all().filter_map(|one| one.last_tick).min(),
            delay: all().filter_map(|one| one.delay).max(),
        }
    }
}
