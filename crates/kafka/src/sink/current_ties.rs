//! The compacted topic that holds the strong set: where each tie's record goes, and which are there already.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;
use rdkafka::consumer::Consumer;
use rdkafka::error::KafkaError;
use rdkafka::message::{Header, OwnedHeaders};
use rdkafka::{ClientConfig, Message, Offset};

use super::producer::{Producer, SendError};
use crate::cluster::{Cluster, list_of};
use crate::headers::headers_of;
use crate::listener::take_end_offset;
use tiestream_connectors::RetryPolicy;
use tiestream_connectors::progress::PartitionOffsets;
use tiestream_formats::EncodedBatch;

/// The header by which a shard knows its own records among the others'.
const SHARD: &str = "shard";

pub(crate) struct TiesTopic {
    pub name: String,
    pub shard: Option<i32>,
    /// The settings of a consumer of committed records, and a client that knows where the partitions really end.
    pub reader: ClientConfig,
    pub observer: Arc<Cluster>,
    /// Keys that lie in a partition that is not theirs, since the topic has gained partitions.
    pub misplaced: BTreeMap<String, Vec<i32>>,
}

/// It is chosen here, so that a record in any other can be told to be misplaced.
fn partition_of(key: &str, partitions: usize) -> i32 {
    (crc32fast::hash(key.as_bytes()) as usize % partitions.max(1)) as i32
}

impl TiesTopic {
    pub fn deliver<'a>(
        &self,
        producer: &Producer,
        partitions: usize,
        batches: impl Iterator<Item = &'a EncodedBatch>,
    ) -> Result<(), SendError> {
        let mut headers = OwnedHeaders::new().insert(Header { key: "type", value: Some("tie") });
        if let Some(shard) = self.shard {
            headers = headers.insert(Header { key: SHARD, value: Some(&shard.to_string()) });
        }
        let messages = batches.flat_map(EncodedBatch::messages).flat_map(|message| {
            let old = self
                .misplaced
                .get(message.key)
                .into_iter()
                .flatten()
                .map(move |&partition| (partition, message.key, None));
            let value = Some(message.value).filter(|value| !value.is_empty());
            old.chain([(partition_of(message.key, partitions), message.key, value)])
        });
        producer.deliver_keyed(&self.name, &headers, messages)
    }

    /// Reads the topic to its end, and returns the keys of this pipeline's ties that have no tombstone.
    pub fn read_keys(&mut self, retry_policy: &RetryPolicy) -> Result<Vec<String>> {
        let partitions = retry_policy.retry(|| self.observer.partitions(std::slice::from_ref(&self.name)))?;
        let mut keys = BTreeSet::new();
        self.misplaced.clear();
        for (partition, key) in retry_policy.retry(|| self.read(&partitions, retry_policy))? {
            if partition != partition_of(&key, partitions.len()) {
                self.misplaced.entry(key.clone()).or_default().push(partition);
            }
            keys.insert(key);
        }
        Ok(keys.into_iter().collect())
    }

    /// Another shard's open transaction may lie before our last records, so only the high watermark is the end.
    fn read(&self, partitions: &[PartitionOffsets], retry_policy: &RetryPolicy) -> Result<BTreeSet<(i32, String)>> {
        let ends = self.observer.limits(partitions, Offset::End)?;
        let mut unread: BTreeMap<i32, u64> = (0..).zip(ends).filter(|&(_, end)| end > 0).collect();
        let reader = Cluster::connect(&self.reader)?;
        reader.consumer.assign(&list_of(partitions.iter().map(|partition| (partition, Offset::Beginning)))?)?;
        let shard = self.shard.map(|shard| shard.to_string());
        let mut live = BTreeSet::new();
        while !unread.is_empty() {
            retry_policy.stop.check()?;
            let (partition, reached) = match reader.consumer.poll(Duration::from_millis(100)) {
                None => continue,
                Some(Err(KafkaError::PartitionEOF(partition))) => (partition, take_end_offset().unwrap_or(0)),
                Some(Err(error)) => {
                    anyhow::bail!("cannot read topic {}, whose ties must be brought up to date: {error}", self.name)
                }
                Some(Ok(message)) => {
                    let writer = headers_of(&message).into_iter().rfind(|(name, _)| *name == SHARD.as_bytes());
                    let is_ours = shard
                        .as_ref()
                        .is_none_or(|shard| writer.is_some_and(|(_, writer)| writer == Some(shard.as_bytes())));
                    // What is not a tie's key is not ours to remove.
                    if let Some(key) = message.key().filter(|key| serde_json::from_slice::<[String; 3]>(key).is_ok()) {
                        let entry = (message.partition(), String::from_utf8_lossy(key).into_owned());
                        _ = if is_ours && message.payload().is_some() {
                            live.insert(entry)
                        } else {
                            live.remove(&entry)
                        };
                    }
                    (message.partition(), message.offset() as u64 + 1)
                }
            };
            if unread.get(&partition).is_some_and(|&end| reached >= end) {
                unread.remove(&partition);
            }
        }
        Ok(live)
    }
}
