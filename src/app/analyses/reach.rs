//! Reach: whom something could have passed to from one node, in the order of the contacts.

use super::answer::each;
use super::{
    About, Analysis, Answer, AnswerType, DirectionWarning, Line, Memory, Reached, Roles, Run, Setup, Wording, checked,
};
use crate::app::config::keys::{Key, key};
use tiestream_core::reach::{Options, Reach, find_until};
use tiestream_core::record::{Cell, Rows, find};
use tiestream_core::{AnalysisError, Snapshot, quoted};
use tiestream_system::count::counted;
use tiestream_system::failure::UsageError;

pub(crate) static ABOUT: About = About {
    name: "reach",
    question: "Whom could something have reached from one node, in the order of the contacts?",
    title: "Who could have been reached",
    role: "origin",
    keys: KEYS,
    new,
    answers: &[AnswerType::of::<Reach>("reach", shorten)],
    attributes: &[],
    is_usual: false,
    is_list: false,
    is_for_pairs: false,
    always_remembers: false,
};

#[rustfmt::skip]
const KEYS: &[Key] = &[
    key("reach.node", "", "The node from which the paths begin").option("node", "ID"),
    key("reach.backward", "false", "Ask who could have reached the node").option("backward", ""),
    key("reach.to", "", "Give one path, between the node and this one").option("to", "ID").chooses_rows(),
    key("reach.within", "", "The longest wait between two contacts of a path, such as 2d").option("within", "LENGTH"),
    key("reach.undirected", "false", "Let a contact pass things both ways, whatever analyses.undirected says"),
];

/// The words cover so many of the nodes.
const MAX_LINES: usize = 1000;

struct ReachAnalysis {
    node: Option<String>,
    options: Options,
    direction: DirectionWarning,
}

fn new(&Setup { values, undirected, direction, .. }: &Setup) -> Result<Box<dyn Analysis>, UsageError> {
    let [node, to] = ["reach.node", "reach.to"].map(|key| values.nodes(key).pop());
    let mut options = Options {
        backward: values.switch("reach.backward")?,
        undirected: undirected || values.switch("reach.undirected")?,
        to,
        within: values.optional("reach.within")?,
        ..Options::default()
    };
    options.origin.may_have_expired = !values.is_whole_input;
    checked(&ABOUT, options.check(node.as_deref()))?;
    Ok(Box::new(ReachAnalysis { node, options, direction: direction.clone() }))
}

impl Analysis for ReachAnalysis {
    fn run(&self, run: Run, _: &mut Memory) -> Result<Vec<Answer>, AnalysisError> {
        self.direction.give_if(|| !self.options.undirected && run.snapshot.has_sorted_ends());
        let found = self.node.as_ref().map(|node| find_until(run.snapshot, node, &self.options, run.stop));
        Ok(found.transpose()?.map(|found| ABOUT.answers[0].answer(found)).into_iter().collect())
    }

    fn give_roles(&self, answers: &[Answer], roles: &mut Roles) {
        each::<Reach>(answers).filter(|found| found.reached > 0).for_each(|found| _ = roles.give(&found.node));
    }

    fn words(&self, answers: &[Answer]) -> Wording {
        let Some(found) = each::<Reach>(answers).next() else { return Wording::new("No node was named.", []) };
        let lines = found.nodes.iter().take(MAX_LINES).map(|one| {
            let when =
                if found.backward { format!("until {}", one.departure) } else { format!("from {}", one.arrival) };
            let how = match one.steps {
                1 => "directly".into(),
                steps => format!("in {steps} steps, by way of {}", one.via),
            };
            Line::new(&one.node, format!("{when}, {how}"), 0.0)
        });
        Wording::new(format!("{}.", summary(found)), lines)
    }

    fn reasons(&self, _: u32, answers: &[Answer], seen: &Snapshot) -> Reached {
        let all = each::<Reach>(answers).flat_map(|found| &found.nodes);
        all.filter_map(|one| seen.number(&one.node).zip(seen.number(&one.via))).collect()
    }

    fn about_reasons(&self, nodes: &str, _: &[Answer]) -> String {
        format!("Paths in order join it with {nodes}.")
    }

    fn uses_order(&self) -> bool {
        true
    }

    fn needs_only_contacts(&self) -> bool {
        true
    }

    fn job_setting(&self, key: &str) -> Option<String> {
        match key {
            "reach.undirected" => Some((self.options.undirected && self.node.is_some()).to_string()),
            "reach.node" => self.node.clone(),
            "reach.to" => self.options.to.clone(),
            _ => None,
        }
    }

    fn check_to_run(&self) -> Result<(), UsageError> {
        let cause = "reach needs a node: pass --node to `analyze reach`, or else --set reach.node=ID";
        self.node.as_ref().map(drop).ok_or_else(|| UsageError(cause.into()))
    }

    fn advice(&self, answers: &[&Answer], _: usize) -> Option<String> {
        let mut all = answers.iter().filter_map(|answer| answer.get::<Reach>());
        let first = all.clone().next().filter(|_| all.all(|found| found.nodes.is_empty()))?;
        let cure = if self.options.undirected { "" } else { ": if contacts go both ways, pass --undirected" };
        Some(format!("{}{cure}", summary(first)))
    }
}

fn summary(found: &Reach) -> String {
    let asked = quoted(&found.node);
    let other = found.to.as_deref().map_or_else(|| counted(found.reached as u64, "node"), quoted);
    let (from, to) = if found.backward { (other, asked) } else { (asked, other) };
    let not = if found.to.is_some() && found.nodes.is_empty() { " not" } else { "" };
    format!("{from} could{not} have reached {to}")
}

/// Puts the question in the title, and shows a path by its contacts alone.
fn shorten(record: &mut Rows) {
    let is_backward = matches!(find(&record.own, "backward"), Some(Cell::Bool(true)));
    let text = |column| find(&record.own, column).and_then(Cell::as_text).map(|id| quoted(&id));
    let (own, other) = if is_backward { ("to", "from") } else { ("from", "to") };
    let far_end = text("to");
    record.caption = format!(" {own} {}", text("origin").unwrap_or_default());
    record.hide(&["origin", "backward", "to", "within_seconds", if is_backward { "arrival" } else { "departure" }]);
    if let Some(far_end) = far_end {
        record.caption += &format!(" {other} {far_end}");
        record.rows.retain(|row| row.table != Some("reach"));
        record.own.clear();
        record.own.extend(
            record.rows.iter().all(|row| row.cells.is_empty()).then_some(("path", Cell::Text("(none)".into()))),
        );
    }
}
