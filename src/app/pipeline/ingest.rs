//! Feeds the engine, and decides when its ticks close. The caller passes in the wall time.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::Conclude;
use super::admission::Admission;
use super::buffer::{CommitBarrier, OutputBuffer};
use super::counts::RowCounts;
use super::reading::reading_of;
use super::recovery::{CurrentTiesTopic, Plan, check_rebuild};
use super::reporter::Reporter;
use super::services::Services;
use super::skips::SkipHandler;
use super::split_graphs::SplitGraphDetector;
use crate::app::analyses::Trackers;
use crate::app::checkpoint::Checkpoint;
use crate::app::config::{Listen, Mode, Settings};
use crate::app::history::Recorder;
use crate::app::http::LabelledCapture;
use crate::app::notify::Watch;
use crate::app::scheduler::{AnalysisScheduler, RecordOutput, Workers};
use tiestream_connectors::position::{Position, Progress, Reading};
use tiestream_connectors::progress::{MAX_CLOCK_SKEW, Messages, OffsetTracker, Tally, Watermark};
use tiestream_connectors::{Feed, SourceNames};
use tiestream_core::{
    BLOCK, Body, EngineError, EngineView, Period, Record, Skip, Stop, StreamEngine, TickOutput, TieOutput, Time,
};
use tiestream_formats::{Batch, Row};
use tiestream_system::metrics::{METRICS, PipelineStatus};

/// A long run of ticks is offered for commit after this much output, which bounds a transaction.
const BARRIER_BYTES: usize = 2 << 20;

/// Call `handle` for each feed, and `flush` after it. `send_barrier` offers the output so far for commit.
pub(super) struct Ingest {
    engine: Box<dyn StreamEngine>,
    buffer: OutputBuffer,
    admission: Admission,
    scheduler: AnalysisScheduler,
    tracker: OffsetTracker,
    tally: Tally,
    /// Whether an event's weight is a part of its fingerprint.
    is_weighted: bool,
    allow_gap: bool,
    progress: Progress,
    /// The consumer group, or empty if positions are not committed.
    group: String,
    split_graphs: SplitGraphDetector,
    /// Whether the window is still being read back from the log.
    is_recovering: bool,
    /// Whether to write a reset for each graph after recovery.
    resets: bool,
    /// Until recovery ends, if other ids are excluded than before: the graphs that may have had their events, and the new reading.
    erasure: Option<(BTreeSet<String>, Reading)>,
    /// Until recovery ends: the topic of current ties, and the ties that the main output is to have.
    current_ties: Option<(CurrentTiesTopic, TieOutput)>,
    /// How much event time passes between the resets of `ties.refresh`.
    refresh: Option<Period>,
    reporter: Reporter,
    pub is_input_stalled: bool,
}

/// Where the outcome of a tick goes.
struct Ticks<'a> {
    buffer: &'a mut OutputBuffer,
    scheduler: &'a mut AnalysisScheduler,
    reporter: &'a Reporter,
}

impl TickOutput for Ticks<'_> {
    fn record(&mut self, record: Record) {
        self.buffer.record(record);
    }

    fn note_tick(&mut self, tick: Time, took: Option<Duration>) {
        self.reporter.note_tick(took);
        self.scheduler.note_change(tick, None);
    }
}

impl Ingest {
    pub fn new(
        settings: &Settings,
        plan: Plan,
        names: SourceNames,
        mut buffer: OutputBuffer,
        services: &Services,
        now: Time,
    ) -> Ingest {
        let Position { progress, offsets } = plan.position;
        let window = settings.engine.window;
        let has_log = !plan.reread_from.is_empty();
        let mut tracker = OffsetTracker::new(window);
        let mut milestones = plan.milestones.into_iter();
        for partition in offsets {
            tracker.open(partition, progress.closed, milestones.next().unwrap_or_default());
        }
        let skips = SkipHandler::new(settings.input.on_error, names);
        let mut admission = Admission { range: settings.range.clone(), watermark: None, skips };
        if settings.mode == Mode::Live {
            let watermark = Watermark::new(settings.lateness, window.longest_step(), settings.idle, now);
            admission.watermark = Some(watermark.resumed(&progress.watermark, progress.closed));
            admission.range = progress.from.unwrap_or(Time::from_micros(i64::MIN))..Time::NEVER;
            if let Some(closed) = progress.closed.filter(|&closed| closed > window.pane().next(now)) {
                tracing::warn!("the last tick, {closed}, is ahead of the clock: check this machine's clock");
            }
        }
        buffer.watch = Watch::new(settings);
        let mut memories = plan.memories;
        let trackers = Trackers::new(&settings.suite, &mut memories, progress.community_names, plan.has_all_names);
        let mut ingest = Ingest {
            engine: plan.engine,
            buffer,
            admission,
            scheduler: AnalysisScheduler::new(settings, memories, trackers, &services.stop, &services.queries),
            tracker,
            tally: Tally::resume(window, &plan.held),
            is_weighted: settings.input.decode.weighted,
            allow_gap: settings.allow_gap,
            progress,
            group: if has_log { settings.id.clone() } else { String::new() },
            split_graphs: SplitGraphDetector::default(),
            is_recovering: true,
            resets: plan.resets,
            erasure: plan.erased_graphs.map(|graphs| (graphs.into_iter().collect(), reading_of(settings))),
            current_ties: plan.current_ties.map(|topic| (topic, settings.engine.ties)),
            refresh: settings.refresh,
            reporter: Reporter::new(settings.shard, settings.listen != Listen::Off),
            is_input_stalled: false,
        };
        if !has_log {
            ingest.end_recovery();
        }
        ingest
    }

