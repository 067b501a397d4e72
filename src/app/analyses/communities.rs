//! Communities that keep their names from tick to tick. Records, routes and pictures all get theirs from here.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex};

use serde::{Deserialize, Serialize};
use serde_json::value::RawValue;

use super::changes::ChangesAnalysis;
use super::{Fields, Memories, Memory, Remembered, Suite};
use tiestream_connectors::position::CommunityNames;
use tiestream_core::{Partition, Snapshot, Stop, Stopped, Time};
use tiestream_system::threads::lock;

/// Its name among a graph's memories, and in a job.
pub(crate) const COMMUNITIES: &str = "communities";
/// Where the past can be asked about, the partitions of one graph are kept up to so many nodes together.
const PAST_NODES: usize = 1 << 21;
/// The least iterations for a first partition, on which all later ones build.
const FIRST_ITERATIONS: u32 = 2;

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Known {
    /// No name from this on has been given.
    next_name: u64,
    /// By the end of their windows, in microseconds. Only the last is stored.
    partitions: BTreeMap<i64, Arc<Partition>>,
}

impl Remembered for Known {}

/// Leaves no trace of these nodes in the memories. Communities keep their names. Any other memory may hold a node in a
/// form that only its analysis knows, even as a hash, so it goes whole.
pub(crate) fn erase_from(memories: &mut Memories, is_erased: impl Fn(&str) -> bool) {
    for by_analysis in memories.values_mut() {
        let Some(stored) = std::mem::take(by_analysis).remove(COMMUNITIES) else { continue };
        // What cannot be read stays so, since its communities must get new names.
        let unreadable = || Memory::from(Fields([("next_name".into(), RawValue::NULL.to_owned())].into()));
        let erased = stored.open().map_or_else(
            |_| unreadable(),
            |mut known: Known| {
                known.partitions.values_mut().for_each(|partition| *partition = partition.without(&is_erased).into());
                Memory::of(known)
            },
        );
        by_analysis.insert(COMMUNITIES.into(), erased);
    }
}

/// The communities of one graph.
pub(crate) struct Tracker {
    suite: Arc<Suite>,
    /// Held during a search, so that a window is searched once. `known` is never held for long.
    turn: Mutex<()>,
    known: Mutex<Known>,
    /// It keeps two partitions, and more while they have no more nodes than this.
    most_nodes: usize,
    given: Arc<AtomicU64>,
    /// Whether it takes a stream's effort, though the suite is for questions about one window.
    imitates_stream: bool,
}

/// The communities of one window, which are found when they are first asked for.
#[derive(Clone)]
pub(crate) struct Finder {
    tracker: Arc<Tracker>,
    /// The end of the window, in microseconds.
    end: i64,
    /// Whether later windows go on from it. If not, it changes no other answer.
    is_kept: bool,
}

impl Tracker {
    fn new(suite: &Arc<Suite>, known: Known, most_nodes: usize, given: Arc<AtomicU64>) -> Arc<Tracker> {
        Arc::new(Tracker {
            suite: suite.clone(),
            turn: Mutex::default(),
            known: known.into(),
            most_nodes,
            given,
            imitates_stream: false,
        })
    }

    /// For windows that are asked about in any order. Each starts from the nearest that has been asked about before.
    pub fn of_the_past(suite: &Arc<Suite>) -> Arc<Tracker> {
        Tracker::new(suite, Known::default(), PAST_NODES, Arc::default())
    }

    /// For archived windows that come in order of time. They get the communities that a stream would give them.
    pub fn of_one_stream(suite: &Arc<Suite>) -> Arc<Tracker> {
        let (turn, known, given) = Default::default();
        Arc::new(Tracker { suite: suite.clone(), turn, known, most_nodes: 0, given, imitates_stream: true })
    }

    pub fn at(self: &Arc<Self>, window_end: Option<Time>) -> Finder {
        Finder { tracker: self.clone(), end: window_end.map_or(0, Time::as_micros), is_kept: true }
    }

    /// Gives back the memory. Later communities get new names.
    pub fn forget_partitions(&self) {
        lock(&self.known).partitions.clear();
    }

    fn keep(&self, end: i64, found: &Arc<Partition>) {
        let Known { next_name, partitions } = &mut *lock(&self.known);
        if self.suite.remembers {
            let first = (*next_name).max(1);
            *next_name = found.names().iter().fold(first, |next, name| next.max(name.saturating_add(1)));
            self.given.fetch_add(*next_name - first, Ordering::Relaxed);
        }
        partitions.remove(&end);
        let mut nodes: usize = partitions.values().map(|it| it.labels().len()).sum();
        while partitions.len() > 1 && nodes >= self.most_nodes {
            nodes -= partitions.pop_first().map_or(0, |(_, it)| it.labels().len());
        }
        partitions.insert(end, found.clone());
    }
}

impl Finder {
    pub fn unkept(self) -> Finder {
        Finder { is_kept: false, ..self }
    }

