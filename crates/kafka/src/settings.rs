//! librdkafka's settings: ours, and then the user's.

use rdkafka::ClientConfig;
use rdkafka::error::KafkaError;
use rdkafka::producer::BaseProducer;

use super::cluster::Cluster;
use super::listener::ClientEvents;
use super::sasl::{TOKEN_KEYS, create};
use tiestream_connectors::{Connections, Delivery, Endpoint, is_secret};
use tiestream_system::failure::UsageError;

pub(crate) const TRANSACTION_TIMEOUT: &str = "transaction.timeout.ms";
/// With more partitions than this, their queues share the room of this many.
const FULL_QUEUES: usize = 256;
const QUEUED_MESSAGES: usize = 10_000;
const QUEUED_KILOBYTES: usize = 4096;

const CONSUMER: &[(&str, &str)] = &[
    ("enable.partition.eof", "true"),
    ("isolation.level", "read_committed"),
    ("check.crcs", "true"),
    ("auto.offset.reset", "error"),
    // The default of one second after each full queue would cut a backlog's rate to a fifth.
    ("fetch.queue.backoff.ms", "5"),
    ("fetch.wait.max.ms", "50"),
    ("max.partition.fetch.bytes", "131072"),
    ("fetch.max.bytes", "52428800"),
];
const PRODUCER: &[(&str, &str)] = &[
    ("enable.idempotence", "true"),
    // As Java clients do, so that a key lands where they would put it.
    ("partitioner", "murmur2_random"),
    ("compression.type", "lz4"),
    ("queue.buffering.max.kbytes", "16384"),
    ("delivery.report.only.error", "true"),
];
const BOTH: &[(&str, &str)] =
    &[("client.id", "tiestream"), ("reconnect.backoff.max.ms", "2000"), ("socket.keepalive.enable", "true")];

const ALIASES: &[(&str, &str)] = &[
    ("compression.codec", "compression.type"),
    ("fetch.message.max.bytes", "max.partition.fetch.bytes"),
    ("queue.buffering.max.ms", "linger.ms"),
    ("auto.commit.enable", "enable.auto.commit"),
    ("message.timeout.ms", "delivery.timeout.ms"),
    ("request.required.acks", "acks"),
    ("message.send.max.retries", "retries"),
    ("max.in.flight.requests.per.connection", "max.in.flight"),
    ("sasl.mechanisms", "sasl.mechanism"),
    ("sasl.oauthbearer.client.credentials.client.id", "sasl.oauthbearer.client.id"),
    ("sasl.oauthbearer.client.credentials.client.secret", "sasl.oauthbearer.client.secret"),
];

/// Settings that the delivery promise rests on, with what to do instead.
const RESERVED: &[(&str, &str)] = &[
    ("group.id", "use --id"),
    ("transactional.id", "use --id"),
    ("bootstrap.servers", "name the brokers in the kafka:// address"),
    ("metadata.broker.list", "name the brokers in the kafka:// address"),
    ("enable.auto.commit", "offsets are committed with the output"),
    ("enable.auto.offset.store", "offsets are committed with the output"),
    ("enable.partition.eof", "it is how the end of a partition is known"),
    ("partition.assignment.strategy", "it is cooperative-sticky, so that only what moves is stopped"),
    ("auto.offset.reset", "use --start, or state.allow_gap"),
];

/// Values that would break the promise in silence, as librdkafka spells them, each with its harm. librdkafka itself
/// refuses what idempotence rules out, such as fewer `acks` or no `retries`.
const HARMFUL: &[(&str, &[&str], &str)] = &[
    ("isolation.level", &["read_uncommitted"], "the events of aborted transactions would be counted"),
    ("partitioner", &["random"], "a graph's records would be spread over the partitions, and lose their order"),
    ("check.crcs", &["false"], "a damaged message would be read as an event"),
    ("enable.idempotence", &["false"], "records could be lost, repeated or reordered"),
    ("api.version.request", &["false"], "the oldest protocol would be used, which knows no transactions"),
    ("offset.store.method", &["none", "file"], "the offsets would not be kept in Kafka"),
    ("topic.metadata.refresh.interval.ms", &["-1", "0"], "new partitions could go unread"),
    ("metadata.recovery.strategy", &["none"], "a broker that returns at another address would never be found"),
];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Side {
    Consumer,
    Producer,
}

