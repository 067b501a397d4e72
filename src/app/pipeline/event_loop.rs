//! The ingest thread's loop: it takes feeds from the source, and sends barriers to the writer when they are due.

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::ingest::Ingest;
use super::input_health::StallWatch;
use super::publisher::Publisher;
use super::services::Services;
use super::writer::Writer;
use super::{Conclude, Pipeline};
use crate::app::config::{Listen, Mode, Settings};
use crate::app::history::Recorder;
use crate::app::scheduler::connect_workers;
use tiestream_connectors::{Feed, Source};
use tiestream_core::Stop;
use tiestream_system::clock;

/// A pipe that has been silent this long has been read to its end.
const QUIET: Duration = Duration::from_millis(100);
/// The position is committed this often even with no output. That keeps the offsets from expiring, and tells an
/// idle instance that it has been fenced.
const HEARTBEAT: Duration = Duration::from_secs(2);

/// In a backlog, ticks are left to other threads for this long before their records are waited for and published.
const CATCH_UP: Duration = Duration::from_millis(100);

const INCOMPLETE: &str = "stopped before the end, so the output is incomplete";

/// The ingest thread's loop.
struct EventLoop<'a> {
    ingest: Ingest,
    publisher: Option<Publisher>,
    source: StallWatch,
    settings: &'a Settings,
    stop: &'a Stop,
    has_log: bool,
    has_store: bool,
    last_catch_up: Instant,
    last_barrier: Instant,
    /// `None` while one is due at once, to replace those that may hold excluded ids.
    last_checkpoint: Option<Instant>,
}

impl Pipeline {
    /// Runs the engine on this thread until the input ends or a stop is requested.
    ///
    /// `conclude` may add records once the last tick has closed.
    pub fn run(self, settings: &Settings, services: &Services, conclude: impl Conclude) -> Result<()> {
        let Pipeline { plan, names, source: Source { feeds, activity }, outputs } = self;
        let stop = &services.stop;
        let has_log = !plan.reread_from.is_empty();
        let has_store = outputs.has_store();
        let workers = connect_workers(settings, stop)?;
        let recorder = Recorder::open(settings, &services.queries.history, plan.position.progress.history)?;
        let (writer, mut buffer) = Writer::start(outputs, settings)?;
        buffer.recorder = recorder;
        let mut ingest = Ingest::new(settings, plan, names, buffer, services, clock::now());
        ingest.hand_analyses_to(workers);
        let publisher = (settings.listen != Listen::Off && !services.queries.history.is_archive())
            .then(|| Publisher::new(settings.shard, &services.queries));
        let started = Instant::now();
        let mut event_loop = EventLoop {
            ingest,
            publisher,
            source: StallWatch::new(activity),
            settings,
            stop,
            has_log,
            has_store,
            last_catch_up: started,
            last_barrier: started,
            last_checkpoint: settings.erased.is_none().then_some(started),
        };
        let taken = event_loop.take_feeds(&feeds, &writer);
        // The ticks that are still to be waited for came before whatever ended the loop.
        let outcome = event_loop.ingest.catch_up().and(taken).and_then(|()| event_loop.wait_for_analyses());

        let EventLoop { mut ingest, publisher, .. } = event_loop;
        ingest.flush(clock::now(), 0);
        let mut outcome = outcome.and_then(|()| ingest.conclude(conclude, stop));
        ingest.flush(clock::now(), 0);
        if outcome.is_ok() && (has_log || has_store || ingest.has_uncovered_posts()) && !ingest.is_recovering() {
            outcome = ingest.send_barrier(has_store, true);
        }
        let counts = ingest.counts();
        let has_ended = settings.mode == Mode::History || !(has_log || stop.is_requested());
        let any_used = if has_ended { counts.check_any_used() } else { Ok(()) };
        if settings.mode == Mode::History && settings.erased.is_some() && outcome.is_ok() && !counts.has_excluded() {
            tracing::warn!(
                "no event has an id of --exclude: check their spelling, or pass --fold-ids if the case differs"
            );
        }
        let engine = ingest.close(outcome.is_ok() && any_used.is_ok());
        let outcome = writer.finish().and(outcome).inspect(|()| counts.log()).and(any_used);
        if settings.shard.is_none() && outcome.is_ok() && !services.outlives_pipeline {
            // Freeing a large window piece by piece would only delay the exit.
            std::mem::forget(engine);
        } else if let Some(mut publisher) = publisher {
            publisher.retain(|_| false);
        }
        outcome
    }
}

