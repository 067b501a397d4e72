//! The half of an engine that works on ids: every graph's window and labels, and the closing of their ticks.

use std::sync::Arc;

use super::agenda::TickSchedule;
use super::notes::{Journal, Note, Notes};
use super::options::{EngineError, EngineOptions, Limits, TieOutput, within};
use super::tenant::{Scratch, Tenant};
use crate::model::time::Time;
use crate::window::{Arrival, Timed};

/// What all graphs hold together, and what they have done.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Load {
    pub graphs: usize,
    pub edges: usize,
    pub events: usize,
    pub waiting: usize,
    pub flips: u64,
}

impl Load {
    fn add(&mut self, Tenant { window, .. }: &Tenant) {
        self.graphs += 1;
        self.edges += window.graph().edge_count();
        self.events += window.contact_count() + window.adoption_count();
        self.waiting += window.waiting_count();
    }

    fn remove(&mut self, Tenant { window, .. }: &Tenant) {
        self.graphs -= 1;
        self.edges -= window.graph().edge_count();
        self.events -= window.contact_count() + window.adoption_count();
        self.waiting -= window.waiting_count();
    }
}

/// A slot of the directory. It has a tenant from its first arrival until that is empty.
#[derive(Default)]
struct Slot {
    name: Arc<str>,
    tenant: Option<Box<Tenant>>,
}

pub(super) struct Tenants {
    options: EngineOptions,
    slots: Vec<Slot>,
    agenda: TickSchedule,
    closed: Option<Time>,
    resets_new_graphs: bool,
    /// What ended a tick halfway.
    failure: Option<EngineError>,
    load: Load,
    due: Vec<usize>,
    scratch: Scratch,
}

/// One graph's tick on another thread.
struct Task {
    slot: usize,
    tenant: Box<Tenant>,
    journal: Journal,
    outcome: Result<usize, EngineError>,
}

impl Tenants {
    pub fn new(options: EngineOptions) -> Tenants {
        Tenants {
            options,
            slots: Vec::new(),
            agenda: TickSchedule::default(),
            closed: None,
            resets_new_graphs: false,
            failure: None,
            load: Load::default(),
            due: Vec::new(),
            scratch: Scratch::default(),
        }
    }

    /// With no graphs yet, after the tick `closed`.
    pub fn after(options: EngineOptions, closed: Option<Time>) -> Tenants {
        Tenants { closed, ..Tenants::new(options) }
    }

    pub fn closed(&self) -> Option<Time> {
        self.closed
    }

    pub fn load(&self) -> Load {
        self.load
    }

    pub fn get(&self, slot: u32) -> Option<&Tenant> {
        self.slots[slot as usize].tenant.as_deref()
    }

    /// What it holds must stay the same.
    pub fn get_mut(&mut self, slot: u32) -> Option<&mut Tenant> {
        self.slots[slot as usize].tenant.as_deref_mut()
    }

    pub fn iter(&self) -> impl Iterator<Item = &Tenant> {
        self.slots.iter().filter_map(|slot| slot.tenant.as_deref())
    }

    /// Names the graph of a slot that the directory has given out.
    pub fn open(&mut self, slot: u32, name: Arc<str>) {
        if self.slots.len() <= slot as usize {
            self.slots.resize_with(slot as usize + 1, Slot::default);
        }
        self.slots[slot as usize].name = name;
    }

    pub fn insert(&mut self, slot: usize, tenant: Box<Tenant>) {
        self.load.add(&tenant);
        self.slots[slot].tenant = Some(tenant);
        self.reschedule(slot);
    }

    /// There must be at least one arrival.
    #[inline]
    pub fn queue(&mut self, slot: u32, arrivals: &[Timed<Arrival>]) {
        let Slot { name, tenant } = &mut self.slots[slot as usize];
        let tenant = tenant.get_or_insert_with(|| {
            self.load.graphs += 1;
            Box::new(Tenant { owes_reset: self.resets_new_graphs, ..Tenant::new(name.clone(), &self.options) })
        });
        tenant.window.queue_all(arrivals);
        let earliest = arrivals.iter().fold(Time::NEVER, |earliest, &Timed(time, _)| earliest.min(time));
        self.load.waiting += arrivals.len();
        if self.options.window.ticks().is_some_and(|slide| tenant.due.is_none_or(|due| earliest < slide.before(due))) {
            self.reschedule(slot as usize);
        }
    }

    /// Starts each graph that has had no tick yet with a reset.
    pub fn reset_new_graphs(&mut self) {
        self.resets_new_graphs = true;
        for tenant in self.slots.iter_mut().filter_map(|slot| slot.tenant.as_mut()) {
            tenant.owes_reset |= tenant.changed_at.is_none();
        }
    }

    pub fn start_trace(&mut self) {
        self.options.is_traced = true;
    }

    pub fn check_failure(&self) -> Result<(), EngineError> {
        self.failure.clone().map_or(Ok(()), Err)
    }

    pub fn check_limits(&self) -> Result<(), EngineError> {
        self.check_failure()?;
        let limits = &self.options.limits;
        within("graphs", self.load.graphs, limits.graphs)?;
        within("waiting_events", self.load.waiting, limits.waiting_events)?;
        within("events", self.load.events, limits.events)?;
        within("edges", self.load.edges, limits.edges)
    }

