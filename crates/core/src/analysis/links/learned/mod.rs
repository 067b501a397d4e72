//! Chances from a model that the stream itself trains.
//!
//! An *example* is a node and a candidate, with their `features` at one run. The next run shows whether they have become
//! an edge, and the `regression` learns from that. So no chance depends on anything after the run that gives it. The
//! *horizon* is the time within which a link is to form.
//!
//! Each run calls `Model::review`, if there has been one before, and then `Model::shortlists`. A model that has learned
//! nothing yet first replays two such runs on the earlier parts of the window.

mod acquaintances;
mod features;
mod regression;
#[cfg(test)]
mod tests;

use compact_str::CompactString;
use serde::{Deserialize, Serialize};

use super::shortlist::ScoredCandidate;
use super::{Algorithm, Options};
use crate::analysis::top;
use crate::model::time::{Span, Time};
use crate::snapshot::{SLICES, Snapshot, Timeline};
use crate::support::stop::{Stop, Stopped};
use acquaintances::Acquaintances;
use features::{NodeFeatures, PairFeatures, Past, Pool, features};
use regression::{Outcome, Regression};

/// Examples come from this many of the most active nodes, and from as many of those that were asked for.
pub(super) const TRAINING_NODES: usize = 100;
/// And from this many of all nodes, so that the chances of quiet ones are learned too.
const SAMPLED_NODES: usize = 32;
/// Without a horizon from the caller or an earlier run, it is this many slices.
const DEFAULT_HORIZON: i64 = 8;
/// Chances are not called calibrated before this many examples have become edges.
const MIN_EVIDENCE: f64 = 30.0;
/// The track record remembers about this many links, and starts from `TRACK_PRIOR` that came as expected.
const TRACK_MEMORY: f64 = 100.0;
const TRACK_PRIOR: f64 = 4.0;
/// Each run moves the level this share of the way to its own.
const LEVEL_STEP: f64 = 0.6;

/// It is part of a [`History`](super::History), and is stored in the same way. Spans are in microseconds.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Model {
    /// The options that give the features their meaning. If they change, the model starts afresh.
    trained_for: String,
    regression: Regression,
    /// The regression gives the rate of links in this much time.
    unit: i64,
    /// The horizon of the last chances, and the time between the last two runs.
    horizon: i64,
    last_span: i64,
    /// How many examples have become edges within about the horizon.
    evidence: f64,
    /// Of the links lately recommended: how many the regression expected, how many the chances did, and how many formed.
    /// Links are chosen for their high chances, which favours those that are too high. The first and last correct that.
    raw: f64,
    promised: f64,
    formed: f64,
    /// The mean rate at which examples have lately become edges.
    level: Option<f64>,
    acquaintances: Acquaintances,
    examples: Examples,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Examples {
    taken_at: i64,
    nodes: Vec<(CompactString, NodeFeatures)>,
    /// The node and the candidate, as indices of `nodes`.
    pairs: Vec<(u32, u32, PairFeatures)>,
}

/// What holds for all of one run's chances.
#[derive(Clone, Copy)]
pub(super) struct Forecast {
    pub horizon: Span,
    pub is_calibrated: bool,
}

/// Down to whole days, hours, minutes or seconds, whichever there are at least four of.
fn rounded(span: i64) -> i64 {
    let mut units = [Span::DAY, Span::HOUR, Span::MINUTE, Span::SECOND].map(Span::as_micros).into_iter();
    units.find(|unit| span / unit >= 4).map_or(span, |unit| span - span % unit)
}

fn are_alike(one: i64, other: i64) -> bool {
    (0.5..=2.0).contains(&(one as f64 / other as f64))
}

/// The chance of at least one event, where `expected` are expected.
fn chance_of(expected: f64) -> f64 {
    -(-expected).exp_m1()
}

fn mean(all: impl Iterator<Item = f64>) -> Option<f64> {
    let (sum, count) = all.fold((0.0, 0.0), |(sum, count), one| (sum + one, count + 1.0));
    (count > 0.0).then(|| sum / count)
}

/// A link to a node with many neighbours saves many steps, so the best are by chance times degree.
fn best(past: &Past, pool: &Pool, rates: &[f64], scale: f64, count: usize) -> Vec<ScoredCandidate> {
    let worth = |at: usize| match past.options.algorithm {
        Algorithm::MostProbable => rates[at],
        _ => rates[at] * past.degree(pool.candidates[at].node) as f64,
    };
    let scored = |(at, _): (u32, f64)| {
        let other = &pool.candidates[at as usize];
        let score = Some(other.score).filter(|&score| score > 0.0);
        ScoredCandidate { node: other.node, chance: chance_of(rates[at as usize] * scale), score, band: None }
    };
    top((0..rates.len()).map(|at| (at as u32, worth(at))), count).into_iter().map(scored).collect()
}

