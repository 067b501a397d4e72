//! The thread that writes the output, commits it, and then has checkpoints saved.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::buffer::{CommitBarrier, Delivery, OutputBuffer};
use crate::app::checkpoint::{Checkpoint, Store};
use crate::app::config;
use crate::app::config::Settings;
use crate::app::connector::{Cluster, Committed, Endpoint, Fenced, RetryPolicy, Sink, Transactions};
use crate::app::format::EncodedBatch;
use crate::app::metrics::{METRICS, OutputHealth};
use crate::app::position::Position;
use crate::support::stop::Stop;

/// Batches in flight: enough for the engine to go on while a transaction commits.
const QUEUE: usize = 96;
/// Commits are this far apart, unless the output fills a transaction sooner.
const COMMIT_PAUSE: Duration = Duration::from_millis(100);
const FULL_TRANSACTION: usize = 16 << 20;
/// How often a daemon looks whether an output without transactions is still there, and still the same.
const OUTPUT_CHECK: Duration = Duration::from_secs(2);

/// Where one kind of output goes.
pub(super) enum Outlet {
    Direct(Box<dyn Sink>),
    /// A topic that is written in the transactions.
    Topic(Arc<str>),
}

impl Outlet {
    pub fn topic_in_transaction<'a>(target: &'a Endpoint, settings: &Settings) -> Option<&'a str> {
        let Endpoint::Kafka(address) = target else { return None };
        let on_cluster = |end: &Endpoint| matches!(end, Endpoint::Kafka(other) if other.brokers == address.brokers);
        (settings.delivery == config::Delivery::ExactlyOnce
            && (on_cluster(&settings.output) || on_cluster(&settings.source)))
        .then(|| address.topic())
    }
}

pub(crate) struct Outputs {
    /// For records, and then for dead letters.
    outlets: Vec<Outlet>,
    transactions: Option<Transactions>,
    /// The consumer group that positions are committed to.
    pub group: Option<Arc<Cluster>>,
    retry_policy: RetryPolicy,
    store: Option<Arc<Store>>,
    saving: Option<JoinHandle<()>>,
    /// Batches for the next transaction. The first `covered` of them are covered by `barrier`.
    pending: Vec<(Arc<str>, EncodedBatch)>,
    covered: usize,
    barrier: Option<CommitBarrier>,
    commits: Option<u64>,
    health: Arc<OutputHealth>,
    /// Set when the output of the records is found replaced, and cleared once it is reopened.
    is_replaced: bool,
    /// Asks the engine's thread to start its records afresh.
    wants_reopening: Arc<AtomicBool>,
}

impl Outputs {
    pub fn open(settings: &Settings, store: Option<Store>, stop: &Stop) -> Result<Outputs> {
        Outputs::open_with(settings, store, stop, None)
    }

    pub fn open_with(
        settings: &Settings,
        store: Option<Store>,
        stop: &Stop,
        transactions: Option<Transactions>,
    ) -> Result<Outputs> {
        let open = |(target, header): (&Endpoint, String)| match Outlet::topic_in_transaction(target, settings) {
            Some(topic) => Ok(Outlet::Topic(topic.into())),
            None => settings.open_sink(target, &header, stop).map(Outlet::Direct),
        };
        let targets = [(&settings.output, settings.format.header())]
            .into_iter()
            .chain(settings.dead_letter.iter().map(|target| (target, String::new())));
        let outlets = targets.map(open).collect::<Result<_>>()?;
        store.as_ref().map(Store::mark_running).transpose()?;
        let health = Arc::new(OutputHealth::default());
        METRICS.statuses.watch_output(settings.shard, health.clone());
        Ok(Outputs {
            outlets,
            transactions,
            group: None,
            // A stop waits for the last commit, up to its own timeout.
            retry_policy: RetryPolicy { stop: Stop::default(), limit: None },
            store: store.map(Arc::new),
            saving: None,
            pending: Vec::new(),
            covered: 0,
            barrier: None,
            commits: None,
            health,
            is_replaced: false,
            wants_reopening: Arc::default(),
        })
    }

