//! What an engine computes, and how far it may grow.

use crate::model::event::{Event, MAX_WEIGHT, Skip};
use crate::model::option::choices;
use crate::model::option::{InvalidOption, require};
use crate::model::time::{Span, Time};
use crate::model::weight::ONE;
use crate::support::pool::Pool;
use crate::ties::{Annealing, Budget, TieAlgorithm};
use crate::window::{Weighting, WindowShape};

/// Which `tie` records a tick writes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum TieOutput {
    /// The ties that joined or left the strong set.
    #[default]
    Changes,
    /// The whole strong set.
    Strong,
    /// Every edge.
    All,
    /// No ties: only the summary.
    None,
}

choices!(TieOutput: Changes, Strong, All, None);

/// The settings of an [`Engine`](crate::Engine). Start from the default and change fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct EngineOptions {
    /// The window's length and slide: one day, by the hour, unless changed.
    pub window: WindowShape,
    /// How contacts become weights.
    pub weight: Weighting,
    /// The gap at which two contacts add 1/e under [`Weighting::Decay`]: one hour unless changed.
    pub decay_scale: Span,
    /// How ties are labelled.
    pub algorithm: TieAlgorithm,
    /// Under [`TieAlgorithm::Refined`], the sweeps of annealing that each changed edge gets, up to 500: none unless changed.
    pub effort: u32,
    /// The same seed gives annealing the same labels.
    pub seed: u64,
    /// How long the `exact` algorithm may take for one tick: ten minutes unless changed.
    pub time_limit: Span,
    /// Which ties are written.
    pub ties: TieOutput,
    /// Whether every summary counts wedges and triangles, at O(edges^1.5) a tick.
    pub count_wedges: bool,
    /// Whether every tick is checked naively, at the cost of the whole window.
    pub verify: bool,
    /// When to stop rather than grow.
    pub limits: Limits,
    /// Whether ticks write no ties and no summary.
    #[doc(hidden)]
    pub silent: bool,
    /// Whether ties are labelled at all. If not, all are weak, and the totals are zero.
    #[doc(hidden)]
    pub labels: bool,
    /// Whether a window without a slide only gathers its events, which spares it the graph. See `EngineView::gathered`.
    #[doc(hidden)]
    pub only_gathers: bool,
    /// Whether ticks note their steps for a trace.
    pub(crate) is_traced: bool,
    pub pool: Pool,
}

impl Default for EngineOptions {
    fn default() -> EngineOptions {
        EngineOptions {
            window: WindowShape::default(),
            weight: Weighting::default(),
            decay_scale: Span::HOUR,
            algorithm: TieAlgorithm::default(),
            effort: 0,
            seed: 0,
            time_limit: Span::from_secs(600),
            ties: TieOutput::default(),
            count_wedges: false,
            verify: false,
            limits: Limits::default(),
            silent: false,
            labels: true,
            only_gathers: false,
            is_traced: false,
            pool: Pool::default(),
        }
    }
}

impl EngineOptions {
    /// For an engine that only holds a window, to be looked at.
    #[doc(hidden)]
    pub fn unlabelled(&self) -> EngineOptions {
        EngineOptions { silent: true, labels: false, verify: false, ..self.clone() }
    }

    #[doc(hidden)]
    pub fn check(&self) -> Result<(), InvalidOption> {
        require(self.decay_scale > Span::ZERO, "the decay scale must be longer than 0s")?;
        require(self.effort <= 500, "the effort must be from 0 to 500")?;
        require(self.time_limit > Span::ZERO, "the time limit must be longer than 0s")?;
        require(
            !self.algorithm.ignores_weights() || self.weight == Weighting::Unit,
            &format!("{} weighs every edge as one: make the weight unit, or use recompute", self.algorithm),
        )
    }

