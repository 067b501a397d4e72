//! The worker's side. One thread stays in the group and gathers jobs, while another computes them in turn.
//!
//! A job's offset is committed only after its reply is sent. So if a worker dies, the next reads the job again.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, TryRecvError};

use super::chunks::{ANY_WORKER, Assembler, Envelope, Fault};
use super::computer::Computer;
use super::producer::JobProducer;
use super::protocol::{Job, pack, unpack};
use crate::app::config::Settings;
use tiestream_connectors::{KafkaAddress, Rebalanced};
use tiestream_core::{Span, Stop};
use tiestream_kafka::{DeliveryError, Member, Purpose, RawMessage, warn};
use tiestream_system::clock;
use tiestream_system::metrics::METRICS;
use tiestream_system::threads::lock;

/// Fetching pauses while the jobs that are in hand take this many bytes.
const MAX_IN_HAND: usize = 64 << 20;
/// What a job counts for at least, which bounds their number too.
const MIN_SIZE: usize = 4 << 10;

/// A job is many times the size of an event.
const FETCHING: &[(&str, &str)] = &[("max.partition.fetch.bytes", "4194304"), ("queued.max.messages.kbytes", "16384")];

/// One partition, for as long as this worker holds it.
struct Lane {
    assembler: Assembler,
    /// Requested when the partition is lost.
    lease: Stop,
    /// The offsets at which the jobs in hand began.
    in_hand: BTreeSet<i64>,
    next: i64,
    committed: i64,
}

type Lanes = BTreeMap<i32, Lane>;

struct Assignment {
    partition: i32,
    first_offset: i64,
    lease: Stop,
    envelope: Envelope,
}

impl Assignment {
    fn size(&self) -> usize {
        self.envelope.body.len().max(MIN_SIZE)
    }
}

fn count(outcome: &str) {
    METRICS.jobs.with_label_values(&[outcome]).inc();
}

/// Computes jobs until a stop. The job under way then is left to another worker.
pub(crate) fn work(address: &KafkaAddress, group: &str, settings: &Settings, stop: &Stop) -> Result<()> {
    let producer = JobProducer::open(address, &settings.kafka, &settings.connections().retry_policy(stop))?;
    let lanes = Arc::new(Mutex::new(Lanes::new()));
    let for_changes = lanes.clone();
    let on_change = move |change| match change {
        Rebalanced::Gained(partitions) => tracing::info!("taking jobs from partitions {partitions:?}"),
        Rebalanced::Lost(partitions) | Rebalanced::Lapsed(partitions) => {
            let mut lanes = lock(&for_changes);
            for lane in partitions.iter().filter_map(|partition| lanes.remove(partition)) {
                lane.lease.request();
            }
        }
    };
    let config = settings.kafka.over(FETCHING).member_config(&address.brokers, group);
    let mut member = Member::join(config, address.topic(), Purpose::Reading, on_change)?;
    // `MAX_IN_HAND` bounds both queues.
    let ((assign, assigned), (report, reported)) = (crossbeam_channel::unbounded(), crossbeam_channel::unbounded());
    let runner = JobRunner { producer, computer: Computer::default() };
    std::thread::Builder::new().name("jobs".into()).spawn(move || runner.serve(&assigned, &report))?;
    let outcome = gather(&mut member, &lanes, &assign, &reported, stop).with_context(|| address.to_string());
    member.leave();
    outcome
}

