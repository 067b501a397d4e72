//! Spanners: who holds the graph together.

use std::sync::Once;

use super::answer::each;
use super::roles::walk;
use super::{
    About, Analysis, Answer, AnswerType, Attribute, DirectionWarning, Fields, Line, Memory, Reached, Remembered, Roles,
    Run, Setup, Shown, Wording, checked,
};
use crate::app::config::keys::{ANALYZE, DEMO, Key, key};
use crate::app::config::{Values, read_communities};
use tiestream_connectors::HistoryOptions;
use tiestream_core::record::{Cell, Rows, find};
use tiestream_core::spanners::{Algorithm, Communities, History, Options, Spanner, Spanners, find_until};
use tiestream_core::{AnalysisError, Snapshot, quoted};
use tiestream_system::count::{counted, in_percent, thousands};
use tiestream_system::failure::UsageError;

pub(crate) static ABOUT: About = About {
    name: "spanners",
    question: "Whose removal would pull the graph furthest apart, or stop most of a spread?",
    title: "Who holds it together",
    role: "spanner",
    keys: KEYS,
    new: |setup| Ok(Box::new(SpannersAnalysis::new(setup)?)),
    answers: &[AnswerType::of::<Spanners>("spanners", shorten)],
    attributes: &[
        Attribute::of::<u64>(
            "spanner_rank",
            "Its place among the spanners, from 1, or 0 if it is none.",
            Shown::Everywhere,
        ),
        Attribute::of::<f64>("spanner_score", "Its score as a spanner.", Shown::InGraphml),
    ],
    is_usual: true,
    is_list: false,
    is_for_pairs: false,
    always_remembers: false,
};

#[rustfmt::skip]
const KEYS: &[Key] = &[
    key("spanners.algorithm", "auto", "auto (search where that cuts off real groups, and else timed), search, timed, greedy, constraint, effective-size, icc, bicc, ap-bicc, path-count, two-step, pagerank, his or max-d").option("algorithm", "NAME").first_default("greedy"),
    key("spanners.k", "", "How many spanners; if not given, 10, or a fifth of the nodes where that is fewer").option("k", "N").own_defaults(&[(DEMO, "4")]).first_default("10").chooses_rows(),
    key("spanners.min_group", "1", "Count only pieces of at least this many nodes as separated").option("min-group", "N"),
    key("spanners.effort", "4", "How long search goes on, in steps for each node and arc; it sets the spreads of timed too").option("effort", "N").own_defaults(&[(ANALYZE, "5000")]),
    key("spanners.time_limit", "", "In analyze, let search go on for this long on every core; Ctrl-C gives the best so far").option("time-limit", "LENGTH"),
    key("spanners.depth", "2", "How many steps BICC's first stage looks ahead").option("depth", "N"),
    key("spanners.shortlist", "", "How many nodes BICC's first stage keeps; twice k if not given").option("shortlist", "N"),
    key("spanners.communities", "", "A file with rows of node,community; they are found if not given").option("communities", "FILE"),
    key("spanners.undirected", "false", "Let timed pass things both ways along a contact, whatever analyses.undirected says"),
    key("spanners.seed", "1", "The same seed gives the same answer").option("seed", "N"),
];

/// Unless k is given, a small graph gets a spanner for so many nodes, so that some pairs remain to be separated.
const NODES_PER_SPANNER: usize = 5;

impl Remembered for History {}

pub(super) struct SpannersAnalysis {
    pub options: Options,
    is_k_given: bool,
    warned_of_outsiders: Once,
    direction: DirectionWarning,
}

impl SpannersAnalysis {
    pub fn new(&Setup { values, undirected, direction, .. }: &Setup) -> Result<SpannersAnalysis, UsageError> {
        let k = values.optional_whole("spanners.k")?;
        let mut options = Options::default();
        options.algorithm = values.choice("spanners.algorithm")?;
        options.k = k.unwrap_or(options.k);
        options.depth = values.whole("spanners.depth")?;
        options.shortlist = values.optional_whole("spanners.shortlist")?;
        options.min_group = values.whole("spanners.min_group")?;
        options.effort = values.whole("spanners.effort")?;
        options.undirected = undirected || values.switch("spanners.undirected")?;
        options.seed = values.whole("spanners.seed")?;
        checked(&ABOUT, options.check())?;
        Ok(SpannersAnalysis {
            options,
            is_k_given: k.is_some(),
            warned_of_outsiders: Once::new(),
            direction: direction.clone(),
        })
    }
}

