//! Records as aligned tables, for a terminal.

use std::io::Write;

use serde_json::Value;
use unicode_width::UnicodeWidthStr;

use super::cells::{Cells, flatten, list_ids};
use crate::app::system::count::thousands;
use crate::model::event::DEFAULT_GRAPH;
use crate::model::time::Span;
use crate::record::{Body, Record};
use crate::support::text::printable;

/// Rows are aligned this many at a time.
const PAGE: usize = 2000;
const IDS_PER_ROW: usize = 4;

/// So many members of each tier are shown in detail, and so many of the strong ties that keep one weak.
const DETAILED: usize = 15;
const BLOCKERS: usize = 3;

/// A brief table has so many rows, unless it is of windows.
const BRIEF: usize = 10;

/// Gathers the consecutive records with one title into a table.
#[derive(Default)]
pub(super) struct Tables {
    is_brief: bool,
    /// How many rows the table has shown, and how many it has left out since it last said so.
    shown: usize,
    left_out: u64,
    title: String,
    pending: Vec<Cells>,
    /// The columns and widths of the header on screen.
    header: Vec<(String, usize)>,
}

impl Tables {
    pub fn new(is_brief: bool) -> Tables {
        Tables { is_brief, ..Tables::default() }
    }

    pub fn write(&mut self, record: &Record, out: &mut Vec<u8>) {
        if self.is_brief && self.shown >= BRIEF && self.title == "TIE" && matches!(record.body, Body::Tie(_)) {
            self.left_out += 1;
            return;
        }
        let (mut own, mut rows) = flatten(record, IDS_PER_ROW);
        let mut title = <&str>::from(&record.body).to_uppercase();
        // An analysis has wide rows and few ticks, so what its rows share goes in the title.
        if !matches!(record.body, Body::Tie(_) | Body::ExplainedTie(_) | Body::Window(_) | Body::Reset) {
            for (key, value) in own.extract_if(.., |(key, _)| key == "window_end" || key == "algorithm") {
                title.extend(
                    value.as_str().map(|text| format!(" {} {text}", if key == "algorithm" { "by" } else { "at" })),
                );
            }
        }
        match record.body {
            Body::Effectors(found) => shorten_effectors(found.effectors.is_empty(), &mut own, &mut rows),
            Body::Brokers(_) => shorten_teams(&mut rows),
            Body::ExplainedTie(_) => {
                own.retain(|(key, _)| key != "window_end");
                rows.truncate(BLOCKERS);
            }
            Body::Links(found) => {
                own.retain(|(key, _)| key != "calibrated" && key != "horizon_seconds");
                title += &describe_chances(found.calibrated, found.horizon_seconds);
            }
            _ => {}
        }
        if title != self.title || self.pending.len() >= PAGE {
            self.flush(out);
        }
        if title != self.title {
            self.title = title;
            self.header = Vec::new();
            self.shown = 0;
        }
        if self.is_brief && !matches!(record.body, Body::Window(_)) {
            self.left_out += rows.drain(rows.len().min(BRIEF.saturating_sub(self.shown))..).count() as u64;
            self.shown += rows.len();
        }
        // A record's own cells are shown once, on its first row.
        self.pending.extend(rows.into_iter().map(|row| [std::mem::take(&mut own), row].concat()));
    }

    /// Something else is about to be printed, so the next row needs its header again.
    pub fn interrupt(&mut self) {
        self.header.clear();
    }

    pub fn flush(&mut self, out: &mut Vec<u8>) {
        self.write_pending(out);
        if let count @ 1.. = std::mem::take(&mut self.left_out) {
            _ = writeln!(
                out,
                "… and {} more rows: --output-format table shows all, and --output FILE saves them",
                thousands(count)
            );
        }
    }

