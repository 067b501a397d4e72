//! What `analyze ties` writes beside the ties: the reasons for weak ones, and how good the labels are.

use std::sync::LazyLock;

use serde::Serialize;

use tiestream_core::Weight;
use tiestream_core::record::{Cell, Content, Declared, Field, Presence, RecordType, Rows, Tie, fields};

/// A terminal shows so many of the strong ties that keep one weak.
const SHOWN_BLOCKERS: usize = 3;

pub(crate) static EXPLAINED_TIE: LazyLock<RecordType> = LazyLock::new(|| {
    let why = WhyWeak::FIELDS.iter().map(|&field| Field { presence: Presence::UnlessNull, ..field });
    RecordType::new("tie", Vec::leak(Tie::FIELDS.iter().copied().chain(why).collect())).shortened_by(shorten)
});
pub(crate) static MEASURES: RecordType = RecordType::new("measures", Measures::FIELDS);
pub(crate) static TRUTH: RecordType = RecordType::new("truth", Truth::FIELDS);

fn shorten(rows: &mut Rows) {
    rows.hide(&["window_end"]);
    rows.rows.truncate(SHOWN_BLOCKERS);
}

/// A tie, with the reason if it is weak.
pub(crate) struct ExplainedTie<'a> {
    pub tie: Tie<'a>,
    pub why: Option<WhyWeak<'a>>,
}

impl Content for ExplainedTie<'_> {
    fn cell(&self, at: usize) -> Cell<'_> {
        match at.checked_sub(Tie::FIELDS.len()) {
            None => self.tie.cell(at),
            Some(at) => self.why.as_ref().map_or(Cell::Null, |why| why.cell(at)),
        }
    }
}

fields! {
    /// The strong ties that a weak one would make a wedge with, and that would have to turn weak for it to be strong.
    #[derive(Serialize)]
    pub(crate) struct WhyWeak<'a> {
        /// If it is weak: how many strong ties would have to turn weak for it to be strong.
        pub blocking_ties: usize => table("blocked_by"),
        /// Their weight together.
        pub blocking_weight: Weight => table("blocked_by"),
        /// The heaviest of them.
        pub blocked_by: Vec<BlockingTie<'a>> => table("blocked_by"),
    }

    /// A strong tie at one end of a weak one.
    #[derive(Serialize)]
    pub(crate) struct BlockingTie<'a> {
        /// The end that the two share.
        pub center: &'a str,
        /// Its far end, which has no tie with the weak one's.
        pub other: &'a str,
        /// Its weight.
        pub strong_weight: Weight,
    }

    /// The measures of the ties paper's Table 2 and Figure 3. A measure of no edges is `None`.
    pub(crate) struct Measures {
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
    #[derive(Clone, Copy)]
    pub(crate) struct Truth {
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
}
