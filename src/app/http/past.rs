//! The views and analyses of past ticks, made when they are asked for. The latest few are kept.

use std::cell::LazyCell;
use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Duration;

use axum::http::StatusCode;
use tokio::sync::Semaphore;

use super::ApiError;
use super::context::{Offer, in_turn};
use super::findings::Followed;
use super::store::Answers;
use super::view::{LabelledCapture, View};
use crate::app::analyses::{Answer, Kind, Memory, Roles, Run, Shown, Tracker, guarded};
use crate::app::history::{GraphHistory, KeptTick};
use tiestream_core::trace::PastWindow;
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

/// That of a `KeptTick`.
pub(super) type Key = (String, Option<Time>, u32);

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
    unsettled: Option<Time>,
    is_running: bool,
}

pub(crate) struct Past {
    offer: Arc<Offer>,
    /// Whether it runs the analyses that have no written answers. A daemon's threads are for the present.
    is_archive: bool,
    pub(super) followed: Followed,
    /// Each with its size in ties. The most recently used last.
    views: Mutex<VecDeque<(Key, Arc<View>, usize)>>,
    building: Arc<Semaphore>,
    jobs: Mutex<VecDeque<Arc<Job>>>,
    roles: Mutex<RolesOverTime>,
    /// Those of the graphs that have been asked about, the latest last.
    trackers: Mutex<VecDeque<(String, Arc<Tracker>)>>,
}

/// Those of a past round, which has left neither a memory nor a snapshot.
pub(super) fn past_answers(window_end: Option<Time>, list: Vec<Answer>) -> Arc<Answers> {
    Arc::new(Answers { window_end, list, memory: Memory::default(), seen: None })
}

/// The answers of the last round up to `time`, if they are kept.
pub(super) fn written(
    history: &GraphHistory,
    kind: Kind,
    time: Time,
    stop: &Stop,
) -> anyhow::Result<Option<Arc<Answers>>> {
    let Some(round) = history.round_at(kind, time) else { return Ok(None) };
    // The only record of a round is gone if it named somebody who has been erased.
    let list = Some(history.answers_of(&round, stop)?).filter(|list| kind.is_list || !list.is_empty());
    Ok(list.map(|list| past_answers(round.end, list)))
}

impl Past {
    pub fn new(offer: Arc<Offer>, is_archive: bool) -> Past {
        Past {
            offer,
            is_archive,
            followed: Followed::default(),
            views: Mutex::default(),
            building: Arc::new(Semaphore::new(1)),
            jobs: Mutex::default(),
            roles: Mutex::default(),
            trackers: Mutex::default(),
        }
    }

    pub(super) fn computes(&self, kind: Kind) -> bool {
        self.is_archive && self.offer.schedule.iter().any(|&(offered, _)| offered == kind)
    }

    pub fn build_view(&self, kept: &KeptTick, stop: &Stop) -> anyhow::Result<View> {
        let (graph, window_end) = (&kept.history.graph, kept.tick.window_end);
        let PastWindow { capture, labels, turned } = kept.window(stop)?;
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
        let at = views.iter().position(|(known, ..)| known == key)?;
        let entry = views.remove(at)?;
        views.push_back(entry.clone());
        Some(entry.1)
    }

    pub(super) async fn view(self: &Arc<Self>, kept: KeptTick) -> Result<Arc<View>, ApiError> {
        let key = kept.key();
        if let Some(view) = self.kept_view(&key) {
            return Ok(view);
        }
        let past = self.clone();
        in_turn(&self.building, move |stop| {
            if let Some(view) = past.kept_view(&key) {
                return Ok(view);
            }
            let size = kept.tick.summary.edges as usize + kept.tick.summary.events as usize / CONTACTS_PER_TIE;
            past.make_room(&key, size);
            let view = Arc::new(past.build_view(&kept, stop)?);
            lock(&past.views).push_back((key, view.clone(), size));
            Ok(view)
        })
        .await
    }

