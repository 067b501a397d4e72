//! Effectors: the few active nodes from which something spread.
//!
//! After Lappas, Terzi, Gunopulos and Mannila, *Finding Effectors in Social Networks* (2010). A node is *active* if it
//! has adopted the item. The paper's *cost* of a set is the sum, over all nodes, of the gap between being active and the
//! chance of being reached from the set. Its algorithms lower that cost. The default, [`Algorithm::Timed`], goes by the
//! order of the adoptions instead, where the snapshot has it.
//!
//! ```
//! # use tiestream_core as tiestream;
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
mod early;
mod forest;
mod influence;
mod question;
mod search;
mod steiner;
#[cfg(test)]
mod tests;
mod timed;
mod worlds;

use std::cell::OnceCell;

use rand::SeedableRng;
use rand::seq::IndexedRandom;
use serde::{Deserialize, Serialize};

use super::{AnalysisError, Origin, Share};
use crate::model::option::choices;
use crate::model::option::{InvalidOption, require};
use crate::model::time::Time;
use crate::record::{fields, values};
use crate::snapshot::Snapshot;
use crate::support::stop::{Stop, Stopped};
use forest::Forest;
use influence::Network;
use question::{Question, questions};
use timed::{Earlier, Explainer};

/// How effectors are chosen.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Algorithm {
    /// Starts from the tree's answers, and improves them on the whole graph.
    Search,
    /// The optimum on the tree.
    Dp,
    /// The paper's Sort: the nodes that cost least on the tree when alone.
    Sort,
    /// The paper's OutDegree: the nodes with most influence on their children in the tree.
    OutDegree,
    /// Any active nodes.
    Random,
    /// Those that started most adoptions, by a model of delays and chances that is learned from the snapshot. Where the
    /// adoptions have no order, `Early` answers in its place or, if that has nothing to go by, `Dp`.
    #[default]
    Timed,
    /// Those that were earliest to adopt the snapshot's items.
    Early,
}

choices!(Algorithm: Timed, Early, Search, Dp, Sort, OutDegree, Random);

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
    /// The active nodes. If `None`, they are an item's adopters or, without items, the senders: all for `Timed`, and
    /// the latest for the others.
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
    #[doc(hidden)]
    pub origin: Origin,
}

impl Default for Options {
    fn default() -> Options {
        let (algorithm, active, items, influence, tree, origin) = Default::default();
        Options { algorithm, k: 10, active, items, most_adopted: 5, influence, tree, show_tree: false, seed: 1, origin }
    }
}

impl Options {
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), InvalidOption> {
        require((1..=1000).contains(&self.k), "k must be from 1 to 1000")?;
        require(self.most_adopted > 0, "the number of items must be at least 1")?;
        require(self.active.is_none() || self.items.is_empty(), "give --active or --item, not both")
    }
}

values! {
    Algorithm: Text, |algorithm| Cell::Text(algorithm.to_string().into());
}

