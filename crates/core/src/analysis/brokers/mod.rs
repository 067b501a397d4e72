//! Broker teams: the fewest nodes that reach every node within their radius.
//!
//! After Chen and Liu, *Becoming Gatekeepers Together with Allies: Collaborative Brokerage over Social Networks*
//! (2019). Any number of members may have the smallest radius, and each larger radius has a budget.
//!
//! ```
//! # use tiestream_core as tiestream;
//! use tiestream::{Snapshot, brokers};
//!
//! let chain = Snapshot::from_edges([("a", "b"), ("b", "c"), ("c", "d"), ("d", "e")]);
//! let mut options = brokers::Options::default();
//! options.budgets = vec![1];
//! assert_eq!(brokers::find(&chain, &options)?.size, 2);
//! # Ok::<(), tiestream::AnalysisError>(())
//! ```

mod cover;
mod heuristics;
mod order;
mod partial;
mod reasons;
mod reduce;
mod search;
mod stdp;
mod steady;
mod swaps;
mod team;
#[cfg(test)]
mod tests;
mod tree;

use std::cmp::Reverse;

use compact_str::CompactString;
use serde::{Deserialize, Serialize};

use super::{AnalysisError, Overtime};
use crate::model::option::choices;
use crate::model::option::{InvalidOption, require};
use crate::record::{fields, values};
use crate::snapshot::Snapshot;
use crate::support::stop::Stop;
use heuristics::{Heuristics, Rule};
use partial::Goal;
use reasons::Description;
use search::Problem;

/// The exact program's tables may have this many cells of four bytes.
const MAX_CELLS: usize = 1 << 28;

/// How a team is found.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Algorithm {
    /// Reductions, a greedy cover and local search. On a forest it is exact.
    #[default]
    Search,
    /// The paper's exact program. It refuses what is not a directed forest.
    Tree,
    /// The paper's STDP: the exact program on random spanning forests.
    Stdp,
    /// The paper's Greedy, by most arcs out.
    GreedyMax,
    /// The paper's Greedy, by fewest arcs in.
    GreedyMin,
    /// The paper's REPL1, by most arcs out.
    Repl1Max,
    /// The paper's REPL1, by fewest arcs in.
    Repl1Min,
    /// The paper's REPL2, by most arcs out.
    Repl2Max,
    /// The paper's REPL2, by fewest arcs in.
    Repl2Min,
}

choices!(Algorithm: Search, Tree, Stdp, GreedyMax, GreedyMin, Repl1Max, Repl1Min, Repl2Max, Repl2Min);

/// What to look for. Start from the default and change fields.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// How to find the team.
    pub algorithm: Algorithm,
    /// How many steps the members of each tier reach, rising: 1 and 2 unless changed.
    pub radii: Vec<u32>,
    /// The most members of each tier but the first: 10 unless changed.
    pub budgets: Vec<usize>,
    /// Whether reach also goes from target to source.
    pub undirected: bool,
    /// How long `search` goes on, in steps for each node and arc: 200 unless changed. Large graphs get a tenth, and
    /// so does a team that is within 1% of the lower bound.
    pub effort: u32,
    /// How many forests `stdp` tries: 10 unless changed.
    pub trials: usize,
    /// The same seed gives the same team.
    pub seed: u64,
    /// Asks `Search` for the team of at most this many that reaches most.
    pub size: Option<usize>,
    /// Asks `Search` for the smallest team that reaches this share of the nodes.
    pub coverage: Option<f64>,
    /// Asks `Search` to count only paths on which each contact is later than the last.
    pub in_order: bool,
    #[doc(hidden)]
    pub overtime: Option<Overtime>,
}

impl Default for Options {
    fn default() -> Options {
        Options {
            algorithm: Algorithm::default(),
            radii: vec![1, 2],
            budgets: vec![10],
            undirected: false,
            effort: 200,
            trials: 10,
            seed: 1,
            size: None,
            coverage: None,
            in_order: false,
            overtime: None,
        }
    }
}

impl Options {
    #[doc(hidden)]
    pub fn check(&self) -> Result<(), InvalidOption> {
        require((1..=16).contains(&self.radii.len()) && self.radii[0] > 0, "give from 1 to 16 radii, each at least 1")?;
        require(self.radii.is_sorted_by(|a, b| a < b), "the radii must rise, as in 1,2,4")?;
        require(
            self.budgets.len() + 1 == self.radii.len(),
            "give one budget for each radius but the first, as in --radii 1,2,4 --budgets 50,5",
        )?;
        require(self.trials > 0, "trials must be at least 1")?;
        require(self.size != Some(0), "the size must be at least 1")?;
        require(
            self.coverage.is_none_or(|share| share > 0.0 && share <= 1.0),
            "the coverage is a share above 0 and up to 1, as in 0.9",
        )?;
        require(self.size.is_none() || self.coverage.is_none(), "give --size or --coverage, not both")?;
        require(
            (self.size.is_none() && self.coverage.is_none()) || self.algorithm == Algorithm::Search,
            "--size and --coverage need --algorithm search",
        )?;
        require(!self.in_order || self.algorithm == Algorithm::Search, "--in-order needs --algorithm search")?;
        require(
            !(self.undirected && self.algorithm == Algorithm::Tree),
            "the tree algorithm needs direction: leave out --undirected, or use search",
        )
    }
}

