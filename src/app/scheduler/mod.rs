//! When and where the analyses run. A live stream never waits for one, and history never skips one.
//! The exception is an analysis that needs every round, for which a live stream waits too.
//!
//! A *round* is one analysis of every graph that has changed since its last. The pipeline asks `next_due` before it
//! closes a tick, and calls `start_due` at that time. This captures the graphs, and starts the round on the analysis
//! threads or, by `remote`, on workers. `collect` writes the records of the rounds that have finished. In a replay a
//! round *reserves* its place in the output instead, so that the order of records does not depend on which thread is
//! quicker.

mod empty_graphs;
mod nodes;
mod output;
#[cfg(feature = "program")]
mod remote;
mod round;
mod warmup;

pub(crate) use output::{RecordOutput, Reservation};
#[cfg(feature = "program")]
pub(crate) use remote::worker::work;
pub(crate) use round::{Workers, connect_workers};

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use crossbeam_channel::Receiver;

use crate::app::analyses::{CHANGES, Finder, Kind, Memories, Memory, Suite, Trackers};
use crate::app::config::{Listen, Mode, Settings};
use crate::app::http::{Answers, QueryStore};
use crate::app::records::{NODE, SKIPPED, Skipped};
use empty_graphs::forget_empty_graphs;
use nodes::PendingNodes;
use round::{Finished, Outcome, Round, SharedSnapshot, Subject};
use tiestream_connectors::position::{CommunityNames, Unfinished};
use tiestream_core::{EngineView, Period, Record, Stop, TieFilter, Time, WindowShape};
use tiestream_system::metrics::METRICS;
use tiestream_system::throttle::Throttle;
use warmup::Warmup;

/// History goes on ahead of this many rounds, each of which holds its snapshots.
const MAX_ROUNDS: usize = 8;
/// The names of a round's graphs are stored with the position if they are this short together.
const MAX_STORED_NAMES: usize = 200;

const OUTRUN: &str = "analyses fall due faster than they finish, so some are `skipped`. That is usual in a backlog, \
                      after which they catch up: `replay` skips none. Otherwise raise --every";

const STOPPED: &str = "a stop cut it off";

struct Slot {
    kind: Kind,
    every: Option<Period>,
    /// The tick at which it runs next, if a graph has changed since it last ran.
    due: Option<Time>,
    /// The graphs whose last run was skipped for lack of time.
    owed: BTreeSet<String>,
}

/// The copies of the graphs at one tick, which its rounds share.
type Snapshots = BTreeMap<String, Arc<SharedSnapshot>>;

struct Running {
    kind: Kind,
    end: Option<Time>,
    graphs: Vec<String>,
    cancel: Stop,
    finished: Receiver<Finished>,
}

pub(super) struct AnalysisScheduler {
    suite: Arc<Suite>,
    window: WindowShape,
    slots: Vec<Slot>,
    next_due: Time,
    /// If `node` records are wanted: the slide, and the tick whose nodes are still to be copied.
    node_slot: Option<(Option<Period>, Option<Time>)>,
    nodes: PendingNodes,
    /// The input's last tick, once that is known. Its analyses start only after it.
    pub last_tick: Option<Time>,
    mode: Mode,
    /// Where answers are posted, if the API is served.
    queries: Option<Arc<QueryStore>>,
    keeps_answers: bool,
    /// `None` while they are still to be started.
    warmups: Option<Vec<Warmup>>,
    /// Once the input has ended there is no ingestion left to hold up.
    pub is_ending: bool,
    running: VecDeque<Running>,
    /// Live rounds whose analysis is still running on an earlier snapshot, and how many of each may be.
    waiting: Vec<Round>,
    backlog: usize,
    pub workers: Option<Arc<dyn Workers>>,
    shard: Option<i32>,
    memories: Memories,
    trackers: Trackers,
    stop: Stop,
    /// How long a stop waits for the running rounds, and since when it has.
    grace: (Duration, Option<Instant>),
    throttle: Throttle,
    was_outrun: bool,
    /// Whether it has written answers since the last checkpoint that an older memory would give again.
    pub wants_checkpoint: bool,
}

