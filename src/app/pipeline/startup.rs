//! Opening the state, the source and the outputs of a daemon, in an order that is safe.

use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use super::Pipeline;
use super::commit::Outputs;
use super::reading::check_reading;
use super::recovery::{Origin, Plan, Restored, check_owner, check_shape};
use super::services::Services;
use crate::app::checkpoint::Store;
use crate::app::config::Settings;
use crate::app::history::check_folder as check_history;
use crate::app::notify::Outbox;
use tiestream_connectors::progress::{Merger, PartitionOffsets};
use tiestream_connectors::{
    Channel, Endpoint, Log, Recording, STDIN, SourceNames, check_folder, send_stdin, spawn_source,
};
use tiestream_core::Stop;
use tiestream_system::metrics::METRICS;
use tiestream_system::random::random_id;

/// A fenced instance notices within five seconds, and then lets go of its state folder.
const LOCK_PATIENCE: Duration = Duration::from_secs(15);

pub(crate) fn open_store(folder: &Path, patience: Duration, stop: &Stop) -> Result<Store> {
    let started = Instant::now();
    loop {
        if let Some(store) = Store::try_open(folder)? {
            return Ok(store);
        }
        if started.elapsed() >= patience {
            bail!(
                "another process is using the state folder {}: stop it, or use another --state-dir",
                folder.display()
            );
        }
        stop.check()?;
        std::thread::sleep(Duration::from_millis(50));
    }
}

fn restore(store: Option<&mut Store>, settings: &Settings) -> Result<Option<Restored>> {
    let Some(store) = store else { return Ok(None) };
    // At every start, since a crash may have come between the last one's checkpoint and its removing of the others.
    if settings.erased.is_some() {
        store.erase_at_next_save(settings.spread.clone());
    }
    let restored = store.load(|checkpoint| Restored::open(checkpoint, settings))?;
    if let Some(restored) = &restored {
        check_owner(&restored.id, settings)?;
    }
    Ok(restored)
}

fn announce(plan: &Plan) {
    let tick =
        plan.position.progress.closed.map_or("before the first tick".into(), |tick| format!("after tick {tick}"));
    let messages: u64 =
        plan.position.offsets.iter().zip(&plan.reread_from).map(|(entry, from)| entry.next.saturating_sub(*from)).sum();
    match plan.origin {
        Origin::New => return,
        Origin::Checkpoint => tracing::info!("going on {tick}, from the checkpoint"),
        Origin::Log => tracing::info!("going on {tick}: rebuilding the window from up to {messages} messages"),
    }
    METRICS.recoveries.with_label_values(&[<&str>::from(plan.origin)]).inc();
}

impl Pipeline {
    pub(super) fn live(settings: &Settings, services: &Services) -> Result<Pipeline> {
        let mut pipeline = match settings.connections().open_log(&services.stop)? {
            Some(log) => Pipeline::from_log(log, settings, services)?,
            None => Pipeline::from_stdin(settings, services)?,
        };
        let owner = pipeline.plan.position.progress.owner;
        pipeline.outputs.outbox = services.sender.clone().map(|sender| Outbox::new(settings, sender, owner));
        Ok(pipeline)
    }

    /// An input with an end, and no state before it. With a `speed` it is paced.
    pub fn from_recording(
        recording: Recording,
        speed: Option<f64>,
        store: Option<Store>,
        settings: &Settings,
        stop: &Stop,
    ) -> Result<Pipeline> {
        let mut plan = Plan::without_log(settings, None, false);
        plan.position.offsets = recording.offsets;
        let outputs = open_without_log(&mut plan, store, settings, stop)?;
        Ok(Pipeline { plan, names: recording.names, source: spawn_source(stop, speed, recording.send)?, outputs })
    }

    fn from_stdin(settings: &Settings, Services { stop, sender, .. }: &Services) -> Result<Pipeline> {
        let mut store =
            settings.state_dir.as_ref().map(|folder| open_store(folder, Duration::ZERO, stop)).transpose()?;
        let restored = restore(store.as_mut(), settings)?;
        if let Some(restored) = &restored
            && check_reading(&restored.position.progress, settings, "an empty --state-dir")?
        {
            tracing::warn!(
                "the input is read otherwise now, as state.allow_new_reading says. The window keeps the old events"
            );
        }
        check_history(settings)?;
        Outbox::recover(settings, sender.as_ref(), None)?;
        let is_behind = store.as_ref().is_some_and(|store| store.is_behind);
        if is_behind {
            tracing::warn!(
                "the last run went on past its last usable checkpoint. Standard input cannot be read again, so those events are lost"
            );
        }
        let mut plan = Plan::without_log(settings, restored, is_behind);
        announce(&plan);
        let outputs = open_without_log(&mut plan, store, settings, stop)?;
        let options = settings.input.clone();
        let source = spawn_source(stop, None, move |feeds| send_stdin(&options, feeds))?;
        Ok(Pipeline { plan, names: SourceNames::lines([STDIN.into()]), source, outputs })
    }

