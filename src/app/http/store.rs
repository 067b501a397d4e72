//! What the engine's thread posts for queries to read. Nothing is built or encoded under the lock.
//!
//! Summaries and answers are posted as they come. A view of a whole graph is made only while someone asks for one.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use serde_json::Value;
use tokio::sync::Notify;

use super::view::{LabelledCapture, View};
use crate::analysis::links::History;
use crate::app::suite::{Answer, Kind};
use crate::model::time::Time;
use crate::record::{Body, Record, WindowSummary};

pub(crate) static BOARD: LazyLock<QueryStore> = LazyLock::new(QueryStore::default);

/// Whose engine holds a graph.
type Shard = Option<i32>;
type AnswersByKind = [Option<Arc<Answers>>; 4];

/// After a view has been made, the next waits this many times as long as that took.
const REST_FACTOR: u32 = 20;
/// A query waits for a fresh view if that takes no longer than this.
const QUICK: Duration = Duration::from_millis(2);
/// A view that nobody has asked for in this long is dropped.
const UNWANTED: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(crate) struct QueryStore {
    state: Mutex<State>,
    viewed: Notify,
}

#[derive(Default)]
struct State {
    graphs: BTreeMap<String, Entry>,
    answers: BTreeMap<String, (Shard, AnswersByKind)>,
    /// Each tells an engine's thread that a view is wanted.
    wakers: BTreeMap<Shard, Sender<()>>,
    is_sharded: bool,
    views: BTreeMap<String, Viewing>,
    /// When a quick view, and a slow one, may next be refreshed.
    next_refresh: [Option<Instant>; 2],
    is_building: bool,
    /// Whether the window has been read back, so that what is not here does not exist.
    is_complete: bool,
}

#[derive(Clone)]
struct Entry {
    shard: Shard,
    summary: WindowSummary,
    tick: Option<Time>,
}

pub(crate) struct Answers {
    pub window_end: Option<Time>,
    pub list: Vec<Answer>,
    pub history: History,
}

struct Viewing {
    asked: Instant,
    /// The latest view, and how long it took to make.
    view: Option<(Arc<View>, Duration)>,
    is_wanted: bool,
}

impl Viewing {
    fn may_start(&self, next_refresh: &[Option<Instant>; 2], now: Instant) -> bool {
        self.is_wanted
            && self.view.as_ref().is_none_or(|(_, took)| next_refresh[usize::from(*took > QUICK)] <= Some(now))
    }
}

