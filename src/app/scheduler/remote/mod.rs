//! Analyses on other machines, through one Kafka topic.
//!
//! A *job* is one share of an analysis, with the graph that it needs. The daemon's `dispatcher` sends jobs, and a
//! `worker` sends back a reply to each. An *envelope* is one such thing said, which travels as one or more *chunks*.
//!
//! A worker may answer a job twice, as when it dies before its commit. The daemon takes the first reply, and writes it
//! with its other records, so a result appears once.

mod chunks;
mod computer;
pub(super) mod dispatcher;
pub(super) mod packed;
mod producer;
mod protocol;
pub(super) mod worker;
