//! Events and time in, records out. The engine does no I/O, starts no thread and reads no clock.
//!
//! A *tick* is a multiple of the slide. *Closing* it moves the window to end there, brings the labels up to date, and
//! writes the tick's records. A stream may hold many named graphs. Each is a *tenant*, with a window and a labeller of
//! its own, and the *agenda* says at which tick each next changes, so that a quiet graph costs nothing.
//!
//! An engine has two halves. The `directory` knows all names, and `tenants` works on ids alone. What a tick has to say
//! passes from the second to the first as *notes*, which become records there.
//!
//! A caller gives events to `Engine::handle_event`, in any order, and they wait for their tick. `advance_to` closes the
//! ticks up to a time, and `finish` closes the rest. Between calls the graphs can be read, or saved as an *image*:
//! plain data from which an identical engine is built.
//!
//! The program uses the traits of `interface` instead, which `stream` implements. It closes one tick at a time, or
//! leaves ticks to be closed in the `background`, on threads that it lends. It may have a `trace` kept of them.

mod agenda;
mod background;
mod directory;
mod image;
mod interface;
mod named;
mod notes;
mod options;
mod stream;
mod tenant;
mod tenants;
#[cfg(test)]
mod tests;
pub mod trace;

use crate::model::event::{Event, Skip};
use crate::model::option::InvalidOption;
use crate::model::time::{Span, Time};
use crate::record::{Record, Tie, Wedge, WindowSummary};
use crate::snapshot::{Snapshot, TieFilter};
use crate::window::{Arrival, Timed};
use background::Background;
use directory::Directory;
use named::NamedGraph;
use tenants::Tenants;

pub use image::{EngineImage, TenantImage};
pub use interface::{EngineView, GraphState, StreamEngine, TickOutput, restore_engine, start_engine};
pub use options::within;
pub use options::{EngineError, EngineOptions, Limits, TieOutput};
pub use tenants::Load;

/// Keeps the sliding windows of any number of graphs, and labels their ties.
///
/// Feed it with [`handle_event`](Engine::handle_event), in any order, and tell it when time has passed with
/// [`advance_to`](Engine::advance_to). The work for an event does not grow with the size of the window.
///
/// ```
/// # use tiestream_core as tiestream;
/// use tiestream::{Body, Engine, EngineOptions, Event, Label, Time};
///
/// let mut engine = Engine::new(EngineOptions::default())?;
/// for (src, dst) in [("ann", "bob"), ("bob", "ann"), ("bob", "cat")] {
///     engine.handle_event(Event::contact(src, dst, Time::from_secs(60)))?;
/// }
/// let mut strong = Vec::new();
/// engine.finish(|record| match record.body {
///     Body::Tie(tie) if tie.label == Label::Strong => strong.push(format!("{}-{}", tie.a, tie.b)),
///     _ => {}
/// })?;
/// assert_eq!(strong, ["ann-bob"]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Engine {
    options: EngineOptions,
    directory: Directory,
    /// It is empty while another thread has the real one.
    tenants: Box<Tenants>,
    /// From the first tick that is left for later until the engine has caught up.
    background: Option<Background>,
    closed: Option<Time>,
    latest_event: Option<Time>,
    /// Room for the arrivals of one block of contacts.
    block: Vec<Timed<Arrival>>,
}

impl std::fmt::Debug for Engine {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let Engine { options, closed, .. } = self;
        f.debug_struct("Engine")
            .field("options", options)
            .field("closed", closed)
            .field("load", &self.load())
            .finish_non_exhaustive()
    }
}

impl Engine {
    /// An engine with no events, unless the options make no sense.
    pub fn new(options: EngineOptions) -> Result<Engine, InvalidOption> {
        options.check().map(|()| Engine::empty(options))
    }

    /// The options must have been checked.
    pub(crate) fn empty(options: EngineOptions) -> Engine {
        Engine {
            directory: Directory::new(options.window),
            tenants: Box::new(Tenants::new(options.clone())),
            options,
            background: None,
            closed: None,
            latest_event: None,
            block: Vec::new(),
        }
    }

    /// Takes an event. It counts from its own tick on or, if that has closed, from the next.
    pub fn handle_event(&mut self, event: Event<'_>) -> Result<(), Skip> {
        let (time, dst, amount) = self.options.admit(&event, self.closed)?;
        let slot = self.slot_for(event.graph);
        if let Some(dst) = dst {
            let contact = self.directory.vocabulary_mut(slot).contact(time, event.src, dst, amount);
            self.queue(slot, &[Timed(time, contact)]);
        }
        if let Some(item) = event.item {
            let adoption = self.directory.vocabulary_mut(slot).adoption(time, event.src, item, dst.is_some());
            self.queue(slot, &[Timed(time, adoption)]);
        }
        self.latest_event = self.latest_event.max(event.time);
        Ok(())
    }

