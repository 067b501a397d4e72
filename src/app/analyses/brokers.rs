//! Brokers: a small team that reaches everyone.

use super::answer::{IDS_PER_ROW, each, list_nodes};
use super::roles::walk;
use super::{
    About, Analysis, Answer, AnswerType, Attribute, Line, Memory, Reached, Remembered, Roles, Run, Setup, Shown,
    Wording, checked,
};
use crate::app::config::keys::{ANALYZE, Key, key};
use tiestream_core::brokers::{Algorithm, Broker, Brokers, History, Options, Team, find_until};
use tiestream_core::record::{Cell, Row, Rows, find};
use tiestream_core::{AnalysisError, Capture, Snapshot};
use tiestream_system::count::{counted, percent, thousands};
use tiestream_system::failure::UsageError;

pub(super) static ABOUT: About = About {
    name: "brokers",
    question: "What is the smallest team that reaches everyone?",
    title: "Who reaches everyone",
    role: "broker",
    keys: KEYS,
    new,
    answers: &[AnswerType::of::<Brokers>("brokers", shorten)],
    attributes: &[Attribute::of::<u64>(
        "broker_radius",
        "How far it reaches as a broker, or 0 if it is none.",
        Shown::Everywhere,
    )],
    is_usual: true,
    is_list: false,
    is_for_pairs: false,
    always_remembers: false,
};

#[rustfmt::skip]
const KEYS: &[Key] = &[
    key("brokers.algorithm", "search", "search, tree, stdp, or greedy, repl1 or repl2 with -max or -min").option("algorithm", "NAME"),
    key("brokers.radii", "1,2", "How many steps the members of each tier reach, rising").option("radii", "LIST"),
    key("brokers.budgets", "10", "The most members of each tier but the first").option("budgets", "LIST"),
    key("brokers.undirected", "false", "Let reach go both ways along an edge, whatever analyses.undirected says"),
    key("brokers.size", "", "Find the team of this size that reaches most").option("size", "N").chooses_rows(),
    key("brokers.coverage", "", "Find the smallest team that reaches this share of the nodes, such as 0.9").option("coverage", "SHARE"),
    key("brokers.in_order", "false", "Choose the team by whom it reaches along contacts that are each later than the last").option("in-order", ""),
    key("brokers.time_limit", "", "In analyze, let search go on for this long on every core; Ctrl-C gives the best so far").option("time-limit", "LENGTH"),
    key("brokers.effort", "200", "How long search goes on, in steps for each node and arc").option("effort", "N").own_defaults(&[(ANALYZE, "2400")]),
    key("brokers.trials", "10", "How many forests stdp tries").option("trials", "N"),
    key("brokers.seed", "1", "The same seed gives the same answer").option("seed", "N"),
];

/// A terminal shows so many members of each tier in detail.
const DETAILED: usize = 15;

impl Remembered for History {}

pub(super) struct BrokersAnalysis {
    pub options: Options,
    has_min_weight: bool,
}

fn new(&Setup { values, undirected, .. }: &Setup) -> Result<Box<dyn Analysis>, UsageError> {
    let mut options = Options::default();
    options.algorithm = values.choice("brokers.algorithm")?;
    options.radii = values.numbers("brokers.radii")?;
    let has_budgets = options.radii.len() > 1 || values.origin("brokers.budgets").is_some();
    options.budgets = if has_budgets { values.numbers("brokers.budgets")? } else { Vec::new() };
    options.undirected = undirected || values.switch("brokers.undirected")?;
    options.in_order = values.switch("brokers.in_order")?;
    options.effort = values.whole("brokers.effort")?;
    options.trials = values.whole("brokers.trials")?;
    options.seed = values.whole("brokers.seed")?;
    options.size = values.optional_whole("brokers.size")?;
    options.coverage =
        values.read("brokers.coverage", |text| text.parse().map_err(|_| "write a share, such as 0.9"))?;
    checked(&ABOUT, options.check())?;
    Ok(Box::new(BrokersAnalysis { options, has_min_weight: values.text("analyses.min_weight").is_some() }))
}

impl Analysis for BrokersAnalysis {
    fn run(&self, run: Run, memory: &mut Memory) -> Result<Vec<Answer>, AnalysisError> {
        let mut options = self.options.clone();
        options.overtime = run.overtime.cloned();
        let found = memory.update(run.holds_still, |history| find_until(run.snapshot, &options, history, run.stop))?;
        Ok(vec![ABOUT.answers[0].answer(found)])
    }

    fn give_roles(&self, answers: &[Answer], roles: &mut Roles) {
        for team in teams(answers) {
            for member in &team.nodes {
                roles.give(member).set("broker_radius", Cell::Int(team.radius.into()));
            }
        }
    }

