//! The Prometheus metrics. No label ever holds a node id.
//!
//! `METRICS` is one registry for the whole process. Counters are raised where things happen. Each pipeline posts a
//! `PipelineStatus`, and the gauges and the readiness check are worked out from those of all shards.

mod cluster;
mod history;
mod lags;
mod output;
mod status;

pub use lags::Lag;
pub use output::OutputHealth;
pub use status::PipelineStatus;

use std::sync::{LazyLock, Mutex};
use std::time::Duration;

use prometheus::core::Collector;
use prometheus::{
    Counter, CounterVec, Gauge, GaugeVec, Histogram, HistogramOpts, HistogramVec, IntCounter, IntCounterVec, IntGauge,
    IntGaugeVec, Opts, Registry,
};

use lags::Lags;
use status::StatusRegistry;
use tiestream_core::{Skip, Time, WindowSummary, printable};

/// An output that has been at one write or commit for this long is stalled, and so is an input at one message.
pub const STALL: Duration = Duration::from_secs(15);

pub static METRICS: LazyLock<Metrics> = LazyLock::new(Metrics::new);

pub struct Metrics {
    registry: Registry,
    /// The private gauges are set from this at each scrape.
    pub statuses: StatusRegistry,
    scraping: Mutex<()>,
    ready: IntGauge,
    pub events: IntCounter,
    pub early_events: IntCounter,
    pub late_events: IntCounter,
    pub skipped: IntCounterVec,
    pub records: IntCounter,
    pub flips: IntCounter,
    pub tick_seconds: Histogram,
    last_tick: Gauge,
    graphs: IntGauge,
    edges: IntGauge,
    held_events: IntGauge,
    waiting_events: IntGauge,
    watermark_delay: Gauge,
    kafka_up: IntGauge,
    input_stalled: IntGauge,
    input_failing: IntGauge,
    output_stalled: IntGauge,
    last_commit: Gauge,
    pub lags: Lags,
    pub commits: IntCounter,
    pub commit_seconds: Histogram,
    pub aborts: IntCounter,
    pub recoveries: IntCounterVec,
    pub checkpoints: IntCounterVec,
    pub checkpoint_seconds: Histogram,
    pub checkpoint_bytes: IntGauge,
    pub analyses: IntCounterVec,
    pub findings: IntCounterVec,
    pub links_expected: Counter,
    pub links_accepted: IntCounter,
    pub analysis_seconds: HistogramVec,
    pub pause_seconds: HistogramVec,
    queued: IntGaugeVec,
    pub query_seconds: Histogram,
    shards: IntGauge,
    /// In the order of `read_statuses`.
    by_shard: [GaugeVec; 3],
    pub shard_moves: IntCounterVec,
    pub split_graphs: IntCounter,
    pub jobs: IntCounterVec,
    pub job_seconds: CounterVec,
    pub job_bytes: IntCounter,
    pub cluster: cluster::ClusterMetrics,
    pub history: history::HistoryMetrics,
    pub notify: history::NotifyMetrics,
    /// In the order of `describe_graph`.
    by_graph: [GaugeVec; 5],
}

fn opts(name: &str, help: &str) -> Opts {
    Opts::new(name, help).namespace("tiestream")
}

/// Buckets from `first` seconds up, each four times the one before.
fn timing(name: &str, help: &str, first: f64) -> HistogramOpts {
    HistogramOpts::from(opts(name, help)).buckets((0..12).map(|step| first * 4f64.powi(step)).collect())
}

/// Backslashes are doubled, or a name with a tab and one that spells `\t` would share their series.
fn graph_label(graph: &str) -> String {
    printable(&graph.replace('\\', "\\\\")).into()
}

fn add<M: Collector + Clone + 'static>(registry: &Registry, metric: prometheus::Result<M>) -> M {
    metric
        .and_then(|metric| registry.register(Box::new(metric.clone())).map(|()| metric))
        .expect("metric names are valid and distinct")
}

/// Their names and help.
const SHARD_GAUGES: [(&str, &str); 3] = [
    ("shard_ready", "1 if the shard is processing input, and 0 while it is rebuilt or has failed."),
    ("shard_edges", "Edges in the shard's windows."),
    ("shard_watermark_delay_seconds", "How far the shard's event time is behind the clock."),
];

/// Their names and help.
const GRAPH_GAUGES: [(&str, &str); 5] = [
    ("graph_nodes", "Nodes with an edge in the graph's window."),
    ("graph_edges", "Edges in the graph's window."),
    ("graph_events", "Edge events in the graph's window."),
    ("graph_strong_ratio", "The share of the graph's edges that are strong."),
    ("graph_bound_ratio", "Weak weight over its lower bound, which is at most 2."),
];