values! {
    Algorithm: Text, |algorithm| Cell::Text(algorithm.to_string().into());
}

fields! {
    /// A team. It reaches every node, unless a size or a coverage was asked for.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[non_exhaustive]
    pub struct Brokers {
        /// What found it.
        pub algorithm: Algorithm,
        /// How many members it has in all.
        pub size: usize,
        /// No team that reaches as many nodes, or the coverage that was asked for, is smaller than this. If the team was chosen in order, so is that meant.
        pub lower_bound: usize,
        /// How many nodes it reaches, its members included.
        #[serde(default)]
        pub reached: usize,
        /// Their share of all nodes.
        #[serde(default)]
        pub coverage: f64,
        /// How many of them it reaches along contacts that are each later than the last, if the contacts have times.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub reached_in_order: Option<usize> => since(1),
        /// One for each radius, smallest first.
        pub teams: Vec<Team>,
    }

    /// The members of one tier.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[non_exhaustive]
    pub struct Team {
        /// How many steps they reach.
        pub radius: u32,
        /// Their ids, those with most neighbours first.
        pub nodes: Vec<String> => detailed_in("members"),
        /// The same in detail, those that are hardest to do without first.
        #[serde(default)]
        pub members: Vec<Broker>,
    }

    /// One member, and why the team has it.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    #[non_exhaustive]
    pub struct Broker {
        /// Its id.
        pub node: String,
        /// How many nodes are within its radius, itself included.
        pub reaches: usize,
        /// How many of those no other member reaches.
        pub reaches_alone: usize,
        /// Whether it is a member only because nobody contacts it.
        pub uncontacted: bool,
        /// How many nodes it reaches along contacts that are each later than the last, if the contacts have times.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub reaches_in_order: Option<usize>,
    }
}

/// The last team that `Search` found on one graph, so that the next is like it.
// Checkpoints hold it as JSON: a field may be added with a default, but none may be renamed or removed.
#[doc(hidden)]
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct History {
    /// Each radius with its members.
    teams: Vec<(u32, Vec<CompactString>)>,
    rounds: u64,
}

impl History {
    /// The members that are still there, as far as the tiers have room for them, the widest first.
    fn members(&self, snapshot: &Snapshot, tiers: &Tiers) -> Vec<Member> {
        let mut members = Vec::new();
        for (tier, radius) in tiers.radii.iter().enumerate().rev() {
            let names = self.teams.iter().filter(|(its, _)| its == radius).flat_map(|(_, names)| names);
            let nodes = names.filter_map(|name| snapshot.node(name)).take(tiers.budgets[tier]);
            members.extend(nodes.map(|node| Member { node, tier }));
        }
        members
    }

    fn note(&mut self, teams: &[Team]) {
        self.teams = teams.iter().map(|team| (team.radius, team.nodes.iter().map(Into::into).collect())).collect();
        self.rounds = self.rounds.wrapping_add(1);
    }
}

/// The first tier's budget has no limit.
struct Tiers {
    radii: Vec<u32>,
    budgets: Vec<usize>,
}

#[derive(Clone, Copy, Debug)]
struct Member {
    node: u32,
    tier: usize,
}

/// Finds a small team for a snapshot.
pub fn find(snapshot: &Snapshot, options: &Options) -> Result<Brokers, AnalysisError> {
    find_until(snapshot, options, None, &Stop::default())
}

