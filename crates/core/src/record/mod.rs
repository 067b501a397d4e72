//! What comes out.
//!
//! `fields` declares what a type of record holds, and `rows` cuts a record into the rows of tables.

mod fields;
mod rows;

pub use crate::{fields, values};
pub use fields::{Cell, Content, Declared, Field, Object, Presence, Type, Value};
pub(crate) use rows::Cells;
pub use rows::{Row, Rows, Table, find};

use serde::ser::SerializeStruct;
use serde::{Serialize, Serializer};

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
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Body<'a> {
    /// A tie and its label.
    Tie(Tie<'a>),
    /// The summary of a window. It follows the `Tie` records of its tick.
    Window(&'a WindowSummary),
    /// Forget this graph's ties: the whole strong set follows.
    #[doc(hidden)]
    Reset,
    /// One of the program's own.
    #[doc(hidden)]
    Other(Other<'a>),
}

/// A record's type, and content that has the fields of that.
#[derive(Clone, Copy)]
pub struct Other<'a>(&'static RecordType, &'a dyn Content);

impl std::fmt::Debug for Other<'_> {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        formatter.write_str(self.0.name)
    }
}

impl PartialEq for Other<'_> {
    fn eq(&self, other: &Other) -> bool {
        std::ptr::eq(self.0, other.0) && std::ptr::addr_eq(self.1, other.1)
    }
}

/// All that an output knows of a type of record.
#[derive(Clone, Copy)]
pub struct RecordType {
    pub name: &'static str,
    /// Those after `type`, `graph` and `window_end`.
    pub fields: &'static [Field],
    /// Whether a record can be more than one row.
    pub has_lists: bool,
    /// Makes a record's rows fit a terminal.
    pub shorten: fn(&mut Rows),
}

pub static TIE: RecordType = RecordType::new("tie", Tie::FIELDS);
pub static WINDOW: RecordType = RecordType::new("window", WindowSummary::FIELDS);
pub static RESET: RecordType = RecordType::new("reset", &[]);

impl RecordType {
    pub const fn new(name: &'static str, fields: &'static [Field]) -> RecordType {
        let (mut has_lists, mut rest) = (false, fields);
        while let [field, others @ ..] = rest {
            (has_lists, rest) = (has_lists || rows::is_list(field), others);
        }
        RecordType { name, fields, has_lists, shorten: |_| {} }
    }

    pub const fn shortened_by(self, shorten: fn(&mut Rows)) -> RecordType {
        RecordType { shorten, ..self }
    }

    pub fn body<'a>(&'static self, content: &'a dyn Content) -> Body<'a> {
        Body::Other(Other(self, content))
    }
}

impl Content for () {
    fn cell(&self, _: usize) -> Cell<'_> {
        Cell::Null
    }
}

impl Body<'_> {
    #[inline]
    #[doc(hidden)]
    pub fn record_type(&self) -> &'static RecordType {
        match self {
            Body::Tie(_) => &TIE,
            Body::Window(_) => &WINDOW,
            Body::Reset => &RESET,
            Body::Other(Other(record_type, _)) => record_type,
        }
    }

    #[inline]
    #[doc(hidden)]
    pub fn object(&self) -> Object<'_> {
        let content: &dyn Content = match self {
            Body::Tie(tie) => tie,
            Body::Window(summary) => *summary,
            Body::Reset => &(),
            Body::Other(Other(_, content)) => *content,
        };
        Object { fields: self.record_type().fields, content }
    }
}

impl Serialize for Body<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let (name, members): (_, Cells) = (self.record_type().name, self.object().members().collect());
        let mut object = serializer.serialize_struct(name, 1 + members.len())?;
        object.serialize_field("type", name)?;
        members.iter().try_for_each(|(name, cell)| object.serialize_field(name, cell))?;
        object.end()
    }
}

impl From<&Body<'_>> for &'static str {
    #[inline]
    fn from(body: &Body) -> &'static str {
        body.record_type().name
    }
}

impl From<Body<'_>> for &'static str {
    fn from(body: Body) -> &'static str {
        body.record_type().name
    }
}

impl<'a> Record<'a> {
    #[inline]
    #[doc(hidden)]
    pub fn new(body: Body<'a>, graph: &'a str, window_end: Option<Time>) -> Record<'a> {
        Record { body, graph, window_end }
    }

    /// The cells that every row starts with.
    #[inline]
    #[doc(hidden)]
    pub fn head(&self) -> [(&'static str, Cell<'_>); 2] {
        [("graph", self.graph.to_cell()), ("window_end", self.window_end.to_cell())]
    }

    #[doc(hidden)]
    pub fn rows(&self) -> Rows<'_> {
        let mut rows = Rows::of(self.body.object(), self.body.record_type().name);
        rows.own.splice(..0, self.head());
        rows
    }
}

fields! {
    /// An edge of the window. `a` sorts before `b`, byte by byte.
    #[derive(Clone, Copy, Debug, PartialEq, Serialize)]
    #[non_exhaustive]
    pub struct Tie<'a> {
        /// One end.
        pub a: &'a str => key(),
        /// The other end.
        pub b: &'a str => key(),
        /// Its weight at this tick: zero if it is gone.
        pub weight: Weight,
        /// What the tie now is.
        pub label: Label,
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

impl<'a> Tie<'a> {
    /// The ends may be in either order.
    #[doc(hidden)]
    #[inline]
    pub fn new(a: &'a str, b: &'a str, weight: Weight, label: Label) -> Tie<'a> {
        Tie { a: a.min(b), b: a.max(b), weight, label }
    }
}

values! {
    Label: Choice(&["strong", "weak", "gone"]), |label| Cell::Text(<&str>::from(label).into());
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
