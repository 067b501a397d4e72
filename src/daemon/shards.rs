//! Runs a pipeline for each partition that the consumer group gives this instance.
//!
//! The group only says who should hold a shard. Safety rests on each shard's own transactional id: whoever starts a
//! shard fences its last holder, and only then reads the position. So a frozen instance can write nothing twice.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail};

use super::from_kafka;
use crate::checkpoint::Store;
use crate::config::{KafkaAddress, Settings, UsageError};
use crate::http::BOARD;
use crate::kafka::{Change, Cluster, Member, Purpose, Side};
use crate::metrics::{METRICS, Standing};
use crate::sink::Fenced;
use crate::stop::{Stop, Stopped};

/// A fenced shard waits this long before it starts again, in which the group may say that it is another's.
const PAUSE_AFTER_FENCING: Duration = Duration::from_secs(1);
const REST: Duration = Duration::from_millis(20);

pub(crate) fn run_shards(settings: &Settings, input: &KafkaAddress, stop: &Stop) -> Result<()> {
    check_topics(settings, input, stop)?;
    check_state(settings)?;
    BOARD.expect_shards();
    let crew = Arc::new(Mutex::new(Crew::default()));
    let (for_changes, patience) = (crew.clone(), settings.stop_timeout.as_duration());
    let on_change = move |change| match change {
        Change::Gained(shards) => lock(&for_changes).gain(shards),
        Change::Lost(shards) => lock(&for_changes).lose(&shards, patience),
    };
    // Offsets go to the group `--id`, which stays without members so that each shard can commit its own.
    let config = settings.kafka.member_config(&input.brokers, &format!("{}:members", settings.id));
    let mut member = Member::join(config, input.topic(), Purpose::Owning, on_change)?;
    tracing::info!("sharing the partitions of {input} with the other instances of --id {}", settings.id);
    let mut outcome = Ok(());
    while outcome.is_ok() && !stop.is_requested() {
        outcome = member.poll(REST).map(drop).and_then(|()| lock(&crew).tend(settings, input));
    }
    METRICS.roster.note_stop();
    let all: Vec<i32> = lock(&crew).owned.iter().copied().collect();
    lock(&crew).lose(&all, patience);
    let ended = lock(&crew).finish(settings, input);
    member.leave();
    outcome.and(ended)
}

/// A shard is the partition of one number in every topic, which holds the same graphs only if the counts agree.
fn check_topics(settings: &Settings, input: &KafkaAddress, stop: &Stop) -> Result<()> {
    let cluster = Cluster::connect(&settings.kafka.config(Side::Consumer, &input.brokers))?;
    let partitions = settings.persistence(stop).retry(|| cluster.partitions(&input.topics))?;
    let topics: Vec<_> = partitions.chunk_by(|one, other| one.topic == other.topic).collect();
    if let Some([one, other]) = topics.array_windows().find(|[one, other]| one.len() != other.len()) {
        bail!(UsageError(format!(
            "topic {} has {} partitions and topic {} has {}: --sharding partition needs as many in each",
            one[0].topic,
            one.len(),
            other[0].topic,
            other.len()
        )));
    }
    Ok(())
}

fn check_state(settings: &Settings) -> Result<()> {
    let store = settings.state_dir.as_deref().map(Store::try_open).transpose()?.flatten();
    match store.filter(|store| !store.is_empty()) {
        Some(store) => bail!(UsageError(format!(
            "{} holds a checkpoint of all partitions, which shards cannot take over: use an empty --state-dir",
            store.folder().display()
        ))),
        None => Ok(()),
    }
}

fn lock(crew: &Mutex<Crew>) -> MutexGuard<'_, Crew> {
    crew.lock().unwrap_or_else(PoisonError::into_inner)
}

#[derive(Default)]
struct Crew {
    /// What the group has given this instance.
    owned: BTreeSet<i32>,
    running: BTreeMap<i32, (Stop, JoinHandle<Result<()>>)>,
}

impl Crew {
    fn gain(&mut self, shards: Vec<i32>) {
        METRICS.shard_moves.with_label_values(&["gained"]).inc_by(shards.len() as u64);
        shards.iter().for_each(|&shard| METRICS.roster.post(Some(shard), Standing::default()));
        self.owned.extend(shards);
        tracing::info!("holding shards {:?}", Vec::from_iter(&self.owned));
    }

    /// Waits for the shards' last commits, so that their next holder repeats no work. The others go on meanwhile.
    fn lose(&mut self, shards: &[i32], patience: Duration) {
        let started = Instant::now();
        for shard in shards.iter().filter(|shard| self.owned.remove(shard)) {
            METRICS.shard_moves.with_label_values(&["lost"]).inc();
            match self.running.get(shard) {
                Some((stop, _)) => stop.request(),
                None => METRICS.roster.withdraw(*shard),
            }
        }
        let threads = || shards.iter().filter_map(|shard| self.running.get(shard));
        while threads().any(|(_, thread)| !thread.is_finished()) && started.elapsed() < patience {
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    /// Clears away the shards that have ended, and starts those that are owned and not running.
    fn tend(&mut self, settings: &Settings, input: &KafkaAddress) -> Result<()> {
        for (shard, (_, thread)) in self.running.extract_if(.., |_, (_, thread)| thread.is_finished()) {
            METRICS.roster.withdraw(shard);
            thread.join().unwrap_or_else(|_| Err(anyhow!("it crashed"))).with_context(|| format!("shard {shard}"))?;
        }
        for &shard in &self.owned {
            if let std::collections::btree_map::Entry::Vacant(place) = self.running.entry(shard) {
                let (settings, input, stop) = (settings.for_shard(shard), input.clone(), Stop::default());
                METRICS.roster.post(Some(shard), Standing::default());
                let (kept, run) = (stop.clone(), move || run_shard(shard, &settings, &input, &stop));
                place.insert((kept, std::thread::Builder::new().name(format!("shard-{shard}")).spawn(run)?));
            }
        }
        Ok(())
    }

    fn finish(&mut self, settings: &Settings, input: &KafkaAddress) -> Result<()> {
        self.tend(settings, input)?;
        match self.running.keys().next() {
            Some(shard) => bail!("shard {shard} did not take the last records within daemon.stop_timeout"),
            None => Ok(()),
        }
    }
}

fn run_shard(shard: i32, settings: &Settings, input: &KafkaAddress, stop: &Stop) -> Result<()> {
    let _named = tracing::error_span!("shard", shard).entered();
    match from_kafka(settings, input, stop).and_then(|pipeline| pipeline.run(settings, stop, |_, _| Ok(()))) {
        Err(error) if error.is::<Stopped>() => Ok(()),
        Err(error) if error.is::<Fenced>() => {
            tracing::warn!("another instance has taken this shard over");
            // This also ends the threads of its source.
            if !stop.is_requested() {
                stop.request();
                std::thread::sleep(PAUSE_AFTER_FENCING);
            }
            Ok(())
        }
        outcome => outcome,
    }
}
