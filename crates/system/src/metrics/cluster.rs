//! The metrics of one process of a cluster, summed over its workers.

use prometheus::{Counter, Gauge, IntCounter, Registry};

use super::{add, opts};

pub struct ClusterMetrics {
    pub edges: Gauge,
    pub messages: IntCounter,
    pub bytes: IntCounter,
    pub exchanges: IntCounter,
    pub waiting: Counter,
}

impl ClusterMetrics {
    pub(super) fn new(registry: &Registry) -> ClusterMetrics {
        let counter = |name, help| add(registry, IntCounter::with_opts(opts(name, help)));
        ClusterMetrics {
            edges: add(
                registry,
                Gauge::with_opts(opts("cluster_edges", "This process's edges, counting a half at each end.")),
            ),
            messages: counter("cluster_messages_total", "Messages that this process's nodes have sent to any others."),
            bytes: counter("cluster_sent_bytes_total", "Bytes sent to other processes."),
            exchanges: counter("cluster_exchanges_total", "Exchanges of messages, counted by each worker."),
            waiting: add(
                registry,
                Counter::with_opts(opts("cluster_wait_seconds_total", "Time that workers have spent in exchanges.")),
            ),
        }
    }
}
