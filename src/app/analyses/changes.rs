//! Changes: what differs from its own past. Each is written as a `finding`.

use std::cell::LazyCell;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use serde::{Deserialize, Serialize};

use super::answer::each;
use super::grouping::{Grouping, called};
use super::spanners::SpannersAnalysis;
use super::{About, Analysis, Answer, AnswerType, Line, Memory, Reached, Remembered, Roles, Run, Setup, Tick, Wording};
use crate::app::config::keys::{DEMO, Key, key};
use crate::app::dates::when;
use tiestream_core::changes::{Baseline, Change, ChangeKind, KINDS, Options, Round, Structure};
use tiestream_core::record::{Rows, fields};
use tiestream_core::{AnalysisError, Capture, Partition, Snapshot, Time};
use tiestream_formats::Attributes;
use tiestream_system::count::{about, counted, thousands};
use tiestream_system::failure::UsageError;
use tiestream_system::metrics::METRICS;

pub(crate) static ABOUT: About = About {
    name: "changes",
    question: "What has changed, by more than chance?",
    title: "What changed",
    role: "changed",
    keys: KEYS,
    new,
    answers: &[AnswerType::of::<Finding>("finding", shorten)],
    attributes: &[],
    is_usual: false,
    is_list: true,
    is_for_pairs: false,
    always_remembers: true,
};

#[rustfmt::skip]
const KEYS: &[Key] = &[
    key("changes.k", "10", "The most findings in a round; others wait for the next").option("k", "N").own_defaults(&[(DEMO, "2")]),
    key("changes.false_alarms", "0.5", "At most how many findings a round should have, on average, where nothing changes; a higher number tells less certain ones too").option("false-alarms", "RATE"),
    key("changes.max_nodes", "50000", "The most nodes of a graph that are remembered, the busiest first"),
    key("changes.max_ties", "500000", "The same for ties"),
];

