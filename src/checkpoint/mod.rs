//! Checkpoints. With Kafka they only save time, since the log holds the truth. Nothing else may use bincode.

mod format;
mod store;
mod v1;

use std::collections::BTreeMap;

#[cfg(test)]
pub(crate) use format::{HEADER, encode};
#[cfg(any(test, fuzzing))]
pub(crate) use format::{decode, with_header};
pub(crate) use store::Store;

use crate::analysis::links::History;
use crate::engine::EngineImage;
use crate::order::{Milestones, Position};

pub(crate) struct Checkpoint {
    /// The consumer group whose commits this follows. Empty for standard input and for replayed history.
    pub id: String,
    pub position: Position,
    /// One list for each bookmark.
    pub milestones: Vec<Milestones>,
    pub engine: EngineImage,
    /// What each graph's link recommendations remember.
    pub histories: BTreeMap<String, History>,
}
