//! Link recommendations that are both likely to be accepted and likely to bring a node closer to everyone.
//!
//! After Parotsidis, Pitoura and Tsaparas, *Centrality-Aware Link Recommendations* (2016).
//!
//! ```
//! # use tiestream_core as tiestream;
//! use tiestream::{Snapshot, links};
//!
//! let path = Snapshot::from_edges([("a", "b"), ("b", "c"), ("c", "d")]);
//! let mut options = links::Options::default();
//! options.nodes = links::Nodes::Named(vec!["a".into()]);
//! let found = &links::find(&path, &options, &mut links::History::default())?[0];
//! assert_eq!((found.links[0].node.as_str(), found.distance_sum, found.expected_reduction), ("c", 6, 2.0));
//! # Ok::<(), tiestream::AnalysisError>(())
//! ```

mod candidates;
mod distances;
mod history;
mod learned;
mod select;
mod sets;
mod shortcuts;
mod shortlist;
#[cfg(test)]
mod tests;

use rayon::prelude::*;
use serde::{Deserialize, Serialize};

use super::{AnalysisError, Origin, Share};
use crate::model::option::choices;
use crate::model::option::{InvalidOption, require};
use crate::model::time::Span;
use crate::record::{fields, values};
use crate::snapshot::{FoldedGraph, Snapshot};
use crate::support::stop::Stop;
use distances::{MAX_SOURCES, distances};
use history::Offer;
use learned::Forecast;
use select::ExpectedSavings;
use sets::Sets;
use shortcuts::{MAX_CANDIDATES, Shortcuts, Tracer};
use shortlist::Shortlist;

#[doc(hidden)]
pub use history::Recommended;
pub use history::{History, Report};

const MAX_DISTANCES: usize = 1 << 23;

/// How links are chosen among the candidates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Algorithm {
    /// One at a time, by expected reduction. It is within 1 - 1/e of the best.
    #[default]
    Greedy,
    /// The best set.
    Exact,
    /// Each link's expected reduction by itself.
    TopEdges,
    /// Greedy, as if every link were sure to be accepted.
    DGreedy,
    /// The likeliest links, as an ordinary recommender would choose.
    MostProbable,
    /// Some of the likeliest, and the rest as `TopEdges`.
    Hybrid,
    /// Any candidates.
    Random,
}

choices!(Algorithm: Greedy, Exact, TopEdges, DGreedy, MostProbable, Hybrid, Random);

/// Where candidates come from.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Recommender {
    /// Common neighbours, the rarer the better.
    #[default]
    AdamicAdar,
    /// Where a random walk from the node is found.
    RootedPagerank,
}

choices!(Recommender: AdamicAdar, RootedPagerank);

/// How a score x, as a share of the highest, becomes the chance that a link is accepted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Probability {
    /// x³.
    Cubic,
    /// x.
    Linear,
    /// 0.4 log₁₀ x + 1, but at least 0.
    Log,
    /// 2^(10(x - 1)).
    Exponential,
    /// The share of earlier candidates with about that score that became edges, from the [`History`].
    Empirical,
    /// Not from the score alone, but from a model that the [`History`] trains on which earlier candidates became edges.
    /// It adds candidates who have lately been active. On a snapshot without times it is `Cubic`.
    #[default]
    Learned,
}

choices!(Probability: Learned, Cubic, Linear, Log, Exponential, Empirical);

/// Who gets recommendations.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Nodes {
    /// This many of the nodes with most contacts or, if candidates are given, the nodes that have some.
    MostActive(usize),
    /// These nodes.
    Named(Vec<String>),
    /// Every node, at the cost of a search of the graph for each.
    All,
}

/// A link that another model thinks possible.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Candidate {
    /// Who would get the recommendation.
    pub node: String,
    /// Whom they would meet.
    pub candidate: String,
    /// The chance, from 0 to 1, that the link is made if it is recommended.
    pub probability: f64,
}

impl Candidate {
    /// The link from `node` to `candidate`.
    pub fn new(node: impl Into<String>, candidate: impl Into<String>, probability: f64) -> Candidate {
        Candidate { node: node.into(), candidate: candidate.into(), probability }
    }
}

