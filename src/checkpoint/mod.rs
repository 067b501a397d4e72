//! Checkpoints. With Kafka they only save time, since the log holds the truth. Nothing else may use bincode.

mod format;
mod store;
mod v1;

#[cfg(test)]
pub(crate) use format::{decode, encode};
pub(crate) use store::Store;

use crate::engine::EngineImage;
use crate::order::{Milestones, Position};

pub(crate) struct Checkpoint {
    /// The consumer group whose commits this follows. Empty for standard input and for replayed history.
    pub id: String,
    pub position: Position,
    /// One list for each bookmark.
    pub milestones: Vec<Milestones>,
    pub engine: EngineImage,
}
