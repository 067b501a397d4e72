//! Effectors: from whom an item spread.

use hashbrown::HashMap;

use super::answer::{IDS_PER_ROW, each, list_nodes};
use super::{
    About, Analysis, Answer, AnswerType, Attribute, Fields, Line, Memory, Reached, Remembered, Roles, Run, Setup,
    Shown, Wording, checked,
};
use crate::app::config::keys::{DEMO, Key, key};
use crate::app::config::{Values, read_active};
use tiestream_connectors::HistoryOptions;
use tiestream_core::effectors::{Algorithm, Effectors, History, Influence, Options, find_until};
use tiestream_core::record::{Cell, Row, Rows, find};
use tiestream_core::{AnalysisError, Capture, Origin, Snapshot, quoted};
use tiestream_system::count::thousands;
use tiestream_system::failure::UsageError;

pub(super) static ABOUT: About = About {
    name: "effectors",
    question: "From whom did an item most plausibly spread?",
    title: "Where things spread from",
    role: "effector",
    keys: KEYS,
    new,
    answers: &[AnswerType::of::<Effectors>("effectors", shorten)],
    attributes: &[
        Attribute::of::<bool>("effector", "Whether it is an effector of any item.", Shown::Everywhere),
        Attribute::of::<Vec<String>>("effector_of", "Those items.", Shown::InGraphml),
    ],
    is_usual: true,
    is_list: true,
    is_for_pairs: false,
    always_remembers: false,
};

#[rustfmt::skip]
const KEYS: &[Key] = &[
    key("effectors.algorithm", "timed", "timed, early, search, dp, sort, out-degree or random").option("algorithm", "NAME").first_default("search"),
    key("effectors.k", "10", "The most effectors").option("k", "N").own_defaults(&[(DEMO, "1")]).chooses_rows(),
    key("effectors.item", "", "An item to explain, which may be repeated; the most adopted if not given").option("item", "ITEM").list(),
    key("effectors.most_adopted", "5", "How many of the most adopted items").option("most-adopted", "N").own_defaults(&[(DEMO, "2")]),
    key("effectors.active", "", "A file of active nodes, one to a line, in place of items").option("active", "FILE"),
    key("effectors.influence", "", "items, cascade or weight; items where there are some and else cascade if not given").option("influence", "KIND").own_defaults(&[(DEMO, "cascade")]),
    key("effectors.tree", "steiner", "steiner or arborescence").option("tree", "KIND"),
    key("effectors.show_tree", "false", "Write the tree's arcs too").option("show-tree", ""),
    key("effectors.seed", "1", "The same seed gives the same answer").option("seed", "N"),
];

impl Remembered for History {}

pub(super) struct EffectorsAnalysis(pub Options);

fn new(Setup { values, .. }: &Setup) -> Result<Box<dyn Analysis>, UsageError> {
    let mut options = Options::default();
    options.algorithm = values.choice("effectors.algorithm")?;
    options.k = values.whole("effectors.k")?;
    options.active = values.text("effectors.active").map(|_| Vec::new());
    options.items = values.list("effectors.item");
    options.most_adopted = values.whole("effectors.most_adopted")?;
    options.influence = values.optional_choice("effectors.influence")?;
    options.tree = values.choice("effectors.tree")?;
    options.show_tree = values.switch("effectors.show_tree")?;
    options.seed = values.whole("effectors.seed")?;
    options.origin.may_have_expired = !values.is_whole_input;
    checked(&ABOUT, options.check())?;
    Ok(Box::new(EffectorsAnalysis(options)))
}

/// The effectors that deserve the role, each with the adoptions that it accounts for if that is known. One is no source
/// if it accounts for less than one, or if all together are no better than nobody.
fn credited(found: &Effectors) -> impl Iterator<Item = (&str, Option<f64>)> {
    let share = |node: &str| found.sources.iter().flatten().find(|one| one.node == node).map(|one| one.accounts_for);
    let all = found.effectors.iter().filter(|_| found.better_than_nobody).map(move |node| (&**node, share(node)));
    all.filter(|(_, share)| share.is_none_or(|share| share >= 1.0))
}

impl Analysis for EffectorsAnalysis {
    fn run(&self, run: Run, memory: &mut Memory) -> Result<Vec<Answer>, AnalysisError> {
        let Run { snapshot, holds_still, share, stop, .. } = run;
        let found = memory.update(holds_still, |history| find_until(snapshot, &self.0, history, share, stop))?;
        Ok(found.into_iter().map(|found| ABOUT.answers[0].answer(found)).collect())
    }

    fn give_roles(&self, answers: &[Answer], roles: &mut Roles) {
        for found in each::<Effectors>(answers) {
            for (node, _) in credited(found) {
                let role = roles.give(node);
                role.set("effector", Cell::Bool(true));
                found.item.iter().for_each(|item| role.push("effector_of", item));
            }
        }
    }