/// The user's `kafka.KEY`, `kafka.consumer.KEY` and `kafka.producer.KEY`. It has no `Debug`, since it holds secrets.
#[derive(Clone, Default)]
pub struct KafkaSettings(Vec<(Option<Side>, String, String)>);

impl KafkaSettings {
    /// Takes a key without its `kafka.`, if librdkafka does.
    pub fn set(&mut self, key: &str, value: &str) -> Result<(), String> {
        let (side, key) = match key.split_once('.') {
            Some(("consumer", key)) => (Some(Side::Consumer), key),
            Some(("producer", key)) => (Some(Side::Producer), key),
            _ => (None, key),
        };
        // Two spellings of one setting would be applied in no fixed order.
        let bare = key.trim_start_matches("topic.");
        let key = if bare.starts_with("metadata.") || bare == "blacklist" { key } else { bare };
        let key = ALIASES.iter().find(|(alias, _)| *alias == key).map_or(key, |(_, ours)| ours);
        if let Some((_, cure)) = RESERVED.iter().find(|(reserved, _)| *reserved == key) {
            return Err(format!("tiestream sets this itself: {cure}"));
        }
        if TOKEN_KEYS.contains(&key) {
            self.0.push((side, key.into(), value.into()));
            return Ok(());
        }
        match ClientConfig::new().set(key, value).create_native_config() {
            Ok(native) => {
                if let Some((_, harmful, harm)) = HARMFUL.iter().find(|(known, ..)| *known == key)
                    && native.get(key).is_ok_and(|spelled| harmful.contains(&spelled.trim_end_matches('\0')))
                {
                    return Err(format!("with this value {harm}: leave it out"));
                }
                self.0.push((side, key.into(), value.into()));
            }
            Err(KafkaError::ClientConfig(_, cause, ..)) if !(is_secret(key) && cause.contains(value)) => {
                return Err(cause);
            }
            Err(_) => return Err("librdkafka does not take this value".into()),
        }
        Ok(())
    }

    /// These settings, over the defaults of one purpose.
    pub fn over(&self, defaults: &[(&str, &str)]) -> KafkaSettings {
        let defaults = defaults.iter().map(|&(key, value)| (None, key.into(), value.into()));
        KafkaSettings(defaults.chain(self.0.iter().cloned()).collect())
    }

    /// For a client that joins no group.
    pub fn config(&self, side: Side, brokers: &str) -> ClientConfig {
        let mut config = self.layered(side, brokers);
        // Offsets that are committed in a member's name are refused unless that member has joined.
        config.remove("group.instance.id");
        config
    }

    /// For a client that reads this many partitions. Their queues are bounded, so memory does not follow the backlog.
    pub fn reader_config(&self, brokers: &str, group: &str, partitions: usize) -> ClientConfig {
        let sharers = partitions.div_ceil(FULL_QUEUES).max(1);
        let [messages, kilobytes] = [QUEUED_MESSAGES, QUEUED_KILOBYTES].map(|room| room.div_ceil(sharers).to_string());
        let bounds = [("queued.min.messages", &*messages), ("queued.max.messages.kbytes", &*kilobytes)];
        let mut config = self.over(&bounds).config(Side::Consumer, brokers);
        config.set("group.id", group);
        config
    }

    pub fn transactional_config(&self, brokers: &str, id: &str) -> ClientConfig {
        // An open transaction holds up every reader of the output, so a dead instance's must not last.
        let mut config = self.over(&[(TRANSACTION_TIMEOUT, "10000")]).config(Side::Producer, brokers);
        // Starting over from the bootstrap list drops the coordinator, and then a transaction can wait for ever. A
        // producer that gets nowhere is replaced instead.
        config.set("transactional.id", id).set("metadata.recovery.strategy", "none");
        config
    }

