//! A pipeline's outputs, and the order that makes a commit safe: posts are saved, then come the records, then the position,
//! and only then are the posts sent, the history confirmed and a checkpoint saved.

use std::sync::Arc;

use anyhow::Result;

use super::buffer::CommitBarrier;
use super::recovery::CurrentTiesTopic;
use crate::app::checkpoint::{Saver, Store};
use crate::app::history::Confirmer;
use crate::app::notify::Outbox;
use tiestream_connectors::position::{HistoryMark, Position};
use tiestream_connectors::{Channel, Committer, Connections, Sink};
use tiestream_core::Stop;
use tiestream_formats::EncodedBatch;
use tiestream_system::clock;
use tiestream_system::metrics::{METRICS, OutputHealth};

/// Call `write` for each batch and `cover` at each barrier. `commit_covered` then commits up to the last barrier.
pub(crate) struct Outputs {
    /// By channel. A channel that is off has none, and nor has one that the committer carries.
    sinks: [Option<Box<dyn Sink>>; 3],
    committer: Option<Box<dyn Committer>>,
    saver: Option<Saver>,
    confirmer: Option<Confirmer>,
    pub outbox: Option<Outbox>,
    /// Batches for the committer. The first `covered` of them came before `barrier`.
    pending: Vec<(Channel, EncodedBatch)>,
    covered: usize,
    barrier: Option<CommitBarrier>,
    /// How many commits the id has had, once this process has made one.
    commits: Option<u64>,
    pub health: Arc<OutputHealth>,
}

impl Outputs {
    pub fn open(
        connections: &Connections,
        store: Option<Store>,
        committer: Option<Box<dyn Committer>>,
        stop: &Stop,
    ) -> Result<Outputs> {
        let mut sinks = [None, None, None];
        let channels = [(Channel::Records, connections.header.as_str()), (Channel::DeadLetters, "")];
        for ((channel, header), target) in channels.into_iter().zip(connections.outputs()) {
            if committer.as_ref().is_none_or(|committer| committer.carries(channel).is_none()) {
                sinks[channel as usize] = Some(match &connections.tables {
                    Some(tables) if channel == Channel::Records => tables.open()?,
                    _ => connections.open_sink(target, header, stop)?,
                });
            }
        }
        let confirmer = store.as_ref().map(|store| Confirmer::new(store.folder()));
        let saver = store.map(Saver::new).transpose()?;
        let health = Arc::new(OutputHealth::default());
        METRICS.statuses.watch_output(connections.shard, health.clone());
        Ok(Outputs {
            sinks,
            committer,
            saver,
            confirmer,
            outbox: None,
            pending: Vec::new(),
            covered: 0,
            barrier: None,
            commits: None,
            health,
        })
    }

    /// What tells the output of the records from another.
    pub fn identity(&self) -> &str {
        match (&self.sinks[Channel::Records as usize], &self.committer) {
            (Some(sink), _) => sink.identity(),
            (None, committer) => {
                committer.as_ref().and_then(|committer| committer.carries(Channel::Records)).unwrap_or("")
            }
        }
    }

    /// The topic of current ties, if there is one. It is read unless its identity is `up_to_date`.
    pub fn look_at_current_ties(&mut self, up_to_date: &str) -> Result<Option<CurrentTiesTopic>> {
        let Some(committer) = &mut self.committer else { return Ok(None) };
        let Some(identity) = committer.carries(Channel::CurrentTies).map(String::from) else { return Ok(None) };
        let stored = (identity != up_to_date).then(|| committer.stored_ties()).transpose()?;
        Ok(Some(CurrentTiesTopic { identity, stored }))
    }

    pub fn has_store(&self) -> bool {
        self.saver.is_some()
    }

    /// Whether a channel's batches are written at once, and not in a commit.
    pub fn has_sink(&self, channel: Channel) -> bool {
        self.sinks[channel as usize].is_some()
    }

    /// Fails unless all that has been read so far came from the log that was there at the start.
    pub fn check_input(&self) -> Result<()> {
        self.committer.as_ref().map_or(Ok(()), |committer| self.health.watch(|| committer.check_input()))
    }

    pub fn write(&mut self, channel: Channel, encoded: EncodedBatch) -> Result<()> {
        match &mut self.sinks[channel as usize] {
            Some(sink) => self.health.watch(|| sink.write(encoded))?,
            None => self.pending.push((channel, encoded)),
        }
        Ok(())
    }

