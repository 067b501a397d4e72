//! Broker teams: the fewest nodes that reach every node within their radius.
//!
//! After Chen and Liu, *Becoming Gatekeepers Together with Allies: Collaborative Brokerage over Social Networks*
//! (2019). Any number of members may have the smallest radius, and each larger radius has a budget.
//!
//! ```
//! use tiestream::{Snapshot, brokers};
//!
//! let chain = Snapshot::from_edges([("a", "b"), ("b", "c"), ("c", "d"), ("d", "e")]);
//! let mut options = brokers::Options::default();
//! options.budgets = vec![1];
//! assert_eq!(brokers::find(&chain, &options)?.size, 2);
//! # Ok::<(), tiestream::AnalysisError>(())
//! ```

mod heuristics;
mod reduce;
mod search;
mod stdp;
mod team;
#[cfg(test)]
mod tests;
mod tree;

use std::cmp::Reverse;

use serde::{Deserialize, Serialize};

use super::AnalysisError;
use crate::model::option::choices;
use crate::model::option::{InvalidOption, require};
use crate::snapshot::{Adjacency, Snapshot, Walker};
use crate::support::stop::Stop;
use heuristics::{Heuristics, Rule};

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
        }
    }
}

impl Options {
    pub(crate) fn check(&self) -> Result<(), InvalidOption> {
        require((1..=16).contains(&self.radii.len()) && self.radii[0] > 0, "give from 1 to 16 radii, each at least 1")?;
        require(self.radii.is_sorted_by(|a, b| a < b), "the radii must rise, as in 1,2,4")?;
        require(
            self.budgets.len() + 1 == self.radii.len(),
            "give one budget for each radius but the first, as in --radii 1,2,4 --budgets 50,5",
        )?;
        require(self.trials > 0, "trials must be at least 1")?;
        require(
            !(self.undirected && self.algorithm == Algorithm::Tree),
            "the tree algorithm needs direction: leave out --undirected, or use search",
        )
    }
}

/// A team that reaches every node.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Brokers {
    /// What found it.
    pub algorithm: Algorithm,
    /// How many members it has in all.
    pub size: usize,
    /// No team is smaller than this.
    pub lower_bound: usize,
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
    pub nodes: Vec<String>,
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
    find_until(snapshot, options, &Stop::default())
}

pub(crate) fn find_until(snapshot: &Snapshot, options: &Options, stop: &Stop) -> Result<Brokers, AnalysisError> {
    options.check()?;
    let graph = snapshot.both_ways(!options.undirected);
    let tiers = Tiers { radii: options.radii.clone(), budgets: [&[usize::MAX], &options.budgets[..]].concat() };
    let reduction = reduce::reduce(graph, &tiers);
    let size = graph[0].len() + graph[0].arc_count();
    let exact = |most| tree::parents(graph).map(|parents| tree::solve(&parents, &tiers, most, stop));
    let by = |rule| Heuristics::new(graph, rule, stop);
    let (mut team, is_exact) = match options.algorithm {
        Algorithm::Search => match exact((64 * size).clamp(1 << 20, MAX_CELLS)) {
            Some(Ok(team)) => (team, true),
            _ => {
                let steps = u64::from(options.effort).saturating_mul(size.min(1 << 18).max(size / 10) as u64);
                (search::solve(graph, &tiers, &reduction, steps, options.seed, stop)?, false)
            }
        },
        Algorithm::Tree => {
            let cause = "the graph is not a directed forest, in which no node has two arcs in and there is no cycle: use --algorithm search";
            (exact(MAX_CELLS).ok_or_else(|| AnalysisError::unsuitable(cause.into()))??, true)
        }
        Algorithm::Stdp => (stdp::solve(graph, &tiers, options.trials, options.seed, stop)?, false),
        Algorithm::GreedyMax => (by(Rule::Max).greedy(&tiers)?, false),
        Algorithm::GreedyMin => (by(Rule::Min).greedy(&tiers)?, false),
        Algorithm::Repl1Max => (by(Rule::Max).replace_down(&tiers)?, false),
        Algorithm::Repl1Min => (by(Rule::Min).replace_down(&tiers)?, false),
        Algorithm::Repl2Max => (by(Rule::Max).replace_up(&tiers)?, false),
        Algorithm::Repl2Min => (by(Rule::Min).replace_up(&tiers)?, false),
    };
    team.sort_unstable_by_key(|member| (member.node, Reverse(member.tier)));
    team.dedup_by_key(|member| member.node);
    if matches!(options.algorithm, Algorithm::Search | Algorithm::Tree | Algorithm::Stdp) {
        spend_budgets(&mut team, &tiers);
    }
    let of_tier = |tier| team.iter().filter(|member| member.tier == tier).map(|member| member.node).collect::<Vec<_>>();
    let by_tier: Vec<Vec<u32>> = (0..tiers.radii.len()).map(of_tier).collect();
    if !is_valid(graph[0], &tiers, &by_tier) {
        return Err(AnalysisError::unsuitable(
            "the team that was found does not cover the graph; please report this bug".into(),
        ));
    }
    Ok(Brokers {
        algorithm: options.algorithm,
        size: team.len(),
        lower_bound: if is_exact { team.len() } else { reduction.lower_bound },
        teams: tiers
            .radii
            .iter()
            .zip(by_tier)
            .map(|(&radius, nodes)| Team { radius, nodes: snapshot.names_of(nodes) })
            .collect(),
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

fn is_valid(forward: &Adjacency, tiers: &Tiers, by_tier: &[Vec<u32>]) -> bool {
    let mut covered = vec![false; forward.len()];
    let mut walker = Walker::new(forward.len());
    for (members, &radius) in by_tier.iter().zip(&tiers.radii) {
        for &node in walker.ball(forward, members, radius).iter() {
            covered[node as usize] = true;
        }
    }
    !covered.contains(&false) && by_tier.iter().zip(&tiers.budgets).all(|(members, &budget)| members.len() <= budget)
}
