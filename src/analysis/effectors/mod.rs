//! Effectors: the few active nodes from which a cascade best explains who is active.
//!
//! After Lappas, Terzi, Gunopulos and Mannila, *Finding Effectors in Social Networks* (2010). The cost of a set is the
//! sum, over all nodes, of the gap between being active and the chance of being reached from the set.
//!
//! ```
//! use tiestream::{Snapshot, effectors};
//!
//! let graph = Snapshot::from_edges([("a", "b"), ("b", "c"), ("x", "y")]);
//! let mut options = effectors::Options::default();
//! options.k = 1;
//! options.active = Some(vec!["a".into(), "b".into(), "c".into()]);
//! let found = &effectors::find(&graph, &options)?[0];
//! assert_eq!((found.effectors[0].as_str(), found.cost), ("a", 0.0));
//! # Ok::<(), tiestream::AnalysisError>(())
//! ```

mod arborescence;
mod dp;
mod forest;
mod influence;
mod search;
mod steiner;
#[cfg(test)]
mod tests;
mod worlds;

use std::cmp::Reverse;

use rand::SeedableRng;
use rand::seq::IndexedRandom;
use serde::{Deserialize, Serialize};

use super::{AnalysisError, Origin, Share};
use crate::model::option::choices;
use crate::model::option::{InvalidOption, require};
use crate::snapshot::Snapshot;
use crate::support::stop::{Stop, Stopped};
use crate::support::text::quoted;
use forest::Forest;
use influence::Network;

/// How effectors are chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Algorithm {
    /// Starts from the tree's answers, and improves them on the whole graph.
    #[default]
    Search,
    /// The optimum on the tree.
    Dp,
    /// The paper's Sort: the nodes that cost least on the tree when alone.
    Sort,
    /// The paper's OutDegree: the nodes with most influence on their children in the tree.
    OutDegree,
    /// Any active nodes.
    Random,
}

choices!(Algorithm: Search, Dp, Sort, OutDegree, Random);

/// Where the chance of an arc comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Influence {
    /// The share of a node's items that its neighbour adopted first, along both directions of an edge.
    Items,
    /// An arc's share of the weight that enters its head.
    Cascade,
    /// The mean weight of the arc's events, under [`Weighting::Sum`](crate::Weighting::Sum).
    Weight,
}

choices!(Influence: Items, Cascade, Weight);

/// How a tree is taken from the graph. A graph that is a forest is used whole.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Tree {
    /// The most probable paths to the active nodes.
    #[default]
    Steiner,
    /// The most probable forest that spans all nodes.
    Arborescence,
}

choices!(Tree: Steiner, Arborescence);

/// What to look for. Start from the default and change fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// How to choose.
    pub algorithm: Algorithm,
    /// The most effectors: 10 unless changed.
    pub k: usize,
    /// The active nodes. If `None`, they are an item's adopters or, without items, the latest senders.
    pub active: Option<Vec<String>>,
    /// The items to explain. If there are none, the most adopted are.
    pub items: Vec<String>,
    /// How many of the most adopted items: 5 unless changed.
    pub most_adopted: usize,
    /// If `None`: `Items` where the snapshot has items, and `Cascade` elsewhere.
    pub influence: Option<Influence>,
    /// How the tree is taken.
    pub tree: Tree,
    /// Whether the answer includes the tree.
    pub show_tree: bool,
    /// The same seed gives the same answer.
    pub seed: u64,
    pub(crate) origin: Origin,
}

impl Default for Options {
    fn default() -> Options {
        let (algorithm, active, items, influence, tree, origin) = Default::default();
        Options { algorithm, k: 10, active, items, most_adopted: 5, influence, tree, show_tree: false, seed: 1, origin }
    }
}

impl Options {
    pub(crate) fn check(&self) -> Result<(), InvalidOption> {
        require((1..=1000).contains(&self.k), "k must be from 1 to 1000")?;
        require(self.most_adopted > 0, "the number of items must be at least 1")?;
        require(self.active.is_none() || self.items.is_empty(), "give --active or --item, not both")
    }
}

/// The effectors of one item.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Effectors {
    /// What chose them.
    pub algorithm: Algorithm,
    /// The item, or `None` if the active nodes are not an item's adopters.
    pub item: Option<String>,
    /// How many nodes are active. That is also the cost of choosing nobody.
    pub active: usize,
    /// Up to k active nodes, those with most neighbours first.
    pub effectors: Vec<String>,
    /// Their exact cost on the tree.
    pub tree_cost: f64,
    /// Their cost on the whole graph, from sampled worlds that played no part in the choice.
    pub cost: f64,
    /// The standard error of `cost`.
    pub cost_error: f64,
    /// The tree's arcs, each parent before its children, if they were asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tree: Option<Vec<Branch>>,
}

