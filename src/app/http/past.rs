//! The views and analyses of past ticks, made when they are asked for. The latest few are kept.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use axum::http::StatusCode;
use tokio::sync::Semaphore;

use super::ApiError;
use super::context::{Offer, in_turn};
use super::store::Answers;
use super::view::{LabelledCapture, View};
use crate::app::analyses::{Answer, Follower, Kind, Memory, Roles, Run, Shown, Tick, Tracker, guarded};
use crate::app::history::{History, PastWindow};
use tiestream_core::{Snapshot, Stop, Time, defer};
use tiestream_system::threads::{lock, spawn_analysis};

/// Older views are dropped once there are this many, or they have this many ties together.
const MAX_VIEWS: usize = 32;
const MAX_TIES: usize = 1_000_000;
/// A view keeps its contacts too, of which this many take the room of a tie.
const CONTACTS_PER_TIE: usize = 8;
const MAX_JOBS: usize = 64;
/// So many graphs keep their communities.
const MAX_TRACKED: usize = 4;
/// A node's roles are shown at no more ticks than this, and only while all roles together are this few.
const MAX_ROLE_TICKS: usize = 100;
const MAX_ROLES: usize = 1_000_000;

type Key = (String, Option<Time>);

/// An analysis goes on after its request has timed out, so that asking again finds it done.
struct Job {
    key: Key,
    kind: Kind,
    stop: Stop,
    outcome: OnceLock<Result<Arc<Answers>, String>>,
}

/// The roles in one graph at intervals, as far as they are known.
#[derive(Default)]
struct RolesOverTime {
    graph: String,
    by_tick: BTreeMap<Time, Roles>,
    is_running: bool,
}

pub(crate) struct Past {
    history: Arc<History>,
    offer: Arc<Offer>,
    /// The most recently used last.
    views: Mutex<VecDeque<(Key, Arc<View>)>>,
    building: Arc<Semaphore>,
    jobs: Mutex<VecDeque<Arc<Job>>>,
    roles: Mutex<RolesOverTime>,
    /// Those of the graphs that have been asked about, the latest last.
    trackers: Mutex<VecDeque<(String, Arc<Tracker>)>>,
}

impl Past {
    pub fn new(history: Arc<History>, offer: Arc<Offer>) -> Past {
        Past {
            history,
            offer,
            views: Mutex::default(),
            building: Arc::new(Semaphore::new(1)),
            jobs: Mutex::default(),
            roles: Mutex::default(),
            trackers: Mutex::default(),
        }
    }

    pub fn build_view(&self, graph: &str, window_end: Option<Time>, stop: &Stop) -> anyhow::Result<View> {
        let PastWindow { capture, labels, turned } = self.history.window(graph, window_end, stop)?;
        let Offer { suite, schedule, .. } = &*self.offer;
        let kinds: Vec<Kind> = schedule.iter().map(|&(kind, _)| kind).collect();
        let capture = suite.labelled(capture, &labels, &kinds);
        let mut capture = defer(move || capture);
        if !suite.undirected {
            // That changes nothing, but warns if direction seems to mean nothing.
            capture = suite.prepare(capture, kinds);
        }
        let finder = self.tracker(graph).at(window_end);
        Ok(View::new(LabelledCapture { capture, labels, window_end, finder }, &turned))
    }

    fn tracker(&self, graph: &str) -> Arc<Tracker> {
        let mut trackers = lock(&self.trackers);
        let known = trackers.iter().position(|(known, _)| known == graph).and_then(|at| trackers.remove(at));
        let tracker = known.map_or_else(|| Tracker::of_the_past(&self.offer.suite), |(_, tracker)| tracker);
        trackers.push_back((graph.into(), tracker.clone()));
        if let Some((_, older)) = trackers.iter().nth_back(MAX_TRACKED) {
            older.forget_partitions();
        }
        tracker
    }

    fn kept_view(&self, key: &Key) -> Option<Arc<View>> {
        let mut views = lock(&self.views);
        let at = views.iter().position(|(known, _)| known == key)?;
        let entry = views.remove(at)?;
        views.push_back(entry.clone());
        Some(entry.1)
    }

    pub(super) async fn view(self: &Arc<Self>, graph: &str, tick: Option<Time>) -> Result<Arc<View>, ApiError> {
        let key = (graph.to_owned(), tick);
        if let Some(view) = self.kept_view(&key) {
            return Ok(view);
        }
        let past = self.clone();
        in_turn(&self.building, move |stop| {
            if let Some(view) = past.kept_view(&key) {
                return Ok(view);
            }
            past.make_room(&key);
            let view = Arc::new(past.build_view(&key.0, tick, stop)?);
            lock(&past.views).push_back((key, view.clone()));
            Ok(view)
        })
        .await
    }

