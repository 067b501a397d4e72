//! Structural hole spanners: the few nodes whose removal pulls the graph furthest apart.
//!
//! After Rezvani, Liang, Xu and Liu, *Identifying Top-k Structural Hole Spanners in Large-Scale Social Networks*
//! (2015). Direction and weight play no part.
//!
//! ```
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
mod closeness;
mod communities;
mod cuts;
mod flood;
mod greedy;
mod his;
mod max_d;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use super::{AnalysisError, top};
use crate::model::option::choices;
use crate::model::option::{InvalidOption, require};
use crate::snapshot::{Adjacency, Snapshot};
use crate::support::stop::{Stop, Stopped};
use closeness::Shortlist;

pub use communities::Communities;

/// How spanners are chosen, and so what their scores mean.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Algorithm {
    /// One at a time by separated pairs, then exchanges. A score is the pairs separated, given the nodes before it.
    #[default]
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
    /// Lou and Tang's HIS, which needs communities. A score is how near the node is to the leaders of several.
    His,
    /// Lou and Tang's MaxD, which needs communities. A score is by how much the node lowers the cut between two.
    MaxD,
}

choices!(Algorithm: Greedy, Icc, Bicc, ApBicc, PathCount, TwoStep, Pagerank, His, MaxD);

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
    /// Known communities, for `rho`, `His` and `MaxD`.
    pub communities: Option<Communities>,
}

impl Default for Options {
    fn default() -> Options {
        Options { algorithm: Algorithm::default(), k: 10, depth: 2, shortlist: None, communities: None }
    }
}

impl Options {
    pub(crate) fn check(&self) -> Result<(), InvalidOption> {
        require(self.k > 0, "k must be at least 1")?;
        require((1..=64).contains(&self.depth), "the depth must be from 1 to 64")?;
        let needs_communities = matches!(self.algorithm, Algorithm::His | Algorithm::MaxD);
        require(!needs_communities || self.communities.is_some(), "his and max-d need --communities")?;
        require(self.shortlist.is_none_or(|size| size >= self.k), "the shortlist must be at least k")
    }
}

/// The spanners of a graph.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Spanners {
    /// What chose them.
    pub algorithm: Algorithm,
    /// Up to k nodes, in the algorithm's order.
    pub nodes: Vec<Spanner>,
    /// The pairs of remaining nodes that were connected, and are not once these nodes are removed.
    pub separated_pairs: u64,
    /// The paper's ρ(S), if communities were given.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rho: Option<f64>,
}

/// One spanner.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Spanner {
    /// Its id.
    pub node: String,
    /// Higher is better. See [`Algorithm`].
    pub score: f64,
}

/// Finds the spanners of a snapshot.
pub fn find(snapshot: &Snapshot, options: &Options) -> Result<Spanners, AnalysisError> {
    find_until(snapshot, options, &Stop::default())
}

pub(crate) fn find_until(snapshot: &Snapshot, options: &Options, stop: &Stop) -> Result<Spanners, AnalysisError> {
    options.check()?;
    let graph = snapshot.undirected();
    let k = options.k;
    let shortlist = Shortlist { size: options.shortlist.unwrap_or(k.saturating_mul(2)), depth: options.depth };
    let ranked = |scores: Vec<f64>| top((0..).zip(scores), k);
    let members = || options.communities.as_ref().map_or(Ok(Vec::new()), |communities| communities.members(snapshot));
    let mut chosen = match options.algorithm {
        Algorithm::Greedy => greedy::choose(graph, k, shortlist, stop)?.into_iter().map(|node| (node, 0.0)).collect(),
        Algorithm::Icc => closeness::exact(graph, k, stop)?,
        Algorithm::Bicc => closeness::bounded_then_exact(graph, k, shortlist, stop)?,
        Algorithm::ApBicc => articulation_points(graph, k, shortlist.depth, stop)?,
        Algorithm::PathCount => ranked(baselines::betweenness(graph, stop)?),
        Algorithm::TwoStep => ranked(baselines::open_pairs(graph)),
        Algorithm::Pagerank => ranked(baselines::pagerank(graph, stop)?),
        Algorithm::His => ranked(his::scores(graph, &members()?, stop)?),
        Algorithm::MaxD => max_d::choose(graph, &members()?, k, stop)?,
    };
    let nodes: Vec<u32> = chosen.iter().map(|&(node, _)| node).collect();
    let removal = cuts::remove(graph, &nodes);
    if options.algorithm == Algorithm::Greedy {
        for ((_, score), pairs) in chosen.iter_mut().zip(removal.steps) {
            *score = pairs as f64;
        }
    }
    Ok(Spanners {
        algorithm: options.algorithm,
        nodes: chosen.into_iter().map(|(node, score)| Spanner { node: snapshot.name(node).into(), score }).collect(),
        separated_pairs: removal.separated_pairs,
        rho: options.communities.as_ref().map(|communities| communities.rho(snapshot, &nodes)),
    })
}

/// The paper's Algorithm 3: the articulation points that separate most, and then others by bounded closeness.
fn articulation_points(graph: &Adjacency, k: usize, depth: u32, stop: &Stop) -> Result<Vec<(u32, f64)>, Stopped> {
    let separated = cuts::cuts(graph, &[], &[]).separated;
    let mut chosen =
        top((0..).zip(&separated).filter(|(_, pairs)| **pairs > 0).map(|(node, &pairs)| (node, pairs as f64)), k);
    if chosen.len() < k {
        let others = closeness::bounded(graph, Shortlist { size: k, depth }, usize::MAX, stop)?;
        let others = others.into_iter().filter(|&(node, _)| separated[node as usize] == 0);
        chosen.extend(others.map(|(node, _)| (node, 0.0)).take(k - chosen.len()));
    }
    Ok(chosen)
}
