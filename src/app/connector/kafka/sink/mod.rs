//! A Kafka topic, written at least once.

pub(crate) mod producer;
pub(crate) mod transaction;

use anyhow::Result;

use super::cluster::Persistence;
use super::settings::{KafkaSettings, Side};
use crate::app::connector::endpoint::KafkaAddress;
use crate::app::connector::sink::Sink;
use crate::app::format::Parcel;
use crate::support::stop::Stop;
use producer::Producer;

/// Parcels are kept until the brokers have them, and at most this many bytes of them.
const MAX_PENDING: usize = 4 << 20;

pub(crate) struct TopicSink {
    producer: Producer,
    topic: String,
    identity: String,
    persistence: Persistence,
    pending: Vec<Parcel>,
}

impl TopicSink {
    pub fn open(address: &KafkaAddress, settings: &KafkaSettings, persistence: &Persistence) -> Result<TopicSink> {
        let producer = Producer::new(settings.config(Side::Producer, &address.brokers), &address.topics)?;
        let topic = address.topic().to_owned();
        let identity = persistence.retry(|| Ok(producer.check_topic(&topic)?))?.identity(&topic);
        // A stop waits for the last records, up to its own timeout.
        let persistence = Persistence { stop: Stop::default(), ..persistence.clone() };
        Ok(TopicSink { producer, topic, identity, persistence, pending: Vec::new() })
    }

    fn current_identity(&self) -> Result<String> {
        Ok(self.persistence.retry(|| Ok(self.producer.check_topic(&self.topic)?))?.identity(&self.topic))
    }
}

impl Sink for TopicSink {
    fn write(&mut self, parcel: Parcel) -> Result<()> {
        self.pending.push(parcel);
        if self.pending.iter().map(|parcel| parcel.bytes.len()).sum::<usize>() < MAX_PENDING {
            Ok(())
        } else {
            self.flush()
        }
    }

    fn flush(&mut self) -> Result<()> {
        if !self.pending.is_empty() {
            let parcels = || self.pending.iter().map(|parcel| (self.topic.as_str(), parcel));
            self.producer.insist(&self.persistence, |producer| producer.deliver(parcels()))?;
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
