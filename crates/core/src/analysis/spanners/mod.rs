//! Structural hole spanners: the few nodes whose removal pulls the graph furthest apart.
//!
//! After Rezvani, Liang, Xu and Liu, *Identifying Top-k Structural Hole Spanners in Large-Scale Social Networks*
//! (2015). Direction and weight play no part.
//!
//! ```
//! # use tiestream_core as tiestream;
//! use tiestream::{Snapshot, spanners};
//!
//! let bow_tie = Snapshot::from_edges([("a", "b"), ("a", "m"), ("b", "m"), ("m", "x"), ("m", "y"), ("x", "y")]);
//! let mut options = spanners::Options::default();
//! options.k = 1;
//! let found = spanners::find(&bow_tie, &options)?;
//! assert_eq!((found.nodes[0].node.as_str(), found.separated_pairs), ("m", 4));
//! # Ok::<(), tiestream::AnalysisError>(())
//! ```

mod baselines;
mod burt;
mod closeness;
mod communities;
mod cuts;
mod detours;
mod flood;
mod greedy;
mod his;
mod max_d;
mod pieces;
mod reasons;
mod search;
#[cfg(test)]
mod tests;

use std::borrow::Cow;

use serde::{Deserialize, Serialize};

use super::{AnalysisError, Overtime, top};
use crate::model::option::choices;
use crate::model::option::{InvalidOption, require};
use crate::record::{fields, values};
use crate::snapshot::{Partition, Snapshot};
use crate::support::stop::{Stop, Stopped};
use closeness::Shortlist;
use pieces::{Pieces, Problem};

pub use communities::Communities;
pub(crate) use communities::Membership;

/// How spanners are chosen, and so what their scores mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Algorithm {
    /// One at a time by separated pairs, then exchanges. A score is the pairs separated, given the nodes before it.
    Greedy,
    /// The paper's ICC. A score is closeness.
    Icc,
    /// The paper's BICC: closeness, among a shortlist.
    Bicc,
    /// The paper's AP_BICC. A score is the pairs that the node separates by itself.
    ApBicc,
    /// Betweenness.
    PathCount,
    /// The pairs of neighbours that are not joined.
    TwoStep,
    /// PageRank.
    Pagerank,
    /// Lou and Tang's HIS. A score is how near the node is to the leaders of several communities.
    His,
    /// Lou and Tang's MaxD. A score is by how much the node lowers the cut between two communities.
    MaxD,
    /// `Greedy`, improved by annealing and local search. A score is the pairs that the node alone keeps apart, given all
    /// the others. If there are none it is [`Spanner::distance_growth`], which is below 1.
    #[default]
    Search,
    /// Burt's constraint, which is the score. Here lower is better.
    Constraint,
    /// Burt's effective size, which is the score.
    EffectiveSize,
}

choices!(Algorithm: Search, Greedy, Constraint, EffectiveSize, Icc, Bicc, ApBicc, PathCount, TwoStep, Pagerank, His, MaxD);

/// What to look for. Start from the default and change fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// How to choose.
    pub algorithm: Algorithm,
    /// How many nodes: 10 unless changed.
    pub k: usize,
    /// BICC's l, the steps that its first stage looks ahead: 2 unless changed.
    pub depth: u32,
    /// BICC's K, the nodes that its first stage keeps: twice `k` if `None`.
    pub shortlist: Option<usize>,
    /// Known communities. If `None`, they are found by the Leiden method.
    pub communities: Option<Communities>,
    /// Only pieces of at least this many nodes count as separated: 1 unless changed.
    pub min_group: u32,
    /// How long `Search` goes on, in steps for each node and arc: 4 unless changed. Large graphs get down to a fortieth.
    /// From 500 to 10,000, it also improves the communities that are found.
    pub effort: u32,
    /// The same seed gives the same answer.
    pub seed: u64,
    #[doc(hidden)]
    pub overtime: Option<Overtime>,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            algorithm: Algorithm::default(),
            k: 10,
            depth: 2,
            shortlist: None,
            communities: None,
            min_group: 1,
            effort: 4,
            seed: 1,
            overtime: None,
        }
    }
}

