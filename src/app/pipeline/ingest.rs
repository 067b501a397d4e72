//! Feeds the engine, and decides when its ticks close. The caller passes in the wall time.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use anyhow::Result;

use super::buffer::{CommitBarrier, OutputBuffer};
use super::counts::RowCounts;
use super::recovery::Plan;
use super::skips::SkipHandler;
use super::split_graphs::SplitGraphDetector;
use crate::app::checkpoint::Checkpoint;
use crate::app::config::{Listen, Mode, Settings};
use crate::app::connector::{Feed, SourceNames};
use crate::app::format::{Batch, Row};
use crate::app::metrics::{METRICS, PipelineStatus};
use crate::app::position::{Position, Progress};
use crate::app::progress::{MAX_CLOCK_SKEW, Messages, OffsetTracker, Watermark};
use crate::app::scheduler::{AnalysisScheduler, Dispatcher};
use crate::engine::Engine;
use crate::model::event::Skip;
use crate::model::time::{Span, Time};
use crate::support::prefetch::BLOCK;
use crate::support::stop::Stop;

/// Clocks that are kept in step differ by less than this, even in times that are rounded to the second.
const CLOCK_TOLERANCE: Span = Span::from_secs(2);
/// A long run of ticks is offered for commit after this much output, which bounds a transaction.
const BARRIER_BYTES: usize = 2 << 20;

pub(crate) struct Ingest {
    pub engine: Engine,
    pub buffer: OutputBuffer,
    /// `None` for history, which arrives sorted and is believed.
    watermark: Option<Watermark>,
    range: Range<Time>,
    skips: SkipHandler,
    scheduler: AnalysisScheduler,
    tracker: OffsetTracker,
    progress: Progress,
    /// The consumer group, or empty if positions are not committed.
    group: String,
    shard: Option<i32>,
    split_graphs: SplitGraphDetector,
    /// Whether the window is still being read back from the log.
    is_recovering: bool,
    resets: bool,
    published: (RowCounts, u64),
    /// Reading the clock is a twentieth of a short tick, so it is done only if metrics are served.
    is_timed: bool,
    tick_seconds: prometheus::local::LocalHistogram,
}

impl Ingest {
    pub fn new(
        settings: &Settings,
        plan: Plan,
        names: SourceNames,
        buffer: OutputBuffer,
        stop: &Stop,
        now: Time,
    ) -> Ingest {
        let (Position { progress, offsets }, window) = (plan.position, settings.engine.window);
        let (is_live, has_log) = (settings.mode == Mode::Live, !plan.reread_from.is_empty());
        let mut tracker = OffsetTracker::new(window);
        let mut milestones = plan.milestones.into_iter();
        offsets
            .into_iter()
            .for_each(|entry| tracker.open(entry, progress.closed, milestones.next().unwrap_or_default()));
        let mut ingest = Ingest {
            engine: plan.engine,
            buffer,
            watermark: is_live.then(|| {
                Watermark::new(settings.lateness, window.longest_step(), settings.idle, now).resumed(&progress)
            }),
            range: match is_live {
                true => progress.from.unwrap_or(Time::from_micros(i64::MIN))..Time::NEVER,
                false => settings.range.clone(),
            },
            skips: SkipHandler::new(settings.input.on_error, names),
            scheduler: AnalysisScheduler::new(settings, plan.histories, stop),
            tracker,
            progress,
            group: if has_log { settings.id.clone() } else { String::new() },
            shard: settings.shard,
            split_graphs: SplitGraphDetector::default(),
            is_recovering: true,
            resets: plan.resets,
            published: Default::default(),
            is_timed: settings.listen != Listen::Off,
            tick_seconds: METRICS.tick_seconds.local(),
        };
        if let Some(closed) = ingest.progress.closed.filter(|&closed| is_live && closed > now + window.pane()) {
            tracing::warn!("the last tick, {closed}, is ahead of the clock: check this machine's clock");
        }
        if !has_log {
            ingest.end_recovery();
        }
        ingest
    }

    pub fn handle(&mut self, feed: Feed, now: Time) -> Result<()> {
        match feed {
            Feed::Events(batch) => self.handle_batch(&batch, now)?,
            Feed::Messages(messages) => self.handle_messages(&messages, now)?,
            Feed::Time(time) => self.advance_to(time)?,
            Feed::Quiet(at) => {
                let time = self.watermark.as_mut().and_then(|watermark| watermark.time_when_quiet(at));
                time.map_or(Ok(()), |time| self.advance_to(time))?;
            }
            Feed::Reread(messages) => self.reread(&messages.batch, now),
            Feed::AtLastTick => self.progress.closed.map_or(Ok(()), |tick| self.engine.skip_to(tick))?,
            Feed::Recovered => {
                self.end_recovery();
                // The position may lie in the middle of a run of ticks that one message closed.
                self.progress.closing.take().map_or(Ok(()), |time| self.advance_to(time))?;
            }
            Feed::Partition(entry) => {
                self.skips.names.push(entry.name());
                self.tracker.open(entry, self.engine.closed(), Default::default());
            }
            Feed::Dialect(dialect) => self.progress.dialect = dialect,
            Feed::Siblings(samples) => {
                self.progress.sample = self.split_graphs.compare(&self.engine.graphs(), &samples, now)
            }
            Feed::End => self.finish(now)?,
        }
        // A whole window waits while it is read back.
        if !self.is_recovering {
            self.engine.check_limits()?;
        }
        Ok(())
    }