impl AnalysisScheduler {
    pub fn new(
        settings: &Settings,
        memories: Memories,
        trackers: Trackers,
        stop: &Stop,
        queries: &Arc<QueryStore>,
    ) -> AnalysisScheduler {
        AnalysisScheduler {
            trackers,
            suite: settings.suite.clone(),
            slots: settings
                .schedule
                .iter()
                .map(|&(kind, every)| Slot { kind, every, due: None, owed: BTreeSet::new() })
                .collect(),
            next_due: Time::NEVER,
            node_slot: (settings.records.has(NODE.name) && !settings.engine.silent)
                .then(|| (settings.engine.window.ticks(), None)),
            nodes: PendingNodes::default(),
            last_tick: None,
            mode: settings.mode,
            queries: (settings.listen != Listen::Off).then(|| queries.clone()),
            warmups: (settings.listen == Listen::Off || settings.mode == Mode::History).then(Vec::new),
            keeps_answers: settings.keep.is_some(),
            is_ending: false,
            running: VecDeque::new(),
            waiting: Vec::new(),
            backlog: settings.backlog,
            workers: None,
            shard: settings.shard,
            memories,
            stop: stop.clone(),
            grace: (
                if settings.mode == Mode::Live { settings.stop_timeout.as_duration() / 3 } else { Duration::ZERO },
                None,
            ),
            throttle: Throttle::default(),
            was_outrun: false,
            wants_checkpoint: false,
            window: settings.engine.window,
        }
    }

    #[inline]
    pub fn next_due(&self) -> Time {
        self.next_due
    }

    /// No analysis is due before this, whichever ticks after `closed` change a graph.
    #[inline]
    pub fn earliest_due(&self, closed: Time) -> Time {
        let intervals =
            self.slots.iter().filter_map(|slot| slot.every).chain(self.node_slot.and_then(|(slide, _)| slide));
        intervals.map(|every| every.next(closed)).fold(self.next_due, Time::min)
    }

    /// Notes that a graph changed at `tick`. A run at or before `done_until` has been seen to already.
    #[inline]
    pub fn note_change(&mut self, tick: Time, done_until: Option<Time>) {
        if let Some((_, due)) = self.node_slot.as_mut().filter(|_| Some(tick) > done_until) {
            *due = Some(tick);
            self.next_due = self.next_due.min(tick);
        }
        for slot in self.slots.iter_mut().filter(|slot| slot.due.is_none()) {
            let due = slot.every.map_or(Time::NEVER, |every| every.ceiling(tick));
            slot.due = Some(due).filter(|&due| Some(due) > done_until);
            self.next_due = self.next_due.min(slot.due.unwrap_or(Time::NEVER));
        }
    }