    /// `snapshot` has all of the window's ties.
    pub fn find(&self, snapshot: &Snapshot, stop: &Stop) -> Result<Arc<Partition>, Stopped> {
        let Tracker { suite, turn, known, imitates_stream, .. } = &*self.tracker;
        let end = self.end;
        let _turn = lock(turn);
        let (nearest, first_name) = {
            let Known { next_name, partitions } = &*lock(known);
            let around = partitions.range(..=end).next_back().into_iter().chain(partitions.range(end..).next());
            (around.min_by_key(|(its, _)| its.abs_diff(end)).map(|(_, it)| it.clone()), (*next_name).max(1))
        };
        let options = if *imitates_stream {
            &suite.options::<ChangesAnalysis>().spanners.options
        } else {
            suite.community_options()
        };
        let iterations = options.iterations(snapshot).max(FIRST_ITERATIONS);
        let found: Arc<Partition> = match nearest {
            Some(nearest) if nearest.is_of(snapshot) => return Ok(nearest),
            _ if !suite.remembers => suite.partition(snapshot, stop)?,
            Some(nearest) => nearest.follow(snapshot, options.seed, first_name, stop)?.into(),
            None => Partition::find(snapshot, iterations, options.seed, first_name, stop)?.into(),
        };
        if self.is_kept {
            self.tracker.keep(end, &found);
        }
        Ok(found)
    }
}

/// The trackers of a stream's graphs.
pub(crate) struct Trackers {
    suite: Arc<Suite>,
    by_graph: BTreeMap<String, Arc<Tracker>>,
    /// The first name of a graph that has no tracker. It is above all names of the graphs that have been forgotten.
    first_name: u64,
    /// How many names all graphs together have been given. No graph has had a higher one.
    given: Arc<AtomicU64>,
}

impl Trackers {
    /// Takes its own out of the `memories`. If they are older than the `names`, no name that may have been given since is used.
    pub fn new(suite: &Arc<Suite>, memories: &mut Memories, names: CommunityNames, are_current: bool) -> Trackers {
        let least = if are_current { 0 } else { names.given.saturating_add(1) };
        let given = Arc::new(AtomicU64::new(names.given));
        let mut by_graph = BTreeMap::new();
        for (graph, by_analysis) in memories {
            let Some(memory) = by_analysis.remove(COMMUNITIES) else { continue };
            let mut known = memory.open().unwrap_or_else(|error| {
                tracing::warn!("the communities of graph {} get new names: {error}", tiestream_core::quoted(graph));
                Known { next_name: names.given.saturating_add(1), ..Known::default() }
            });
            // A search may have ended between the copies of the position and of the memories.
            given.fetch_max(known.next_name.saturating_sub(1), Ordering::Relaxed);
            known.next_name = known.next_name.max(least);
            by_graph.insert(graph.clone(), Tracker::new(suite, known, 0, given.clone()));
        }
        Trackers { suite: suite.clone(), by_graph, first_name: names.first.max(least), given }
    }

    pub fn at(&mut self, graph: &str, window_end: Option<Time>) -> Finder {
        let tracker = self.of(graph);
        self.by_graph.entry(graph.into()).or_insert(tracker).at(window_end)
    }

    /// The same, but it leaves no trace.
    pub fn without_keeping(&self, graph: &str, window_end: Option<Time>) -> Finder {
        self.of(graph).at(window_end).unkept()
    }

    fn of(&self, graph: &str) -> Arc<Tracker> {
        let known = Known { next_name: self.first_name, ..Known::default() };
        self.by_graph.get(graph).cloned().unwrap_or_else(|| Tracker::new(&self.suite, known, 0, self.given.clone()))
    }

    pub fn graphs(&self) -> impl Iterator<Item = &str> {
        self.by_graph.keys().map(String::as_str)
    }

    /// Forgets the graphs that are gone. Unless that `is_forced`, it waits until no `Finder` of theirs is left.
    pub fn retain(&mut self, exists: impl Fn(&str) -> bool, is_forced: bool) {
        let is_gone = |graph: &String, tracker: &mut Arc<Tracker>| {
            !exists(graph) && (is_forced || Arc::strong_count(tracker) == 1)
        };
        for (_, tracker) in self.by_graph.extract_if(.., is_gone) {
            self.first_name = self.first_name.max(lock(&tracker.known).next_name);
        }
    }

    pub fn names(&self) -> CommunityNames {
        let given = self.given.load(Ordering::Relaxed);
        // Without a memory no tracker is stored, so a later start with one finds every graph new.
        CommunityNames { given, first: if self.suite.remembers { self.first_name } else { given.saturating_add(1) } }
    }

    pub fn store(&self, memories: &mut Memories) {
        for (graph, tracker) in self.by_graph.iter().filter(|_| self.suite.remembers) {
            let Known { next_name, partitions } = &*lock(&tracker.known);
            let last = partitions.last_key_value().map(|(&end, partition)| (end, partition.clone()));
            let known = Known { next_name: *next_name, partitions: last.into_iter().collect() };
            memories.entry(graph.clone()).or_default().insert(COMMUNITIES.into(), Memory::of(known));
        }
    }
}