    /// What tells the output of the records from another.
    pub fn identity(&self) -> &str {
        match &self.outlets[0] {
            Outlet::Direct(sink) => sink.identity(),
            Outlet::Topic(_) => self.transactions.as_ref().map_or("", Transactions::identity),
        }
    }

    pub fn has_store(&self) -> bool {
        self.store.is_some()
    }

    pub fn start(self, settings: &Settings) -> Result<(Writer, OutputBuffer)> {
        let (sender, receiver) = crossbeam_channel::bounded(QUEUE);
        let (health, wants_reopening) = (self.health.clone(), self.wants_reopening.clone());
        let is_live = settings.mode == config::Mode::Live;
        let thread =
            std::thread::Builder::new().name("writer".into()).spawn(move || self.deliver(&receiver, is_live))?;
        Ok((
            Writer { thread, health, wants_reopening },
            OutputBuffer::new(settings.format, settings.dead_letter.is_some(), sender),
        ))
    }

    fn deliver(mut self, deliveries: &Receiver<Delivery>, is_live: bool) -> Result<()> {
        let (mut next_commit, mut backlog) = (Instant::now(), 0usize);
        let (health, mut checked) = (self.health.clone(), Instant::now());
        loop {
            if deliveries.is_empty() {
                health.watch(|| self.each_sink(|sink| sink.flush()))?;
            }
            if is_live && checked.elapsed() >= OUTPUT_CHECK {
                health.watch(|| self.look_for_replacements())?;
                checked = Instant::now();
            }
            let wait = if self.barrier.is_some() {
                next_commit.saturating_duration_since(Instant::now())
            } else {
                OUTPUT_CHECK
            };
            match deliveries.recv_timeout(wait) {
                Ok(Delivery::Records(encoded)) => self.write(0, encoded)?,
                Ok(Delivery::Later(batches)) => batches.into_iter().try_for_each(|encoded| self.write(0, encoded))?,
                Ok(Delivery::DeadLetters(encoded)) => self.write(1, encoded)?,
                Ok(Delivery::CommitBarrier(mut barrier)) => {
                    barrier.checkpoint = barrier.checkpoint.or_else(|| self.barrier.take()?.checkpoint);
                    (self.barrier, self.covered) = (Some(*barrier), self.pending.len());
                }
                Ok(Delivery::Reopen) => health.watch(|| self.reopen())?,
                Err(RecvTimeoutError::Timeout) => {}
                // Output that no barrier covers is dropped, as a crash would drop it.
                Err(RecvTimeoutError::Disconnected) => {
                    return self.commit_covered().and_then(|()| self.each_sink(|sink| sink.flush()));
                }
            }
            // Taking in what is queued first makes one commit of all that piled up during the last.
            let is_full = self.pending[..self.covered].iter().map(|(_, encoded)| encoded.bytes.len()).sum::<usize>()
                >= FULL_TRANSACTION;
            backlog = backlog.saturating_sub(1);
            if self.barrier.is_some() && (is_full || (backlog == 0 && Instant::now() >= next_commit)) {
                next_commit = Instant::now() + COMMIT_PAUSE;
                self.commit_covered()?;
                backlog = deliveries.len();
            }
        }
    }

    fn write(&mut self, outlet: usize, encoded: EncodedBatch) -> Result<()> {
        match &mut self.outlets[outlet] {
            Outlet::Direct(sink) => return self.health.watch(|| sink.write(encoded)),
            Outlet::Topic(topic) => self.pending.push((topic.clone(), encoded)),
        }
        Ok(())
    }

    fn look_for_replacements(&mut self) -> Result<()> {
        if let Outlet::Direct(sink) = &self.outlets[0]
            && !self.is_replaced
            && sink.is_replaced()?
        {
            tracing::warn!("the output has been replaced, so each graph starts again with a reset");
            self.is_replaced = true;
            self.wants_reopening.store(true, Ordering::Relaxed);
        }
        // Dead letters owe nothing to those before them.
        if let Some(Outlet::Direct(sink)) = self.outlets.get_mut(1)
            && sink.is_replaced()?
        {
            sink.reopen()?;
        }
        Ok(())
    }

