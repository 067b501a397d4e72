//! Sending envelopes to the jobs topic.

use anyhow::{Result, anyhow};

use super::chunks::{Envelope, MAX_BYTES};
use tiestream_connectors::{KafkaAddress, RetryPolicy};
use tiestream_kafka::{DeliveryError, KafkaSettings, Producer, Side};
use tiestream_system::metrics::METRICS;
use tiestream_system::random::random_id;

const PRODUCING: &[(&str, &str)] = &[
    // Envelopes are compressed already, and someone waits for each.
    ("compression.type", "none"),
    ("linger.ms", "0"),
    // The two sides of a mistyped name would each get a topic, and wait for ever.
    ("allow.auto.create.topics", "false"),
];

pub(super) struct JobProducer {
    producer: Producer,
    topic: String,
    retry_policy: RetryPolicy,
}

impl JobProducer {
    pub fn open(address: &KafkaAddress, settings: &KafkaSettings, retry_policy: &RetryPolicy) -> Result<JobProducer> {
        let producer =
            Producer::new(settings.over(PRODUCING).config(Side::Producer, &address.brokers), &address.topics)?;
        retry_policy.retry(|| Ok(producer.check_topic(address.topic())?))?;
        Ok(JobProducer {
            producer,
            topic: address.topic().into(),
            retry_policy: RetryPolicy { limit: None, ..retry_policy.clone() },
        })
    }

    /// Returns once the brokers have each envelope in its partition, or with `Overdue` once all have expired.
    pub fn send(&mut self, envelopes: &[(i32, Envelope)]) -> Result<(), DeliveryError> {
        let sizes = || envelopes.iter().map(|(_, envelope)| envelope.body.len());
        if sizes().any(|size| size > MAX_BYTES) {
            return Err(anyhow!("a job of over {} GiB cannot be sent: shorten the window", MAX_BYTES >> 30).into());
        }
        let deliver = |producer: &Producer| {
            let chunks = envelopes.iter().flat_map(|(partition, envelope)| {
                envelope.chunks(random_id(), producer.room()).map(|chunk| (*partition, chunk))
            });
            producer.deliver_to(&self.topic, chunks)
        };
        self.producer.deadline = envelopes.iter().map(|(_, envelope)| envelope.expires).max();
        METRICS.time_job("send", || self.producer.deliver_with_retries(&self.retry_policy, deliver))?;
        METRICS.job_bytes.inc_by(sizes().sum::<usize>() as u64);
        Ok(())
    }
}