    /// The user has moved on, so what nobody waits for any more gives way.
    fn make_room(&self, key: &Key) {
        lock(&self.jobs).retain(|job| {
            // The list and the job's own thread hold it.
            let is_abandoned = job.outcome.get().is_none() && job.key != *key && Arc::strong_count(job) <= 2;
            if is_abandoned {
                job.stop.request();
            }
            !is_abandoned
        });
        let size = |(graph, tick): &Key| {
            let summary = self.history.tick_at(graph, tick.unwrap_or(Time::NEVER)).map(|tick| tick.summary);
            summary.map_or(0, |summary| summary.edges as usize + summary.events as usize / CONTACTS_PER_TIE)
        };
        let mut views = lock(&self.views);
        while !views.is_empty()
            && (views.len() >= MAX_VIEWS
                || size(key) + views.iter().map(|(key, _)| size(key)).sum::<usize>() > MAX_TIES)
        {
            views.pop_front();
        }
    }

    /// The window as the analyses are to see it.
    fn snapshot(&self, graph: &str, tick: Option<Time>, kinds: &[Kind], stop: &Stop) -> anyhow::Result<Snapshot> {
        let PastWindow { capture, labels, .. } = self.history.window(graph, tick, stop)?;
        let capture = self.offer.suite.labelled(capture, &labels, kinds).filtered(&labels, self.offer.suite.ties);
        Ok(Snapshot::build(self.offer.suite.prepare(defer(move || capture), kinds.iter().copied())()))
    }

    /// Looks at the snapshot that the analyses see at the tick of `view`.
    pub fn with_seen<T>(
        &self,
        graph: &str,
        view: &View,
        stop: &Stop,
        look: impl FnOnce(&Snapshot) -> T,
    ) -> anyhow::Result<T> {
        let Offer { suite, schedule, .. } = &*self.offer;
        let kinds: Vec<Kind> = schedule.iter().map(|&(kind, _)| kind).collect();
        match !suite.ties.is_all() || suite.undirected {
            true => Ok(look(&self.snapshot(graph, view.window_end, &kinds, stop)?)),
            false => Ok(look(&view.snapshot)),
        }
    }

    pub fn analyse(&self, graph: &str, view: &View, kind: Kind, stop: &Stop) -> Result<Vec<Answer>, String> {
        let suite = &self.offer.suite;
        if suite.get(kind).needs_every_round() {
            return self.last_round(graph, view.window_end, kind, stop).map_err(|error| error.to_string());
        }
        let run = |seen: &Snapshot| {
            guarded(|| {
                let communities = suite.get(kind).uses_communities().then(|| view.communities(stop)).transpose()?;
                suite.run_once(kind, Run { communities: communities.map(|it| &**it), ..Run::whole(seen, stop) })
            })
        };
        self.with_seen(graph, view, stop, run).map_err(|error| error.to_string())?
    }

    /// The answers of the last round up to a tick. It goes through all rounds before that.
    fn last_round(&self, graph: &str, tick: Option<Time>, kind: Kind, stop: &Stop) -> anyhow::Result<Vec<Answer>> {
        let every = self.offer.schedule.iter().find(|(offered, _)| *offered == kind).and_then(|&(_, every)| every);
        let Some((every, until)) = every.zip(tick) else { return Ok(Vec::new()) };
        let (window, mut follower, mut last) =
            (self.history.window_shape()?, Follower::new(&self.offer.suite, kind), Vec::new());
        self.history.each_round(graph, every, until, stop, |end, past| {
            last = guarded(|| follower.round(Tick { graph, window, every, end }, past, stop))
                .map_err(anyhow::Error::msg)?;
            Ok(())
        })?;
        Ok(last)
    }

    pub(super) async fn answers(
        self: &Arc<Self>,
        graph: &str,
        tick: Option<Time>,
        kind: Kind,
    ) -> Result<Arc<Answers>, ApiError> {
        let key = (graph.to_owned(), tick);
        let find = |jobs: &VecDeque<Arc<Job>>| jobs.iter().find(|job| job.key == key && job.kind == kind).cloned();
        let known = find(&lock(&self.jobs));
        let job = match known {
            Some(job) => job,
            None => {
                let view = self.view(graph, tick).await?;
                let mut jobs = lock(&self.jobs);
                find(&jobs).unwrap_or_else(|| self.start(key.clone(), kind, view, &mut jobs))
            }
        };
        loop {
            match job.outcome.get() {
                Some(outcome) => {
                    return outcome.clone().map_err(|cause| ApiError(StatusCode::UNPROCESSABLE_ENTITY, cause));
                }
                None => tokio::time::sleep(Duration::from_millis(10)).await,
            }
        }
    }

