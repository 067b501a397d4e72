//! Kafka, through librdkafka. No other module names that library.
//!
//! `log` is the way in for a daemon. It reads the stored position with `group`, follows the topics with `source`, and
//! commits with `sink::transaction` or, where the output is not a topic of the same cluster, with a plain commit of
//! offsets. The *group* is the consumer group that `--id` names. It only stores offsets: partitions are assigned by
//! hand, and only shards and workers join a group as a `member`. The other files are clients, settings and questions
//! that these share.

mod cluster;
mod describe;
mod group;
mod headers;
mod listener;
mod log;
mod member;
mod policy;
mod reader;
mod sasl;
mod settings;
mod sink;
mod source;
mod topic;
mod topics;

pub use listener::warn;
pub use member::{Member, Purpose};
pub use reader::{PartitionReader, RawMessage};
pub use settings::{KafkaSettings, Side};
pub use sink::producer::{DeliveryError, Producer};

use std::time::Duration;

use rdkafka::error::{KafkaError, RDKafkaErrorCode};

use tiestream_system::failure::UsageError;

/// How long one request is waited for, so that a stop is noticed between attempts.
pub(crate) const REQUEST_TIMEOUT: Duration = Duration::from_secs(3);

pub fn refused(error: KafkaError) -> UsageError {
    UsageError(format!("the kafka settings are refused: {error}"))
}

/// The error's text, with the right that is missing if it is one of a group or of its transactions.
pub fn explain(error: &KafkaError, group: &str, transactions: &str) -> String {
    let text = shortened(&error.to_string());
    let cure = match error.rdkafka_error_code() {
        Some(RDKafkaErrorCode::GroupAuthorizationFailed) => format!("grant Read on group {group}"),
        Some(RDKafkaErrorCode::TransactionalIdAuthorizationFailed) => {
            format!("grant Write on transactional id {transactions}")
        }
        Some(RDKafkaErrorCode::ClusterAuthorizationFailed) => "grant IdempotentWrite on the cluster".into(),
        _ if !group.is_empty() && may_mean_too_large(error) => format!(
            "the offsets of group {group} may be too large for the brokers: raise offset.metadata.max.bytes to 4096 and \
             max.message.bytes of __consumer_offsets to 1 MiB, or use --sharding partition"
        ),
        _ => return text,
    };
    format!("{text}: {cure}")
}

/// Kafka 4 answers a commit that is over its limit with an unknown error.
pub(crate) fn may_mean_too_large(error: &KafkaError) -> bool {
    use RDKafkaErrorCode::*;
    matches!(error.rdkafka_error_code(), Some(InvalidCommitOffsetSize | OffsetMetadataTooLarge | Unknown))
}

/// librdkafka may repeat an error for each of thousands of partitions.
fn shortened(text: &str) -> String {
    match text.char_indices().nth(300) {
        Some((cut, _)) => format!("{}…", &text[..cut]),
        None => text.into(),
    }
}