impl EventLoop<'_> {
    fn take_feeds(&mut self, feeds: &Receiver<Result<Feed>>, writer: &Writer) -> Result<()> {
        let mut waiting_since = (clock::now(), Instant::now());
        let woken = self.publisher.as_ref().map_or_else(crossbeam_channel::never, |publisher| publisher.woken.clone());
        self.ingest.flush(waiting_since.0, 0);
        while !writer.has_ended() {
            let is_stopping = self.stop.is_requested();
            if is_stopping && self.settings.mode == Mode::History {
                bail!(INCOMPLETE);
            } else if is_stopping && self.has_log {
                return Ok(());
            }
            if !self.ingest.is_recovering() && writer.wants_reopening() {
                self.ingest.reopen_output()?;
            }
            // What is left in the log shows as lag, and is safe there.
            if self.has_log && writer.is_stalled() {
                self.publish()?;
                self.ingest.flush(clock::now(), feeds.len());
                std::thread::sleep(QUIET);
                continue;
            }
            let received = crossbeam_channel::select_biased! {
                recv(feeds) -> feed => feed.map_err(|_| RecvTimeoutError::Disconnected),
                recv(woken) -> _ => {
                    self.publish()?;
                    continue;
                }
                default(QUIET.saturating_sub(waiting_since.1.elapsed())) => Err(RecvTimeoutError::Timeout),
            };
            let feed = match received {
                Ok(feed) => Some(feed?),
                // What was read from a pipe by the stop has now been handled. A checkpoint keeps its tick open.
                Err(_) if is_stopping && self.has_store => return Ok(()),
                Err(_) if is_stopping => Some(Feed::End),
                Err(RecvTimeoutError::Timeout) => (!self.has_log).then_some(Feed::Quiet(waiting_since.0)),
                Err(RecvTimeoutError::Disconnected) if self.stop.is_requested() => None,
                Err(RecvTimeoutError::Disconnected) => bail!("the source crashed"),
            };
            let is_end = matches!(feed, Some(Feed::End));
            let now = clock::now();
            if let Some(feed) = feed {
                self.ingest.handle(feed, now)?;
            }
            if is_end {
                return if self.has_store { Ok(()) } else { self.ingest.give_up_waiting(now) };
            }
            if self.should_catch_up(feeds.is_empty()) {
                self.publish()?;
            }
            self.ingest.is_input_stalled = self.source.is_stalled(Instant::now());
            self.ingest.flush(now, feeds.len());
            if self.ingest.is_caught_up() {
                self.barrier_if_due()?;
            }
            waiting_since = (clock::now(), Instant::now());
        }
        Ok(())
    }

    /// Whether somebody waits for what the ticks in the background give. Only a replay at full speed has nobody.
    fn should_catch_up(&self, is_idle: bool) -> bool {
        let is_watched = self.settings.mode == Mode::Live || self.settings.speed.is_some();
        let is_overdue = (is_watched || self.publisher.is_some()) && self.last_catch_up.elapsed() >= CATCH_UP;
        self.ingest.is_caught_up() || (is_watched && is_idle) || is_overdue || self.ingest.needs_barrier()
    }

    fn publish(&mut self) -> Result<()> {
        self.ingest.catch_up()?;
        self.last_catch_up = Instant::now();
        if let Some(publisher) = self.publisher.as_mut().filter(|_| !self.ingest.is_recovering()) {
            publisher.publish(&mut self.ingest);
        }
        Ok(())
    }

    fn wait_for_analyses(&mut self) -> Result<()> {
        self.ingest.wait_for_analyses();
        if self.stop.is_requested() && self.settings.mode == Mode::History { bail!(INCOMPLETE) } else { Ok(()) }
    }

    fn barrier_if_due(&mut self) -> Result<()> {
        let is_live = self.settings.mode == Mode::Live && !self.ingest.is_recovering();
        let is_time =
            self.last_checkpoint.is_none_or(|last| last.elapsed() >= self.settings.checkpoint_every.as_duration());
        let saves = self.has_store && (is_time || self.ingest.wants_checkpoint());
        let commits = self.has_log && (self.ingest.has_uncovered_output() || self.last_barrier.elapsed() >= HEARTBEAT);
        if is_live && (saves || commits || self.ingest.has_uncovered_posts()) {
            self.ingest.send_barrier(saves, false)?;
            self.last_barrier = Instant::now();
            self.last_checkpoint = if saves { Some(self.last_barrier) } else { self.last_checkpoint };
        }
        Ok(())
    }
}
