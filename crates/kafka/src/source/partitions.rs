//! Reading assigned partitions, each from a queue of its own.
//!
//! librdkafka stops fetching a partition whose queue is full. So one that is not read is paused, at no cost and
//! without losing what was fetched. Partitions are assigned and not subscribed to, so no poll interval applies.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow};
use rdkafka::consumer::Consumer;
use rdkafka::consumer::base_consumer::PartitionQueue;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::message::{BorrowedMessage, OwnedMessage};
use rdkafka::{Message as _, Offset};

use super::patience::{Neighbours, Outcome, Patience};
use crate::cluster::{Cluster, list_of};
use crate::headers::headers_of;
use crate::listener::{ClientEvents, take_end_offset, warn};
use crate::topic::TopicFault;
use tiestream_connectors::progress::{Messages, PartitionOffsets};
use tiestream_connectors::{Connections, SkippedOffsets};
use tiestream_core::{Skip, Stop, Time};
use tiestream_formats::{Batch, Blame, Fault, Message, MessageDecoder, Place};
use tiestream_system::activity::Activity;
use tiestream_system::threads::lock;

/// The most messages and bytes that one read takes.
const READ_MESSAGES: usize = 512;
const READ_BYTES: usize = 1 << 20;
/// One look ahead ends after this long, since a program can take seconds for each doubtful message.
const LOOK_TIME: Duration = Duration::from_secs(1);

struct Partition {
    offsets: PartitionOffsets,
    queue: PartitionQueue<ClientEvents>,
    /// The offset after the last message handed on.
    next: u64,
    /// Messages that were fetched and not handed on: beyond the limit of a read, or behind one that is waited for.
    held: VecDeque<OwnedMessage>,
    neighbours: Neighbours,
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

/// The next message that has arrived. The other arguments are those of its partition.
#[inline]
fn poll<'a>(
    queue: &'a PartitionQueue<ClientEvents>,
    end: &mut Option<u64>,
    offsets: &PartitionOffsets,
    next: u64,
) -> Result<Option<BorrowedMessage<'a>>> {
    loop {
        match queue.poll(Duration::ZERO) {
            None => return Ok(None),
            Some(Ok(message)) => return Ok(Some(message)),
            Some(Err(KafkaError::PartitionEOF(_))) => *end = take_end_offset(),
            Some(Err(error)) => check(&error, offsets, next)?,
        }
    }
}

/// What decodes one partition's messages.
struct Decoding<'a> {
    decoder: &'a mut MessageDecoder,
    offsets: &'a PartitionOffsets,
    skipped: &'a [SkippedOffsets],
    activity: &'a Activity,
}

impl Decoding<'_> {
    #[inline]
    fn decode(&mut self, message: &Message, place: Place, batch: &mut Batch) -> Result<Outcome> {
        let PartitionOffsets { topic, partition, .. } = self.offsets;
        let offset = place.position;
        let [rows, rejects] = [batch.rows.len(), batch.rejects.len()];
        if self
            .skipped
            .iter()
            .any(|it| it.offsets.contains(&offset) && it.partition == *partition && it.topic == *topic)
        {
            let fault = Fault::new(Skip::Filtered, "input.skip_offsets leaves it out");
            batch.reject(place, fault, message.value.unwrap_or_default());
            self.decoder.privacy().mask_rejects(&mut batch.rejects[rejects..]);
            return Ok(Outcome::Nothing);
        }
        let decoded = self.activity.at(offset, || self.decoder.decode(message, place, batch));
        let is_decoded = decoded.with_context(|| format!("{}, offset {offset}", self.offsets.name()))?;
        if batch.rows.len() > rows {
            batch.stamp(rows, message.time.unwrap_or_else(tiestream_system::clock::now));
            return Ok(Outcome::Events);
        }
        let faults = || batch.rejects[rejects..].iter().map(|reject| &reject.fault);
        Ok(match faults().find(|fault| fault.blame != Blame::Row) {
            Some(fault) => Outcome::Doubtful(fault.clone()),
            None if is_decoded && faults().next().is_none() => Outcome::Filtered,
            None => Outcome::Nothing,
        })
    }
}

/// It must be read on the thread that made it, which a new message wakes.
pub(super) struct Partitions {
    list: Vec<Partition>,
    /// What it has entered in the client's `assigned`.
    claimed: Vec<PartitionOffsets>,
    pub decoder: MessageDecoder,
    /// It looks at the messages behind one that is waited for, so that they teach the other nothing out of turn.
    trial_decoder: MessageDecoder,
    pub patience: Patience,
    skipped: Vec<SkippedOffsets>,
    activity: Arc<Activity>,
    cluster: Arc<Cluster>,
    served: Instant,
}

impl Partitions {
    /// `learned` is what an earlier decoder of the same topics returned, or null.
    pub fn new(
        cluster: Arc<Cluster>,
        connections: &Connections,
        learned: &serde_json::Value,
        stop: &Stop,
    ) -> Partitions {
        Partitions {
            list: Vec::new(),
            claimed: Vec::new(),
            decoder: connections.message_decoder(learned, stop),
            trial_decoder: connections.message_decoder(learned, stop),
            patience: Patience::new(connections),
            skipped: connections.input.skipped.offsets.clone(),
            activity: Activity::current(),
            cluster,
            served: Instant::now(),
        }
    }

    pub fn next_offset(&self, lane: usize) -> u64 {
        self.list[lane].next
    }

