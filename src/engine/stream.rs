//! [`Engine`] behind the program's interface.

use super::image::EngineImage;
use super::interface::{EngineView, GraphState, StreamEngine};
use super::options::{EngineError, TieOutput};
use super::tenant::Tenant;
use super::{Engine, Load};
use crate::model::event::{Event, Skip};
use crate::model::time::Time;
use crate::record::{Body, Record, Tie, WindowSummary};
use crate::snapshot::{Capture, TieFilter};
use crate::support::deferred::{Deferred, defer};
use crate::window::Weighting;

impl EngineView for Engine {
    fn closed(&self) -> Option<Time> {
        self.closed
    }

    fn latest_event(&self) -> Option<Time> {
        self.latest_event
    }

    fn load(&self) -> Load {
        Load { graphs: self.by_name.len(), ..self.load }
    }

    fn capture(&self, graph: &str, filter: TieFilter) -> Deferred<Capture> {
        self.tenant(graph).map_or(defer(Capture::default), |tenant| tenant.capture(self.closed, filter))
    }

    fn labels(&self, graph: &str) -> Vec<(u64, bool)> {
        self.tenant(graph).map(Tenant::labels).unwrap_or_default()
    }

    fn ties_by_strength(&self, graph: &str) -> Vec<(Tie<'_>, f64)> {
        let is_unit = self.options.weight == Weighting::Unit;
        let ties = self.tenant(graph).into_iter().flat_map(Tenant::counted_ties);
        let mut ties: Vec<_> =
            ties.map(|(tie, contacts)| (tie, if is_unit { contacts as f64 } else { tie.weight.as_f64() })).collect();
        ties.sort_unstable_by(|(a, one), (b, other)| other.total_cmp(one).then((a.a, a.b).cmp(&(b.a, b.b))));
        ties
    }

    fn graph_states(&self) -> Box<dyn Iterator<Item = GraphState<'_>> + '_> {
        Box::new(self.tenants.iter().flatten().map(|tenant| state_of(tenant)))
    }

    fn graph_state(&self, graph: &str) -> Option<GraphState<'_>> {
        self.tenant(graph).map(state_of)
    }

    fn summary_at(&self, graph: &str, tick: Option<Time>) -> Option<WindowSummary> {
        Some(self.tenant(graph)?.summary(&self.options, tick))
    }
}

fn state_of(tenant: &Tenant) -> GraphState<'_> {
    GraphState { name: &tenant.name, changed_at: tenant.changed_at, holds_events: tenant.holds_events() }
}

impl StreamEngine for Engine {
    fn accept(&mut self, event: Event<'_>) -> Result<(), Skip> {
        self.handle_event(event)
    }

    /// Only the names in the last event's graph are loaded, since the next events are usually in it too.
    fn prefetch(&self, events: &[Event<'_>]) {
        if let Some(Some(tenant)) = self.tenants.get(self.recent) {
            tenant.window.prefetch_names(events.iter().flat_map(|event| [event.src, event.dst.unwrap_or(event.src)]));
        }
    }

    fn close_all(&mut self, out: &mut dyn FnMut(Record)) -> Result<(), EngineError> {
        self.finish(out)
    }

    fn check_load(&self) -> Result<(), EngineError> {
        self.check_limits()
    }

    fn waiting_events(&self) -> Box<dyn Iterator<Item = Event<'_>> + '_> {
        Box::new(
            self.tenants().flat_map(|tenant| tenant.window.waiting_events().map(|event| event.in_graph(&tenant.name))),
        )
    }

    #[inline]
    fn is_due(&self, time: Time) -> bool {
        let Some(slide) = self.options.window.slide() else { return false };
        self.closed.is_none_or(|closed| time - closed >= slide)
            || self.agenda.next_tick() <= time.min(Time::NEVER - slide)
    }

    fn close_next(&mut self, limit: Time, mut out: &mut dyn FnMut(Record)) -> Result<Option<Time>, EngineError> {
        let Some(slide) = self.options.window.slide() else { return Ok(None) };
        let tick = self.agenda.next_tick();
        if tick > limit || tick == Time::NEVER {
            if self.closed.is_none_or(|closed| limit >= closed + slide) {
                self.closed = Some(limit.floor(slide));
            }
            return Ok(None);
        }
        self.agenda.due_at(tick, &mut self.due);
        self.close_due(tick, Some(tick), &mut out)?;
        Ok(Some(tick))
    }

    fn final_tick(&self, latest: Option<Time>) -> Option<Time> {
        let has_late = |tenant: &Tenant| tenant.window.next_change().is_some_and(|due| Some(due) <= self.closed);
        let late = self.closed.filter(|_| self.tenants.iter().flatten().any(|tenant| has_late(tenant)));
        Some(latest.max(late)?.next(self.options.window.slide()?))
    }

    fn image(&self) -> EngineImage {
        let graphs = self.tenants().map(Tenant::image).collect();
        EngineImage { closed: self.closed, latest_event: self.latest_event, graphs }
    }

    fn skip_to(&mut self, tick: Time) -> Result<(), EngineError> {
        if self.closed >= Some(tick) {
            return Ok(());
        }
        self.due.extend(self.by_name.values());
        let was_silent = std::mem::replace(&mut self.options.silent, true);
        let outcome = self.close_due(tick, Some(tick), &mut |_| {});
        self.options.silent = was_silent;
        outcome
    }

    fn write_resets(&self, out: &mut dyn FnMut(Record)) {
        for tenant in self.tenants() {
            let ties = tenant.strong_ties().filter(|_| self.options.ties != TieOutput::None);
            let bodies = std::iter::once(Body::Reset).chain(ties.map(Body::Tie));
            for body in bodies {
                out(Record { body, graph: &tenant.name, window_end: self.closed });
            }
        }
    }

    fn reset_new_graphs(&mut self) {
        self.resets_new_graphs = true;
        for tenant in self.tenants.iter_mut().flatten() {
            tenant.owes_reset |= tenant.changed_at.is_none();
        }
    }
}