/// The engine's side.
impl QueryStore {
    fn lock(&self) -> MutexGuard<'_, State> {
        crate::app::system::threads::lock(&self.state)
    }

    /// Says that graphs come and go with their shards, so that there is no one window to wait for.
    pub fn expect_shards(&self) {
        let mut state = self.lock();
        (state.is_sharded, state.is_complete) = (true, true);
    }

    /// Returns what wakes this shard's engine when a view is wanted.
    pub fn enrol(&self, shard: Shard) -> Receiver<()> {
        let (waker, woken) = crossbeam_channel::bounded(1);
        self.lock().wakers.insert(shard, waker);
        woken
    }

    pub fn post_summary(&self, shard: Shard, graph: &str, summary: WindowSummary, tick: Option<Time>) {
        let graphs = &mut self.lock().graphs;
        match graphs.get_mut(graph) {
            Some(entry) => *entry = Entry { shard, summary, tick },
            None => _ = graphs.insert(graph.into(), Entry { shard, summary, tick }),
        }
    }

    /// A graph's first answers may come before its first summary.
    pub fn post_answers(&self, shard: Shard, graph: &str, kind: Kind, answers: Answers) {
        let mut state = self.lock();
        let (owner, by_kind) = state.answers.entry(graph.into()).or_default();
        (*owner, by_kind[kind as usize]) = (shard, Some(Arc::new(answers)));
    }

    /// Ends a shard's round of posting, and forgets its graphs that are gone.
    pub fn retain(&self, shard: Shard, exists: impl Fn(&str) -> bool) {
        let mut state = self.lock();
        let State { graphs, answers, views, is_complete, .. } = &mut *state;
        *is_complete = true;
        graphs.retain(|graph, entry| entry.shard != shard || exists(graph));
        answers.retain(|graph, (owner, _)| *owner != shard || exists(graph));
        let is_unwanted =
            |graph: &String, viewing: &mut Viewing| viewing.asked.elapsed() > UNWANTED || !graphs.contains_key(graph);
        let unwanted: Vec<_> = views.extract_if(.., is_unwanted).collect();
        drop(state);
        drop(unwanted);
    }

    /// Makes the view that has been wanted longest, if it is time for another. Only `capture` runs on this thread.
    pub fn refresh(&'static self, shard: Shard, capture: impl FnOnce(&str) -> LabelledCapture) {
        let (started, mut state) = (Instant::now(), self.lock());
        let wanted = state
            .views
            .iter()
            .filter(|(_, viewing)| !state.is_building && viewing.may_start(&state.next_refresh, started))
            .filter(|(graph, _)| state.graphs.get(*graph).is_some_and(|entry| entry.shard == shard))
            .min_by_key(|(_, viewing)| viewing.view.as_ref().map(|(view, _)| view.window_end));
        let Some(graph) = wanted.map(|(graph, _)| graph.clone()) else {
            return;
        };
        state.is_building = true;
        drop(state);
        let captured = capture(&graph);
        let build = move || {
            let (view, took, mut state) = (Arc::new(View::new(captured)), started.elapsed(), self.lock());
            state.next_refresh[usize::from(took > QUICK)] = Some(Instant::now() + REST_FACTOR * took);
            state.is_building = false;
            let old = state.views.get_mut(&graph).and_then(|viewing| {
                viewing.is_wanted = false;
                viewing.view.replace((view, took))
            });
            drop(state);
            self.viewed.notify_waiters();
            drop(old);
        };
        if std::thread::Builder::new().name("view".into()).spawn(build).is_err() {
            self.lock().is_building = false;
        }
    }
}

fn window_record(graph: &str, entry: &Entry) -> Value {
    serde_json::to_value(Record { body: Body::Window(&entry.summary), graph, window_end: entry.tick })
        .unwrap_or_default()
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

    pub fn is_complete(&self) -> bool {
        self.lock().is_complete
    }

    pub fn is_sharded(&self) -> bool {
        self.lock().is_sharded
    }

    pub fn summary(&self, graph: &str) -> Option<Value> {
        self.lock().graphs.get(graph).map(|entry| window_record(graph, entry))
    }

    pub fn answers(&self, graph: &str, kind: Kind) -> Option<Arc<Answers>> {
        self.lock().answers.get(graph)?.1[kind as usize].clone()
    }

    /// A recent view of a graph, or `None` if there is no such graph. A large graph's may be some ticks old.
    pub async fn view(&self, graph: &str) -> Option<Arc<View>> {
        let mut has_waited = false;
        loop {
            let viewed = self.viewed.notified();
            {
                let State { graphs, views, next_refresh, is_building, wakers, .. } = &mut *self.lock();
                let (&Entry { shard, tick, .. }, now) = (graphs.get(graph)?, Instant::now());
                let viewing = views.entry(graph.into()).or_insert(Viewing { asked: now, view: None, is_wanted: true });
                viewing.asked = now;
                viewing.is_wanted = viewing.view.as_ref().is_none_or(|(view, _)| view.window_end < tick);
                let may_start = !*is_building && viewing.may_start(next_refresh, now);
                if may_start {
                    wakers.get(&shard).map(|waker| waker.try_send(()));
                }
                let will_do = |(_, took): &&(Arc<View>, Duration)| has_waited || *took > QUICK || !may_start;
                if let Some((view, _)) = viewing.view.as_ref().filter(will_do) {
                    return Some(view.clone());
                }
            }
            // The timeout notices a graph that has gone in the meantime.
            _ = tokio::time::timeout(Duration::from_millis(100), viewed).await;
            has_waited = true;
        }
    }
}
