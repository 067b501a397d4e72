//! Membership of a consumer group, which is how shards and jobs find their machines.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow, bail};
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::{BaseConsumer, CommitMode, Consumer, ConsumerContext, Rebalance};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::{ClientConfig, ClientContext, Offset, TopicPartitionList};

use super::cluster::Cluster;
use super::listener::{ClientEvents, warn};
use super::reader::RawMessage;
use super::settings::Side;
use super::{REQUEST_TIMEOUT, explain};
use crate::settings::KafkaSettings;
use tiestream_connectors::{Connections, KafkaAddress, Membership, Rebalanced};
use tiestream_core::Stop;
use tiestream_system::failure::UsageError;
use tiestream_system::metrics::{METRICS, PipelineStatus};

const BROKER_CHECK: Duration = Duration::from_secs(2);

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    /// To read the messages of its partitions.
    Reading,
    /// Only to be told which partitions are its own.
    Owning,
}

struct Hooks {
    listener: ClientEvents,
    on_change: Box<dyn Fn(Rebalanced) + Send + Sync>,
    is_paused: AtomicBool,
}

impl ClientContext for Hooks {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        self.listener.log(level, facility, message);
    }

    fn error(&self, error: KafkaError, reason: &str) {
        self.listener.error(error, reason);
    }
}

fn post_ready() {
    METRICS.statuses.post(None, PipelineStatus { is_ready: true, needs_kafka: true, ..PipelineStatus::default() });
}

fn numbers(list: &TopicPartitionList) -> Vec<i32> {
    list.elements().iter().map(|entry| entry.partition()).collect()
}

impl ConsumerContext for Hooks {
    fn pre_rebalance(&self, consumer: &BaseConsumer<Hooks>, rebalance: &Rebalance) {
        if let Rebalance::Revoke(list) = rebalance {
            (self.on_change)(if consumer.assignment_lost() { Rebalanced::Lapsed } else { Rebalanced::Lost }(numbers(
                list,
            )));
        }
    }

    fn post_rebalance(&self, consumer: &BaseConsumer<Hooks>, rebalance: &Rebalance) {
        let Rebalance::Assign(list) = rebalance else { return };
        // librdkafka remembers a pause through the loss of a partition.
        _ = if self.is_paused.load(Ordering::Relaxed) { consumer.pause(list) } else { consumer.resume(list) };
        (self.on_change)(Rebalanced::Gained(numbers(list)));
        post_ready();
    }
}

/// It must be polled often, whatever else goes on, or the group takes it for dead.
pub struct Member {
    consumer: Arc<BaseConsumer<Hooks>>,
    topic: String,
    group: String,
    checked: Option<Instant>,
}

impl Member {
    /// `on_change` is called within `poll`.
    pub fn join(
        mut config: ClientConfig,
        topic: &str,
        purpose: Purpose,
        on_change: impl Fn(Rebalanced) + Send + Sync + 'static,
    ) -> Result<Member> {
        let is_paused = (purpose == Purpose::Owning).into();
        config.set("auto.offset.reset", if purpose == Purpose::Owning { "latest" } else { "earliest" });
        let hooks = Hooks { listener: ClientEvents::default(), on_change: Box::new(on_change), is_paused };
        let consumer: Arc<BaseConsumer<Hooks>> = super::sasl::create(&config, hooks)?;
        consumer.subscribe(&[topic])?;
        // Under the newer protocol, a member that is given nothing is never told so.
        if config.get("group.protocol") == Some("consumer") {
            post_ready();
        }
        Ok(Member {
            consumer,
            topic: topic.into(),
            group: config.get("group.id").unwrap_or_default().into(),
            checked: None,
        })
    }

