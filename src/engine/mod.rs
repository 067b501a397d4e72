//! Events and time in, records out. The engine does no I/O, starts no thread and reads no clock.
//!
//! A *tick* is a multiple of the slide. *Closing* it moves the window to end there, brings the labels up to date, and
//! writes the tick's records. A stream may hold many named graphs. Each is a *tenant*, with a window and a labeller of
//! its own, and the *agenda* says at which tick each next changes, so that a quiet graph costs nothing.
//!
//! A caller gives events to `Engine::handle_event`, in any order, and they wait for their tick. `advance_to` closes the
//! ticks up to a time, and `finish` closes the rest. Between calls the graphs can be read, or saved as an *image*:
//! plain data from which an identical engine is built.
//!
//! The program closes one tick at a time instead, with `accept`, `close_next` and `close_all`. Those belong to the
//! traits of `interface`, which `stream` implements.

mod agenda;
mod image;
mod interface;
mod options;
mod stream;
mod tenant;
#[cfg(test)]
mod tests;

use hashbrown::HashMap;

use crate::model::event::{Event, MAX_WEIGHT, Skip};
use crate::model::option::InvalidOption;
use crate::model::time::{Span, Time};
use crate::model::weight::ONE;
use crate::record::{Body, Record, Tie, Wedge, WindowSummary};
use crate::snapshot::{Snapshot, TieFilter};
use crate::window::{Change, EdgeId, Weighting};
use agenda::TickSchedule;
use options::within;
use tenant::Tenant;

pub(crate) use image::EngineImage;
pub(crate) use interface::{EngineView, GraphState, StreamEngine, restore_engine, start_engine};
pub use options::{EngineError, EngineOptions, Limits, TieOutput};
pub(crate) use tenant::TenantImage;

/// Keeps the sliding windows of any number of graphs, and labels their ties.
///
/// Feed it with [`handle_event`](Engine::handle_event), in any order, and tell it when time has passed with
/// [`advance_to`](Engine::advance_to). A tick costs what changed in it, not the size of the window.
///
/// ```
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
    tenants: Vec<Option<Box<Tenant>>>,
    vacant: Vec<usize>,
    by_name: HashMap<Box<str>, usize>,
    /// The slot of the last event's graph, which is usually the next one's too.
    recent: usize,
    agenda: TickSchedule,
    closed: Option<Time>,
    latest_event: Option<Time>,
    resets_new_graphs: bool,
    /// What ended a tick halfway.
    failure: Option<EngineError>,
    load: Load,
    due: Vec<usize>,
    changes: Vec<Change>,
    flips: Vec<EdgeId>,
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

/// What all graphs hold together, and what they have done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Load {
    pub graphs: usize,
    pub edges: usize,
    pub events: usize,
    pub waiting: usize,
    pub flips: u64,
}

impl Load {
    fn add(&mut self, Tenant { window, .. }: &Tenant) {
        self.edges += window.graph().edge_count();
        self.events += window.contact_count() + window.adoption_count();
        self.waiting += window.waiting_count();
    }