    pub fn hand_analyses_to(&mut self, workers: Option<Arc<Dispatcher>>) {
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
            .try_for_each(|event| self.skips.event(event, None, Skip::Stray, now, &mut self.buffer))
    }

    /// Offers all output so far for commit, with the position that it belongs to.
    pub fn barrier(&mut self, with_checkpoint: bool, is_last: bool) {
        (self.progress.closed, self.progress.unfinished) = (self.engine.closed(), self.scheduler.unfinished());
        match &self.watermark {
            Some(watermark) => watermark.save(&mut self.progress),
            None => self.progress.latest = self.engine.latest_event(),
        }
        let position =
            Position { progress: self.progress.clone(), offsets: self.tracker.offsets(self.progress.closed) };
        let checkpoint = with_checkpoint.then(|| Checkpoint {
            id: self.group.clone(),
            position: position.clone(),
            milestones: self.tracker.milestones(),
            engine: METRICS
                .pause_seconds
                .with_label_values(&["checkpoint"])
                .observe_closure_duration(|| self.engine.image()),
            histories: self.scheduler.histories.clone(),
        });
        self.buffer.barrier(CommitBarrier { position, checkpoint, is_last });
    }

    /// Sends what has been written so far, and brings the metrics up to date.
    pub fn flush(&mut self, now: Time, queued_input: usize) {
        if !self.is_recovering {
            self.scheduler.warm_up(&self.engine);
        }
        self.scheduler.collect(&mut self.buffer);
        if queued_input == 0 {
            self.scheduler.make_up(&self.engine, &mut self.buffer);
        }
        self.buffer.flush();
        let load = self.engine.load();
        self.skips.counts.publish(&mut self.published.0);
        self.tick_seconds.flush();
        METRICS.flips.inc_by(load.flips - std::mem::replace(&mut self.published.1, load.flips));
        let delay = self.watermark.as_ref().and_then(Watermark::reached).map(|time| now - time);
        let (is_ready, needs_kafka) = (!self.is_recovering, !self.group.is_empty());
        METRICS.statuses.post(
            self.shard,
            PipelineStatus {
                is_ready,
                needs_kafka,
                load,
                last_tick: self.engine.closed(),
                delay,
                queued: [queued_input, self.buffer.queued()],
            },
        );
    }

    /// Goes on in an output that has replaced the old one, and whose readers know nothing so far.
    pub fn reopen_output(&mut self) {
        self.buffer.reopen();
        if self.engine.closed().is_some() {
            self.engine.write_resets(&mut |record| self.buffer.record(record));
        }
    }

    pub fn counts(&self) -> RowCounts {
        self.skips.counts
    }

    fn end_recovery(&mut self) {
        self.is_recovering = false;
        if self.resets && self.engine.closed().is_some() {
            self.engine.write_resets(&mut |record| self.buffer.record(record));
        }
        if self.progress.has_lost_graphs {
            self.engine.reset_new_graphs();
        }
        self.scheduler.report_cut_off(&self.progress.unfinished, &self.engine, &mut self.buffer);
        self.engine.last_change().inspect(|&tick| self.scheduler.note_change(tick, self.engine.closed()));
    }

    fn handle_batch(&mut self, batch: &Batch, now: Time) -> Result<()> {
        let mut rejects = batch.rejects.iter().peekable();
        for (index, row) in batch.rows.iter().enumerate() {
            self.prefetch(batch, index);
            while let Some(reject) = rejects.next_if(|reject| reject.place <= row.place()) {
                self.skips.reject(reject, now, &mut self.buffer)?;
            }
            if self.admit(batch, row, Time::NEVER, now)?.is_ok() {
                self.watermark
                    .as_ref()
                    .map_or(Some(row.time), Watermark::time)
                    .map_or(Ok(()), |time| self.advance_to(time))?;
            }
        }
        rejects.try_for_each(|reject| self.skips.reject(reject, now, &mut self.buffer))
    }