    /// The user has moved on, so what nobody waits for any more gives way.
    fn make_room(&self, key: &Key, size: usize) {
        lock(&self.jobs).retain(|job| {
            // The list and the job's own thread hold it.
            let is_abandoned = job.outcome.get().is_none() && job.key != *key && Arc::strong_count(job) <= 2;
            if is_abandoned {
                job.stop.request();
            }
            !is_abandoned
        });
        let mut views = lock(&self.views);
        while !views.is_empty()
            && (views.len() >= MAX_VIEWS || size + views.iter().map(|(.., size)| size).sum::<usize>() > MAX_TIES)
        {
            views.pop_front();
        }
    }

    /// The window as the analyses are to see it.
    fn snapshot(&self, kept: &KeptTick, kinds: &[Kind], stop: &Stop) -> anyhow::Result<Snapshot> {
        let PastWindow { capture, labels, .. } = kept.window(stop)?;
        let capture = self.offer.suite.labelled(capture, &labels, kinds).filtered(&labels, self.offer.suite.ties);
        Ok(Snapshot::build(self.offer.suite.prepare(defer(move || capture), kinds.iter().copied())()))
    }

    /// Looks at the snapshot that the analyses see at a tick. That of `view` serves if it is the same.
    pub fn with_seen<T>(
        &self,
        kept: &KeptTick,
        view: &View,
        stop: &Stop,
        look: impl FnOnce(&Snapshot) -> T,
    ) -> anyhow::Result<T> {
        let Offer { suite, schedule, .. } = &*self.offer;
        let kinds: Vec<Kind> = schedule.iter().map(|&(kind, _)| kind).collect();
        match !suite.ties.is_all() || suite.undirected || view.window_end != kept.tick.window_end {
            true => Ok(look(&self.snapshot(kept, &kinds, stop)?)),
            false => Ok(look(&view.snapshot)),
        }
    }

    pub fn analyse(&self, kept: &KeptTick, view: &View, kind: Kind, stop: &Stop) -> Result<Vec<Answer>, String> {
        let suite = &self.offer.suite;
        let run = |seen: &Snapshot| {
            let communities = suite.get(kind).uses_communities().then(|| view.communities(stop)).transpose()?;
            suite.run_once(kind, Run { communities: communities.map(|it| &**it), ..Run::whole(seen, stop) })
        };
        guarded(|| Ok(self.with_seen(kept, view, stop, run)??))
    }

    pub(super) async fn answers(self: &Arc<Self>, kept: KeptTick, kind: Kind) -> Result<Arc<Answers>, ApiError> {
        if self.offer.suite.get(kind).needs_every_round() {
            return self.followed.last_round(&self.offer, &kept, kind).await;
        }
        let key = kept.key();
        let find = |jobs: &VecDeque<Arc<Job>>| jobs.iter().find(|job| job.key == key && job.kind == kind).cloned();
        let known = find(&lock(&self.jobs));
        let job = match known {
            Some(job) => job,
            None => {
                let view = self.view(kept.clone()).await?;
                let mut jobs = lock(&self.jobs);
                find(&jobs).unwrap_or_else(|| self.start(kept, kind, view, &mut jobs))
            }
        };
        outcome_of(&job.outcome).await
    }

    fn start(self: &Arc<Self>, kept: KeptTick, kind: Kind, view: Arc<View>, jobs: &mut VecDeque<Arc<Job>>) -> Arc<Job> {
        let job = Arc::new(Job { key: kept.key(), kind, stop: Stop::default(), outcome: OnceLock::new() });
        if jobs.len() == MAX_JOBS
            && let Some(oldest) = jobs.pop_front()
        {
            oldest.stop.request();
        }
        jobs.push_back(job.clone());
        let past = self.clone();
        let running = job.clone();
        spawn_analysis(move || {
            let list = past.analyse(&kept, &view, kind, &running.stop);
            let answers = list.map(|list| past_answers(view.window_end, list));
            _ = running.outcome.set(answers);
        });
        job
    }

    /// Those whose roles a node's history shows.
    fn role_kinds(&self) -> Vec<Kind> {
        let is_shown = |kind: &Kind| kind.attributes.iter().any(|attribute| attribute.shown == Shown::Everywhere);
        self.offer.schedule.iter().map(|&(kind, _)| kind).filter(is_shown).collect()
    }