    fn from_log(log: Box<dyn Log>, settings: &Settings, Services { stop, sender, .. }: &Services) -> Result<Pipeline> {
        let connections = settings.connections();
        // An instance that is about to be refused must not fence a healthy one, so all checks come first.
        if let Some(progress) = log.peek()? {
            let checked = check_shape(&progress, settings, "a new --id");
            let checked = checked.and_then(|()| check_reading(&progress, settings, "a new --id"));
            checked.with_context(|| format!("group {}", settings.id))?;
        }
        connections.check_output_files()?;
        check_history(settings)?;
        let mut store = settings.state_dir.as_deref().map(Store::try_open).transpose()?.flatten();
        let mut restored = restore(store.as_mut(), settings)?;

        let committer = log.take_over()?;
        // If the folder was in use, then by the instance that has just been fenced.
        if let (Some(folder), None) = (&settings.state_dir, &store) {
            restored = restore(Some(store.insert(open_store(folder, LOCK_PATIENCE, stop)?)), settings)?;
        }
        // Only now is the position final, since taking over has settled what a dead instance left open.
        let state = log.state()?;
        let output_has_records = state.output_has_records;
        let may_repeat =
            committer.carries(Channel::Records).is_none() && store.as_ref().is_none_or(|store| store.is_behind);
        let mut plan = Plan::from_log(settings, restored, state, may_repeat)?;
        Outbox::recover(settings, sender.as_ref(), Some(&plan.position.progress))?;
        (plan.position.progress.owner, plan.position.progress.posts) = (random_id(), 0);
        announce(&plan);

        let mut outputs = Outputs::open(&connections, store, Some(committer), stop)?;
        plan.reconcile_output(outputs.identity(), output_has_records);
        // The position names the topic of current ties again only once that has been brought up to date.
        let up_to_date = std::mem::take(&mut plan.position.progress.current_ties);
        plan.current_ties = outputs.look_at_current_ties(if plan.resets { "" } else { &up_to_date })?;
        // Committing before any output pins where a new id starts, and tells an older instance that it is replaced.
        outputs.commit(&mut plan.position)?;
        let names = SourceNames::offsets(plan.position.offsets.iter().map(PartitionOffsets::name));
        let position = plan.position.clone();
        let reread_from = plan.reread_from.clone();
        let merger = Merger::new(settings.lateness, settings.engine.window.longest_step());
        let source = spawn_source(stop, None, move |feeds| log.follow(position, reread_from, merger, feeds))?;
        Ok(Pipeline { plan, names, source, outputs })
    }
}

fn open_without_log(plan: &mut Plan, store: Option<Store>, settings: &Settings, stop: &Stop) -> Result<Outputs> {
    let connections = settings.connections();
    let outputs = Outputs::open(&connections, store, None, stop)?;
    // A command that writes no ticks has no use for resets.
    if !settings.engine.silent {
        plan.reconcile_output(outputs.identity(), connections.output_has_records(stop)?);
    }
    Ok(outputs)
}

/// Refuses what a start would refuse of its files and folders, and changes none of them.
pub(crate) fn check_start(settings: &Settings) -> Result<()> {
    settings.connections().check_output_files()?;
    let Some(folder) = &settings.state_dir else { return Ok(()) };
    let existing = folder.ancestors().find(|folder| folder.exists()).unwrap_or(Path::new("."));
    check_folder(existing).with_context(|| format!("cannot use {} as the state folder", folder.display()))?;
    if let Some(checkpoint) = Store::peek(folder)? {
        check_shape(&checkpoint.position.progress, settings, "an empty --state-dir")?;
        check_owner(&checkpoint.id, settings)?;
        if settings.source == Endpoint::Standard {
            check_reading(&checkpoint.position.progress, settings, "an empty --state-dir")?;
        }
    }
    check_history(settings)
}
