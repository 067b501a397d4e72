//! Kafka transactions: records, dead letters and offsets, all or nothing.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use rdkafka::consumer::Consumer;
use rdkafka::error::{KafkaError, KafkaResult, RDKafkaErrorCode};
use rdkafka::producer::Producer as _;

use super::Parcel;
use super::producer::{Producer, SendError, is_refusal};
use crate::kafka::{Cluster, Committed, KafkaSettings, PATIENCE, Persistence, Side, offsets_of, warn};
use crate::metrics::METRICS;
use crate::order::Position;
use crate::usage::UsageError;

const TIMEOUT_KEY: &str = "transaction.timeout.ms";
/// An open transaction holds up every reader of the output, so a dead instance's must not last.
const USUAL_TIMEOUT: Duration = Duration::from_secs(10);
/// The most that brokers allow, unless configured otherwise.
const LONGEST_TIMEOUT: Duration = Duration::from_secs(900);

#[derive(Debug, thiserror::Error)]
#[error("fenced: another instance with the same --id has taken over, so this one stops")]
pub(crate) struct Fenced;

pub(crate) struct Transactions {
    producer: Producer,
    group: Arc<Cluster>,
    persistence: Persistence,
    /// What the group holds, as far as this process knows.
    committed: Option<Position>,
}

impl Transactions {
    /// Fences any other instance with this id, and settles what it left open.
    pub fn start(
        brokers: &str,
        topics: &[&str],
        id: &str,
        settings: &KafkaSettings,
        group: Arc<Cluster>,
        persistence: &Persistence,
    ) -> Result<Transactions> {
        let mut config = settings.config(Side::Producer, brokers);
        config.set("transactional.id", id);
        if config.get(TIMEOUT_KEY).is_none() {
            config.set(TIMEOUT_KEY, USUAL_TIMEOUT.as_millis().to_string());
        }
        let producer = Producer::new(config)?;
        topics.iter().try_for_each(|topic| persistence.retry(|| producer.check_topic(topic)))?;
        let mut transactions = Transactions { producer, group, persistence: persistence.clone(), committed: None };
        transactions.initialize()?;
        Ok(transactions)
    }

    /// Commits the parcels with the position, through any outage. The parcels are sent only now, so the time that a
    /// tick takes to compute never counts against the transaction.
    pub fn commit(&mut self, parcels: &[(Arc<str>, Parcel)], position: &Position) -> Result<()> {
        for attempt in 0u64.. {
            let started = Instant::now();
            let error = match self.attempt(parcels, position) {
                Ok(()) => break,
                Err(SendError::Final(error)) => return Err(error),
                Err(SendError::Kafka(error)) => error,
            };
            METRICS.aborts.inc();
            if self.recover(&error, started.elapsed(), attempt > 0, position)? {
                break;
            }
        }
        self.committed = Some(position.clone());
        Ok(())
    }

    fn attempt(&self, parcels: &[(Arc<str>, Parcel)], position: &Position) -> Result<(), SendError> {
        let client = &self.producer.client;
        client.begin_transaction()?;
        self.producer.deliver(parcels.iter().map(|(topic, parcel)| (&**topic, parcel)))?;
        self.send_offsets(position)?;
        self.serve_events();
        Ok(self.resume(|| client.commit_transaction(PATIENCE))?)
    }

    /// librdkafka ignores the timeout of this call, and never returns if the group's broker leaves the cluster
    /// meanwhile. So another thread makes the call, and can be abandoned with its producer.
    fn send_offsets(&self, position: &Position) -> Result<(), SendError> {
        let (client, consumer, offsets) = (
            self.producer.client.clone(),
            self.group.consumer.clone(),
            offsets_of(position).map_err(SendError::Final)?,
        );
        let (sender, outcome) = crossbeam_channel::bounded(1);
        let call = move || {
            consumer
                .group_metadata()
                .map(|group| sender.send(client.send_offsets_to_transaction(&offsets, &group, PATIENCE)))
        };
        std::thread::Builder::new().spawn(call).map_err(|error| SendError::Final(error.into()))?;
        Ok(outcome.recv_timeout(self.timeout() + PATIENCE).unwrap_or(Err(KafkaError::Canceled))?)
    }

    fn timeout(&self) -> Duration {
        self.producer
            .config
            .get(TIMEOUT_KEY)
            .and_then(|millis| millis.parse().ok())
            .map_or(USUAL_TIMEOUT, Duration::from_millis)
    }

    /// Repeats a call for as long as librdkafka says that it is still under way.
    fn resume(&self, call: impl Fn() -> KafkaResult<()>) -> KafkaResult<()> {
        loop {
            match call() {
                Err(KafkaError::Transaction(error)) if error.is_retriable() => {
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
        let shrunk = self.producer.shrink_for(error);
        if !shrunk && is_refusal(error) {
            return Err(anyhow!("Kafka refuses the output: {error}"));
        }
        let client = &self.producer.client;
        client.purge(rdkafka::producer::PurgeConfig::default().queue());
        client.poll(Duration::from_millis(10));
        let aborted = !timed_out && self.resume(|| client.abort_transaction(PATIENCE)).is_ok();
        let codes = [error.rdkafka_error_code(), client.client().fatal_error().map(|(code, _)| code)];
        if !timed_out
            && codes
                .iter()
                .any(|code| matches!(code, Some(RDKafkaErrorCode::Fenced | RDKafkaErrorCode::ProducerFenced)))
        {
            return Err(Fenced.into());
        }
        warn(format_args!("a transaction failed ({error}); writing it again"));
        if aborted && !shrunk {
            std::thread::sleep(Duration::from_millis(100));
            return Ok(false);
        }
        // One timeout is usually an outage. A second means that the output needs longer.
        if timed_out && is_retry {
            self.producer
                .config
                .set(TIMEOUT_KEY, (2 * timeout).min(LONGEST_TIMEOUT).max(timeout).as_millis().to_string());
        }
        // A new producer would fence a successor, so look for one first.
        self.holds(position)?;
        self.producer = Producer::new(self.producer.config.clone())?;
        self.initialize()?;
        self.holds(position)
    }

    /// Whether the group holds `position`. It is an error if it holds neither that nor our last commit.
    fn holds(&self, position: &Position) -> Result<bool> {
        let Committed::Ours(found) = self.persistence.retry(|| self.group.committed(&position.bookmarks))? else {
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
        let producer = &mut self.producer;
        self.persistence.retry(|| {
            let Err(error) = producer.client.init_transactions(PATIENCE) else { return Ok(()) };
            producer.client.poll(Duration::from_millis(1));
            if is_refusal(&error) {
                let cure = "allow transactions for this --id, or set output.delivery = \"at-least-once\"";
                return Err(UsageError(format!("Kafka refuses transactions ({error}): {cure}")).into());
            }
            if !matches!(&error, KafkaError::Transaction(error) if error.is_retriable()) {
                *producer = Producer::new(producer.config.clone())?;
            }
            Err(anyhow!(
                "cannot start transactions ({error}); brokers without them need output.delivery = \"at-least-once\""
            ))
        })
    }
}
