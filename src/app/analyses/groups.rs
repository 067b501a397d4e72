//! Groups: which of them talk, which hardly do, and on whom a pair depends.

use super::answer::each;
use super::grouping::{Grouping, called};
use super::{About, Analysis, Answer, AnswerType, Fields, Line, Memory, Reached, Roles, Run, Section, Setup, Wording};
use crate::app::config::keys::{Key, key};
use tiestream_core::groups::{Group, GroupPair, Groups, Options, find};
use tiestream_core::record::{Cell, Row, Rows, find as find_cell};
use tiestream_core::{AnalysisError, Snapshot, Weight};
use tiestream_system::count::{counted, in_percent, thousands};
use tiestream_system::failure::UsageError;

pub(crate) static ABOUT: About = About {
    name: "groups",
    question: "Which groups talk, which hardly do, and who joins them?",
    title: "On whom a pair depends",
    role: "connector",
    keys: KEYS,
    new,
    answers: &[AnswerType::of::<Groups>("groups", shorten)],
    attributes: &[],
    is_usual: false,
    is_list: false,
    is_for_pairs: false,
    always_remembers: false,
};

#[rustfmt::skip]
const KEYS: &[Key] = &[
    key("groups.min_size", "1", "Fold the groups that have fewer nodes in the window into one").option("min-size", "N"),
    key("groups.connectors", "3", "How many connectors to name for each pair; with 0, a report is about groups only, and names nobody").option("connectors", "N"),
    key("groups.max_groups", "1000", "The most groups to list, the largest first"),
    key("groups.max_pairs", "1000", "The most pairs to list, the heaviest first"),
];

/// The words look for quiet pairs among so many of the most active groups.
const MOST_COMPARED: usize = 100;

pub(super) struct GroupsAnalysis {
    pub options: Options,
    pub grouping: Grouping,
    is_scheduled: bool,
}

fn new(&Setup { values, is_scheduled, .. }: &Setup) -> Result<Box<dyn Analysis>, UsageError> {
    let options = Options {
        min_size: values.whole("groups.min_size")?,
        connectors: values.whole("groups.connectors")?,
        max_groups: values.count("groups.max_groups")? as usize,
        max_pairs: values.count("groups.max_pairs")? as usize,
    };
    Ok(Box::new(GroupsAnalysis { options, grouping: Grouping::default(), is_scheduled }))
}

impl Analysis for GroupsAnalysis {
    fn run(&self, run: Run, _: &mut Memory) -> Result<Vec<Answer>, AnalysisError> {
        let names = self.grouping.groups(run.snapshot, run.communities, run.stop)?;
        let names: Vec<&str> = names.iter().map(|name| &**name).collect();
        Ok(vec![ABOUT.answers[0].answer(find(run.snapshot, self.grouping.column(), &names, self.options))])
    }

    fn give_roles(&self, answers: &[Answer], roles: &mut Roles) {
        let connectors = each::<Groups>(answers).flat_map(|found| &found.pairs).flat_map(|pair| &pair.connectors);
        connectors.for_each(|connector| _ = roles.give(&connector.node));
    }

    fn sections(&self, answers: &[Answer]) -> Vec<Section> {
        each::<Groups>(answers).flat_map(|found| [Some(who_talks(found)), who_hardly_does(found)]).flatten().collect()
    }

    /// Any pair with one tie depends on its two ends, so the heavier half of the pairs comes first.
    fn words(&self, answers: &[Answer]) -> Wording {
        let mut lines = Vec::new();
        for found in each::<Groups>(answers) {
            for (rank, pair) in found.pairs.iter().enumerate() {
                let Some(first) = pair.connectors.first() else { continue };
                let [own, other] = if first.group == pair.a { [&pair.a, &pair.b] } else { [&pair.b, &pair.a] };
                let [own, other] = [own, other].map(|group| called(found.group_by.as_deref(), group));
                let (share, weight) = (in_percent(first.share), amount(pair.weight.as_f64()));
                let why = format!(
                    "is in {own}, and carries {share} of what passes between that and {other} (weight {weight})"
                );
                lines.push(Line::new(&first.node, why, first.share + f64::from(2 * rank < found.pairs.len())));
            }
        }
        let says = "The connectors who carry most of what passes between two groups, among the heavier pairs.";
        Wording::new(if lines.is_empty() { "" } else { says }, lines)
    }