fields! {
    /// Something that differs from its own past, by more than chance.
    #[derive(Clone, Serialize, Deserialize)]
    pub(crate) struct Finding {
        /// Made from the graph, the kind, the subject and `since`, so it is the same whenever this finding is made again.
        pub id: String,
        /// What has happened.
        pub kind: ChangeKind,
        /// Whom it is about: a node, a tie's ends, a few members of each part of a community, or the connectors of two groups.
        pub nodes: Vec<String>,
        /// The two groups. For a split or a merger, the two communities apart, and the one that they are together.
        pub groups: Vec<String>,
        /// How many nodes each of those has.
        pub sizes: Vec<u32>,
        /// The start of the first round that differs.
        pub since: Time,
        /// The count since then. It counts strangers for `new_contacts`, windows for `new_spanner`, and else contacts.
        pub observed: f64,
        /// The count that its past would give in those rounds.
        pub expected: f64,
        /// Among all subjects, chance gives so large a change in at most one round of ten to this power.
        pub surprise: f64,
        /// The finding in a sentence.
        pub text: String,
    }
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
struct Known {
    baseline: Baseline,
    rounds: u64,
    /// The ends of the last round, and of the last window whose structure was looked at.
    end: Option<Time>,
    structure_end: Option<Time>,
    /// The last round's, which the API shows after a restart.
    findings: Vec<Finding>,
}

impl Remembered for Known {}

pub(super) struct ChangesAnalysis {
    options: Options,
    pub grouping: Grouping,
    pub attributes: Arc<Attributes>,
    /// With a stream's effort, so that a report finds what a stream does.
    pub spanners: SpannersAnalysis,
    undirected: bool,
    /// How many rounds have had `k` findings.
    full_rounds: AtomicUsize,
}

/// One full round is a busy day. After so many, the user is told once.
const MANY_FULL_ROUNDS: usize = 10;

fn new(setup: &Setup) -> Result<Box<dyn Analysis>, UsageError> {
    let values = setup.values;
    let rate = |text: &str| {
        text.parse()
            .ok()
            .filter(|&rate| rate > 0.0 && rate <= 100.0)
            .ok_or("write a number above 0 and up to 100, such as 0.01")
    };
    let options = Options {
        k: values.count("changes.k")? as usize,
        false_alarms: values.required("changes.false_alarms", values.read("changes.false_alarms", rate)?)?,
        max_nodes: values.count("changes.max_nodes")? as usize,
        max_ties: values.count("changes.max_ties")? as usize,
        connectors: values.whole("groups.connectors")?,
        min_group: values.whole("groups.min_size")?,
    };
    if setup.is_scheduled && setup.every.is_none() {
        return Err(values
            .invalid("analyses.run", "changes needs rounds to compare: give a --window, or a --slide and --every"));
    }
    // A series that appears only with its first count would hide that count from `rate`.
    KINDS.iter().for_each(|kind| _ = METRICS.findings.with_label_values(&[kind]));
    let (grouping, attributes, full_rounds) = Default::default();
    let mut of_a_stream = values.clone();
    of_a_stream.answer_as_a_stream();
    let spanners = SpannersAnalysis::new(&Setup { values: &of_a_stream, ..*setup })?;
    Ok(Box::new(ChangesAnalysis { options, grouping, attributes, spanners, undirected: setup.undirected, full_rounds }))
}

impl ChangesAnalysis {
    fn follow(&self, run: Run, tick: Tick, known: &Known) -> Result<Known, AnalysisError> {
        let window_start = tick.window.start_of(tick.end);
        // Rounds may overlap or leave gaps. Each contact counts once, and a gap as no time at all.
        let since = known.end.filter(|&end| Some(end) > window_start);
        let start = since.or(window_start).unwrap_or(tick.every.before(tick.end));
        let mut round = Round::of(run.snapshot, since, self.undirected, start, tick.every.span());
        let group_of = |node: &str| self.grouping.of_file(node);
        round.group_of = (!self.grouping.finds_communities()).then_some(&group_of);

        let mut structure_end = known.structure_end;
        let spanners = LazyCell::new(|| {
            let (found, mut roles) =
                (self.spanners.run(Run { holds_still: false, ..run }, &mut Memory::default()), Roles::default());
            self.spanners.give_roles(&found.unwrap_or_default(), &mut roles);
            roles
        });
        let is_spanner = |node: &str| spanners.by_node.contains_key(node);
        if let Some(start) = window_start.filter(|&start| Some(start) >= known.structure_end) {
            // Without a memory, no community keeps its name, and a stream finds none for its analyses.
            let own =
                (!run.holds_still).then(|| Partition::find(run.snapshot, 1, self.spanners.options.seed, 1, run.stop));
            let own = own.transpose()?;
            let structure = |found| Structure::new(start, run.snapshot, found, run.holds_still, &is_spanner);
            round.structure = own.as_ref().or(run.communities).map(structure);
            structure_end = Some(tick.end);
        }
        let (baseline, changes) = known.baseline.after(&round, self.options);
        run.stop.check()?;
        let findings = changes.into_iter().map(|change| self.finding(change, tick)).collect();
        Ok(Known { baseline, rounds: known.rounds.saturating_add(1), end: Some(tick.end), structure_end, findings })
    }

    fn finding(&self, change: Change, tick: Tick) -> Finding {
        let since = Time::from_micros(change.since);
        let text = self.sentence(&change, &when(since, tick.window));
        let Change { kind, nodes, groups, sizes, observed, expected, surprise, .. } = change;
        let subject =
            if matches!(kind, ChangeKind::GroupsParted | ChangeKind::GroupsJoined) { &groups } else { &nodes };
        let identity = serde_json::json!([tick.graph, kind, subject, change.since]).to_string();
        let id = format!("{:016x}", tiestream_core::changes::key_of(&identity));
        let [expected, surprise] = [expected, surprise].map(|number| (number * 100.0).round() / 100.0);
        Finding { id, kind, nodes, groups, sizes, since, observed, expected, surprise, text }
    }

    fn sentence(&self, change: &Change, since: &str) -> String {
        let name = |at: usize| change.nodes.get(at).map_or("", |node| self.attributes.name(node));
        let (who, other, count) = (name(0), name(1), change.observed as u64);
        let contacts = if count == 0 { "no contact".into() } else { counted(count, "contact") };
        let figures = |what: &str| format!("{what} since {since}, against {} expected", about(change.expected));
        let sent = if self.undirected { contacts.clone() } else { format!("{contacts} sent") };
        let group = |at: usize| called(self.grouping.column(), &change.groups[at]);
        let parts = || {
            let part = |at: usize| format!("{} ({} nodes)", change.groups[at], thousands(change.sizes[at].into()));
            format!("{} and {}", part(0), part(1))
        };
        let through = if who.is_empty() { String::new() } else { format!(" The main connector is {who}.") };
        let between = figures(&format!("{contacts} between them"));
        match change.kind {
            ChangeKind::WentSilent if count == 0 => format!("{who} has gone silent: {}.", figures(&sent)),
            ChangeKind::WentSilent => format!("{who} has nearly gone silent: {}.", figures(&sent)),
            ChangeKind::Surged => format!("{who} has surged: {}.", figures(&sent)),
            ChangeKind::NewContacts => format!("{who} has contacted {}.", figures(&counted(count, "stranger"))),
            ChangeKind::TieFaded => format!("The tie of {who} and {other} has faded: {}.", figures(&contacts)),
            ChangeKind::TieGrew => format!("The tie of {who} and {other} has grown: {}.", figures(&contacts)),
            ChangeKind::NewSpanner => {
                format!(
                    "{who} has become a spanner: in all {count} windows since {since}, it has joined communities far more than before."
                )
            }
            ChangeKind::CommunitySplit => {
                format!("Community {} has split into {}: {between}.", change.groups[2], parts())
            }
            ChangeKind::CommunityMerged => {
                format!("Communities {} have merged into {}: {between}.", parts(), change.groups[2])
            }
            ChangeKind::GroupsParted => {
                format!("Between {} and {}, traffic has fallen: {}.{through}", group(0), group(1), figures(&contacts))
            }
            ChangeKind::GroupsJoined => {
                format!("Between {} and {}, traffic has risen: {}.{through}", group(0), group(1), figures(&contacts))
            }
        }
    }
}

impl Analysis for ChangesAnalysis {
    fn run(&self, run: Run, memory: &mut Memory) -> Result<Vec<Answer>, AnalysisError> {
        let known = memory.look::<Known>()?;
        let answers = |findings: &[Finding]| findings.iter().map(|it| ABOUT.answers[0].answer(it.clone())).collect();
        match run.tick {
            Some(tick) if Some(tick.end) > known.end => {
                let next = self.follow(run, tick, &known)?;
                let answers = answers(&next.findings);
                *memory = Memory::of(next);
                Ok(answers)
            }
            Some(_) => Ok(Vec::new()),
            None if known.end.is_some() => Ok(answers(&known.findings)),
            None => Err(AnalysisError::unsuitable(
                "one window has no past to differ from: use `tiestream analyze changes` or `tiestream compare`".into(),
            )),
        }
    }

    fn give_roles(&self, answers: &[Answer], roles: &mut Roles) {
        each::<Finding>(answers).flat_map(|finding| &finding.nodes).for_each(|node| _ = roles.give(node));
    }

    fn words(&self, answers: &[Answer]) -> Wording {
        let line = |finding: &Finding| Some(Line::new(finding.nodes.first()?, finding.text.clone(), finding.surprise));
        let says =
            if answers.is_empty() { "Nothing was found in this round." } else { "These differ from their own past." };
        Wording::new(says, each(answers).filter_map(line))
    }

    fn reasons(&self, node: u32, _: &[Answer], seen: &Snapshot) -> Reached {
        seen.undirected().of(node).iter().map(|&other| (other, node)).collect()
    }

    fn about_reasons(&self, nodes: &str, _: &[Answer]) -> String {
        format!("It now has ties with {nodes}.")
    }

    fn follows_direction(&self, _: &Capture) -> bool {
        true
    }

    fn uses_communities(&self) -> bool {
        true
    }

    fn needs_every_round(&self) -> bool {
        true
    }

    fn rounds_so_far(&self, memory: &Memory) -> (u64, Option<Time>) {
        match memory.as_stored() {
            Some(fields) => (fields.get("rounds").unwrap_or_default(), fields.get("end").unwrap_or_default()),
            None => memory.look::<Known>().map_or((0, None), |known| (known.rounds, known.end)),
        }
    }

    fn count(&self, answers: &[Answer]) {
        let k = self.options.k;
        if answers.len() >= k && self.full_rounds.fetch_add(1, Ordering::Relaxed) + 1 == MANY_FULL_ROUNDS {
            tracing::warn!(
                "{MANY_FULL_ROUNDS} rounds have reached changes.k, which is {k}, so some findings may never be told: raise it, \
                 or take a longer window"
            );
        }
        each::<Finding>(answers)
            .for_each(|finding| METRICS.findings.with_label_values(&[<&str>::from(finding.kind)]).inc());
    }
}

pub(crate) fn findings(answers: &[Answer]) -> impl Iterator<Item = &Finding> {
    each(answers)
}

/// The sentence says it all.
fn shorten(record: &mut Rows) {
    record.hide(&["id", "kind", "nodes", "groups", "sizes", "since", "observed", "expected"]);
}