    fn words(&self, answers: &[Answer]) -> Wording {
        let Some(found) = each::<Brokers>(answers).find(|found| found.size > 0) else {
            return Wording::new("There is nobody to reach.", []);
        };
        let whom = match found.coverage < 1.0 {
            true => format!("{:.0}% of the nodes", (100.0 * found.coverage).floor()),
            false => "everyone".into(),
        };
        let line = |team: &Team, one: &Broker| {
            let [reaches, alone] = [one.reaches, one.reaches_alone].map(|count| thousands(count as u64));
            let why = match one.uncontacted && one.reaches < 2 {
                true => "nobody contacts it".into(),
                false => {
                    let fewer = one.reaches_in_order.filter(|&count| count < one.reaches);
                    let in_order =
                        fewer.map_or(String::new(), |count| format!("; {} in order of time", thousands(count as u64)));
                    format!(
                        "reaches {reaches} within {}, {alone} of them as the only one{in_order}",
                        counted(team.radius.into(), "step")
                    )
                }
            };
            Line::new(&one.node, why, one.reaches as f64)
        };
        let lines = found.teams.iter().flat_map(|team| team.members.iter().map(|one| line(team, one)));
        let mut says = format!("A team of {} reaches {whom}.", counted(found.size as u64, "broker"));
        if let Some(in_order) = found.reached_in_order.filter(|&count| count < found.reached) {
            let share = percent(in_order as u64, found.reached as u64);
            says += &format!(" If each contact must come after the last, it reaches {share} of those.");
        }
        if self.is_short(found) {
            says += &format!(" So few are enough, since {}.", self.why_so_few());
        }
        Wording::new(says, lines)
    }

    fn reasons(&self, node: u32, answers: &[Answer], seen: &Snapshot) -> Reached {
        let team = teams(answers).find(|team| team.nodes.iter().any(|member| member == seen.name(node)));
        let [graph, _] = seen.both_ways(!self.options.undirected);
        walk(graph, node, team.map_or(0, |team| team.radius), &mut vec![false; graph.len()])
    }

    fn about_reasons(&self, nodes: &str, _: &[Answer]) -> String {
        format!(
            "It reaches {nodes} beside itself{}.",
            if self.options.in_order { ", if the order of contacts is ignored" } else { "" }
        )
    }

    fn uses_order(&self) -> bool {
        true
    }

    fn follows_direction(&self, _: &Capture) -> bool {
        !self.options.undirected
    }

    fn job_setting(&self, key: &str) -> Option<String> {
        (key == "brokers.undirected").then(|| self.options.undirected.to_string())
    }

    fn overtime_unit(&self) -> Option<&'static str> {
        let unit = if self.options.size.is_some() { "nodes reached" } else { "members" };
        (self.options.algorithm == Algorithm::Search).then_some(unit)
    }

    fn advice(&self, answers: &[&Answer], _: usize) -> Option<String> {
        let found = answers.iter().filter_map(|answer| answer.get()).find(|found| self.is_short(found))?;
        let are = if found.size == 1 { "is" } else { "are" };
        Some(format!(
            "{} {are} enough to reach all {}, since {}",
            counted(found.size as u64, "broker"),
            counted(found.reached as u64, "node"),
            self.why_so_few(),
        ))
    }
}

impl BrokersAnalysis {
    fn why_so_few(&self) -> &'static str {
        match self.has_min_weight {
            true => "every tie that is left counts as a step: to count only closer ones, raise --min-weight",
            false => "one passing contact counts as a step: to count only closer ties, pass --min-weight",
        }
    }

    /// Whether fewer than the size that was asked for reach everyone.
    fn is_short(&self, found: &Brokers) -> bool {
        self.options.size.is_some_and(|size| (1..size).contains(&found.size))
    }
}

fn teams(answers: &[Answer]) -> impl Iterator<Item = &Team> {
    each::<Brokers>(answers).flat_map(|found| &found.teams)
}

/// Shows the widest tier first, with its first members in detail and the others several to a row.
fn shorten(Rows { rows, .. }: &mut Rows) {
    let has_member = |row: &Row| row.table.is_some();
    if rows.iter().any(has_member) {
        rows.retain(has_member);
    }
    let radius = |row: &Row| if let Some(&Cell::Int(radius)) = find(&row.cells, "radius") { radius } else { 0 };
    let mut shorter = Vec::new();
    for tier in rows.chunk_by(|one, next| radius(one) == radius(next)).rev() {
        let (first, others) = tier.split_at(tier.len().min(DETAILED));
        shorter.extend_from_slice(first);
        for others in others.chunks(IDS_PER_ROW) {
            let cells = vec![("radius", Cell::Int(radius(&others[0]))), ("more", list_nodes(others))];
            shorter.push(Row { table: None, cells });
        }
    }
    *rows = shorter;
}
