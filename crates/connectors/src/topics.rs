//! What the program needs of Kafka. A build may lack it, so nothing here names its client.

use anyhow::Result;

use super::connections::{Connections, Recording, Sample};
use super::endpoint::KafkaAddress;
use super::log::{Log, Membership, Rebalanced};
use super::retry::RetryPolicy;
use super::sink::Sink;
use tiestream_core::Stop;
use tiestream_formats::Batch;
use tiestream_system::failure::UsageError;

pub const NO_KAFKA: &str = "this build has no Kafka: use the tiestream program, installed with its default features";

pub type OnRebalance = Box<dyn Fn(Rebalanced) + Send + Sync>;

/// Whether the value of a client's setting must never be shown.
pub fn is_secret(key: &str) -> bool {
    ["password", "secret", "passphrase", "token", "key.pem", "private", "jaas", "oauthbearer.config", "assertion"]
        .iter()
        .any(|word| key.contains(word))
}

/// Opens topics, with the user's settings for the client.
pub trait Topics: Send + Sync {
    /// Refuses the settings that a client would, without connecting.
    fn check(&self, connections: &Connections) -> Result<(), UsageError>;

    fn open_sink(&self, address: &KafkaAddress, retries: &RetryPolicy) -> Result<Box<dyn Sink>>;

    fn has_records(&self, address: &KafkaAddress) -> Result<bool>;

    fn open_log(&self, address: &KafkaAddress, connections: &Connections, stop: &Stop) -> Result<Box<dyn Log>>;

    /// All that the topics hold now.
    fn open_history(&self, address: &KafkaAddress, connections: &Connections, stop: &Stop) -> Result<Recording>;

    /// Passes on the batches of the oldest messages, and then those of the newest.
    fn sample(
        &self,
        address: &KafkaAddress,
        connections: &Connections,
        each: &mut dyn FnMut(Batch) -> Result<()>,
    ) -> Result<Sample>;

    fn join_shards(
        &self,
        address: &KafkaAddress,
        connections: &Connections,
        stop: &Stop,
        on_change: OnRebalance,
    ) -> Result<Box<dyn Membership>>;
}