    /// Starts the analyses that are due by `time`, on the graphs that have changed since their last run.
    pub fn start_due(&mut self, time: Time, engine: &dyn EngineView, output: &mut impl RecordOutput) {
        if let Some(tick) = self.node_slot.as_mut().and_then(|(_, due)| due.take()) {
            for (graph, reason) in self.nodes.capture(engine, tick, &mut self.trackers) {
                self.skip("nodes", engine.closed(), [graph].into_iter(), &reason, output);
            }
        }
        let mut snapshots = Snapshots::new();
        for index in 0..self.slots.len() {
            let slot = &mut self.slots[index];
            let kind = slot.kind;
            let every = slot.every;
            let due = slot.due.take_if(|due| *due <= time);
            if due.is_none() && (!self.is_ending || slot.owed.is_empty()) {
                continue;
            }
            let mut graphs =
                due.map_or(Vec::new(), |due| engine.graphs_changed_after(every.map(|every| every.before(due))));
            graphs.retain(|graph| {
                let refusal = engine.check_capture(graph).err();
                refusal
                    .inspect(|reason| self.skip(kind.name, engine.closed(), [*graph].into_iter(), reason, output))
                    .is_none()
            });
            self.collect(output);
            while self.is_busy(kind) && (self.mode == Mode::History || self.is_ending) {
                self.wait_for_oldest(output);
            }
            if self.is_busy(kind) && self.backlog == 0 {
                if !std::mem::replace(&mut self.was_outrun, true) {
                    tracing::warn!("{OUTRUN}");
                }
                let reason = "the run before it has not finished";
                self.skip(kind.name, engine.closed(), graphs.iter().copied(), reason, output);
                let owed = &mut self.slots[index].owed;
                owed.retain(|graph| engine.graph_state(graph).is_some());
                owed.extend(graphs.into_iter().map(String::from));
                continue;
            }
            let round = self.capture_round(index, &graphs, engine, &mut snapshots);
            if self.mode == Mode::Live && round.rhythm.is_some() {
                self.run_at_once(round, output);
            } else if self.is_busy(kind) {
                self.hold(round, output);
            } else {
                self.start(round, output);
            }
        }
        if self.last_tick != Some(time) && self.nodes.release() {
            if self.mode == Mode::History { self.wait_for_all(output) } else { self.write_nodes(output) }
        }
        self.forget(engine, output);
        self.next_due = self.slots.iter().filter_map(|slot| slot.due).min().unwrap_or(Time::NEVER);
    }

    /// Drops the memory of the graphs that are gone.
    fn forget(&mut self, engine: &dyn EngineView, output: &mut impl RecordOutput) {
        let exists = |graph: &str| engine.graph_state(graph).is_some();
        let is_history = self.mode == Mode::History;
        // Else the timing would decide whether a graph that comes back is remembered.
        let running = self.running.iter().flat_map(|round| &round.graphs).map(String::as_str);
        if is_history && !running.chain(self.trackers.graphs()).all(exists) {
            self.wait_for_all(output);
        }
        self.trackers.retain(exists, is_history);
        forget_empty_graphs(&mut self.memories, exists, self.slots.iter().map(|slot| slot.kind), &self.suite);
    }

    /// For a checkpoint.
    pub fn memories(&self) -> Memories {
        let mut memories = self.memories.clone();
        self.trackers.store(&mut memories);
        memories
    }

    pub fn community_names(&self) -> CommunityNames {
        self.trackers.names()
    }

    /// What finds the communities of a graph's present window, for a query. A replay's records must not depend on queries.
    pub fn finder_for_query(&mut self, engine: &dyn EngineView, graph: &str) -> Finder {
        if self.mode == Mode::History {
            return self.trackers.without_keeping(graph, engine.closed());
        }
        // A stream without rounds has no other occasion for this.
        self.trackers.retain(|graph| engine.graph_state(graph).is_some(), false);
        self.trackers.at(graph, engine.closed())
    }

    /// Runs each analysis that was skipped, and is free now, on the window as it is.
    pub fn make_up(&mut self, engine: &dyn EngineView, output: &mut impl RecordOutput) {
        let mut snapshots = Snapshots::new();
        for index in 0..self.slots.len() {
            let slot = &self.slots[index];
            if !slot.owed.is_empty() && !self.is_running(slot.kind) && !self.stop.is_requested() {
                let round = self.capture_round(index, &[], engine, &mut snapshots);
                self.start(round, output);
            }
        }
    }