    /// Closes every tick up to and including `time`, and passes its records to `out`.
    pub fn advance_to(&mut self, time: Time, mut out: impl FnMut(Record<'_>)) -> Result<(), EngineError> {
        self.tenants().check_failure()?;
        while self.close_next(time, &mut out)?.is_some() {}
        Ok(())
    }

    /// Closes the ticks up to the one that holds the latest event. The windows are not drained.
    pub fn finish(&mut self, mut out: impl FnMut(Record<'_>)) -> Result<(), EngineError> {
        self.tenants().check_failure()?;
        if self.options.window.slide().is_some() {
            return self.final_tick(self.latest_event).map_or(Ok(()), |tick| self.advance_to(tick, out));
        }
        // The one tick of a window without a slide is at the whole second after the latest event.
        let end = self.latest_event.map(|time| time.next(Span::SECOND));
        if self.options.only_gathers {
            self.closed = end;
            return Ok(());
        }
        self.close_now(&mut out, |tenants, notes| tenants.close_all(Time::NEVER, end, notes))
    }

    /// The names of the graphs that hold or expect an event, sorted.
    pub fn graphs(&self) -> Vec<&str> {
        self.graph_names()
    }

    /// The summary of a graph at the last closed tick.
    pub fn summary(&self, graph: &str) -> Option<WindowSummary> {
        self.summary_at(graph, self.closed)
    }

    /// Every tie of a graph at the last closed tick.
    pub fn ties(&self, graph: &str) -> impl Iterator<Item = Tie<'_>> {
        self.graph(graph).into_iter().flat_map(NamedGraph::ties)
    }

    /// Every wedge of a graph at the last closed tick, with its price. A node of degree d has up to d²/2.
    pub fn wedges(&self, graph: &str) -> impl Iterator<Item = Wedge<'_>> {
        self.graph(graph).into_iter().flat_map(NamedGraph::wedges)
    }

    /// A graph at the last closed tick, for the analyses. It is empty if there is no such graph. O(size of the window).
    pub fn snapshot(&self, graph: &str, filter: TieFilter) -> Snapshot {
        Snapshot::build(self.capture(graph, filter)())
    }

    /// Says if the [`Limits`] are passed. Taking an event does not check them, so call this after each batch.
    pub fn check_limits(&self) -> Result<(), EngineError> {
        self.tenants().check_limits()
    }

    #[inline(always)]
    fn slot_for(&mut self, graph: &str) -> u32 {
        self.directory.recent_or_find(graph).unwrap_or_else(|| self.open(graph))
    }

    fn open(&mut self, graph: &str) -> u32 {
        let (slot, name) = self.directory.open(graph, Default::default());
        match &mut self.background {
            Some(background) => background.open(slot, name),
            None => self.tenants.open(slot, name),
        }
        slot
    }

    #[inline(always)]
    fn queue(&mut self, slot: u32, arrivals: &[Timed<Arrival>]) {
        match &mut self.background {
            Some(background) => background.queue(slot, arrivals),
            None => self.tenants.queue(slot, arrivals),
        }
    }

    /// Closes ticks on this thread, and makes records of their notes at once.
    fn close_now<T>(
        &mut self,
        out: &mut dyn FnMut(Record),
        close: impl FnOnce(&mut Tenants, &mut notes::Notes) -> T,
    ) -> T {
        self.assert_caught_up();
        let Engine { directory, tenants, .. } = self;
        let outcome = close(tenants, &mut |slot, end, note| directory.write(slot, end, note, out));
        self.closed = self.tenants.closed();
        self.renumber_sparse();
        outcome
    }

    fn assert_caught_up(&self) {
        assert!(self.background.is_none(), "the engine must catch up before it is read");
    }

    fn tenants(&self) -> &Tenants {
        self.assert_caught_up();
        &self.tenants
    }

    fn graph(&self, name: &str) -> Option<NamedGraph<'_>> {
        let slot = self.directory.find(name)?;
        Some(NamedGraph { tenant: self.tenants().get(slot)?, vocabulary: self.directory.vocabulary(slot) })
    }

    fn graphs_by_name(&self) -> impl Iterator<Item = NamedGraph<'_>> {
        self.graphs().into_iter().filter_map(|name| self.graph(name))
    }
}
