//! Runs a pipeline for each partition that the consumer group gives this instance.
//!
//! The group only says who should hold a shard. Safety rests on each shard's own transactional id: whoever starts a
//! shard fences its last holder, and only then reads the position. So a frozen instance can write nothing twice.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::follow_topics;
use crate::app::checkpoint::Store;
use crate::app::config::Settings;
use crate::app::connector::{Change, Cluster, Fenced, KafkaAddress, Member, Purpose, Side};
use crate::app::http::BOARD;
use crate::app::metrics::{METRICS, PipelineStatus};
use crate::app::system::threads::lock;
use crate::app::system::usage::UsageError;
use crate::support::stop::{Stop, Stopped};

/// A fenced shard waits this long before it starts again, in which the group may say that it is another's.
const PAUSE_AFTER_FENCING: Duration = Duration::from_secs(1);
/// A shard that has failed stays here, not ready. If the instance exited, the shard would bring down each other in turn.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(30);
const REST: Duration = Duration::from_millis(20);

pub(crate) fn run_shards(settings: &Settings, input: &KafkaAddress, stop: &Stop) -> Result<()> {
    check_topics(settings, input, stop)?;
    check_state(settings)?;
    BOARD.expect_shards();
    // One instance may come to hold every shard, and each has several connections to each broker.
    let files = getrlimit(Resource::Nofile).maximum;
    _ = setrlimit(Resource::Nofile, Rlimit { current: files, maximum: files });
    let supervisor = Arc::new(Mutex::new(ShardSupervisor::default()));
    let (for_changes, patience) = (supervisor.clone(), settings.stop_timeout.as_duration());
    let on_change = move |change| match change {
        Change::Gained(shards) => lock(&for_changes).gain(shards, patience),
        Change::Lapsed(shards) => lock(&for_changes).lapse(shards),
        Change::Lost(shards) => lock(&for_changes).lose(&shards, patience),
    };
    // Offsets go to the group `--id`, which stays without members so that each shard can commit its own.
    let config = settings.kafka.member_config(&input.brokers, &format!("{}:members", settings.id));
    let mut member = Member::join(config, input.topic(), Purpose::Owning, on_change)?;
    tracing::info!("sharing the partitions of {input} with the other instances of --id {}", settings.id);
    let mut outcome = Ok(());
    while outcome.is_ok() && !stop.is_requested() {
        outcome = member.poll(REST).map(drop).and_then(|()| lock(&supervisor).start_owned(settings, input));
    }
    METRICS.statuses.note_stop();
    let ended = lock(&supervisor).finish(patience);
    member.leave();
    outcome.and(ended)
}

/// A shard is the partition of one number in every topic, which holds the same graphs only if the counts agree.
fn check_topics(settings: &Settings, input: &KafkaAddress, stop: &Stop) -> Result<()> {
    let cluster = Cluster::connect(&settings.kafka.config(Side::Consumer, &input.brokers))?;
    let partitions = settings.retry_policy(stop).retry(|| cluster.partitions(&input.topics))?;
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

#[derive(Default)]
struct ShardSupervisor {
    /// What the group has given this instance, each with when it may next start.
    owned: BTreeMap<i32, Instant>,
    /// What it had when its session timed out. These run on, since a broker's restart moves nothing, but never start.
    lapsed: BTreeSet<i32>,
    running: BTreeMap<i32, (Stop, JoinHandle<Result<()>>)>,
}

impl ShardSupervisor {
    fn gain(&mut self, shards: Vec<i32>, patience: Duration) {
        for shard in shards {
            if !self.lapsed.remove(&shard) {
                METRICS.shard_moves.with_label_values(&["gained"]).inc();
                METRICS.statuses.post(Some(shard), PipelineStatus::default());
            }
            self.owned.insert(shard, Instant::now());
        }
        self.lose(&Vec::from_iter(self.lapsed.clone()), patience);
        tracing::info!("holding shards {:?}", Vec::from_iter(self.owned.keys()));
    }

    fn lapse(&mut self, shards: Vec<i32>) {
        tracing::warn!("the session with the group has timed out; joining again");
        self.lapsed.extend(shards.into_iter().filter(|shard| self.owned.remove(shard).is_some()));
    }

    /// Waits for the shards' last commits, so that their next holder repeats no work. The others go on meanwhile.
    fn lose(&mut self, shards: &[i32], patience: Duration) {
        let started = Instant::now();
        for shard in shards.iter().filter(|shard| self.owned.remove(shard).is_some() || self.lapsed.remove(shard)) {
            METRICS.shard_moves.with_label_values(&["lost"]).inc();
            match self.running.get(shard) {
                Some((stop, _)) => stop.request(),
                None => METRICS.statuses.withdraw(*shard),
            }
        }
        let threads = || shards.iter().filter_map(|shard| self.running.get(shard));
        while threads().any(|(_, thread)| !thread.is_finished()) && started.elapsed() < patience {
            std::thread::sleep(Duration::from_millis(5));
        }
    }

    /// Clears away the shards that have ended. Only wrong settings are the whole instance's failure.
    fn join_finished(&mut self) -> Result<()> {
        for (shard, (stop, thread)) in self.running.extract_if(.., |_, (_, thread)| thread.is_finished()) {
            // This ends the threads of its source.
            stop.request();
            let pause = match thread.join().unwrap_or_else(|_| Err(anyhow!("it crashed"))) {
                Err(error) if error.is::<UsageError>() => return Err(error.context(format!("shard {shard}"))),
                Err(error) if error.is::<Fenced>() => {
                    tracing::warn!("shard {shard} has been taken over by another instance");
                    PAUSE_AFTER_FENCING
                }
                Err(error) if !error.is::<Stopped>() => {
                    tracing::error!("shard {shard} has failed, and will be tried again: {error:#}");
                    PAUSE_AFTER_FAILURE
                }
                _ => Duration::ZERO,
            };
            METRICS.statuses.withdraw(shard);
            if let Some(next_start) = self.owned.get_mut(&shard) {
                *next_start = Instant::now() + pause;
                METRICS.statuses.post(Some(shard), PipelineStatus::default());
            }
        }
        Ok(())
    }

    /// Starts the shards that are owned and not running.
    fn start_owned(&mut self, settings: &Settings, input: &KafkaAddress) -> Result<()> {
        self.join_finished()?;
        for (&shard, _) in self.owned.iter().filter(|(_, next_start)| **next_start <= Instant::now()) {
            let Entry::Vacant(place) = self.running.entry(shard) else { continue };
            let (settings, input, stop) = (settings.for_shard(shard), input.clone(), Stop::default());
            let kept = stop.clone();
            let run = move || {
                let _named = tracing::error_span!("shard", shard).entered();
                follow_topics(&settings, &input, &stop)
            };
            place.insert((kept, std::thread::Builder::new().name(format!("shard-{shard}")).spawn(run)?));
        }
        Ok(())
    }

    fn finish(&mut self, patience: Duration) -> Result<()> {
        self.lose(&Vec::from_iter(self.owned.keys().chain(&self.lapsed).copied()), patience);
        self.join_finished()?;
        match self.running.keys().next() {
            Some(shard) => bail!("shard {shard} did not take the last records within daemon.stop_timeout"),
            None => Ok(()),
        }
    }
}
