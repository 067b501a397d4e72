//! Deciding where a start goes on from. It does no I/O.

use std::collections::BTreeMap;

use anyhow::{Result, bail};

use super::erasure::Erasure;
use super::reading::{changed_flags, check_reading, excludes_others, has_had_no_event, reading_of};
use crate::app::analyses::{Memories, erase_from};
use crate::app::checkpoint::Checkpoint;
use crate::app::config::{Listen, Settings};
use tiestream_connectors::position::{Position, Progress, Reading};
use tiestream_connectors::progress::{Held, Milestones, PartitionOffsets};
use tiestream_connectors::{Committed, Endpoint, Extent, LogState, Start};
use tiestream_core::{EngineOptions, Span, StreamEngine, TieOutput, Time, restore_engine, start_engine};
use tiestream_system::failure::UsageError;
use tiestream_system::threads::tick_pool;

/// A checkpoint, opened.
pub(crate) struct Restored {
    pub id: String,
    pub engine: Box<dyn StreamEngine>,
    pub position: Position,
    pub milestones: Vec<Milestones>,
    pub memories: Memories,
    /// If other ids are excluded now, and have been erased: the graphs that it had before.
    pub erased_graphs: Option<Vec<String>>,
}

impl Restored {
    /// Returns `None` if the checkpoint contradicts itself.
    pub fn open(
        Checkpoint { id, mut position, milestones, mut engine, mut memories }: Checkpoint,
        settings: &Settings,
    ) -> Result<Option<Restored>> {
        check_shape(&position.progress, settings, "an empty --state-dir")?;
        let is_whole = milestones.len() == position.offsets.len() && engine.closed == position.progress.closed;
        let is_erased = excludes_others(&position.progress, settings);
        let erasure = Erasure::of(settings).filter(|_| is_erased);
        let erases = |node: &str| erasure.as_ref().is_some_and(|erasure| erasure.erases(node));
        let mut graphs: Vec<String> = engine.graphs.iter().map(|graph| graph.name.clone()).collect();
        if erasure.is_some() {
            engine.erase(erases);
            erase_from(&mut memories, erases);
        }
        // Its tally is of other events than the log gives now.
        position.progress.held.take_if(|_| is_erased);
        let engine = match (&settings.spread, &engine.parts) {
            (None, None) => Ok(restore_engine(engine_options(settings), engine)),
            (None, Some(_)) => Err(anyhow::anyhow!("a cluster wrote it, and this process is none: pass --cluster")),
            (Some(cluster), _) => cluster
                .restore_engine(
                    engine_options(settings),
                    engine,
                    erasure.as_ref().map(|erasure| (erasure.excluded, &erases as _)),
                )
                .map(Some),
        };
        let engine = match engine {
            // The log still has the window, unless that holds replayed history.
            Err(error) if !id.is_empty() => {
                tracing::warn!("a checkpoint cannot be used: {error:#}");
                None
            }
            engine => engine?,
        };
        let Some(engine) = engine.filter(|_| is_whole) else { return Ok(None) };
        erasure.iter().for_each(Erasure::report);
        if graphs.is_empty() {
            // A cluster lists them in its manifest, and keeps even an empty one until its next tick.
            graphs = engine.graph_names().into_iter().map(String::from).collect();
        }
        Ok(Some(Restored { id, engine, position, milestones, memories, erased_graphs: is_erased.then_some(graphs) }))
    }
}

/// Replayed history, and what came from standard input, have no owner and may be taken up by any id.
pub(crate) fn check_owner(owner: &str, Settings { id, source, .. }: &Settings) -> Result<()> {
    let has_log = *source != Endpoint::Standard;
    if owner.is_empty() || (has_log && owner == id) {
        return Ok(());
    }
    bail!(UsageError(match has_log {
        false =>
            format!("the checkpoint belongs to the Kafka daemon {owner}: give its --input, or use an empty --state-dir"),
        true => format!("the checkpoint belongs to --id {owner}, not {id}: use that id, or an empty --state-dir"),
    }))
}

pub(crate) fn check_shape(progress: &Progress, settings: &Settings, fresh_start: &str) -> Result<()> {
    let before = tiestream_core::printable(&progress.shape);
    let now = settings.shape();
    if before != now {
        bail!(UsageError(format!(
            "this was written with {before}, but the settings are {now}: go back to those, or use {fresh_start}"
        )));
    }
    Ok(())
}