impl Model {
    /// Learns from the last run's examples. `offered` has the chance of each link that it recommended, and whether that formed.
    pub fn review(&mut self, snapshot: &Snapshot, is_directed: bool, offered: &[(f64, bool)]) {
        let examples = std::mem::take(&mut self.examples);
        let Some(timeline) = snapshot.timeline() else { return };
        let span = (timeline.end - Time::from_micros(examples.taken_at)).as_micros();
        if examples.pairs.is_empty() || span <= 0 {
            return;
        }
        let forward = snapshot.both_ways(is_directed)[0];
        let nodes: Vec<_> = examples.nodes.iter().map(|(name, features)| (snapshot.node(name), features)).collect();
        let mut outcomes = Vec::with_capacity(examples.pairs.len());
        for (node, other, pair) in &examples.pairs {
            if let Some((node, other)) = nodes.get(*node as usize).zip(nodes.get(*other as usize)) {
                let has_formed = node.0.zip(other.0).is_some_and(|(node, other)| forward.find(node, other).is_some());
                outcomes.push(Outcome { features: features(node.1, other.1, pair), has_formed });
            }
        }
        self.last_span = span;
        self.learn(&outcomes, offered, span, self.horizon);
    }

    /// The best candidates of each node that is `asked` for. `active` are the most active nodes.
    pub fn shortlists(
        &mut self,
        snapshot: &Snapshot,
        timeline: &Timeline,
        options: &Options,
        (asked, active): (&[u32], &[u32]),
        stop: &Stop,
    ) -> Result<(Vec<Vec<ScoredCandidate>>, Forecast), Stopped> {
        let slice = timeline.slice.as_micros();
        let known = [self.last_span, self.horizon].into_iter().find(|&span| span > 0);
        let horizon =
            options.horizon.map(Span::as_micros).or(known).unwrap_or(rounded(slice.saturating_mul(DEFAULT_HORIZON)));
        let trained_for = format!("{} {}", options.recommender, options.directed);
        if self.trained_for != trained_for || self.unit <= 0 {
            let mut model = Model { trained_for, unit: slice.saturating_mul(16), horizon, ..Model::default() };
            model.learn_from_window(snapshot, timeline, options, stop)?;
            *self = model;
        }
        if !are_alike(horizon, self.horizon) {
            self.evidence = 0.0;
        }
        self.horizon = horizon;

        let mut past = Past::new(snapshot, timeline, SLICES, options);
        past.acquaintances = self.acquaintances.as_set();
        let mut trained: Vec<u32> = active.to_vec();
        trained.extend(asked.iter().step_by(asked.len().div_ceil(TRAINING_NODES).max(1)));
        trained.extend(past.sample(SAMPLED_NODES));
        trained.sort_unstable();
        trained.dedup();
        let (pools, rates): (Vec<_>, Vec<_>) =
            past.pools(&trained, stop, |pool| self.rated(&past, pool))?.into_iter().unzip();
        let scale = self.scale(&rates, horizon);
        let others: Vec<u32> = asked.iter().copied().filter(|node| trained.binary_search(node).is_err()).collect();
        let shortlist = |pool: &Pool, rates: &[f64]| best(&past, pool, rates, scale, options.shortlist);
        let of_other = |pool| {
            let (pool, rates) = self.rated(&past, pool);
            shortlist(&pool, &rates)
        };
        let mut others = past.pools(&others, stop, of_other)?.into_iter();
        let list_of = |node: &u32| match trained.binary_search(node) {
            Ok(at) => shortlist(&pools[at], &rates[at]),
            Err(_) => others.next().unwrap_or_default(),
        };
        let lists = asked.iter().map(list_of).collect();
        self.acquaintances.note(snapshot, &trained);
        self.examples = Examples::new(snapshot, &past, &pools, timeline.end);
        Ok((lists, Forecast { horizon: Span::from_micros(horizon), is_calibrated: self.is_calibrated() }))
    }

    /// Enough links have formed to learn from, and lately about as many as were promised: within a factor of 1.5, or
    /// within two standard deviations.
    fn is_calibrated(&self) -> bool {
        let gap = (self.formed - self.promised).abs();
        let allowed = (self.formed.min(self.promised) / 2.0).max(2.0 * self.promised.max(1.0).sqrt());
        self.evidence >= MIN_EVIDENCE && self.promised > 0.0 && gap <= allowed
    }

    fn correction(&self) -> f64 {
        (self.formed + TRACK_PRIOR) / (self.raw + TRACK_PRIOR)
    }