    /// Its neighbours in other groups. Communities are not known here, so with those it is all its neighbours.
    fn reasons(&self, node: u32, _: &[Answer], seen: &Snapshot) -> Reached {
        let group = |node| self.grouping.given(seen.name(node));
        let is_outside = |&&other: &&u32| group(node).is_none() || group(other) != group(node);
        seen.undirected().of(node).iter().filter(is_outside).map(|&other| (other, node)).collect()
    }

    fn about_reasons(&self, nodes: &str, _: &[Answer]) -> String {
        format!("It has ties with {nodes}{}.", if self.grouping.column().is_some() { " in other groups" } else { "" })
    }

    fn uses_labels(&self) -> bool {
        true
    }

    fn uses_communities(&self) -> bool {
        self.grouping.finds_communities()
    }

    fn send_files(&self, job: &mut Fields) {
        if self.is_scheduled {
            job.put("groups", &self.grouping.table);
        }
    }

    fn receive_files(&mut self, job: &Fields) -> serde_json::Result<()> {
        self.grouping.table = job.get("groups")?;
        Ok(())
    }

    fn advice(&self, answers: &[&Answer], _: usize) -> Option<String> {
        let found = answers.iter().filter_map(|answer| answer.get::<Groups>()).find(|found| is_cut_short(found))?;
        Some(format!(
            "of {} and {}, only the foremost are listed: raise groups.max_groups and groups.max_pairs, or fold the small \
             groups with --min-size",
            counted(found.total_groups as u64, "group"),
            counted(found.total_pairs as u64, "pair")
        ))
    }
}

fn is_cut_short(found: &Groups) -> bool {
    found.groups.len() < found.total_groups || found.pairs.len() < found.total_pairs
}

fn pair_called(found: &Groups, groups: [&str; 2]) -> String {
    groups.map(|group| called(found.group_by.as_deref(), group)).join(" and ")
}

fn amount(weight: f64) -> String {
    if weight >= 10.0 || weight.fract() == 0.0 { thousands(weight.round() as u64) } else { format!("{weight:.2}") }
}

fn beside_expected(weight: f64, expected: f64) -> String {
    match weight / expected {
        ratio if ratio >= 1.0 => format!("{ratio:.1} times the expected"),
        ratio => format!("{} of the expected", in_percent(ratio)),
    }
}

fn who_talks(found: &Groups) -> Section {
    let row = |pair: &GroupPair| {
        let weight = pair.weight.as_f64();
        let why = format!(
            "weight {} on {}, {} strong; {}",
            amount(weight),
            counted(pair.ties as u64, "tie"),
            thousands(pair.strong_ties as u64),
            beside_expected(weight, pair.expected_weight)
        );
        [pair_called(found, [&pair.a, &pair.b]), why]
    };
    let mut says = match &found.group_by {
        Some(column) => format!(
            "By {column}, there {} {}",
            if found.total_groups == 1 { "is" } else { "are" },
            counted(found.total_groups as u64, "group")
        ),
        None => format!("The communities make {}", counted(found.total_groups as u64, "group")),
    };
    if found.groups.len() == found.total_groups && found.total_weight > Weight::default() {
        let inside: f64 = found.groups.iter().map(|group| group.weight_inside.as_f64()).sum();
        says += &format!(", and {} of the weight stays inside them", in_percent(inside / found.total_weight.as_f64()));
    }
    says += match found.pairs.is_empty() {
        true => ". No two are in contact.",
        false => ". These pairs are the heaviest. The expected weight is what their activity alone would give.",
    };
    Section { title: "Which groups talk", says, rows: found.pairs.iter().map(row).collect() }
}