    /// Closes the next tick at which something happens, unless it is after `limit`.
    pub fn close_next(&mut self, limit: Time, notes: &mut Notes) -> Result<Option<Time>, EngineError> {
        let Some(slide) = self.options.window.ticks() else { return Ok(None) };
        let tick = self.agenda.next_tick();
        if tick > limit || tick == Time::NEVER {
            if self.closed.is_none_or(|closed| limit >= slide.after(closed)) {
                self.closed = Some(slide.floor(limit));
            }
            return Ok(None);
        }
        self.agenda.due_at(tick, &mut self.due);
        self.close_due(tick, Some(tick), notes)?;
        Ok(Some(tick))
    }

    /// Lets the events before `cut` into every window in one step, and notes their tick as `end`.
    pub fn close_all(&mut self, cut: Time, end: Option<Time>, notes: &mut Notes) -> Result<(), EngineError> {
        self.due.extend((0..self.slots.len()).filter(|&slot| self.slots[slot].tenant.is_some()));
        self.close_due(cut, end, notes)
    }

    /// Moves every window to `tick` in one step, and notes no ties and no summary.
    pub fn skip_to(&mut self, tick: Time, notes: &mut Notes) -> Result<(), EngineError> {
        let was_silent = std::mem::replace(&mut self.options.silent, true);
        let outcome = self.close_all(tick, Some(tick), notes);
        self.options.silent = was_silent;
        outcome
    }

    /// Closes the graphs in `self.due`. Their notes come in the order of their names.
    fn close_due(&mut self, cut: Time, end: Option<Time>, notes: &mut Notes) -> Result<(), EngineError> {
        within("waiting_events", self.load.waiting, Limits::CEILING)?;
        self.closed = end;
        self.due.sort_unstable_by_key(|&slot| std::cmp::Reverse(&self.slots[slot].name));
        // Notes that are kept for later are bounded by the changes only if they list no more than the flips.
        let lists_all = matches!(self.options.ties, TieOutput::Strong | TieOutput::All);
        if self.due.len() > 1 && !lists_all {
            self.close_side_by_side(cut, end, notes)?;
        }
        while let Some(slot) = self.due.pop() {
            let Some(mut tenant) = self.take(slot) else { continue };
            let mut note = |note: Note| notes(slot as u32, end, note);
            let outcome = tenant.close(&self.options, (cut, end), &mut self.scratch, &mut note);
            self.put_back(slot, tenant, outcome)?;
        }
        self.check_limits()
    }

    /// Closes all of `self.due` on the pool's threads, if it has any and they are worth waking.
    fn close_side_by_side(&mut self, cut: Time, end: Option<Time>, notes: &mut Notes) -> Result<(), EngineError> {
        let arrivals = self.due.iter().filter_map(|&slot| self.get(slot as u32)).map(|one| one.window.waiting_count());
        let pool = self.options.pool.for_changes(arrivals.sum());
        if pool.threads.is_none() {
            return Ok(());
        }
        let mut tasks = Vec::with_capacity(self.due.len());
        while let Some(slot) = self.due.pop() {
            tasks.extend(self.take(slot).map(|tenant| Task {
                slot,
                tenant,
                journal: Journal::default(),
                outcome: Ok(0),
            }));
        }
        pool.for_each(&mut tasks, |Task { slot, tenant, journal, outcome }, scratch| {
            *outcome =
                tenant.close(&self.options, (cut, end), scratch, &mut |note| journal.add(*slot as u32, end, note));
        });
        let mut first_failure = Ok(());
        for Task { slot, tenant, mut journal, outcome } in tasks {
            if first_failure.is_ok() {
                journal.drain(notes);
            }
            first_failure = first_failure.and(self.put_back(slot, tenant, outcome));
        }
        first_failure
    }

    #[inline]
    fn take(&mut self, slot: usize) -> Option<Box<Tenant>> {
        self.slots[slot].tenant.take().inspect(|tenant| self.load.remove(tenant))
    }

    /// A graph whose tick has failed is dropped, since its labels no longer fit its window.
    #[inline]
    fn put_back(
        &mut self,
        slot: usize,
        tenant: Box<Tenant>,
        flips: Result<usize, EngineError>,
    ) -> Result<(), EngineError> {
        self.load.flips += flips.map_err(|error| self.failure.get_or_insert(error).clone())? as u64;
        self.insert(slot, tenant);
        Ok(())
    }

    /// Puts a graph's next tick on the agenda, or drops the graph if it is empty.
    fn reschedule(&mut self, slot: usize) {
        let Some(tenant) = &mut self.slots[slot].tenant else { return };
        let next_tick = self.closed.map(|closed| self.options.window.pane().after(closed));
        let due = tenant.window.next_change().map(|due| next_tick.map_or(due, |next| due.max(next)));
        self.agenda.reschedule(slot, std::mem::replace(&mut tenant.due, due), due);
        if tenant.window.is_empty() {
            self.take(slot);
        }
    }
}
