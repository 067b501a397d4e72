//! Kafka topics as an output. `TopicSink` writes at least once, and `transaction` exactly once.
//!
//! Both send through `producer`, which cuts a record that is too large for one message into parts.

pub mod current_ties;
pub mod producer;
pub mod transaction;

use anyhow::Result;

use super::policy::warn_if_compacted;
use super::settings::{KafkaSettings, Side};
use producer::Producer;
use tiestream_connectors::{KafkaAddress, RetryPolicy, Sink};
use tiestream_core::Stop;
use tiestream_formats::EncodedBatch;

/// Batches are kept until the brokers have them, and at most this many bytes of them.
const MAX_PENDING: usize = 4 << 20;

pub(crate) struct TopicSink {
    producer: Producer,
    topic: String,
    identity: String,
    retry_policy: RetryPolicy,
    pending: Vec<EncodedBatch>,
}

impl TopicSink {
    pub fn open(address: &KafkaAddress, settings: &KafkaSettings, retry_policy: &RetryPolicy) -> Result<TopicSink> {
        let producer = Producer::new(settings.config(Side::Producer, &address.brokers), &address.topics)?;
        let topic = address.topic().to_owned();
        let identity = retry_policy.retry(|| Ok(producer.check_topic(&topic)?))?.identity(&topic);
        warn_if_compacted(&producer.config, &topic);
        // A stop waits for the last records, up to its own timeout.
        let retry_policy = RetryPolicy { stop: Stop::default(), ..retry_policy.clone() };
        Ok(TopicSink { producer, topic, identity, retry_policy, pending: Vec::new() })
    }

    fn current_identity(&self) -> Result<String> {
        Ok(self.retry_policy.retry(|| Ok(self.producer.check_topic(&self.topic)?))?.identity(&self.topic))
    }
}

impl Sink for TopicSink {
    fn write(&mut self, encoded: EncodedBatch) -> Result<()> {
        self.pending.push(encoded);
        if self.pending.iter().map(|encoded| encoded.bytes.len()).sum::<usize>() < MAX_PENDING {
            Ok(())
        } else {
            self.flush()
        }
    }

    fn flush(&mut self) -> Result<()> {
        if !self.pending.is_empty() {
            let batches = || self.pending.iter().map(|encoded| (self.topic.as_str(), encoded));
            self.producer.deliver_with_retries(&self.retry_policy, |producer| producer.deliver(batches()))?;
            self.pending.clear();
        }
        Ok(())
    }

    fn identity(&self) -> &str {
        &self.identity
    }

    fn is_replaced(&self) -> Result<bool> {
        Ok(self.current_identity()? != self.identity)
    }

    fn reopen(&mut self) -> Result<()> {
        self.identity = self.current_identity()?;
        Ok(())
    }
}
