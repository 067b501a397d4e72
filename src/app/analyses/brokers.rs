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
use tiestream_system::count::{counted, thousands};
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
    key("brokers.time_limit", "", "In analyze, let search go on for this long on every core; Ctrl-C gives the best so far").option("time-limit", "LENGTH"),
    key("brokers.effort", "200", "How long search goes on, in steps for each node and arc").option("effort", "N").own_defaults(&[(ANALYZE, "2400")]),
    key("brokers.trials", "10", "How many forests stdp tries").option("trials", "N"),
    key("brokers.seed", "1", "The same seed gives the same answer").option("seed", "N"),
];

/// A terminal shows so many members of each tier in detail.
const DETAILED: usize = 15;

impl Remembered for History {}

pub(super) struct BrokersAnalysis(pub Options);

fn new(&Setup { values, undirected, .. }: &Setup) -> Result<Box<dyn Analysis>, UsageError> {
    let mut options = Options::default();
    options.algorithm = values.choice("brokers.algorithm")?;
    options.radii = values.numbers("brokers.radii")?;
    let has_budgets = options.radii.len() > 1 || values.origin("brokers.budgets").is_some();
    options.budgets = if has_budgets { values.numbers("brokers.budgets")? } else { Vec::new() };
    options.undirected = undirected || values.switch("brokers.undirected")?;
    options.effort = values.whole("brokers.effort")?;
    options.trials = values.whole("brokers.trials")?;
    options.seed = values.whole("brokers.seed")?;
    options.size = values.optional_whole("brokers.size")?;
    options.coverage =
        values.read("brokers.coverage", |text| text.parse().map_err(|_| "write a share, such as 0.9"))?;
    checked(&ABOUT, options.check())?;
    Ok(Box::new(BrokersAnalysis(options)))
}

impl Analysis for BrokersAnalysis {
    fn run(&self, run: Run, memory: &mut Memory) -> Result<Vec<Answer>, AnalysisError> {
        let mut options = self.0.clone();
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
                    format!("reaches {reaches} within {}, {alone} of them alone", counted(team.radius.into(), "step"))
                }
            };
            Line::new(&one.node, why, one.reaches as f64)
        };
        let lines = found.teams.iter().flat_map(|team| team.members.iter().map(|one| line(team, one)));
        Wording::new(format!("A team of {} reaches {whom}.", counted(found.size as u64, "broker")), lines)
    }

    fn reasons(&self, node: u32, answers: &[Answer], seen: &Snapshot) -> Reached {
        let team = teams(answers).find(|team| team.nodes.iter().any(|member| member == seen.name(node)));
        let [graph, _] = seen.both_ways(!self.0.undirected);
        walk(graph, node, team.map_or(0, |team| team.radius), &mut vec![false; graph.len()])
    }

    fn follows_direction(&self, _: &Capture) -> bool {
        !self.0.undirected
    }

    fn job_setting(&self, key: &str) -> Option<String> {
        (key == "brokers.undirected").then(|| self.0.undirected.to_string())
    }

    fn overtime_unit(&self) -> Option<&'static str> {
        let unit = if self.0.size.is_some() { "nodes reached" } else { "members" };
        (self.0.algorithm == Algorithm::Search).then_some(unit)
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