impl Analysis for SpannersAnalysis {
    fn run(&self, run: Run, memory: &mut Memory) -> Result<Vec<Answer>, AnalysisError> {
        let Run { snapshot, holds_still, communities, overtime, stop, .. } = run;
        // A misspelt id in the file would otherwise only lower `rho`.
        let mut outsiders = self.options.communities.iter().flat_map(|given| given.outsiders(snapshot));
        if let Some(first) = outsiders.next().map(quoted) {
            let warn = || tracing::warn!("--communities lacks {} of the nodes, such as {first}", 1 + outsiders.count());
            self.warned_of_outsiders.call_once(warn);
        }
        let mut options = self.options.clone();
        options.overtime = overtime.cloned();
        if !self.is_k_given {
            options.k = options.k.min(snapshot.node_count() / NODES_PER_SPANNER).max(1);
        }
        let found = memory.update(holds_still, |history| find_until(snapshot, &options, communities, history, stop))?;
        self.direction
            .give_if(|| found.algorithm == Algorithm::Timed && !options.undirected && snapshot.has_sorted_ends());
        Ok(vec![ABOUT.answers[0].answer(found)])
    }

    fn give_roles(&self, answers: &[Answer], roles: &mut Roles) {
        for (rank, one) in (1..).zip(spanners(answers)).filter(|(_, one)| does_something(one)) {
            let role = roles.give(&one.node);
            role.set("spanner_rank", Cell::Int(rank));
            role.set("spanner_score", Cell::Float(one.score));
        }
    }

    fn words(&self, answers: &[Answer]) -> Wording {
        let Some(found) = each::<Spanners>(answers).find(|found| !found.nodes.is_empty()) else {
            return Wording::new("Nobody does.", []);
        };
        if let Some(share) = found.share {
            let says = format!(
                "Of what spreads in the order of the contacts, {} passes through {}.",
                in_percent(share),
                if found.nodes.len() == 1 {
                    "1 spanner".into()
                } else {
                    format!("one of {} spanners", found.nodes.len())
                }
            );
            return Wording::new(says, found.nodes.iter().map(|one| Line::new(&one.node, what_it_carries(one), 0.0)));
        }
        let says = match found.cutting.zip(found.cutting_share) {
            Some((cutting @ 1.., share)) => {
                let share = in_percent(share);
                format!(
                    "Without {}, {share} of the others' pairs cannot reach each other.",
                    counted(cutting as u64, "spanner")
                )
            }
            // A worker of an earlier release does not say how many it takes.
            None if found.separated_pairs > 0 => "Without these, some of the others cannot reach each other.".into(),
            _ => "Nobody was found to cut anyone off. To remove more, set spanners.k.".into(),
        };
        let listed = found.nodes.iter().filter(|one| does_something(one));
        Wording::new(says, listed.map(|one| Line::new(&one.node, what_it_cuts_off(one), 0.0)))
    }

    /// The pieces at `node`, less the largest, once all the spanners are gone. For `timed`, those whom it contacts.
    fn reasons(&self, node: u32, answers: &[Answer], seen: &Snapshot) -> Reached {
        if is_timed(answers) {
            return seen.both_ways(!self.options.undirected)[0].of(node).iter().map(|&next| (next, node)).collect();
        }
        let graph = seen.undirected();
        let mut is_passed = vec![false; graph.len()];
        for spanner in spanners(answers).filter_map(|one| seen.number(&one.node)) {
            is_passed[spanner as usize] = true;
        }
        let mut pieces: Vec<Reached> = Vec::new();
        for &next in graph.of(node) {
            if !is_passed[next as usize] {
                pieces.push([vec![(next, node)], walk(graph, next, u32::MAX, &mut is_passed)].concat());
            }
        }
        pieces.sort_by_key(|piece| std::cmp::Reverse(piece.len()));
        pieces.into_iter().skip(1).flatten().collect()
    }

    fn about_reasons(&self, nodes: &str, answers: &[Answer]) -> String {
        match is_timed(answers) {
            true => format!("It can pass things straight on to {nodes}."),
            false => format!("With the other spanners, it cuts off {nodes}."),
        }
    }

    fn uses_order(&self) -> bool {
        self.options.uses_order()
    }

    fn job_setting(&self, key: &str) -> Option<String> {
        (key == "spanners.undirected").then(|| (self.options.undirected && self.uses_order()).to_string())
    }

    fn uses_communities(&self) -> bool {
        self.options.communities.is_none()
    }

    fn read_files(&mut self, values: &Values, input: &HistoryOptions) -> anyhow::Result<()> {
        self.options.communities =
            values.path("spanners.communities").map(|path| read_communities(path, input)).transpose()?;
        Ok(())
    }