    /// A slot's round on these graphs, and on those that it owes a run.
    fn capture_round(
        &mut self,
        slot: usize,
        graphs: &[&str],
        engine: &dyn EngineView,
        snapshots: &mut Snapshots,
    ) -> Round {
        let mut names = std::mem::take(&mut self.slots[slot].owed);
        names.retain(|graph| engine.holds_events(graph) && engine.check_capture(graph).is_ok());
        names.extend(graphs.iter().copied().map(String::from));
        let pauses = METRICS.pause_seconds.with_label_values(&["snapshot"]);
        let kind = self.slots[slot].kind;
        // A window that is packed for workers cannot be built here too.
        let own = &mut Snapshots::new();
        let snapshots = if self.workers.is_some() && !self.goes_to_workers(kind) { own } else { snapshots };
        let mut round = Round {
            kind,
            end: engine.closed(),
            graphs: Vec::new(),
            is_served: self.queries.is_some(),
            is_kept: self.keeps_answers || (kind == &CHANGES && self.queries.is_some()),
            rhythm: self.slots[slot]
                .every
                .filter(|_| self.suite.get(kind).needs_every_round())
                .map(|every| (self.window, every)),
        };
        for graph in names {
            let capture = || pauses.observe_closure_duration(|| self.capture(engine, &graph));
            let shared = snapshots.entry(graph.clone()).or_insert_with(capture).clone();
            round.graphs.push(self.subject(round.kind, graph, shared, engine));
        }
        round
    }

    fn subject(&mut self, kind: Kind, graph: String, seen: Arc<SharedSnapshot>, engine: &dyn EngineView) -> Subject {
        let sees_all = self.suite.ties.is_all();
        // Without a memory, an analysis that sees all ties finds the same communities for itself.
        let is_given = self.suite.get(kind).uses_communities() && (self.suite.remembers || !sees_all);
        let finder = is_given.then(|| {
            let is_shared = sees_all && !self.goes_to_workers(kind);
            let all_ties =
                if is_shared { seen.clone() } else { SharedSnapshot::new(engine.capture(&graph, TieFilter::All)) };
            (self.trackers.at(&graph, engine.closed()), all_ties)
        });
        Subject { finder, ..Subject::new(graph, seen) }
    }

    fn goes_to_workers(&self, kind: Kind) -> bool {
        self.workers.is_some() && !self.suite.get(kind).needs_every_round()
    }

    fn capture(&self, engine: &dyn EngineView, graph: &str) -> Arc<SharedSnapshot> {
        let kinds = self.slots.iter().map(|slot| slot.kind);
        SharedSnapshot::new(self.suite.capture(engine, graph, kinds))
    }

    /// Once after a start, analyses the restored graphs for the API. Each analysis gives way to its first real run.
    pub fn warm_up(&mut self, engine: &dyn EngineView) {
        let Some(queries) = self.queries.as_ref().filter(|_| self.warmups.is_none() && !self.slots.is_empty()).cloned()
        else {
            return;
        };
        let shared = |graph| (graph, self.capture(engine, graph));
        let graphs = engine.graphs_changed_after(None).into_iter().filter(|graph| engine.check_capture(graph).is_ok());
        let snapshots: Vec<_> = graphs.map(shared).collect();
        let kinds: Vec<Kind> = self.slots.iter().map(|slot| slot.kind).filter(|_| !snapshots.is_empty()).collect();
        let start = |kind| {
            let graphs = snapshots.iter().map(|(graph, shared)| {
                let is_shared = self.workers.is_none() || self.goes_to_workers(kind);
                let seen = if is_shared { shared.clone() } else { self.capture(engine, graph) };
                let subject = self.subject(kind, graph.to_string(), seen, engine);
                let finder = subject.finder.map(|(finder, all_ties)| (finder.unkept(), all_ties));
                Subject { memory: self.memory_for(kind, graph), finder, ..subject }
            });
            let round = Round {
                kind,
                end: engine.closed(),
                graphs: graphs.collect(),
                is_served: true,
                is_kept: false,
                rhythm: None,
            };
            Warmup::start(round, self.suite.clone(), self.workers.clone(), queries.clone(), self.shard)
        };
        self.warmups = Some(kinds.into_iter().map(start).collect());
    }

    /// Takes in the rounds that have finished.
    pub fn collect(&mut self, output: &mut impl RecordOutput) {
        for running in std::mem::take(&mut self.running) {
            match running.finished.try_recv() {
                Ok(finished) => self.accept(finished, output),
                Err(_) => self.running.push_back(running),
            }
        }
        self.start_waiting(output);
        self.write_nodes(output);
    }

