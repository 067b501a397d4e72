//! Checkpoints: the engine's state in a file, with the position that it belongs to.
//!
//! With a log they only save time, since the log can rebuild the window. At a start, the `Store` locks the state folder
//! and loads the newest checkpoint that is whole. After a commit, the `Saver` writes a new one on a thread of its own.
//! `format` is the file's header and checksum, and `v1` its body. Nothing else may use bincode, whose bytes follow the
//! types.

mod format;
mod saver;
mod store;
mod v1;

#[cfg(test)]
pub(crate) use format::encode;
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) use format::{decode, with_header};
pub(crate) use saver::Saver;
pub(crate) use store::Store;

use crate::app::analyses::Memories;
use tiestream_connectors::position::Position;
use tiestream_connectors::progress::Milestones;
use tiestream_core::EngineImage;

pub(crate) struct Checkpoint {
    /// The consumer group whose commits this follows. Empty for standard input and for replayed history.
    pub id: String,
    pub position: Position,
    /// One list for each partition.
    pub milestones: Vec<Milestones>,
    pub engine: EngineImage,
    pub memories: Memories,
}
