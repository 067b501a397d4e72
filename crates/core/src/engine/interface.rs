//! All that the program knows of an engine. Another engine needs only `EngineView` and `StreamEngine`.

use std::ops::Range;
use std::time::Duration;

use super::image::EngineImage;
use super::options::{EngineError, EngineOptions};
use super::trace::Trace;
use super::{Engine, Load};
use crate::model::event::{Event, NamedContact, Skip};
use crate::model::time::Time;
use crate::record::{Record, Tie, WindowSummary};
use crate::snapshot::{Capture, Snapshot, TieFilter};
use crate::support::deferred::Deferred;

/// One graph, as of the last tick.
#[derive(Clone, Copy)]
pub struct GraphState<'a> {
    pub name: &'a str,
    /// The last tick at which an event entered or left.
    pub changed_at: Option<Time>,
    /// False while all its events still wait for their tick.
    pub holds_events: bool,
}

/// Reading an engine between ticks. The analyses, the API and the commands get no more than this.
pub trait EngineView {
    /// The latest tick that time has passed, whether or not it wrote anything.
    fn closed(&self) -> Option<Time>;

    fn latest_event(&self) -> Option<Time>;

    fn load(&self) -> Load;

    /// The graphs that hold or expect an event, in no particular order.
    fn graph_states(&self) -> Box<dyn Iterator<Item = GraphState<'_>> + '_>;

    fn graph_state(&self, graph: &str) -> Option<GraphState<'_>>;

    /// A graph's summary, with the window's start counted back from `tick`.
    fn summary_at(&self, graph: &str, tick: Option<Time>) -> Option<WindowSummary>;

    /// A copy of a graph, from which another thread can build a snapshot. It is empty if there is no such graph.
    fn capture(&self, graph: &str, filter: TieFilter) -> Deferred<Capture>;

    /// A graph's contacts and nothing more, if the engine `only_gathers`. All else then sees an empty window.
    fn gathered(&self, _graph: &str) -> Option<Snapshot> {
        None
    }

    /// The weight of each edge and whether it is strong, in the order of a capture of all ties.
    fn labels(&self, graph: &str) -> Vec<(u64, bool)>;

    /// A graph's ties, strongest first. A tie's strength is its weight or, where all weigh one, its count of contacts.
    fn ties_by_strength(&self, graph: &str) -> Result<Vec<(Tie<'_>, f64)>, EngineError>;

    /// Says why a graph cannot be copied to this process, if it cannot. Its capture would be empty.
    fn check_capture(&self, _graph: &str) -> Result<(), String> {
        Ok(())
    }

    /// All graphs, by name.
    fn graph_names(&self) -> Vec<&str> {
        sorted_names(self.graph_states())
    }

    /// The graphs, by name, that hold events and have changed after `tick`.
    fn graphs_changed_after(&self, tick: Option<Time>) -> Vec<&str> {
        sorted_names(self.graph_states().filter(|graph| graph.changed_at > tick && graph.holds_events))
    }

    fn holds_events(&self, graph: &str) -> bool {
        self.graph_state(graph).is_some_and(|graph| graph.holds_events)
    }

    fn last_change(&self) -> Option<Time> {
        self.graph_states().filter_map(|graph| graph.changed_at).max()
    }
}

fn sorted_names<'a>(graphs: impl Iterator<Item = GraphState<'a>>) -> Vec<&'a str> {
    let mut names: Vec<&str> = graphs.map(|graph| graph.name).collect();
    names.sort_unstable();
    names
}

/// Takes what comes of the ticks that were left for later.
pub trait TickOutput {
    fn record(&mut self, record: Record);

    /// Is told of each tick that wrote records, and how long it took if that is timed.
    fn note_tick(&mut self, tick: Time, took: Option<Duration>);
}

/// Driving an engine. Give it events with `accept`, and call `end_batch` after some thousands. When time has moved,
/// call `close_next` for as long as `is_due`. At the end of the input, close the ticks up to `final_tick` or, if there
/// is none, call `close_all`.
///
/// `close_later` may take the place of `close_next`. Until `catch_up`, the engine can then be given events and time,
/// and asked for `closed`, `latest_event` and `load`, but for nothing else.
pub trait StreamEngine: EngineView + Send {
    /// Takes an event. It counts from its own tick on or, if that has closed, from the next.
    fn accept(&mut self, event: Event<'_>) -> Result<(), Skip>;

    /// The times of the events that are neither late nor make a tick due.
    fn open_pane(&self) -> Range<Time>;

    /// The quick way to accept up to `BLOCK` contacts in the default graph and the open pane. Returns how many of the first
    /// it took, and leaves the next to `accept`.
    fn accept_contacts(&mut self, contacts: &[NamedContact]) -> usize;

    fn gains_from_prefetch(&self) -> bool;

    /// Starts to load what up to `BLOCK` events will touch, given the graph and the ends of each. It has no other effect.
    fn prefetch(&self, events: &[(&str, [&str; 2])]);

    /// Whether time has passed a tick that is not closed yet.
    fn is_due(&self, time: Time) -> bool;

    /// Closes the next tick at which something happens, unless it is after `limit`.
    fn close_next(&mut self, limit: Time, out: &mut dyn FnMut(Record)) -> Result<Option<Time>, EngineError>;

    /// Has the ticks up to `time` closed on other threads, unless it returns false. Earlier ones' records may go to `out`.
    fn close_later(&mut self, time: Time, out: &mut dyn TickOutput) -> Result<bool, EngineError>;

    /// Waits for the ticks that were left for later. After an error of any call, none is left.
    fn catch_up(&mut self, out: &mut dyn TickOutput) -> Result<(), EngineError>;

    fn is_caught_up(&self) -> bool;

    /// The tick that ends an input whose latest believable event is at `latest`. Late events that wait get one more.
    fn final_tick(&self, latest: Option<Time>) -> Option<Time>;

    /// Closes the ticks up to the one that holds the latest event.
    fn close_all(&mut self, out: &mut dyn FnMut(Record)) -> Result<(), EngineError>;

    /// Moves every window to `tick` in one step, and writes nothing.
    fn skip_to(&mut self, tick: Time) -> Result<(), EngineError>;

    /// Checks the limits, which taking an event does not, and keeps the other threads busy.
    fn end_batch(&mut self, out: &mut dyn TickOutput) -> Result<(), EngineError>;

    /// The events that have had no tick yet.
    fn waiting_events(&self) -> Box<dyn Iterator<Item = Event<'_>> + '_>;

    /// Tells readers to forget each graph's ties, and gives them its strong set.
    fn write_resets(&self, out: &mut dyn FnMut(Record));

    /// Starts each graph that has had no tick yet with a reset. Readers may hold ties of it from another run.
    fn reset_new_graphs(&mut self);

    /// The state, for a checkpoint. O(size of the windows).
    fn image(&self) -> EngineImage;

    /// Starts a new trace, with a base of each graph. O(size of the windows). An engine that is spread keeps none.
    fn start_trace(&mut self) {}

    /// The steps since the last call. Those of a tick are there once its records are.
    fn take_trace(&mut self) -> Trace {
        Trace::default()
    }
}

/// An engine with no events. The options must have been checked.
pub fn start_engine(options: EngineOptions) -> Box<dyn StreamEngine> {
    Box::new(Engine::empty(options))
}

/// Returns `None` if the image contradicts itself.
pub fn restore_engine(options: EngineOptions, image: EngineImage) -> Option<Box<dyn StreamEngine>> {
    Some(Box::new(Engine::restore(options, image)?))
}
