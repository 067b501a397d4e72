//! The way in for the rest of the program.

use anyhow::Result;

use super::log::{KafkaLog, topic_has_records};
use super::member::join_for_shards;
use super::settings::{KafkaSettings, check_clients};
use super::sink::TopicSink;
use super::source::open_topics;
use super::source::sample::sample_topics;
use tiestream_connectors::{
    Connections, KafkaAddress, Log, Membership, OnRebalance, Recording, RetryPolicy, Sample, Sink, Topics,
};
use tiestream_core::Stop;
use tiestream_formats::Batch;
use tiestream_system::failure::UsageError;

impl Topics for KafkaSettings {
    fn check(&self, connections: &Connections) -> Result<(), UsageError> {
        check_clients(self, connections)
    }

    fn open_sink(&self, address: &KafkaAddress, retries: &RetryPolicy) -> Result<Box<dyn Sink>> {
        Ok(Box::new(TopicSink::open(address, self, retries)?))
    }

    fn has_records(&self, address: &KafkaAddress) -> Result<bool> {
        topic_has_records(address, self)
    }

    fn open_log(&self, address: &KafkaAddress, connections: &Connections, stop: &Stop) -> Result<Box<dyn Log>> {
        Ok(Box::new(KafkaLog::open(address, self, connections, stop)?))
    }

    fn open_history(&self, address: &KafkaAddress, connections: &Connections, stop: &Stop) -> Result<Recording> {
        open_topics(address, self, connections, stop)
    }

    fn sample(
        &self,
        address: &KafkaAddress,
        connections: &Connections,
        each: &mut dyn FnMut(Batch) -> Result<()>,
    ) -> Result<Sample> {
        sample_topics(address, self, connections, each)
    }

    fn join_shards(
        &self,
        address: &KafkaAddress,
        connections: &Connections,
        stop: &Stop,
        on_change: OnRebalance,
    ) -> Result<Box<dyn Membership>> {
        Ok(Box::new(join_for_shards(address, self, connections, stop, on_change)?))
    }
}
