//! What the pipeline needs of a *log*: a live input that can be read again from an offset, and that stores a
//! position for each `--id`.

use std::ops::Range;
use std::time::Duration;

use anyhow::Result;

use super::feed::FeedSender;
use crate::app::format::EncodedBatch;
use crate::app::position::{Position, Progress};
use crate::app::progress::{Merger, PartitionOffsets};

/// Call these in the order in which they stand.
pub(crate) trait Log: Send {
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
pub(crate) enum Channel {
    Records,
    DeadLetters,
    /// Only a committer can carry it.
    CurrentTies,
}

/// Stores positions in a log.
pub(crate) trait Committer: Send {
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
pub(crate) trait Membership {
    /// Passes on the changes of what this instance holds.
    fn keep_up(&mut self, timeout: Duration) -> Result<()>;

    fn leave(self: Box<Self>);
}

/// What a log holds of an id.
pub(crate) enum Committed {
    Nothing,
    /// Offsets that another program wrote or has moved.
    Foreign(Vec<PartitionOffsets>),
    Ours(Box<Position>),
}

/// A partition as the brokers have it now.
#[derive(Clone)]
pub(crate) struct Extent {
    pub partition: PartitionOffsets,
    pub offsets: Range<u64>,
    /// Where `--start` falls.
    pub start: u64,
}

/// What is found on the brokers at a start.
pub(crate) struct LogState {
    pub committed: Committed,
    pub extents: Vec<Extent>,
    /// `None` if the output cannot be looked at.
    pub output_has_records: Option<bool>,
    /// In a shard.
    pub siblings: Option<Siblings>,
}

/// What a shard finds of the others.
pub(crate) struct Siblings {
    /// How many partitions the topics have now.
    pub partitions: i32,
    /// The latest that any shard of this id has committed.
    pub progress: Option<Progress>,
}

/// The group waits for whoever handles a loss, so the next owner starts only after it.
pub(crate) enum Rebalanced {
    Gained(Vec<i32>),
    Lost(Vec<i32>),
    /// The session has timed out. The next gain says which of these are still this member's.
    Lapsed(Vec<i32>),
}