/// The pairs furthest below their expected weight. One contact is added to each, so that two small groups, of which
/// little is expected, do not come first for having none.
fn who_hardly_does(found: &Groups) -> Option<Section> {
    let lightest =
        found.pairs.iter().map(|pair| pair.weight.as_f64() / pair.ties as f64).filter(|&weight| weight > 0.0);
    let contact = lightest.reduce(f64::min).unwrap_or(1.0);
    let weights: hashbrown::HashMap<_, _> =
        found.pairs.iter().map(|pair| ([&pair.a, &pair.b], pair.weight.as_f64())).collect();
    let mut active: Vec<&Group> = found.groups.iter().collect();
    active.sort_by(|one, other| other.activity().total_cmp(&one.activity()));
    active.truncate(MOST_COMPARED);
    let mut quiet = Vec::new();
    for (a, b) in active.iter().flat_map(|a| active.iter().map(move |b| (a, b))).filter(|(a, b)| a.group < b.group) {
        // A pair that is not listed has no contact, unless the list is cut short.
        let weight =
            weights.get(&[&a.group, &b.group]).copied().or((found.pairs.len() == found.total_pairs).then_some(0.0));
        let expected = a.expected_weight(b, found.total_weight);
        quiet.extend(weight.map(|weight| ((weight + contact) / expected, a, b, weight, expected)));
    }
    quiet.retain(|&(ratio, ..)| ratio < 0.5);
    quiet.sort_by(|one, other| one.0.total_cmp(&other.0));
    // Where all keep to themselves, the heaviest pairs are far below chance too, and are not what is meant.
    quiet.truncate(active.len() * active.len().saturating_sub(1) / 4 + 1);
    let row = |&(_, a, b, weight, expected): &(f64, &&Group, &&Group, f64, f64)| {
        let what = if weight == 0.0 { "no contact".into() } else { format!("weight {}", amount(weight)) };
        [pair_called(found, [&a.group, &b.group]), format!("{what}, where {} is expected", amount(expected))]
    };
    let says = if quiet.is_empty() {
        "No pair is under half of its expected weight."
    } else {
        "These are furthest below their expected weight."
    };
    (active.len() > 1).then(|| Section {
        title: "Which hardly do",
        says: says.into(),
        rows: quiet.iter().map(row).collect(),
    })
}

/// Shows each pair in one row with its connectors, and then each group as a pair with itself.
fn shorten(record: &mut Rows) {
    let text =
        |row: &Row, column| find_cell(&row.cells, column).and_then(Cell::as_text).unwrap_or_default().into_owned();
    if let Some(column) = find_cell(&record.own, "group_by").and_then(Cell::as_text) {
        record.caption = format!(" by {}", tiestream_core::printable(&column));
    }
    record.hide(&["group_by", "total_groups", "total_pairs", "total_weight"]);
    let (mut pairs, mut groups) = (Vec::<Row>::new(), Vec::new());
    for mut row in std::mem::take(&mut record.rows) {
        match (row.table, pairs.last_mut(), find_cell(&row.cells, "share")) {
            (Some("group_pairs"), ..) => pairs.push(row),
            (_, Some(pair), Some(&Cell::Float(share))) => {
                let earlier = pair.cells.pop_if(|(column, _)| *column == "connectors");
                let earlier =
                    earlier.and_then(|(_, cell)| Some(cell.as_text()?.into_owned() + ", ")).unwrap_or_default();
                pair.cells.push((
                    "connectors",
                    Cell::Text(format!("{earlier}{} {}", text(&row, "node"), in_percent(share)).into()),
                ));
            }
            _ if row.cells.is_empty() => {}
            _ => {
                for (column, _) in &mut row.cells {
                    *column = match *column {
                        "group" => "a",
                        "weight_inside" => "weight",
                        other => other,
                    };
                }
                row.cells.insert(1, ("b", Cell::Text("(itself)".into())));
                groups.push(row);
            }
        }
    }
    record.rows = [pairs, groups].concat();
}