    /// What turns a rate of the regression into the links expected within `horizon`.
    ///
    /// The regression tells pairs apart well, but when all nodes grow busy or quiet together it overshoots many times.
    /// So the mean over the examples is held to what it has lately been.
    fn scale(&self, rates: &[Vec<f64>], horizon: i64) -> f64 {
        let to_level = self.level.zip(mean(rates.iter().flatten().copied())).map_or(1.0, |(level, mean)| level / mean);
        to_level * self.correction() * horizon as f64 / self.unit as f64
    }

    /// A pool with the rate of each of its candidates.
    fn rated(&self, past: &Past, pool: Pool) -> (Pool, Vec<f64>) {
        let rates = pool.candidates.iter().map(|other| self.regression.rate(&past.features(&pool, other))).collect();
        (pool, rates)
    }

    /// `span` has passed since the `offered` chances were given for `horizon`.
    fn learn(&mut self, outcomes: &[Outcome], offered: &[(f64, bool)], span: i64, horizon: i64) {
        let correction = self.correction();
        let [mut raw, mut promised, mut formed] = [0.0; 3];
        for &(chance, has_formed) in offered {
            let expected = -(-chance.min(0.999)).ln_1p() * span as f64 / horizon.max(1) as f64;
            raw += chance_of(expected / correction);
            promised += chance_of(expected);
            formed += f64::from(has_formed);
        }
        let kept = TRACK_MEMORY / (TRACK_MEMORY + raw.max(formed));
        self.raw = kept * self.raw + raw;
        self.promised = kept * self.promised + promised;
        self.formed = kept * self.formed + formed;
        if are_alike(span, self.horizon) {
            self.evidence += outcomes.iter().filter(|outcome| outcome.has_formed).count() as f64;
        }
        self.regression.update(outcomes, span as f64 / self.unit.max(1) as f64);
        if let Some(level) = mean(outcomes.iter().map(|outcome| self.regression.rate(&outcome.features))) {
            self.level = Some(self.level.map_or(level, |before| before + LEVEL_STEP * (level - before)));
        }
    }

    /// Two runs on the window as it was a step and two steps ago. The second gives the first track record.
    fn learn_from_window(
        &mut self,
        snapshot: &Snapshot,
        timeline: &Timeline,
        options: &Options,
        stop: &Stop,
    ) -> Result<(), Stopped> {
        let slice = timeline.slice.as_micros();
        let filled = SLICES - timeline.pairs.iter().fold(0, |all, pair| all | pair.slices).trailing_zeros();
        let step = ((self.horizon as f64 / slice as f64).round() as u32).max(1).min(filled / 4);
        if step == 0 {
            return Ok(());
        }
        let span = slice.saturating_mul(step.into());
        let mut past = Past::new(snapshot, timeline, SLICES - 2 * step, options);
        for is_second in [false, true] {
            let next = (!is_second).then(|| Past::new(snapshot, timeline, SLICES - step, options));
            let later = next.as_ref().map_or(snapshot.both_ways(options.directed)[0], Past::forward);
            let mut nodes = past.busiest(TRAINING_NODES);
            let busiest = nodes.len();
            nodes.extend(past.sample(SAMPLED_NODES).filter(|node| !nodes.contains(node)).collect::<Vec<_>>());
            let mut outcomes = Vec::new();
            let mut offered = Vec::new();
            let (pools, rates): (Vec<_>, Vec<_>) =
                past.pools(&nodes, stop, |pool| self.rated(&past, pool))?.into_iter().unzip();
            let scale = self.scale(&rates, span);
            for (rank, pool) in pools.iter().enumerate() {
                let has_formed = |other: u32| later.find(pool.node, other).is_some();
                for other in &pool.candidates {
                    outcomes.push(Outcome { features: past.features(pool, other), has_formed: has_formed(other.node) });
                }
                if is_second && rank < busiest {
                    let links = best(&past, pool, &rates[rank], scale, options.k);
                    offered.extend(links.iter().map(|link| (link.chance, has_formed(link.node))));
                }
            }
            self.learn(&outcomes, &offered, span, span);
            past = next.unwrap_or(past);
        }
        Ok(())
    }
}

impl Examples {
    fn new(snapshot: &Snapshot, past: &Past, pools: &[Pool], now: Time) -> Examples {
        let mut nodes = Vec::new();
        let mut indices = vec![None; snapshot.node_count()];
        let mut index_of = |node: u32| {
            *indices[node as usize].get_or_insert_with(|| {
                nodes.push((snapshot.name(node).into(), past.nodes[node as usize]));
                nodes.len() as u32 - 1
            })
        };
        let mut pairs = Vec::new();
        for pool in pools {
            let node = index_of(pool.node);
            pairs.extend(pool.candidates.iter().map(|other| (node, index_of(other.node), other.features)));
        }
        Examples { taken_at: now.as_micros(), nodes, pairs }
    }
}
