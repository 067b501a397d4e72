//! The analyses as the program sees them. Each has a file here, and `tiestream_core::analysis` has its algorithms.
//!
//! An analysis's file has a static `ABOUT`, which says what is known before any settings are read: its name, its keys and
//! its types of record. `ABOUT.new` makes an `Analysis` from the settings. That turns a snapshot and its `Memory` into
//! `Answer`s, and says what those mean: who has its *role*, for what *reasons*, and in which words.
//!
//! The rest of the program goes through `ANALYSES`, or through the `Suite` that holds one of each, and names none.

mod answer;
mod communities;
mod direction;
mod follower;
mod grouping;
mod memory;
mod roles;
mod suite;
#[cfg(all(test, feature = "arrow"))]
mod tests;

pub(crate) use answer::{Answer, AnswerType};
pub(crate) use changes::{ABOUT as CHANGES, Finding, findings};
#[cfg(feature = "program")]
pub(crate) use communities::COMMUNITIES;
pub(crate) use communities::{Finder, Tracker, Trackers, erase_from};
use direction::DirectionWarning;
pub(crate) use follower::Follower;
pub(crate) use grouping::called;
pub(crate) use groups::ABOUT as GROUPS;
pub(crate) use memory::{Fields, Memories, Memory, Remembered};
pub(crate) use reach::ABOUT as REACH;
pub(crate) use roles::{Attribute, Line, Reached, Role, Roles, Section, Shown, Wording, attributes};
pub(crate) use spanners::ABOUT as SPANNERS;
pub(crate) use suite::{Suite, guarded};

use std::any::Any;

use crate::app::config::{Key, Values};
use tiestream_connectors::HistoryOptions;
use tiestream_core::{
    AnalysisError, Capture, InvalidOption, Overtime, Partition, Period, Share, Snapshot, Span, Stop, Time, WindowShape,
};
use tiestream_system::failure::UsageError;

