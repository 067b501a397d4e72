//! What librdkafka tells its clients on the side: logs, errors and delivery reports.

use std::cell::Cell;
use std::sync::Mutex;

use rdkafka::ClientContext;
use rdkafka::config::RDKafkaLogLevel;
use rdkafka::consumer::ConsumerContext;
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::producer::{DeliveryResult, ProducerContext};

use tiestream_core::printable;
use tiestream_system::threads::lock;
use tiestream_system::throttle::Throttle;

/// Shared, since one outage reaches every client at once.
static THROTTLE: Mutex<Option<Throttle>> = Mutex::new(None);

thread_local! {
    /// The offset in the last report that a partition has been read to its end. rdkafka's error leaves it out. The
    /// report is made on the thread that polls, and shards poll one client side by side.
    static END_OFFSET: Cell<Option<u64>> = const { Cell::new(None) };
}

pub(crate) fn take_end_offset() -> Option<u64> {
    END_OFFSET.take()
}

#[derive(Default)]
pub struct ClientEvents {
    /// The first message that could not be delivered.
    failure: Mutex<Option<KafkaError>>,
}

/// Logs a problem with Kafka, at a bounded rate.
pub fn warn(problem: impl std::fmt::Display) {
    if lock(&THROTTLE).get_or_insert_default().allows(tiestream_system::clock::now()) {
        tracing::warn!("Kafka: {}", printable(&problem.to_string()));
    }
}

impl ClientEvents {
    pub fn take_failure(&self) -> Option<KafkaError> {
        lock(&self.failure).take()
    }
}

impl ClientContext for ClientEvents {
    fn log(&self, level: RDKafkaLogLevel, facility: &str, message: &str) {
        // Failed connections are reported as errors too. A setting for all clients is bound to be idle in some.
        if level as i32 <= RDKafkaLogLevel::Warning as i32 && !matches!(facility, "FAIL" | "CONFWARN") {
            warn(super::shortened(message));
        } else {
            tracing::debug!("Kafka: {}", printable(message));
        }
    }

    fn error(&self, error: KafkaError, reason: &str) {
        match error.rdkafka_error_code() {
            Some(RDKafkaErrorCode::PartitionEOF) => {
                END_OFFSET
                    .set(reason.split_once("at offset ").and_then(|(_, rest)| rest.split(' ').next()?.parse().ok()));
            }
            Some(RDKafkaErrorCode::AllBrokersDown) => {}
            _ => warn(reason),
        }
    }
}

impl ConsumerContext for ClientEvents {}

impl ProducerContext for ClientEvents {
    type DeliveryOpaque = ();

    fn delivery(&self, result: &DeliveryResult<'_>, (): ()) {
        if let Err((error, _)) = result {
            lock(&self.failure).get_or_insert_with(|| error.clone());
        }
    }
}
