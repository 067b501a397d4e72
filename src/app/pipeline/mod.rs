//! Threads, channels, signals and commits. A source, the engine and the writer run side by side, over bounded queues.

mod buffer;
mod counts;
mod ingest;
mod publisher;
mod recovery;
mod services;
mod shards;
#[cfg(test)]
mod simulation;
mod skips;
mod split_graphs;
mod startup;
mod writer;

pub(crate) use buffer::OutputBuffer;
pub(crate) use ingest::Ingest;
pub(crate) use recovery::{Extent, Plan};
pub(crate) use services::{check_listen, start_services};
pub(crate) use shards::run_shards;
pub(crate) use startup::{check_start, extents, from_stdin, open_store};
pub(crate) use writer::Outputs;

use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use crossbeam_channel::{Receiver, RecvTimeoutError};

use crate::app::config::{Listen, Mode, Settings};
use crate::app::connector::{Feed, KafkaAddress, OutputReplaced, SourceNames};
use crate::app::metrics::{METRICS, PipelineStatus};
use crate::app::scheduler::Dispatcher;
use crate::app::system::clock;
use crate::support::stop::Stop;
use publisher::Publisher;
use writer::Writer;

/// A pipe that has been silent this long has been read to its end.
const QUIET: Duration = Duration::from_millis(100);
/// The position is committed this often even with no output. That keeps the offsets from expiring, and tells an
/// idle instance that it has been fenced.
const HEARTBEAT: Duration = Duration::from_secs(2);

const INCOMPLETE: &str = "stopped before the end, so the output is incomplete";

/// A source and its outputs, opened.
pub(crate) struct Pipeline {
    pub plan: Plan,
    pub names: SourceNames,
    pub feeds: Receiver<Result<Feed>>,
    pub outputs: Outputs,
}

impl Pipeline {
    /// A pipeline with no state before or after it.
    pub fn stateless(
        settings: &Settings,
        names: SourceNames,
        feeds: Receiver<Result<Feed>>,
        stop: &Stop,
    ) -> Result<Pipeline> {
        Ok(Pipeline {
            plan: Plan::without_log(settings, None, false),
            names,
            feeds,
            outputs: Outputs::open(settings, None, stop)?,
        })
    }

    /// Runs the engine on this thread until the input ends or a stop is requested.
    ///
    /// `conclude` may add records once the last tick has closed.
    pub fn run(
        mut self,
        settings: &Settings,
        stop: &Stop,
        conclude: impl FnOnce(&mut Ingest, &Stop) -> Result<()>,
    ) -> Result<()> {
        let (has_log, has_store) = (!self.plan.reread_from.is_empty(), self.outputs.has_store());
        // With a log, this has come before the first commit.
        if !has_log && !settings.engine.silent {
            self.plan
                .meet_output(self.outputs.identity(), startup::has_records(settings, &settings.retry_policy(stop))?);
        }
        let workers = Dispatcher::shared(settings, stop)?;
        let (writer, buffer) = self.outputs.start(settings)?;
        let mut ingest = Ingest::new(settings, self.plan, self.names, buffer, stop, clock::now());
        ingest.hand_analyses_to(workers);
        let publisher = (settings.listen != Listen::Off).then(|| Publisher::new(settings.shard));
        let mut event_loop = EventLoop {
            ingest,
            publisher,
            settings,
            stop,
            has_log,
            has_store,
            covered: Instant::now(),
            saved: Instant::now(),
        };
        let outcome = event_loop
            .run(&self.feeds, &writer)
            .and_then(|()| event_loop.wait_for_analyses())
            .and_then(|()| conclude(&mut event_loop.ingest, stop));
        event_loop.ingest.flush(clock::now(), 0);
        if outcome.is_ok() && (has_log || has_store) && !event_loop.ingest.is_recovering() {
            event_loop.ingest.barrier(has_store, true);
        }
        let counts = event_loop.ingest.counts();
        let engine = { event_loop.ingest }.engine;
        let outcome = writer.finish().and(outcome).inspect(|()| counts.log());
        if settings.shard.is_none() && outcome.is_ok() {
            // Freeing a large window piece by piece would only delay the exit.
            std::mem::forget(engine);
        } else if let Some(publisher) = &mut event_loop.publisher {
            publisher.retain(|_| false);
        }
        outcome
    }
}

