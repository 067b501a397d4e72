//! Kafka topics as a source. This file reads them to their end, as history, and `live` follows them.
//!
//! Both fetch through `Partitions`, which hands each message's bytes to a `MessageDecoder`. `patience` says which of
//! the messages that cannot be read are waited for.

pub mod live;
mod partitions;
mod patience;
mod probe;
pub mod sample;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::cluster::Cluster;
use super::log::extents;
use super::settings::Side;
use crate::settings::KafkaSettings;
use partitions::Partitions;
use tiestream_connectors::progress::{Messages, PartitionOffsets};
use tiestream_connectors::{
    Connections, Extent, Feed, FeedSender, KafkaAddress, Merge, Recording, Sorter, SourceNames, Start,
};
use tiestream_core::Stop;

/// The longest sleep while no message comes.
const POLL_WAIT: Duration = Duration::from_millis(50);
/// How many offsets of one partition a replay reads before it turns to the next.
const TURN: u64 = 2048;

/// Hands on each partition's messages before its limit, in whatever order they arrive.
fn read_until(
    partitions: &mut Partitions,
    limits: &[u64],
    stop: &Stop,
    mut each: impl FnMut(Messages) -> Result<()>,
) -> Result<()> {
    while (0..limits.len()).any(|lane| partitions.next_offset(lane) < limits[lane]) {
        let mut is_busy = false;
        for (lane, &limit) in limits.iter().enumerate() {
            let messages = partitions.read(lane, limit)?;
            if !messages.list.is_empty() {
                is_busy = true;
                each(messages)?;
            }
        }
        if !is_busy {
            stop.check()?;
            partitions.wait_for_message(POLL_WAIT);
        }
    }
    Ok(())
}

/// A client that can read the topics, and their partitions as they are now.
fn connect(
    address: &KafkaAddress,
    kafka: &KafkaSettings,
    connections: &Connections,
    stop: &Stop,
) -> Result<(Arc<Cluster>, Vec<Extent>)> {
    let cluster = Cluster::connect(&kafka.config(Side::Consumer, &address.brokers))?;
    let found = connections
        .retry_policy(stop)
        .retry(|| extents(&cluster, &cluster.partitions(&address.topics)?, Start::Earliest))?;
    // librdkafka wants a group to assign partitions in. Nothing is ever committed to it.
    let reader = Cluster::connect(&kafka.reader_config(&address.brokers, "tiestream-replay", found.len()))?;
    Ok((Arc::new(reader), found))
}

pub(crate) fn open_topics(
    address: &KafkaAddress,
    kafka: &KafkaSettings,
    connections: &Connections,
    stop: &Stop,
) -> Result<Recording> {
    let (reader, found) = connect(address, kafka, connections, stop)?;
    let whole = |extent: &Extent| PartitionOffsets {
        oldest: extent.offsets.start,
        ..extent.partition.starting_at(extent.offsets.end)
    };
    let offsets: Vec<PartitionOffsets> = found.iter().map(whole).collect();
    let connections = connections.clone();
    Ok(Recording {
        names: SourceNames::offsets(offsets.iter().map(PartitionOffsets::name)),
        offsets: offsets.clone(),
        bytes: None,
        send: Box::new(move |feeds| send_topics_sorted(reader, &offsets, &connections, feeds)),
    })
}

/// Sends the events between each partition's `oldest` and `next`, in order of time. It commits nothing.
fn send_topics_sorted(
    cluster: Arc<Cluster>,
    extents: &[PartitionOffsets],
    connections: &Connections,
    feeds: &mut FeedSender,
) -> Result<()> {
    let mut partitions = Partitions::new(cluster.clone(), connections, &serde_json::Value::Null, feeds.stop());
    for extent in extents.iter() {
        partitions.add(extent, extent.oldest, feeds.stop())?;
    }
    let mut sorter = Sorter::new(&connections.input);
    let ends = extents.iter().map(|extent| extent.next).collect::<Vec<_>>();
    // The partitions take turns of a fixed length, so that bad messages are met in one order too.
    while (0..ends.len()).any(|lane| partitions.next_offset(lane) < ends[lane]) {
        for (lane, &end) in ends.iter().enumerate() {
            let limit = end.min(partitions.next_offset(lane).saturating_add(TURN));
            while partitions.next_offset(lane) < limit {
                let messages = partitions.read(lane, limit)?;
                if messages.list.is_empty() {
                    feeds.check_wanted()?;
                    partitions.wait_for_message(POLL_WAIT);
                } else {
                    sorter.add(messages.batch, feeds)?;
                }
            }
        }
    }
    if let Some(dialect) = &partitions.decoder.describe() {
        tracing::info!("the messages are {dialect}");
    }
    partitions.decoder.learned().map(|dialect| feeds.send(Feed::Dialect(dialect))).transpose()?;
    drop(partitions);
    connections.retry_policy(feeds.stop()).retry(|| cluster.check_same_topics(extents))?;
    feeds.send_all(Merge::new(sorter.finish()))
}
