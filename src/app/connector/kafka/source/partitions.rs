//! Reading assigned partitions, each from a queue of its own.
//!
//! librdkafka stops fetching a partition whose queue is full. So one that is not read is paused, at no cost and
//! without losing what was fetched. Partitions are assigned and not subscribed to, so no poll interval applies.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use rdkafka::consumer::Consumer;
use rdkafka::consumer::base_consumer::PartitionQueue;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::OwnedMessage;
use rdkafka::{Message as _, Offset};

use crate::app::connector::kafka::cluster::{Cluster, list_of};
use crate::app::connector::kafka::headers::headers_of;
use crate::app::connector::kafka::listener::{ClientEvents, take_end_offset, warn};
use crate::app::connector::kafka::topic::TopicFault;
use crate::app::format::{Batch, Message, MessageDecoder, Place};
use crate::app::progress::{Messages, PartitionOffsets};
use crate::app::system::threads::lock;
use crate::model::time::Time;
use crate::support::stop::Stop;

/// The most messages and bytes that one read takes.
const READ_MESSAGES: usize = 512;
const READ_BYTES: usize = 1 << 20;

struct Partition {
    offsets: PartitionOffsets,
    queue: PartitionQueue<ClientEvents>,
    /// The offset after the last message handed on.
    next: u64,
    /// A message that was fetched beyond the limit of a read.
    held: Option<OwnedMessage>,
    /// The end offset, if the queue has reported it after its last message.
    end: Option<u64>,
}

/// `topic` is the message's.
#[inline]
fn view<'a>(message: &'a impl rdkafka::Message, topic: &'a str, with_headers: bool) -> (u64, Message<'a>) {
    let time = message.timestamp().to_millis().map(|millis| Time::from_micros(millis.saturating_mul(1000)));
    let headers = if with_headers { headers_of(message) } else { Vec::new() };
    (message.offset() as u64, Message { topic, key: message.key(), value: message.payload(), headers, time })
}

/// It must be read on the thread that made it, which a new message wakes.
pub(super) struct Partitions {
    list: Vec<Partition>,
    /// What it has entered in the client's `assigned`.
    claimed: Vec<PartitionOffsets>,
    pub decoder: MessageDecoder,
    cluster: Arc<Cluster>,
    served: Instant,
}

impl Partitions {
    pub fn new(cluster: Arc<Cluster>, decoder: MessageDecoder) -> Partitions {
        Partitions { list: Vec::new(), claimed: Vec::new(), decoder, cluster, served: Instant::now() }
    }

    pub fn next_offset(&self, lane: usize) -> u64 {
        self.list[lane].next
    }

    pub fn name(&self, lane: usize) -> String {
        self.list[lane].offsets.name()
    }

    /// Whether all that can be fetched has been read. The messages of an open transaction cannot be.
    pub fn is_drained(&self, lane: usize) -> bool {
        self.list[lane].end == Some(self.list[lane].next)
    }

    pub fn add(&mut self, offsets: &PartitionOffsets, from: u64, stop: &Stop) -> Result<()> {
        // A shard that starts again shares the client with its last run, whose source may still be ending.
        while !lock(&self.cluster.assigned).insert((offsets.topic.clone(), offsets.partition)) {
            stop.check()?;
            std::thread::sleep(super::POLL_WAIT);
        }
        self.claimed.push(offsets.clone());
        let consumer = &self.cluster.consumer;
        // The queue is split off before fetching starts, so that no message takes the common one.
        let queue = consumer.split_partition_queue(&offsets.topic, offsets.partition);
        let mut queue = queue.with_context(|| format!("cannot read {}", offsets.name()))?;
        let reader = std::thread::current();
        queue.set_nonempty_callback(move || reader.unpark());
        consumer.incremental_assign(&list_of([(offsets, Offset::Offset(from as i64))])?)?;
        self.list.push(Partition { offsets: offsets.clone(), queue, next: from, held: None, end: None });
        Ok(())
    }

    /// Sleeps until a message comes, for at most `timeout`.
    pub fn wait_for_message(&mut self, timeout: Duration) {
        if self.served.elapsed() > Duration::from_millis(500) {
            self.cluster.serve_events();
            self.served = Instant::now();
        }
        std::thread::park_timeout(timeout);
    }

