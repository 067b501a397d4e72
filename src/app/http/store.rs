//! What the pipeline posts for queries to read: summaries and answers. Nothing is built or encoded under the lock.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

use serde_json::Value;

use super::view::View;
use super::views::ViewCache;
use crate::app::analyses::{Answer, Kind, Memory, Seen};
use crate::app::history::History;
use tiestream_cluster::Cluster;
use tiestream_core::{Body, Record, Time, WindowSummary};

/// Whose engine holds a graph.
type Shard = Option<i32>;
type AnswersByKind = BTreeMap<&'static str, Arc<Answers>>;

#[derive(Default)]
pub(crate) struct QueryStore {
    state: Mutex<State>,
    pub views: Arc<ViewCache>,
    pub history: Arc<History>,
    /// Set in a cluster, where a node's owner has its ties.
    pub owners: std::sync::OnceLock<Arc<Cluster>>,
}

#[derive(Default)]
struct State {
    graphs: BTreeMap<String, Entry>,
    answers: BTreeMap<String, (Shard, AnswersByKind)>,
    is_sharded: bool,
    /// Whether the window has been read back, so that what is not here does not exist.
    is_complete: bool,
    /// Whether the input has been read to its end.
    has_ended: bool,
}

#[derive(Clone)]
struct Entry {
    shard: Shard,
    summary: WindowSummary,
    tick: Option<Time>,
    /// Why the graph can have no view, if it cannot.
    refusal: Option<String>,
}

pub(crate) struct Answers {
    pub window_end: Option<Time>,
    pub list: Vec<Answer>,
    pub memory: Memory,
    /// A stream's window moves on, so this is kept for the reasons. A kept one can be built again.
    pub seen: Option<Arc<dyn Seen>>,
}

/// The engine's side.
impl QueryStore {
    pub fn with_history(history: Arc<History>) -> QueryStore {
        QueryStore { history, ..QueryStore::default() }
    }

    fn lock(&self) -> MutexGuard<'_, State> {
        tiestream_system::threads::lock(&self.state)
    }

    /// Says that graphs come and go with their shards, so that there is no one window to wait for.
    pub fn expect_shards(&self) {
        let mut state = self.lock();
        state.is_sharded = true;
        state.is_complete = true;
    }

    pub fn post_summary(
        &self,
        shard: Shard,
        graph: &str,
        summary: WindowSummary,
        tick: Option<Time>,
        refusal: Option<String>,
    ) {
        let graphs = &mut self.lock().graphs;
        match graphs.get_mut(graph) {
            Some(entry) => *entry = Entry { shard, summary, tick, refusal },
            None => _ = graphs.insert(graph.into(), Entry { shard, summary, tick, refusal }),
        }
    }

    /// A graph's first answers may come before its first summary.
    pub fn post_answers(&self, shard: Shard, graph: &str, kind: Kind, answers: Answers) {
        let mut state = self.lock();
        let (owner, by_kind) = state.answers.entry(graph.into()).or_default();
        *owner = shard;
        let earlier = by_kind.insert(kind.name, Arc::new(answers));
        // Freeing a snapshot takes a while.
        drop((state, earlier));
    }

    /// Ends a shard's round of posting, and forgets its graphs that are gone.
    pub fn retain(&self, shard: Shard, exists: impl Fn(&str) -> bool) {
        let mut state = self.lock();
        let State { graphs, answers, is_complete, .. } = &mut *state;
        *is_complete = true;
        graphs.retain(|graph, entry| entry.shard != shard || exists(graph));
        answers.retain(|graph, (owner, _)| *owner != shard || exists(graph));
        drop(state);
        self.views.retain(shard, exists);
    }
}

fn window_record(graph: &str, entry: &Entry) -> Value {
    serde_json::to_value(Record::new(Body::Window(&entry.summary), graph, entry.tick)).unwrap_or_default()
}

/// The queries' side.
impl QueryStore {
    /// The number of graphs, and the last `window` records of some, by name.
    pub fn summaries(&self, offset: usize, limit: usize) -> (usize, Vec<Value>) {
        let state = self.lock();
        let page: Vec<_> =
            state.graphs.iter().skip(offset).take(limit).map(|(graph, entry)| (graph.clone(), entry.clone())).collect();
        let total = state.graphs.len();
        drop(state);
        (total, page.iter().map(|(graph, entry)| window_record(graph, entry)).collect())
    }

    pub fn end(&self) {
        self.lock().has_ended = true;
    }

    pub fn has_ended(&self) -> bool {
        self.lock().has_ended
    }

    pub fn is_complete(&self) -> bool {
        self.lock().is_complete
    }

    /// The shard of a graph in the window, and its last tick.
    pub fn present(&self, graph: &str) -> Option<(Shard, Option<Time>)> {
        self.lock().graphs.get(graph).map(|entry| (entry.shard, entry.tick))
    }

    pub fn refusal(&self, graph: &str) -> Option<String> {
        self.lock().graphs.get(graph)?.refusal.clone()
    }

    pub fn is_sharded(&self) -> bool {
        self.lock().is_sharded
    }

    pub fn summary(&self, graph: &str) -> Option<Value> {
        self.lock().graphs.get(graph).map(|entry| window_record(graph, entry))
    }

    pub fn answers(&self, graph: &str, kind: Kind) -> Option<Arc<Answers>> {
        self.lock().answers.get(graph).and_then(|(_, by_kind)| by_kind.get(kind.name)).cloned()
    }

    /// A recent view of a graph, or `None` if there is no such graph. A large graph's may be some ticks old.
    pub async fn view(&self, graph: &str) -> Option<Arc<View>> {
        let mut has_waited = false;
        loop {
            let built = self.views.built.notified();
            let &Entry { shard, tick, .. } = self.lock().graphs.get(graph)?;
            if let Some(view) = self.views.request(graph, shard, tick, has_waited) {
                return Some(view);
            }
            // The timeout notices a graph that has gone in the meantime.
            _ = tokio::time::timeout(Duration::from_millis(100), built).await;
            has_waited = true;
        }
    }
}