    fn words(&self, answers: &[Answer]) -> Wording {
        let mut says = "Nothing seems to have spread along the ties.";
        let mut lines = Vec::new();
        for found in each::<Effectors>(answers) {
            let what = found.item.as_ref().map_or("senders".into(), |item| format!("adopters of {}", quoted(item)));
            for (node, share) in credited(found) {
                says = match found.item {
                    Some(_) => "The effectors: the likeliest sources of the most adopted items.",
                    None => "The events name no items, so these effectors are only the likeliest sources of activity.",
                };
                let part = share.map_or("some".into(), |share| format!("about {}", thousands(share.round() as u64)));
                let why = format!("accounts for {part} of the {} {what}", thousands(found.active as u64));
                lines.push(Line::new(node, why, share.unwrap_or(0.0)));
            }
        }
        Wording::new(says, lines)
    }

    /// Its descendants in the tree of each item that it is credited with.
    fn reasons(&self, node: u32, answers: &[Answer], seen: &Snapshot) -> Reached {
        let mut reached = Reached::new();
        for found in each::<Effectors>(answers).filter(|found| credited(found).any(|(one, _)| one == seen.name(node))) {
            let mut children = HashMap::<u32, Vec<u32>>::new();
            let arcs =
                found.tree.iter().flatten().filter_map(|arc| seen.number(&arc.parent).zip(seen.number(&arc.node)));
            arcs.for_each(|(parent, child)| children.entry(parent).or_default().push(child));
            let mut parent = Some(node);
            for next in reached.len().. {
                let Some(from) = parent else { break };
                reached.extend(children.remove(&from).into_iter().flatten().map(|child| (child, from)));
                parent = reached.get(next).map(|&(child, _)| child);
            }
        }
        reached
    }

    fn about_reasons(&self, nodes: &str, answers: &[Answer]) -> String {
        let found = || each::<Effectors>(answers);
        match () {
            () if found().all(|found| found.tree.is_none()) => {
                "This run's answers have no cascades: to see them, start it with --set effectors.show_tree=true.".into()
            }
            () if found().any(|found| found.sources.is_some()) => format!(
                "Its likeliest cascade has {nodes}. What it accounts for can be more: that counts itself, and adds up its \
                 chances with those who more likely had it from elsewhere."
            ),
            () => format!("Its likeliest cascade has {nodes}."),
        }
    }

    fn follows_direction(&self, capture: &Capture) -> bool {
        capture.adoptions.is_empty()
    }

    fn uses_times(&self) -> bool {
        self.0.algorithm == Algorithm::Timed
    }

    fn reads_chances(&self) -> bool {
        self.0.influence == Some(Influence::Weight)
    }

    fn read_files(&mut self, values: &Values, input: &HistoryOptions) -> anyhow::Result<()> {
        if let Some(path) = values.path("effectors.active") {
            let (origin, active) = read_active(path, input)?;
            self.0.origin = Origin { may_have_expired: self.0.origin.may_have_expired, ..origin };
            self.0.active = Some(active);
        }
        Ok(())
    }

    fn send_files(&self, job: &mut Fields) {
        job.put("active", &self.0.active);
    }

    fn receive_files(&mut self, job: &Fields) -> serde_json::Result<()> {
        self.0.active = job.get("active")?;
        Ok(())
    }

    fn shares(&self, _: usize, items: usize) -> usize {
        match (self.0.items.len(), &self.0.active) {
            (0, None) => self.0.most_adopted.min(items),
            (named, _) => named,
        }
    }

    fn join(&self, memory: &mut Memory, later: &Memory) -> Result<(), AnalysisError> {
        let mut history: History = memory.open()?;
        history.absorb(later.open()?);
        *memory = Memory::of(history);
        Ok(())
    }
}

/// Leaves out the costs where they played no part in the choice, and puts any note last, where it has room.
fn shorten(record: &mut Rows) {
    let count = record.rows.iter().take_while(|row| row.table == Some("effectors")).count();
    if count == 0 {
        record.own.push(("node", Cell::Text("(nobody)".into())));
    } else if find(&record.rows[0].cells, "adopted_at").is_some() {
        record.hide(&["tree_cost", "cost", "cost_error"]);
    } else {
        let several = |rows| Row { table: None, cells: vec![("node", list_nodes(rows))] };
        let packed: Vec<Row> = record.rows[..count].chunks(IDS_PER_ROW).map(several).collect();
        record.rows.splice(..count, packed);
    }
    record.hide(&["better_than_nobody"]);
    record.rows[0].cells.extend(record.own.extract_if(.., |(name, _)| *name == "note"));
}