/// How the state comes back. The name is a label of the recoveries metric.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::IntoStaticStr)]
#[strum(serialize_all = "snake_case")]
pub(crate) enum Origin {
    New,
    /// A checkpoint of the last tick: the output goes on as if nothing had happened.
    Checkpoint,
    /// The log, from an older checkpoint on or from the oldest offset needed.
    Log,
}

/// The topic of `--current-ties`, as a start finds it.
pub(crate) struct CurrentTiesTopic {
    pub identity: String,
    /// Its keys, unless it is known to hold the strong set.
    pub stored: Option<Vec<String>>,
}

pub(crate) struct Plan {
    pub origin: Origin,
    pub engine: Box<dyn StreamEngine>,
    pub memories: Memories,
    /// Whether those know of every name that a community has been given.
    pub has_all_names: bool,
    pub position: Position,
    /// For each partition: what is known of it so far, and the first offset to read again.
    pub milestones: Vec<Milestones>,
    pub reread_from: Vec<u64>,
    /// The tally of the events that the engine has so far.
    pub held: Held,
    /// Whether readers may hold other labels than the engine will.
    pub resets: bool,
    /// If other ids are excluded than before: the graphs that need a reset even if erasing has left nothing of them.
    pub erased_graphs: Option<Vec<String>>,
    pub current_ties: Option<CurrentTiesTopic>,
    /// Whether ticks may have been written after the position.
    may_repeat: bool,
    /// Whether other shards of this id account for the records that the output has.
    shares_output: bool,
}

impl Plan {
    /// For input that cannot be read again. `is_behind` says that the last run went on past its checkpoint.
    pub fn without_log(settings: &Settings, restored: Option<Restored>, is_behind: bool) -> Plan {
        let origin = if restored.is_some() { Origin::Checkpoint } else { Origin::New };
        let progress = restored.as_ref().map(|restored| restored.position.progress.clone()).unwrap_or_default();
        let erased_graphs = restored.as_ref().and_then(|restored| restored.erased_graphs.clone());
        let (engine, memories) = state_of(restored, settings);
        let position = Position { progress, offsets: Vec::new() };
        let plan = Plan {
            origin,
            engine,
            memories,
            has_all_names: true,
            position,
            milestones: Vec::new(),
            reread_from: Vec::new(),
            held: Held::default(),
            resets: erased_graphs.is_some(),
            erased_graphs,
            current_ties: None,
            may_repeat: is_behind,
            shares_output: false,
        };
        plan.sealed(settings)
    }