    pub fn member_config(&self, brokers: &str, group: &str) -> ClientConfig {
        let mut config = self.layered(Side::Consumer, brokers);
        config.set("group.id", group).set("enable.partition.eof", "false");
        // The group hears of new partitions only this way, and by default after five minutes.
        if config.get("topic.metadata.refresh.interval.ms").is_none() {
            config.set("topic.metadata.refresh.interval.ms", "3000");
        }
        // Under the newer protocol the brokers choose these.
        if config.get("group.protocol") != Some("consumer") {
            let session = config.get("session.timeout.ms").and_then(|millis| millis.parse().ok()).unwrap_or(10_000u32);
            let heartbeat = config.get("heartbeat.interval.ms").map_or((session / 10).max(1).to_string(), String::from);
            config.set("session.timeout.ms", session.to_string()).set("heartbeat.interval.ms", heartbeat);
            config.set("partition.assignment.strategy", "cooperative-sticky");
        }
        config
    }

    fn layered(&self, side: Side, brokers: &str) -> ClientConfig {
        let mut config = ClientConfig::new();
        config.set("bootstrap.servers", brokers);
        if side == Side::Consumer {
            config.set("enable.auto.commit", "false").set("enable.auto.offset.store", "false");
            config.set("queued.min.messages", QUEUED_MESSAGES.to_string());
            config.set("queued.max.messages.kbytes", QUEUED_KILOBYTES.to_string());
        }
        for (key, value) in BOTH.iter().chain(if side == Side::Consumer { CONSUMER } else { PRODUCER }) {
            config.set(*key, *value);
        }
        for level in [None, Some(side)] {
            for (_, key, value) in self.0.iter().filter(|(its_side, ..)| *its_side == level) {
                _ = config.set(key, value);
            }
        }
        config
    }
}

/// Has librdkafka judge the settings of each client that these connections need.
pub(crate) fn check_clients(kafka: &KafkaSettings, connections: &Connections) -> Result<(), UsageError> {
    let Connections { id, jobs, .. } = connections;
    let is_topic = |end: &Endpoint| matches!(end, Endpoint::Kafka(_));
    if (connections.is_live && is_topic(&connections.source)) || jobs.is_some() {
        check_client(Side::Consumer, kafka.config(Side::Consumer, ""))?;
    }
    if connections.is_sharded {
        check_client(Side::Consumer, kafka.member_config("", id))?;
    }
    if connections.delivery == Delivery::ExactlyOnce {
        check_client(Side::Producer, kafka.transactional_config("", id))?;
    }
    if connections.outputs().any(is_topic) || jobs.is_some() {
        check_client(Side::Producer, kafka.config(Side::Producer, ""))?;
    }
    Ok(())
}

/// Makes a client that has no brokers to connect to. Only that has librdkafka check its settings against each other.
fn check_client(side: Side, mut config: ClientConfig) -> Result<(), UsageError> {
    config.remove("bootstrap.servers").set("log_level", "0");
    match side {
        Side::Consumer => Cluster::connect(&config).map(drop).map_err(|error| UsageError(error.to_string())),
        Side::Producer => create::<BaseProducer<_>, _>(&config, ClientEvents::default()).map(drop),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn another_spelling_replaces_our_default_and_gets_past_no_reservation() {
        let mut settings = KafkaSettings::default();
        settings.set("compression.codec", "zstd").unwrap();
        settings.set("topic.metadata.refresh.interval.ms", "77").unwrap();
        let config = settings.config(Side::Producer, "127.0.0.1:1");
        let found =
            ["compression.type", "compression.codec", "topic.metadata.refresh.interval.ms"].map(|key| config.get(key));
        assert_eq!(found, [Some("zstd"), None, Some("77")]);
        assert!(settings.set("consumer.topic.auto.offset.reset", "latest").unwrap_err().contains("use --start"));
    }

    #[test]
    fn the_defaults_of_a_purpose_lie_between_ours_and_the_users() {
        let mut settings = KafkaSettings::default();
        settings.set("queue.buffering.max.ms", "7").unwrap();
        let config = settings.over(&[("linger.ms", "0"), ("compression.type", "none")]).config(Side::Producer, "b");
        assert_eq!(["linger.ms", "compression.type"].map(|key| config.get(key)), [Some("7"), Some("none")]);
    }
}