    /// Its graphs can be read only after `catch_up`.
    pub fn engine(&self) -> &dyn EngineView {
        &*self.engine
    }

    /// A copy of a graph for the API.
    pub fn capture(&mut self, graph: &str) -> LabelledCapture {
        let finder = self.scheduler.finder_for_query(&*self.engine, graph);
        LabelledCapture::of(&*self.engine, graph, finder)
    }

    /// Waits for the ticks that other threads are closing, and writes their records.
    pub fn catch_up(&mut self) -> Result<()> {
        self.drive(|engine, ticks| engine.catch_up(ticks))
    }

    pub fn is_caught_up(&self) -> bool {
        self.engine.is_caught_up()
    }

    #[inline]
    fn drive<T>(
        &mut self,
        call: impl FnOnce(&mut dyn StreamEngine, &mut Ticks) -> Result<T, EngineError>,
    ) -> Result<T> {
        let Ingest { engine, buffer, scheduler, reporter, .. } = self;
        Ok(call(&mut **engine, &mut Ticks { buffer, scheduler, reporter })?)
    }

    pub fn counts(&self) -> RowCounts {
        self.admission.skips.counts
    }

    pub fn has_uncovered_output(&self) -> bool {
        self.buffer.bytes_since_barrier() > 0
    }

    pub fn has_uncovered_posts(&self) -> bool {
        self.buffer.has_uncovered_posts
    }

    pub fn wants_checkpoint(&self) -> bool {
        self.scheduler.wants_checkpoint
    }

    pub fn needs_barrier(&self) -> bool {
        !self.group.is_empty() && self.buffer.bytes_since_barrier() > BARRIER_BYTES
    }

    pub fn conclude(&mut self, conclude: impl Conclude, stop: &Stop) -> Result<()> {
        self.buffer.recorder.as_mut().map_or(Ok(()), Recorder::check)?;
        conclude(&*self.engine, &mut self.buffer, stop)
    }

    /// Drops the buffer, which tells the writer that nothing more will come.
    pub fn close(mut self, is_complete: bool) -> Box<dyn StreamEngine> {
        if is_complete {
            self.buffer.complete();
        }
        self.engine
    }

    pub fn handle(&mut self, feed: Feed, now: Time) -> Result<()> {
        if !matches!(feed, Feed::Events(_) | Feed::Messages(_) | Feed::Time(_) | Feed::Quiet(_)) {
            self.catch_up()?;
        }
        match feed {
            Feed::Events(batch) => self.handle_batch(&batch, now)?,
            Feed::Messages(messages) => self.handle_messages(&messages, now)?,
            Feed::Time(time) => self.advance_to(time)?,
            Feed::Quiet(at) => {
                if let Some(time) =
                    self.admission.watermark.as_mut().and_then(|watermark| watermark.time_when_quiet(at))
                {
                    self.advance_to(time)?;
                }
            }
            Feed::Reread(messages) => self.reread(&messages.batch, now),
            Feed::AtLastTick => {
                if let Some(tick) = self.progress.closed {
                    self.engine.skip_to(tick)?;
                }
            }
            Feed::Recovered => {
                if let Some(committed) = &self.progress.held {
                    let found = self.tally.held(self.progress.closed);
                    self.progress.has_lost_graphs |= check_rebuild(committed, &found, self.allow_gap)?;
                }
                self.end_recovery();
                // The position may lie in the middle of a run of ticks that one message closed.
                if let Some(time) = self.progress.closing.take() {
                    self.advance_to(time)?;
                }
            }
            Feed::Partition(entry) => {
                self.admission.skips.names.push(entry.name());
                self.tracker.open(entry, self.engine.closed(), Default::default());
            }
            Feed::Dialect(dialect) => self.progress.dialect = dialect,
            Feed::Siblings(samples) => {
                self.progress.sample = self.split_graphs.compare(&self.engine.graph_names(), &samples, now)
            }
            Feed::End => self.finish(now)?,
        }
        // The limits do not hold in recovery, when all the window's events are queued at once.
        if !self.is_recovering {
            self.drive(|engine, ticks| engine.end_batch(ticks))?;
        }
        Ok(())
    }

