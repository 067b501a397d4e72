//! Saving and restoring an engine.

use super::tenant::{Tenant, TenantImage};
use super::{Engine, EngineError, EngineOptions, TieOutput};
use crate::model::time::Time;
use crate::record::{Body, Record};

/// An engine as plain data. One restored from it writes the same records as the original would.
#[derive(Default)]
pub(crate) struct EngineImage {
    pub closed: Option<Time>,
    pub latest_event: Option<Time>,
    pub graphs: Vec<TenantImage>,
}

impl Engine {
    /// O(size of the windows).
    pub(crate) fn image(&self) -> EngineImage {
        let graphs = self.tenants().map(Tenant::image).collect();
        EngineImage { closed: self.closed, latest_event: self.latest_event, graphs }
    }

    /// Returns `None` if the image contradicts itself.
    pub(crate) fn restore(options: EngineOptions, image: EngineImage) -> Option<Engine> {
        let mut engine = Engine::empty(options);
        (engine.closed, engine.latest_event) = (image.closed, image.latest_event);
        for graph in image.graphs {
            (!engine.by_name.contains_key(graph.name.as_str())).then_some(())?;
            let slot = engine.admit(Tenant::restore(graph, &engine.options)?);
            engine.reschedule(slot);
        }
        Some(engine)
    }

    /// Moves every window to `tick` in one step, and writes nothing.
    pub(crate) fn skip_to(&mut self, tick: Time) -> Result<(), EngineError> {
        if self.closed >= Some(tick) {
            return Ok(());
        }
        self.due.extend(self.by_name.values());
        let was_silent = std::mem::replace(&mut self.options.silent, true);
        let outcome = self.close_due(tick, Some(tick), &mut |_| {});
        self.options.silent = was_silent;
        outcome
    }

    /// Tells readers to forget each graph's ties, and gives them its strong set.
    pub(crate) fn write_resets(&self, out: &mut impl FnMut(Record)) {
        for tenant in self.tenants() {
            let ties = tenant.strong_ties().filter(|_| self.options.ties != TieOutput::None);
            let bodies = std::iter::once(Body::Reset).chain(ties.map(Body::Tie));
            bodies.for_each(|body| out(Record { body, graph: &tenant.name, window_end: self.closed }));
        }
    }

    /// Starts each graph that has had no tick yet with a reset. Readers may hold ties of it from another run.
    pub(crate) fn reset_new_graphs(&mut self) {
        self.resets_new_graphs = true;
        for tenant in self.tenants.iter_mut().flatten() {
            tenant.owes_reset |= tenant.changed_at.is_none();
        }
    }
}
