//! Posts each graph's summary for the API and the metrics, in at most a twentieth of the engine's time.

use std::collections::BTreeSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Instant;

use crossbeam_channel::Receiver;

use super::ingest::Ingest;
use crate::app::http::QueryStore;
use tiestream_core::{EngineView, GraphState, Time};
use tiestream_system::metrics::METRICS;

/// The first graphs, up to this many, have metrics of their own.
const MAX_LABELLED: usize = 100;
/// How many have, in all shards.
static LABELLED: AtomicUsize = AtomicUsize::new(0);

pub(super) struct Publisher {
    shard: Option<i32>,
    queries: Arc<QueryStore>,
    /// Has a message when a query wants a view.
    pub woken: Receiver<()>,
    /// The last tick that has been posted, once anything has.
    posted: Option<Time>,
    next: Instant,
    labelled: BTreeSet<String>,
}

impl Publisher {
    pub fn new(shard: Option<i32>, queries: &Arc<QueryStore>) -> Publisher {
        Publisher {
            shard,
            woken: queries.views.enrol(shard),
            queries: queries.clone(),
            posted: None,
            next: Instant::now(),
            labelled: BTreeSet::new(),
        }
    }

    pub fn publish(&mut self, ingest: &mut Ingest) {
        let started = Instant::now();
        if started >= self.next {
            self.post_changes(ingest.engine());
            self.next = started + 20 * started.elapsed();
        }
        self.queries.views.refresh(self.shard, |graph| ingest.capture(graph));
    }

    fn post_changes(&mut self, engine: &dyn EngineView) {
        let posted = std::mem::replace(&mut self.posted, engine.closed());
        for GraphState { name: graph, changed_at: tick, .. } in
            engine.graph_states().filter(|graph| graph.changed_at > posted)
        {
            let Some(summary) = engine.summary_at(graph, tick) else { continue };
            let take_place = |count| (count < MAX_LABELLED).then_some(count + 1);
            if self.labelled.contains(graph)
                || (LABELLED.fetch_update(Ordering::Relaxed, Ordering::Relaxed, take_place).is_ok()
                    && self.labelled.insert(graph.into()))
            {
                METRICS.describe_graph(graph, &summary);
            }
            self.queries.post_summary(self.shard, graph, summary, tick, engine.check_capture(graph).err());
        }
        self.retain(|graph| engine.holds_events(graph));
    }

    /// Forgets the graphs that are gone.
    pub fn retain(&mut self, exists: impl Fn(&str) -> bool) {
        for graph in self.labelled.extract_if(.., |graph| !exists(graph)) {
            METRICS.forget_graph(&graph);
            LABELLED.fetch_sub(1, Ordering::Relaxed);
        }
        self.queries.retain(self.shard, exists);
    }
}