    pub fn hand_analyses_to(&mut self, workers: Option<Arc<dyn Workers>>) {
        self.scheduler.workers = workers;
    }

    pub fn wait_for_analyses(&mut self) {
        self.scheduler.wait_for_all(&mut self.buffer);
    }

    pub fn is_recovering(&self) -> bool {
        self.is_recovering
    }

    /// Accounts for the events that time never reached, once no later run will.
    pub fn give_up_waiting(&mut self, now: Time) -> Result<()> {
        self.engine
            .waiting_events()
            .try_for_each(|event| self.admission.skips.event(event, None, Skip::Stray, now, &mut self.buffer))
    }

    /// Offers all output so far for commit, with the position that it belongs to.
    pub fn send_barrier(&mut self, with_checkpoint: bool, is_last: bool) -> Result<()> {
        self.catch_up()?;
        self.write_history(None);
        self.buffer.recorder.iter_mut().try_for_each(Recorder::check)?;
        self.progress.history = self.buffer.recorder.as_ref().and_then(Recorder::mark);
        (self.progress.closed, self.progress.unfinished) = (self.engine.closed(), self.scheduler.unfinished());
        self.progress.community_names = self.scheduler.community_names();
        match &self.admission.watermark {
            Some(watermark) => watermark.save(&mut self.progress.watermark),
            None => self.progress.watermark.latest = self.engine.latest_event(),
        }
        let closed = self.progress.closed;
        let has_log = !self.group.is_empty();
        let offsets = self.tracker.offsets(closed);
        let holding =
            |held| Position { progress: Progress { held, ..self.progress.clone() }, offsets: offsets.clone() };
        let position = holding(has_log.then(|| self.tally.held(closed)));
        let checkpoint = with_checkpoint.then(|| Checkpoint {
            id: self.group.clone(),
            position: holding(has_log.then(|| self.tally.held_with_steps(closed))),
            milestones: self.tracker.milestones(),
            engine: METRICS
                .pause_seconds
                .with_label_values(&["checkpoint"])
                .observe_closure_duration(|| self.engine.image()),
            memories: self.scheduler.memories(),
        });
        self.scheduler.wants_checkpoint &= !with_checkpoint;
        self.buffer.barrier(CommitBarrier { position, checkpoint, is_last });
        Ok(())
    }

    /// Sends what has been written so far, and brings the metrics up to date.
    pub fn flush(&mut self, now: Time, queued_input: usize) {
        if !self.is_recovering && self.is_caught_up() {
            self.scheduler.warm_up(&*self.engine);
        }
        self.scheduler.collect(&mut self.buffer);
        if queued_input == 0 && self.is_caught_up() {
            self.scheduler.make_up(&*self.engine, &mut self.buffer);
        }
        self.buffer.flush();
        self.write_history(Some(now));
        let is_input_failing = self.admission.skips.loses_nearly_all();
        let status = PipelineStatus {
            is_ready: !(self.is_recovering || self.is_input_stalled || is_input_failing),
            is_input_stalled: self.is_input_stalled,
            is_input_failing,
            needs_kafka: !self.group.is_empty(),
            load: self.engine.load(),
            last_tick: self.engine.closed(),
            latest_event: self.engine.latest_event(),
            delay: self.admission.watermark.as_ref().and_then(Watermark::reached).map(|time| now - time),
            queued: [queued_input, self.buffer.queued()],
        };
        self.reporter.report(&self.admission.skips.counts, status);
    }

    fn write_history(&mut self, now: Option<Time>) {
        let Some(recorder) = self.buffer.recorder.as_mut().filter(|_| !self.is_recovering) else { return };
        recorder.write(&mut *self.engine, now);
        // Without a log there are few barriers, and what is written is as good as committed.
        if let Some(mark) = recorder.new_mark().filter(|_| self.group.is_empty()) {
            self.buffer.kept(mark);
        }
    }

