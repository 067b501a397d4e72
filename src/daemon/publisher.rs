//! Posts each graph's summary for the API and the metrics, in at most a twentieth of the engine's time.

use std::collections::BTreeSet;
use std::time::Instant;

use crate::engine::Engine;
use crate::http::{BOARD, LabelledCapture};
use crate::metrics::METRICS;
use crate::snapshot::TieFilter;
use crate::time::Time;

/// The first graphs, up to this many, have metrics of their own.
const MOST_LABELLED: usize = 100;

pub(super) struct Publisher {
    /// The last tick that has been posted, once anything has.
    posted: Option<Time>,
    next: Instant,
    labelled: BTreeSet<String>,
}

impl Publisher {
    pub fn new() -> Publisher {
        Publisher { posted: None, next: Instant::now(), labelled: BTreeSet::new() }
    }

    pub fn publish(&mut self, engine: &Engine) {
        let started = Instant::now();
        if started >= self.next {
            self.post_changes(engine);
            self.next = started + 20 * started.elapsed();
        }
        BOARD.refresh(|graph| LabelledCapture {
            capture: engine.capture(graph, TieFilter::All),
            labels: engine.labels(graph),
            window_end: engine.closed(),
        });
    }

    fn post_changes(&mut self, engine: &Engine) {
        for (graph, tick, summary) in engine.summaries_after(std::mem::replace(&mut self.posted, engine.closed())) {
            BOARD.post_summary(graph, summary, tick);
            if self.labelled.contains(graph)
                || (self.labelled.len() < MOST_LABELLED && self.labelled.insert(graph.into()))
            {
                METRICS.describe_graph(graph, &summary);
            }
        }
        self.labelled
            .extract_if(.., |graph| !engine.holds_events(graph))
            .for_each(|graph| METRICS.forget_graph(&graph));
        BOARD.retain(|graph| engine.holds_events(graph));
    }
}
