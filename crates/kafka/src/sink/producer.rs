//! Sending batches to Kafka, with or without a transaction.

use std::cell::Cell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use rdkafka::ClientConfig;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::producer::{BaseProducer, BaseRecord, Producer as _};

use crate::explain;
use crate::listener::{ClientEvents, warn};
use crate::sasl::create;
use crate::settings::Side;
use crate::topic::{Topic, TopicFault, find_topic};
use tiestream_connectors::RetryPolicy;
use tiestream_core::Time;
use tiestream_formats::{EncodedBatch, EncodedMessage};

/// What a batch and a record's framing and header add to its key and value.
const OVERHEAD: usize = 160;
const MIN_LIMIT: usize = 1000;
/// A delivery that has waited this long asks whether its topics are still there. librdkafka would only time out.
const TOPIC_CHECK: Duration = Duration::from_secs(2);

/// Why a delivery was given up.
#[derive(Debug, thiserror::Error)]
pub enum DeliveryError {
    #[error("the topic has lost a partition: restart the daemons that use it")]
    NoPartition,
    #[error("the brokers have not taken a message in time: check that each partition has a leader")]
    Overdue,
    #[error(transparent)]
    Other(#[from] anyhow::Error),
}

/// Why one attempt at a delivery failed.
pub enum SendError {
    Kafka(KafkaError),
    /// Sending again would not help.
    Final(anyhow::Error),
}

impl From<KafkaError> for SendError {
    fn from(error: KafkaError) -> SendError {
        SendError::Kafka(error)
    }
}

pub struct Producer {
    pub client: Arc<BaseProducer<ClientEvents>>,
    pub config: ClientConfig,
    /// When a delivery is given up.
    pub deadline: Option<Time>,
    /// The largest message, in bytes.
    limit: usize,
    /// The topics that it writes to.
    pub topics: Vec<String>,
    /// When the delivery in hand began, or last checked them.
    checked: Cell<Instant>,
    /// Whether that delivery names its partitions, so that no other will do for one that is gone.
    picks_partitions: Cell<bool>,
}

impl Producer {
    pub fn new(config: ClientConfig, topics: &[String]) -> Result<Producer> {
        let limit = config.get("message.max.bytes").and_then(|limit| limit.parse().ok()).unwrap_or(1_000_000);
        Ok(Producer {
            client: create(&config, ClientEvents::default())?,
            config,
            deadline: None,
            limit,
            topics: topics.to_vec(),
            checked: Instant::now().into(),
            picks_partitions: false.into(),
        })
    }

    /// Checks that a topic exists, and may be written to.
    pub fn check_topic(&self, topic: &str) -> Result<Topic, TopicFault> {
        let brokers = self.config.get("bootstrap.servers").unwrap_or_default();
        let found = find_topic(self.client.client(), Side::Producer, topic, brokers);
        found.inspect_err(|_| self.client.poll(Duration::from_millis(1)))
    }

    /// Replaces the client, and with it whatever is stuck in the old one.
    pub fn renew(&mut self) -> Result<()> {
        *self = Producer { deadline: self.deadline, ..Producer::new(self.config.clone(), &self.topics)? };
        Ok(())
    }

    /// Sends the batches to their topics, and waits until the brokers have them all.
    pub fn deliver<'a>(&self, batches: impl Iterator<Item = (&'a str, &'a EncodedBatch)>) -> Result<(), SendError> {
        self.begin(false);
        for (topic, encoded) in batches {
            // librdkafka would read the clock for each message.
            let now = tiestream_system::clock::now();
            for message in encoded.messages() {
                let EncodedMessage { key, kind, value } = message;
                let room = self.limit.saturating_sub(OVERHEAD + key.len());
                if value.len() <= room {
                    self.send(topic, key, kind, value, now)?;
                    continue;
                }
                let too_large = || {
                    let size = value.len();
                    SendError::Final(anyhow!(
                        "a {kind} record of {size} bytes does not fit topic {topic}: raise its max.message.bytes"
                    ))
                };
                for part in message.cut_to(room).ok_or_else(too_large)?.iter() {
                    self.send(topic, key, kind, part, now)?;
                }
            }
        }
        self.flush()
    }

    /// The largest value that a message without a key can have.
    pub fn room(&self) -> usize {
        self.limit - OVERHEAD
    }

    /// Sends each value to its partition, and waits until the brokers have them all.
    pub fn deliver_to(&self, topic: &str, messages: impl Iterator<Item = (i32, Vec<u8>)>) -> Result<(), SendError> {
        self.begin(true);
        for (partition, value) in messages {
            self.enqueue(BaseRecord::to(topic).partition(partition).payload(&value[..]))?;
        }
        self.flush()
    }