    fn prepare_history(&mut self) -> Result<()> {
        let Some(recorder) = &mut self.buffer.recorder else { return Ok(()) };
        recorder.check()?;
        if recorder.wants_part(self.engine.closed()) {
            self.catch_up()?;
            self.buffer.recorder.iter_mut().for_each(|recorder| recorder.begin_part(&mut *self.engine));
        }
        Ok(())
    }

    /// Goes on in an output that has replaced the old one, and whose readers know nothing so far.
    pub fn reopen_output(&mut self) -> Result<()> {
        self.catch_up()?;
        self.buffer.reopen();
        self.buffer.write_resets(&*self.engine);
        Ok(())
    }

    fn end_recovery(&mut self) {
        self.is_recovering = false;
        if let Some((CurrentTiesTopic { identity, stored }, ties)) = self.current_ties.take() {
            self.buffer.start_current_ties(ties, &*self.engine, stored);
            self.progress.current_ties = identity;
        }
        if self.resets {
            self.buffer.write_resets(&*self.engine);
        }
        if let Some((graphs, reading)) = self.erasure.take() {
            let closed = self.engine.closed();
            for emptied in graphs.iter().filter(|graph| closed.is_some() && self.engine.graph_state(graph).is_none()) {
                self.buffer.record(Record::new(Body::Reset, emptied, closed));
            }
            self.progress.reading = Some(reading);
        }
        if self.progress.has_lost_graphs {
            self.engine.reset_new_graphs();
        }
        self.scheduler.report_cut_off(&self.progress.unfinished, &*self.engine, &mut self.buffer);
        if let Some(tick) = self.engine.last_change() {
            self.scheduler.note_change(tick, self.engine.closed());
        }
    }

    fn handle_batch(&mut self, batch: &Batch, now: Time) -> Result<()> {
        self.admission.skips.counts.pass(batch.passed);
        let mut rejects = batch.rejects.iter().peekable();
        let mut index = 0;
        while let Some(row) = batch.rows.get(index) {
            if rejects.peek().is_none() && self.admission.watermark.is_none() && row.is_plain_contact() {
                let taken = self.admission.admit_contacts(batch, &batch.rows[index..], &mut *self.engine);
                index += taken;
                if taken > 0 {
                    continue;
                }
            }
            self.prefetch(batch, index);
            index += 1;
            while let Some(reject) = rejects.next_if(|reject| reject.place <= row.place()) {
                self.admission.skips.reject(reject, now, &mut self.buffer)?;
            }
            if self.admit(batch, row, Time::NEVER, now)?.is_none()
                && let Some(time) = self.admission.watermark.as_ref().map_or(Some(row.time), Watermark::time)
            {
                self.advance_to(time)?;
            }
        }
        for reject in rejects {
            self.admission.skips.reject(reject, now, &mut self.buffer)?;
        }
        Ok(())
    }

    /// Ticks close only between messages, so that an offset says exactly which events a tick had.
    fn handle_messages(&mut self, Messages { batch, list }: &Messages, now: Time) -> Result<()> {
        self.admission.skips.counts.pass(batch.passed);
        let mut rows = batch.rows.iter().enumerate();
        let mut rejects = batch.rejects.iter();
        self.tally.has_skipped |= !batch.rejects.is_empty();
        for message in list {
            for reject in rejects.by_ref().take(message.rejects as usize) {
                self.admission.skips.reject(reject, now, &mut self.buffer)?;
            }
            for (index, row) in rows.by_ref().take(message.rows as usize) {
                self.prefetch(batch, index);
                match self.admit(batch, row, message.horizon, now)? {
                    None => self.note_accepted(batch, row),
                    Some(Skip::Future) => {
                        self.tracker.skipped_future(message.place, row.time);
                        self.tally.has_skipped = true;
                    }
                    Some(_) => {}
                }
            }
            self.tracker.read(message.place, self.engine.closed());
            if let Some(time) = self.admission.watermark.as_ref().and_then(Watermark::time) {
                self.advance_to(time)?;
            }
        }
        Ok(())
    }

    /// Feeds the engine again the events that it accepted the first time. The others were accounted for then.
    fn reread(&mut self, batch: &Batch, now: Time) {
        if let Some((graphs, _)) = &mut self.erasure {
            graphs.extend(batch.excluded_graphs.iter().cloned());
        }
        for (index, row) in batch.rows.iter().enumerate() {
            self.prefetch(batch, index);
            let was_future = row.time > now + MAX_CLOCK_SKEW || self.tracker.was_future(row.place(), row.time);
            let is_needed =
                self.admission.range.contains(&row.time) && !self.tracker.has_expired(row.time, self.progress.closed);
            if !was_future && is_needed && self.engine.accept(batch.event(row)).is_ok() {
                self.note_accepted(batch, row);
            }
        }
    }

