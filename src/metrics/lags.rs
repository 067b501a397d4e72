//! The lag of each partition that is being read.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, Weak};

use prometheus::proto::MetricFamily;
use prometheus::{IntGauge, Registry};

use crate::threads::lock;

/// A vector of gauges would not do. It hashes the labels with nothing between them, and so takes partition 10 of
/// `calls` and partition 0 of `calls1` for one series.
#[derive(Default)]
pub(crate) struct Lags(Mutex<BTreeMap<(String, i32), Weak<IntGauge>>>);

impl Lags {
    /// The series lasts until this is dropped, or the partition gets another.
    pub fn gauge(&self, topic: &str, partition: i32) -> Arc<IntGauge> {
        let opts = super::opts("partition_lag_messages", "Messages of a partition that are still to be read.");
        let opts = opts.const_label("topic", topic).const_label("partition", partition.to_string());
        let gauge = Arc::new(IntGauge::with_opts(opts).expect("the names are valid"));
        lock(&self.0).insert((topic.into(), partition), Arc::downgrade(&gauge));
        gauge
    }

    pub(super) fn gather(&self) -> Vec<MetricFamily> {
        let registry = Registry::new();
        lock(&self.0)
            .retain(|_, gauge| gauge.upgrade().map(|gauge| registry.register(Box::new((*gauge).clone()))).is_some());
        registry.gather()
    }
}
