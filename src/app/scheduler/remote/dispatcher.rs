//! The daemon's side: it cuts a round into jobs, sends them, and puts the replies together.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use crossbeam_channel::{Receiver, Sender};
use rdkafka::consumer::Consumer;
use rdkafka::{Message, Offset};

use super::chunks::{ANY_WORKER, Assembler, Envelope, Fault};
use super::packed::Packed;
use super::producer::JobProducer;
use super::protocol::{Job, JobSettings, Reply, pack, unpack};
use crate::analysis::Share;
use crate::analysis::links::{History, Nodes};
use crate::app::config::{Jobs, Mode, Settings};
use crate::app::connector::{Cluster, Overdue, Side, list_of, warn};
use crate::app::metrics::METRICS;
use crate::app::suite::{Kind, Suite};
use crate::app::system::clock;
use crate::app::system::threads::lock;
use crate::support::stop::Stop;

/// Every job carries the snapshot, so a smaller graph, or fewer nodes, are not worth a job of their own.
const MIN_EDGES: usize = 1000;
const MIN_NODES: usize = 25;
/// Jobs are sent in batches of about this many bytes.
const BATCH: usize = 8 << 20;
const REMINDER: Duration = Duration::from_secs(15);

/// Where the reply with each ticket is wanted.
type PendingReplies = Mutex<BTreeMap<u64, Sender<(u64, Vec<u8>)>>>;

pub(crate) struct Dispatcher {
    jobs: Jobs,
    suite: Suite,
    job_settings: Vec<u8>,
    /// History skips nothing, so it sends a job again for as long as it takes.
    resends: bool,
    producer: Mutex<JobProducer>,
    reply_to: (u64, i32),
    partitions: AtomicUsize,
    tickets: AtomicU64,
    pending: PendingReplies,
}

/// A job that has no reply yet.
struct Task<'a> {
    snapshot: &'a Packed,
    history: &'a History,
    packed_history: &'a [u8],
    share: Share,
}

impl Dispatcher {
    /// The dispatcher that all shards of the process use, if the settings ask for workers.
    pub fn shared(settings: &Settings, stop: &Stop) -> Result<Option<Arc<Dispatcher>>> {
        static SHARED: Mutex<Option<Arc<Dispatcher>>> = Mutex::new(None);
        let Some(jobs) = settings.jobs.as_ref().filter(|_| !settings.schedule.is_empty()) else { return Ok(None) };
        let mut shared = lock(&SHARED);
        if shared.is_none() {
            *shared = Some(Dispatcher::connect(jobs, settings, stop)?);
        }
        Ok(shared.clone())
    }

    fn connect(jobs: &Jobs, settings: &Settings, stop: &Stop) -> Result<Arc<Dispatcher>> {
        let (retry_policy, address) = (settings.retry_policy(stop), crate::app::connector::random_id());
        let producer = JobProducer::open(&jobs.address, &settings.kafka, &retry_policy)?;
        // librdkafka wants a group to assign a partition in. Nothing is ever committed to it.
        let mut config = settings.kafka.config(Side::Consumer, &jobs.address.brokers);
        config.set("group.id", format!("tiestream:{}:replies", jobs.address.topic()));
        let cluster =
            Cluster::connect(config.set("auto.offset.reset", "earliest").set("enable.partition.eof", "false"))?;
        let partitions = retry_policy.retry(|| cluster.partitions(&jobs.address.topics))?;
        let home = &partitions[address as usize % partitions.len()..][..1];
        let end = retry_policy.retry(|| cluster.limits(home, Offset::End))?[0];
        cluster.consumer.assign(&list_of([(&home[0], Offset::Offset(end as i64))])?)?;
        let dispatcher = Arc::new(Dispatcher {
            jobs: jobs.clone(),
            suite: settings.suite.clone(),
            job_settings: pack(&JobSettings::new(&jobs.settings, &settings.suite)),
            resends: settings.mode == Mode::History,
            producer: Mutex::new(producer),
            reply_to: (address, home[0].partition),
            partitions: partitions.len().into(),
            tickets: 0.into(),
            pending: PendingReplies::default(),
        });
        let reader = dispatcher.clone();
        std::thread::Builder::new().name("replies".into()).spawn(move || reader.read_replies(&cluster))?;
        tracing::info!("analyses go to the workers of {}, of which up to {} can work", jobs.address, partitions.len());
        Ok(dispatcher)
    }

    fn read_replies(&self, cluster: &Cluster) {
        let (mut assembler, mut counted) = (Assembler::new(self.reply_to.0), Instant::now());
        loop {
            if counted.elapsed() > REMINDER {
                let found = cluster.partitions(&self.jobs.address.topics);
                _ = found.map(|partitions| self.partitions.store(partitions.len().max(1), Ordering::Relaxed));
                counted = Instant::now();
            }
            let Some(Ok(message)) = cluster.consumer.poll(REMINDER) else { continue };
            match assembler.take(message.payload().unwrap_or_default(), message.offset(), clock::now()) {
                Ok(Some((_, envelope))) => {
                    let Some((ticket, reply)) = envelope.body.split_first_chunk() else { continue };
                    let ticket = u64::from_le_bytes(*ticket);
                    lock(&self.pending).remove(&ticket).map(|round| round.send((ticket, reply.into())));
                }
                Ok(None) | Err(Fault::Expired) => {}
                Err(fault) => warn(format_args!("{}, offset {}: {fault}", self.jobs.address, message.offset())),
            }
        }
    }