macro_rules! analyses {
    ($($(#[$condition:meta])* $name:ident,)*) => {
        $($(#[$condition])* mod $name;)*

        pub(crate) static ANALYSES: &[Kind] = &[$($(#[$condition])* &$name::ABOUT),*];
    };
}

// They run, and are listed, in this order.
analyses! {
    spanners,
    brokers,
    effectors,
    links,
    reach,
    groups,
    changes,
    #[cfg(test)] toy,
}

/// Stands for one analysis.
pub(crate) type Kind = &'static About;

pub(crate) struct About {
    /// Its subcommand of `analyze`, its section of the settings, and its route. Checkpoints and jobs hold it.
    pub name: &'static str,
    /// The help of that subcommand.
    pub question: &'static str,
    /// Its heading in a report.
    pub title: &'static str,
    /// What the API calls the role that it gives.
    pub role: &'static str,
    /// Its settings, but for `every`, which all have.
    pub keys: &'static [Key],
    pub new: fn(&Setup) -> Result<Box<dyn Analysis>, UsageError>,
    /// Its types of record, the main one first.
    pub answers: &'static [AnswerType],
    /// What the role adds to a node.
    pub attributes: &'static [Attribute],
    /// Whether `--analyses all` has it, and the wide CSV its columns. Any later analysis runs only if it is named.
    pub is_usual: bool,
    /// Whether a run gives any number of main records, and not just one.
    pub is_list: bool,
    /// Whether the role is that of two nodes together. Its reasons are then their common neighbours.
    pub is_for_pairs: bool,
    /// Whether each run needs the `Memory` that the run before it has left, even if `analyses.memory` is off.
    pub always_remembers: bool,
}

impl PartialEq for About {
    fn eq(&self, other: &About) -> bool {
        self.name == other.name
    }
}

pub(crate) fn named(name: &str) -> Option<Kind> {
    ANALYSES.iter().copied().find(|kind| kind.name.eq_ignore_ascii_case(name))
}

/// The names of all, as in a sentence.
pub(crate) fn names() -> String {
    let names: Vec<_> = ANALYSES.iter().map(|kind| kind.name).collect();
    format!("{} and {}", names[..names.len() - 1].join(", "), names[names.len() - 1])
}

/// What an analysis is made from.
pub(crate) struct Setup<'a> {
    pub values: &'a Values,
    /// The time between its runs, if it runs at intervals.
    pub every: Option<Span>,
    /// Whether it runs in a stream.
    pub is_scheduled: bool,
    /// Whether every contact goes both ways.
    pub undirected: bool,
    /// For an analysis that knows only in its run whether it `follows_direction`.
    direction: &'a DirectionWarning,
}

fn checked(kind: Kind, check: Result<(), InvalidOption>) -> Result<(), UsageError> {
    check.map_err(|cause| UsageError(format!("{}: {cause}", kind.name)))
}

/// One run on one graph.
#[derive(Clone, Copy)]
pub(crate) struct Run<'a> {
    pub snapshot: &'a Snapshot,
    pub share: Share,
    /// Whether it is to start from its last answer, and to change that only for a real gain.
    pub holds_still: bool,
    /// Those of all the window's ties. Given only to an analysis that `uses_communities`, which else finds its own.
    pub communities: Option<&'a Partition>,
    /// Given only to an analysis that has an `overtime_unit`.
    pub overtime: Option<&'a Overtime>,
    /// Given only in a round of an analysis that `needs_every_round`.
    pub tick: Option<Tick<'a>>,
    pub stop: &'a Stop,
}

/// Where a round stands in its stream.
#[derive(Clone, Copy)]
pub(crate) struct Tick<'a> {
    pub graph: &'a str,
    pub window: WindowShape,
    /// The time between rounds.
    pub every: Period,
    pub end: Time,
}

impl<'a> Run<'a> {
    pub fn whole(snapshot: &'a Snapshot, stop: &'a Stop) -> Run<'a> {
        Run { snapshot, share: Share::WHOLE, holds_still: false, communities: None, overtime: None, tick: None, stop }
    }
}

/// An analysis with its options. Only the first three methods are needed.
#[cfg_attr(not(feature = "program"), allow(dead_code, reason = "some methods serve only workers"))]
pub(crate) trait Analysis: Any + Send + Sync {
    fn run(&self, run: Run, memory: &mut Memory) -> Result<Vec<Answer>, AnalysisError>;

    /// Gives the role to those who have earned it. No output decides that for itself.
    fn give_roles(&self, answers: &[Answer], roles: &mut Roles);

    fn words(&self, answers: &[Answer]) -> Wording;

    /// What a report says before the words, about something other than nodes.
    fn sections(&self, _answers: &[Answer]) -> Vec<Section> {
        Vec::new()
    }

    /// The nodes that show why one has the role. It is asked only about such a node, and `seen` is at least the `outline` of
    /// the snapshot that the answers came from.
    fn reasons(&self, _node: u32, _answers: &[Answer], _seen: &Snapshot) -> Reached {
        Reached::new()
    }

    /// What those nodes are to it, in a sentence. `nodes` counts them, as in "3 nodes".
    fn about_reasons(&self, nodes: &str, _answers: &[Answer]) -> String {
        format!("It has the role because of {nodes}.")
    }

    /// The answer for one node, whomever the settings name, or `None` if it has no such answers.
    fn run_for(&self, _node: &str, _run: Run, _memory: &Memory) -> Option<Result<Vec<Answer>, AnalysisError>> {
        None
    }

    /// Whether the answer for this window depends on who contacted whom.
    fn follows_direction(&self, _capture: &Capture) -> bool {
        false
    }

    /// Whether it looks at when the contacts were. Jobs carry the times only then.
    fn uses_times(&self) -> bool {
        false
    }

    /// Whether it looks at the contacts one by one. Jobs carry those only then.
    fn uses_order(&self) -> bool {
        false
    }

    /// Whether it looks at which ties are strong. A snapshot has their labels only then.
    fn uses_labels(&self) -> bool {
        false
    }

    /// Whether it can do without the graph, given the contacts. `analyze` then builds none, which is most of its time.
    fn needs_only_contacts(&self) -> bool {
        false
    }

    /// Whether it speaks of communities that no file gives.
    fn uses_communities(&self) -> bool {
        false
    }

    /// Whether its answer is about the rounds so far, and not about one window. Then a live stream waits for it, no worker
    /// has it, and its memory outlasts a time in which its graph is empty.
    fn needs_every_round(&self) -> bool {
        false
    }

    /// For such an analysis, how many rounds a memory has had, and the end of the last.
    fn rounds_so_far(&self, _memory: &Memory) -> (u64, Option<Time>) {
        (0, None)
    }

    /// Whether it reads the weight field as a chance.
    fn reads_chances(&self) -> bool {
        false
    }

    /// Reads the files that its settings name.
    fn read_files(&mut self, _values: &Values, _input: &HistoryOptions) -> anyhow::Result<()> {
        Ok(())
    }

    /// Adds the tables of those files to a job. The names are shared by all analyses, and never change.
    fn send_files(&self, _job: &mut Fields) {}

    fn receive_files(&mut self, _job: &Fields) -> serde_json::Result<()> {
        Ok(())
    }

    /// The value of a key for a worker, if it has been worked out from other settings.
    fn job_setting(&self, _key: &str) -> Option<String> {
        None
    }

    /// Into how many shares a run on a graph with this many nodes and items can usefully be cut.
    fn shares(&self, _nodes: usize, _items: usize) -> usize {
        1
    }

    /// Adds what a later share of the same run remembers. It is needed with both a memory and shares.
    fn join(&self, _memory: &mut Memory, _later: &Memory) -> Result<(), AnalysisError> {
        Ok(())
    }

    /// Raises its own metrics, after a run in a stream.
    fn count(&self, _answers: &[Answer]) {}

    /// Refuses to run without a setting that has no default.
    fn check_to_run(&self) -> Result<(), UsageError> {
        Ok(())
    }

    /// Refuses settings that make no sense for `analyze`, which has one window.
    fn check_for_one_window(&self, _values: &Values) -> Result<(), UsageError> {
        Ok(())
    }

    /// What a search counts while it has `Overtime`, or `None` if it cannot use more time.
    fn overtime_unit(&self) -> Option<&'static str> {
        None
    }

    /// A warning from `analyze` if other settings would serve better. The largest graph has `most_nodes`.
    fn advice(&self, _answers: &[&Answer], _most_nodes: usize) -> Option<String> {
        None
    }
}

/// Holds on to the snapshot that some answers came from.
pub(crate) trait Seen: Send + Sync {
    fn snapshot(&self) -> &Snapshot;
}

impl Seen for Snapshot {
    fn snapshot(&self) -> &Snapshot {
        self
    }
}
