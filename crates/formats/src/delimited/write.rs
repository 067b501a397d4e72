//! Records as CSV. All kinds share one header, and each fills its own columns.

use std::io::Write;

use tiestream_core::printable;
use tiestream_core::record::{Record, Rows, find};

/// This header is promised, so it is frozen. What later records add is in their tables.
#[rustfmt::skip]
const COLUMNS: &[&str] = &[
    "graph", "window_end", "a", "b", "weight", "label", "window_start", "events", "nodes", "edges", "strong_edges",
    "strong_weight", "weak_weight", "lower_bound", "wedges", "triangles", "algorithm", "node", "score",
    "separated_pairs", "rho", "size", "radius", "item", "active", "tree_cost", "cost", "cost_error", "parent",
    "candidate", "probability", "gain", "distance_sum", "expected_reduction", "expected_accuracy", "recommended",
    "accepted", "accuracy", "reduction", "total_recommended", "total_accepted", "analysis", "reason",
    "strong_share", "mean_strong_weight", "mean_weak_weight", "top_precision", "top_recall", "method", "picked",
    "friendships", "matched", "precision", "recall", "better_than_nobody", "note", "unexplained", "adopted_at",
    "accounts_for", "spontaneous", "calibrated", "horizon_seconds", "expected", "connected_pairs", "cuts_off",
    "communities", "distance_growth", "reached", "coverage", "reaches", "reaches_alone", "uncontacted", "blocking_ties",
    "blocking_weight", "center", "other",
];

pub(crate) fn csv_header() -> String {
    format!("type,{}\n", COLUMNS.join(","))
}

pub fn write_csv(record: &Record, out: &mut Vec<u8>) {
    let Rows { own, mut rows, .. } = record.rows();
    rows.resize_with(rows.len().max(1), Default::default);
    for row in rows {
        out.extend(<&str>::from(&record.body).as_bytes());
        for column in COLUMNS {
            out.push(b',');
            match find(&own, column).or_else(|| find(&row.cells, column)).filter(|cell| !cell.is_null()) {
                None => {}
                Some(cell) if let Some(text) = cell.as_text() => write_text(&text, out),
                Some(number) => _ = serde_json::to_writer(&mut *out, number),
            }
        }
        out.push(b'\n');
    }
}

fn is_formula(text: &str) -> bool {
    text.trim_start().starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
}

fn write_text(text: &str, out: &mut Vec<u8>) {
    let shown = printable(text);
    match is_formula(text) || shown.contains([',', ';', '"']) || shown.trim() != shown {
        true => write_quoted(text, out),
        false => out.extend(shown.as_bytes()),
    }
}

/// A spreadsheet runs a cell that starts like a formula, unless an apostrophe comes first.
pub(crate) fn write_quoted(text: &str, out: &mut Vec<u8>) {
    let guard = if is_formula(text) { "'" } else { "" };
    _ = write!(out, "\"{guard}{}\"", printable(text).replace('"', "\"\""));
}
