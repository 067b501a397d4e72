//! Files, as sources and as sinks.
//!
//! `open_files` makes each input readable more than once. `history` then looks whether the files are in order of time,
//! and sends their events as one stream: merged if they are, and through `sort` if not.

mod ahead;
mod check;
pub(super) mod history;
pub(super) mod identity;
pub(super) mod sink;
pub(crate) mod source;
