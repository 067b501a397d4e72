//! One analysis of every graph that is due, on the analysis threads.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, LazyLock};
use std::time::Instant;

use rayon::prelude::*;

use crate::analysis::links::History;
use crate::analysis::{Answer, Kind, Suite};
use crate::metrics::METRICS;
use crate::record::{Body, Record, Skipped};
use crate::snapshot::{Capture, Snapshot};
use crate::stop::Stop;
use crate::time::Time;

/// Built by the first analysis that needs it, and shared with the others.
pub(super) type SharedSnapshot = Arc<LazyLock<Snapshot, Box<dyn FnOnce() -> Snapshot + Send>>>;

pub(super) fn share(capture: Capture) -> SharedSnapshot {
    Arc::new(LazyLock::new(Box::new(|| Snapshot::build(capture))))
}

pub(super) struct Round {
    pub kind: Kind,
    pub end: Option<Time>,
    pub graphs: Vec<(String, SharedSnapshot, History)>,
}

pub(super) struct Finished {
    pub kind: Kind,
    pub end: Option<Time>,
    /// Each graph's answers or the reason for having none, and what it remembers now.
    pub graphs: Vec<(String, Result<Vec<Answer>, String>, History)>,
}

impl Round {
    /// A failure, even a panic, costs only that graph's answer.
    pub fn spawn(self, suite: Arc<Suite>, cancel: Stop, done: impl FnOnce(Finished) + Send + 'static) {
        crate::threads::spawn_analysis(move || {
            let (Round { kind, end, graphs }, started) = (self, Instant::now());
            let analyse = |(graph, snapshot, mut history): (String, SharedSnapshot, History)| {
                let outcome = catch_unwind(AssertUnwindSafe(|| {
                    suite.run(kind, &snapshot, &mut history, &cancel).map_err(|error| error.to_string())
                }));
                (graph, outcome.unwrap_or_else(|_| Err("the analysis crashed; please report this bug".into())), history)
            };
            let graphs = graphs.into_par_iter().map(analyse).collect();
            METRICS.analysis_seconds.with_label_values(&[kind.name()]).observe(started.elapsed().as_secs_f64());
            done(Finished { kind, end, graphs });
        });
    }
}

impl Finished {
    pub fn write(&self, out: &mut impl FnMut(Record)) {
        for (graph, answers, _) in &self.graphs {
            let mut write = |body: Body| out(Record { body, graph, window_end: self.end });
            match answers {
                Ok(answers) => answers.iter().for_each(|answer| write(answer.into())),
                Err(reason) => write(Body::Skipped(Skipped { analysis: self.kind.name(), reason })),
            }
        }
    }
}