    fn reopen(&mut self) -> Result<()> {
        self.is_replaced = false;
        if let Outlet::Direct(sink) = &mut self.outlets[0] { sink.reopen() } else { Ok(()) }
    }

    fn each_sink(&mut self, mut act: impl FnMut(&mut dyn Sink) -> Result<()>) -> Result<()> {
        self.outlets
            .iter_mut()
            .try_for_each(|outlet| if let Outlet::Direct(sink) = outlet { act(&mut **sink) } else { Ok(()) })
    }

    fn commit_covered(&mut self) -> Result<()> {
        let Some(CommitBarrier { mut position, checkpoint, is_last }) = self.barrier.take() else { return Ok(()) };
        self.commit(&mut position)?;
        checkpoint.map_or(Ok(()), |checkpoint| self.save(checkpoint, is_last))
    }

    /// Makes the output before the barrier safe, and only then, or in the same transaction, stores the position.
    pub fn commit(&mut self, position: &mut Position) -> Result<()> {
        self.health.clone().watch(|| self.sync_and_commit(position))
    }

    fn sync_and_commit(&mut self, position: &mut Position) -> Result<()> {
        self.each_sink(|sink| sink.sync())?;
        let Some(group) = &self.group else { return Ok(()) };
        let timer = METRICS.commit_seconds.start_timer();
        position.progress.commits = self.commits.unwrap_or(position.progress.commits).saturating_add(1);
        if let Some(transactions) = &mut self.transactions {
            transactions.commit(&self.pending[..self.covered], position)?;
            self.pending.drain(..std::mem::take(&mut self.covered));
        } else {
            let found = self.retry_policy.retry(|| group.committed(&position.offsets))?;
            if self.commits.is_some()
                && matches!(found, Committed::Ours(found) if found.progress.owner != position.progress.owner)
            {
                return Err(Fenced.into());
            }
            self.retry_policy.retry(|| group.commit(position, self.commits.is_none()))?;
        }
        self.commits = Some(position.progress.commits);
        timer.observe_duration();
        METRICS.commits.inc();
        self.health.note_commit(crate::app::system::clock::now());
        Ok(())
    }

    fn save(&mut self, checkpoint: Checkpoint, is_last: bool) -> Result<()> {
        let Some(store) = self.store.clone() else { return Ok(()) };
        if !is_last && self.saving.as_ref().is_some_and(|thread| !thread.is_finished()) {
            return Ok(());
        }
        self.saving.take().map(JoinHandle::join);
        if is_last {
            store.save(checkpoint)?;
            tracing::info!("saved a checkpoint in {}", store.folder().display());
            return store.mark_stopped();
        }
        let save = move || {
            _ = store
                .save(checkpoint)
                .inspect_err(|error| tracing::error!("{error:#}; going on without this checkpoint"))
        };
        self.saving = Some(std::thread::Builder::new().name("checkpoint".into()).spawn(save)?);
        Ok(())
    }
}

pub(crate) struct Writer {
    thread: JoinHandle<Result<()>>,
    health: Arc<OutputHealth>,
    wants_reopening: Arc<AtomicBool>,
}

impl Writer {
    pub fn has_ended(&self) -> bool {
        self.thread.is_finished()
    }

    pub fn is_stalled(&self) -> bool {
        self.health.is_stalled()
    }

    /// True once for each time that the output has been replaced.
    pub fn wants_reopening(&self) -> bool {
        self.wants_reopening.swap(false, Ordering::Relaxed)
    }

    /// Waits until everything is written. The buffer must have been dropped.
    pub fn finish(self) -> Result<()> {
        self.thread.join().map_err(|_| anyhow!("the writer crashed"))?
    }
}
