//! How each pipeline of this process stands. There is one for each shard, or a single one.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use super::output::OutputHealth;
use crate::threads::lock;
use tiestream_core::{Load, Span, Time};

#[derive(Clone, Copy, Default)]
pub struct PipelineStatus {
    pub is_ready: bool,
    /// Whether the source is held up by one message, and whether nearly every recent row was lost.
    pub is_input_stalled: bool,
    pub is_input_failing: bool,
    /// Whether it is ready only while the brokers answer.
    pub needs_kafka: bool,
    pub load: Load,
    pub last_tick: Option<Time>,
    pub latest_event: Option<Time>,
    /// How far event time is behind the clock.
    pub delay: Option<Span>,
    /// The batches that wait for the engine, and for the writer.
    pub queued: [usize; 2],
}

/// The entry without a shard is the process's only pipeline, or its membership of a group.
#[derive(Default)]
pub struct StatusRegistry {
    entries: Mutex<BTreeMap<Option<i32>, PipelineStatus>>,
    /// Whether the brokers answered each one's last question.
    answers: Mutex<BTreeMap<Option<i32>, bool>>,
    outputs: Mutex<BTreeMap<Option<i32>, Arc<OutputHealth>>>,
    is_stopping: AtomicBool,
}

impl StatusRegistry {
    pub fn post(&self, shard: Option<i32>, status: PipelineStatus) {
        lock(&self.entries).insert(shard, status);
    }

    pub fn withdraw(&self, shard: i32) {
        lock(&self.entries).remove(&Some(shard));
        lock(&self.outputs).remove(&Some(shard));
    }

    pub fn watch_output(&self, shard: Option<i32>, health: Arc<OutputHealth>) {
        lock(&self.outputs).insert(shard, health);
    }

    pub fn is_output_stalled(&self) -> bool {
        lock(&self.outputs).values().any(|health| health.is_stalled())
    }

    /// That of the pipeline which has gone longest without one.
    pub fn last_commit(&self) -> Option<Time> {
        lock(&self.outputs).values().filter_map(|health| health.last_commit()).min()
    }

    pub fn note_kafka(&self, shard: Option<i32>, has_answered: bool) {
        lock(&self.answers).insert(shard, has_answered);
    }

    pub fn is_kafka_up(&self) -> bool {
        let entries = lock(&self.entries);
        let mut answers = lock(&self.answers);
        answers.retain(|shard, _| shard.is_none() || entries.contains_key(shard));
        !answers.is_empty() && answers.values().all(|&has_answered| has_answered)
    }

    pub fn note_stop(&self) {
        self.is_stopping.store(true, Ordering::Relaxed);
    }

    pub fn is_stopping(&self) -> bool {
        self.is_stopping.load(Ordering::Relaxed)
    }

    pub fn shards(&self) -> Vec<(i32, PipelineStatus)> {
        let mut shards = Vec::new();
        for (&shard, &status) in lock(&self.entries).iter() {
            let is_stalled = lock(&self.outputs).get(&shard).is_some_and(|health| health.is_stalled());
            shards.extend(
                shard.map(|shard| (shard, PipelineStatus { is_ready: status.is_ready && !is_stalled, ..status })),
            );
        }
        shards
    }

    /// All together: loads add up, and time is that of the one furthest behind.
    pub fn whole(&self) -> PipelineStatus {
        let entries = lock(&self.entries);
        let all = || entries.values();
        let sum = |part: fn(&Load) -> usize| all().map(|status| part(&status.load)).sum();
        PipelineStatus {
            is_ready: !self.is_stopping() && !entries.is_empty() && all().all(|one| one.is_ready),
            is_input_stalled: all().any(|one| one.is_input_stalled),
            is_input_failing: all().any(|one| one.is_input_failing),
            needs_kafka: all().any(|one| one.needs_kafka),
            load: Load {
                graphs: sum(|load| load.graphs),
                edges: sum(|load| load.edges),
                events: sum(|load| load.events),
                waiting: sum(|load| load.waiting),
                ..Load::default()
            },
            last_tick: all().filter_map(|one| one.last_tick).min(),
            latest_event: all().filter_map(|one| one.latest_event).min(),
            delay: all().filter_map(|one| one.delay).max(),
            queued: [0, 1].map(|queue| all().map(|one| one.queued[queue]).sum()),
        }
    }
}