/// What to look for. Start from the default and change fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// How to choose.
    pub algorithm: Algorithm,
    /// The most links for each node: 5 unless changed.
    pub k: usize,
    /// For whom: the 100 most active nodes unless changed.
    pub nodes: Nodes,
    /// Whether distances and new links follow direction.
    pub directed: bool,
    /// What scores the candidates.
    pub recommender: Recommender,
    /// How many candidates it gives each node, up to 64: 20 unless changed.
    pub shortlist: usize,
    /// How its scores become chances.
    pub probability: Probability,
    /// The time within which a link is to form, for `Learned`. If `None`, it is the time between the last two snapshots
    /// or, for the first, an eighth of the window.
    pub horizon: Option<Span>,
    /// Candidates from another model, in place of the recommender's.
    pub candidates: Option<Vec<Candidate>>,
    /// How many of `Hybrid`'s links are the likeliest: 3 unless changed.
    pub probable: usize,
    /// The same seed gives `Random` the same links.
    pub seed: u64,
    #[doc(hidden)]
    pub origin: Origin,
}

impl Default for Options {
    fn default() -> Options {
        let (algorithm, directed, recommender, probability, candidates, origin) = Default::default();
        let nodes = Nodes::MostActive(100);
        Options {
            algorithm,
            k: 5,
            nodes,
            directed,
            recommender,
            shortlist: 20,
            probability,
            horizon: None,
            candidates,
            probable: 3,
            seed: 1,
            origin,
        }
    }
}

impl Options {
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), InvalidOption> {
        require((1..=MAX_CANDIDATES).contains(&self.shortlist), "the shortlist must be from 1 to 64")?;
        require((1..=MAX_CANDIDATES).contains(&self.k), "k must be from 1 to 64")?;
        require(
            self.k <= self.shortlist || self.candidates.is_some(),
            "k must not be above the shortlist: raise --shortlist",
        )?;
        require(self.horizon.is_none_or(|horizon| horizon > Span::ZERO), "the horizon must be above zero")?;
        shortlist::check_given(self.candidates.as_deref().unwrap_or_default(), &self.origin)
    }
}

values! {
    Algorithm: Text, |algorithm| Cell::Text(algorithm.to_string().into());
}

fields! {
    /// The recommendations for one node.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[non_exhaustive]
    pub struct Links {
        /// What chose them.
        pub algorithm: Algorithm,
        /// Whom they are for.
        pub node: String,
        /// Up to k links, in the order chosen.
        pub links: Vec<Link>,
        /// The sum of the node's distances to all others. One out of reach counts as far as the graph has nodes.
        pub distance_sum: u64,
        /// By how much the links are expected to lower that sum.
        pub expected_reduction: f64,
        /// The share of the links that is expected to be accepted.
        pub expected_accuracy: f64,
        /// Whether the chances can be taken at their word: they were learned from enough links, and have lately come true.
        #[serde(default)]
        pub calibrated: bool,
        /// Of learned chances: each is that of the link's being an edge this long after the window's end.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub horizon_seconds: Option<f64>,
    }

    /// One recommended link.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[non_exhaustive]
    pub struct Link {
        /// Its other end.
        pub node: String => column("candidate"),
        /// The chance that it is accepted.
        pub probability: f64,
        /// What it adds to the expected reduction, after the links before it.
        pub gain: f64,
        /// The recommender's score, if it has scored the candidate.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub score: Option<f64>,
    }
}

/// Recommends links, and notes them in `history`. A node that the snapshot lacks is an error.
pub fn find(snapshot: &Snapshot, options: &Options, history: &mut History) -> Result<Vec<Links>, AnalysisError> {
    find_until(snapshot, options, history, &Recommended::new(), Share::WHOLE, &Stop::default())
}