    /// Sends each key and value to its partition, and waits until the brokers have them all. No value is a tombstone.
    pub fn deliver_keyed<'a>(
        &self,
        topic: &str,
        headers: &OwnedHeaders,
        messages: impl Iterator<Item = (i32, &'a str, Option<&'a [u8]>)>,
    ) -> Result<(), SendError> {
        self.begin(true);
        for (partition, key, payload) in messages {
            self.enqueue(BaseRecord {
                payload,
                ..BaseRecord::to(topic).partition(partition).key(key).headers(headers.clone())
            })?;
        }
        self.flush()
    }

    /// Repeats a delivery without a transaction until it succeeds, is refused, or is overdue. While a topic is missing
    /// or may not be written to, it waits as `retry_policy` says.
    pub fn deliver_with_retries(
        &mut self,
        retry_policy: &RetryPolicy,
        deliver: impl Fn(&Producer) -> Result<(), SendError>,
    ) -> Result<(), DeliveryError> {
        let topics = self.topics.join(", ");
        loop {
            let error = match deliver(self) {
                Ok(()) => return Ok(()),
                Err(SendError::Final(error)) => return Err(error.into()),
                Err(SendError::Kafka(KafkaError::MessageProduction(RDKafkaErrorCode::UnknownPartition)))
                    if self.picks_partitions.get() =>
                {
                    return Err(DeliveryError::NoPartition);
                }
                Err(SendError::Kafka(error)) => error,
            };
            if !self.is_overdue() && !self.shrink_for(&error) && is_refusal(&error) {
                return Err(anyhow!("cannot write to topic {topics}: {}", explain(&error, "", "")).into());
            }
            self.renew()?;
            if self.is_overdue() {
                return Err(DeliveryError::Overdue);
            }
            warn(format_args!("writing to topic {topics} failed ({error}); sending again"));
            std::thread::sleep(Duration::from_millis(100));
            for topic in &self.topics {
                retry_policy
                    .retry(|| if self.is_overdue() { Ok(()) } else { Ok(self.check_topic(topic).map(drop)?) })?;
            }
        }
    }

    fn is_overdue(&self) -> bool {
        self.deadline.is_some_and(|deadline| tiestream_system::clock::now() >= deadline)
    }

    fn begin(&self, picks_partitions: bool) {
        self.picks_partitions.set(picks_partitions);
        self.client.context().take_failure();
        self.checked.set(Instant::now());
    }

    /// Gives up a delivery that is overdue, or that the brokers will not take.
    fn check_worth_waiting(&self) -> Result<(), KafkaError> {
        if self.is_overdue() {
            return Err(KafkaError::MessageProduction(RDKafkaErrorCode::MessageTimedOut));
        }
        if self.checked.get().elapsed() < TOPIC_CHECK {
            return Ok(());
        }
        for topic in &self.topics {
            if let Err(fault @ (TopicFault::Missing { .. } | TopicFault::Denied { .. })) = self.check_topic(topic) {
                return Err(KafkaError::MessageProduction(fault.code()));
            }
        }
        self.checked.set(Instant::now());
        Ok(())
    }

    fn flush(&self) -> Result<(), SendError> {
        // rdkafka's own flush waits in steps of 100 ms.
        while self.client.flush(Duration::ZERO).is_err() {
            self.check_worth_waiting()?;
            self.client.poll(Duration::from_millis(1));
            if let Some((code, _)) = self.client.client().fatal_error() {
                return Err(KafkaError::MessageProduction(code).into());
            }
        }
        self.client.context().take_failure().map_or(Ok(()), |error| Err(error.into()))
    }

    fn send(&self, topic: &str, key: &str, kind: &str, value: &[u8], time: Time) -> Result<(), KafkaError> {
        let headers = OwnedHeaders::new_with_capacity(1).insert(Header { key: "type", value: Some(kind) });
        self.enqueue(BaseRecord::to(topic).key(key).payload(value).headers(headers).timestamp(time.as_micros() / 1000))
    }

    fn enqueue(&self, mut record: BaseRecord<str, [u8]>) -> Result<(), KafkaError> {
        loop {
            match self.client.send(record) {
                Ok(()) => return Ok(()),
                Err((KafkaError::MessageProduction(RDKafkaErrorCode::QueueFull), unsent)) => record = unsent,
                Err((error, _)) => {
                    self.client.poll(Duration::from_millis(1));
                    return Err(self.client.context().take_failure().unwrap_or(error));
                }
            }
            self.check_worth_waiting()?;
            self.client.poll(Duration::from_millis(2));
        }
    }

    /// Adapts the settings if `error` says that a topic takes only smaller messages. Returns whether it did.
    pub fn shrink_for(&mut self, error: &KafkaError) -> bool {
        let codes = [RDKafkaErrorCode::MessageSizeTooLarge, RDKafkaErrorCode::MessageBatchTooLarge];
        let shrinks = error.rdkafka_error_code().is_some_and(|code| codes.contains(&code)) && self.limit > MIN_LIMIT;
        if shrinks {
            let limit = (self.limit / 4).max(MIN_LIMIT);
            warn(format_args!("the topic refuses messages of up to {} bytes; trying {limit}", self.limit));
            self.config.set("message.max.bytes", limit.to_string());
        }
        shrinks
    }
}

/// Whether trying again would only hide an error. A right that is missing on a topic or a group is not such an
/// error, since it may be given back.
pub(super) fn is_refusal(error: &KafkaError) -> bool {
    use RDKafkaErrorCode::*;
    matches!(
        error.rdkafka_error_code(),
        Some(
            ClusterAuthorizationFailed
                | TransactionalIdAuthorizationFailed
                | UnsupportedFeature
                | InvalidTransactionTimeout
                | InvalidRecord
                | InvalidTimestamp
                | InvalidTopic
                | OffsetMetadataTooLarge
                | InvalidCommitOffsetSize
                | MessageSizeTooLarge
                | MessageBatchTooLarge
                | PolicyViolation
                | UnsupportedForMessageFormat
        )
    )
}
