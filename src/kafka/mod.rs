//! What the Kafka source and sink share: settings, clients, and the consumer group's offsets.

mod cluster;
mod context;
mod group;
mod member;
mod settings;
mod topic_id;

use std::hash::{BuildHasher, RandomState};
use std::time::Duration;

pub(crate) use cluster::{Cluster, Persistence, list_of};
pub(crate) use context::{Listener, warn};
pub(crate) use group::{Committed, offsets_of};
pub(crate) use member::{Change, Member, Purpose};
pub(crate) use settings::{KafkaSettings, Side, is_secret};

use crate::usage::UsageError;

/// How long one request is waited for, so that a stop is noticed between attempts.
pub(crate) const PATIENCE: Duration = Duration::from_secs(3);

/// A number that no other process will draw, and never zero.
pub(crate) fn random_id() -> u64 {
    RandomState::new().hash_one(std::process::id()).max(1)
}

pub(crate) fn refused(error: rdkafka::error::KafkaError) -> UsageError {
    UsageError(format!("the kafka settings are refused: {error}"))
}

pub(crate) fn no_topic(topic: &str, brokers: &str) -> anyhow::Error {
    anyhow::anyhow!("topic {topic} does not exist at {brokers}: create it, or correct its name")
}