    /// Decodes the messages before offset `limit` that have arrived. It never waits.
    pub fn read(&mut self, lane: usize, limit: u64) -> Result<Messages> {
        let Partition { offsets, queue, next, held, end } = &mut self.list[lane];
        let mut out = Messages::default();
        let mut arrived = Vec::new();
        let mut bytes = 0;
        let earlier = held.take_if(|message| (message.offset() as u64) < limit);
        while held.is_none() && *next < limit && arrived.len() < READ_MESSAGES && bytes < READ_BYTES {
            match queue.poll(Duration::ZERO) {
                None => break,
                Some(Ok(message)) if message.offset() as u64 >= limit => *held = Some(message.detach()),
                Some(Ok(message)) => {
                    bytes += message.payload_len();
                    arrived.push(message);
                }
                Some(Err(KafkaError::PartitionEOF(_))) => *end = take_end_offset(),
                Some(Err(error)) => check(&error, offsets, *next)?,
            }
        }

        let payloads = earlier.iter().map(|held| held.payload()).chain(arrived.iter().map(|message| message.payload()));
        self.decoder.detect_layout(payloads.flatten());
        let with_headers = self.decoder.needs_headers();
        let earlier = earlier.iter().map(|held| view(held, &offsets.topic, with_headers));
        out.batch = Batch::with_room(arrived.len());
        out.list.reserve(arrived.len());
        for (offset, message) in
            earlier.chain(arrived.iter().map(|message| view(message, &offsets.topic, with_headers)))
        {
            let at = Place { source: lane as u32, position: offset };
            let decode = |batch: &mut Batch| {
                let first = batch.rows.len();
                let decoded = self.decoder.decode(&message, at, batch);
                batch.stamp(first, message.time.unwrap_or_else(crate::app::system::clock::now));
                decoded
            };
            out.push(at, decode).with_context(|| format!("{}, offset {offset}", offsets.name()))?;
            *next = offset + 1;
        }
        for (offset, warning) in self.decoder.take_warnings() {
            tracing::warn!("{}, offset {offset}: {warning}", offsets.name());
        }
        for warning in self.decoder.conditions().filter_map(|condition| condition.take_warning()) {
            tracing::warn!("{}: {warning}", offsets.name());
        }
        // Transaction markers, aborted messages and compaction leave offsets that never arrive. An empty message
        // stands for them, so that a read ends and a partition's entry keeps up.
        let known = held.as_ref().map(|held| held.offset() as u64).max(*end).map_or(0, |known| known.min(limit));
        if known > *next {
            out.push(Place { source: lane as u32, position: known - 1 }, |_| ());
            *next = known;
        }
        Ok(out)
    }
}

impl Drop for Partitions {
    fn drop(&mut self) {
        let assigned = list_of(self.list.iter().map(|partition| (&partition.offsets, Offset::Invalid)));
        _ = assigned.map(|assigned| self.cluster.consumer.incremental_unassign(&assigned));
        self.list.clear();
        for partition in self.claimed.drain(..) {
            lock(&self.cluster.assigned).remove(&(partition.topic, partition.partition));
        }
    }
}

/// librdkafka retries by itself. Only what it cannot get past is an error.
fn check(error: &KafkaError, offsets: &PartitionOffsets, next: u64) -> Result<()> {
    use RDKafkaErrorCode::*;
    let name = offsets.name();
    match (error, error.rdkafka_error_code()) {
        (_, Some(AutoOffsetReset | OffsetOutOfRange | LogTruncation)) => Err(anyhow!(
            "offset {next} of {name} is gone: retention has removed it, or the topic was recreated. \
             To go on without those events, start again with --set state.allow_gap=true"
        )),
        (_, Some(BadCompression | BadMessage)) => Err(anyhow!(
            "{name} is damaged after offset {next} ({error}). Start again, in case it was only on the way. If it is on \
             the broker's disk, make another replica the leader, or delete the records up to there and start once \
             with --set state.allow_gap=true"
        )),
        (KafkaError::MessageConsumptionFatal(_), _) | (_, Some(NotImplemented)) => {
            Err(anyhow!("cannot read {name} after offset {next}: {error}"))
        }
        (_, Some(TopicAuthorizationFailed)) => {
            warn(TopicFault::Denied { topic: offsets.topic.clone(), right: "Read" });
            Ok(())
        }
        _ => {
            warn(format_args!("{name}: {error}"));
            Ok(())
        }
    }
}