    /// The times at which roles are shown, thinned if they are many: those of the written rounds or, in an archive that has
    /// none, the graph's last tick in each interval between analyses.
    fn role_ticks(&self, history: &GraphHistory) -> Vec<Time> {
        let mut ends = Vec::new();
        self.role_kinds().into_iter().for_each(|kind| history.each_kept_round(kind, |round| ends.extend(round.end)));
        ends.sort_unstable();
        ends.dedup();
        if ends.is_empty() && self.is_archive && !self.offer.schedule.is_empty() {
            let every = self.offer.schedule.iter().filter_map(|&(_, every)| every).min_by_key(|every| every.span());
            let lasts = history.last_of_each(|tick| every.map_or(tick, |every| every.ceiling(tick)));
            ends.extend(lasts.iter().filter_map(|last| last.tick.window_end));
        }
        ends.iter().copied().step_by(ends.len().div_ceil(MAX_ROLE_TICKS).next_power_of_two()).collect()
    }

    /// Looks at the roles that are known, and has the others worked out. Returns how many ticks are still to come too.
    pub(super) fn with_roles<T>(
        self: &Arc<Self>,
        history: &GraphHistory,
        look: impl FnOnce(&BTreeMap<Time, Roles>) -> T,
    ) -> (T, usize) {
        let ticks = self.role_ticks(history);
        let mut roles = lock(&self.roles);
        if roles.graph != history.graph {
            roles.graph = history.graph.clone();
            roles.by_tick.clear();
        }
        // A stream's last round may have had analyses that were still running, so it is read again each time.
        let newest = ticks.last().copied().filter(|_| !self.is_archive);
        let unsettled = std::mem::replace(&mut roles.unsettled, newest);
        roles.by_tick.retain(|tick, _| ticks.contains(tick) && Some(*tick) != unsettled);
        roles.by_tick.extend(newest.map(|tick| (tick, self.roles_at(history, tick))));
        let has_room = roles.by_tick.values().map(|roles| roles.by_node.len()).sum::<usize>() < MAX_ROLES;
        let missing: Vec<Time> =
            ticks.into_iter().filter(|tick| has_room && !roles.by_tick.contains_key(tick)).collect();
        let pending = missing.len();
        if pending > 0 && !std::mem::replace(&mut roles.is_running, true) {
            let (past, history) = (self.clone(), history.clone());
            spawn_analysis(move || past.find_roles(&history, &missing));
        }
        (look(&roles.by_tick), pending)
    }

    fn roles_at(&self, history: &GraphHistory, tick: Time) -> Roles {
        let (suite, kinds, stop) = (&self.offer.suite, self.role_kinds(), Stop::default());
        let snapshot = LazyCell::new(|| self.snapshot(&history.tick_at(tick).ok()?, &kinds, &stop).ok());
        let mut found = Roles::default();
        for &kind in &kinds {
            let compute = || {
                let snapshot = self.is_archive.then(|| snapshot.as_ref())??;
                suite.run_once(kind, Run::whole(snapshot, &stop)).ok().map(|list| past_answers(Some(tick), list))
            };
            let answers = written(history, kind, tick, &stop).ok().flatten();
            answers.or_else(compute).inspect(|answers| suite.add_roles(kind, &answers.list, &mut found));
        }
        found
    }

    fn find_roles(&self, history: &GraphHistory, ticks: &[Time]) {
        for &tick in ticks {
            let found = guarded(|| Ok(self.roles_at(history, tick))).unwrap_or_default();
            let mut roles = lock(&self.roles);
            if roles.graph != history.graph
                || roles.by_tick.values().map(|roles| roles.by_node.len()).sum::<usize>() >= MAX_ROLES
            {
                break;
            }
            roles.by_tick.insert(tick, found);
        }
        lock(&self.roles).is_running = false;
    }
}

/// Waits for work that goes on after its request has timed out.
pub(super) async fn outcome_of<T: Clone>(outcome: &OnceLock<Result<T, String>>) -> Result<T, ApiError> {
    loop {
        match outcome.get() {
            Some(outcome) => return outcome.clone().map_err(|cause| ApiError(StatusCode::UNPROCESSABLE_ENTITY, cause)),
            None => tokio::time::sleep(Duration::from_millis(10)).await,
        }
    }
}
