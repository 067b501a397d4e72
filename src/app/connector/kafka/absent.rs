//! Stands in for this folder in a build without Kafka, and refuses every topic.

use anyhow::Result;

use super::connections::{Connections, Recording, Sample};
use super::endpoint::KafkaAddress;
use super::log::{Log, Membership, Rebalanced};
use super::retry::RetryPolicy;
use super::sink::Sink;
use crate::app::format::Batch;
use crate::app::system::failure::UsageError;
use crate::support::stop::Stop;

const ABSENT: &str = "this build has no Kafka: use the tiestream program, installed with its default features";

fn absent<T>() -> Result<T> {
    Err(UsageError(ABSENT.into()).into())
}

#[derive(Clone, Default)]
pub(crate) struct KafkaSettings {}

impl KafkaSettings {
    pub fn set(&mut self, _: &str, _: &str) -> Result<(), String> {
        Err(ABSENT.into())
    }
}

pub(crate) fn is_secret(_: &str) -> bool {
    true
}

pub(super) fn check_clients(_: &Connections) -> Result<(), UsageError> {
    Ok(())
}

pub(super) fn open_sink(_: &KafkaAddress, _: &KafkaSettings, _: &RetryPolicy) -> Result<Box<dyn Sink>> {
    absent()
}

pub(super) fn open_log(_: &KafkaAddress, _: &Connections, _: &Stop) -> Result<Box<dyn Log>> {
    absent()
}

pub(super) fn open_topics(_: &KafkaAddress, _: &Connections, _: &Stop) -> Result<Recording> {
    absent()
}

pub(crate) fn sample_topics(_: &KafkaAddress, _: &Connections, _: impl FnMut(Batch) -> Result<()>) -> Result<Sample> {
    absent()
}

pub(super) fn topic_has_records(_: &KafkaAddress, _: &Connections) -> Result<bool> {
    absent()
}

pub(super) fn join_shards(
    _: &KafkaAddress,
    _: &Connections,
    _: &Stop,
    _: impl Fn(Rebalanced),
) -> Result<Box<dyn Membership>> {
    absent()
}
