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

use super::follow;
use super::reading::excludes_others;
use super::services::Services;
use crate::app::checkpoint::Store;
use crate::app::config::Settings;
use crate::app::history::{History, shard_folders, tidy_folder};
use crate::app::notify::Outbox;
use tiestream_connectors::Rebalanced;
use tiestream_core::Stop;
use tiestream_system::failure::{Cause, UsageError};
use tiestream_system::metrics::{METRICS, PipelineStatus};
use tiestream_system::threads::lock;

/// A fenced shard waits this long before it starts again, in which the group may say that it is another's.
const PAUSE_AFTER_FENCING: Duration = Duration::from_secs(1);
/// A shard that has failed stays here, not ready. If the instance exited, the shard would bring down each other in turn.
const PAUSE_AFTER_FAILURE: Duration = Duration::from_secs(30);
/// Other shards' folders are seen to this long after a rebalance, whose second step may still bring them here, and then this often.
const TIDYING: [Duration; 2] = [Duration::from_secs(5), Duration::from_secs(600)];
const REST: Duration = Duration::from_millis(20);

pub(crate) fn run_shards(settings: &Settings, services: &Services) -> Result<()> {
    let stop = &services.stop;
    check_state(settings)?;
    clear_unerased(settings)?;
    tidy_idle(settings, services, None)?;
    services.queries.expect_shards();
    // One instance may come to hold every shard, and each has several connections to each broker.
    let files = getrlimit(Resource::Nofile).maximum;
    _ = setrlimit(Resource::Nofile, Rlimit { current: files, maximum: files });
    let supervisor = Arc::new(Mutex::new(ShardSupervisor::default()));
    let for_changes = supervisor.clone();
    let patience = settings.stop_timeout.as_duration();
    let on_change = move |change| match change {
        Rebalanced::Gained(shards) => lock(&for_changes).gain(shards, patience),
        Rebalanced::Lapsed(shards) => lock(&for_changes).lapse(shards),
        Rebalanced::Lost(shards) => lock(&for_changes).lose(&shards, patience),
    };
    let mut member = settings.connections().join_shards(stop, on_change)?;
    let mut outcome = Ok(());
    while outcome.is_ok() && !stop.is_requested() {
        outcome = member.keep_up(REST).and_then(|()| lock(&supervisor).start_owned(settings, services));
    }
    METRICS.statuses.note_stop();
    let ended = lock(&supervisor).finish(patience, &services.queries.history);
    member.leave();
    outcome.and(ended)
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

/// Removes the checkpoints that were saved with other ids excluded. Their shards may never come here again to erase them.
fn clear_unerased(settings: &Settings) -> Result<()> {
    let Some(folder) = settings.state_dir.as_ref().filter(|_| settings.erased.is_some()) else { return Ok(()) };
    let is_shard = |entry: &std::fs::DirEntry| entry.file_name().as_encoded_bytes().starts_with(b"shard-");
    for entry in folder.read_dir()?.flatten().filter(is_shard) {
        // One that is locked is another instance's.
        let Some(store) = Store::try_open(&entry.path())? else { continue };
        if Store::peek(store.folder())?.is_none_or(|newest| excludes_others(&newest.position.progress, settings)) {
            store.clear()?;
        }
    }
    Ok(())
}

/// Sees to the folders of the shards that are not `held` here: it serves their history, erases from that and deletes its old
/// parts. Once the group has given shards out, which `held` shows, it sends the posts that those others have left.
fn tidy_idle(settings: &Settings, services: &Services, held: Option<BTreeSet<i32>>) -> Result<()> {
    let closed = METRICS.statuses.whole().last_tick;
    let shards = settings.state_dir.iter().flat_map(|state| shard_folders(state)).map(|(shard, _)| shard);
    for shard in shards.filter(|shard| held.as_ref().is_none_or(|held| !held.contains(shard))) {
        let settings = settings.for_shard(shard);
        // One that is locked is another instance's.
        let Some(_locked) = settings.state_dir.as_deref().map(Store::try_open).transpose()?.flatten() else { continue };
        tidy_folder(&settings, closed, &services.queries.history)?;
        if held.is_some() {
            Outbox::recover(&settings, services.sender.as_ref(), None)?;
        }
    }
    Ok(())
}

#[derive(Default)]
struct ShardSupervisor {
    /// What the group has given this instance, each with when it may next start.
    owned: BTreeMap<i32, Instant>,
    /// What it had when its session timed out. These run on, since a broker's restart moves nothing, but never start.
    lapsed: BTreeSet<i32>,
    running: BTreeMap<i32, (Stop, JoinHandle<Result<()>>)>,
    /// When the folders of other shards are next seen to.
    next_tidying: Option<Instant>,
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
        self.next_tidying = Some(Instant::now() + TIDYING[0]);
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
    fn join_finished(&mut self, history: &History) -> Result<()> {
        for (shard, (stop, thread)) in self.running.extract_if(.., |_, (_, thread)| thread.is_finished()) {
            // This ends the threads of its source.
            stop.request();
            let mut pause = Duration::ZERO;
            if let Err(error) = thread.join().unwrap_or_else(|_| Err(anyhow!("it crashed"))) {
                match Cause::of(&error) {
                    Cause::Usage => return Err(error.context(format!("shard {shard}"))),
                    Cause::Stopped => {}
                    Cause::Fenced => {
                        tracing::warn!("shard {shard} has been taken over by another instance");
                        pause = PAUSE_AFTER_FENCING;
                    }
                    _ => {
                        tracing::error!("shard {shard} has failed, and will be tried again: {error:#}");
                        pause = PAUSE_AFTER_FAILURE;
                    }
                }
            }
            METRICS.statuses.withdraw(shard);
            // Its last ticks may not have been committed.
            history.forget(shard);
            self.next_tidying = Some(Instant::now() + TIDYING[0]);
            if let Some(next_start) = self.owned.get_mut(&shard) {
                *next_start = Instant::now() + pause;
                METRICS.statuses.post(Some(shard), PipelineStatus::default());
            }
        }
        Ok(())
    }

    /// Starts the shards that are owned and not running.
    fn start_owned(&mut self, settings: &Settings, services: &Services) -> Result<()> {
        self.join_finished(&services.queries.history)?;
        if self.next_tidying.is_some_and(|next| next <= Instant::now()) {
            self.next_tidying = Some(Instant::now() + TIDYING[1]);
            let held = self.owned.keys().chain(self.running.keys()).copied().collect();
            _ = tidy_idle(settings, services, Some(held)).inspect_err(|error| tracing::error!("{error:#}"));
        }
        for (&shard, _) in self.owned.iter().filter(|(_, next_start)| **next_start <= Instant::now()) {
            let Entry::Vacant(place) = self.running.entry(shard) else { continue };
            let settings = settings.for_shard(shard);
            let services = Services { stop: Stop::default(), ..services.clone() };
            let stop = services.stop.clone();
            let run = move || {
                let _named = tracing::error_span!("shard", shard).entered();
                follow(&settings, &services)
            };
            place.insert((stop, std::thread::Builder::new().name(format!("shard-{shard}")).spawn(run)?));
        }
        Ok(())
    }

    fn finish(&mut self, patience: Duration, history: &History) -> Result<()> {
        self.lose(&Vec::from_iter(self.owned.keys().chain(&self.lapsed).copied()), patience);
        self.join_finished(history)?;
        match self.running.keys().next() {
            Some(shard) => bail!("shard {shard} did not take the last records within daemon.stop_timeout"),
            None => Ok(()),
        }
    }
}