fields! {
    /// The effectors of one item.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[non_exhaustive]
    pub struct Effectors {
        /// What chose them.
        pub algorithm: Algorithm,
        /// The item, or `None` if the active nodes are not an item's adopters.
        pub item: Option<String> => key(),
        /// How many nodes are active. That is also the cost of choosing nobody.
        pub active: usize,
        /// Up to k active nodes, those with most neighbours first.
        pub effectors: Vec<String> => detailed_in("sources"),
        /// Their exact cost on the tree.
        pub tree_cost: f64,
        /// Their cost on the whole graph, from sampled worlds that played no part in the choice.
        pub cost: f64,
        /// The standard error of `cost`.
        pub cost_error: f64,
        /// False if the answer says no more than naming nobody would. For `Timed`, the graph then does not explain the
        /// adoptions. For the paper's algorithms and `Search`, `cost` is not clearly below `active`.
        #[serde(default)]
        pub better_than_nobody: bool,
        /// If it is no better than nobody, why. This is for people: its wording may change.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub note: Option<String>,
        /// From `Timed`: how many of the active nodes more likely adopted by themselves than through a neighbour.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub unexplained: Option<usize>,
        /// From `Timed`: the same effectors in detail, those that account for most first.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub sources: Option<Vec<Source>>,
        /// The tree's arcs, each parent before its children, if they were asked for. For `Timed` it is the likeliest cascade.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub tree: Option<Vec<Branch>> => table("effector_tree"),
    }

    /// An effector that was found by the order of adoptions.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[non_exhaustive]
    pub struct Source {
        /// Its id.
        pub node: String,
        /// When it adopted the item or, without items, first sent something.
        pub adopted_at: Time,
        /// The expected number of adopters, itself included, whose line of causes starts with it.
        pub accounts_for: f64,
        /// The chance that it adopted by itself, and not through a neighbour.
        pub spontaneous: f64,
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
}

/// The sources that `Timed` last found on one graph, so that they change only on new evidence.
// Checkpoints hold it as JSON: a field may be added with a default, but none may be renamed or removed.
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct History {
    /// The end of that window, in microseconds.
    end: i64,
    /// Each item with its sources.
    items: Vec<(Option<String>, Vec<String>)>,
}

impl History {
    /// Adds what another share of the same round has found.
    pub fn absorb(&mut self, other: History) {
        self.items.extend(other.items);
    }

    fn of(&self, item: &Option<String>, snapshot: &Snapshot) -> Option<Earlier> {
        let (_, sources) = self.items.iter().find(|(known, _)| known == item)?;
        let sources = sources.iter().filter_map(|name| snapshot.number(name)).collect();
        Some(Earlier { sources, end: Time::from_micros(self.end) })
    }
}

/// Finds the effectors of each item asked for. A node or an item that the snapshot lacks is an error.
pub fn find(snapshot: &Snapshot, options: &Options) -> Result<Vec<Effectors>, AnalysisError> {
    find_until(snapshot, options, None, Share::WHOLE, &Stop::default())
}

/// With a `history`, `Timed` starts from its last sources.
#[doc(hidden)]
pub fn find_until(
    snapshot: &Snapshot,
    options: &Options,
    history: Option<&mut History>,
    share: Share,
    stop: &Stop,
) -> Result<Vec<Effectors>, AnalysisError> {
    options.check()?;
    let usual = if snapshot.items().is_empty() { Influence::Cascade } else { Influence::Items };
    let questions = share.of(questions(snapshot, options)?);
    let network = Network::new(snapshot, options.influence.unwrap_or(usual))?;
    let ordered = questions.iter().find(|question| options.algorithm == Algorithm::Timed && question.has_order());
    let given = (options.influence == Some(Influence::Weight)).then_some(&network);
    let explainer = ordered.map(|question| Explainer::new(snapshot, &question.adopters, given, stop)).transpose()?;
    let finder = Finder {
        snapshot,
        options,
        network,
        explainer,
        shared_tree: OnceCell::new(),
        is_round: history.is_some(),
        stop,
    };
    let answer = |question: Question| {
        let earlier = history.as_ref().and_then(|history| history.of(&question.name, snapshot));
        finder.answer(question, earlier.as_ref())
    };
    let answers = questions.into_iter().map(answer).collect::<Result<Vec<_>, _>>()?;
    if let Some(history) = history {
        let timed = answers.iter().filter(|found| found.algorithm == Algorithm::Timed);
        let items = timed.map(|found| (found.item.clone(), found.effectors.clone())).collect();
        *history = History { end: snapshot.timeline().map_or(i64::MIN, |timeline| timeline.end.as_micros()), items };
    }
    Ok(answers)
}

/// What the answers to one run's questions share.
struct Finder<'a> {
    snapshot: &'a Snapshot,
    options: &'a Options,
    network: Network,
    explainer: Option<Explainer>,
    /// Each node's parent, if the tree does not depend on who is active.
    shared_tree: OnceCell<Option<Vec<(u32, f64)>>>,
    is_round: bool,
    stop: &'a Stop,
}

