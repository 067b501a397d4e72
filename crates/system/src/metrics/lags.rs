//! The lag of each partition that is being read.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, Weak};

use prometheus::proto::MetricFamily;
use prometheus::{IntGauge, Registry};

use crate::threads::lock;

/// One thread says where a partition ends and another how far it has been read, so that the lag rises while the
/// reader is blocked.
pub struct Lag {
    end: AtomicU64,
    read: AtomicU64,
}

impl Lag {
    pub fn note_end(&self, offset: u64) {
        self.end.store(offset, Ordering::Relaxed);
    }

    pub fn note_read(&self, offset: u64) {
        self.read.store(offset, Ordering::Relaxed);
    }

    pub fn messages(&self) -> u64 {
        self.end.load(Ordering::Relaxed).saturating_sub(self.read.load(Ordering::Relaxed))
    }
}

/// A vector of gauges would not do. It hashes the labels with nothing between them, and so takes partition 10 of
/// `calls` and partition 0 of `calls1` for one series.
#[derive(Default)]
pub struct Lags(Mutex<BTreeMap<(String, i32), Weak<Lag>>>);

impl Lags {
    /// The series lasts until this is dropped, or the partition gets another.
    pub fn track(&self, topic: &str, partition: i32, read: u64) -> Arc<Lag> {
        let lag = Arc::new(Lag { end: read.into(), read: read.into() });
        lock(&self.0).insert((topic.into(), partition), Arc::downgrade(&lag));
        lag
    }

    pub fn gather(&self) -> Vec<MetricFamily> {
        let registry = Registry::new();
        lock(&self.0).retain(|(topic, partition), lag| {
            let Some(lag) = lag.upgrade() else { return false };
            let opts = super::opts("partition_lag_messages", "Messages of a partition that are still to be read.");
            let opts = opts.const_label("topic", topic).const_label("partition", partition.to_string());
            super::add(&registry, IntGauge::with_opts(opts)).set(lag.messages() as i64);
            true
        });
        registry.gather()
    }
}
