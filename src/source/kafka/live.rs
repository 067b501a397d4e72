//! Following topics: first what the window needs again, then each new message, merged by event time.

use std::sync::Arc;
use std::time::Duration;

use anyhow::Result;

use super::partitions::Partitions;
use super::probe::{Finding, Probe};
use crate::clock;
use crate::decode::DecodeOptions;
use crate::kafka::Cluster;
use crate::metrics::METRICS;
use crate::order::{Bookmark, Merger, Messages, Position};
use crate::source::{Feed, Feeder};

const REST: Duration = Duration::from_millis(50);

pub(crate) struct LiveTopics {
    pub reader: Arc<Cluster>,
    pub prober: Cluster,
    pub topics: Vec<String>,
    /// In a shard: its partition, and a client of the group that does not wait for transactions.
    pub shard: Option<(i32, Cluster)>,
    pub decode: DecodeOptions,
    pub merger: Merger,
    /// Where the last run stopped.
    pub position: Position,
    /// For each bookmark, the first offset to read again.
    pub reread_from: Vec<u64>,
}

impl LiveTopics {
    pub fn follow(self, feeder: &mut Feeder) -> Result<()> {
        let LiveTopics { reader, prober, topics, shard, decode, mut merger, position, reread_from } = self;
        let bookmarks = position.bookmarks;
        let mut partitions = Partitions::new(reader, &decode, &position.progress.dialect);
        bookmarks.iter().zip(reread_from).try_for_each(|(bookmark, from)| partitions.add(bookmark, from))?;
        let limits = |limit: fn(&Bookmark) -> u64| bookmarks.iter().map(limit).collect::<Vec<_>>();
        super::read_until(&mut partitions, &limits(|bookmark| bookmark.at_tick), feeder, |messages| {
            feeder.send(Feed::Reread(messages))
        })?;
        feeder.send(Feed::AtLastTick)?;
        super::read_until(&mut partitions, &limits(|bookmark| bookmark.next), feeder, |messages| {
            feeder.send(Feed::Reread(messages))
        })?;
        feeder.send(Feed::Recovered)?;

        bookmarks.iter().for_each(|bookmark| merger.add_lane(bookmark.next));
        let probe = Probe::start(prober, topics, shard.as_ref().map(|(shard, _)| *shard), bookmarks.clone())?;
        shard.zip(bookmarks.first()).map(|((_, group), own)| probe.watch_siblings(group, own.clone())).transpose()?;
        let new_lag = |bookmark: &Bookmark| METRICS.lags.gauge(&bookmark.topic, bookmark.partition);
        let mut lags: Vec<_> = bookmarks.iter().map(new_lag).collect();
        let mut reported_quiet = None;
        loop {
            for finding in probe.findings.try_iter() {
                match finding? {
                    Finding::Ends(asked, ends) => {
                        for (lane, (end, lag)) in ends.into_iter().zip(&lags).enumerate() {
                            merger.handle_end(lane, end, asked);
                            let unread = end.saturating_sub(partitions.next_offset(lane));
                            lag.set((unread + merger.waiting(lane) as u64) as i64);
                        }
                    }
                    Finding::Siblings(samples) => feeder.send(Feed::Siblings(samples))?,
                    Finding::Partition(bookmark) => {
                        tracing::info!("reading {} too, which is new", bookmark.name());
                        partitions.add(&bookmark, bookmark.next)?;
                        merger.add_lane(bookmark.next);
                        lags.push(new_lag(&bookmark));
                        feeder.send(Feed::Partition(bookmark))?;
                    }
                }
            }
            let mut is_busy = false;
            for lane in 0..partitions.len() {
                if merger.has_room(lane) {
                    let messages = partitions.read(lane, u64::MAX)?;
                    is_busy |= !messages.list.is_empty();
                    merger.handle_messages(lane, messages, clock::now());
                }
            }
            if let Some(dialect) = partitions.decoder.learned() {
                partitions.decoder.describe().inspect(|dialect| tracing::info!("the messages are {dialect}"));
                feeder.send(Feed::Dialect(dialect))?;
            }
            let mut released = Messages::default();
            merger.release(&mut released);
            if !released.list.is_empty() {
                is_busy = true;
                feeder.send(Feed::Messages(released))?;
            }
            if let Some(time) = merger.caught_up_at().filter(|&time| reported_quiet.replace(time) != Some(time)) {
                feeder.send(Feed::Quiet(time))?;
            }
            if merger.wants_probe() {
                probe.hurry();
            }
            if !is_busy {
                feeder.check_wanted()?;
                partitions.rest(REST);
            }
        }
    }
}
