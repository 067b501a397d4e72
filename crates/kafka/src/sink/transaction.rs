//! Kafka transactions: records, dead letters, current ties and offsets, all or nothing.

use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use rdkafka::consumer::Consumer;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::producer::Producer as _;

use super::current_ties::TiesTopic;
use super::producer::{Producer, SendError, is_refusal};
use crate::listener::warn;
use crate::log::InputGroup;
use crate::policy::{warn_if_compacted, warn_unless_compacted};
use crate::settings::{KafkaSettings, TRANSACTION_TIMEOUT};
use crate::topic::TopicFault;
use crate::{REQUEST_TIMEOUT, explain, may_mean_too_large};
use tiestream_connectors::position::Position;
use tiestream_connectors::{Channel, Committed, Committer, RetryPolicy};
use tiestream_formats::EncodedBatch;
use tiestream_system::failure::{Fenced, OutputReplaced, UsageError};
use tiestream_system::metrics::METRICS;

/// The most that brokers allow, unless configured otherwise.
const MAX_TIMEOUT: Duration = Duration::from_secs(900);

pub(crate) struct Transactions {
    /// Its topics are that of the records, then that of any dead letters, then that of any current ties.
    producer: Producer,
    carries_dead_letters: bool,
    ties: Option<TiesTopic>,
    /// The producer's topics at the start: their identities, and how many partitions they had.
    found: Vec<(String, usize)>,
    id: String,
    input: InputGroup,
    /// Whether it has had a note refused. Other shards may have made the notes small just before that.
    has_small_notes: bool,
    retry_policy: RetryPolicy,
    /// What the group holds, as far as this process knows.
    committed: Option<Position>,
}

impl Transactions {
    /// Fences any other instance with this id, and settles what it left open.
    pub fn start(
        brokers: &str,
        topics: &[String],
        ties: Option<TiesTopic>,
        id: &str,
        settings: &KafkaSettings,
        input: InputGroup,
        retry_policy: &RetryPolicy,
    ) -> Result<Transactions> {
        let all: Vec<String> = topics.iter().chain(ties.as_ref().map(|ties| &ties.name)).cloned().collect();
        let mut transactions = Transactions {
            producer: Producer::new(settings.transactional_config(brokers, id), &all)?,
            carries_dead_letters: topics.len() > 1,
            ties,
            found: Vec::new(),
            id: id.into(),
            input,
            has_small_notes: false,
            retry_policy: retry_policy.clone(),
            committed: None,
        };
        transactions.found = transactions.wait_for_topics(retry_policy)?;
        warn_if_compacted(&transactions.producer.config, &topics[0]);
        if let Some(ties) = &transactions.ties {
            warn_unless_compacted(&transactions.producer.config, &ties.name);
        }
        transactions.initialize()?;
        Ok(transactions)
    }

    fn attempt(&self, batches: &[(Channel, EncodedBatch)], position: &Position) -> Result<(), SendError> {
        let client = &self.producer.client;
        client.begin_transaction()?;
        let of_ties = |is_tie| batches.iter().filter(move |(channel, _)| (*channel == Channel::CurrentTies) == is_tie);
        self.producer.deliver(
            of_ties(false).map(|(channel, encoded)| (self.producer.topics[*channel as usize].as_str(), encoded)),
        )?;
        if let Some((ties, &(_, partitions))) = self.ties.as_ref().zip(self.found.last()) {
            ties.deliver(&self.producer, partitions, of_ties(true).map(|(_, encoded)| encoded))?;
        }
        // Only after the delivery is it certain which topic has the records. With none to deliver, this is how a
        // topic that is gone gets noticed.
        match look_at_topics(&self.producer) {
            Ok(found) => self.check_identities(&found).map_err(SendError::Final)?,
            Err(fault) => return Err(KafkaError::MetadataFetch(fault.code()).into()),
        }
        self.send_offsets(position)?;
        self.serve_events();
        Ok(self.resume(|| client.commit_transaction(REQUEST_TIMEOUT))?)
    }

    /// Once a transaction has failed, librdkafka purges its messages, and their reports say only that. Any call that
    /// is out of turn then returns the transaction's own error.
    fn cause_of(&self, error: KafkaError) -> KafkaError {
        if !matches!(error, KafkaError::MessageProduction(_)) {
            return error;
        }
        match self.producer.client.begin_transaction() {
            Err(KafkaError::Transaction(own)) if own.txn_requires_abort() || own.is_fatal() => {
                KafkaError::Transaction(own)
            }
            _ => error,
        }
    }

