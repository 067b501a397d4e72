//! Analyses on other machines. Daemons and workers exchange envelopes through one topic.
//!
//! A worker may answer a job twice, as when it dies before its commit. The daemon takes the first reply, and writes
//! it with its other records, so a result appears once.

mod chunks;
pub(super) mod dispatcher;
pub(super) mod packed;
mod producer;
mod protocol;
pub(super) mod worker;