    /// Ticks close only between messages, so that an offset says exactly which events a tick had.
    fn handle_messages(&mut self, Messages { batch, list }: &Messages, now: Time) -> Result<()> {
        let (mut rows, mut rejects) = (batch.rows.iter().enumerate(), batch.rejects.iter());
        for message in list {
            rejects
                .by_ref()
                .take(message.rejects as usize)
                .try_for_each(|reject| self.skips.reject(reject, now, &mut self.buffer))?;
            for (index, row) in rows.by_ref().take(message.rows as usize) {
                self.prefetch(batch, index);
                match self.admit(batch, row, message.horizon, now)? {
                    Ok(()) => self.tracker.needs(message.place, row.time),
                    Err(Skip::Future) => self.tracker.skipped_future(message.place, row.time),
                    Err(_) => {}
                }
            }
            self.tracker.read(message.place, self.engine.closed());
            self.watermark.as_ref().and_then(Watermark::time).map_or(Ok(()), |time| self.advance_to(time))?;
        }
        Ok(())
    }

    /// Takes back the events that were accepted the first time. The others were accounted for then.
    fn reread(&mut self, batch: &Batch, now: Time) {
        for (index, row) in batch.rows.iter().enumerate() {
            self.prefetch(batch, index);
            let was_future = row.time > now + MAX_CLOCK_SKEW || self.tracker.was_future(row.place(), row.time);
            let is_needed = self.range.contains(&row.time) && !self.tracker.has_expired(row.time, self.progress.closed);
            if !was_future && is_needed && self.engine.handle_event(batch.event(row)).is_ok() {
                self.tracker.needs(row.place(), row.time);
            }
        }
    }

    #[inline]
    fn prefetch(&self, batch: &Batch, index: usize) {
        if index.is_multiple_of(BLOCK) {
            self.engine.prefetch(batch.rows[index..].iter().take(BLOCK).map(|row| batch.event(row)));
        }
    }

    /// Gives a row to the engine and the watermark, or accounts for it as skipped.
    #[inline]
    fn admit(&mut self, batch: &Batch, row: &Row, horizon: Time, now: Time) -> Result<Result<(), Skip>> {
        let event = batch.event(row);
        let outcome = match event.time {
            Some(time) if !self.range.contains(&time) => Err(Skip::OutOfRange),
            Some(time) if self.watermark.is_some() && time > now + MAX_CLOCK_SKEW => Err(Skip::Future),
            _ => self.engine.handle_event(event),
        };
        let is_late = Some(row.time) < self.engine.closed();
        let by_clock =
            is_late && self.watermark.as_ref().is_some_and(|watermark| watermark.was_overtaken_by_clock(row.time));
        match outcome {
            Ok(()) => self.skips.counts.accepted += 1,
            Err(Skip::TooOld) => self.skips.too_old(event, row.place(), by_clock, now, &mut self.buffer)?,
            Err(reason) => {
                self.skips.event(event, Some(row.place()), reason, now, &mut self.buffer)?;
                return Ok(outcome);
            }
        }
        let Some(watermark) = &mut self.watermark else { return Ok(outcome) };
        if is_late && outcome.is_ok() {
            self.skips.note_late(row.time, row.place(), by_clock, now);
        } else if row.time > now + CLOCK_TOLERANCE {
            self.skips.note_early(row.time, row.place(), now);
        }
        // Even an event that is too old shows that the input is back, so that the clock stops moving time.
        if let Some(suspect) = watermark.observe(row.time, horizon, now) {
            self.skips.warn_of_jump(suspect, row.place(), now);
        }
        Ok(outcome)
    }

    #[inline]
    fn advance_to(&mut self, time: Time) -> Result<()> {
        while self.engine.is_due(time) {
            let started = self.is_timed.then(Instant::now);
            let limit = time.min(self.scheduler.next_due());
            if let Some(tick) = self.engine.close_next(limit, &mut |record| self.buffer.record(record))? {
                started.inspect(|started| self.tick_seconds.observe(started.elapsed().as_secs_f64()));
                self.scheduler.note_change(tick, None);
            }
            if let Some(closed) = self.engine.closed().filter(|&closed| closed >= self.scheduler.next_due()) {
                self.scheduler.start_due(closed, &self.engine, &mut self.buffer);
            }
            if !self.group.is_empty() && self.buffer.bytes_since_barrier() > BARRIER_BYTES {
                self.progress.closing = Some(time);
                self.barrier(false, false);
                self.progress.closing = None;
            }
        }
        Ok(())
    }

    /// Closes the tick that holds the last event, and analyses what has changed since the last analyses.
    fn finish(&mut self, now: Time) -> Result<()> {
        let latest = self.watermark.as_ref().map_or(self.engine.latest_event(), |watermark| watermark.last_event(now));
        self.scheduler.is_ending = true;
        match self.engine.final_tick(latest) {
            Some(tick) => self.advance_to(tick)?,
            None => {
                self.engine.finish(|record| self.buffer.record(record))?;
                self.engine.last_change().inspect(|&tick| self.scheduler.note_change(tick, None));
            }
        }
        self.scheduler.start_due(Time::NEVER, &self.engine, &mut self.buffer);
        Ok(())
    }
}