    /// For Kafka. `may_repeat` says that the output has no transactions, and that the last run may have crashed.
    pub fn from_log(
        settings: &Settings,
        mut restored: Option<Restored>,
        mut log: LogState,
        may_repeat: bool,
    ) -> Result<Plan> {
        let id = &settings.id;
        let first_partitions = log.follow_siblings(settings.shard);
        let shares_output = log.siblings.as_ref().is_some_and(|siblings| siblings.progress.is_some());
        let is_new = !matches!(log.committed, Committed::Ours(_));
        let (mut position, is_second_start) = starting_point(settings, &mut restored, &log)?;
        check_shape(&position.progress, settings, "a new --id")?;
        if check_reading(&position.progress, settings, "a new --id")? {
            if !has_had_no_event(&position.progress) {
                tracing::warn!(
                    "the input is read otherwise now, as state.allow_new_reading says. The window is read again from \
                     its first event, so it lacks any earlier ones that were left out before"
                );
                position.progress.has_lost_graphs = true;
            }
            position.progress.dialect = serde_json::Value::Null;
            position.progress.held = None;
        }
        let mut erased_graphs = restored.as_ref().and_then(|restored| restored.erased_graphs.clone());
        if excludes_others(&position.progress, settings) {
            position.progress.held = None;
            position.progress.has_lost_graphs = true;
            erased_graphs.get_or_insert_default();
        }
        let is_read_otherwise =
            restored.take_if(|restored| !changed_flags(&restored.position.progress, settings).is_empty());
        let is_new = is_new && is_read_otherwise.is_none();
        let stored = std::mem::take(&mut position.offsets);
        if restored.take_if(|restored| is_ahead(&restored.position, &position.progress, &stored)).is_some() {
            tracing::warn!("the checkpoint is ahead of the offsets of {id}, so it is not used");
        }
        let progress = &mut position.progress;
        let mut gaps = Gaps { are_allowed: settings.allow_gap, were_passed: false };
        if restored.is_none() && progress.history_until.is_some_and(|until| progress.closed < Some(until)) {
            gaps.pass("the window holds replayed history, and its checkpoint is not in --state-dir".into())?;
            progress.history_until = None;
        }

        let has_labels = |restored: &Restored| {
            (restored.position.progress.epoch, restored.engine.closed()) == (progress.epoch, progress.closed)
                && erased_graphs.is_none()
        };
        let mut origin = match &restored {
            Some(restored) if has_labels(restored) => Origin::Checkpoint,
            None if is_new => Origin::New,
            _ => Origin::Log,
        };
        let (mut milestones, mut reread_from) = (Vec::new(), Vec::new());
        for extent in &log.extents {
            let entry = resume_partition(
                &mut gaps,
                extent,
                stored.iter().find(|old| old.is_for(&extent.partition)),
                stored.is_empty(),
            )?;
            let mut saved =
                restored.iter().flat_map(|restored| restored.position.offsets.iter().zip(&restored.milestones));
            let saved =
                saved.find(|(old, _)| old.is_for(&entry) && !old.is_replaced_by(&entry) && old.next <= entry.next);
            let from = saved.map_or(entry.oldest, |(old, _)| old.next.max(entry.oldest));
            if from < extent.offsets.start {
                gaps.pass(format!(
                    "retention has removed offsets {from} to {} of {}, which the window needs",
                    extent.offsets.start - 1,
                    entry.name()
                ))?;
                origin = Origin::Log;
            }
            let kept = |offset: u64| offset.max(extent.offsets.start);
            reread_from.push(kept(from));
            milestones.push(saved.map_or_else(Milestones::new, |(_, milestones)| milestones.clone()));
            position.offsets.push(PartitionOffsets { at_tick: kept(entry.at_tick), next: kept(entry.next), ..entry });
        }
        position.progress.has_lost_graphs |= gaps.were_passed || log.inherits_lost_graphs();
        position.progress.first_partitions = first_partitions;
        let held = held_at_start(restored.as_ref(), position.progress.held.as_ref(), origin);
        // The user has allowed the gap, so the rebuild need not find what the window held.
        position.progress.held.take_if(|_| gaps.were_passed);
        position.progress.held.iter_mut().for_each(|expected| expected.steps.clear());
        if origin == Origin::New {
            position.progress.held = Some(Held::default());
        }
        let names = restored.as_ref().map(|restored| restored.position.progress.community_names);
        let has_all_names = names.unwrap_or_default().given == position.progress.community_names.given;
        let (engine, memories) = state_of(restored, settings);
        let resets = origin == Origin::Log;
        let may_repeat = is_second_start || (may_repeat && !is_new);
        Ok(Plan {
            origin,
            engine,
            memories,
            has_all_names,
            position,
            milestones,
            reread_from,
            held,
            resets,
            erased_graphs,
            current_ties: None,
            may_repeat,
            shares_output,
        }
        .sealed(settings))
    }

    /// Plans resets if the readers of this output may hold other ties than those written so far. `has_records` is
    /// `None` for an output that cannot be looked at.
    pub fn reconcile_output(&mut self, identity: &str, has_records: Option<bool>) {
        let progress = &mut self.position.progress;
        let is_other = match self.origin {
            Origin::New => !self.shares_output,
            _ => !progress.output.is_empty() && progress.output != identity,
        };
        let is_emptied = has_records == Some(false) && self.engine.last_change().is_some();
        if self.origin != Origin::New && (is_other || is_emptied) && !self.resets {
            self.resets = true;
            progress.epoch = progress.epoch.saturating_add(1);
        }
        progress.has_lost_graphs |= is_other && has_records == Some(true);
        progress.output = identity.into();
    }

    fn sealed(mut self, settings: &Settings) -> Plan {
        let progress = &mut self.position.progress;
        let ties = settings.engine.ties.to_string();
        let is_altered = progress.ties != ties || !settings.engine.algorithm.can_resume() || settings.spread.is_some();
        self.resets |= self.may_repeat || (is_altered && self.origin != Origin::New);
        progress.shape = settings.shape();
        progress.ties = ties;
        // The new list is stored only with the resets that it brings, so that a crash before those repeats them.
        let excluded = progress.reading.as_ref().and_then(|reading| reading.excluded);
        let reading = reading_of(settings);
        progress.reading = Some(if self.erased_graphs.is_some() { Reading { excluded, ..reading } } else { reading });
        progress.has_lost_graphs |= self.may_repeat;
        progress.epoch = progress.epoch.saturating_add(self.resets.into());
        self
    }
}

