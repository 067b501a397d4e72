//! What the other connectors' code may call. `absent` has the same, for a build without Kafka.

use anyhow::Result;

use super::log::KafkaLog;
use super::member::join_for_shards;
use super::settings::KafkaSettings;
use super::sink::TopicSink;
use crate::app::connector::log::Membership;
use crate::app::connector::{Connections, KafkaAddress, Log, Rebalanced, RetryPolicy, Sink};
use crate::support::stop::Stop;

pub(crate) fn open_sink(
    address: &KafkaAddress,
    settings: &KafkaSettings,
    retries: &RetryPolicy,
) -> Result<Box<dyn Sink>> {
    Ok(Box::new(TopicSink::open(address, settings, retries)?))
}

pub(crate) fn open_log(address: &KafkaAddress, connections: &Connections, stop: &Stop) -> Result<Box<dyn Log>> {
    Ok(Box::new(KafkaLog::open(address, connections, stop)?))
}

pub(crate) fn join_shards(
    address: &KafkaAddress,
    connections: &Connections,
    stop: &Stop,
    on_change: impl Fn(Rebalanced) + Send + Sync + 'static,
) -> Result<Box<dyn Membership>> {
    Ok(Box::new(join_for_shards(address, connections, stop, on_change)?))
}
