//! Whether a topic is compacted, which only that of the current ties should be.

use std::collections::BTreeSet;
use std::sync::Mutex;

use rdkafka::ClientConfig;
use rdkafka::admin::{AdminClient, AdminOptions, ResourceSpecifier};

use super::REQUEST_TIMEOUT;
use super::listener::ClientEvents;
use super::sasl::create;
use tiestream_system::threads::lock;

pub(super) fn warn_if_compacted(config: &ClientConfig, topic: &str) {
    if is_compacted(config, topic) == Some(true) {
        tracing::warn!(
            "topic {topic} is compacted, so Kafka will drop all but the last record of each graph: set its cleanup.policy \
             to delete, and use --current-ties for a compacted topic"
        );
    }
}

pub(super) fn warn_if_input_is_compacted(config: &ClientConfig, topic: &str) {
    if is_compacted(config, topic) == Some(true) {
        tracing::warn!(
            "topic {topic} is compacted, so Kafka may drop events that the window needs, and a start without a checkpoint \
             would then be refused: set its min.compaction.lag.ms above the window and any downtime, or keep a --state-dir"
        );
    }
}

pub(super) fn warn_unless_compacted(config: &ClientConfig, topic: &str) {
    if is_compacted(config, topic) == Some(false) {
        tracing::warn!(
            "topic {topic} is not compacted, so retention will drop ties that are still strong: set its cleanup.policy to compact"
        );
    }
}

/// `None` if the brokers do not say, as without the right DescribeConfigs, or if this process has asked before.
fn is_compacted(config: &ClientConfig, topic: &str) -> Option<bool> {
    static ASKED: Mutex<BTreeSet<String>> = Mutex::new(BTreeSet::new());
    lock(&ASKED).insert(topic.into()).then_some(())?;
    let mut config = config.clone();
    config.remove("transactional.id").set("enable.idempotence", "false");
    let admin = create::<AdminClient<_>, _>(&config, ClientEvents::default()).ok()?;
    let options = AdminOptions::new().request_timeout(Some(REQUEST_TIMEOUT));
    let runtime = tokio::runtime::Builder::new_current_thread().build().ok()?;
    let answer = runtime.block_on(admin.describe_configs([&ResourceSpecifier::Topic(topic)], &options));
    // Closing it takes a tenth of a second.
    _ = std::thread::Builder::new().spawn(move || drop(admin));
    let settings = answer.ok()?.pop()?.ok()?;
    Some(settings.get("cleanup.policy")?.value.as_ref()?.contains("compact"))
}
