//! Sending letters to the jobs topic.

use anyhow::{Result, ensure};

use super::chunks::{Letter, MOST_BYTES};
use crate::app::connector::{KafkaAddress, KafkaSettings, Persistence, Producer, Side};
use crate::app::metrics::METRICS;

const POSTING: &[(&str, &str)] = &[
    // Letters are compressed already, and someone waits for each.
    ("compression.type", "none"),
    ("linger.ms", "0"),
    // The two sides of a mistyped name would each get a topic, and wait for ever.
    ("allow.auto.create.topics", "false"),
];

pub(super) struct Post {
    producer: Producer,
    topic: String,
    persistence: Persistence,
}

impl Post {
    pub fn open(address: &KafkaAddress, settings: &KafkaSettings, persistence: &Persistence) -> Result<Post> {
        let producer = Producer::new(settings.over(POSTING).config(Side::Producer, &address.brokers), &address.topics)?;
        persistence.retry(|| Ok(producer.check_topic(address.topic())?))?;
        Ok(Post {
            producer,
            topic: address.topic().into(),
            persistence: Persistence { limit: None, ..persistence.clone() },
        })
    }

    /// Returns once the brokers have each letter in its partition, or with `Overdue` once all have expired.
    pub fn send(&mut self, letters: &[(i32, Letter)]) -> Result<()> {
        let sizes = || letters.iter().map(|(_, letter)| letter.body.len());
        ensure!(
            sizes().all(|size| size <= MOST_BYTES),
            "a job of over {} GiB cannot be sent: shorten the window",
            MOST_BYTES >> 30
        );
        let deliver = |producer: &Producer| {
            let chunks = letters.iter().flat_map(|(partition, letter)| {
                letter.chunks(crate::app::connector::random_id(), producer.room()).map(|chunk| (*partition, chunk))
            });
            producer.deliver_to(&self.topic, chunks)
        };
        self.producer.deadline = letters.iter().map(|(_, letter)| letter.expires).max();
        METRICS.time_job("send", || self.producer.insist(&self.persistence, deliver))?;
        METRICS.job_bytes.inc_by(sizes().sum::<usize>() as u64);
        Ok(())
    }
}