impl Options {
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), InvalidOption> {
        require(self.k > 0, "k must be at least 1")?;
        require((1..=64).contains(&self.depth), "the depth must be from 1 to 64")?;
        require(self.min_group > 0, "the smallest group must be at least 1")?;
        require(self.shortlist.is_none_or(|size| size >= self.k), "the shortlist must be at least k")
    }

    fn shortlist(&self) -> Shortlist {
        Shortlist { size: self.shortlist.unwrap_or(self.k.saturating_mul(2)), depth: self.depth }
    }

    /// How many iterations of the Leiden method the effort pays for.
    #[doc(hidden)]
    pub fn iterations(&self, snapshot: &Snapshot) -> u32 {
        // Small graphs get up to ten times as many.
        let factor = (300_000 / snapshot.edge_count().max(1)).clamp(1, 10) as u32;
        (self.effort / 500).min(20) * factor
    }

    /// The given communities, or those that were `found` already, or else those that are found now.
    #[doc(hidden)]
    pub fn membership<'a>(
        &'a self,
        snapshot: &Snapshot,
        found: Option<&'a Partition>,
        stop: &Stop,
    ) -> Result<Membership<'a>, Stopped> {
        let partition = match (&self.communities, found) {
            (Some(given), _) => return Ok(Membership::Given(given)),
            (None, Some(found)) => Cow::Borrowed(found),
            (None, None) => Cow::Owned(Partition::find(snapshot, self.iterations(snapshot), self.seed, 1, stop)?),
        };
        Ok(Membership::found(partition, snapshot))
    }
}

/// What `Search` remembers of one graph, so that its answer holds still.
// Checkpoints hold it as JSON: a field may be added with a default, but none may be renamed or removed.
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct History {
    answer: Vec<String>,
    /// The best that the search knew, from which it goes on.
    best: Vec<String>,
    rounds: u64,
}

values! {
    Algorithm: Text, |algorithm| Cell::Text(algorithm.to_string().into());
}

fields! {
    /// The spanners of a graph.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[non_exhaustive]
    pub struct Spanners {
        /// What chose them.
        pub algorithm: Algorithm,
        /// Up to k nodes, in the algorithm's order.
        pub nodes: Vec<Spanner> => ranked(),
        /// The pairs of remaining nodes that were connected, and are not once these nodes are removed.
        pub separated_pairs: u64,
        /// The pairs of remaining nodes that are still connected. Like `separated_pairs`, it leaves out pieces below `min_group`.
        #[serde(default)]
        pub connected_pairs: u64,
        /// The paper's ρ(S): the mean, over the spanners, of the communities among a spanner's neighbours per neighbour.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub rho: Option<f64>,
        /// How many of the nodes it takes to cut off all that is cut off. The others separate nobody.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub cutting: Option<usize>,
        /// The share of the connected pairs of all other nodes that are separated once only those are removed.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub cutting_share: Option<f64>,
    }

    /// One spanner.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[non_exhaustive]
    pub struct Spanner {
        /// Its id.
        pub node: String,
        /// Its score, by the measure of the algorithm that chose it.
        pub score: f64,
        /// Once all the spanners are removed: the sizes of up to five pieces next to it, without the largest.
        #[serde(default)]
        pub cuts_off: Vec<u32>,
        /// Up to five communities that it has neighbours in, those with most first.
        #[serde(default)]
        pub communities: Vec<String>,
        /// If it cuts nothing off: the least by which the mean distance grows without it, estimated from a sample of nodes.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub distance_growth: Option<f64>,
    }
}

/// Finds the spanners of a snapshot.
pub fn find(snapshot: &Snapshot, options: &Options) -> Result<Spanners, AnalysisError> {
    find_until(snapshot, options, None, None, &Stop::default())
}