    fn write_nodes(&mut self, output: &mut impl RecordOutput) {
        let ends = || self.running.iter().map(|round| round.end).chain(self.waiting.iter().map(|round| round.end));
        self.nodes.write(|end| ends().any(|busy| busy == end), &self.suite, output);
    }

    /// Waits for every round. After a stop it waits only briefly, and then reports the rest as skipped.
    pub fn wait_for_all(&mut self, output: &mut impl RecordOutput) {
        while !self.running.is_empty() {
            self.wait_for_oldest(output);
        }
        self.write_nodes(output);
    }

    /// What a crash at this moment would cut off.
    pub fn unfinished(&self) -> Vec<Unfinished> {
        let describe = |(kind, end, graphs): (Kind, Option<Time>, Vec<String>)| Unfinished {
            analysis: kind.name.into(),
            window_end: end.map(Time::as_micros),
            graphs: Some(graphs)
                .filter(|graphs| graphs.iter().map(|graph| graph.len() + 3).sum::<usize>() <= MAX_STORED_NAMES),
        };
        // No more names than this can fit.
        let some = |names: &mut dyn Iterator<Item = &str>| names.take(MAX_STORED_NAMES).map(String::from).collect();
        let running =
            self.running.iter().map(|one| (one.kind, one.end, some(&mut one.graphs.iter().map(String::as_str))));
        running
            .chain(self.waiting.iter().map(|round| (round.kind, round.end, some(&mut round.names()))))
            .map(describe)
            .collect()
    }

    /// Reports what the last process left unfinished. If the names were too many to store, it names today's graphs.
    pub fn report_cut_off(
        &mut self,
        unfinished: &[Unfinished],
        engine: &dyn EngineView,
        output: &mut impl RecordOutput,
    ) {
        for Unfinished { analysis, window_end, graphs } in unfinished {
            let graphs = graphs
                .as_ref()
                .map_or_else(|| engine.graph_names(), |graphs| graphs.iter().map(String::as_str).collect());
            self.skip(analysis, window_end.map(Time::from_micros), graphs.into_iter(), "a crash cut it off", output);
        }
    }

    fn memory_for(&self, kind: Kind, graph: &str) -> Memory {
        self.memories.get(graph).and_then(|by_analysis| by_analysis.get(kind.name)).cloned().unwrap_or_default()
    }

    fn is_busy(&self, kind: Kind) -> bool {
        match self.mode {
            // Each such round needs what the one before it remembers.
            Mode::History if !self.suite.has_memory(kind) => self.running.len() >= MAX_ROUNDS,
            _ => self.is_running(kind),
        }
    }

    fn is_running(&self, kind: Kind) -> bool {
        self.running.iter().any(|running| running.kind == kind)
    }

    /// Lets a round wait for its turn. If too many do, the oldest is stale.
    fn hold(&mut self, round: Round, output: &mut impl RecordOutput) {
        let places: Vec<usize> =
            (0..self.waiting.len()).filter(|&place| self.waiting[place].kind == round.kind).collect();
        if places.len() >= self.backlog {
            let stale = self.waiting.remove(places[0]);
            self.skip(stale.kind.name, stale.end, stale.names(), "a newer snapshot has made it stale", output);
            let covered: BTreeSet<&str> = round.names().collect();
            if let Some(slot) = self.slots.iter_mut().find(|slot| slot.kind == stale.kind) {
                slot.owed.extend(stale.names().filter(|graph| !covered.contains(graph)).map(String::from));
            }
        }
        self.waiting.push(round);
    }

    fn start_waiting(&mut self, output: &mut impl RecordOutput) {
        for round in std::mem::take(&mut self.waiting) {
            match (self.is_running(round.kind), self.stop.is_requested()) {
                (true, _) => self.waiting.push(round),
                (false, true) => self.skip(round.kind.name, round.end, round.names(), STOPPED, output),
                (false, false) => self.start(round, output),
            }
        }
    }