impl Metrics {
    fn new() -> Metrics {
        let registry = Registry::new();
        let counter = |name, help| add(&registry, IntCounter::with_opts(opts(name, help)));
        let counters = |name, help, labels: &[&str]| add(&registry, IntCounterVec::new(opts(name, help), labels));
        let gauge = |name, help| add(&registry, IntGauge::with_opts(opts(name, help)));
        let gauges = |name, help, labels: &[&str]| add(&registry, IntGaugeVec::new(opts(name, help), labels));
        let seconds = |name, help| add(&registry, Gauge::with_opts(opts(name, help)));
        let histogram = |name, help, first| add(&registry, Histogram::with_opts(timing(name, help, first)));
        let histograms =
            |name, help, first, label| add(&registry, HistogramVec::new(timing(name, help, first), &[label]));

        gauges("build_info", "Always 1, with the version as a label.", &["version"])
            .with_label_values(&[env!("CARGO_PKG_VERSION")])
            .set(1);
        #[cfg(target_os = "linux")]
        let _ = registry.register(Box::new(prometheus::process_collector::ProcessCollector::for_self()));
        let metrics = Metrics {
            statuses: StatusRegistry::default(),
            scraping: Mutex::default(),
            cluster: cluster::ClusterMetrics::new(&registry),
            history: history::HistoryMetrics::new(&registry),
            notify: history::NotifyMetrics::new(&registry),
            ready: gauge("ready", "1 if the daemon is processing input, else 0."),
            events: counter("events_total", "Events taken into a window."),
            early_events: counter("events_early_total", "Events taken that were ahead of the clock."),
            late_events: counter("events_late_total", "Events taken that had missed their tick."),
            skipped: counters("events_skipped_total", "Rows and events left out, by reason.", &["reason"]),
            records: counter("records_total", "Records passed to the output."),
            flips: counter("label_flips_total", "Ties that joined or left the strong set."),
            tick_seconds: histogram("tick_duration_seconds", "Time to close a tick and encode its records.", 4e-6),
            last_tick: seconds("last_tick_timestamp_seconds", "Event time of the last closed tick."),
            graphs: gauge("graphs", "Graphs that hold or expect an event."),
            edges: gauge("edges", "Edges in all windows."),
            held_events: gauge("held_events", "Contacts and adoptions in all windows."),
            waiting_events: gauge("waiting_events", "Events that wait for their tick."),
            watermark_delay: seconds("watermark_delay_seconds", "How far event time is behind the clock."),
            kafka_up: gauge("kafka_up", "1 if the input's brokers answered the last question, else 0."),
            input_stalled: gauge("input_stalled", "1 while one message has held the input up for 15 seconds, else 0."),
            input_failing: gauge("input_failing", "1 while nearly every recent row is skipped, else 0."),
            output_stalled: gauge("output_stalled", "1 while the output has taken nothing for 15 seconds, else 0."),
            last_commit: seconds("last_commit_timestamp_seconds", "When a position was last committed to Kafka."),
            lags: Lags::default(),
            commits: counter("commits_total", "Positions committed to Kafka."),
            commit_seconds: histogram("commit_duration_seconds", "Time to write and commit a transaction.", 1e-3),
            aborts: counter("transaction_aborts_total", "Transactions that failed and were written again."),
            recoveries: counters("recoveries_total", "Starts that restored a window, by its source.", &["source"]),
            checkpoints: counters("checkpoints_total", "Checkpoints written, failed, or found damaged.", &["outcome"]),
            checkpoint_seconds: histogram("checkpoint_duration_seconds", "Time to encode and sync a checkpoint.", 1e-3),
            checkpoint_bytes: gauge("checkpoint_size_bytes", "The size of the last checkpoint."),
            links_expected: add(
                &registry,
                Counter::with_opts(opts(
                    "links_expected_total",
                    "Recommended links that were expected to form by the next run: the sum of their chances.",
                )),
            ),
            links_accepted: counter("links_accepted_total", "Recommended links that did form by the next run."),
            findings: counters("findings_total", "Findings that were written, by kind.", &["kind"]),
            analyses: counters(
                "analyses_total",
                "Analyses of a graph that were done, failed or were skipped.",
                &["analysis", "outcome"],
            ),
            analysis_seconds: histograms(
                "analysis_duration_seconds",
                "Time to analyse all graphs that were due.",
                1e-3,
                "analysis",
            ),
            pause_seconds: histograms(
                "pause_duration_seconds",
                "Time that ingestion waits for a copy of a window.",
                1e-5,
                "cause",
            ),
            queued: gauges(
                "queued_batches",
                "Batches that wait for the engine (input) or the writer (output).",
                &["queue"],
            ),
            query_seconds: histogram("query_duration_seconds", "Time to answer a query of the API.", 1e-5),
            shards: gauge("shards", "Shards that this instance holds."),
            by_shard: SHARD_GAUGES.map(|(name, help)| add(&registry, GaugeVec::new(opts(name, help), &["shard"]))),
            shard_moves: counters("shard_moves_total", "Shards that this instance has gained or lost.", &["direction"]),
            split_graphs: counter("split_graphs_total", "Graphs that were found in another partition too."),
            jobs: counters("jobs_total", "Jobs that were sent, done, expired or damaged.", &["outcome"]),
            job_seconds: add(
                &registry,
                CounterVec::new(opts("job_seconds_total", "Time spent on jobs, by stage."), &["stage"]),
            ),
            job_bytes: counter("job_bytes_total", "Bytes written to the jobs topic."),
            by_graph: GRAPH_GAUGES.map(|(name, help)| add(&registry, GaugeVec::new(opts(name, help), &["graph"]))),
            registry: registry.clone(),
        };
        metrics.start_at_zero();
        metrics
    }

