//! The past ticks of a stream, for looking back.
//!
//! A `Recorder` sees a pipeline's events and records. It keeps each tick's summary in memory, and a live stream has no
//! more than that. A replay can keep an *archive* too: its events and its changes of label, in two logs on disk, with the
//! whole strong set restated at intervals. From those, `past` rebuilds any window with the labels that it had, and
//! `spells` tells what became of ties over time. `rounds` goes through the windows as a replay does.

mod log;
mod past;
mod recorder;
mod rounds;
mod spells;

pub(crate) use past::PastWindow;
pub(crate) use recorder::Recorder;
pub(crate) use spells::{Spell, TieHistory};

use std::collections::{BTreeMap, VecDeque};
use std::fs::File;
use std::sync::{Mutex, MutexGuard};

use log::EventLog;
use tiestream_core::{EngineOptions, Span, Stop, Time, WindowSummary};

/// How many summaries are kept, of all graphs together.
const MAX_WINDOWS: usize = 1_000_000;
/// A live stream keeps its latest: so many of each graph, and of all.
const MAX_RECENT: [usize; 2] = [2_000, 100_000];

/// A tick of one graph.
#[derive(Clone, serde::Serialize)]
pub(crate) struct Tick {
    pub window_end: Option<Time>,
    #[serde(flatten)]
    pub summary: WindowSummary,
    /// How many ties joined the strong set, and how many left it, if the stream lists those.
    pub turned_strong: Option<u64>,
    pub turned_weak: Option<u64>,
}

#[derive(Default)]
pub(crate) struct History {
    ticks: Mutex<Ticks>,
    archive: Option<Archive>,
}

#[derive(Default)]
struct Ticks {
    by_graph: BTreeMap<String, VecDeque<Tick>>,
    count: usize,
    /// The ticks at which the strong set is restated.
    restated: Vec<Time>,
}

struct Archive {
    options: EngineOptions,
    events: EventLog,
    /// Each change is an event at its tick, whose weight is a `Change`.
    changes: EventLog,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Change {
    Left,
    Joined,
    Restated,
}

impl Change {
    fn of(weight: Option<f64>) -> Change {
        [Change::Left, Change::Joined]
            .into_iter()
            .find(|&change| weight == Some(change.weight()))
            .unwrap_or(Change::Restated)
    }

    fn weight(self) -> f64 {
        (self as u8).into()
    }
}

impl History {
    /// A history with an archive in these two files, of an engine with these options.
    pub fn archived(options: &EngineOptions, [events, changes]: [File; 2]) -> History {
        let archive =
            Archive { options: options.clone(), events: EventLog::new(events), changes: EventLog::new(changes) };
        History { ticks: Mutex::default(), archive: Some(archive) }
    }

    /// How often the strong set must be restated for a past window to be quick to rebuild.
    pub fn refresh(options: &EngineOptions) -> Option<Span> {
        options
            .window
            .slide()
            .map(|slide| options.window.length().unwrap_or(Span::from_micros(slide.as_micros().saturating_mul(16))))
    }

    pub fn has_archive(&self) -> bool {
        self.archive.is_some()
    }

    fn lock(&self) -> MutexGuard<'_, Ticks> {
        tiestream_system::threads::lock(&self.ticks)
    }

    pub fn graphs(&self) -> Vec<String> {
        self.lock().by_graph.keys().cloned().collect()
    }

    /// Looks at a graph's ticks, oldest first.
    pub fn with_ticks<T>(&self, graph: &str, look: impl FnOnce(&VecDeque<Tick>) -> T) -> Option<T> {
        self.lock().by_graph.get(graph).map(look)
    }

    /// The last tick at or before `time`. Only the ticks at which the graph changed are kept.
    pub fn tick_at(&self, graph: &str, time: Time) -> Option<Tick> {
        let find = |ticks: &VecDeque<Tick>| {
            ticks.get(ticks.partition_point(|tick| tick.window_end <= Some(time)).checked_sub(1)?).cloned()
        };
        self.with_ticks(graph, find)?
    }

    /// Up to `most` ids that hold this text, from any time.
    pub fn find_nodes(&self, graph: &str, text: &str, most: usize, stop: &Stop) -> anyhow::Result<Vec<String>> {
        self.archive.as_ref().map_or(Ok(Vec::new()), |archive| archive.events.find(graph, text, most, stop))
    }

    /// Forgets the graphs of a live stream that are gone.
    pub fn retain(&self, exists: impl Fn(&str) -> bool) {
        let Ticks { by_graph, count, .. } = &mut *self.lock();
        for (_, ticks) in by_graph.extract_if(.., |graph, _| !exists(graph)) {
            *count -= ticks.len();
        }
    }

    fn add(&self, graph: &str, tick: Tick) -> anyhow::Result<()> {
        let Ticks { by_graph, count, .. } = &mut *self.lock();
        anyhow::ensure!(*count < MAX_WINDOWS, "there are over {MAX_WINDOWS} windows to keep: choose a longer --slide");
        let share = (MAX_RECENT[1] / by_graph.len().max(1)).clamp(1, MAX_RECENT[0]);
        let ticks = match by_graph.get_mut(graph) {
            Some(ticks) => ticks,
            None => by_graph.entry(graph.into()).or_default(),
        };
        *count -= ticks.len();
        // A shard that comes back may write ticks again.
        ticks.truncate(ticks.partition_point(|earlier| earlier.window_end < tick.window_end));
        ticks.push_back(tick);
        if self.archive.is_none() {
            ticks.drain(..ticks.len().saturating_sub(share));
        }
        *count += ticks.len();
        Ok(())
    }
}