    /// Each dead letter stands alone, so their topic may be replaced.
    fn check_identities(&self, found: &[(String, usize)]) -> Result<()> {
        let is_replaced = |&at: &usize| found[at] != self.found[at] && !(at == 1 && self.carries_dead_letters);
        (0..found.len())
            .find(is_replaced)
            .map_or(Ok(()), |at| Err(OutputReplaced(self.producer.topics[at].clone()).into()))
    }

    /// Waits until the topics can be written to, and returns what they are. It looks through a client of
    /// its own, which finds brokers that have moved, and fences nobody.
    fn wait_for_topics(&self, retry_policy: &RetryPolicy) -> Result<Vec<(String, usize)>> {
        let mut config = self.producer.config.clone();
        config.remove("transactional.id").set("metadata.recovery.strategy", "rebootstrap");
        let onlooker = Producer::new(config, &self.producer.topics)?;
        retry_policy.retry(|| Ok(look_at_topics(&onlooker)?))
    }

    /// librdkafka ignores the timeout of this call, and never returns if the group's broker leaves the cluster
    /// meanwhile. So another thread makes the call, and can be abandoned with its producer.
    fn send_offsets(&self, position: &Position) -> Result<(), SendError> {
        let client = self.producer.client.clone();
        let consumer = self.input.cluster.consumer.clone();
        let offsets = self.input.cluster.offsets_of(position).map_err(SendError::Final)?;
        let (sender, outcome) = crossbeam_channel::bounded(1);
        let call = move || {
            consumer
                .group_metadata()
                .map(|group| sender.send(client.send_offsets_to_transaction(&offsets, &group, REQUEST_TIMEOUT)))
        };
        std::thread::Builder::new().spawn(call).map_err(|error| SendError::Final(error.into()))?;
        Ok(outcome.recv_timeout(self.timeout() + REQUEST_TIMEOUT).unwrap_or(Err(KafkaError::Canceled))?)
    }

    fn timeout(&self) -> Duration {
        let millis = self.producer.config.get(TRANSACTION_TIMEOUT).and_then(|millis| millis.parse().ok());
        millis.map_or(MAX_TIMEOUT, Duration::from_millis)
    }

    /// Repeats a call for as long as librdkafka says that it is still under way, and the transaction can last.
    fn resume(&self, call: impl Fn() -> KafkaResult<()>) -> KafkaResult<()> {
        let started = Instant::now();
        loop {
            match call() {
                Err(KafkaError::Transaction(error)) if error.is_retriable() && started.elapsed() < self.timeout() => {
                    warn(format_args!("a transaction is waiting for the brokers: {error}"));
                    self.serve_events();
                }
                outcome => return outcome,
            }
        }
    }

    fn serve_events(&self) {
        while self.producer.client.in_flight_count() > 0 {
            self.producer.client.poll(Duration::from_millis(1));
        }
    }

    /// Makes the producer usable after a failed attempt. Returns true if the attempt took effect after all.
    fn recover(&mut self, error: &KafkaError, took: Duration, is_retry: bool, position: &Position) -> Result<bool> {
        let timeout = self.timeout();
        // The brokers end a transaction that has timed out just as they end a replaced instance's.
        let timed_out = took >= timeout.mul_f32(0.9);
        let shrunk = self.producer.shrink_for(error)
            || (self.input.cluster.shrink_notes_for(error) && !std::mem::replace(&mut self.has_small_notes, true));
        let topics = self.producer.topics.join(" and ");
        let cause = explain(error, &self.input.cluster.group, &self.id);
        let can_never_commit = self.committed.is_none() && is_retry && may_mean_too_large(error);
        if !shrunk && (can_never_commit || is_refusal(error)) {
            return Err(anyhow!("Kafka refuses the transaction on topic {topics}: {cause}"));
        }
        let client = &self.producer.client;
        client.purge(rdkafka::producer::PurgeConfig::default().queue());
        client.poll(Duration::from_millis(10));
        let aborted = !timed_out && self.resume(|| client.abort_transaction(REQUEST_TIMEOUT)).is_ok();
        let codes = [error.rdkafka_error_code(), client.client().fatal_error().map(|(code, _)| code)];
        if !timed_out
            && codes
                .iter()
                .any(|code| matches!(code, Some(RDKafkaErrorCode::Fenced | RDKafkaErrorCode::ProducerFenced)))
        {
            return Err(Fenced.into());
        }
        warn(format_args!("a transaction on topic {topics} failed ({cause}); writing it again"));
        let found = self.wait_for_topics(&RetryPolicy::until_answered())?;
        self.check_identities(&found)?;
        // A producer that could not see its topics may know only brokers that have moved.
        if aborted && !shrunk && !matches!(error, KafkaError::MetadataFetch(_)) {
            std::thread::sleep(Duration::from_millis(100));
            return Ok(false);
        }
        // One timeout is usually an outage. A second means that the output needs longer.
        if timed_out && is_retry {
            self.producer
                .config
                .set(TRANSACTION_TIMEOUT, (2 * timeout).min(MAX_TIMEOUT).max(timeout).as_millis().to_string());
        }
        // A new producer would fence a successor, so look for one first.
        self.holds(position)?;
        self.producer.renew()?;
        self.initialize()?;
        self.holds(position)
    }