/// The tally that a start goes on from, before it reads anything again. `committed` is that of its position.
fn held_at_start(restored: Option<&Restored>, committed: Option<&Held>, origin: Origin) -> Held {
    let has_skipped = committed.map_or(origin != Origin::New, |held| held.has_skipped);
    let held = match restored {
        None => Held { since: committed.and_then(|held| held.since), ..Held::default() },
        Some(Restored { position, engine, .. }) => position.progress.held.clone().unwrap_or_else(|| Held {
            since: engine.latest_event().map(|latest| latest + Span::from_micros(1)),
            ..Held::default()
        }),
    };
    Held { has_skipped, ..held }
}

/// Refuses a window that was read again and is not the one that was committed, unless the user allows a gap. Returns
/// whether it is another.
pub(super) fn check_rebuild(committed: &Held, found: &Held, allow_gap: bool) -> Result<bool> {
    let [before, now] = [committed.events, found.events];
    if committed.since != found.since || (before, committed.digest) == (now, found.digest) {
        return Ok(false);
    }
    if committed.has_skipped && now > before {
        tracing::warn!("the window held {before} events, and has {now} now: input that was skipped then is read now");
        return Ok(true);
    }
    let now = if now == before { "others".into() } else { now.to_string() };
    Gaps { are_allowed: allow_gap, were_passed: false }.pass(format!(
        "the window held {before} events, with those that waited for it, but reading them again gives {now}: the input \
         may have been compacted, or the registry's schemas may have changed. A checkpoint would still have them"
    ))?;
    Ok(true)
}

fn engine_options(settings: &Settings) -> EngineOptions {
    let needs_changes = settings.current_ties.is_some() && settings.engine.ties == TieOutput::None;
    let ties = if needs_changes { TieOutput::Changes } else { settings.engine.ties };
    let mut options = settings.engine.clone();
    (options.ties, options.pool) = (ties, tick_pool(settings.listen != Listen::Off));
    options
}

fn state_of(restored: Option<Restored>, settings: &Settings) -> (Box<dyn StreamEngine>, Memories) {
    restored.map_or_else(
        || match &settings.spread {
            Some(cluster) => (cluster.start_engine(engine_options(settings)), BTreeMap::new()),
            None => (start_engine(engine_options(settings)), BTreeMap::new()),
        },
        |restored| (restored.engine, restored.memories),
    )
}

/// The position to go on from, and whether it may lie before ticks that were written once already.
fn starting_point(settings: &Settings, restored: &mut Option<Restored>, log: &LogState) -> Result<(Position, bool)> {
    let id = &settings.id;
    let from = if let Start::Time(time) = settings.start { Some(time) } else { None };
    let progress =
        Progress { shape: settings.shape(), reading: Some(reading_of(settings)), from, ..Progress::default() };
    let mut position = Position { progress, offsets: Vec::new() };
    let trace = match (&log.committed, &*restored) {
        (Committed::Ours(position), _) => return Ok(((**position).clone(), false)),
        (Committed::Foreign(offsets), _) => {
            position.offsets = offsets.iter().map(|entry| entry.starting_at(entry.next)).collect();
            *restored = None;
            format!("the offsets of group {id} were written or moved by another program")
        }
        (Committed::Nothing, Some(history)) if history.id.is_empty() => {
            let mut position = history.position.clone();
            let leaves = |time| settings.engine.window.tick_without(time).unwrap_or(Time::NEVER);
            position.progress.history_until = history.engine.latest_event().map(leaves);
            position.progress.from = from;
            return Ok((position, false));
        }
        (Committed::Nothing, Some(restored)) => {
            position = restored.position.clone();
            format!(
                "there is a checkpoint of {id}, but its group has no offsets: they have expired, or the topic was recreated"
            )
        }
        (Committed::Nothing, None) if log.output_has_records == Some(true) && settings.start != Start::Latest => {
            let output = settings.output.output_name();
            format!("{output} has records, but group {id} has no offsets: they may have expired")
        }
        (Committed::Nothing, None) => return Ok((position, false)),
    };
    if !settings.allow_repeat {
        bail!(
            "{trace}. Going on could write old ticks a second time: use a new output, or start once with --set state.allow_repeat=true"
        );
    }
    tracing::warn!("{trace}. Going on, as state.allow_repeat says: old ticks may be written a second time");
    Ok((position, true))
}

