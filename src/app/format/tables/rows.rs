//! The columns of each table, and the rows of each record. A new column goes at the end, since readers may count.

use super::{Cell, ColumnType, Table};
use crate::model::time::Time;
use crate::model::weight::Weight;
use crate::record::{Body, Tie};

/// The columns after `graph` and `window_end`.
#[rustfmt::skip]
pub(super) fn own_columns(table: Table) -> &'static [(&'static str, ColumnType)] {
    use ColumnType::*;
    match table {
        Table::Window => &[
            ("window_start", Time), ("events", Int), ("nodes", Int), ("edges", Int), ("strong_edges", Int),
            ("strong_weight", Float), ("weak_weight", Float), ("lower_bound", Float), ("wedges", Int), ("triangles", Int),
        ],
        Table::Tie => &[("a", Text), ("b", Text), ("weight", Float), ("label", Text)],
        Table::BlockedBy => &[
            ("a", Text), ("b", Text), ("blocking_ties", Int), ("blocking_weight", Float),
            ("center", Text), ("other", Text), ("strong_weight", Float),
        ],
        Table::Reset => &[],
        Table::Node => &[
            ("node", Text), ("ties", Int), ("strong_ties", Int), ("weight", Float), ("community", Text), ("analysed", Bool),
            ("spanner_rank", Int), ("broker_radius", Int), ("effector", Bool), ("recommended_links", Int),
        ],
        Table::Spanners => &[
            ("algorithm", Text), ("separated_pairs", Int), ("connected_pairs", Int), ("rho", Float),
            ("rank", Int), ("node", Text), ("score", Float), ("cuts_off", Ints), ("communities", Texts), ("distance_growth", Float),
        ],
        Table::Brokers => &[
            ("algorithm", Text), ("size", Int), ("lower_bound", Int), ("reached", Int), ("coverage", Float),
            ("radius", Int), ("node", Text), ("reaches", Int), ("reaches_alone", Int), ("uncontacted", Bool),
        ],
        Table::Effectors => &[
            ("algorithm", Text), ("item", Text), ("active", Int), ("tree_cost", Float), ("cost", Float), ("cost_error", Float),
            ("better_than_nobody", Bool), ("note", Text), ("unexplained", Int),
            ("node", Text), ("adopted_at", Time), ("accounts_for", Float), ("spontaneous", Float),
        ],
        Table::EffectorTree => &[("item", Text), ("parent", Text), ("node", Text), ("probability", Float)],
        Table::Links => &[
            ("algorithm", Text), ("node", Text), ("distance_sum", Int), ("expected_reduction", Float), ("expected_accuracy", Float),
            ("calibrated", Bool), ("horizon_seconds", Float),
            ("candidate", Text), ("probability", Float), ("gain", Float), ("score", Float),
        ],
        Table::LinkReport => &[
            ("recommended", Int), ("accepted", Int), ("expected", Float), ("accuracy", Float), ("reduction", Float),
            ("total_recommended", Int), ("total_accepted", Int),
        ],
        Table::Measures => &[
            ("strong_share", Float), ("mean_strong_weight", Float), ("mean_weak_weight", Float),
            ("top_precision", Float), ("top_recall", Float),
        ],
        Table::Truth => &[
            ("method", Text), ("picked", Int), ("friendships", Int), ("matched", Int), ("precision", Float), ("recall", Float),
        ],
        Table::Skipped => &[("analysis", Text), ("reason", Text)],
    }
}

macro_rules! into_cell {
    ($($kind:ty: |$value:ident| $cell:expr,)*) => {$(
        impl<'a> From<$kind> for Cell<'a> {
            #[inline]
            fn from($value: $kind) -> Cell<'a> {
                $cell
            }
        }
    )*};
}

into_cell! {
    &'a str: |text| Cell::Text(text),
    &'a String: |text| Cell::Text(text),
    u32: |number| Cell::Int(number.into()),
    u64: |number| Cell::Int(number),
    usize: |number| Cell::Int(number as u64),
    f64: |number| if number.is_finite() { Cell::Float(number) } else { Cell::Null },
    Weight: |weight| Cell::Float(weight.whole().map_or_else(|| weight.as_f64(), |whole| whole as f64)),
    Time: |time| Cell::Time(time),
    bool: |switch| Cell::Bool(switch),
    &'a Vec<u32>: |list| Cell::Ints(list),
    &'a Vec<String>: |list| Cell::Texts(list),
}

impl<'a, T: Into<Cell<'a>>> From<Option<T>> for Cell<'a> {
    fn from(value: Option<T>) -> Cell<'a> {
        value.map_or(Cell::Null, Into::into)
    }
}

macro_rules! cells {
    [$($value:expr),*] => { [$(Cell::from($value)),*] };
}

type Out<'a> = dyn FnMut(Table, &[Cell]) + 'a;