/// Follows topics until a stop. When the output is replaced it starts over from the last commit, so that the new
/// topic's first records are resets.
pub(crate) fn follow_topics(settings: &Settings, input: &KafkaAddress, stop: &Stop) -> Result<()> {
    loop {
        match startup::from_kafka(settings, input, stop)?.run(settings, stop, |_, _| Ok(())) {
            Err(error) if error.is::<OutputReplaced>() => {
                tracing::warn!("{error}, so each graph starts again with a reset");
                METRICS.statuses.post(settings.shard, PipelineStatus::default());
            }
            outcome => return outcome,
        }
    }
}

/// The engine thread's loop.
struct EventLoop<'a> {
    ingest: Ingest,
    publisher: Option<Publisher>,
    settings: &'a Settings,
    stop: &'a Stop,
    has_log: bool,
    has_store: bool,
    covered: Instant,
    saved: Instant,
}

impl EventLoop<'_> {
    fn run(&mut self, feeds: &Receiver<Result<Feed>>, writer: &Writer) -> Result<()> {
        let mut asked = (clock::now(), Instant::now());
        let woken = self.publisher.as_ref().map_or_else(crossbeam_channel::never, |publisher| publisher.woken.clone());
        self.ingest.flush(asked.0, 0);
        while !writer.has_ended() {
            let is_stopping = self.stop.is_requested();
            if is_stopping && self.settings.mode == Mode::History {
                bail!(INCOMPLETE);
            } else if is_stopping && self.has_log {
                return Ok(());
            }
            if !self.ingest.is_recovering() && writer.wants_reopening() {
                self.ingest.reopen_output();
            }
            // What is left in the log shows as lag, and is safe there.
            if self.has_log && writer.is_stalled() {
                self.publish();
                self.ingest.flush(clock::now(), feeds.len());
                std::thread::sleep(QUIET);
                continue;
            }
            let received = crossbeam_channel::select_biased! {
                recv(feeds) -> feed => feed.map_err(|_| RecvTimeoutError::Disconnected),
                recv(woken) -> _ => {
                    self.publish();
                    continue;
                }
                default(QUIET.saturating_sub(asked.1.elapsed())) => Err(RecvTimeoutError::Timeout),
            };
            let feed = match received {
                Ok(feed) => Some(feed?),
                // What was read from a pipe by the stop has now been handled. A checkpoint keeps its tick open.
                Err(_) if is_stopping && self.has_store => return Ok(()),
                Err(_) if is_stopping => Some(Feed::End),
                Err(RecvTimeoutError::Timeout) => (!self.has_log).then_some(Feed::Quiet(asked.0)),
                Err(RecvTimeoutError::Disconnected) if self.stop.is_requested() => None,
                Err(RecvTimeoutError::Disconnected) => bail!("the source crashed"),
            };
            let (is_end, now) = (matches!(feed, Some(Feed::End)), clock::now());
            feed.map_or(Ok(()), |feed| self.ingest.handle(feed, now))?;
            if is_end {
                return if self.has_store { Ok(()) } else { self.ingest.give_up_waiting(now) };
            }
            self.publish();
            self.ingest.flush(now, feeds.len());
            self.barrier_if_due();
            asked = (clock::now(), Instant::now());
        }
        Ok(())
    }

    fn publish(&mut self) {
        if let Some(publisher) = self.publisher.as_mut().filter(|_| !self.ingest.is_recovering()) {
            publisher.publish(&self.ingest.engine);
        }
    }

    fn wait_for_analyses(&mut self) -> Result<()> {
        self.ingest.wait_for_analyses();
        if self.stop.is_requested() && self.settings.mode == Mode::History { bail!(INCOMPLETE) } else { Ok(()) }
    }

    fn barrier_if_due(&mut self) {
        let is_live = self.settings.mode == Mode::Live && !self.ingest.is_recovering();
        let saves = self.has_store && self.saved.elapsed() >= self.settings.checkpoint_every.as_duration();
        let commits =
            self.has_log && (self.ingest.buffer.bytes_since_barrier() > 0 || self.covered.elapsed() >= HEARTBEAT);
        if is_live && (saves || commits) {
            self.ingest.barrier(saves, false);
            self.covered = Instant::now();
            self.saved = if saves { self.covered } else { self.saved };
        }
    }
}
