//! One analysis of every graph that is due, on the analysis threads or on workers.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use rayon::prelude::*;

use crate::analysis::links::History;
use crate::analysis::{Answer, Kind, Share, Suite};
use crate::jobs::{Dispatcher, Packed};
use crate::metrics::METRICS;
use crate::record::{Body, Record, Skipped};
use crate::snapshot::{Capture, Snapshot};
use crate::stop::Stop;
use crate::time::Time;

/// A graph's window. The first analysis that needs it builds or packs it, and the others share that.
pub(super) struct Subject {
    capture: Mutex<Capture>,
    built: OnceLock<Snapshot>,
    packed: OnceLock<Packed>,
}

impl Subject {
    pub fn new(capture: Capture) -> Arc<Subject> {
        Arc::new(Subject { capture: Mutex::new(capture), built: OnceLock::new(), packed: OnceLock::new() })
    }

    fn take(&self) -> Capture {
        self.capture.lock().map(|mut capture| std::mem::take(&mut *capture)).unwrap_or_default()
    }

    fn built(&self) -> &Snapshot {
        self.built.get_or_init(|| Snapshot::build(self.take()))
    }

    fn packed(&self) -> &Packed {
        self.packed.get_or_init(|| Packed::new(self.take()))
    }
}

pub(super) struct Round {
    pub kind: Kind,
    pub end: Option<Time>,
    pub graphs: Vec<(String, Arc<Subject>, History)>,
}

pub(super) struct Finished {
    pub kind: Kind,
    pub end: Option<Time>,
    /// Each graph's answers or the reason for having none, and what it remembers now.
    pub graphs: Vec<(String, Result<Vec<Answer>, String>, History)>,
}

impl Round {
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.graphs.iter().map(|(graph, ..)| graph.as_str())
    }

    pub fn spawn(
        self,
        suite: Arc<Suite>,
        workers: Option<Arc<Dispatcher>>,
        cancel: Stop,
        done: impl FnOnce(Finished) + Send + 'static,
    ) {
        let (kind, end, is_remote) = (self.kind, self.end, workers.is_some());
        let work = move || {
            let started = Instant::now();
            let outcomes: Vec<_> = match workers {
                Some(workers) => {
                    let graphs = self.graphs.iter().map(|(_, subject, history)| (subject.packed(), history));
                    workers.compute(kind, &graphs.collect::<Vec<_>>(), &cancel)
                }
                None => {
                    let analyse = |(_, subject, history): &(String, Arc<Subject>, History)| {
                        let mut history = history.clone();
                        (suite.run_guarded(kind, subject.built(), &mut history, Share::WHOLE, &cancel), history)
                    };
                    self.graphs.par_iter().map(analyse).collect()
                }
            };
            let graphs = self
                .graphs
                .into_iter()
                .zip(outcomes)
                .map(|((graph, ..), (answers, history))| (graph, answers, history));
            METRICS.analysis_seconds.with_label_values(&[kind.name()]).observe(started.elapsed().as_secs_f64());
            done(Finished { kind, end, graphs: graphs.collect() });
        };
        // Waiting for workers must not take up an analysis thread.
        if is_remote { drop(std::thread::spawn(work)) } else { crate::threads::spawn_analysis(work) }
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