/// A row for each entry, after the record's own cells. A record with no entry has one row, in which those are null.
fn with_entries<'a, const N: usize>(
    table: Table,
    own: &[Cell<'a>],
    entries: impl Iterator<Item = [Cell<'a>; N]>,
    out: &mut Out,
) {
    let mut entries = entries.peekable();
    let none = entries.peek().is_none().then_some([Cell::Null; N]);
    for entry in entries.chain(none) {
        out(table, &[own, &entry].concat());
    }
}

#[inline]
fn tie_cells<'a>(tie: &Tie<'a>) -> [Cell<'a>; 4] {
    cells![tie.a, tie.b, tie.weight, <&str>::from(tie.label)]
}

#[inline]
pub(super) fn for_each_row(body: &Body, out: &mut impl FnMut(Table, &[Cell])) {
    match body {
        Body::Tie(tie) => out(Table::Tie, &tie_cells(tie)),
        other => for_each_other_row(other, out),
    }
}

#[rustfmt::skip]
fn for_each_other_row(body: &Body, out: &mut Out) {
    let table = Table::of(body);
    match *body {
        Body::Tie(tie) => out(table, &tie_cells(&tie)),
        Body::ExplainedTie(it) => {
            out(table, &tie_cells(&it.tie));
            for (why, strong) in it.why.iter().flat_map(|why| why.blocked_by.iter().map(move |strong| (why, strong))) {
                let Tie { a, b, .. } = it.tie;
                out(Table::BlockedBy, &cells![
                    a, b, why.blocking_ties, why.blocking_weight, strong.center, strong.other, strong.strong_weight
                ]);
            }
        }
        Body::Window(it) => out(table, &cells![
            it.window_start, it.events, it.nodes, it.edges, it.strong_edges, it.strong_weight, it.weak_weight,
            it.lower_bound, it.wedges, it.triangles
        ]),
        Body::Reset => out(table, &[]),
        Body::Node(it) => out(table, &cells![
            it.node, it.ties, it.strong_ties, it.weight, it.community, it.analysed, it.spanner_rank, it.broker_radius,
            it.effector, it.recommended_links
        ]),
        Body::Spanners(it) => {
            let algorithm = it.algorithm.to_string();
            let entries = (1u64..).zip(&it.nodes).map(|(rank, one)| {
                cells![rank, &one.node, one.score, &one.cuts_off, &one.communities, one.distance_growth]
            });
            with_entries(table, &cells![&algorithm, it.separated_pairs, it.connected_pairs, it.rho], entries, out);
        }
        Body::Brokers(it) => {
            let algorithm = it.algorithm.to_string();
            let members = it.teams.iter().flat_map(|team| team.members.iter().map(|one| (team.radius, one)));
            let entries = members.map(|(radius, one)| cells![radius, &one.node, one.reaches, one.reaches_alone, one.uncontacted]);
            with_entries(table, &cells![&algorithm, it.size, it.lower_bound, it.reached, it.coverage], entries, out);
        }
        Body::Effectors(it) => {
            let algorithm = it.algorithm.to_string();
            let item = it.item.as_ref();
            let sources = it.sources.iter().flatten().map(|one| cells![&one.node, one.adopted_at, one.accounts_for, one.spontaneous]);
            let bare = it.effectors.iter().filter(|_| it.sources.is_none());
            let entries = sources.chain(bare.map(|node| [node.into(), Cell::Null, Cell::Null, Cell::Null]));
            let own = cells![
                &algorithm, item, it.active, it.tree_cost, it.cost, it.cost_error, it.better_than_nobody, it.note.as_ref(),
                it.unexplained
            ];
            with_entries(table, &own, entries, out);
            for branch in it.tree.iter().flatten() {
                out(Table::EffectorTree, &cells![item, &branch.parent, &branch.node, branch.probability]);
            }
        }
        Body::Links(it) => {
            let algorithm = it.algorithm.to_string();
            let own = cells![
                &algorithm, &it.node, it.distance_sum, it.expected_reduction, it.expected_accuracy, it.calibrated,
                it.horizon_seconds
            ];
            with_entries(table, &own, it.links.iter().map(|one| cells![&one.node, one.probability, one.gain, one.score]), out);
        }
        Body::LinkReport(it) => out(table, &cells![
            it.recommended, it.accepted, it.expected, it.accuracy, it.reduction, it.total_recommended, it.total_accepted
        ]),
        Body::Measures(it) => out(table, &cells![
            it.strong_share, it.mean_strong_weight, it.mean_weak_weight, it.top_precision, it.top_recall
        ]),
        Body::Truth(it) => out(table, &cells![it.method, it.picked, it.friendships, it.matched, it.precision, it.recall]),
        Body::Skipped(it) => out(table, &cells![it.analysis, it.reason]),
    }
}