    fn remove(&mut self, Tenant { window, .. }: &Tenant) {
        self.edges -= window.graph().edge_count();
        self.events -= window.contact_count() + window.adoption_count();
        self.waiting -= window.waiting_count();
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
            options,
            tenants: Vec::new(),
            vacant: Vec::new(),
            by_name: HashMap::new(),
            recent: 0,
            agenda: TickSchedule::default(),
            closed: None,
            latest_event: None,
            resets_new_graphs: false,
            failure: None,
            load: Load::default(),
            due: Vec::new(),
            changes: Vec::new(),
            flips: Vec::new(),
        }
    }

    /// Takes an event. It counts from its own tick on or, if that has closed, from the next.
    pub fn handle_event(&mut self, event: Event<'_>) -> Result<(), Skip> {
        let slide = self.options.window.slide();
        let time = event.time.or(slide.is_none().then_some(Time::EPOCH)).filter(|time| time.is_valid());
        let time = time.ok_or(Skip::BadTime)?;
        let dst = event.dst.filter(|&dst| dst != event.src);
        if dst.is_none() && event.item.is_none() {
            return Err(if event.dst.is_some() { Skip::SelfLoop } else { Skip::Malformed });
        }
        let amount = match event.weight.filter(|_| self.options.weight == Weighting::Sum) {
            Some(weight) if (0.0..=MAX_WEIGHT).contains(&weight) => {
                weight.trunc() as u64 * ONE + (weight.fract() * ONE as f64).round() as u64
            }
            Some(_) => return Err(Skip::BadWeight),
            None => ONE,
        };
        let next_tick = self.closed.zip(slide).map(|(closed, slide)| closed + slide);
        if next_tick.and_then(|tick| self.options.window.start_of(tick)).is_some_and(|start| time < start) {
            return Err(Skip::TooOld);
        }

        let slot = self.slot_for(event.graph);
        let Some(tenant) = &mut self.tenants[slot] else { return Ok(()) };
        if let Some(dst) = dst {
            tenant.window.queue_contact(time, event.src, dst, amount);
        }
        if let Some(item) = event.item {
            tenant.window.queue_adoption(time, event.src, item, dst.is_some());
        }
        self.load.waiting += usize::from(dst.is_some()) + usize::from(event.item.is_some());
        self.latest_event = self.latest_event.max(event.time);
        if slide.is_some_and(|slide| tenant.due.is_none_or(|due| time < due - slide)) {
            self.reschedule(slot);
        }
        Ok(())
    }

    /// Closes every tick up to and including `time`, and passes its records to `out`.
    pub fn advance_to(&mut self, time: Time, mut out: impl FnMut(Record<'_>)) -> Result<(), EngineError> {
        self.check_failure()?;
        while self.close_next(time, &mut out)?.is_some() {}
        Ok(())
    }

    /// Closes the ticks up to the one that holds the latest event. The windows are not drained.
    pub fn finish(&mut self, mut out: impl FnMut(Record<'_>)) -> Result<(), EngineError> {
        self.check_failure()?;
        if self.options.window.slide().is_some() {
            return self.final_tick(self.latest_event).map_or(Ok(()), |tick| self.advance_to(tick, out));
        }
        // The one tick of a window without a slide is at the whole second after the latest event.
        self.due.extend(self.by_name.values());
        self.close_due(Time::NEVER, self.latest_event.map(|time| time.next(Span::SECOND)), &mut out)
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
        self.tenant(graph).into_iter().flat_map(Tenant::ties)
    }

    /// Every wedge of a graph at the last closed tick, with its price. A node of degree d has up to d²/2.
    pub fn wedges(&self, graph: &str) -> impl Iterator<Item = Wedge<'_>> {
        self.tenant(graph).into_iter().flat_map(Tenant::wedges)
    }

    /// A graph at the last closed tick, for the analyses. It is empty if there is no such graph. O(size of the window).
    pub fn snapshot(&self, graph: &str, filter: TieFilter) -> Snapshot {
        Snapshot::build(self.capture(graph, filter)())
    }

    /// Says if the [`Limits`] are passed. Taking an event does not check them, so call this after each batch.
    pub fn check_limits(&self) -> Result<(), EngineError> {
        self.check_failure()?;
        let limits = &self.options.limits;
        within("graphs", self.by_name.len(), limits.graphs)?;
        within("waiting_events", self.load.waiting, limits.waiting_events)?;
        within("events", self.load.events, limits.events)?;
        within("edges", self.load.edges, limits.edges)
    }

    /// Lets the events before `cut` into the windows in `self.due`, and writes their tick as `end`.
    fn close_due(&mut self, cut: Time, end: Option<Time>, out: &mut impl FnMut(Record)) -> Result<(), EngineError> {
        within("waiting_events", self.load.waiting, Limits::CEILING)?;
        self.closed = end;
        self.due
            .sort_unstable_by_key(|&slot| std::cmp::Reverse(self.tenants[slot].as_ref().map(|tenant| &tenant.name)));
        while let Some(slot) = self.due.pop() {
            if let Err(error) = self.close_graph(slot, cut, end, out) {
                // Its labels no longer fit its window.
                if let Some(tenant) = self.tenants[slot].take() {
                    self.by_name.remove(&tenant.name);
                }
                return Err(self.failure.insert(error).clone());
            }
            self.reschedule(slot);
        }
        self.check_limits()
    }

    fn close_graph(
        &mut self,
        slot: usize,
        cut: Time,
        end: Option<Time>,
        out: &mut impl FnMut(Record),
    ) -> Result<(), EngineError> {
        let Some(tenant) = &mut self.tenants[slot] else { return Ok(()) };
        self.changes.clear();
        self.flips.clear();
        self.load.remove(tenant);
        let moved = tenant.window.advance(cut, &mut self.changes);
        self.load.add(tenant);
        within("edges", tenant.window.graph().edge_count(), self.options.limits.edges)?;
        if !moved {
            return Ok(());
        }
        tenant.changed_at = Some(end.unwrap_or(Time::EPOCH));
        tenant.label(&self.changes, &mut self.flips)?;
        self.load.flips += self.flips.len() as u64;
        if std::mem::take(&mut tenant.owes_reset) {
            out(Record { body: Body::Reset, graph: &tenant.name, window_end: end });
        }
        if !self.options.silent {
            tenant.write_tick(&self.options, end, &self.flips, out);
        }
        tenant.window.release(&self.changes);
        if self.options.verify {
            tenant.verify()?;
        }
        if tenant.window.is_sparse() {
            tenant.compact(&self.options);
            (self.changes, self.flips) = Default::default();
        }
        Ok(())
    }

    fn check_failure(&self) -> Result<(), EngineError> {
        self.failure.clone().map_or(Ok(()), Err)
    }

    /// The graphs, by name.
    fn tenants(&self) -> impl Iterator<Item = &Tenant> {
        self.graphs().into_iter().filter_map(|graph| self.tenant(graph))
    }

    fn tenant(&self, graph: &str) -> Option<&Tenant> {
        self.tenants[*self.by_name.get(graph)?].as_deref()
    }

    fn slot_for(&mut self, graph: &str) -> usize {
        if !matches!(self.tenants.get(self.recent), Some(Some(tenant)) if *tenant.name == *graph) {
            self.recent = match self.by_name.get(graph) {
                Some(&slot) => slot,
                None => {
                    let mut tenant = Tenant::new(graph, &self.options);
                    tenant.owes_reset = self.resets_new_graphs;
                    self.admit(tenant)
                }
            };
        }
        self.recent
    }

    fn admit(&mut self, tenant: Tenant) -> usize {
        let slot = self.vacant.pop().unwrap_or_else(|| {
            self.tenants.push(None);
            self.tenants.len() - 1
        });
        self.by_name.insert(tenant.name.clone(), slot);
        self.load.add(&tenant);
        self.tenants[slot] = Some(Box::new(tenant));
        slot
    }

    /// Puts a graph's next tick on the agenda, or forgets the graph if it is empty.
    fn reschedule(&mut self, slot: usize) {
        let Some(tenant) = &mut self.tenants[slot] else { return };
        let next_tick = self.closed.map(|closed| closed + self.options.window.pane());
        let due = tenant.window.next_change().map(|due| next_tick.map_or(due, |next| due.max(next)));
        self.agenda.reschedule(slot, std::mem::replace(&mut tenant.due, due), due);
        if tenant.window.is_empty() {
            self.by_name.remove(&tenant.name);
            self.tenants[slot] = None;
            self.vacant.push(slot);
        }
    }
}