    fn prepare(&mut self, round: &mut Round) {
        for Subject { graph, memory, .. } in &mut round.graphs {
            *memory = self.memory_for(round.kind, graph);
        }
        self.warmups.get_or_insert_default().retain(|warmup| warmup.kind != round.kind);
    }

    /// No commit comes between the round's tick and its records, so neither a backlog nor a crash can leave it out.
    fn run_at_once(&mut self, mut round: Round, output: &mut impl RecordOutput) {
        self.prepare(&mut round);
        let suite = &self.suite;
        let finished = tiestream_system::threads::at_once(|| round.run(suite, None, &Stop::default()));
        self.wants_checkpoint |= finished.graphs.iter().any(|it| it.answers.as_ref().is_ok_and(|all| !all.is_empty()));
        self.accept(finished, output);
    }

    fn start(&mut self, mut round: Round, output: &mut impl RecordOutput) {
        self.prepare(&mut round);
        let (sender, finished) = crossbeam_channel::bounded(1);
        let cancel = Stop::default();
        let graphs = round.names().map(String::from).collect();
        self.running.push_back(Running { kind: round.kind, end: round.end, graphs, cancel: cancel.clone(), finished });
        // In history the records have their place in the output already, so timing cannot move them.
        let place = (self.mode == Mode::History).then(|| output.reserve());
        round.spawn(self.suite.clone(), self.workers.clone(), cancel, move |finished| {
            if let Some(place) = place {
                place.fill(|mut out| finished.write(&mut out));
            }
            _ = sender.send(finished);
        });
    }

    fn wait_for_oldest(&mut self, output: &mut impl RecordOutput) {
        let Some(running) = self.running.pop_front() else { return };
        while !self.stop.is_requested() || self.grace.1.get_or_insert_with(Instant::now).elapsed() < self.grace.0 {
            if let Ok(finished) = running.finished.recv_timeout(Duration::from_millis(50)) {
                self.accept(finished, output);
                return self.start_waiting(output);
            }
        }
        running.cancel.request();
        if self.mode == Mode::Live {
            self.skip(running.kind.name, running.end, running.graphs.iter().map(String::as_str), STOPPED, output);
        }
        self.start_waiting(output);
    }

    fn accept(&mut self, finished: Finished, output: &mut impl RecordOutput) {
        if self.mode == Mode::Live {
            finished.write(&mut |record| output.record(record));
        }
        self.nodes.note(&finished, &self.suite);
        for Outcome { graph, answers, memory, seen, json, .. } in finished.graphs {
            METRICS
                .analyses
                .with_label_values(&[finished.kind.name, if answers.is_ok() { "done" } else { "failed" }])
                .inc();
            self.suite.get(finished.kind).count(answers.as_deref().unwrap_or_default());
            json.inspect(|json| output.answers(&graph, finished.kind, finished.end, json));
            match answers {
                Ok(list) if let Some(queries) = &self.queries => {
                    let answers = Answers { window_end: finished.end, list, memory: memory.clone(), seen };
                    queries.post_answers(self.shard, &graph, finished.kind, answers)
                }
                Err(reason) if self.throttle.allows(tiestream_system::clock::now()) => {
                    tracing::warn!("no {} for graph {}: {reason}", finished.kind.name, tiestream_core::quoted(&graph))
                }
                _ => {}
            }
            if self.suite.has_memory(finished.kind) {
                self.memories.entry(graph).or_default().insert(finished.kind.name.into(), memory);
            }
        }
    }

    fn skip<'a>(
        &mut self,
        analysis: &str,
        window_end: Option<Time>,
        graphs: impl Iterator<Item = &'a str>,
        reason: &str,
        output: &mut impl RecordOutput,
    ) {
        for graph in graphs {
            METRICS.analyses.with_label_values(&[analysis, "skipped"]).inc();
            output.record(Record::new(SKIPPED.body(&Skipped { analysis, reason }), graph, window_end));
        }
    }
}

impl Drop for AnalysisScheduler {
    fn drop(&mut self) {
        for running in self.running.iter() {
            running.cancel.request();
        }
    }
}
