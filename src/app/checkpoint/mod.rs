//! Checkpoints. With Kafka they only save time, since the log holds the truth. Nothing else may use bincode.

mod format;
mod saver;
mod store;
mod v1;

#[cfg(test)]
pub(crate) use format::{HEADER, encode};
#[cfg(any(test, fuzzing))]
pub(crate) use format::{decode, with_header};
pub(crate) use saver::Saver;
pub(crate) use store::Store;

use std::collections::BTreeMap;

use crate::app::position::Position;
use crate::app::progress::Milestones;
use crate::app::suite::Memory;
use crate::engine::EngineImage;

pub(crate) struct Checkpoint {
    /// The consumer group whose commits this follows. Empty for standard input and for replayed history.
    pub id: String,
    pub position: Position,
    /// One list for each partition.
    pub milestones: Vec<Milestones>,
    pub engine: EngineImage,
    /// What each graph's link recommendations remember.
    pub memories: BTreeMap<String, Memory>,
}
