//! The metrics of `--keep` and `--notify`.

use prometheus::{IntCounter, IntCounterVec, IntGauge, Registry};

use super::{add, opts};

pub struct HistoryMetrics {
    pub bytes: IntGauge,
    pub faults: IntCounterVec,
}

pub struct NotifyMetrics {
    pub posts: IntCounterVec,
    pub waiting: IntGauge,
    pub failures: IntCounter,
    pub condition_errors: IntCounter,
}

/// Each of its series starts at zero.
fn counters(registry: &Registry, name: &str, help: &str, label: &str, values: &[&str]) -> IntCounterVec {
    let counters = add(registry, IntCounterVec::new(opts(name, help), &[label]));
    values.iter().for_each(|value| _ = counters.with_label_values(&[value]));
    counters
}

impl HistoryMetrics {
    pub(super) fn new(registry: &Registry) -> HistoryMetrics {
        let faults = "Times that history was lost, since it could not be written or was found damaged.";
        HistoryMetrics {
            bytes: add(registry, IntGauge::with_opts(opts("history_size_bytes", "What the history takes on disk."))),
            faults: counters(registry, "history_faults_total", faults, "cause", &["unwritten", "damaged"]),
        }
    }
}

impl NotifyMetrics {
    pub(super) fn new(registry: &Registry) -> NotifyMetrics {
        let counter = |name, help| add(registry, IntCounter::with_opts(opts(name, help)));
        let posts = "Posts that were sent, dropped from a full queue, or refused by the receiver for good.";
        NotifyMetrics {
            posts: counters(registry, "notify_posts_total", posts, "outcome", &["sent", "dropped", "refused"]),
            waiting: add(
                registry,
                IntGauge::with_opts(opts("notify_waiting_posts", "Posts that are not delivered yet.")),
            ),
            failures: counter("notify_failures_total", "Tries to deliver a post that failed."),
            condition_errors: counter("notify_condition_errors_total", "Records on which notify.when failed."),
        }
    }
}
