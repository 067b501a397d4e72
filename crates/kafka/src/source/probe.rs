//! The thread that asks the brokers where the partitions end, and whether the topics have changed.
//!
//! Silence from a partition proves nothing: its broker may be down. Only an answer here lets time move past it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, bail};
use crossbeam_channel::{Receiver, RecvTimeoutError, Sender};
use rdkafka::Offset;

use crate::cluster::Cluster;
use crate::listener::warn;
use tiestream_connectors::progress::PartitionOffsets;
use tiestream_core::Time;
use tiestream_system::failure::InputReplaced;
use tiestream_system::metrics::{Lag, METRICS};

const DEFAULT_PAUSE: Duration = Duration::from_millis(100);
const MIN_PAUSE: Duration = Duration::from_millis(5);
const TOPIC_CHECK: Duration = Duration::from_secs(2);
const SIBLINGS_AT_ONCE: usize = 16;

pub(super) enum Finding {
    /// The high watermark of each partition, and when it was asked for.
    Ends(Time, Vec<u64>),
    Partition(PartitionOffsets, Arc<Lag>),
    Siblings(Vec<(i32, String)>),
}

pub(super) struct Probe {
    requests: Sender<()>,
    pub findings: Receiver<Result<Finding>>,
}

impl Probe {
    /// Each finding wakes the calling thread. The cluster must not be the one that fetches, or questions would
    /// queue behind that. It must read uncommitted messages, or an open transaction would look like silence.
    pub fn start(
        cluster: Arc<Cluster>,
        topics: Vec<String>,
        shard: Option<i32>,
        mut known: Vec<PartitionOffsets>,
        mut lags: Vec<Arc<Lag>>,
    ) -> Result<Probe> {
        let (requests, requested) = crossbeam_channel::bounded(1);
        let (found, findings) = crossbeam_channel::bounded(4);
        let reader = std::thread::current();
        let offers = found.clone();
        let waiter = reader.clone();
        let report = move |finding| found.send(finding).inspect(|()| reader.unpark()).is_ok();
        std::thread::Builder::new().name("probe".into()).spawn(move || {
            let mut checked = Instant::now();
            let mut siblings =
                shard.and(known.first().cloned()).map(|own| Siblings { own, to_ask: Vec::new(), next: checked });
            loop {
                let asked = tiestream_system::clock::now();
                let ends = cluster
                    .limits(&known, Offset::End)
                    .inspect_err(|error| warn(format_args!("{error:#}; trying again")));
                if ends.is_err() || checked.elapsed() > TOPIC_CHECK {
                    checked = Instant::now();
                    cluster.serve_events();
                    match new_partitions(&cluster, &topics, shard, &mut known) {
                        Ok(added) if added.is_empty() => {}
                        Ok(added) => {
                            for partition in added {
                                let lag = METRICS.lags.track(&partition.topic, partition.partition, partition.next);
                                lags.push(lag.clone());
                                report(Ok(Finding::Partition(partition, lag)));
                            }
                            continue;
                        }
                        Err(error) => {
                            report(Err(error));
                            return;
                        }
                    }
                }
                // In a backlog the other threads may all be waiting, so this one keeps the metrics true and never waits.
                let is_reachable = ends.is_ok();
                METRICS.statuses.note_kafka(shard, is_reachable);
                for (lag, &end) in lags.iter().zip(ends.iter().flatten()) {
                    lag.note_end(end);
                }
                if ends.is_ok_and(|ends| offers.try_send(Ok(Finding::Ends(asked, ends))).is_ok()) {
                    waiter.unpark();
                }
                if let Some(samples) =
                    siblings.as_mut().filter(|_| is_reachable).and_then(|siblings| siblings.ask_if_due(&cluster))
                {
                    _ = offers.try_send(Ok(Finding::Siblings(samples)));
                }
                std::thread::sleep(MIN_PAUSE);
                if requested.recv_timeout(DEFAULT_PAUSE) == Err(RecvTimeoutError::Disconnected) {
                    return;
                }
            }
        })?;
        Ok(Probe { requests, findings })
    }

    pub fn hurry(&self) {
        _ = self.requests.try_send(());
    }
}

/// The other shards of a shard's topic.
struct Siblings {
    own: PartitionOffsets,
    to_ask: Vec<PartitionOffsets>,
    next: Instant,
}

impl Siblings {
    /// The samples that a few of them have committed to `group`.
    fn ask_if_due(&mut self, group: &Cluster) -> Option<Vec<(i32, String)>> {
        (Instant::now() >= self.next).then_some(())?;
        if self.to_ask.is_empty() {
            self.to_ask = group.find_partitions(&self.own.topic).ok().flatten().unwrap_or_default();
            self.to_ask.retain(|other| !other.is_for(&self.own));
        }
        let asked = self.to_ask.split_off(self.to_ask.len().saturating_sub(SIBLINGS_AT_ONCE));
        let samples = if asked.is_empty() { Vec::new() } else { group.samples(&asked).unwrap_or_default() };
        self.next = Instant::now() + TOPIC_CHECK;
        Some(samples)
    }
}

/// Adds the partitions that have appeared to `known`, and returns them. A broker that is away finds none.
fn new_partitions(
    cluster: &Cluster,
    topics: &[String],
    shard: Option<i32>,
    known: &mut Vec<PartitionOffsets>,
) -> Result<Vec<PartitionOffsets>> {
    let mut added = Vec::new();
    let by_number: BTreeMap<_, _> = known.iter().map(|old| ((&old.topic, old.partition), old)).collect();
    for topic in topics {
        let Ok(partitions) = cluster.find_partitions(topic) else { break };
        let Some(partitions) = partitions else {
            warn(format_args!("topic {topic} does not exist any more; waiting for it"));
            continue;
        };
        for partition in partitions.into_iter().filter(|partition| partition.is_in(shard)) {
            match by_number.get(&(topic, partition.partition)) {
                Some(old) if old.is_replaced_by(&partition) => bail!(InputReplaced(topic.clone())),
                Some(_) => {}
                None => added.extend(
                    cluster
                        .limits(std::slice::from_ref(&partition), Offset::Beginning)
                        .map(|low| partition.starting_at(low[0])),
                ),
            }
        }
    }
    known.extend(added.iter().cloned());
    Ok(added)
}
