//! How each pipeline of this process stands. There is one for each shard, or a single one.

use std::collections::BTreeMap;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::engine::Load;
use crate::threads::lock;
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
    /// The batches that wait for the engine, and for the writer.
    pub queued: [usize; 2],
}

/// The entry without a shard is the process's only pipeline, or its membership of a group.
#[derive(Default)]
pub(crate) struct Roster {
    entries: Mutex<BTreeMap<Option<i32>, Standing>>,
    /// Whether the brokers answered each one's last question.
    answers: Mutex<BTreeMap<Option<i32>, bool>>,
    is_stopping: AtomicBool,
}

impl Roster {
    pub fn post(&self, shard: Option<i32>, standing: Standing) {
        lock(&self.entries).insert(shard, standing);
    }

    pub fn withdraw(&self, shard: i32) {
        lock(&self.entries).remove(&Some(shard));
    }

    pub fn note_kafka(&self, shard: Option<i32>, has_answered: bool) {
        lock(&self.answers).insert(shard, has_answered);
    }

    pub fn is_kafka_up(&self) -> bool {
        let (entries, mut answers) = (lock(&self.entries), lock(&self.answers));
        answers.retain(|shard, _| shard.is_none() || entries.contains_key(shard));
        !answers.is_empty() && answers.values().all(|&has_answered| has_answered)
    }

    pub fn note_stop(&self) {
        self.is_stopping.store(true, Ordering::Relaxed);
    }

    pub fn shards(&self) -> Vec<(i32, Standing)> {
        lock(&self.entries).iter().filter_map(|(shard, standing)| Some(((*shard)?, *standing))).collect()
    }

    /// All together: loads add up, and time is that of the one furthest behind.
    pub fn whole(&self) -> Standing {
        let entries = lock(&self.entries);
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
            queued: [0, 1].map(|queue| all().map(|one| one.queued[queue]).sum()),
        }
    }
}
