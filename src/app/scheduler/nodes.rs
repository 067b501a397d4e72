//! The `node` records of each tick, which wait for that tick's analyses.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use super::RecordOutput;
use super::round::{Finished, Outcome};
use crate::app::analyses::{Finder, Roles, Suite, Trackers};
use crate::app::records::list_nodes;
use tiestream_core::{Capture, Deferred, EngineView, Partition, Record, Snapshot, Span, Stop, TieFilter, Time};

struct Graph {
    capture: Deferred<Capture>,
    labels: Vec<(u64, bool)>,
    roles: Roles,
    finder: Finder,
    /// If an analysis of this window has had them found.
    communities: Option<Arc<Partition>>,
}

/// There is at most one window for each round that is running or waiting.
#[derive(Default)]
pub(super) struct PendingNodes {
    windows: VecDeque<(Option<Time>, BTreeMap<String, Graph>)>,
    /// Whether analyses of the newest window may still be started.
    is_held: bool,
}

impl PendingNodes {
    /// Copies the graphs that changed at `tick`. Returns those that cannot be copied, each with the reason.
    pub fn capture<'a>(
        &mut self,
        engine: &'a dyn EngineView,
        tick: Time,
        trackers: &mut Trackers,
    ) -> Vec<(&'a str, String)> {
        let mut graphs = BTreeMap::new();
        let mut refused = Vec::new();
        for name in engine.graphs_changed_after(Some(tick - Span::from_micros(1))) {
            if let Err(reason) = engine.check_capture(name) {
                refused.push((name, reason));
                continue;
            }
            let capture = engine.capture(name, TieFilter::All);
            let finder = trackers.at(name, engine.closed());
            let labels = engine.labels(name);
            graphs.insert(name.into(), Graph { capture, labels, roles: Roles::default(), finder, communities: None });
        }
        self.windows.push_back((engine.closed(), graphs));
        self.is_held = true;
        refused
    }

    /// Says that all analyses of the newest window have been started. Returns whether that is news.
    pub fn release(&mut self) -> bool {
        std::mem::take(&mut self.is_held)
    }

    pub fn note(&mut self, finished: &Finished, suite: &Suite) {
        for (_, graphs) in self.windows.iter_mut().filter(|(end, _)| *end == finished.end) {
            for Outcome { graph, answers, communities, .. } in &finished.graphs {
                if let (Some(graph), Ok(answers)) = (graphs.get_mut(graph), answers) {
                    suite.add_roles(finished.kind, answers, &mut graph.roles);
                    graph.communities = graph.communities.take().or(communities.clone());
                }
            }
        }
    }

    /// Writes the windows that no analysis `is_busy` with.
    pub fn write(&mut self, is_busy: impl Fn(Option<Time>) -> bool, suite: &Suite, output: &mut impl RecordOutput) {
        if self.is_held {
            return;
        }
        for (window_end, graphs) in std::mem::take(&mut self.windows) {
            if is_busy(window_end) {
                self.windows.push_back((window_end, graphs));
                continue;
            }
            for (graph, Graph { capture, labels, roles, finder, communities }) in graphs {
                let find =
                    |snapshot: &Snapshot| communities.map_or_else(|| finder.find(snapshot, &Stop::default()), Ok);
                list_nodes(capture(), &labels, &roles, suite, find, |node| {
                    output.record(Record::new(node, &graph, window_end))
                });
            }
        }
    }
}
