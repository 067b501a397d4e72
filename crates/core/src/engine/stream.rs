//! [`Engine`] behind the program's interface.

use std::ops::Range;

use super::background::Command;
use super::image::EngineImage;
use super::interface::{EngineView, GraphState, StreamEngine, TickOutput};
use super::named::NamedGraph;
use super::options::{EngineError, TieOutput};
use super::tenant::Tenant;
use super::trace::Trace;
use super::{Engine, Load};
use crate::model::event::{DEFAULT_GRAPH, Event, NamedContact, Skip};
use crate::model::time::Time;
use crate::record::{Body, Label, Record, Tie, WindowSummary};
use crate::snapshot::{Capture, Snapshot, TieFilter};
use crate::support::deferred::{Deferred, defer};
use crate::window::{Timed, Weighting};

impl EngineView for Engine {
    fn closed(&self) -> Option<Time> {
        self.closed
    }

    fn latest_event(&self) -> Option<Time> {
        self.latest_event
    }

    fn load(&self) -> Load {
        self.background.as_ref().map_or(self.tenants.load(), |background| background.load)
    }

    fn capture(&self, graph: &str, filter: TieFilter) -> Deferred<Capture> {
        self.graph(graph).map_or(defer(Capture::default), |graph| graph.capture(self.closed, filter))
    }

    fn gathered(&self, graph: &str) -> Option<Snapshot> {
        self.graph(graph)
            .filter(|_| self.options.only_gathers)
            .map(|graph| graph.tenant.window.gathered(graph.vocabulary))
    }

    fn labels(&self, graph: &str) -> Vec<(u64, bool)> {
        let ties = self.graph(graph).into_iter().flat_map(|graph| graph.tenant.ties());
        ties.map(|tie| (tie.weight, tie.label == Label::Strong)).collect()
    }

    fn ties_by_strength(&self, graph: &str) -> Result<Vec<(Tie<'_>, f64)>, EngineError> {
        let is_unit = self.options.weight == Weighting::Unit;
        let ties = self.graph(graph).into_iter().flat_map(NamedGraph::counted_ties);
        let mut ties: Vec<_> =
            ties.map(|(tie, contacts)| (tie, if is_unit { contacts as f64 } else { tie.weight.as_f64() })).collect();
        ties.sort_unstable_by(|(a, one), (b, other)| other.total_cmp(one).then((a.a, a.b).cmp(&(b.a, b.b))));
        Ok(ties)
    }

    fn graph_states(&self) -> Box<dyn Iterator<Item = GraphState<'_>> + '_> {
        Box::new(self.tenants().iter().map(state_of))
    }

    fn graph_state(&self, graph: &str) -> Option<GraphState<'_>> {
        self.graph(graph).map(|graph| state_of(graph.tenant))
    }

    fn summary_at(&self, graph: &str, tick: Option<Time>) -> Option<WindowSummary> {
        Some(self.graph(graph)?.tenant.summary(&self.options, tick))
    }
}

fn state_of(tenant: &Tenant) -> GraphState<'_> {
    GraphState { name: &tenant.name, changed_at: tenant.changed_at, holds_events: tenant.holds_events() }
}

impl StreamEngine for Engine {
    fn accept(&mut self, event: Event<'_>) -> Result<(), Skip> {
        self.handle_event(event)
    }

    fn open_pane(&self) -> Range<Time> {
        let valid = Time::from_micros(Time::VALID.start)..Time::from_micros(Time::VALID.end);
        match (self.closed, self.options.window.ticks()) {
            (_, None) => valid,
            (Some(closed), Some(slide)) => closed.max(valid.start)..slide.after(closed).min(valid.end),
            (None, Some(_)) => Range { end: valid.start, ..valid },
        }
    }

    fn accept_contacts(&mut self, contacts: &[NamedContact]) -> usize {
        let Some(slot) = self.directory.recent_or_find(DEFAULT_GRAPH) else { return 0 };
        let mut block = std::mem::take(&mut self.block);
        block.clear();
        self.directory.vocabulary_mut(slot).contacts(contacts, &mut block);
        if let Some(latest) = block.iter().map(|&Timed(time, _)| time).max() {
            self.latest_event = self.latest_event.max(Some(latest));
            self.queue(slot, &block);
        }
        self.block = block;
        self.block.len()
    }

    fn gains_from_prefetch(&self) -> bool {
        self.directory.outgrows_cache()
    }

    fn prefetch(&self, events: &[(&str, [&str; 2])]) {
        self.directory.prefetch(events);
    }

    fn close_later(&mut self, time: Time, out: &mut dyn TickOutput) -> Result<bool, EngineError> {
        let is_left = self.leave_for_later(time);
        self.keep_threads_busy(out).map(|()| is_left)
    }

    fn catch_up(&mut self, out: &mut dyn TickOutput) -> Result<(), EngineError> {
        self.finish_jobs(out)
    }

    fn is_caught_up(&self) -> bool {
        self.background.is_none()
    }

    fn end_batch(&mut self, out: &mut dyn TickOutput) -> Result<(), EngineError> {
        let Some(background) = &mut self.background else { return self.check_limits() };
        background.push(Command::CheckLimits);
        self.keep_threads_busy(out)
    }

    fn close_all(&mut self, out: &mut dyn FnMut(Record)) -> Result<(), EngineError> {
        self.finish(out)
    }

    fn waiting_events(&self) -> Box<dyn Iterator<Item = Event<'_>> + '_> {
        // Events that are only gathered are where they belong.
        let graphs = self.graphs_by_name().filter(|_| !self.options.only_gathers);
        Box::new(graphs.flat_map(|NamedGraph { tenant, vocabulary }| {
            vocabulary.events(tenant.window.waiting()).map(|event| event.in_graph(&tenant.name))
        }))
    }

    #[inline]
    fn is_due(&self, time: Time) -> bool {
        self.options.window.is_due(self.closed, time)
    }

    fn close_next(&mut self, limit: Time, out: &mut dyn FnMut(Record)) -> Result<Option<Time>, EngineError> {
        self.close_now(out, |tenants, notes| tenants.close_next(limit, notes))
    }

    fn final_tick(&self, latest: Option<Time>) -> Option<Time> {
        let changes = self.tenants().iter().filter_map(|tenant| tenant.window.next_change());
        self.options.window.final_tick(latest, self.closed, changes)
    }

    fn image(&self) -> EngineImage {
        let graphs = self.graphs_by_name().map(|graph| self.image_of(graph)).collect();
        EngineImage { closed: self.closed, latest_event: self.latest_event, graphs, parts: None }
    }

    fn start_trace(&mut self) {
        self.restart_trace();
    }

    fn take_trace(&mut self) -> Trace {
        self.directory.trace.as_mut().map(std::mem::take).unwrap_or_default()
    }

    fn skip_to(&mut self, tick: Time) -> Result<(), EngineError> {
        if self.closed >= Some(tick) {
            return Ok(());
        }
        self.close_now(&mut |_| {}, |tenants, notes| tenants.skip_to(tick, notes))
    }

    fn write_resets(&self, out: &mut dyn FnMut(Record)) {
        for graph in self.graphs_by_name() {
            let ties = graph.strong_ties().filter(|_| self.options.ties != TieOutput::None);
            for body in std::iter::once(Body::Reset).chain(ties.map(Body::Tie)) {
                out(Record { body, graph: &graph.tenant.name, window_end: self.closed });
            }
        }
    }

    fn reset_new_graphs(&mut self) {
        self.assert_caught_up();
        self.tenants.reset_new_graphs();
    }
}