fn gather(
    member: &mut Member,
    lanes: &Mutex<Lanes>,
    assign: &Sender<Assignment>,
    reported: &Receiver<Result<Assignment>>,
    stop: &Stop,
) -> Result<()> {
    let mut bytes_in_hand = 0;
    while !stop.is_requested() {
        if let Some(message) = member.poll(Duration::from_millis(50))? {
            let RawMessage { partition, offset, payload } = message;
            let mut lanes = lock(lanes);
            let lane = lanes.entry(partition).or_insert_with(|| Lane {
                assembler: Assembler::new(ANY_WORKER),
                lease: Stop::default(),
                in_hand: BTreeSet::new(),
                next: offset,
                committed: offset,
            });
            match lane.assembler.take(&payload, offset, clock::now()) {
                Ok(Some((first_offset, envelope))) => {
                    let assignment = Assignment { partition, first_offset, lease: lane.lease.clone(), envelope };
                    lane.in_hand.insert(first_offset);
                    bytes_in_hand += assignment.size();
                    _ = assign.send(assignment);
                }
                Ok(None) => {}
                Err(Fault::Expired) => count("expired"),
                // Left unread, it goes to a worker that has been upgraded.
                Err(fault @ Fault::Newer(_)) => bail!("partition {partition}, offset {offset}: {fault}"),
                Err(fault) => {
                    count("damaged");
                    warn(format_args!("skipped partition {partition}, offset {offset} of the jobs: {fault}"));
                }
            }
            lane.next = offset + 1;
        }
        let mut lanes = lock(lanes);
        while let Some(done) = next_report(reported)? {
            bytes_in_hand -= done.size();
            if let Some(lane) = lanes.get_mut(&done.partition).filter(|_| !done.lease.is_requested()) {
                lane.in_hand.remove(&done.first_offset);
            }
        }
        for (&partition, lane) in lanes.iter_mut() {
            let needed = lane
                .in_hand
                .first()
                .copied()
                .into_iter()
                .chain(lane.assembler.first_needed())
                .fold(lane.next, i64::min);
            if std::mem::replace(&mut lane.committed, needed) != needed {
                member.commit(partition, needed);
            }
        }
        member.pause(bytes_in_hand >= MAX_IN_HAND)?;
    }
    Ok(())
}

fn next_report(reported: &Receiver<Result<Assignment>>) -> Result<Option<Assignment>> {
    match reported.try_recv() {
        Ok(done) => done.map(Some),
        Err(TryRecvError::Empty) => Ok(None),
        Err(TryRecvError::Disconnected) => bail!("a job has crashed the worker; please report this bug"),
    }
}

/// The computing thread.
struct JobRunner {
    producer: JobProducer,
    computer: Computer,
}

impl JobRunner {
    fn serve(mut self, assigned: &Receiver<Assignment>, report: &Sender<Result<Assignment>>) {
        loop {
            let assignment = match assigned.recv_timeout(Duration::from_secs(10)) {
                Ok(assignment) => assignment,
                Err(RecvTimeoutError::Timeout) => {
                    self.computer.snapshot = None;
                    continue;
                }
                Err(RecvTimeoutError::Disconnected) => return,
            };
            _ = report.send(self.answer(&assignment).map(|()| assignment));
        }
    }

    fn answer(&mut self, Assignment { lease, envelope, .. }: &Assignment) -> Result<()> {
        let job = postcard::from_bytes::<Job>(&envelope.body).map_err(|_| count("damaged"));
        let job = job.and_then(|job| (envelope.expires > clock::now()).then_some(job).ok_or_else(|| count("expired")));
        let Some(job) = job.ok().filter(|_| !lease.is_requested()) else { return Ok(()) };
        tracing::debug!(
            "starting {}, share {} of {}",
            tiestream_core::quoted(job.analysis),
            job.share.index,
            job.share.count
        );
        let refusal =
            |error| (Err(format!("the worker cannot read the job: {error:#}")), unpack(job.memory).unwrap_or_default());
        let reply = self.computer.compute(&job, lease).unwrap_or_else(refusal);
        if lease.is_requested() {
            return Ok(());
        }
        let body = METRICS.time_job("pack", || [&job.ticket.to_le_bytes()[..], &pack(&reply)].concat());
        // A replay still wants a reply that took longer than the job's own time.
        let reply =
            Envelope { addressee: job.reply_to.0, expires: envelope.expires.max(clock::now() + Span::HOUR), body };
        match self.producer.send(&[(job.reply_to.1, reply)]) {
            Err(error @ (DeliveryError::NoPartition | DeliveryError::Overdue)) => warn(error),
            sent => sent?,
        }
        count("done");
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_computing_thread_that_has_died_ends_the_worker() {
        let (report, reported) = crossbeam_channel::unbounded();
        assert!(next_report(&reported).unwrap().is_none());
        drop(report);
        assert!(next_report(&reported).is_err_and(|error| error.to_string().contains("crashed")));
    }
}
