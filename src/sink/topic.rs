//! A Kafka topic, written at least once.

use anyhow::Result;

use super::producer::Producer;
use super::{Parcel, Sink};
use crate::endpoint::KafkaAddress;
use crate::kafka::{KafkaSettings, Persistence, Side};

/// Parcels are kept until the brokers have them, and at most this many bytes of them.
const MAX_PENDING: usize = 4 << 20;

pub(super) struct TopicSink {
    producer: Producer,
    topic: String,
    pending: Vec<Parcel>,
}

impl TopicSink {
    pub fn open(address: &KafkaAddress, settings: &KafkaSettings, persistence: &Persistence) -> Result<TopicSink> {
        let producer = Producer::new(settings.config(Side::Producer, &address.brokers))?;
        persistence.retry(|| producer.check_topic(address.topic()))?;
        Ok(TopicSink { producer, topic: address.topic().into(), pending: Vec::new() })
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
            self.producer.insist(&self.topic, |producer| producer.deliver(parcels()))?;
            self.pending.clear();
        }
        Ok(())
    }
}
