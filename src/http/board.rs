//! What the engine's thread posts for queries to read. Neither side holds the lock for more than a lookup.
//!
//! Summaries and answers are posted as they come. A view of a whole graph is made only while someone asks for one.

use std::collections::BTreeMap;
use std::sync::{Arc, LazyLock, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use serde_json::Value;
use tokio::sync::Notify;

use super::view::{LabelledCapture, View};
use crate::analysis::links::History;
use crate::analysis::{Answer, Kind};
use crate::record::{Body, Record, WindowSummary};
use crate::time::Time;

pub(crate) static BOARD: LazyLock<Board> = LazyLock::new(Board::default);

/// After a view has been made, the next waits this many times as long as that took.
const THRIFT: u32 = 20;
/// A query waits for a fresh view if that takes no longer than this.
const QUICK: Duration = Duration::from_millis(2);
/// A view that nobody has asked for in this long is dropped.
const UNWANTED: Duration = Duration::from_secs(30);

pub(crate) struct Board {
    state: Mutex<State>,
    viewed: Notify,
    /// Tells the engine's thread that a view is wanted.
    pub wake: (Sender<()>, Receiver<()>),
}

#[derive(Default)]
struct State {
    graphs: BTreeMap<String, Entry>,
    answers: BTreeMap<String, [Option<Arc<Answers>>; 4]>,
    views: BTreeMap<String, Viewing>,
    /// When the next view may be made. `None` while one is being made.
    next_view: Option<Instant>,
}

struct Entry {
    summary: WindowSummary,
    tick: Option<Time>,
}

pub(super) struct Answers {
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

impl Default for Board {
    fn default() -> Board {
        let state = State { next_view: Some(Instant::now()), ..State::default() };
        Board { state: Mutex::new(state), viewed: Notify::new(), wake: crossbeam_channel::bounded(1) }
    }
}

/// The engine's side.
impl Board {
    fn lock(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn post_summary(&self, graph: &str, summary: WindowSummary, tick: Option<Time>) {
        let graphs = &mut self.lock().graphs;
        match graphs.get_mut(graph) {
            Some(entry) => (entry.summary, entry.tick) = (summary, tick),
            None => _ = graphs.insert(graph.into(), Entry { summary, tick }),
        }
    }

    /// A graph's first answers may come before its first summary.
    pub fn post_answers(&self, graph: &str, kind: Kind, window_end: Option<Time>, list: Vec<Answer>, history: History) {
        self.lock().answers.entry(graph.into()).or_default()[kind as usize] =
            Some(Arc::new(Answers { window_end, list, history }));
    }

    pub fn retain(&self, exists: impl Fn(&str) -> bool) {
        let State { graphs, answers, views, .. } = &mut *self.lock();
        graphs.retain(|graph, _| exists(graph));
        answers.retain(|graph, _| exists(graph));
        views.retain(|graph, viewing| viewing.asked.elapsed() < UNWANTED && graphs.contains_key(graph));
    }

    /// Makes the view that has been wanted longest, if it is time for another. Only `capture` runs on this thread.
    pub fn refresh(&'static self, capture: impl FnOnce(&str) -> LabelledCapture) {
        let (started, mut state) = (Instant::now(), self.lock());
        let wanted = state
            .views
            .iter()
            .filter(|(_, viewing)| viewing.is_wanted)
            .min_by_key(|(_, viewing)| viewing.view.as_ref().map(|(view, _)| view.window_end));
        let Some(graph) =
            wanted.map(|(graph, _)| graph.clone()).filter(|_| state.next_view.is_some_and(|next| next <= started))
        else {
            return;
        };
        state.next_view = None;
        drop(state);
        let captured = capture(&graph);
        let build = move || {
            let (view, took, mut state) = (Arc::new(View::new(captured)), started.elapsed(), self.lock());
            state.next_view = Some(Instant::now() + THRIFT * took);
            let old = state.views.get_mut(&graph).and_then(|viewing| {
                viewing.is_wanted = false;
                viewing.view.replace((view, took))
            });
            drop(state);
            self.viewed.notify_waiters();
            drop(old);
        };
        if std::thread::Builder::new().name("view".into()).spawn(build).is_err() {
            self.lock().next_view = Some(started);
        }
    }
}

fn window_record(graph: &str, entry: &Entry) -> Value {
    serde_json::to_value(Record { body: Body::Window(&entry.summary), graph, window_end: entry.tick })
        .unwrap_or_default()
}

/// The queries' side.
impl Board {
    /// The number of graphs, and the last `window` records of some, by name.
    pub(super) fn summaries(&self, offset: usize, limit: usize) -> (usize, Vec<Value>) {
        let graphs = &self.lock().graphs;
        (
            graphs.len(),
            graphs.iter().skip(offset).take(limit).map(|(graph, entry)| window_record(graph, entry)).collect(),
        )
    }

    pub(super) fn summary(&self, graph: &str) -> Option<Value> {
        self.lock().graphs.get(graph).map(|entry| window_record(graph, entry))
    }

    pub(super) fn answers(&self, graph: &str, kind: Kind) -> Option<Arc<Answers>> {
        self.lock().answers.get(graph)?[kind as usize].clone()
    }

    /// A recent view of a graph, or `None` if there is no such graph. A large graph's may be some ticks old.
    pub(super) async fn view(&self, graph: &str) -> Option<Arc<View>> {
        let mut has_waited = false;
        loop {
            let viewed = self.viewed.notified();
            {
                let State { graphs, views, next_view, .. } = &mut *self.lock();
                let (tick, now) = (graphs.get(graph)?.tick, Instant::now());
                let viewing = views.entry(graph.into()).or_insert(Viewing { asked: now, view: None, is_wanted: true });
                viewing.asked = now;
                viewing.is_wanted = viewing.view.as_ref().is_none_or(|(view, _)| view.window_end < tick);
                let may_start = next_view.is_some_and(|next| next <= now);
                if viewing.is_wanted && may_start {
                    _ = self.wake.0.try_send(());
                }
                let will_do = |(_, took): &&(Arc<View>, Duration)| {
                    !viewing.is_wanted || has_waited || *took > QUICK || !may_start
                };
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