    pub fn name(&self, lane: usize) -> String {
        self.list[lane].offsets.name()
    }

    /// Whether all that can be fetched has been read. The messages of an open transaction cannot be.
    pub fn is_drained(&self, lane: usize) -> bool {
        let Partition { end, next, held, .. } = &self.list[lane];
        *end == Some(*next) && held.is_empty()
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
        // What is read again was passed once, so a lone doubtful message at its start is a stray.
        let neighbours = Neighbours { last_was_readable: from < offsets.next, wait: None };
        let held = VecDeque::new();
        self.list.push(Partition { offsets: offsets.clone(), queue, next: from, held, neighbours, end: None });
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

    /// Decodes the messages before offset `limit` that have arrived. It stops at one that is to be waited for.
    pub fn read(&mut self, lane: usize, limit: u64) -> Result<Messages> {
        let next_try = self.list[lane].neighbours.wait.as_ref().map(|wait| wait.next_try);
        if next_try.is_some_and(|next_try| Instant::now() < next_try) {
            return Ok(Messages::default());
        }
        self.look_ahead(lane)?;
        let messages = self.read_arrived(lane, limit);
        if next_try.is_some() || self.list[lane].neighbours.wait.is_some() {
            let waits = self.list.iter().filter_map(|partition| partition.neighbours.wait.as_ref());
            *lock(&self.activity.waiting_since) = waits.map(|wait| wait.since).min();
        }
        messages
    }

    /// Tries the messages behind one that is waited for, as many as one read takes.
    fn look_ahead(&mut self, lane: usize) -> Result<()> {
        let Partition { offsets, queue, next, held, neighbours, end } = &mut self.list[lane];
        let Some(wait) = &mut neighbours.wait else { return Ok(()) };
        let started = Instant::now();
        let with_headers = self.decoder.needs_headers();
        let mut decoding =
            Decoding { decoder: &mut self.trial_decoder, offsets, skipped: &self.skipped, activity: &self.activity };
        self.activity.turn_to(&offsets.topic, offsets.partition);
        while wait.wants_another_look() && started.elapsed() < LOOK_TIME {
            let bytes = || held.iter().skip(1).map(|held| held.payload().map_or(0, <[u8]>::len)).sum::<usize>();
            if held.len() == wait.looked_at + 1 && held.len() < READ_MESSAGES && bytes() < READ_BYTES {
                held.extend(poll(queue, end, offsets, *next)?.map(|message| message.detach()));
            }
            let Some(ahead) = held.get(wait.looked_at + 1) else { break };
            let (position, message) = view(ahead, &offsets.topic, with_headers);
            wait.note_ahead(&decoding.decode(
                &message,
                Place { source: lane as u32, position },
                &mut Batch::default(),
            )?);
        }
        Ok(())
    }

    fn read_arrived(&mut self, lane: usize, limit: u64) -> Result<Messages> {
        let Partition { offsets, queue, next, held, neighbours, end } = &mut self.list[lane];
        let mut out = Messages::default();
        let earlier: Vec<_> = held.drain(..held.partition_point(|held| (held.offset() as u64) < limit)).collect();
        let mut arrived = Vec::new();
        let mut bytes = 0;
        while earlier.is_empty()
            && held.is_empty()
            && *next < limit
            && arrived.len() < READ_MESSAGES
            && bytes < READ_BYTES
        {
            match poll(queue, end, offsets, *next)? {
                None => break,
                Some(message) if message.offset() as u64 >= limit => held.push_back(message.detach()),
                Some(message) => {
                    bytes += message.payload_len();
                    arrived.push(message);
                }
            }
        }

        let count = earlier.len() + arrived.len();
        if count > 0 {
            self.activity.turn_to(&offsets.topic, offsets.partition);
        }
        let payloads = earlier.iter().map(|held| held.payload()).chain(arrived.iter().map(|message| message.payload()));
        self.decoder.detect_layout(payloads.flatten());
        let with_headers = self.decoder.needs_headers();
        let views = earlier.iter().map(|held| view(held, &offsets.topic, with_headers));
        let views = views.chain(arrived.iter().map(|message| view(message, &offsets.topic, with_headers)));
        let mut decoding =
            Decoding { decoder: &mut self.decoder, offsets, skipped: &self.skipped, activity: &self.activity };
        out.batch = Batch::with_room(count);
        out.list.reserve(count);
        for (offset, message) in views {
            let at = Place { source: lane as u32, position: offset };
            let outcome = out.push(at, |batch| decoding.decode(&message, at, batch))?;
            if !self.patience.passes(&outcome, neighbours, (offsets, offset), Instant::now)? {
                out.take_back_rejected();
                break;
            }
            *next = offset + 1;
            // It may have taken seconds, and so may each that follows.
            if matches!(outcome, Outcome::Doubtful(Fault { blame: Blame::RowOrProgram, .. })) {
                break;
            }
        }
        if out.list.len() < count {
            let unread = arrived.iter().filter(|message| message.offset() as u64 >= *next).map(|it| it.detach());
            let unread = earlier.into_iter().filter(|held| held.offset() as u64 >= *next).chain(unread);
            *held = unread.chain(std::mem::take(held)).collect();
        }
        self.decoder.tell_doubts(&out.batch, || offsets.name());
        // Transaction markers, aborted messages and compaction leave offsets that never arrive. An empty message
        // stands for them, so that a read ends and a partition's entry keeps up.
        let known = held.front().map(|held| held.offset() as u64).or(*end).map_or(0, |known| known.min(limit));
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