    fn write_pending(&mut self, out: &mut Vec<u8>) {
        let rows = std::mem::take(&mut self.pending);
        if rows.is_empty() {
            return;
        }
        let mut columns = self.header.clone();
        let informs = |(key, value): &&(String, Value)| !value.is_null() && (key != "graph" || value != DEFAULT_GRAPH);
        for (key, value) in rows.iter().flatten().filter(informs) {
            let width = show(value).width().max(key.len());
            match columns.iter_mut().find(|(known, _)| known == key) {
                Some((_, widest)) => *widest = width.max(*widest),
                None => columns.push((key.clone(), width)),
            }
        }
        let cell =
            |row: &'_ Cells, key: &str| row.iter().find(|(known, _)| known == key).map(|(_, value)| value.clone());
        let is_number: Vec<bool> = columns
            .iter()
            .map(|(key, _)| rows.iter().any(|row| cell(row, key).is_some_and(|v| v.is_number())))
            .collect();
        let line = |texts: &mut dyn Iterator<Item = String>| {
            let padded = texts.zip(&columns).zip(&is_number).map(|((text, (_, width)), &is_number)| {
                let gap = " ".repeat(width.saturating_sub(text.width()));
                if is_number { gap + &text } else { text + &gap }
            });
            padded.collect::<Vec<_>>().join("  ").trim_end().to_owned()
        };
        if columns != self.header {
            _ = writeln!(out, "\n{}\n{}", self.title, line(&mut columns.iter().map(|(key, _)| key.clone())));
        }
        for row in &rows {
            _ = writeln!(
                out,
                "{}",
                line(&mut columns.iter().map(|(key, _)| show(&cell(row, key).unwrap_or_default())))
            );
        }
        self.header = columns;
    }
}

/// Keeps the details of each tier's first members, and lists the others several to a row.
fn shorten_teams(rows: &mut Vec<Cells>) {
    let has_member = |row: &Cells| row.get(1).is_some_and(|(_, node)| node.is_string());
    if rows.iter().any(has_member) {
        rows.retain(has_member);
    }
    let mut shorter = Vec::new();
    // The first cell is the radius, and the second the node.
    for tier in rows.chunk_by(|a, b| a.first() == b.first()).rev() {
        let (first, others) = tier.split_at(tier.len().min(DETAILED));
        shorter.extend_from_slice(first);
        for others in others.chunks(IDS_PER_ROW) {
            let ids = list_ids(others.iter().filter_map(|row| row.get(1)?.1.as_str()));
            shorter.push(others[0].iter().take(1).cloned().chain([("more".into(), ids.into())]).collect());
        }
    }
    *rows = shorter;
}

/// Leaves out the costs that played no part in the choice, and puts any note last, where it has room.
fn shorten_effectors(is_empty: bool, own: &mut Cells, rows: &mut [Cells]) {
    let goes_by_time = rows[0].iter().any(|(key, _)| key == "adopted_at");
    own.retain(|(key, _)| key != "better_than_nobody" && !(goes_by_time && key.contains("cost")));
    if is_empty {
        own.push(("node".into(), "(nobody)".into()));
    }
    rows[0].extend(own.extract_if(.., |(key, _)| key == "note"));
}

fn describe_chances(is_calibrated: bool, horizon_seconds: Option<f64>) -> String {
    let horizon = horizon_seconds.map(|seconds| Span::from_micros((seconds * 1e6).round() as i64));
    let state = if is_calibrated { "calibrated" } else { "not calibrated" };
    match horizon {
        Some(horizon) => format!(", with chances for the next {horizon}, {state}"),
        None => format!(", with chances that are {state}"),
    }
}

fn show(value: &Value) -> String {
    match value {
        Value::Null => String::new(),
        Value::String(text) => printable(text).into_owned(),
        Value::Number(number) if number.is_f64() => match number.as_f64().unwrap_or(0.0) {
            small if small != 0.0 && small.abs() < 0.001 => format!("{small:.2e}"),
            usual => format!("{usual:.3}").trim_end_matches('0').trim_end_matches('.').into(),
        },
        other => other.to_string(),
    }
}
