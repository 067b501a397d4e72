//! Topics and a consumer group as a [`Log`].

use std::sync::Arc;

use anyhow::{Result, bail, ensure};
use rdkafka::Offset;

use super::cluster::Cluster;
use super::group::check_commit_size;
use super::policy::warn_if_input_is_compacted;
use super::settings::Side;
use super::sink::current_ties::TiesTopic;
use super::sink::transaction::Transactions;
use super::source::live::LiveTopics;
use crate::settings::KafkaSettings;
use tiestream_connectors::position::{Position, Progress};
use tiestream_connectors::progress::{MAX_CLOCK_SKEW, Merger, PartitionOffsets};
use tiestream_connectors::{
    Channel, Committed, Committer, Connections, Delivery, Endpoint, Extent, FeedSender, KafkaAddress, Log, LogState,
    RetryPolicy, Siblings, Start,
};
use tiestream_core::Stop;
use tiestream_formats::EncodedBatch;
use tiestream_system::failure::{Fenced, UsageError};

pub(crate) struct KafkaLog {
    kafka: KafkaSettings,
    connections: Connections,
    input: KafkaAddress,
    stop: Stop,
    /// Every partition of the topics, and those that this pipeline reads.
    all: Vec<PartitionOffsets>,
    own: Vec<PartitionOffsets>,
    /// Two clients of the group. Only the first waits for open transactions before it answers.
    group: Arc<Cluster>,
    observer: Arc<Cluster>,
}

impl KafkaLog {
    pub fn open(
        input: &KafkaAddress,
        kafka: &KafkaSettings,
        connections: &Connections,
        stop: &Stop,
    ) -> Result<KafkaLog> {
        let Connections { id, delivery, .. } = connections;
        let retry_policy = connections.retry_policy(stop);
        let mut config = kafka.config(Side::Consumer, &input.brokers);
        let group = Cluster::shared(config.set("group.id", id))?;
        let observer = Cluster::shared(config.set("isolation.level", "read_uncommitted"))?;
        let all = retry_policy.retry(|| observer.partitions(&input.topics))?;
        let own: Vec<_> = all.iter().filter(|partition| partition.is_in(connections.shard)).cloned().collect();
        ensure!(
            !own.is_empty(),
            "{input} has lost partitions, so it has been recreated: start again to be told the choices"
        );
        check_commit_size(id, &own)?;
        retry_policy.retry(|| check_no_loop(kafka, connections, &all))?;
        input.topics.iter().for_each(|topic| warn_if_input_is_compacted(&config, topic));
        tracing::info!("reading {} partitions of {input} as --id {id}, {delivery}", own.len());
        Ok(KafkaLog {
            kafka: kafka.clone(),
            connections: connections.clone(),
            input: input.clone(),
            stop: stop.clone(),
            all,
            own,
            group,
            observer,
        })
    }

    fn retry<T>(&self, attempt: impl FnMut() -> Result<T>) -> Result<T> {
        self.connections.retry_policy(&self.stop).retry(attempt)
    }

    fn start_transactions(&self, output: &KafkaAddress) -> Result<Transactions> {
        let Connections { id, shard, dead_letter, current_ties, .. } = &self.connections;
        let kafka = &self.kafka;
        if output.brokers != self.input.brokers {
            let other = Cluster::connect(&kafka.config(Side::Producer, &output.brokers))?;
            if self.retry(|| Ok(other.id()? != self.observer.id()?))? {
                let cure = "set output.delivery = \"at-least-once\"";
                bail!(UsageError(format!(
                    "the input and the output are on two clusters, which no transaction spans: {cure}"
                )));
            }
        }
        let mut topics = output.topics.clone();
        if let Some(Endpoint::Kafka(dead_letter)) = dead_letter
            && [&output.brokers, &self.input.brokers].contains(&&dead_letter.brokers)
        {
            topics.push(dead_letter.topic().into());
        }
        let ties = current_ties.as_ref().map(|address| TiesTopic {
            name: address.topic().into(),
            shard: *shard,
            reader: kafka.reader_config(&address.brokers, id, 1),
            observer: self.observer.clone(),
            misplaced: Default::default(),
        });
        let id = shard.map_or(id.clone(), |shard| format!("{id}:{shard}"));
        let retry_policy = self.connections.retry_policy(&self.stop);
        Transactions::start(&output.brokers, &topics, ties, &id, kafka, self.input_group(), &retry_policy)
    }

    fn input_group(&self) -> InputGroup {
        InputGroup { cluster: self.group.clone(), partitions: self.own.clone() }
    }
}

impl Log for KafkaLog {
    fn peek(&self) -> Result<Option<Progress>> {
        Ok(self.retry(|| siblings(&self.observer, &self.all))?.progress)
    }

    fn take_over(&self) -> Result<Box<dyn Committer>> {
        match (self.connections.delivery, &self.connections.output) {
            (Delivery::ExactlyOnce, Endpoint::Kafka(output)) => Ok(Box::new(self.start_transactions(output)?)),
            _ => Ok(Box::new(PlainCommits { input: self.input_group(), is_first: true })),
        }
    }

