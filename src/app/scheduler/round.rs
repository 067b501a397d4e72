//! One analysis of every graph that is due, on the analysis threads or on workers.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use rayon::prelude::*;

use super::remote::dispatcher::Dispatcher;
use super::remote::packed::Packed;
use crate::analysis::Share;
use crate::app::metrics::METRICS;
use crate::app::suite::{Answer, Kind, Memory, Suite, guarded};
use crate::app::system::threads::lock;
use crate::model::time::Time;
use crate::record::{Body, Record, Skipped};
use crate::snapshot::{Capture, Snapshot};
use crate::support::deferred::Deferred;
use crate::support::stop::Stop;

/// A graph's window. The first analysis that needs it builds or packs it, and the others share that.
pub(super) struct SharedSnapshot {
    capture: Mutex<Option<Deferred<Capture>>>,
    built: OnceLock<Snapshot>,
    packed: OnceLock<Packed>,
}

impl SharedSnapshot {
    pub fn new(capture: Deferred<Capture>) -> Arc<SharedSnapshot> {
        Arc::new(SharedSnapshot { capture: Mutex::new(Some(capture)), built: OnceLock::new(), packed: OnceLock::new() })
    }

    /// If the first to take it has crashed, the others must too, rather than analyse an empty graph.
    fn take(&self) -> Capture {
        let capture = lock(&self.capture).take();
        capture.expect("a window is built or packed once")()
    }

    fn built(&self) -> &Snapshot {
        self.built.get_or_init(|| Snapshot::build(self.take()))
    }

    fn packed(&self, with_times: bool) -> &Packed {
        self.packed.get_or_init(|| Packed::new(self.take(), with_times))
    }
}

pub(super) struct Round {
    pub kind: Kind,
    pub end: Option<Time>,
    pub graphs: Vec<(String, Arc<SharedSnapshot>, Memory)>,
}

pub(super) struct Finished {
    pub kind: Kind,
    pub end: Option<Time>,
    /// Each graph's answers or the reason for having none, and what it remembers now.
    pub graphs: Vec<(String, Result<Vec<Answer>, String>, Memory)>,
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
        let kind = self.kind;
        let end = self.end;
        let is_remote = workers.is_some();
        let work = move || {
            let started = Instant::now();
            let graphs = match workers {
                Some(workers) => {
                    let jobs: Vec<_> = self
                        .graphs
                        .iter()
                        .map(|(_, shared, memory)| (shared.packed(workers.sends_times), memory))
                        .collect();
                    let replies = workers.compute(kind, &jobs, &cancel);
                    self.names()
                        .zip(replies)
                        .map(|(graph, (answers, memory))| (graph.into(), answers, memory))
                        .collect()
                }
                None => {
                    let analyse = |(graph, shared, mut memory): (String, Arc<SharedSnapshot>, Memory)| {
                        let answers = guarded(|| suite.run(kind, shared.built(), &mut memory, Share::WHOLE, &cancel));
                        (graph, answers, memory)
                    };
                    self.graphs.into_par_iter().map(analyse).collect()
                }
            };
            METRICS.analysis_seconds.with_label_values(&[kind.name()]).observe(started.elapsed().as_secs_f64());
            done(Finished { kind, end, graphs });
        };
        // Waiting for workers must not take up an analysis thread.
        if is_remote { drop(std::thread::spawn(work)) } else { crate::app::system::threads::spawn_analysis(work) }
    }
}

impl Finished {
    pub fn write(&self, out: &mut impl FnMut(Record)) {
        for (graph, answers, _) in &self.graphs {
            let mut write = |body: Body| out(Record { body, graph, window_end: self.end });
            match answers {
                Ok(answers) => {
                    for answer in answers.iter() {
                        write(answer.into());
                    }
                }
                Err(reason) => write(Body::Skipped(Skipped { analysis: self.kind.name(), reason })),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::snapshot::Pair;

    #[test]
    fn a_crash_while_the_snapshot_is_built_is_a_reason_for_every_analysis() {
        let nameless = Pair { ends: [0, 1], contacts: [1, 0], weights: [1.0, 0.0] };
        let shared = SharedSnapshot::new(crate::support::deferred::defer(move || Capture {
            pairs: vec![nameless],
            ..Capture::default()
        }));
        for kind in [Kind::Spanners, Kind::Brokers] {
            let round = Round { kind, end: None, graphs: vec![("g".into(), shared.clone(), Memory::default())] };
            let (sender, finished) = crossbeam_channel::bounded(1);
            round.spawn(Arc::default(), None, Stop::default(), move |finished| _ = sender.send(finished));
            assert!(finished.recv().unwrap().graphs[0].1.as_ref().is_err_and(|reason| reason.contains("crashed")));
        }
    }
}
