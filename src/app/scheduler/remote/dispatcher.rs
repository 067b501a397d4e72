//! The daemon's side: it cuts a round into jobs, sends them, and puts the replies together.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use crossbeam_channel::{Receiver, Sender};

use super::chunks::{ANY_WORKER, Assembler, Envelope, Fault};
use super::packed::{Extras, Packed};
use super::producer::JobProducer;
use super::protocol::{Job, Reply, pack, pack_settings, unpack};
use crate::app::analyses::{Analysis, COMMUNITIES, Kind, Memory, Suite};
use crate::app::config::{Jobs, Mode, Settings};
use crate::app::scheduler::round::{Subject, Workers};
use tiestream_core::{Share, Stop};
use tiestream_kafka::{DeliveryError, PartitionReader, warn};
use tiestream_system::clock;
use tiestream_system::metrics::METRICS;
use tiestream_system::random::random_id;
use tiestream_system::threads::lock;

/// Every job carries the snapshot, so a smaller graph is not worth cutting up.
const MIN_EDGES: usize = 1000;
/// Jobs are sent in batches of about this many bytes.
const BATCH: usize = 8 << 20;
const REMINDER: Duration = Duration::from_secs(15);

/// Where the reply with each ticket is wanted.
type PendingReplies = Mutex<BTreeMap<u64, Sender<(u64, Vec<u8>)>>>;

pub(crate) struct Dispatcher {
    jobs: Jobs,
    suite: Arc<Suite>,
    job_settings: Vec<u8>,
    /// History skips nothing, so it sends a job again for as long as it takes.
    resends: bool,
    extras: Extras,
    producer: Mutex<JobProducer>,
    reply_to: (u64, i32),
    partitions: AtomicUsize,
    tickets: AtomicU64,
    pending: PendingReplies,
}

/// A job that has no reply yet.
struct Task<'a> {
    snapshot: &'a Packed,
    memory: &'a Memory,
    packed_memory: &'a [u8],
    share: Share,
}

impl Dispatcher {
    /// The dispatcher that all shards of the process use, if the settings ask for workers.
    pub fn shared(jobs: &Jobs, settings: &Settings, stop: &Stop) -> Result<Arc<Dispatcher>> {
        static SHARED: Mutex<Option<Arc<Dispatcher>>> = Mutex::new(None);
        let mut shared = lock(&SHARED);
        let dispatcher = shared.clone().map_or_else(|| Dispatcher::connect(jobs, settings, stop), Ok)?;
        Ok(shared.insert(dispatcher).clone())
    }

    fn connect(jobs: &Jobs, settings: &Settings, stop: &Stop) -> Result<Arc<Dispatcher>> {
        let retry_policy = settings.connections().retry_policy(stop);
        let address = random_id();
        let producer = JobProducer::open(&jobs.address, &settings.kafka, &retry_policy)?;
        let group = format!("tiestream:{}:replies", jobs.address.topic());
        let replies = PartitionReader::open(&jobs.address, &group, address, &settings.kafka, &retry_policy)?;
        let partitions = retry_policy.retry(|| replies.count_partitions())?;
        let scheduled = || settings.schedule.iter().map(|&(kind, _)| settings.suite.get(kind));
        let dispatcher = Arc::new(Dispatcher {
            jobs: jobs.clone(),
            suite: settings.suite.clone(),
            job_settings: pack_settings(&jobs.settings, &settings.suite),
            resends: settings.mode == Mode::History,
            extras: Extras {
                timeline: scheduled().any(|analysis| analysis.uses_times()),
                log: scheduled().any(|analysis| analysis.uses_order()),
            },
            producer: Mutex::new(producer),
            reply_to: (address, replies.partition),
            partitions: partitions.into(),
            tickets: 0.into(),
            pending: PendingReplies::default(),
        });
        let reader = dispatcher.clone();
        std::thread::Builder::new().name("replies".into()).spawn(move || reader.read_replies(&replies))?;
        tracing::info!("analyses go to the workers of {}, of which up to {} can work", jobs.address, partitions);
        Ok(dispatcher)
    }

    fn read_replies(&self, replies: &PartitionReader) {
        let mut assembler = Assembler::new(self.reply_to.0);
        let mut counted = Instant::now();
        loop {
            if counted.elapsed() > REMINDER {
                if let Ok(count) = replies.count_partitions() {
                    self.partitions.store(count, Ordering::Relaxed);
                }
                counted = Instant::now();
            }
            let Some(message) = replies.poll(REMINDER) else { continue };
            match assembler.take(&message.payload, message.offset, clock::now()) {
                Ok(Some((_, envelope))) => {
                    let Some((ticket, reply)) = envelope.body.split_first_chunk() else { continue };
                    let ticket = u64::from_le_bytes(*ticket);
                    if let Some(round) = lock(&self.pending).remove(&ticket) {
                        _ = round.send((ticket, reply.into()));
                    }
                }
                Ok(None) | Err(Fault::Expired) => {}
                Err(fault) => warn(format_args!("{}, offset {}: {fault}", self.jobs.address, message.offset)),
            }
        }
    }

    /// Into how many jobs an analysis of this graph is cut.
    fn shares(&self, kind: Kind, snapshot: &Packed) -> u32 {
        let wanted =
            if snapshot.edges < MIN_EDGES { 1 } else { self.suite.get(kind).shares(snapshot.nodes, snapshot.items) };
        wanted.clamp(1, self.partitions.load(Ordering::Relaxed)) as u32
    }