fn is_ahead(checkpoint: &Position, progress: &Progress, offsets: &[PartitionOffsets]) -> bool {
    let has_read_more = |saved: &PartitionOffsets| {
        offsets.iter().any(|entry| saved.is_for(entry) && !saved.is_replaced_by(entry) && saved.next > entry.next)
    };
    checkpoint.progress.closed > progress.closed || checkpoint.offsets.iter().any(has_read_more)
}

fn resume_partition(
    gaps: &mut Gaps,
    extent: &Extent,
    stored: Option<&PartitionOffsets>,
    is_first_start: bool,
) -> Result<PartitionOffsets> {
    let Extent { partition, offsets, start } = extent;
    match stored {
        None if is_first_start => return Ok(partition.starting_at(*start)),
        None => tracing::warn!("{} has no committed offset, so it is read from its beginning", partition.name()),
        Some(old) if old.is_replaced_by(partition) || old.next > offsets.end => gaps
            .pass(format!("topic {} has been recreated or truncated since offset {} was read", old.topic, old.next))?,
        Some(old) => return Ok(old.clone()),
    }
    Ok(partition.starting_at(offsets.start))
}

/// Events that the window needs, and that are gone.
struct Gaps {
    are_allowed: bool,
    were_passed: bool,
}

impl Gaps {
    fn pass(&mut self, what: String) -> Result<()> {
        if !self.are_allowed {
            bail!("{what}. To go on without those events, start once with --set state.allow_gap=true");
        }
        tracing::warn!("{what}. Going on without those events, as state.allow_gap says");
        self.were_passed = true;
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::app::config::Mode;
    use crate::app::config::Values;
    use tiestream_connectors::Siblings;

    fn settings(shard: Option<i32>) -> Settings {
        Settings { shard, allow_gap: true, ..Settings::new(&Values::default(), Mode::Live).unwrap() }
    }

    /// One partition with offsets 10 to 49, in which `--start` falls at 30, and an output that has records.
    fn log(committed: Committed, siblings: Option<Siblings>) -> LogState {
        let extents = vec![Extent { partition: PartitionOffsets::default(), offsets: 10..50, start: 30 }];
        LogState { committed, extents, output_has_records: Some(true), siblings }
    }

    #[test]
    fn a_new_shard_follows_the_others() {
        let start = |shard, progress| {
            let log = log(Committed::Nothing, Some(Siblings { partitions: 6, progress }));
            let Position { progress, offsets } =
                Plan::from_log(&settings(Some(shard)), None, log, false).ok()?.position;
            Some((offsets[0].next, progress.first_partitions, progress.has_lost_graphs))
        };
        let sibling =
            |has_lost_graphs| Some(Progress { first_partitions: Some(4), has_lost_graphs, ..Progress::default() });
        assert_eq!(start(3, sibling(false)), Some((30, Some(4), false)));
        assert_eq!(start(4, sibling(true)), Some((10, Some(4), true)), "a later partition is read whole");
        assert_eq!(start(3, None), None, "nobody accounts for the output's records");
    }

    #[test]
    fn after_a_gap_every_graph_starts_with_a_reset() {
        for (oldest, has_gap) in [(10, false), (9, true)] {
            let progress = Progress { shape: settings(None).shape(), ..Progress::default() };
            let offsets = vec![PartitionOffsets { oldest, at_tick: 20, next: 20, ..PartitionOffsets::default() }];
            let log = log(Committed::Ours(Box::new(Position { progress, offsets })), None);
            let plan = Plan::from_log(&settings(None), None, log, false).unwrap();
            assert_eq!(
                (plan.resets, plan.position.progress.has_lost_graphs, plan.reread_from),
                (true, has_gap, vec![10])
            );
        }
    }

    #[test]
    fn a_rebuild_may_find_more_only_where_input_was_skipped_and_is_not_checked_against_another_tally() {
        let held = |events, has_skipped| Held { events, digest: events, has_skipped, ..Held::default() };
        let outcome = |committed: Held, events| check_rebuild(&committed, &held(events, false), false).ok();
        assert_eq!([9, 10, 11].map(|events| outcome(held(10, false), events)), [None, Some(false), None]);
        assert_eq!([9, 10, 11].map(|events| outcome(held(10, true), events)), [None, Some(false), Some(true)]);
        assert_eq!(outcome(Held { since: Some(Time::EPOCH), ..held(10, false) }, 9), Some(false));
    }
}
