//! Looking up one topic, through a client of either side.

use rdkafka::client::Client;
use rdkafka::error::RDKafkaErrorCode;

use super::REQUEST_TIMEOUT;
use super::describe::describe;
use super::listener::ClientEvents;
use super::settings::Side;

pub struct Topic {
    /// Changes when the topic is deleted and created again. Empty if the broker has no topic ids.
    pub id: String,
    pub partitions: usize,
}

/// Why a topic cannot be used for now.
#[derive(Debug, thiserror::Error)]
pub enum TopicFault {
    #[error("cannot reach Kafka at {brokers}: check the address, and the kafka.* settings for TLS and SASL")]
    Unreachable { brokers: String },
    #[error("topic {topic} does not exist at {brokers}: create it, or correct its name")]
    Missing { topic: String, brokers: String },
    #[error("authorization failed for topic {topic}: grant {right} on it")]
    Denied { topic: String, right: &'static str },
    #[error("cannot use topic {topic}: {code}")]
    Other { topic: String, code: RDKafkaErrorCode },
}

impl TopicFault {
    pub fn code(&self) -> RDKafkaErrorCode {
        match self {
            TopicFault::Unreachable { .. } => RDKafkaErrorCode::BrokerTransportFailure,
            TopicFault::Missing { .. } => RDKafkaErrorCode::UnknownTopicOrPartition,
            TopicFault::Denied { .. } => RDKafkaErrorCode::TopicAuthorizationFailed,
            TopicFault::Other { code, .. } => *code,
        }
    }
}

/// A producer's question makes the broker create the topic, if the broker does that.
pub(crate) fn find_topic(
    client: &Client<ClientEvents>,
    side: Side,
    topic: &str,
    brokers: &str,
) -> Result<Topic, TopicFault> {
    let unreachable = || TopicFault::Unreachable { brokers: brokers.into() };
    let right = if side == Side::Producer { "Write" } else { "Read" };
    let denied = || TopicFault::Denied { topic: topic.into(), right };
    let metadata = client.fetch_metadata(Some(topic), REQUEST_TIMEOUT).map_err(|_| unreachable())?;
    let found = metadata.topics().first().ok_or_else(unreachable)?;
    match found.error().map(RDKafkaErrorCode::from) {
        Some(RDKafkaErrorCode::UnknownTopicOrPartition | RDKafkaErrorCode::UnknownTopic) => {
            return Err(TopicFault::Missing { topic: topic.into(), brokers: brokers.into() });
        }
        Some(RDKafkaErrorCode::TopicAuthorizationFailed) => return Err(denied()),
        Some(code) => return Err(TopicFault::Other { topic: topic.into(), code }),
        None => {}
    }
    let description = describe(client, topic, REQUEST_TIMEOUT).ok_or_else(unreachable)?;
    if side == Side::Producer && description.is_write_denied {
        return Err(denied());
    }
    Ok(Topic { id: description.id, partitions: found.partitions().len() })
}

impl Topic {
    /// Changes when readers may lose the order of a key's records: with a new topic, or with more partitions.
    pub fn identity(&self, name: &str) -> String {
        format!("topic {name} {} {}", self.id, self.partitions)
    }
}
