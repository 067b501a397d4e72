//! One graph of the stream: its window and its labels.

use hashbrown::HashMap;

use super::options::{EngineError, EngineOptions, TieOutput};
use crate::model::time::Time;
use crate::model::weight::Weight;
use crate::record::{Body, Label, Record, Tie, Wedge, WindowSummary};
use crate::snapshot::{Capture, TieFilter};
use crate::support::deferred::{Deferred, defer};
use crate::support::prefetch::BLOCK;
use crate::ties;
use crate::ties::{Labeller, TiesImage};
use crate::window::{Change, EdgeId, Window, WindowImage};

pub(super) struct Tenant {
    pub name: Box<str>,
    pub window: Window,
    labeller: Box<dyn Labeller>,
    /// The tick that the engine's agenda has for this graph.
    pub due: Option<Time>,
    /// The last tick at which an event entered or left.
    pub changed_at: Option<Time>,
    /// Whether its first tick starts with a reset.
    pub owes_reset: bool,
}

/// A graph as plain data.
pub(crate) struct TenantImage {
    pub name: String,
    pub window: Deferred<WindowImage>,
    pub ties: Option<Deferred<TiesImage>>,
    pub changed_at: Option<Time>,
}

impl Tenant {
    pub fn new(name: &str, options: &EngineOptions) -> Tenant {
        let window = Window::new(options.window, options.weight, options.decay_scale);
        Tenant {
            name: name.into(),
            window,
            labeller: options.algorithm.labeller(options.budget()),
            due: None,
            changed_at: None,
            owes_reset: false,
        }
    }

    pub fn label(&mut self, changes: &[Change], flips: &mut Vec<EdgeId>) -> Result<(), EngineError> {
        let labelled = self.labeller.update(self.window.graph(), changes, flips);
        labelled.map_err(|over| EngineError::Limit { name: "wedges", count: over.wedges, limit: over.limit })
    }

    pub fn verify(&self) -> Result<(), EngineError> {
        let edges = self.window.as_additions();
        let weights = |edges: &[Change]| edges.iter().map(|change| (change.edge, change.weight)).collect::<Vec<_>>();
        let verdict = match self.window.recounted() {
            Some(recounted) if weights(&recounted.as_additions()) == weights(&edges) => {
                ties::verify(&*self.labeller, self.window.graph(), &edges)
            }
            _ => Err("the graph differs from the events in the window"),
        };
        verdict.map_err(|fault| EngineError::Verification { graph: self.name.to_string(), fault })
    }

    pub fn write_tick(
        &self,
        options: &EngineOptions,
        end: Option<Time>,
        flips: &[EdgeId],
        out: &mut impl FnMut(Record),
    ) {
        let mut write = |body| out(Record { body, graph: &self.name, window_end: end });
        match options.ties {
            TieOutput::Changes => {
                for block in flips.chunks(BLOCK) {
                    self.window.prefetch_ends(block);
                    for &edge in block.iter() {
                        write(Body::Tie(self.tie(edge)));
                    }
                }
            }
            TieOutput::Strong => {
                for tie in self.strong_ties() {
                    write(Body::Tie(tie));
                }
            }
            TieOutput::All => {
                for tie in self.ties() {
                    write(Body::Tie(tie));
                }
            }
            TieOutput::None => {}
        }
        let summary = self.summary(options, end);
        out(Record { body: Body::Window(&summary), graph: &self.name, window_end: end });
    }

    pub fn summary(&self, options: &EngineOptions, end: Option<Time>) -> WindowSummary {
        let graph = self.window.graph();
        let totals = self.labeller.totals();
        let (wedges, triangles) = options.count_wedges.then(|| ties::count_wedges(graph)).unzip();
        WindowSummary {
            window_start: end.and_then(|end| options.window.start_of(end)),
            events: self.window.contact_count() as u64,
            nodes: graph.node_count() as u64,
            edges: graph.edge_count() as u64,
            strong_edges: totals.strong_edges as u64,
            strong_weight: Weight(totals.strong_weight),
            weak_weight: Weight(totals.weak_weight),
            lower_bound: Weight(totals.lower_bound),
            wedges,
            triangles,
        }
    }

