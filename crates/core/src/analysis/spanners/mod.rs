//! Structural hole spanners: the few nodes whose removal pulls the graph furthest apart.
//!
//! After Rezvani, Liang, Xu and Liu, *Identifying Top-k Structural Hole Spanners in Large-Scale Social Networks*
//! (2015). Direction and weight play no part in that. Where no few nodes cut off a group, as in a school, the default
//! asks instead through whom most would spread, in the order of the contacts.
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
mod choice;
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
mod timed;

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
use timed::Timed;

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
    Search,
    /// Burt's constraint, which is the score. Here lower is better.
    Constraint,
    /// Burt's effective size, which is the score.
    EffectiveSize,
    /// The nodes through which most passes in simulated spreads, in the order of the contacts. A score is
    /// [`Spanner::share`]. The snapshot must come from an engine whose events have times.
    Timed,
    /// `Search` where that cuts off real groups or there are no times, and otherwise `Timed`. The result says which.
    #[default]
    Auto,
}

choices!(Algorithm: Auto, Search, Timed, Greedy, Constraint, EffectiveSize, Icc, Bicc, ApBicc, PathCount, TwoStep, Pagerank, His, MaxD);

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
    /// From 500 to 10,000, it also improves the communities that are found. It sets the spreads of `Timed` too.
    pub effort: u32,
    /// Whether, for `Timed`, a contact also passes things from its target to its source.
    pub undirected: bool,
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
            undirected: false,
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

    /// Whether the answer may depend on the order of the contacts. To ask for larger groups, or for more time, is to
    /// ask for cuts.
    #[doc(hidden)]
    pub fn uses_order(&self) -> bool {
        let may_choose = self.algorithm == Algorithm::Auto && self.min_group == 1 && self.overtime.is_none();
        may_choose || self.algorithm == Algorithm::Timed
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

/// What `Search` and `Timed` remember of one graph, so that the answer holds still.
// Checkpoints hold it as JSON: a field may be added with a default, but none may be renamed or removed.
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct History {
    answer: Vec<String>,
    /// The best that the search knew, from which it goes on.
    best: Vec<String>,
    rounds: u64,
    timed: timed::History,
    choice: choice::Choice,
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
        pub cutting: Option<usize> => since(1),
        /// The share of the connected pairs of all other nodes that are separated once only those are removed.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub cutting_share: Option<f64> => since(1),
        /// For `timed`: the share of all that spreads which passes through at least one of the nodes.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub share: Option<f64> => column("share_of_all").since(1),
        /// For `timed`: the chance with which a contact passed a spread on.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub chance: Option<f64> => since(1),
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
        /// For `timed`: of all the nodes that spreads reach, the share that they reach by way of this one.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub share: Option<f64>,
        /// For `timed`: the communities that most of that comes from, the largest part first.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub from_communities: Option<Vec<String>>,
        /// For `timed`: the communities that it passes most of that to, the largest part first.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub to_communities: Option<Vec<String>>,
    }
}

/// Finds the spanners of a snapshot.
pub fn find(snapshot: &Snapshot, options: &Options) -> Result<Spanners, AnalysisError> {
    find_until(snapshot, options, None, None, &Stop::default())
}

