//! One analysis of every graph that is due, on the analysis threads or on workers.

use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use rayon::prelude::*;

#[cfg(feature = "program")]
use super::remote::{dispatcher::Dispatcher, packed::Extras, packed::Packed};
use crate::app::analyses::{Answer, Finder, Kind, Memory, Run, Seen, Suite, Tick, guarded};
use crate::app::config::Settings;
use crate::app::records::{SKIPPED, Skipped};
use tiestream_core::{Body, Capture, Deferred, Partition, Period, Record, Snapshot, Stop, Time, WindowShape};
use tiestream_system::metrics::METRICS;
use tiestream_system::threads::lock;

/// A graph's window. The first analysis that needs it builds or packs it, and the others share that.
#[derive(Default)]
pub(crate) struct SharedSnapshot {
    capture: Mutex<Option<Deferred<Capture>>>,
    built: OnceLock<Snapshot>,
    outline: OnceLock<Arc<Snapshot>>,
    #[cfg(feature = "program")]
    packed: OnceLock<Packed>,
}

impl SharedSnapshot {
    pub fn new(capture: Deferred<Capture>) -> Arc<SharedSnapshot> {
        Arc::new(SharedSnapshot { capture: Mutex::new(Some(capture)), ..SharedSnapshot::default() })
    }

    /// If the first to take it has crashed, the others must too, rather than analyse an empty graph.
    fn take(&self) -> Capture {
        let capture = lock(&self.capture).take();
        capture.expect("a window is built or packed once")()
    }

    /// What the API keeps for the reasons until the next round. It is at most 16 bytes an edge, and the names.
    fn for_reasons(self: Arc<Self>) -> Arc<dyn Seen> {
        match self.built.get() {
            Some(built) => self.outline.get_or_init(|| built.outline().into()).clone(),
            None => self,
        }
    }

    #[cfg(feature = "program")]
    pub(super) fn packed(&self, extras: Extras) -> &Packed {
        self.packed.get_or_init(|| Packed::new(self.take(), extras))
    }
}

impl Seen for SharedSnapshot {
    fn snapshot(&self) -> &Snapshot {
        // Where workers have had the window, only the API asks for this, and for no more than reasons.
        #[cfg(feature = "program")]
        if let Some(packed) = self.packed.get() {
            return self.built.get_or_init(|| Snapshot::build(packed.unpack()).outline());
        }
        self.built.get_or_init(|| Snapshot::build(self.take()))
    }
}

/// Other machines that run analyses.
pub(crate) trait Workers: Send + Sync {
    /// Each graph's answers, and what it remembers now. They are those that this process would have computed.
    fn compute(&self, kind: Kind, graphs: &[Subject], cancel: &Stop) -> Vec<(Result<Vec<Answer>, String>, Memory)>;
}

/// `None` if the analyses are to run here.
pub(crate) fn connect_workers(settings: &Settings, _stop: &Stop) -> anyhow::Result<Option<Arc<dyn Workers>>> {
    match settings.jobs.as_ref().filter(|_| !settings.schedule.is_empty()) {
        None => Ok(None),
        #[cfg(feature = "program")]
        Some(jobs) => Ok(Some(Dispatcher::shared(jobs, settings, _stop)?)),
        #[cfg(not(feature = "program"))]
        Some(_) => anyhow::bail!(tiestream_connectors::NO_KAFKA),
    }
}

/// One graph in a round.
pub(crate) struct Subject {
    pub graph: String,
    pub snapshot: Arc<SharedSnapshot>,
    pub memory: Memory,
    /// If the analysis is to be given communities: what finds them, and the window with all its ties.
    pub finder: Option<(Finder, Arc<SharedSnapshot>)>,
    /// Those, once the round has begun.
    pub communities: Option<Arc<Partition>>,
}

impl Subject {
    pub(super) fn new(graph: String, snapshot: Arc<SharedSnapshot>) -> Subject {
        Subject { graph, snapshot, memory: Memory::default(), finder: None, communities: None }
    }

    fn find_communities(&mut self, stop: &Stop) -> Result<(), String> {
        if let Some((finder, all_ties)) = self.finder.take() {
            self.communities = Some(guarded(|| Ok(finder.find(all_ties.snapshot(), stop)?))?);
        }
        Ok(())
    }
}

pub(super) struct Round {
    pub kind: Kind,
    pub end: Option<Time>,
    pub graphs: Vec<Subject>,
    /// Whether the API will serve the answers.
    pub is_served: bool,
    /// Whether the history will keep them.
    pub is_kept: bool,
    /// The window and the time between rounds, if this is one of an analysis that needs every round.
    pub rhythm: Option<(WindowShape, Period)>,
}

