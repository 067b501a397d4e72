//! Reading messages that are not events, such as jobs and their replies.

use std::time::Duration;

use anyhow::Result;
use rdkafka::consumer::Consumer;
use rdkafka::message::BorrowedMessage;
use rdkafka::{Message, Offset};

use super::cluster::{Cluster, list_of};
use super::settings::{KafkaSettings, Side};
use tiestream_connectors::{KafkaAddress, RetryPolicy};

pub struct RawMessage {
    pub partition: i32,
    pub offset: i64,
    pub payload: Vec<u8>,
}

impl From<&BorrowedMessage<'_>> for RawMessage {
    fn from(message: &BorrowedMessage) -> RawMessage {
        RawMessage {
            partition: message.partition(),
            offset: message.offset(),
            payload: message.payload().unwrap_or_default().into(),
        }
    }
}

/// Reads one partition of a topic, from where it ends now. It joins no group, and commits nothing.
pub struct PartitionReader {
    cluster: Cluster,
    topics: Vec<String>,
    pub partition: i32,
}

impl PartitionReader {
    /// The partition is `choice` modulo their number. librdkafka wants a `group` to assign it in.
    pub fn open(
        address: &KafkaAddress,
        group: &str,
        choice: u64,
        settings: &KafkaSettings,
        retry_policy: &RetryPolicy,
    ) -> Result<PartitionReader> {
        let mut config = settings.config(Side::Consumer, &address.brokers);
        config.set("group.id", group).set("auto.offset.reset", "earliest").set("enable.partition.eof", "false");
        let cluster = Cluster::connect(&config)?;
        let partitions = retry_policy.retry(|| cluster.partitions(&address.topics))?;
        let chosen = &partitions[choice as usize % partitions.len()];
        let end = retry_policy.retry(|| cluster.limits(std::slice::from_ref(chosen), Offset::End))?[0];
        cluster.consumer.assign(&list_of([(chosen, Offset::Offset(end as i64))])?)?;
        Ok(PartitionReader { cluster, topics: address.topics.clone(), partition: chosen.partition })
    }

    /// How many partitions the topic has now.
    pub fn count_partitions(&self) -> Result<usize> {
        Ok(self.cluster.partitions(&self.topics)?.len().max(1))
    }

    pub fn poll(&self, timeout: Duration) -> Option<RawMessage> {
        self.cluster.consumer.poll(timeout)?.ok().as_ref().map(RawMessage::from)
    }
}