    pub fn poll(&mut self, timeout: Duration) -> Result<Option<RawMessage>> {
        if self.checked.is_none_or(|at| at.elapsed() > BROKER_CHECK) {
            METRICS.statuses.note_kafka(None, self.consumer.fetch_metadata(Some(&self.topic), REQUEST_TIMEOUT).is_ok());
            self.checked = Some(Instant::now());
        }
        let error = match self.consumer.poll(timeout).transpose() {
            Ok(message) => return Ok(message.as_ref().map(RawMessage::from)),
            Err(error) => error,
        };
        match (&error, error.rdkafka_error_code()) {
            (_, Some(RDKafkaErrorCode::InvalidSessionTimeout)) => Err(UsageError(
                "the brokers refuse the session timeout: set kafka.consumer.session.timeout.ms within their limits"
                    .into(),
            )
            .into()),
            (KafkaError::MessageConsumptionFatal(_), _) | (_, Some(RDKafkaErrorCode::GroupAuthorizationFailed)) => {
                Err(anyhow!("cannot stay in group {}: {}", self.group, explain(&error, &self.group, "")))
            }
            // The listener has logged it, and librdkafka tries again.
            _ => Ok(None),
        }
    }

    /// Stops or resumes the fetching of messages.
    pub fn pause(&self, is_paused: bool) -> Result<()> {
        if self.consumer.context().is_paused.swap(is_paused, Ordering::Relaxed) != is_paused {
            let all = self.consumer.assignment()?;
            if is_paused { self.consumer.pause(&all)? } else { self.consumer.resume(&all)? }
        }
        Ok(())
    }

    /// Does not wait for the answer. If the commit fails, some messages are read again.
    pub fn commit(&self, partition: i32, next: i64) {
        let list = TopicPartitionList::from_iter([(self.topic.clone(), partition, Offset::Offset(next))]);
        _ = self.consumer.commit(&list, CommitMode::Async).inspect_err(|error| warn(error));
    }

    /// Leaves at once, so that the others need not wait for the session to time out. Closing can block for ever
    /// while the brokers are down, so another thread does it.
    pub fn leave(self) {
        let (closing, closed) = crossbeam_channel::bounded::<()>(0);
        _ = std::thread::Builder::new().spawn(move || drop((self, closing)));
        _ = closed.recv_timeout(REQUEST_TIMEOUT);
    }
}

impl Membership for Member {
    fn keep_up(&mut self, timeout: Duration) -> Result<()> {
        self.poll(timeout).map(drop)
    }

    fn leave(self: Box<Self>) {
        Member::leave(*self);
    }
}

pub(crate) fn join_for_shards(
    input: &KafkaAddress,
    kafka: &KafkaSettings,
    connections: &Connections,
    stop: &Stop,
    on_change: impl Fn(Rebalanced) + Send + Sync + 'static,
) -> Result<Member> {
    check_topics(kafka, connections, input, stop)?;
    // Offsets go to the group `--id`, which stays without members so that each shard can commit its own.
    let config = kafka.member_config(&input.brokers, &format!("{}:members", connections.id));
    let member = Member::join(config, input.topic(), Purpose::Owning, on_change)?;
    tracing::info!("sharing the partitions of {input} with the other instances of --id {}", connections.id);
    Ok(member)
}

/// A shard is the partition of one number in every topic, which holds the same graphs only if the counts agree.
fn check_topics(kafka: &KafkaSettings, connections: &Connections, input: &KafkaAddress, stop: &Stop) -> Result<()> {
    let cluster = Cluster::connect(&kafka.config(Side::Consumer, &input.brokers))?;
    let partitions = connections.retry_policy(stop).retry(|| cluster.partitions(&input.topics))?;
    let topics: Vec<_> = partitions.chunk_by(|one, other| one.topic == other.topic).collect();
    if let Some([one, other]) = topics.array_windows().find(|[one, other]| one.len() != other.len()) {
        bail!(UsageError(format!(
            "topic {} has {} partitions and topic {} has {}: --sharding partition needs as many in each",
            one[0].topic,
            one.len(),
            other[0].topic,
            other.len()
        )));
    }
    Ok(())
}