    /// Is told of each event of a log that the engine has taken.
    #[inline]
    fn note_accepted(&mut self, batch: &Batch, row: &Row) {
        self.tracker.needs(row.place(), row.time);
        self.tally.add(row.time, batch.fingerprint(row, self.is_weighted));
    }

    #[inline(always)]
    fn prefetch(&self, batch: &Batch, index: usize) {
        if index.is_multiple_of(BLOCK) && self.engine.gains_from_prefetch() {
            let mut events = [("", [""; 2]); BLOCK];
            let rows = &batch.rows[index..batch.rows.len().min(index + BLOCK)];
            for (event, row) in events.iter_mut().zip(rows) {
                *event = (batch.graph(row), batch.ends(row));
            }
            self.engine.prefetch(&events[..rows.len()]);
        }
    }

    #[inline(always)]
    fn admit(&mut self, batch: &Batch, row: &Row, horizon: Time, now: Time) -> Result<Option<Skip>> {
        self.admission.admit((batch.event(row), row), horizon, now, &mut *self.engine, &mut self.buffer)
    }

    /// Closes every tick up to `time`, and starts the analyses that fall due on the way.
    #[inline]
    fn advance_to(&mut self, time: Time) -> Result<()> {
        if self.engine.is_due(time) { self.close_ticks(time) } else { Ok(()) }
    }

    fn close_ticks(&mut self, time: Time) -> Result<()> {
        self.prepare_history()?;
        // An analysis, a refresh or a new part of the history needs the graphs as they are at its tick.
        let is_free = |closed| time < self.scheduler.earliest_due(closed).min(self.next_refresh());
        let can_wait = self.engine.closed().is_some_and(is_free) && Some(time) < self.next_part();
        if !(can_wait && self.drive(|engine, ticks| engine.close_later(time, ticks))?) {
            self.catch_up()?;
            self.close_now(time)?;
        }
        Ok(())
    }

    fn next_refresh(&self) -> Time {
        self.engine.closed().zip(self.refresh).map_or(Time::NEVER, |(closed, every)| every.next(closed))
    }

    /// `None` if that depends on when the next tick is.
    fn next_part(&self) -> Option<Time> {
        self.buffer.recorder.as_ref().map_or(Some(Time::NEVER), Recorder::next_due)
    }

    fn close_now(&mut self, time: Time) -> Result<()> {
        while self.engine.is_due(time) {
            self.prepare_history()?;
            let started = self.reporter.start_tick();
            let limit = time.min(self.scheduler.next_due()).min(self.next_part().unwrap_or(Time::NEVER));
            let refresh = self.next_refresh();
            self.drive(|engine, ticks| {
                let closed = engine.close_next(limit, &mut |record| ticks.record(record))?;
                Ok(closed.map(|tick| ticks.note_tick(tick, started.map(|started| started.elapsed()))))
            })?;
            if self.engine.closed() >= Some(refresh) {
                self.buffer.write_resets(&*self.engine);
            }
            if let Some(closed) = self.engine.closed().filter(|&closed| closed >= self.scheduler.next_due()) {
                self.scheduler.start_due(closed, &*self.engine, &mut self.buffer);
            }
            if self.buffer.recorder.as_ref().is_some_and(Recorder::is_full) {
                self.write_history(None);
            }
            if self.needs_barrier() {
                self.progress.closing = Some(time);
                self.send_barrier(false, false)?;
                self.progress.closing = None;
            }
        }
        Ok(())
    }

    /// Closes the tick that holds the last event, and analyses what has changed since the last analyses.
    fn finish(&mut self, now: Time) -> Result<()> {
        let latest =
            self.admission.watermark.as_ref().map_or(self.engine.latest_event(), |watermark| watermark.last_event(now));
        self.prepare_history()?;
        self.scheduler.is_ending = true;
        self.scheduler.last_tick = self.engine.final_tick(latest);
        match self.scheduler.last_tick {
            Some(tick) => self.close_now(tick)?,
            None => {
                self.engine.close_all(&mut |record| self.buffer.record(record))?;
                if let Some(tick) = self.engine.last_change() {
                    self.scheduler.note_change(tick, None);
                }
            }
        }
        self.scheduler.start_due(Time::NEVER, &*self.engine, &mut self.buffer);
        Ok(())
    }
}
