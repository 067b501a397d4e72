//! Links: whom a node should meet.

use super::answer::each;
use super::{
    About, Analysis, Answer, AnswerType, Attribute, Fields, Line, Memory, Remembered, Roles, Run, Setup, Shown,
    Wording, checked,
};
use crate::app::config::keys::{DEMO, Key, key};
use crate::app::config::{Values, read_candidates};
use tiestream_connectors::HistoryOptions;
use tiestream_core::links::{History, Links, Nodes, Options, Probability, Recommended, Report, find_until};
use tiestream_core::record::{Cell, Rows, find};
use tiestream_core::{AnalysisError, Capture, Origin, Span};
use tiestream_system::failure::UsageError;
use tiestream_system::metrics::METRICS;

pub(super) static ABOUT: About = About {
    name: "links",
    question: "Which likely new links would bring a node closest to everyone?",
    title: "Who should meet",
    role: "link",
    keys: KEYS,
    new,
    answers: &[AnswerType::of::<Links>("links", shorten), AnswerType::of::<Report>("link_report", |_| {})],
    attributes: &[
        Attribute::of::<Vec<String>>("recommended", "The nodes that are recommended to it.", Shown::InGraphml),
        Attribute::of::<u64>("recommended_links", "How many links are recommended to it.", Shown::InRecords),
    ],
    is_usual: true,
    is_list: true,
    is_for_pairs: true,
    always_remembers: true,
};

#[rustfmt::skip]
const KEYS: &[Key] = &[
    key("links.algorithm", "greedy", "greedy, exact, top-edges, d-greedy, most-probable, hybrid or random").option("algorithm", "NAME"),
    key("links.k", "5", "The most links for each node").option("k", "N").own_defaults(&[(DEMO, "3")]).chooses_rows(),
    key("links.node", "", "A node to recommend for, which may be repeated; the most active if not given").option("node", "ID").list().chooses_rows(),
    key("links.all", "false", "Recommend for every node").option("all", ""),
    key("links.most_active", "100", "How many of the most active nodes").option("most-active", "N").own_defaults(&[(DEMO, "2")]),
    key("links.directed", "false", "Let distances and new links follow direction").option("directed", ""),
    key("links.recommender", "adamic-adar", "adamic-adar or rooted-pagerank").option("recommender", "NAME"),
    key("links.shortlist", "20", "How many candidates the recommender gives each node, up to 64").option("shortlist", "N"),
    key("links.candidates", "", "A file with rows of node,candidate,probability, in place of the recommender").option("candidates", "FILE"),
    key("links.probability", "learned", "Where chances come from: learned, or from a score by cubic, linear, log, exponential, or in a stream empirical").option("probability", "KIND").first_default("cubic"),
    key("links.horizon", "", "The time within which a link is to form, for learned chances; the time between runs, or an eighth of a file's, if not given").option("horizon", "SPAN"),
    key("links.probable", "3", "How many of hybrid's links are the likeliest").option("probable", "N"),
    key("links.seed", "1", "The same seed gives the same answer").option("seed", "N"),
];

/// Fewer nodes are not worth a share of their own.
const MIN_NODES: usize = 25;
/// The words cover the first links of so many nodes.
const MAX_LINES: usize = 1000;

impl Remembered for History {}

pub(super) struct LinksAnalysis(pub Options);

fn new(&Setup { values, every, undirected, .. }: &Setup) -> Result<Box<dyn Analysis>, UsageError> {
    let mut options = Options::default();
    options.nodes = match (values.switch("links.all")?, values.nodes("links.node")) {
        (true, named) if !named.is_empty() => {
            return Err(values.invalid("links.node", "give --node or --all, not both"));
        }
        (true, _) => Nodes::All,
        (false, named) if named.is_empty() => Nodes::MostActive(values.count("links.most_active")? as usize),
        (false, named) => Nodes::Named(named),
    };
    options.directed = values.switch("links.directed")?;
    if undirected && options.directed {
        return Err(values.invalid("links.directed", "give --directed or --undirected, not both"));
    }
    options.algorithm = values.choice("links.algorithm")?;
    options.k = values.whole("links.k")?;
    options.recommender = values.choice("links.recommender")?;
    options.shortlist = values.whole("links.shortlist")?;
    options.probability = values.choice("links.probability")?;
    options.horizon =
        values.optional("links.horizon")?.or(every.filter(|_| options.probability == Probability::Learned));
    options.candidates = values.text("links.candidates").map(|_| Vec::new());
    options.probable = values.whole("links.probable")?;
    options.seed = values.whole("links.seed")?;
    options.origin.may_have_expired = !values.is_whole_input;
    checked(&ABOUT, options.check())?;
    Ok(Box::new(LinksAnalysis(options)))
}

fn recommend(
    options: &Options,
    run: Run,
    history: &mut History,
    last: &Recommended,
) -> Result<Vec<Answer>, AnalysisError> {
    let found = find_until(run.snapshot, options, history, last, run.share, run.stop)?;
    Ok(found.into_iter().map(|links| ABOUT.answers[0].answer(links)).collect())
}