    pub fn flush(&mut self) -> Result<()> {
        for sink in self.sinks.iter_mut().flatten() {
            self.health.watch(|| sink.flush())?;
        }
        Ok(())
    }

    pub fn add_posts(&mut self, posts: Vec<String>) {
        if let Some(outbox) = &mut self.outbox {
            outbox.add(posts);
        }
    }

    pub fn confirm_written(&mut self, mark: HistoryMark) -> Result<()> {
        self.flush().map(|()| self.confirm(Some(mark)))
    }

    fn confirm(&mut self, mark: Option<HistoryMark>) {
        self.confirmer.iter_mut().for_each(|confirmer| confirmer.confirm(mark));
    }

    pub fn close(&mut self, is_complete: bool) -> Result<()> {
        self.sinks.iter_mut().flatten().try_for_each(|sink| self.health.watch(|| sink.close(is_complete)))
    }

    /// How long the sinks want left between commits.
    pub fn sync_interval(&self) -> std::time::Duration {
        self.sinks.iter().flatten().map(|sink| sink.sync_interval()).max().unwrap_or_default()
    }

    /// A barrier takes the place of one that is not committed yet, but keeps its checkpoint if it has none.
    pub fn cover(&mut self, mut barrier: CommitBarrier) {
        if barrier.checkpoint.is_none() {
            barrier.checkpoint = self.barrier.take().and_then(|earlier| earlier.checkpoint);
        }
        barrier.position.progress.posts = self.outbox.as_ref().map_or(0, |outbox| outbox.count);
        self.barrier = Some(barrier);
        self.covered = self.pending.len();
    }

    /// The size of the next commit, or `None` if no barrier waits for one.
    pub fn covered_bytes(&self) -> Option<usize> {
        self.barrier.as_ref().map(|_| self.pending[..self.covered].iter().map(|(_, encoded)| encoded.bytes.len()).sum())
    }

    pub fn commit_covered(&mut self) -> Result<()> {
        let Some(CommitBarrier { mut position, mut checkpoint, is_last }) = self.barrier.take() else { return Ok(()) };
        self.check_input()?;
        // The output's new readers have had no reset yet, and will get it from the next start.
        if is_last && self.is_replaced(Channel::Records)? {
            let saved = checkpoint.iter_mut().map(|checkpoint| &mut checkpoint.position);
            saved.chain([&mut position]).for_each(|position| position.progress.output = "replaced".into());
        }
        self.commit(&mut position)?;
        self.outbox.iter_mut().for_each(|outbox| outbox.release(position.progress.posts));
        self.confirm(position.progress.history);
        match (&mut self.saver, checkpoint) {
            (Some(saver), Some(checkpoint)) if is_last => saver.finish(checkpoint),
            (Some(saver), Some(checkpoint)) => saver.offer(checkpoint),
            _ => Ok(()),
        }
    }

    /// Makes the covered output safe, and only then, or in the same transaction, stores the position.
    pub fn commit(&mut self, position: &mut Position) -> Result<()> {
        for sink in self.sinks.iter_mut().flatten() {
            self.health.watch(|| sink.sync())?;
        }
        let Some(committer) = &mut self.committer else { return Ok(()) };
        let timer = METRICS.commit_seconds.start_timer();
        position.progress.commits = self.commits.unwrap_or(position.progress.commits).saturating_add(1);
        self.health.watch(|| committer.commit(&self.pending[..self.covered], position))?;
        self.pending.drain(..std::mem::take(&mut self.covered));
        self.commits = Some(position.progress.commits);
        timer.observe_duration();
        METRICS.commits.inc();
        self.health.note_commit(clock::now());
        Ok(())
    }

    /// Whether a channel's sink has been replaced. The committer looks after its own channels.
    pub fn is_replaced(&self, channel: Channel) -> Result<bool> {
        self.sinks[channel as usize].as_ref().map_or(Ok(false), |sink| self.health.watch(|| sink.is_replaced()))
    }

    pub fn reopen(&mut self, channel: Channel) -> Result<()> {
        self.sinks[channel as usize].as_mut().map_or(Ok(()), |sink| self.health.watch(|| sink.reopen()))
    }
}
