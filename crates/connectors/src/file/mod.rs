//! Files, as sources and as sinks.
//!
//! `open_files` makes each input readable more than once: `gather` finds the files, `members` opens those that hold
//! others, and `settle` finds out what their first rows cannot say. `history` then looks whether the files are in order of time,
//! and sends their events as one stream: merged if they are, and through `sort` if not.

mod ahead;
mod check;
mod delta;
mod gather;
pub(super) mod history;
pub(super) mod identity;
mod maildir;
mod members;
mod settle;
pub(super) mod sink;
pub mod source;
pub(super) mod tables;
mod unfinished;