/// With a `history`, `Search` and `Timed` start from their last answers.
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
    let sources = reasons::sources_for(&problem, options.effort);
    let Chosen { algorithm, nodes, mut scores, mut pieces, timed } =
        choose(snapshot, &problem, options, history, stop)?;
    let (cutting, cutting_share) = Some(reasons::cutting(pieces.clone(), &nodes)).unzip();
    let reasons = reasons::explain(&mut pieces, &nodes, sources, stop)?;
    let Pieces { separated: separated_pairs, connected: connected_pairs, .. } = pieces;
    match algorithm {
        Algorithm::Greedy => scores = pieces.separated_in_turn(&nodes).into_iter().map(|pairs| pairs as f64).collect(),
        Algorithm::Search => scores = reasons.iter().map(|it| it.distance_growth.unwrap_or(it.pairs as f64)).collect(),
        _ => {}
    }
    let spanner = |(place, reason): (usize, reasons::Reason)| {
        let carrier = timed.as_ref().map(|timed| &timed.carriers[place]);
        let [from_communities, to_communities] =
            [0, 1].map(|way| carrier.map(|carrier| membership.main_ones(snapshot, &carrier.flows[way])));
        Spanner {
            node: snapshot.name(nodes[place]).into(),
            score: scores[place],
            cuts_off: reason.cuts_off,
            communities: membership.joined_by(snapshot, nodes[place]),
            distance_growth: reason.distance_growth,
            share: carrier.map(|carrier| carrier.share),
            from_communities,
            to_communities,
        }
    };
    let mut spanners: Vec<Spanner> = reasons.into_iter().enumerate().map(spanner).collect();
    if algorithm == Algorithm::Search {
        spanners.sort_by(|a, b| b.score.total_cmp(&a.score).then_with(|| a.node.cmp(&b.node)));
    }
    let rho = Some(membership.rho(snapshot, &nodes));
    let (share, chance) = timed.map(|timed| (timed.share, timed.chance)).unzip();
    Ok(Spanners {
        algorithm,
        nodes: spanners,
        separated_pairs,
        connected_pairs,
        rho,
        cutting,
        cutting_share,
        share,
        chance,
    })
}

struct Chosen<'a> {
    /// It is never `Auto`.
    algorithm: Algorithm,
    nodes: Vec<u32>,
    /// They mean nothing if they depend on what the others cut off.
    scores: Vec<f64>,
    /// What is left without the nodes.
    pieces: Pieces<'a>,
    timed: Option<Timed>,
}

fn choose<'a>(
    snapshot: &Snapshot,
    problem: &'a Problem,
    options: &Options,
    history: Option<&mut History>,
    stop: &Stop,
) -> Result<Chosen<'a>, AnalysisError> {
    let searches = matches!(options.algorithm, Algorithm::Search | Algorithm::Auto);
    let follows = searches && history.is_some();
    let mut unkept = History::default();
    let history = history.unwrap_or(&mut unkept);
    let round = history.rounds;
    history.rounds = round.wrapping_add(1);
    let present = |names: &[String]| names.iter().filter_map(|name| snapshot.node(name)).collect::<Vec<_>>();
    let last = present(&history.answer);
    let (mut nodes, scores): (Vec<u32>, Vec<f64>) = if follows {
        let [answer, best] = search::follow(problem, [&last, &present(&history.best)], round, options, stop)?;
        history.best = snapshot.names_of(best);
        history.answer = snapshot.names_of(answer.iter().copied());
        (answer, Vec::new())
    } else {
        choose_without_order(snapshot, problem, options, stop)?.into_iter().unzip()
    };
    let mut pieces = Pieces::new(problem, &nodes);

    let contacts = match options.algorithm {
        Algorithm::Timed => Some(snapshot.sequence()?),
        _ if options.uses_order() && !history.choice.is_for_search(&mut pieces, &nodes) => snapshot.sequence().ok(),
        _ => None,
    };
    let timed = contacts.map(|contacts| timed::choose(snapshot, contacts, options, &mut history.timed, round, stop));
    // Where nothing passes through anyone, even a poor cut says more.
    if let Some(timed) = timed.transpose()?.filter(|timed| !searches || !timed.carriers.is_empty()) {
        let (nodes, scores): (Vec<u32>, _) = timed.carriers.iter().map(|carrier| (carrier.node, carrier.share)).unzip();
        let pieces = Pieces::new(problem, &nodes);
        return Ok(Chosen { algorithm: Algorithm::Timed, nodes, scores, pieces, timed: Some(timed) });
    }

    if contacts.is_some() {
        history.choice.fall_back();
    }
    if searches {
        pieces = reasons::replace_idle(pieces, &mut nodes, &last, reasons::sources_for(problem, options.effort), stop)?;
        history.answer = snapshot.names_of(nodes.iter().copied());
    }
    let algorithm = if searches { Algorithm::Search } else { options.algorithm };
    Ok(Chosen { algorithm, nodes, scores, pieces, timed: None })
}

/// The nodes, with their scores unless those depend on what the others cut off.
fn choose_without_order(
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
        Algorithm::Search | Algorithm::Auto => unscored(search::choose(problem, options, stop)?),
        Algorithm::Timed => Vec::new(),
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