    /// A series that appears only with its first count would hide that count from `rate`.
    fn start_at_zero(&self) {
        for reason in Skip::ALL.iter() {
            _ = self.skipped.with_label_values(&[<&str>::from(reason)]);
        }
        for (counters, labels) in [
            (&self.recoveries, &["checkpoint", "log"][..]),
            (&self.checkpoints, &["written", "failed", "damaged"]),
            (&self.shard_moves, &["gained", "lost"]),
            (&self.jobs, &["sent", "done", "expired", "damaged"]),
        ] {
            for label in labels.iter() {
                _ = counters.with_label_values(&[label]);
            }
        }
        for stage in ["pack", "send", "unpack", "compute"] {
            _ = self.job_seconds.with_label_values(&[stage]);
        }
        for cause in ["checkpoint", "snapshot", "history"] {
            _ = self.pause_seconds.with_label_values(&[cause]);
        }
    }

    /// The same for the series of one analysis.
    pub fn add_analysis(&self, analysis: &str) {
        self.analysis_seconds.with_label_values(&[analysis]);
        for outcome in ["done", "failed", "skipped"] {
            _ = self.analyses.with_label_values(&[analysis, outcome]);
        }
    }

    pub fn describe_graph(&self, graph: &str, summary: &WindowSummary) {
        let weak = summary.weak_weight.millionths() as f64;
        let bound = summary.lower_bound.millionths() as f64;
        let [nodes, edges, events, strong] =
            [summary.nodes, summary.edges, summary.events, summary.strong_edges].map(|count| count as f64);
        let values = [nodes, edges, events, strong / edges.max(1.0), if bound > 0.0 { weak / bound } else { 1.0 }];
        for (gauges, value) in self.by_graph.iter().zip(values) {
            gauges.with_label_values(&[graph_label(graph)]).set(value);
        }
    }

    pub fn forget_graph(&self, graph: &str) {
        for gauges in self.by_graph.iter() {
            _ = gauges.remove_label_values(&[graph_label(graph)]);
        }
    }

    /// Does `work`, and adds its time to a stage of the jobs.
    pub fn time_job<T>(&self, stage: &str, work: impl FnOnce() -> T) -> T {
        let started = std::time::Instant::now();
        let outcome = work();
        self.job_seconds.with_label_values(&[stage]).inc_by(started.elapsed().as_secs_f64());
        outcome
    }

    pub fn skipped_for(&self, reason: Skip) -> u64 {
        self.skipped.with_label_values(&[<&str>::from(reason)]).get()
    }

    pub fn findings_total(&self) -> u64 {
        tiestream_core::changes::KINDS.iter().map(|kind| self.findings.with_label_values(&[kind]).get()).sum()
    }

    /// For all reasons together.
    pub fn skipped_total(&self) -> u64 {
        Skip::ALL.iter().map(|&reason| self.skipped_for(reason)).sum()
    }

    /// Whether the process is taking input, as `/readyz` reports it.
    pub fn is_ready(&self) -> bool {
        self.why_not_ready().is_none()
    }

