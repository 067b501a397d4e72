//! The past ticks of a stream, for looking back.
//!
//! Each pipeline has a `Store`, which is a list of *parts*. A part starts with a *base*, the whole window at one tick, and
//! goes on with what each later tick did. So it can be read, damaged or deleted without regard to any other. It has two
//! files, whose bytes `format` describes: the *ticks* with summaries and findings, and the *events* with the engine's
//! trace and the analyses' answers. Without `--keep` a stream has only the first, and only its latest.
//!
//! - Writing: the `Recorder` sees a pipeline's records, and its `keeper` adds them to the last part and deletes old ones.
//! - Starting: `folder` finds the parts in a state folder, and drops what was never committed. `erasure` takes ids out.
//! - Reading: a `GraphHistory` gives one graph's `timeline`, its `windows`, the `answers` of its rounds, and its `spells`.

mod answers;
mod erasure;
mod extent;
mod folder;
mod format;
mod keeper;
mod recorder;
mod spells;
mod store;
#[cfg(test)]
mod tests;
mod timeline;
mod windows;

pub(crate) use folder::{Confirmer, check_folder, has_events, open_folders, shard_folders, tidy_folder};
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) use format::read_any;
pub(crate) use recorder::Recorder;
pub(crate) use spells::{Spell, TieHistory};
pub(crate) use timeline::{Gap, KeptTick, Missing, Tick};

use std::collections::BTreeMap;
use std::fs::File;
use std::sync::{Arc, Mutex};

use store::Store;
use tiestream_system::threads::lock;

/// The stores of a process.
#[derive(Default)]
pub(crate) struct History {
    by_shard: Mutex<BTreeMap<Option<i32>, Arc<Store>>>,
    /// Whether there is no present beside it, as in `explore`.
    is_archive: bool,
    /// Where an archive of a replay is written.
    temporary: Option<[Arc<File>; 2]>,
}

/// What one store knows of one graph.
#[derive(Clone)]
pub(crate) struct GraphHistory {
    store: Arc<Store>,
    pub graph: String,
}

impl History {
    /// It takes the place of a replay's output, and keeps all of it in these two files.
    pub fn in_temporary(files: [File; 2]) -> History {
        History { is_archive: true, temporary: Some(files.map(Arc::new)), ..History::default() }
    }

    pub fn is_archive(&self) -> bool {
        self.is_archive
    }

    /// Whether past windows are kept, and not only their summaries.
    pub fn has_windows(&self) -> bool {
        self.is_archive || self.stores().iter().any(|store| store.has_events())
    }

    fn stores(&self) -> Vec<Arc<Store>> {
        lock(&self.by_shard).values().cloned().collect()
    }

    fn register(&self, shard: Option<i32>, store: Arc<Store>) {
        lock(&self.by_shard).insert(shard, store);
    }

    pub fn forget(&self, shard: i32) {
        lock(&self.by_shard).remove(&Some(shard));
    }

    /// The last tick of each graph that has any. It reads all summaries, unless none is new since the last call.
    pub fn graphs(&self) -> BTreeMap<String, Tick> {
        let mut all = BTreeMap::<String, Tick>::new();
        for store in self.stores() {
            for (graph, tick) in store.last_ticks().iter() {
                if all.get(graph).is_none_or(|other| other.window_end < tick.window_end) {
                    all.insert(graph.clone(), tick.clone());
                }
            }
        }
        all
    }

    /// Among several stores it takes that of the `shard` which has the graph now, or else the one that had it last.
    pub fn of(&self, graph: &str, shard: Option<i32>) -> Option<GraphHistory> {
        let known = lock(&self.by_shard).get(&shard).cloned();
        let last_tick = |store: Arc<Store>| Some((store.last_ticks().get(graph)?.window_end, store));
        let search = || self.stores().into_iter().filter_map(last_tick).max_by_key(|&(end, _)| end);
        let store = known.or_else(|| search().map(|(_, store)| store))?;
        Some(GraphHistory { store, graph: graph.into() })
    }
}