pub(super) struct Finished {
    pub kind: Kind,
    pub end: Option<Time>,
    pub graphs: Vec<Outcome>,
}

pub(super) struct Outcome {
    pub graph: String,
    /// Or the reason for having none.
    pub answers: Result<Vec<Answer>, String>,
    /// The same for the history, so that the ingest thread need not encode them.
    pub json: Option<String>,
    pub memory: Memory,
    pub seen: Option<Arc<dyn Seen>>,
    pub communities: Option<Arc<Partition>>,
}

impl Round {
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.graphs.iter().map(|subject| subject.graph.as_str())
    }

    pub fn spawn(
        self,
        suite: Arc<Suite>,
        workers: Option<Arc<dyn Workers>>,
        cancel: Stop,
        done: impl FnOnce(Finished) + Send + 'static,
    ) {
        let workers = workers.filter(|_| !suite.get(self.kind).needs_every_round());
        let is_remote = workers.is_some();
        let work = move || done(self.run(&suite, workers.as_deref(), &cancel));
        // Waiting for workers must not take up an analysis thread.
        if is_remote { drop(std::thread::spawn(work)) } else { tiestream_system::threads::spawn_analysis(work) }
    }

    pub fn run(mut self, suite: &Suite, workers: Option<&dyn Workers>, cancel: &Stop) -> Finished {
        let Round { kind, end, rhythm, is_kept, .. } = self;
        let started = Instant::now();
        let has_reasons = self.is_served && !kind.is_for_pairs;
        let finish = |(Subject { graph, snapshot, communities, .. }, (answers, memory)): (_, (Result<_, _>, _))| {
            let seen = (has_reasons && answers.is_ok()).then(|| snapshot.for_reasons());
            let json = answers.as_ref().ok().filter(|_| is_kept).and_then(|list| serde_json::to_string(list).ok());
            Outcome { graph, answers, json, memory, seen, communities }
        };
        let graphs = match workers {
            Some(workers) => {
                let found: Vec<_> = self.graphs.iter_mut().map(|it| it.find_communities(cancel)).collect();
                let replies = workers.compute(kind, &self.graphs, cancel).into_iter().zip(found);
                let replies = replies.map(|((answers, memory), found)| (found.and(answers), memory));
                self.graphs.into_iter().zip(replies).map(finish).collect()
            }
            None => {
                let analyse = |mut it: Subject| {
                    let mut memory = it.memory.clone();
                    let found = it.find_communities(cancel);
                    let tick =
                        rhythm.zip(end).map(|((window, every), end)| Tick { graph: &it.graph, window, every, end });
                    let run = || Run { tick, ..suite.round(it.snapshot.snapshot(), it.communities.as_deref(), cancel) };
                    let answers = found.and_then(|()| guarded(|| Ok(suite.get(kind).run(run(), &mut memory)?)));
                    finish((it, (answers, memory)))
                };
                self.graphs.into_par_iter().map(analyse).collect()
            }
        };
        METRICS.analysis_seconds.with_label_values(&[kind.name]).observe(started.elapsed().as_secs_f64());
        Finished { kind, end, graphs }
    }
}

impl Finished {
    pub fn write(&self, out: &mut impl FnMut(Record)) {
        for Outcome { graph, answers, .. } in &self.graphs {
            let mut write = |body: Body| out(Record::new(body, graph, self.end));
            match answers {
                Ok(answers) => answers.iter().for_each(|answer| write(answer.body())),
                Err(reason) => write(SKIPPED.body(&Skipped { analysis: self.kind.name, reason })),
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tiestream_core::Pair;

    #[test]
    fn a_crash_while_the_snapshot_is_built_is_a_reason_for_every_analysis() {
        let nameless = Pair { ends: [0, 1], contacts: [1, 0], weights: [1.0, 0.0] };
        let shared =
            SharedSnapshot::new(tiestream_core::defer(move || Capture { pairs: vec![nameless], ..Capture::default() }));
        let suite = Arc::new(Suite::new(&Default::default(), &[]).unwrap());
        for &kind in crate::app::analyses::ANALYSES {
            let round = Round {
                kind,
                is_served: true,
                is_kept: false,
                rhythm: None,
                end: None,
                graphs: vec![Subject::new("g".into(), shared.clone())],
            };
            let (sender, finished) = crossbeam_channel::bounded(1);
            round.spawn(suite.clone(), None, Stop::default(), move |finished| _ = sender.send(finished));
            assert!(
                finished.recv().unwrap().graphs[0].answers.as_ref().is_err_and(|reason| reason.contains("crashed"))
            );
        }
    }
}