/// With a `history`, `Search` starts from its last team.
#[doc(hidden)]
pub fn find_until(
    snapshot: &Snapshot,
    options: &Options,
    history: Option<&mut History>,
    stop: &Stop,
) -> Result<Brokers, AnalysisError> {
    options.check()?;
    let is_directed = !options.undirected;
    let plain = snapshot.both_ways(is_directed);
    let tiers = Tiers { radii: options.radii.clone(), budgets: [&[usize::MAX], &options.budgets[..]].concat() };
    let in_order = options.in_order.then(|| order::both_ways(snapshot, is_directed, &tiers)).transpose()?;
    let graph = in_order.as_ref().map_or(plain, <[_; 2]>::each_ref);
    let reduction = reduce::reduce(graph, &tiers);
    let size = graph[0].len() + graph[0].arc_count();
    let parents = || tree::parents(graph).filter(|_| !options.in_order);
    let exact = |most| parents().map(|parents| tree::solve(&parents, &tiers, most, stop));
    let by = |rule| Heuristics::new(graph, rule, stop);
    let problem = Problem { graph, tiers: &tiers, reduction: &reduction, options, stop };
    let nodes = graph[0].len();
    // A share such as 0.7 is not exact in binary, and 0.7 of 10 must not come to 8.
    let reach =
        options.coverage.map_or(nodes, |share| ((share * nodes as f64 - 1e-9).ceil() as usize).max(1).min(nodes));
    let is_partial = reach < nodes || options.size.is_some();
    let proven = |team: Vec<Member>| (team, None);
    let unproven = |team: Vec<Member>| (team, Some(reduction.lower_bound));
    let history = history.filter(|_| options.algorithm == Algorithm::Search);
    let last = history.as_ref().map_or(Vec::new(), |history| history.members(snapshot, &tiers));
    let seed = options.seed ^ history.as_ref().map_or(0, |history| history.rounds) << 32;
    let (mut team, bound) = match options.algorithm {
        Algorithm::Search if is_partial => {
            let goal = Goal { size: options.size.unwrap_or(usize::MAX), reach };
            unproven(if last.is_empty() {
                partial::solve(&problem, goal)?
            } else {
                partial::follow(&problem, goal, &last, seed)?
            })
        }
        Algorithm::Search => match exact((64 * size).clamp(1 << 20, MAX_CELLS)) {
            Some(Ok(team)) if last.is_empty() => proven(team),
            Some(Ok(team)) => proven(std::cmp::min_by_key(steady::repair(&problem, &last)?, team, Vec::len)),
            _ if !last.is_empty() => steady::follow(&problem, &last, seed).map(|(team, bound)| (team, Some(bound)))?,
            _ => search::solve(&problem).map(|(team, bound)| (team, Some(bound)))?,
        },
        Algorithm::Tree => {
            let cause = "the graph is not a directed forest, in which no node has two arcs in and there is no cycle: use --algorithm search";
            proven(exact(MAX_CELLS).ok_or_else(|| AnalysisError::unsuitable(cause.into()))??)
        }
        Algorithm::Stdp => unproven(stdp::solve(graph, &tiers, options.trials, options.seed, stop)?),
        Algorithm::GreedyMax => unproven(by(Rule::Max).greedy(&tiers)?),
        Algorithm::GreedyMin => unproven(by(Rule::Min).greedy(&tiers)?),
        Algorithm::Repl1Max => unproven(by(Rule::Max).replace_down(&tiers)?),
        Algorithm::Repl1Min => unproven(by(Rule::Min).replace_down(&tiers)?),
        Algorithm::Repl2Max => unproven(by(Rule::Max).replace_up(&tiers)?),
        Algorithm::Repl2Min => unproven(by(Rule::Min).replace_up(&tiers)?),
    };
    team.sort_unstable_by_key(|member| (member.node, Reverse(member.tier)));
    team.dedup_by_key(|member| member.node);
    if matches!(options.algorithm, Algorithm::Search | Algorithm::Tree | Algorithm::Stdp) {
        spend_budgets(&mut team, &tiers);
    }
    let own = in_order.is_none().then(|| order::for_team(snapshot, is_directed, &tiers, &team)).flatten();
    let Description { teams, reached, reached_in_order } =
        reasons::describe(snapshot, plain, in_order.as_ref().map(|both| &both[0]).or(own.as_ref()), &tiers, &team);
    let counted = reached_in_order.filter(|_| options.in_order).unwrap_or(reached);
    let is_in_budget = teams.iter().zip(&tiers.budgets).all(|(team, &budget)| team.nodes.len() <= budget);
    if !is_in_budget || options.size.map_or(counted < reach, |size| team.len() > size) {
        return Err(AnalysisError::unsuitable("the team that was found is not valid; please report this bug".into()));
    }
    if let Some(history) = history {
        history.note(&teams);
    }
    Ok(Brokers {
        algorithm: options.algorithm,
        size: team.len(),
        lower_bound: if is_partial {
            partial::lower_bound(&problem, reach.min(counted))
        } else {
            bound.unwrap_or(team.len())
        },
        reached,
        coverage: if nodes == 0 { 1.0 } else { reached as f64 / nodes as f64 },
        reached_in_order,
        teams,
    })
}

/// Promoting a member never hurts (the paper's Lemma 1), so no budget is left unused.
fn spend_budgets(team: &mut [Member], tiers: &Tiers) {
    for tier in (1..tiers.radii.len()).rev() {
        let room = tiers.budgets[tier].saturating_sub(team.iter().filter(|member| member.tier == tier).count());
        for member in team.iter_mut().filter(|member| member.tier < tier).take(room) {
            member.tier = tier;
        }
    }
}
