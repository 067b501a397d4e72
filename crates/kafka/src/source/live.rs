//! Following topics: first what the window needs again, then each new message, merged by event time.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;

use super::POLL_WAIT;
use super::partitions::Partitions;
use super::probe::{Finding, Probe};
use crate::cluster::Cluster;
use crate::listener::warn;
use tiestream_connectors::position::Position;
use tiestream_connectors::progress::{Merger, Messages, PartitionOffsets};
use tiestream_connectors::{Connections, Feed, FeedSender};
use tiestream_system::clock;
use tiestream_system::metrics::METRICS;

/// An open transaction is logged each time it has held a partition up for this long.
const LONG_TRANSACTION: Duration = Duration::from_secs(60);

pub(crate) struct LiveTopics {
    pub reader: Arc<Cluster>,
    /// A client of the group that does not wait for transactions.
    pub prober: Arc<Cluster>,
    pub topics: Vec<String>,
    pub connections: Connections,
    pub merger: Merger,
    /// Where the last run stopped.
    pub position: Position,
    /// For each partition, the first offset to read again.
    pub reread_from: Vec<u64>,
}

impl LiveTopics {
    pub fn follow(self, feeds: &mut FeedSender) -> Result<()> {
        let LiveTopics { reader, prober, topics, connections, mut merger, position, reread_from } = self;
        let offsets = position.offsets;
        let mut partitions = Partitions::new(reader, &connections, &position.progress.dialect, feeds.stop());
        for (entry, from) in offsets.iter().zip(reread_from) {
            partitions.add(entry, from, feeds.stop())?;
        }
        let limits = |limit: fn(&PartitionOffsets) -> u64| offsets.iter().map(limit).collect::<Vec<_>>();
        super::read_until(&mut partitions, &limits(|entry| entry.at_tick), feeds.stop(), |messages| {
            feeds.send(Feed::Reread(messages))
        })?;
        feeds.send(Feed::AtLastTick)?;
        super::read_until(&mut partitions, &limits(|entry| entry.next), feeds.stop(), |messages| {
            feeds.send(Feed::Reread(messages))
        })?;
        feeds.send(Feed::Recovered)?;

        for entry in offsets.iter() {
            merger.add_lane(entry.next);
        }
        let track = |entry: &PartitionOffsets| METRICS.lags.track(&entry.topic, entry.partition, entry.next);
        let mut lags: Vec<_> = offsets.iter().map(track).collect();
        let probe = Probe::start(prober, topics, connections.shard, offsets.clone(), lags.clone())?;
        let mut moved_at = vec![Instant::now(); offsets.len()];
        let mut reported_quiet = None;
        loop {
            for finding in probe.findings.try_iter() {
                match finding? {
                    Finding::Ends(asked, ends) => {
                        for (lane, end) in ends.into_iter().enumerate() {
                            merger.handle_end(lane, end, asked);
                            if !partitions.is_drained(lane) || end <= partitions.next_offset(lane) {
                                moved_at[lane] = Instant::now();
                            } else if moved_at[lane].elapsed() > LONG_TRANSACTION {
                                moved_at[lane] = Instant::now();
                                warn(format_args!(
                                    "{} has messages that cannot be read yet, so time waits: look for a producer \
                                     whose transaction is still open",
                                    partitions.name(lane)
                                ));
                            }
                        }
                    }
                    Finding::Siblings(samples) => feeds.send(Feed::Siblings(samples))?,
                    Finding::Partition(entry, lag) => {
                        tracing::info!("reading {} too, which is new", entry.name());
                        partitions.add(&entry, entry.next, feeds.stop())?;
                        merger.add_lane(entry.next);
                        lags.push(lag);
                        moved_at.push(Instant::now());
                        feeds.send(Feed::Partition(entry))?;
                    }
                }
            }
            let mut is_busy = false;
            for (lane, moved_at) in moved_at.iter_mut().enumerate() {
                if merger.has_room(lane) {
                    let messages = partitions.read(lane, u64::MAX)?;
                    if !messages.list.is_empty() {
                        is_busy = true;
                        *moved_at = Instant::now();
                    }
                    merger.handle_messages(lane, messages, partitions.is_drained(lane), clock::now());
                }
            }
            if let Some(dialect) = partitions.decoder.learned() {
                if let Some(dialect) = &partitions.decoder.describe() {
                    tracing::info!("the messages are {dialect}");
                }
                feeds.send(Feed::Dialect(dialect))?;
            }
            let mut released = Messages::default();
            merger.release(&mut released);
            if !released.list.is_empty() {
                is_busy = true;
                feeds.send(Feed::Messages(released))?;
                for (lane, lag) in lags.iter().enumerate() {
                    lag.note_read(partitions.next_offset(lane).saturating_sub(merger.waiting(lane) as u64));
                }
            }
            if let Some(time) = merger.caught_up_at().filter(|&time| reported_quiet.replace(time) != Some(time)) {
                feeds.send(Feed::Quiet(time))?;
            }
            if merger.wants_probe() {
                probe.hurry();
            }
            if !is_busy {
                feeds.check_wanted()?;
                partitions.wait_for_message(POLL_WAIT);
            }
        }
    }
}