    fn start(self: &Arc<Self>, key: Key, kind: Kind, view: Arc<View>, jobs: &mut VecDeque<Arc<Job>>) -> Arc<Job> {
        let job = Arc::new(Job { key, kind, stop: Stop::default(), outcome: OnceLock::new() });
        if jobs.len() == MAX_JOBS
            && let Some(oldest) = jobs.pop_front()
        {
            oldest.stop.request();
        }
        jobs.push_back(job.clone());
        let past = self.clone();
        let running = job.clone();
        spawn_analysis(move || {
            let list = past.analyse(&running.key.0, &view, kind, &running.stop);
            let answers = list.map(|list| {
                Arc::new(Answers { window_end: view.window_end, list, memory: Memory::default(), seen: None })
            });
            _ = running.outcome.set(answers);
        });
        job
    }

    /// The graph's last tick in each interval between analyses, thinned if they are many.
    fn role_ticks(&self, graph: &str) -> Vec<Time> {
        let every = self.offer.schedule.iter().filter_map(|&(_, every)| every).min_by_key(|every| every.span());
        let ends = self.history.with_ticks(graph, |ticks| ticks.iter().filter_map(|tick| tick.window_end).collect());
        let ends: Vec<Time> = ends.filter(|_| !self.offer.schedule.is_empty()).unwrap_or_default();
        let due = |tick: Time| every.map_or(tick, |every| every.ceiling(tick));
        let lasts: Vec<Time> =
            ends.chunk_by(|&one, &next| due(one) == due(next)).filter_map(|run| run.last().copied()).collect();
        lasts.iter().copied().step_by(lasts.len().div_ceil(MAX_ROLE_TICKS).next_power_of_two()).collect()
    }

    /// Looks at the roles that are known, and has the others worked out. Returns how many ticks are still to come too.
    pub(super) fn with_roles<T>(
        self: &Arc<Self>,
        graph: &str,
        look: impl FnOnce(&BTreeMap<Time, Roles>) -> T,
    ) -> (T, usize) {
        let ticks = self.role_ticks(graph);
        let mut roles = lock(&self.roles);
        if roles.graph != graph {
            roles.graph = graph.into();
            roles.by_tick.clear();
        }
        roles.by_tick.retain(|tick, _| ticks.contains(tick));
        let has_room = roles.by_tick.values().map(|roles| roles.by_node.len()).sum::<usize>() < MAX_ROLES;
        let missing: Vec<Time> =
            ticks.into_iter().filter(|tick| has_room && !roles.by_tick.contains_key(tick)).collect();
        let pending = missing.len();
        if pending > 0 && !std::mem::replace(&mut roles.is_running, true) {
            let past = self.clone();
            let graph = graph.to_owned();
            spawn_analysis(move || past.find_roles(&graph, &missing));
        }
        (look(&roles.by_tick), pending)
    }

    fn find_roles(&self, graph: &str, ticks: &[Time]) {
        let stop = Stop::default();
        let Offer { suite, schedule, .. } = &*self.offer;
        let is_shown = |kind: &Kind| kind.attributes.iter().any(|attribute| attribute.shown == Shown::Everywhere);
        let kinds: Vec<Kind> = schedule.iter().map(|&(kind, _)| kind).filter(is_shown).collect();
        for &tick in ticks {
            let mut found = Roles::default();
            if let Ok(snapshot) = self.snapshot(graph, Some(tick), &kinds, &stop) {
                for &kind in &kinds {
                    suite.add_roles(
                        kind,
                        &guarded(|| suite.run_once(kind, Run::whole(&snapshot, &stop))).unwrap_or_default(),
                        &mut found,
                    );
                }
            }
            let mut roles = lock(&self.roles);
            if roles.graph != graph
                || roles.by_tick.values().map(|roles| roles.by_node.len()).sum::<usize>() >= MAX_ROLES
            {
                break;
            }
            roles.by_tick.insert(tick, found);
        }
        lock(&self.roles).is_running = false;
    }
}
