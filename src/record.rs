//! What comes out.

use serde::Serialize;

use crate::analysis::{brokers, effectors, links, spanners};
use crate::model::time::Time;
use crate::model::weight::Weight;

/// One line of output. It serialises with the fields that the command line writes, and a fraction as the nearest `f64`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Record<'a> {
    /// What the record says.
    #[serde(flatten)]
    pub body: Body<'a>,
    /// The graph that it is about.
    pub graph: &'a str,
    /// The tick that it belongs to, or `None` if the input has no times.
    pub window_end: Option<Time>,
}

/// The kinds of record. An [`Engine`](crate::Engine) writes ties and summaries; the program has more.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, strum::IntoStaticStr)]
#[serde(tag = "type", rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum Body<'a> {
    /// A tie and its label.
    Tie(Tie<'a>),
    /// The summary of a window. It follows the `Tie` records of its tick.
    Window(&'a WindowSummary),
    /// Forget this graph's ties: the whole strong set follows.
    #[doc(hidden)]
    Reset,
    /// The structural hole spanners.
    #[doc(hidden)]
    Spanners(&'a spanners::Spanners),
    /// A broker team.
    #[doc(hidden)]
    Brokers(&'a brokers::Brokers),
    /// The effectors of one item.
    #[doc(hidden)]
    Effectors(&'a effectors::Effectors),
    /// The link recommendations for one node.
    #[doc(hidden)]
    Links(&'a links::Links),
    /// How the recommendations before these fared.
    #[doc(hidden)]
    LinkReport(&'a links::Report),
    /// How the labels agree with the weights.
    #[doc(hidden)]
    Measures(&'a Measures),
    /// How they agree with known friendships.
    #[doc(hidden)]
    Truth(&'a Truth),
    /// A tie, with the reason if it is weak.
    #[doc(hidden)]
    #[serde(rename = "tie")]
    #[strum(serialize = "tie")]
    ExplainedTie(&'a ExplainedTie<'a>),
    /// An analysis was due, and did not happen.
    #[doc(hidden)]
    Skipped(Skipped<'a>),
    /// A node of the window.
    #[doc(hidden)]
    Node(&'a Node<'a>),
}

/// A node, with its ties and its roles in one window.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Node<'a> {
    /// Its id.
    pub node: &'a str,
    /// How many ties it has.
    pub ties: u64,
    /// How many of them are strong.
    pub strong_ties: u64,
    /// Their weight together.
    pub weight: Weight,
    /// Its community, or empty if a file of communities lacks it.
    pub community: &'a str,
    /// Whether any analysis ran on this window. If none did, no node has a role.
    pub analysed: bool,
    /// Its place among the spanners, from 1, or 0 if it is none.
    pub spanner_rank: u64,
    /// How far it reaches as a broker, or 0 if it is none.
    pub broker_radius: u64,
    /// Whether it is an effector of any item.
    pub effector: bool,
    /// How many links are recommended to it.
    pub recommended_links: u64,
}

/// A run of an analysis that did not happen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Skipped<'a> {
    /// Which analysis.
    pub analysis: &'a str,
    /// Why not.
    pub reason: &'a str,
}

/// An edge of the window. `a` sorts before `b`, byte by byte.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Tie<'a> {
    /// One end.
    pub a: &'a str,
    /// The other end.
    pub b: &'a str,
    /// Its weight at this tick: zero if it is gone.
    pub weight: Weight,
    /// What the tie now is.
    pub label: Label,
}

/// A tie, with the reason if it is weak.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct ExplainedTie<'a> {
    /// The tie.
    #[serde(flatten)]
    pub tie: Tie<'a>,
    /// `None` if it is strong.
    #[serde(flatten)]
    pub why: Option<WhyWeak<'a>>,
}

/// The strong ties that a weak one would make a wedge with, and that would have to turn weak for it to be strong.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct WhyWeak<'a> {
    /// How many there are.
    pub blocking_ties: usize,
    /// Their weight together.
    pub blocking_weight: Weight,
    /// The heaviest of them.
    pub blocked_by: Vec<BlockingTie<'a>>,
}

/// A strong tie at one end of a weak one.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct BlockingTie<'a> {
    /// The end that the two share.
    pub center: &'a str,
    /// Its far end, which has no tie with the weak one's.
    pub other: &'a str,
    /// Its weight.
    pub strong_weight: Weight,
}

/// The state of a tie.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, strum::Display, strum::IntoStaticStr)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
#[non_exhaustive]
pub enum Label {
    /// In the strong set. Two strong ties of a node always have their far ends joined.
    Strong,
    /// In the window, but not strong.
    Weak,
    /// It was strong, and has left the window.
    Gone,
}

/// The size of a window and the quality of its labels.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
#[non_exhaustive]
pub struct WindowSummary {
    /// The earliest time that the window holds, or `None` if it holds everything.
    pub window_start: Option<Time>,
    /// Edge events in the window.
    pub events: u64,
    /// Nodes with an edge.
    pub nodes: u64,
    /// Distinct pairs.
    pub edges: u64,
    /// Edges labelled strong.
    pub strong_edges: u64,
    /// The weight of the strong edges.
    pub strong_weight: Weight,
    /// The weight of the weak edges: at most twice `lower_bound`.
    pub weak_weight: Weight,
    /// No valid labelling of this window has less weak weight.
    pub lower_bound: Weight,
    /// Pairs of edges at a node whose far ends are not joined, if counted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub wedges: Option<u64>,
    /// Triangles, if counted.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub triangles: Option<u64>,
}

/// Two edges at `center` whose far ends are not joined.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Wedge<'a> {
    /// The node that both edges share.
    pub center: &'a str,
    /// The far ends.
    pub ends: [&'a str; 2],
    /// Its share of the lower bound. The prices of an edge's wedges never add up to more than its weight.
    pub price: Weight,
}

/// The measures of the ties paper's Table 2 and Figure 3. A measure of no edges is `None`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Measures {
    /// The share of the edges that are strong.
    pub strong_share: Option<f64>,
    /// The mean weight of the strong edges. Where every edge weighs one, this and the rest go by contacts.
    pub mean_strong_weight: Option<f64>,
    /// The mean weight of the weak edges.
    pub mean_weak_weight: Option<f64>,
    /// The share of the strong edges that are among the 100 heaviest.
    pub top_precision: Option<f64>,
    /// The share of the 100 heaviest edges that are strong.
    pub top_recall: Option<f64>,
}

/// How one choice of edges matches known friendships. Only edges between people that those name are counted.
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Truth {
    /// `strong` for the strong ties, or `threshold` for as many of the heaviest edges.
    pub method: &'static str,
    /// How many edges it picks.
    pub picked: u64,
    /// How many friendships there are, with or without an edge.
    pub friendships: u64,
    /// How many of the picked edges are friendships.
    pub matched: u64,
    /// `matched` over `picked`.
    pub precision: Option<f64>,
    /// `matched` over `friendships`.
    pub recall: Option<f64>,
}