    pub fn why_not_ready(&self) -> Option<&'static str> {
        let whole = self.statuses.whole();
        match () {
            () if self.statuses.is_stopping() => Some("it is stopping"),
            () if whole.needs_kafka && !self.statuses.is_kafka_up() => Some("Kafka does not answer"),
            () if self.statuses.is_output_stalled() => Some("its output takes nothing"),
            () if whole.is_input_stalled => Some("one message holds up its input"),
            () if whole.is_input_failing => Some("nearly every row is skipped"),
            () if !whole.is_ready => Some("it is opening its input, or restoring its window"),
            () => None,
        }
    }

    fn read_statuses(&self) {
        let PipelineStatus { load, last_tick, delay, queued, is_input_stalled, is_input_failing, .. } =
            self.statuses.whole();
        let shards = self.statuses.shards();
        let seconds = |span: Option<tiestream_core::Span>| span.map_or(0.0, |span| span.as_secs_f64());
        self.ready.set(self.is_ready().into());
        self.kafka_up.set(self.statuses.is_kafka_up().into());
        for (queue, count) in ["input", "output"].into_iter().zip(queued) {
            self.queued.with_label_values(&[queue]).set(count as i64);
        }
        self.input_stalled.set(is_input_stalled.into());
        self.input_failing.set(is_input_failing.into());
        self.output_stalled.set(self.statuses.is_output_stalled().into());
        self.last_commit.set(seconds(self.statuses.last_commit().map(|time| time - Time::EPOCH)));
        self.graphs.set(load.graphs as i64);
        self.edges.set(load.edges as i64);
        self.held_events.set(load.events as i64);
        self.waiting_events.set(load.waiting as i64);
        self.last_tick.set(seconds(last_tick.map(|tick| tick - Time::EPOCH)));
        self.watermark_delay.set(seconds(delay));
        self.shards.set(shards.len() as i64);
        self.by_shard.iter().for_each(GaugeVec::reset);
        for (shard, PipelineStatus { is_ready, load, delay, .. }) in shards {
            for (gauges, value) in self.by_shard.iter().zip([is_ready.into(), load.edges as f64, seconds(delay)]) {
                gauges.with_label_values(&[shard.to_string()]).set(value);
            }
        }
    }

    pub fn render(&self) -> String {
        let _turn = self.scraping.lock();
        self.read_statuses();
        prometheus::TextEncoder::new()
            .encode_to_string(&[self.registry.gather(), self.lags.gather()].concat())
            .unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn series(metrics: &Metrics, prefix: &str) -> Vec<String> {
        metrics.render().lines().filter_map(|line| line.strip_prefix(prefix)).map(String::from).collect()
    }

    /// These names are promised, as those in `tests/promised.txt` are. A daemon has them only with Kafka.
    #[test]
    fn each_partition_and_shard_has_its_own_series_while_it_is_held() {
        let metrics = Metrics::new();
        let [_old, new, other] = [("calls", 10), ("calls", 10), ("calls1", 0)]
            .map(|(topic, partition)| metrics.lags.track(topic, partition, 10));
        new.note_end(11);
        other.note_end(12);
        let lags = || series(&metrics, "tiestream_partition_lag_messages");
        assert_eq!(lags(), [r#"{partition="0",topic="calls1"} 2"#, r#"{partition="10",topic="calls"} 1"#]);
        drop(other);
        assert_eq!(lags().len(), 1);

        metrics.statuses.post(Some(3), PipelineStatus::default());
        let of_shard: Vec<_> =
            series(&metrics, "tiestream_shard_").into_iter().filter(|line| !line.starts_with("moves")).collect();
        assert_eq!(
            of_shard,
            ["edges", "ready", "watermark_delay_seconds"].map(|name| format!("{name}{{shard=\"3\"}} 0"))
        );
    }

    #[test]
    fn kafka_is_up_only_if_every_shard_that_is_held_has_an_answer() {
        let metrics = Metrics::new();
        for (shard, has_answered) in [(0, false), (1, true)] {
            metrics
                .statuses
                .post(Some(shard), PipelineStatus { is_ready: true, needs_kafka: true, ..PipelineStatus::default() });
            metrics.statuses.note_kafka(Some(shard), has_answered);
        }
        assert_eq!((series(&metrics, "tiestream_kafka_up "), metrics.is_ready()), (vec!["0".into()], false));
        metrics.statuses.withdraw(0);
        assert_eq!((series(&metrics, "tiestream_kafka_up "), metrics.is_ready()), (vec!["1".into()], true));
    }

    #[test]
    fn names_that_are_escaped_alike_keep_their_own_series() {
        let metrics = Metrics::new();
        ["x\ty", "x\\ty"].into_iter().for_each(|graph| metrics.describe_graph(graph, &WindowSummary::default()));
        metrics.forget_graph("x\ty");
        assert_eq!(series(&metrics, "tiestream_graph_edges"), [r#"{graph="x\\\\ty"} 0"#]);
    }
}