impl Finder<'_> {
    fn answer(&self, question: Question, earlier: Option<&Earlier>) -> Result<Effectors, Stopped> {
        let Finder { snapshot, options, network, stop, .. } = self;
        let mut is_active = vec![false; snapshot.name_count()];
        for &(node, _) in &question.adopters {
            is_active[node as usize] = true;
        }
        let explainer = self.explainer.as_ref().filter(|_| question.has_order());
        let timed = explainer.map(|explainer| explainer.explain(question.item, &question.adopters, options.k, earlier));
        let forest =
            timed.as_ref().map_or_else(|| self.forest(&is_active), |timed| Forest::new(&timed.parents, &is_active));
        let (algorithm, mut chosen) = match &timed {
            Some(timed) => (Algorithm::Timed, timed.origins.iter().map(|origin| origin.node).collect()),
            None => self.choose_without_order(&forest, &is_active)?,
        };
        chosen.sort_unstable();
        // The cost plays no part in the choice by time, so fewer worlds will do there, and fewer still round after round.
        let seed = worlds::mix(!options.seed);
        let (cost, cost_error) = match timed {
            Some(_) if self.is_round => worlds::estimate_quickly(network, &is_active, &chosen, seed),
            Some(_) => worlds::estimate(network, &is_active, &chosen, (seed, 8), stop)?,
            None => worlds::estimate(network, &is_active, &chosen, (seed, 32), stop)?,
        };
        let active = is_active.iter().filter(|&&is_active| is_active).count();
        let note = match algorithm {
            _ if active == 0 => Some("nobody is active"),
            Algorithm::Timed if chosen.is_empty() => {
                Some("its sources have left the window, and nobody has adopted it since")
            }
            Algorithm::Timed => timed
                .as_ref()
                .filter(|timed| !timed.follows_graph)
                .map(|_| "the graph does not explain who adopted when"),
            Algorithm::Early => chosen.is_empty().then_some("no active node was early to adopt an item"),
            _ if chosen.is_empty() => Some("no active node lowers the cost"),
            _ => {
                (cost + 2.0 * cost_error >= active as f64).then_some("they reach as many inactive nodes as active ones")
            }
        };
        let source = |origin: &timed::Origin| Source {
            node: snapshot.name(origin.node).into(),
            adopted_at: origin.adopted_at,
            accounts_for: origin.accounts_for,
            spontaneous: origin.spontaneous,
        };
        let branch = |place: usize| {
            let [parent, node] =
                [forest.parents[place] as usize, place].map(|place| snapshot.name(forest.nodes[place]).into());
            Branch { parent, node, probability: forest.chances[place] }
        };
        Ok(Effectors {
            algorithm,
            item: question.name,
            active,
            tree_cost: forest.cost(&chosen),
            effectors: snapshot.names_of(chosen),
            cost,
            cost_error,
            better_than_nobody: note.is_none(),
            note: note.map(|reason| format!("no better than naming nobody: {reason}")),
            unexplained: timed.as_ref().map(|timed| timed.unexplained),
            sources: timed.as_ref().map(|timed| timed.origins.iter().map(source).collect()),
            tree: options
                .show_tree
                .then(|| forest.places().filter(|&place| forest.parents[place] != 0).map(branch).collect()),
        })
    }

    fn forest(&self, is_active: &[bool]) -> Forest {
        let network = &self.network;
        let spanning = || (self.options.tree == Tree::Arborescence).then(|| arborescence::extract(network));
        match self.shared_tree.get_or_init(|| network.as_forest().or_else(spanning)) {
            Some(parents) => Forest::new(parents, is_active),
            None => Forest::new(&steiner::extract(network, is_active), is_active),
        }
    }

    /// It also returns the algorithm that has answered.
    fn choose_without_order(&self, forest: &Forest, is_active: &[bool]) -> Result<(Algorithm, Vec<u32>), Stopped> {
        let Options { algorithm, k, .. } = *self.options;
        if let Algorithm::Timed | Algorithm::Early = algorithm {
            let early = early::earliest(self.snapshot, is_active, k);
            if algorithm == Algorithm::Early || !early.is_empty() {
                return Ok((Algorithm::Early, early));
            }
        }
        let chosen = choose(&self.network, forest, is_active, self.options, self.stop)?;
        Ok((if algorithm == Algorithm::Timed { Algorithm::Dp } else { algorithm }, chosen))
    }
}

/// The algorithms that go by the cost. Those that go by time come here only if they have no times.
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
        Algorithm::Dp | Algorithm::Timed | Algorithm::Early => dp::solve(forest, k, stop)?,
        Algorithm::Sort => forest.by_own_cost(k),
        Algorithm::OutDegree => forest.by_out_degree(k),
        Algorithm::Random => {
            let active: Vec<u32> = network.arcs.nodes().filter(|&node| is_active[node as usize]).collect();
            active.sample(&mut rand_pcg::Pcg64Mcg::seed_from_u64(options.seed), k).copied().collect()
        }
    })
}