    fn send_files(&self, job: &mut Fields) {
        if let Some(given) = &self.options.communities {
            job.put("communities", &given.memberships());
            job.put("community_names", &given.names);
        }
    }

    fn receive_files(&mut self, job: &Fields) -> serde_json::Result<()> {
        let names = job.get("community_names")?;
        self.options.communities =
            job.get::<Option<_>>("communities")?.map(|all| Communities::from_memberships(all, names));
        Ok(())
    }

    fn overtime_unit(&self) -> Option<&'static str> {
        matches!(self.options.algorithm, Algorithm::Search | Algorithm::Auto).then_some("pairs separated")
    }

    fn advice(&self, answers: &[&Answer], most_nodes: usize) -> Option<String> {
        let k = self.options.k;
        let cuts = answers.iter().filter_map(|it| it.get()).any(|it: &Spanners| it.algorithm != Algorithm::Timed);
        if cuts && self.is_k_given && (1..k.saturating_mul(3)).contains(&most_nodes) {
            return Some(format!(
                "removing {} of {most_nodes} nodes leaves few pairs to separate: lower -k",
                k.min(most_nodes)
            ));
        }
        if answers.iter().filter_map(|it| it.get()).any(|it: &Spanners| it.share.is_some() && it.nodes.is_empty()) {
            let cure = if self.options.undirected { "" } else { ": if contacts go both ways, pass --undirected" };
            return Some(format!("nothing passes through any node in the order of the contacts{cure}"));
        }
        let cuts_off_no_group = |found: &Spanners| {
            let largest = found.nodes.iter().flat_map(|spanner| &spanner.cuts_off).max();
            found.algorithm == Algorithm::Search && largest.is_some_and(|&size| size <= 2)
        };
        let advice = "these spanners cut off only single nodes and pairs: for those who join groups, try --min-group 5, or \
                      --algorithm constraint";
        (most_nodes >= 100 && answers.iter().filter_map(|it| it.get()).any(cuts_off_no_group)).then(|| advice.into())
    }
}

fn spanners(answers: &[Answer]) -> impl Iterator<Item = &Spanner> {
    each::<Spanners>(answers).flat_map(|found| &found.nodes)
}

fn is_timed(answers: &[Answer]) -> bool {
    each::<Spanners>(answers).any(|found| found.algorithm == Algorithm::Timed)
}

/// An answer has k nodes even where fewer matter. The rest get no role, and no sentence counts them.
fn does_something(spanner: &Spanner) -> bool {
    spanner.score > 0.0 || !spanner.cuts_off.is_empty() || spanner.distance_growth > Some(0.0)
}

fn what_it_cuts_off(spanner: &Spanner) -> String {
    let size = |size: u32| thousands(size.into());
    match spanner.cuts_off[..] {
        [] if spanner.distance_growth > Some(0.0) => "cuts nobody off, but keeps paths short".into(),
        [] => String::new(),
        [1, ..] => "cuts off only single nodes".into(),
        [largest] => format!("cuts off a group of {}", size(largest)),
        [largest, next] => format!("cuts off groups of {} and {}", size(largest), size(next)),
        [largest, next, ..] => format!("cuts off groups of {} and {}, and more", size(largest), size(next)),
    }
}

fn what_it_carries(spanner: &Spanner) -> String {
    let [from, to] = [&spanner.from_communities, &spanner.to_communities].map(|names| {
        let mut main: Vec<&str> = names.iter().flatten().take(2).map(String::as_str).collect();
        main.sort_unstable();
        format!("{} {}", if main.len() == 1 { "community" } else { "communities" }, main.join(" and "))
    });
    let is_known = [&spanner.from_communities, &spanner.to_communities]
        .iter()
        .all(|names| names.iter().flatten().next().is_some());
    let route = match (is_known, from == to) {
        (false, _) => String::new(),
        (true, true) => format!(", mainly within {from}"),
        (true, false) => format!(", mainly from {from} to {to}"),
    };
    format!("carries {}{route}", in_percent(spanner.score))
}

/// Shows what the algorithm went by.
fn shorten(record: &mut Rows) {
    record.hide(&["rank", "cutting", "cutting_share"]);
    if find(&record.own, "chance").is_some_and(|chance| !chance.is_null()) {
        record.hide(&[
            "separated_pairs",
            "connected_pairs",
            "rho",
            "score",
            "cuts_off",
            "communities",
            "distance_growth",
        ]);
    }
}
