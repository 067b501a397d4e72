//! Sending letters to the jobs topic.

use anyhow::{Result, ensure};

use super::chunks::{Letter, MOST_BYTES};
use crate::config::KafkaAddress;
use crate::kafka::{KafkaSettings, Persistence, Side};
use crate::metrics::METRICS;
use crate::sink::Producer;

pub(super) struct Post {
    producer: Producer,
    topic: String,
}

impl Post {
    pub fn open(address: &KafkaAddress, settings: &KafkaSettings, persistence: &Persistence) -> Result<Post> {
        let mut config = settings.config(Side::Producer, &address.brokers);
        // Letters are compressed already, and someone waits for each.
        config.set("compression.type", "none").set("linger.ms", "0");
        let producer = Producer::new(config)?;
        persistence.retry(|| producer.check_topic(address.topic()))?;
        Ok(Post { producer, topic: address.topic().into() })
    }

    /// Returns once the brokers have each letter in its partition.
    pub fn send(&mut self, letters: &[(i32, Letter)]) -> Result<()> {
        let sizes = || letters.iter().map(|(_, letter)| letter.body.len());
        ensure!(
            sizes().all(|size| size <= MOST_BYTES),
            "a job of over {} GiB cannot be sent: shorten the window",
            MOST_BYTES >> 30
        );
        let deliver = |producer: &Producer| {
            let chunks = letters.iter().flat_map(|(partition, letter)| {
                letter.chunks(crate::kafka::random_id(), producer.room()).map(|chunk| (*partition, chunk))
            });
            producer.deliver_to(&self.topic, chunks)
        };
        METRICS.time_job("send", || self.producer.insist(&self.topic, deliver))?;
        METRICS.job_bytes.inc_by(sizes().sum::<usize>() as u64);
        Ok(())
    }
}