    /// Sends the open jobs, and moves each to `replies` as it is answered.
    fn exchange(
        &self,
        kind: Kind,
        open: &mut BTreeMap<u64, Task>,
        arrivals: &Receiver<(u64, Vec<u8>)>,
        replies: &mut BTreeMap<u64, Reply>,
        cancel: &Stop,
    ) -> Result<()> {
        while !open.is_empty() {
            let (sent, mut heard) = (Instant::now(), Instant::now());
            match self.send(kind, open, cancel) {
                Err(error @ DeliveryError::Overdue) if self.resends => warn(error),
                sent => sent?,
            }
            while !open.is_empty() && sent.elapsed() < self.jobs.timeout.as_duration() {
                cancel.check()?;
                if let Ok((ticket, reply)) = arrivals.recv_timeout(Duration::from_millis(50)) {
                    let unreadable = |error, task: Task| {
                        (Err(format!("a worker's reply cannot be read: {error}")), task.memory.clone())
                    };
                    let read = |task| {
                        METRICS.time_job("unpack", || unpack(&reply)).unwrap_or_else(|error| unreadable(error, task))
                    };
                    replies.extend(open.remove(&ticket).map(|task| (ticket, read(task))));
                    heard = Instant::now();
                } else if heard.elapsed() > REMINDER && heard.elapsed() > sent.elapsed() / 2 {
                    let name = kind.name;
                    let address = &self.jobs.address;
                    tracing::warn!(
                        "still waiting for {name}: check that `tiestream worker --jobs {address}` is running"
                    );
                    heard = Instant::now();
                }
            }
            if !open.is_empty() && !self.resends {
                bail!("no worker has answered within analyses.job_timeout ({})", self.jobs.timeout);
            }
        }
        Ok(())
    }

    fn send(&self, kind: Kind, tasks: &BTreeMap<u64, Task>, cancel: &Stop) -> Result<(), DeliveryError> {
        let expires = clock::now() + self.jobs.timeout;
        let partitions = self.partitions.load(Ordering::Relaxed) as u64;
        let mut batch = Vec::new();
        let mut bytes = 0;
        for (&ticket, Task { snapshot, packed_memory, share, .. }) in tasks {
            let job = Job {
                reply_to: self.reply_to,
                ticket,
                analysis: kind.name,
                share: *share,
                job_settings: &self.job_settings,
                memory: packed_memory,
                snapshot_id: snapshot.id,
                snapshot: &snapshot.bytes,
            };
            let body = METRICS.time_job("pack", || postcard::to_stdvec(&job)).map_err(anyhow::Error::from)?;
            bytes += body.len();
            // Tickets are consecutive, so the shares of one graph go to different partitions.
            let partition = (ticket + self.reply_to.1 as u64) % partitions;
            batch.push((partition as i32, Envelope { addressee: ANY_WORKER, expires, body }));
            if bytes >= BATCH || tasks.last_key_value().is_some_and(|(&last, _)| last == ticket) {
                cancel.check().map_err(anyhow::Error::from)?;
                lock(&self.producer).send(&batch)?;
                METRICS.jobs.with_label_values(&["sent"]).inc_by(batch.len() as u64);
                batch = Vec::new();
                bytes = 0;
            }
        }
        Ok(())
    }
}

impl Workers for Dispatcher {
    fn compute(&self, kind: Kind, graphs: &[Subject], cancel: &Stop) -> Vec<Reply> {
        let memories: Vec<_> = graphs.iter().map(pack_memory).collect();
        let graphs: Vec<_> = graphs.iter().map(|it| (it.snapshot.packed(self.extras), &it.memory)).collect();
        let counts: Vec<u32> = graphs.iter().map(|(snapshot, _)| self.shares(kind, snapshot)).collect();
        let first = self.tickets.fetch_add(counts.iter().copied().map(u64::from).sum(), Ordering::Relaxed);
        let shares =
            graphs.iter().zip(&memories).zip(&counts).flat_map(|((&(snapshot, memory), packed_memory), &count)| {
                (0..count).map(move |index| Task { snapshot, memory, packed_memory, share: Share { index, count } })
            });
        let mut open: BTreeMap<u64, Task> = (first..).zip(shares).collect();
        let (sender, arrivals) = crossbeam_channel::bounded(open.len());
        lock(&self.pending).extend(open.keys().map(|&ticket| (ticket, sender.clone())));
        let mut replies = BTreeMap::new();
        let failure = self.exchange(kind, &mut open, &arrivals, &mut replies, cancel).err();
        lock(&self.pending).retain(|ticket, _| !open.contains_key(ticket));

        let mut tickets = first..;
        let join = |(&(_, before), &count): (&(&Packed, &Memory), &u32)| {
            let parts: Vec<_> = tickets.by_ref().take(count as usize).map(|ticket| replies.remove(&ticket)).collect();
            let missing = || failure.as_ref().map_or(String::new(), |failure| format!("{failure:#}"));
            let parts = parts.into_iter().collect::<Option<Vec<Reply>>>();
            parts
                .and_then(|parts| {
                    parts.into_iter().reduce(|first, next| join_replies(self.suite.get(kind), first, next))
                })
                .unwrap_or_else(|| (Err(missing()), before.clone()))
        };
        graphs.iter().zip(&counts).map(join).collect()
    }
}

/// The communities travel as one more member of the memory.
fn pack_memory(Subject { memory, communities, .. }: &Subject) -> Vec<u8> {
    let mut fields = memory.to_fields().unwrap_or_default();
    communities.iter().for_each(|partition| fields.put(COMMUNITIES, partition));
    pack(&fields)
}

fn join_replies(analysis: &dyn Analysis, (answers, mut memory): Reply, (more, later): Reply) -> Reply {
    let joined = analysis.join(&mut memory, &later).map_err(|error| error.to_string());
    (
        answers.and_then(|answers| Ok(answers.into_iter().chain(more?).collect())).and_then(|all| joined.map(|()| all)),
        memory,
    )
}