/// `Greedy` keeps the `last` links, unless others gain clearly more.
#[doc(hidden)]
pub fn find_until(
    snapshot: &Snapshot,
    options: &Options,
    history: &mut History,
    last: &Recommended,
    share: Share,
    stop: &Stop,
) -> Result<Vec<Links>, AnalysisError> {
    options.check()?;
    // A chance depends on the highest score of all, or on examples from all, so every share scores every node.
    let (shortlists, forecast) = shortlist::gather(snapshot, options, history, stop)?;
    let most_sets = (history::MAX_SETS / shortlists.len().max(1)).max(history::MIN_SETS_EACH);
    let shortlists = share.of(shortlists);
    let mut is_traced = vec![false; snapshot.node_count()];
    let ends = shortlists.iter().flat_map(|list| list.candidates.iter().map(|other| other.node).chain(list.node));
    for end in ends {
        is_traced[end as usize] = true;
    }
    let forward = snapshot.both_ways(options.directed)[0];
    let folded = FoldedGraph::new(snapshot.undirected(), forward, |node, _| !is_traced[node as usize]);
    let answer = |batch: &[Shortlist]| {
        let mut tracer = Tracer::new(&folded, forward.len());
        let sources: Vec<u32> = batch.iter().filter_map(|list| Some(folded.number(list.node?))).collect();
        let rows = distances(&folded.graph, &sources, forward.len() as u32);
        let mut rows = rows.chunks(folded.graph.len().max(1));
        let one = |list: &Shortlist| {
            stop.check()?;
            let ends: Vec<u32> = list.candidates.iter().map(|candidate| candidate.node).collect();
            let shortcuts = list.node.and_then(|_| rows.next()).map(|row| tracer.trace(row, &ends));
            let (links, offer) = recommend(snapshot, options, list, shortcuts, last, forecast, stop)?;
            Ok((links, offer.within(most_sets)))
        };
        batch.iter().map(one).collect::<Result<Vec<_>, AnalysisError>>()
    };
    // Each thread gets two batches, and a batch's distances take at most 32 MB.
    let most = (MAX_DISTANCES / folded.graph.len().max(1)).clamp(1, MAX_SOURCES);
    let batches = shortlists.par_chunks(shortlists.len().div_ceil(2 * rayon::current_num_threads()).clamp(1, most));
    let answers = batches.map(answer).collect::<Result<Vec<_>, _>>()?;
    let (links, mut offers): (Vec<Links>, Vec<Offer>) = answers.into_iter().flatten().unzip();
    offers.retain(|offer| offer.recommended > 0);
    history.offers = offers;
    history.directed = options.directed;
    Ok(links)
}

fn recommend(
    snapshot: &Snapshot,
    options: &Options,
    Shortlist { name, node, candidates }: &Shortlist,
    shortcuts: Option<Shortcuts>,
    last: &Recommended,
    forecast: Option<Forecast>,
    stop: &Stop,
) -> Result<(Links, Offer), AnalysisError> {
    let mut answer = Links {
        algorithm: options.algorithm,
        node: name.clone(),
        links: Vec::new(),
        distance_sum: 0,
        expected_reduction: 0.0,
        expected_accuracy: 0.0,
        calibrated: forecast.is_some_and(|forecast| forecast.is_calibrated),
        horizon_seconds: forecast.map(|forecast| forecast.horizon.as_secs_f64()),
    };
    let Some((node, shortcuts)) = node.zip(shortcuts) else { return Ok((answer, Offer::default())) };
    let (ends, chances): (Vec<u32>, Vec<f64>) =
        candidates.iter().map(|candidate| (candidate.node, candidate.chance)).unzip();
    let prospects = ExpectedSavings::new(&shortcuts.savings, &chances);
    let was_chosen: Vec<bool> = ends.iter().map(|end| last.get(&node).is_some_and(|last| last.contains(end))).collect();
    let chosen =
        select::select(&prospects, &was_chosen, options, options.seed.wrapping_mul(1 << 32) ^ u64::from(node), stop)?;
    answer.distance_sum = shortcuts.distance_sum;

    // From here on a mask has a bit for each chosen link.
    let mut sets = Sets::new();
    for (mask, steps) in shortcuts.savings {
        sets.add(chosen.iter().rev().fold(0, |kept, link| kept << 1 | mask >> link & 1), steps);
    }
    let mut savings = sets.take();
    savings.sort_unstable();
    let chances: Vec<f64> = chosen.iter().map(|&link| chances[link]).collect();
    let mut prospects = ExpectedSavings::new(&savings, &chances);
    for (bit, &link) in chosen.iter().enumerate() {
        let node = snapshot.name(ends[link]).into();
        let probability = chances[bit];
        let gain = prospects.take(bit);
        answer.links.push(Link { node, probability, gain, score: candidates[link].score });
        answer.expected_reduction += gain;
        answer.expected_accuracy += probability / chosen.len() as f64;
    }

    // The others are looked up later only to learn about their band.
    let others = (0..ends.len()).filter(|link| candidates[*link].band.is_some() && !chosen.contains(link));
    let order = chosen.iter().copied().chain(others);
    let offer = Offer {
        node: answer.node.clone(),
        candidates: order.map(|link| (snapshot.name(ends[link]).into(), candidates[link].band)).collect(),
        recommended: chosen.len(),
        chances,
        distance_sum: answer.distance_sum,
        savings,
    };
    Ok((answer, offer))
}
