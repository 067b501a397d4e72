//! Keeps a [`View`] of each graph that queries are asking about.
//!
//! A query calls `request`, which wakes the ingest thread if the view is old. That thread calls `refresh` and copies
//! the window, and a third thread builds the view from the copy.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender};
use tokio::sync::Notify;

use super::view::{LabelledCapture, View};
use tiestream_core::Time;
use tiestream_system::threads::lock;

/// After a view has been made, the next waits this many times as long as that took.
const REST_FACTOR: u32 = 20;
/// A query waits for a fresh view if that takes no longer than this.
const QUICK: Duration = Duration::from_millis(2);
/// A view that nobody has asked for in this long is dropped.
const UNWANTED: Duration = Duration::from_secs(30);

#[derive(Default)]
pub(crate) struct ViewCache {
    state: Mutex<State>,
    pub built: Notify,
}

#[derive(Default)]
struct State {
    graphs: BTreeMap<String, Cached>,
    /// By shard. Each tells an ingest thread that a view is wanted.
    wakers: BTreeMap<Option<i32>, Sender<()>>,
    /// When a quick view, and a slow one, may next be refreshed.
    next_refresh: [Option<Instant>; 2],
    is_building: bool,
}

struct Cached {
    shard: Option<i32>,
    asked: Instant,
    /// The latest view, and how long it took to make.
    view: Option<(Arc<View>, Duration)>,
    is_wanted: bool,
}

impl Cached {
    fn may_start(&self, next_refresh: &[Option<Instant>; 2], now: Instant) -> bool {
        self.is_wanted
            && self.view.as_ref().is_none_or(|(_, took)| next_refresh[usize::from(*took > QUICK)] <= Some(now))
    }
}

impl ViewCache {
    /// Returns what wakes this shard's engine when a view is wanted.
    pub fn enrol(&self, shard: Option<i32>) -> Receiver<()> {
        let (waker, woken) = crossbeam_channel::bounded(1);
        lock(&self.state).wakers.insert(shard, waker);
        woken
    }

    /// The view of a graph whose last tick is `tick`, or `None` if a newer one is worth waiting for.
    pub fn request(&self, graph: &str, shard: Option<i32>, tick: Option<Time>, has_waited: bool) -> Option<Arc<View>> {
        let State { graphs, wakers, next_refresh, is_building } = &mut *lock(&self.state);
        let now = Instant::now();
        let cached = graphs.entry(graph.into()).or_insert(Cached { shard, asked: now, view: None, is_wanted: true });
        cached.shard = shard;
        cached.asked = now;
        cached.is_wanted = cached.view.as_ref().is_none_or(|(view, _)| view.window_end < tick);
        let may_start = !*is_building && cached.may_start(next_refresh, now);
        if may_start && let Some(waker) = wakers.get(&shard) {
            _ = waker.try_send(());
        }
        let (view, took) = cached.view.as_ref()?;
        (has_waited || *took > QUICK || !may_start).then(|| view.clone())
    }

    /// Makes the view that has been wanted longest, if it is time for another. Only `capture` runs on this thread.
    pub fn refresh(self: &Arc<Self>, shard: Option<i32>, capture: impl FnOnce(&str) -> LabelledCapture) {
        let started = Instant::now();
        let mut state = lock(&self.state);
        if state.is_building {
            return;
        }
        let wanted = state
            .graphs
            .iter()
            .filter(|(_, cached)| cached.shard == shard && cached.may_start(&state.next_refresh, started));
        let oldest = wanted.min_by_key(|(_, cached)| cached.view.as_ref().map(|(view, _)| view.window_end));
        let Some(graph) = oldest.map(|(graph, _)| graph.clone()) else { return };
        state.is_building = true;
        drop(state);
        let captured = capture(&graph);
        let cache = self.clone();
        let build = move || cache.store(&graph, View::new(captured, &[]), started.elapsed());
        if std::thread::Builder::new().name("view".into()).spawn(build).is_err() {
            lock(&self.state).is_building = false;
        }
    }

    fn store(&self, graph: &str, view: View, took: Duration) {
        let mut state = lock(&self.state);
        state.next_refresh[usize::from(took > QUICK)] = Some(Instant::now() + REST_FACTOR * took);
        state.is_building = false;
        let mut old = None;
        if let Some(cached) = state.graphs.get_mut(graph) {
            cached.is_wanted = false;
            old = cached.view.replace((Arc::new(view), took));
        }
        drop(state);
        self.built.notify_waiters();
        // Freeing a large view must not hold the lock.
        drop(old);
    }

    /// Drops the views that nobody has asked for lately, and those of a shard's graphs that are gone.
    pub fn retain(&self, shard: Option<i32>, exists: impl Fn(&str) -> bool) {
        let is_unwanted = |graph: &String, cached: &mut Cached| {
            cached.asked.elapsed() > UNWANTED || (cached.shard == shard && !exists(graph))
        };
        let unwanted: Vec<_> = lock(&self.state).graphs.extract_if(.., is_unwanted).collect();
        drop(unwanted);
    }
}