    /// Each graph's answers, and what it remembers now. They are those that this process would have computed.
    pub fn compute(&self, kind: Kind, graphs: &[(&Packed, &History)], cancel: &Stop) -> Vec<Reply> {
        let counts: Vec<u32> = graphs.iter().map(|(snapshot, _)| self.shares(kind, snapshot)).collect();
        let first = self.tickets.fetch_add(counts.iter().copied().map(u64::from).sum(), Ordering::Relaxed);
        let histories: Vec<_> = graphs.iter().map(|(_, history)| pack(history)).collect();
        let shares =
            graphs.iter().zip(&histories).zip(&counts).flat_map(|((&(snapshot, history), packed_history), &count)| {
                (0..count).map(move |index| Task { snapshot, history, packed_history, share: Share { index, count } })
            });
        let mut open: BTreeMap<u64, Task> = (first..).zip(shares).collect();
        let (sender, arrivals) = crossbeam_channel::bounded(open.len());
        lock(&self.pending).extend(open.keys().map(|&ticket| (ticket, sender.clone())));
        let mut replies = BTreeMap::new();
        let failure = self.exchange(kind, &mut open, &arrivals, &mut replies, cancel).err();
        lock(&self.pending).retain(|ticket, _| !open.contains_key(ticket));

        let mut tickets = first..;
        let join = |(&(_, before), &count): (&(&Packed, &History), &u32)| {
            let parts: Vec<_> = tickets.by_ref().take(count as usize).map(|ticket| replies.remove(&ticket)).collect();
            let missing = || failure.as_ref().map_or(String::new(), |failure| format!("{failure:#}"));
            let parts = parts.into_iter().collect::<Option<Vec<Reply>>>();
            parts
                .and_then(|parts| parts.into_iter().reduce(join_replies))
                .unwrap_or_else(|| (Err(missing()), before.clone()))
        };
        graphs.iter().zip(&counts).map(join).collect()
    }

    /// Into how many jobs an analysis of this graph is cut.
    fn shares(&self, kind: Kind, snapshot: &Packed) -> u32 {
        let Suite { effectors, links, .. } = &self.suite;
        let wanted = match (kind, &links.nodes) {
            _ if snapshot.edges < MIN_EDGES => 1,
            (Kind::Effectors, _) if !effectors.items.is_empty() => effectors.items.len(),
            (Kind::Effectors, _) if effectors.active.is_none() => effectors.most_adopted.min(snapshot.items),
            (Kind::Links, Nodes::Named(names)) => names.len() / MIN_NODES,
            (Kind::Links, Nodes::MostActive(count)) if links.candidates.is_none() => {
                snapshot.nodes.min(*count) / MIN_NODES
            }
            (Kind::Links, _) => snapshot.nodes / MIN_NODES,
            _ => 1,
        };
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
                Err(error) if self.resends && error.is::<Overdue>() => warn(error),
                sent => sent?,
            }
            while !open.is_empty() && sent.elapsed() < self.jobs.timeout.as_duration() {
                cancel.check()?;
                if let Ok((ticket, reply)) = arrivals.recv_timeout(Duration::from_millis(50)) {
                    let unreadable = |error, task: Task| {
                        (Err(format!("a worker's reply cannot be read: {error}")), task.history.clone())
                    };
                    let read = |task| {
                        METRICS.time_job("unpack", || unpack(&reply)).unwrap_or_else(|error| unreadable(error, task))
                    };
                    replies.extend(open.remove(&ticket).map(|task| (ticket, read(task))));
                    heard = Instant::now();
                } else if heard.elapsed() > REMINDER && heard.elapsed() > sent.elapsed() / 2 {
                    let (name, address) = (kind.name(), &self.jobs.address);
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

    fn send(&self, kind: Kind, tasks: &BTreeMap<u64, Task>, cancel: &Stop) -> Result<()> {
        let (expires, partitions) = (clock::now() + self.jobs.timeout, self.partitions.load(Ordering::Relaxed) as u64);
        let (mut batch, mut bytes) = (Vec::new(), 0);
        for (&ticket, Task { snapshot, packed_history, share, .. }) in tasks {
            let job = Job {
                reply_to: self.reply_to,
                ticket,
                analysis: kind.name(),
                share: *share,
                job_settings: &self.job_settings,
                history: packed_history,
                snapshot_id: snapshot.id,
                snapshot: &snapshot.bytes,
            };
            let body = METRICS.time_job("pack", || postcard::to_stdvec(&job))?;
            bytes += body.len();
            // Tickets are consecutive, so the shares of one graph go to different partitions.
            let partition = (ticket + self.reply_to.1 as u64) % partitions;
            batch.push((partition as i32, Envelope { addressee: ANY_WORKER, expires, body }));
            if bytes >= BATCH || tasks.last_key_value().is_some_and(|(&last, _)| last == ticket) {
                cancel.check()?;
                lock(&self.producer).send(&batch)?;
                METRICS.jobs.with_label_values(&["sent"]).inc_by(batch.len() as u64);
                (batch, bytes) = (Vec::new(), 0);
            }
        }
        Ok(())
    }
}

fn join_replies((answers, mut history): Reply, (more, later): Reply) -> Reply {
    history.absorb(later);
    (answers.and_then(|answers| Ok(answers.into_iter().chain(more?).collect())), history)
}