    /// Whether the group holds `position`. It is an error if it holds neither that nor our last commit.
    fn holds(&self, position: &Position) -> Result<bool> {
        let Committed::Ours(found) = self.retry_policy.retry(|| self.input.cluster.committed(&position.offsets))?
        else {
            return Ok(false);
        };
        let is = |ours: &Position| {
            (found.progress.owner, found.progress.commits) == (ours.progress.owner, ours.progress.commits)
        };
        match &self.committed {
            _ if is(position) => Ok(true),
            Some(last) if is(last) => Ok(false),
            None if found.progress.commits + 1 == position.progress.commits => Ok(false),
            _ => Err(Fenced.into()),
        }
    }

    fn initialize(&mut self) -> Result<()> {
        let timeout = self.timeout();
        let mut renewed = Instant::now();
        let Transactions { producer, id, input, retry_policy, .. } = self;
        retry_policy.retry(|| {
            let Err(error) = producer.client.init_transactions(REQUEST_TIMEOUT) else { return Ok(()) };
            producer.client.poll(Duration::from_millis(1));
            let cause = explain(&error, &input.cluster.group, id);
            if is_refusal(&error) {
                let cure = "allow transactions for this --id, or set output.delivery = \"at-least-once\"";
                return Err(UsageError(format!("Kafka refuses transactions ({cause}): {cure}")).into());
            }
            let is_under_way = matches!(&error, KafkaError::Transaction(error) if error.is_retriable());
            if !is_under_way || renewed.elapsed() > 2 * timeout {
                producer.renew()?;
                renewed = Instant::now();
            }
            Err(anyhow!(
                "cannot start transactions ({cause}); brokers without them need output.delivery = \"at-least-once\""
            ))
        })
    }
}

impl Committer for Transactions {
    fn carries(&self, channel: Channel) -> Option<&str> {
        let found = match channel {
            Channel::Records => self.found.first(),
            Channel::DeadLetters => self.found.get(1).filter(|_| self.carries_dead_letters),
            Channel::CurrentTies => self.ties.as_ref().and(self.found.last()),
        };
        found.map(|(identity, _)| identity.as_str())
    }

    fn stored_ties(&mut self) -> Result<Vec<String>> {
        self.ties.as_mut().map_or(Ok(Vec::new()), |ties| ties.read_keys(&self.retry_policy))
    }

    fn check_input(&self) -> Result<()> {
        self.input.check_topics()
    }

    /// The batches are sent only now, so the time that a tick takes to compute never counts against the transaction.
    fn commit(&mut self, batches: &[(Channel, EncodedBatch)], position: &Position) -> Result<()> {
        for attempt in 0u64.. {
            let started = Instant::now();
            let error = match self.attempt(batches, position) {
                Ok(()) => break,
                Err(SendError::Final(error)) => {
                    _ = self.producer.client.abort_transaction(REQUEST_TIMEOUT);
                    return Err(error);
                }
                Err(SendError::Kafka(error)) => self.cause_of(error),
            };
            METRICS.aborts.inc();
            if self.recover(&error, started.elapsed(), attempt > 0, position)? {
                break;
            }
        }
        self.committed = Some(position.clone());
        if let Some(ties) = self.ties.as_mut().filter(|_| !position.progress.current_ties.is_empty()) {
            ties.misplaced.clear();
        }
        Ok(())
    }
}

/// Checks each of a producer's topics, and returns its identity and its count of partitions.
fn look_at_topics(producer: &Producer) -> Result<Vec<(String, usize)>, TopicFault> {
    let look = |topic: &String| producer.check_topic(topic).map(|found| (found.identity(topic), found.partitions));
    producer.topics.iter().map(look).collect()
}
