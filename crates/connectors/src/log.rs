//! What the pipeline needs of a *log*: a live input that can be read again from an offset, and that stores a
//! position for each `--id`.

use std::ops::Range;
use std::time::Duration;

use anyhow::Result;

use super::feed::FeedSender;
use crate::position::{Position, Progress};
use crate::progress::{Merger, PartitionOffsets};
use tiestream_formats::EncodedBatch;

/// Call these in the order in which they stand.
pub trait Log: Send {
    /// What this id has committed, without disturbing an instance that is running.
    fn peek(&self) -> Result<Option<Progress>>;

    /// Stops any other instance of this id from committing, and settles what it left open.
    fn take_over(&self) -> Result<Box<dyn Committer>>;

    fn state(&self) -> Result<LogState>;

    /// Sends the messages from each offset of `reread_from` up to the position, and then each new one, until a stop.
    fn follow(
        self: Box<Self>,
        position: Position,
        reread_from: Vec<u64>,
        merger: Merger,
        feeds: &mut FeedSender,
    ) -> Result<()>;
}

/// One of a pipeline's outputs.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Channel {
    Records,
    DeadLetters,
    /// Only a committer can carry it.
    CurrentTies,
}

/// Stores positions in a log.
pub trait Committer: Send {
    /// The output's identity, if this channel is written in the commits. The others need a [`Sink`](super::Sink).
    fn carries(&self, channel: Channel) -> Option<&str>;

    /// The keys that the topic of current ties has for this pipeline. The next commit of ties must write each of them.
    fn stored_ties(&mut self) -> Result<Vec<String>> {
        Ok(Vec::new())
    }

    /// Fails unless all that has been read so far came from the topics that were there at the start.
    fn check_input(&self) -> Result<()>;

    /// Stores the position and writes the batches, all or nothing. It waits through any outage.
    fn commit(&mut self, batches: &[(Channel, EncodedBatch)], position: &Position) -> Result<()>;
}

/// A place among the instances that share a log's partitions. It must be polled often, or it is taken for dead.
pub trait Membership {
    /// Passes on the changes of what this instance holds.
    fn keep_up(&mut self, timeout: Duration) -> Result<()>;

    fn leave(self: Box<Self>);
}

/// What a log holds of an id.
pub enum Committed {
    Nothing,
    /// Offsets that another program wrote or has moved.
    Foreign(Vec<PartitionOffsets>),
    Ours(Box<Position>),
}

/// A partition as the brokers have it now.
#[derive(Clone)]
pub struct Extent {
    pub partition: PartitionOffsets,
    pub offsets: Range<u64>,
    /// Where `--start` falls.
    pub start: u64,
}

/// What is found on the brokers at a start.
pub struct LogState {
    pub committed: Committed,
    pub extents: Vec<Extent>,
    /// `None` if the output cannot be looked at.
    pub output_has_records: Option<bool>,
    /// In a shard.
    pub siblings: Option<Siblings>,
}

impl LogState {
    /// Lets a shard's first start follow the others'. Returns how many partitions there were when the id began.
    pub fn follow_siblings(&mut self, shard: Option<i32>) -> Option<i32> {
        let Siblings { partitions, progress } = self.siblings.as_ref()?;
        let first_partitions = progress.as_ref().and_then(|progress| progress.first_partitions);
        // Every shard commits before it writes, so records in the output are theirs.
        self.output_has_records.take_if(|_| progress.is_some());
        if first_partitions.is_some() && shard >= first_partitions {
            for extent in self.extents.iter_mut() {
                extent.start = extent.offsets.start;
            }
        }
        first_partitions.or(Some(*partitions))
    }

    /// Whether this is a shard's first start, and readers may hold labels of graphs that it has never had.
    pub fn inherits_lost_graphs(&self) -> bool {
        let sibling = self.siblings.as_ref().and_then(|siblings| siblings.progress.as_ref());
        matches!(self.committed, Committed::Nothing) && sibling.is_some_and(|sibling| sibling.has_lost_graphs)
    }
}

/// What a shard finds of the others.
pub struct Siblings {
    /// How many partitions the topics have now.
    pub partitions: i32,
    /// The latest that any shard of this id has committed.
    pub progress: Option<Progress>,
}

/// The group waits for whoever handles a loss, so the next owner starts only after it.
pub enum Rebalanced {
    Gained(Vec<i32>),
    Lost(Vec<i32>),
    /// The session has timed out. The next gain says which of these are still this member's.
    Lapsed(Vec<i32>),
}
