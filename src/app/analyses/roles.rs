//! What answers mean for nodes: their roles, the reasons for those, and the words.

use std::collections::BTreeMap;

use super::ANALYSES;
use tiestream_core::Adjacency;
use tiestream_core::record::{Cell, Field, Presence, Value};

/// Something that a role says of a node, such as its rank.
pub(crate) struct Attribute {
    pub field: Field,
    pub shown: Shown,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Shown {
    /// In `node` records, and so in Python's graphs.
    InRecords,
    InGraphml,
    /// In both, and in a node's history.
    Everywhere,
}

impl Attribute {
    pub const fn of<T: Value>(name: &'static str, meaning: &'static str, shown: Shown) -> Attribute {
        Attribute { field: Field::of::<T>(name, meaning, Presence::Added), shown }
    }
}

/// The attributes of all analyses that are shown there.
pub(crate) fn attributes(place: Shown) -> impl Iterator<Item = &'static Attribute> {
    ANALYSES
        .iter()
        .flat_map(|kind| kind.attributes)
        .filter(move |it| it.shown == place || it.shown == Shown::Everywhere)
}

enum Held {
    Cell(Cell<'static>),
    Ids(Vec<String>),
}

/// One node's attributes, by name.
#[derive(Default)]
pub(crate) struct Role(Vec<(&'static str, Held)>);

impl Role {
    pub fn set(&mut self, attribute: &'static str, cell: Cell<'static>) {
        self.0.retain(|(name, _)| *name != attribute);
        self.0.push((attribute, Held::Cell(cell)));
    }

    /// Adds to an attribute that is a list.
    pub fn push(&mut self, attribute: &'static str, id: &str) {
        match self.0.iter_mut().find(|(name, _)| *name == attribute) {
            Some((_, Held::Ids(ids))) => ids.push(id.into()),
            _ => self.0.push((attribute, Held::Ids(vec![id.into()]))),
        }
    }

    pub fn get(&self, attribute: &str) -> Cell<'_> {
        match self.0.iter().find(|(name, _)| *name == attribute) {
            Some((_, Held::Cell(cell))) => cell.clone(),
            Some((_, Held::Ids(ids))) => Cell::Texts(ids),
            None => Cell::Null,
        }
    }
}

/// The nodes that have a role in one window.
#[derive(Default)]
pub(crate) struct Roles {
    pub by_node: BTreeMap<String, Role>,
    /// Whether any analysis has run.
    pub is_analysed: bool,
}

impl Roles {
    pub fn give(&mut self, node: &str) -> &mut Role {
        self.by_node.entry(node.into()).or_default()
    }

    pub fn of(&self, node: &str) -> &Role {
        static NONE: Role = Role(Vec::new());
        self.by_node.get(node).unwrap_or(&NONE)
    }
}

/// Nodes in the order that they were reached, each with the one that it was reached from.
pub(crate) type Reached = Vec<(u32, u32)>;

/// Breadth first from `start`, up to `steps` away, through nodes that are not `seen` yet.
pub(super) fn walk(graph: &Adjacency, start: u32, steps: u32, seen: &mut [bool]) -> Reached {
    let mut reached = Reached::new();
    let mut front = vec![start];
    seen[start as usize] = true;
    for _ in 0..steps {
        let done = reached.len();
        for &from in &front {
            let new = graph.of(from).iter().filter(|&&next| !std::mem::replace(&mut seen[next as usize], true));
            reached.extend(new.map(|&next| (next, from)));
        }
        front = reached[done..].iter().map(|&(node, _)| node).collect();
        if front.is_empty() {
            break;
        }
    }
    reached
}

/// The answers of one run in plain words, for the report and the dashboard.
pub(crate) struct Wording {
    pub says: String,
    /// The foremost first.
    pub lines: Vec<Line>,
}

/// A part of a report.
pub(crate) struct Section {
    pub title: &'static str,
    pub says: String,
    /// Who, and why.
    pub rows: Vec<[String; 2]>,
}

/// Who has the role, and why.
#[derive(serde::Serialize)]
pub(crate) struct Line {
    pub node: String,
    /// If the role is a pair's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub other: Option<String>,
    /// Empty if there is nothing to say.
    pub why: String,
    #[serde(skip)]
    pub importance: f64,
}

impl Line {
    pub fn new(node: &str, why: String, importance: f64) -> Line {
        Line { node: node.into(), other: None, why, importance }
    }
}

impl Wording {
    pub fn new(says: impl Into<String>, lines: impl IntoIterator<Item = Line>) -> Wording {
        let mut lines: Vec<Line> = lines.into_iter().collect();
        lines.sort_by(|one, other| other.importance.total_cmp(&one.importance));
        Wording { says: says.into(), lines }
    }
}