    fn state(&self) -> Result<LogState> {
        let committed = self.retry(|| self.group.committed(&self.own))?;
        let output_has_records = self.connections.output_has_records(&self.stop)?;
        // After the look at the output, so that a shard which wrote to it has committed by now.
        let siblings =
            self.connections.shard.map(|_| self.retry(|| siblings(&self.observer, &self.all))).transpose()?;
        let extents = self.retry(|| extents(&self.observer, &self.own, self.connections.start))?;
        Ok(LogState { committed, extents, output_has_records, siblings })
    }

    fn follow(
        self: Box<Self>,
        position: Position,
        reread_from: Vec<u64>,
        merger: Merger,
        feeds: &mut FeedSender,
    ) -> Result<()> {
        let KafkaLog { kafka, connections, input, own, observer, .. } = *self;
        let Connections { id, shard, .. } = &connections;
        // A partition whose queue is full sits out a whole fetch, which other shards' quiet partitions would draw out.
        let kafka = kafka.over(if shard.is_some() { &[("fetch.wait.max.ms", "10")] } else { &[] });
        let config = kafka.reader_config(&input.brokers, id, own.len());
        let reader = if shard.is_some() { Cluster::shared(&config)? } else { Arc::new(Cluster::connect(&config)?) };
        let topics =
            LiveTopics { reader, prober: observer, topics: input.topics, connections, merger, position, reread_from };
        topics.follow(feeds)
    }
}

/// What a committer knows of the input: a client of its group, and its partitions as they were at the start.
pub(crate) struct InputGroup {
    pub cluster: Arc<Cluster>,
    partitions: Vec<PartitionOffsets>,
}

impl InputGroup {
    pub fn check_topics(&self) -> Result<()> {
        RetryPolicy::until_answered().retry(|| self.cluster.check_same_topics(&self.partitions))
    }
}

/// Commits offsets with no transaction, and so carries no output.
struct PlainCommits {
    input: InputGroup,
    is_first: bool,
}

impl Committer for PlainCommits {
    fn carries(&self, _: Channel) -> Option<&str> {
        None
    }

    fn check_input(&self) -> Result<()> {
        self.input.check_topics()
    }

    /// The brokers fence nobody here. The first commit takes the group over, and each later one checks that it still has it.
    fn commit(&mut self, _: &[(Channel, EncodedBatch)], position: &Position) -> Result<()> {
        let retry_policy = RetryPolicy::until_answered();
        let found = retry_policy.retry(|| self.input.cluster.committed(&position.offsets))?;
        if !self.is_first && matches!(found, Committed::Ours(found) if found.progress.owner != position.progress.owner)
        {
            return Err(Fenced.into());
        }
        retry_policy.retry(|| self.input.cluster.commit(position, self.is_first))?;
        self.is_first = false;
        Ok(())
    }
}

fn siblings(group: &Cluster, all: &[PartitionOffsets]) -> Result<Siblings> {
    let progress = if let Committed::Ours(position) = group.committed(all)? { Some(position.progress) } else { None };
    Ok(Siblings { partitions: all.iter().map(|one| one.partition + 1).max().unwrap_or(0), progress })
}

/// An output must not be an input, however its brokers are spelled.
fn check_no_loop(kafka: &KafkaSettings, connections: &Connections, inputs: &[PartitionOffsets]) -> Result<()> {
    for output in [Some(&connections.output), connections.dead_letter.as_ref()] {
        let Some(Endpoint::Kafka(output)) = output else { continue };
        let Some(input) = inputs.iter().find(|input| input.topic == output.topic()) else { continue };
        let cluster = Cluster::connect(&kafka.config(Side::Producer, &output.brokers))?;
        let found = cluster.find_partitions(output.topic())?.unwrap_or_default();
        if found.first().is_some_and(|found| !found.topic_id.is_empty() && found.topic_id == input.topic_id) {
            bail!(UsageError(format!("{output} is an input, so it would feed itself: name another")));
        }
    }
    Ok(())
}

pub(crate) fn topic_has_records(output: &KafkaAddress, kafka: &KafkaSettings) -> Result<bool> {
    let mut config = kafka.config(Side::Producer, &output.brokers);
    // Records behind another producer's open transaction count too.
    let cluster = Cluster::connect(config.set("isolation.level", "read_uncommitted"))?;
    let Some(partitions) = cluster.find_partitions(output.topic())? else { return Ok(false) };
    Ok(cluster.limits(&partitions, Offset::End)?.into_iter().any(|end| end > 0))
}

pub(super) fn extents(cluster: &Cluster, partitions: &[PartitionOffsets], start: Start) -> Result<Vec<Extent>> {
    let lows = cluster.limits(partitions, Offset::Beginning)?;
    let highs = cluster.limits(partitions, Offset::End)?;
    let starts = match start {
        Start::Earliest => lows.iter().copied().map(Some).collect(),
        Start::Latest => vec![None; partitions.len()],
        // An event may be up to an hour ahead of the clock that stamped its message.
        Start::Time(time) => {
            cluster.look_up(partitions, Offset::Offset(((time - MAX_CLOCK_SKEW).as_micros() / 1000).max(0)))?
        }
    };
    let extent = |at: usize| Extent {
        partition: partitions[at].clone(),
        offsets: lows[at]..highs[at],
        start: starts[at].unwrap_or(highs[at]),
    };
    Ok((0..partitions.len()).map(extent).collect())
}