impl Analysis for LinksAnalysis {
    fn run(&self, run: Run, memory: &mut Memory) -> Result<Vec<Answer>, AnalysisError> {
        let mut history: History = memory.open()?;
        let last = if run.holds_still { history.recommended(run.snapshot) } else { Recommended::new() };
        let report = history.review(run.snapshot).filter(|_| run.share.index == 0);
        let found = recommend(&self.0, run, &mut history, &last);
        *memory = Memory::of(history);
        Ok(report.map(|report| ABOUT.answers[1].answer(report)).into_iter().chain(found?).collect())
    }

    fn give_roles(&self, answers: &[Answer], roles: &mut Roles) {
        for found in each::<Links>(answers).filter(|found| !found.links.is_empty()) {
            let role = roles.give(&found.node);
            // A node that is named twice has its links once.
            if role.get("recommended").is_null() {
                role.set("recommended_links", Cell::Int(found.links.len() as u64));
                found.links.iter().for_each(|link| role.push("recommended", &link.node));
            }
        }
    }

    fn words(&self, answers: &[Answer]) -> Wording {
        let mut lines: Vec<Line> = Vec::new();
        for (found, link) in each::<Links>(answers).filter_map(|found| Some((found, found.links.first()?))) {
            let why = found.horizon_seconds.filter(|_| found.calibrated).map_or(String::new(), |seconds| {
                let horizon = Span::from_secs(seconds.round() as i64);
                format!("about {:.0}% likely within {horizon}", (100.0 * link.probability).max(1.0))
            });
            let (node, other) = ((&found.node).min(&link.node), Some((&found.node).max(&link.node).clone()));
            if lines.len() < MAX_LINES && lines.iter().all(|line| line.node != *node || line.other != other) {
                lines.push(Line { other, ..Line::new(node, why, link.probability) });
            }
        }
        match lines.is_empty() {
            true => Wording::new("There are no candidates.", []),
            false => Wording::new(
                "Of the ties that may form, these would bring the busiest nodes closest to everyone.",
                lines,
            ),
        }
    }

    fn about_reasons(&self, nodes: &str, _: &[Answer]) -> String {
        format!("The two have {nodes} in common.")
    }

    fn run_for(&self, node: &str, run: Run, memory: &Memory) -> Option<Result<Vec<Answer>, AnalysisError>> {
        let mut options = self.0.clone();
        options.nodes = Nodes::Named(vec![node.into()]);
        Some(memory.open().and_then(|mut history: History| {
            let last = if run.holds_still { history.recommended(run.snapshot) } else { Recommended::new() };
            recommend(&options, run, &mut history, &last)
        }))
    }

    fn follows_direction(&self, _: &Capture) -> bool {
        self.0.directed
    }

    fn uses_times(&self) -> bool {
        self.0.probability == Probability::Learned
    }

    fn read_files(&mut self, values: &Values, input: &HistoryOptions) -> anyhow::Result<()> {
        if let Some(path) = values.path("links.candidates") {
            let (origin, rows) = read_candidates(path, input)?;
            self.0.origin = Origin { may_have_expired: self.0.origin.may_have_expired, ..origin };
            self.0.candidates = Some(rows);
        }
        Ok(self.0.check()?)
    }

    fn send_files(&self, job: &mut Fields) {
        job.put("candidates", &self.0.candidates);
    }

    fn receive_files(&mut self, job: &Fields) -> serde_json::Result<()> {
        self.0.candidates = job.get("candidates")?;
        Ok(())
    }

    fn job_setting(&self, key: &str) -> Option<String> {
        self.0.horizon.filter(|_| key == "links.horizon").map(|horizon| horizon.to_string())
    }

    fn shares(&self, nodes: usize, _: usize) -> usize {
        let asked = match &self.0.nodes {
            Nodes::Named(names) => names.len(),
            Nodes::MostActive(count) if self.0.candidates.is_none() => nodes.min(*count),
            _ => nodes,
        };
        asked / MIN_NODES
    }

    fn join(&self, memory: &mut Memory, later: &Memory) -> Result<(), AnalysisError> {
        let mut history: History = memory.open()?;
        history.absorb(later.open()?);
        *memory = Memory::of(history);
        Ok(())
    }

    fn count(&self, answers: &[Answer]) {
        for report in each::<Report>(answers) {
            METRICS.links_expected.inc_by(report.expected.max(0.0));
            METRICS.links_accepted.inc_by(report.accepted);
        }
    }

    fn check_for_one_window(&self, values: &Values) -> Result<(), UsageError> {
        let cause = "it is learned from earlier windows: use `tiestream replay`, or another function";
        match self.0.probability {
            Probability::Empirical => Err(values.invalid("links.probability", cause)),
            _ => Ok(()),
        }
    }
}

/// Moves what is the same for all nodes to the title.
fn shorten(record: &mut Rows) {
    let is_calibrated = matches!(find(&record.own, "calibrated"), Some(Cell::Bool(true)));
    let state = if is_calibrated { "calibrated" } else { "not calibrated" };
    record.caption = match find(&record.own, "horizon_seconds") {
        Some(Cell::Float(seconds)) => {
            format!(", with chances for the next {}, {state}", Span::from_micros((seconds * 1e6).round() as i64))
        }
        _ => format!(", with chances that are {state}"),
    };
    record.hide(&["calibrated", "horizon_seconds"]);
}
