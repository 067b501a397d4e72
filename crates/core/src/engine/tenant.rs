//! One graph of the stream, in ids: its window and its labels.

use std::sync::Arc;

use super::notes::{Note, TieIds};
use super::options::{EngineError, EngineOptions, TieOutput, within};
use super::trace::StepWriter;
use crate::model::time::Time;
use crate::model::weight::Weight;
use crate::record::{Label, WindowSummary};
use crate::support::prefetch::BLOCK;
use crate::ties;
use crate::ties::{Labeller, TiesImage};
use crate::window::{Change, EdgeId, Window, WindowImage};

pub(super) struct Tenant {
    pub name: Arc<str>,
    pub window: Window,
    pub labeller: Box<dyn Labeller>,
    /// The tick that the engine's agenda has for this graph.
    pub due: Option<Time>,
    /// The last tick at which an event entered or left.
    pub changed_at: Option<Time>,
    /// Whether its first tick starts with a reset.
    pub owes_reset: bool,
}

/// The lists that a tick works in. One graph after another can use the same.
#[derive(Default)]
pub(super) struct Scratch {
    changes: Vec<Change>,
    flips: Vec<EdgeId>,
    ties: Vec<TieIds>,
    step: StepWriter,
}

impl Tenant {
    pub fn new(name: Arc<str>, options: &EngineOptions) -> Tenant {
        Tenant {
            name,
            window: Window::new(options.window, options.weight, options.decay_scale),
            labeller: if options.labels {
                options.algorithm.labeller(options.budget())
            } else {
                Box::new(ties::Unlabelled)
            },
            due: None,
            changed_at: None,
            owes_reset: false,
        }
    }

    /// Lets the events before `cut` into the window, and notes their tick as `end`. Returns how many labels flipped.
    pub fn close(
        &mut self,
        options: &EngineOptions,
        (cut, end): (Time, Option<Time>),
        scratch: &mut Scratch,
        note: &mut dyn FnMut(Note),
    ) -> Result<usize, EngineError> {
        scratch.changes.clear();
        scratch.flips.clear();
        scratch.step.start(end);
        let moved = self.window.advance(cut, &mut scratch.changes, |entering| {
            if options.is_traced {
                entering.iter().for_each(|&event| scratch.step.event(event));
            }
        });
        within("edges", self.window.graph().edge_count(), options.limits.edges)?;
        if !moved {
            return Ok(0);
        }
        self.changed_at = Some(end.unwrap_or(Time::EPOCH));
        self.label(&scratch.changes, &mut scratch.flips)?;
        if std::mem::take(&mut self.owes_reset) {
            note(Note::Reset);
        }
        if !options.silent {
            self.note_ties(options.ties, scratch, note);
            note(Note::Window(&self.summary(options, end)));
        }
        if options.is_traced {
            for &edge in &scratch.flips {
                let TieIds { ends, label, .. } = self.tie(edge);
                scratch.step.tie(ends, label == Label::Strong);
            }
            note(Note::Step(scratch.step.finish()));
        }
        self.window.release();
        if options.verify {
            self.verify()?;
        }
        let flips = scratch.flips.len();
        if self.window.is_sparse() {
            self.compact(options);
            *scratch = Scratch::default();
        }
        note(Note::Done);
        Ok(flips)
    }

    fn label(&mut self, changes: &[Change], flips: &mut Vec<EdgeId>) -> Result<(), EngineError> {
        let labelled = self.labeller.update(self.window.graph(), changes, flips);
        labelled.map_err(|over| EngineError::Limit { name: "wedges", count: over.wedges, limit: over.limit })
    }

    pub fn verify(&self) -> Result<(), EngineError> {
        let edges = self.window.graph().as_additions();
        let weights = |edges: &[Change]| edges.iter().map(|change| (change.edge, change.weight)).collect::<Vec<_>>();
        let verdict = match self.window.recounted() {
            Some(recounted) if weights(&recounted.graph().as_additions()) == weights(&edges) => {
                ties::verify(&*self.labeller, self.window.graph(), &edges)
            }
            _ => Err("the graph differs from the events in the window"),
        };
        verdict.map_err(|fault| EngineError::Verification { graph: self.name.to_string(), fault })
    }

    fn note_ties(&self, wanted: TieOutput, Scratch { flips, ties, .. }: &mut Scratch, note: &mut dyn FnMut(Note)) {
        let graph = self.window.graph();
        let listed: Vec<EdgeId>;
        let edges = match wanted {
            TieOutput::None => return,
            TieOutput::Changes => &*flips,
            TieOutput::Strong | TieOutput::All => {
                let is_wanted = |&edge: &EdgeId| wanted == TieOutput::All || self.labeller.is_strong(edge);
                listed = graph.edges().map(|(edge, _)| edge).filter(is_wanted).collect();
                &listed
            }
        };
        for block in edges.chunks(BLOCK) {
            for &edge in block {
                graph.prefetch(edge);
            }
            ties.clear();
            ties.extend(block.iter().map(|&edge| self.tie(edge)));
            note(Note::Ties(ties));
        }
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

    /// In the order of their slots.
    pub fn ties(&self) -> impl Iterator<Item = TieIds> {
        self.window.graph().edges().map(|(edge, _)| self.tie(edge))
    }

    #[inline]
    fn tie(&self, edge: EdgeId) -> TieIds {
        let graph = self.window.graph();
        let if_present = if self.labeller.is_strong(edge) { Label::Strong } else { Label::Weak };
        let label = if graph.edge(edge).contacts() == 0 { Label::Gone } else { if_present };
        TieIds { ends: graph.edge(edge).ends, weight: graph.weight(edge), label }
    }

    pub fn holds_events(&self) -> bool {
        self.window.contact_count() + self.window.adoption_count() > 0
    }

    /// Replaces the window and the labels with those of these images. Returns `None` if they contradict themselves.
    pub fn restore(&mut self, window: &WindowImage, ties: Option<&TiesImage>, options: &EngineOptions) -> Option<()> {
        let window = Window::new(options.window, options.weight, options.decay_scale).restore(window)?;
        self.labeller = match ties {
            Some(ties) => options.algorithm.restore(options.budget(), ties, window.graph())?,
            None => {
                let mut labeller = options.algorithm.labeller(options.budget());
                labeller.update(window.graph(), &window.graph().as_additions(), &mut Vec::new()).ok()?;
                labeller
            }
        };
        self.window = window;
        Some(())
    }

    /// Gives back the slots of a burst, keeping every label. The baselines have no image, and keep their memory.
    fn compact(&mut self, options: &EngineOptions) {
        let Some(ties) = self.labeller.image() else { return };
        let mut ties = ties();
        let mut window = self.window.image()();
        ties.renumber(&window.compact());
        self.restore(&window, Some(&ties), options);
    }
}