/// With a `history`, `Search` starts from its last answer.
#[doc(hidden)]
pub fn find_until(
    snapshot: &Snapshot,
    options: &Options,
    communities: Option<&Partition>,
    history: Option<&mut History>,
    stop: &Stop,
) -> Result<Spanners, AnalysisError> {
    options.check()?;
    let problem = Problem::new(snapshot.undirected(), options.min_group);
    let membership = options.membership(snapshot, communities, stop)?;
    let mut history = history.filter(|_| options.algorithm == Algorithm::Search);
    let present = |names: &[String]| names.iter().filter_map(|name| snapshot.node(name)).collect::<Vec<_>>();
    let last = history.as_ref().map_or(Vec::new(), |history| present(&history.answer));
    let (mut nodes, mut scores): (Vec<u32>, Vec<f64>) = match &mut history {
        Some(history) => {
            let [answer, best] =
                search::follow(&problem, [&last, &present(&history.best)], history.rounds, options, stop)?;
            history.best = snapshot.names_of(best);
            history.rounds = history.rounds.wrapping_add(1);
            (answer, Vec::new())
        }
        None => choose(snapshot, &problem, options, stop)?.into_iter().unzip(),
    };
    let sources = reasons::sources_for(&problem, options.effort);
    let mut pieces = Pieces::new(&problem, &nodes);
    if options.algorithm == Algorithm::Search {
        pieces = reasons::replace_idle(pieces, &mut nodes, &last, sources, stop)?;
    }
    if let Some(history) = history {
        history.answer = snapshot.names_of(nodes.iter().copied());
    }
    let (cutting, cutting_share) = Some(reasons::cutting(pieces.clone(), &nodes)).unzip();
    let reasons = reasons::explain(&mut pieces, &nodes, sources, stop)?;
    let Pieces { separated: separated_pairs, connected: connected_pairs, .. } = pieces;
    match options.algorithm {
        Algorithm::Greedy => scores = pieces.separated_in_turn(&nodes).into_iter().map(|pairs| pairs as f64).collect(),
        Algorithm::Search => scores = reasons.iter().map(|it| it.distance_growth.unwrap_or(it.pairs as f64)).collect(),
        _ => {}
    }
    let spanner = |((&node, score), reason): ((&u32, f64), reasons::Reason)| Spanner {
        node: snapshot.name(node).into(),
        score,
        cuts_off: reason.cuts_off,
        communities: membership.joined_by(snapshot, node),
        distance_growth: reason.distance_growth,
    };
    let mut spanners: Vec<Spanner> = nodes.iter().zip(scores).zip(reasons).map(spanner).collect();
    if options.algorithm == Algorithm::Search {
        spanners.sort_by(|a, b| b.score.total_cmp(&a.score).then_with(|| a.node.cmp(&b.node)));
    }
    let rho = Some(membership.rho(snapshot, &nodes));
    Ok(Spanners {
        algorithm: options.algorithm,
        nodes: spanners,
        separated_pairs,
        connected_pairs,
        rho,
        cutting,
        cutting_share,
    })
}

/// The nodes, with their scores unless those depend on what the others cut off.
fn choose(
    snapshot: &Snapshot,
    problem: &Problem,
    options: &Options,
    stop: &Stop,
) -> Result<Vec<(u32, f64)>, AnalysisError> {
    let graph = problem.graph;
    let k = options.k;
    let shortlist = options.shortlist();
    let ranked = |scores: Vec<f64>| top((0..).zip(scores), k);
    // Communities that are carried over would make the answer depend on earlier windows.
    let members = || options.membership(snapshot, None, stop)?.members(snapshot);
    let unscored = |nodes: Vec<u32>| nodes.into_iter().map(|node| (node, 0.0)).collect();
    Ok(match options.algorithm {
        Algorithm::Search => unscored(search::choose(problem, options, stop)?),
        Algorithm::Greedy => unscored(greedy::choose(problem, k, shortlist, stop)?),
        Algorithm::Constraint => {
            let lowest = ranked(burt::constraint(graph).into_iter().map(|constraint| -constraint).collect());
            lowest.into_iter().map(|(node, score)| (node, -score)).collect()
        }
        Algorithm::EffectiveSize => ranked(burt::effective_size(graph)),
        Algorithm::Icc => closeness::exact(graph, k, stop)?,
        Algorithm::Bicc => closeness::bounded_then_exact(graph, k, shortlist, stop)?,
        Algorithm::ApBicc => articulation_points(problem, k, shortlist.depth, stop)?,
        Algorithm::PathCount => ranked(baselines::betweenness(graph, stop)?),
        Algorithm::TwoStep => ranked(baselines::open_pairs(graph)),
        Algorithm::Pagerank => ranked(baselines::pagerank(graph, stop)?),
        Algorithm::His => ranked(his::scores(graph, &members()?, stop)?),
        Algorithm::MaxD => max_d::choose(graph, &members()?, k, stop)?,
    })
}

/// The paper's Algorithm 3: the articulation points that separate most, and then others by bounded closeness.
fn articulation_points(problem: &Problem, k: usize, depth: u32, stop: &Stop) -> Result<Vec<(u32, f64)>, Stopped> {
    let graph = problem.graph;
    let separated = cuts::cuts(graph, &[], &[], problem.min_group).separated;
    let mut chosen =
        top((0..).zip(&separated).filter(|(_, pairs)| **pairs > 0).map(|(node, &pairs)| (node, pairs as f64)), k);
    if chosen.len() < k {
        let others = closeness::bounded(graph, Shortlist { size: k, depth }, usize::MAX, stop)?;
        let others = others.into_iter().filter(|&(node, _)| separated[node as usize] == 0);
        chosen.extend(others.map(|(node, _)| (node, 0.0)).take(k - chosen.len()));
    }
    Ok(chosen)
}