    /// An event's time, its recipient if that is another node, and its amount in millionths. `closed` is the last tick.
    #[inline(always)]
    #[doc(hidden)]
    pub fn admit<'a>(&self, event: &Event<'a>, closed: Option<Time>) -> Result<(Time, Option<&'a str>, u64), Skip> {
        let slide = self.window.ticks();
        let time = event.time.or(slide.is_none().then_some(Time::EPOCH)).filter(|time| time.is_valid());
        let time = time.ok_or(Skip::BadTime)?;
        let dst = event.dst.filter(|&dst| dst != event.src);
        if dst.is_none() && event.item.is_none() {
            return Err(if event.dst.is_some() { Skip::SelfLoop } else { Skip::Malformed });
        }
        let amount = match event.weight.filter(|_| self.weight == Weighting::Sum) {
            Some(weight) if (0.0..=MAX_WEIGHT).contains(&weight) => {
                weight.trunc() as u64 * ONE + (weight.fract() * ONE as f64).round() as u64
            }
            Some(_) => return Err(Skip::BadWeight),
            None => ONE,
        };
        let next_tick = closed.filter(|&closed| time < closed).zip(slide).map(|(closed, slide)| slide.after(closed));
        if next_tick.and_then(|tick| self.window.start_of(tick)).is_some_and(|start| time < start) {
            return Err(Skip::TooOld);
        }

        Ok((time, dst, amount))
    }

    pub(crate) fn budget(&self) -> Budget {
        Budget {
            annealing: Annealing { sweeps: self.effort, seed: self.seed },
            wedges: self.limits.wedges,
            panes: self.window.panes(),
            pool: self.pool,
            #[cfg(feature = "exact")]
            time: self.time_limit.as_duration(),
        }
    }
}

/// Bounds on what all graphs of an engine hold together.
///
/// They are checked at each tick, and by [`Engine::check_limits`](crate::Engine::check_limits).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// Edges in the windows.
    pub edges: u64,
    /// Events in the windows.
    pub events: u64,
    /// Events that wait for their tick.
    pub waiting_events: u64,
    /// Graphs with an event.
    pub graphs: u64,
    /// Wedges of one graph, for the algorithms that visit them all.
    pub wedges: u64,
}

impl Limits {
    /// No limit on edges or events counts for more than this, which keeps every id and count within 32 bits.
    pub const CEILING: u64 = 1_000_000_000;
}

impl Default for Limits {
    fn default() -> Limits {
        Limits {
            edges: 50_000_000,
            events: 500_000_000,
            waiting_events: 200_000_000,
            graphs: 100_000,
            wedges: 100_000_000,
        }
    }
}

/// Why an engine cannot go on.
///
/// If it ends a tick halfway, the graph in hand is dropped and every later tick gives the same error. The other
/// graphs can still be read.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum EngineError {
    /// One of the [`Limits`] was passed.
    #[error("{count} {} is over the limit of {limit}: raise limits.{name}, or {}", name.replace('_', " "), cure(name))]
    #[non_exhaustive]
    Limit {
        /// The field of [`Limits`].
        name: &'static str,
        /// How many there are.
        count: u64,
        /// How many are allowed.
        limit: u64,
    },
    /// The naive check disagrees with the engine.
    #[error("verification failed in graph {graph:?}: {fault}. This is a bug in tiestream; please report it")]
    #[non_exhaustive]
    Verification {
        /// The graph.
        graph: String,
        /// What does not hold.
        fault: &'static str,
    },
    /// An engine that is spread over processes cannot go on.
    #[error("{0}")]
    #[doc(hidden)]
    Cluster(String),
}

impl EngineError {
    #[doc(hidden)]
    pub fn verification(graph: &str, fault: &'static str) -> EngineError {
        EngineError::Verification { graph: graph.into(), fault }
    }
}

fn cure(limit: &str) -> &'static str {
    match limit {
        "wedges" => "use the refined algorithm, whose work does not grow with them",
        "graphs" => "check that the graph field names a tenant rather than a node or a message",
        "waiting_events" => "shorten the slide or the lateness",
        _ => "shorten the window",
    }
}

pub fn within(name: &'static str, count: usize, limit: u64) -> Result<(), EngineError> {
    let count = count as u64;
    let limit = limit.min(Limits::CEILING);
    if count > limit { Err(EngineError::Limit { name, count, limit }) } else { Ok(()) }
}