    pub fn ties(&self) -> impl Iterator<Item = Tie<'_>> {
        self.window.graph().edges().map(|(edge, _)| self.tie(edge))
    }

    /// Each tie, with its count of contacts.
    pub fn counted_ties(&self) -> impl Iterator<Item = (Tie<'_>, u64)> {
        self.window.graph().edges().map(|(edge, slot)| (self.tie(edge), slot.contacts()))
    }

    pub fn holds_events(&self) -> bool {
        self.window.contact_count() + self.window.adoption_count() > 0
    }

    pub fn strong_ties(&self) -> impl Iterator<Item = Tie<'_>> {
        self.window.graph().edges().filter(|(edge, _)| self.labeller.is_strong(*edge)).map(|(edge, _)| self.tie(edge))
    }

    fn tie(&self, edge: EdgeId) -> Tie<'_> {
        let slot = self.window.graph().edge(edge);
        let [a, b] = slot.ends.map(|end| self.window.name(end));
        let label = match slot.contacts() {
            0 => Label::Gone,
            _ if self.labeller.is_strong(edge) => Label::Strong,
            _ => Label::Weak,
        };
        let (a, b) = if a < b { (a, b) } else { (b, a) };
        Tie { a, b, weight: Weight::of(self.window.weight(edge)), label }
    }

    pub fn wedges(&self) -> impl Iterator<Item = Wedge<'_>> {
        let key = |[one, other]: [EdgeId; 2]| (one.min(other), one.max(other));
        let prices: HashMap<_, _> =
            self.labeller.prices().into_iter().map(|(edges, price)| (key(edges), price)).collect();
        ties::wedges(self.window.graph()).map(move |(centre, arms)| Wedge {
            center: self.window.name(centre),
            ends: arms.map(|(end, _)| self.window.name(end)),
            price: Weight::of(prices.get(&key(arms.map(|(_, edge)| edge))).copied().unwrap_or(0)),
        })
    }

    pub fn capture(&self, end: Option<Time>, filter: TieFilter) -> Deferred<Capture> {
        self.window.capture(end, |edge| {
            filter == TieFilter::All || self.labeller.is_strong(edge) == (filter == TieFilter::Strong)
        })
    }

    /// The weight of each edge and whether it is strong, in the order of a capture of all ties.
    pub fn labels(&self) -> Vec<(u64, bool)> {
        self.window.graph().edges().map(|(edge, _)| (self.window.weight(edge), self.labeller.is_strong(edge))).collect()
    }

    pub fn image(&self) -> TenantImage {
        TenantImage {
            name: self.name.to_string(),
            window: self.window.image(),
            ties: self.labeller.image(),
            changed_at: self.changed_at,
        }
    }

    /// Returns `None` if the image contradicts itself.
    pub fn restore(image: TenantImage, options: &EngineOptions) -> Option<Tenant> {
        let mut tenant = Tenant::new(&image.name, options);
        tenant.window = tenant.window.restore(&(image.window)())?;
        tenant.changed_at = image.changed_at;
        let edges = tenant.window.as_additions();
        match image.ties {
            Some(ties) => {
                tenant.labeller =
                    options.algorithm.restore(options.budget().annealing, &ties(), tenant.window.graph(), &edges)?
            }
            None => tenant.label(&edges, &mut Vec::new()).ok()?,
        }
        Some(tenant)
    }

    /// Gives back the memory of a burst, keeping every label. The baselines have no image, and keep their memory.
    pub fn compact(&mut self, options: &EngineOptions) {
        if !options.algorithm.can_resume() {
            return;
        }
        let image = self.image();
        let (mut window, Some(mut ties)) = ((image.window)(), image.ties.map(|ties| ties())) else { return };
        ties.renumber(&window.compact());
        let image = TenantImage { window: defer(|| window), ties: Some(defer(|| ties)), ..image };
        if let Some(compacted) = Tenant::restore(image, options) {
            *self = Tenant { due: self.due, ..compacted };
        }
    }
}