/// An arc of the influence tree.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Branch {
    /// Its tail.
    pub parent: String,
    /// Its head.
    pub node: String,
    /// The chance that the parent activates the node.
    pub probability: f64,
}

/// Finds the effectors of each item asked for. A node or an item that the snapshot lacks is an error.
pub fn find(snapshot: &Snapshot, options: &Options) -> Result<Vec<Effectors>, AnalysisError> {
    find_until(snapshot, options, Share::WHOLE, &Stop::default())
}

pub(crate) fn find_until(
    snapshot: &Snapshot,
    options: &Options,
    share: Share,
    stop: &Stop,
) -> Result<Vec<Effectors>, AnalysisError> {
    options.check()?;
    let usual = if snapshot.items().is_empty() { Influence::Cascade } else { Influence::Items };
    let questions = share.of(activations(snapshot, options)?);
    let network = Network::new(snapshot, options.influence.unwrap_or(usual))?;
    let shared_tree =
        network.as_forest().or_else(|| (options.tree == Tree::Arborescence).then(|| arborescence::extract(&network)));
    let explain = |(item, active): (Option<String>, Vec<u32>)| {
        let mut is_active = vec![false; snapshot.name_count()];
        for &node in active.iter() {
            is_active[node as usize] = true;
        }
        let forest = match &shared_tree {
            Some(parents) => Forest::new(parents, &is_active),
            None => Forest::new(&steiner::extract(&network, &is_active), &is_active),
        };
        let mut chosen = choose(&network, &forest, &is_active, options, stop)?;
        chosen.sort_unstable();
        let (cost, cost_error) = worlds::estimate(&network, &is_active, &chosen, worlds::mix(!options.seed), stop)?;
        let branch = |place: usize| {
            let [parent, node] =
                [forest.parents[place] as usize, place].map(|place| snapshot.name(forest.nodes[place]).into());
            Branch { parent, node, probability: forest.chances[place] }
        };
        Ok(Effectors {
            algorithm: options.algorithm,
            item,
            active: is_active.iter().filter(|&&is_active| is_active).count(),
            tree_cost: forest.cost(&chosen),
            effectors: snapshot.names_of(chosen),
            cost,
            cost_error,
            tree: options
                .show_tree
                .then(|| forest.places().filter(|&place| forest.parents[place] != 0).map(branch).collect()),
        })
    };
    questions.into_iter().map(explain).collect()
}

fn choose(
    network: &Network,
    forest: &Forest,
    is_active: &[bool],
    options: &Options,
    stop: &Stop,
) -> Result<Vec<u32>, Stopped> {
    let k = options.k;
    Ok(match options.algorithm {
        Algorithm::Search => {
            let starts = [dp::solve(forest, k, stop)?, forest.by_own_cost(k), forest.by_out_degree(k)];
            search::solve(network, is_active, &starts, k, worlds::mix(options.seed), stop)?
        }
        Algorithm::Dp => dp::solve(forest, k, stop)?,
        Algorithm::Sort => forest.by_own_cost(k),
        Algorithm::OutDegree => forest.by_out_degree(k),
        Algorithm::Random => {
            let active: Vec<u32> = network.arcs.nodes().filter(|&node| is_active[node as usize]).collect();
            active.sample(&mut rand_pcg::Pcg64Mcg::seed_from_u64(options.seed), k).copied().collect()
        }
    })
}

type Activation = (Option<String>, Vec<u32>);

/// Each item to explain, with its active nodes.
fn activations(snapshot: &Snapshot, options: &Options) -> Result<Vec<Activation>, AnalysisError> {
    let adopters = |item: &crate::snapshot::Item| item.adopters.iter().map(|&(node, _)| node).collect();
    if let Some(names) = &options.active {
        let nodes = names.iter().enumerate().map(|(index, name)| options.origin.find(snapshot, name, Some(index)));
        return Ok(vec![(None, nodes.filter_map(Result::transpose).collect::<Result<_, _>>()?)]);
    }
    if !options.items.is_empty() {
        let of_item = |name: &String| match snapshot.items().iter().find(|item| item.name == *name) {
            None if !options.origin.may_have_expired => Err(AnalysisError::unsuitable(format!(
                "nobody has adopted the item {}: check its spelling, and the item column",
                quoted(name)
            ))),
            item => Ok((Some(name.clone()), item.map_or(Vec::new(), adopters))),
        };
        return options.items.iter().map(of_item).collect();
    }
    let mut items: Vec<_> = snapshot.items().iter().collect();
    items.sort_by_key(|item| Reverse(item.adopters.len()));
    let most_adopted: Vec<_> = items
        .into_iter()
        .take(options.most_adopted)
        .map(|item| (Some(item.name.to_string()), adopters(item)))
        .collect();
    Ok(if most_adopted.is_empty() { vec![(None, snapshot.recent_senders().to_vec())] } else { most_adopted })
}
