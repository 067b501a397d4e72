//! Records as aligned tables, for a terminal.

use std::io::Write;

use unicode_width::UnicodeWidthStr;

use tiestream_core::record::{Body, Cell, RESET, Record, Rows, TIE, WINDOW};
use tiestream_core::{DEFAULT_GRAPH, printable};
use tiestream_system::count::thousands;

/// Rows are aligned this many at a time.
const PAGE: usize = 2000;

/// A brief table has so many rows, unless it is of windows.
const BRIEF: usize = 10;

/// A cell that says something, as it is shown.
struct Shown {
    column: &'static str,
    text: String,
    is_number: bool,
}

/// Gathers the consecutive records with one title into a table.
#[derive(Default)]
pub(super) struct Tables {
    is_brief: bool,
    /// How many rows the table has shown, and how many it has left out since it last said so.
    shown: usize,
    left_out: u64,
    title: String,
    pending: Vec<Vec<Shown>>,
    /// The columns and widths of the header on screen.
    header: Vec<(&'static str, usize)>,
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
        let kind = record.body.record_type();
        let mut flat = record.rows();
        flat.rows.resize_with(flat.rows.len().max(1), Default::default);
        (kind.shorten)(&mut flat);
        let Rows { mut own, mut rows, caption } = flat;
        let mut title = kind.name.to_uppercase();
        // An analysis has wide rows and few ticks, so what its rows share goes in the title.
        if ![TIE.name, WINDOW.name, RESET.name].contains(&kind.name) {
            for (column, cell) in own.extract_if(.., |(column, _)| ["window_end", "algorithm"].contains(column)) {
                title.extend(
                    cell.as_text().map(|text| format!(" {} {text}", if column == "algorithm" { "by" } else { "at" })),
                );
            }
        }
        title += &caption;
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
        self.pending.extend(rows.into_iter().map(|row| own.drain(..).chain(row.cells).filter_map(show).collect()));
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
        for Shown { column, text, .. } in rows.iter().flatten() {
            let width = text.width().max(column.len());
            match columns.iter_mut().find(|(known, _)| known == column) {
                Some((_, widest)) => *widest = width.max(*widest),
                None if *column == "graph" && text == DEFAULT_GRAPH => {}
                None => columns.push((column, width)),
            }
        }
        let has_numbers = |column| rows.iter().flatten().any(|shown| shown.column == column && shown.is_number);
        let is_number: Vec<bool> = columns.iter().map(|&(column, _)| has_numbers(column)).collect();
        let line = |texts: &mut dyn Iterator<Item = String>| {
            let padded = texts.zip(&columns).zip(&is_number).map(|((text, (_, width)), &is_number)| {
                let gap = " ".repeat(width.saturating_sub(text.width()));
                if is_number { gap + &text } else { text + &gap }
            });
            padded.collect::<Vec<_>>().join("  ").trim_end().to_owned()
        };
        if columns != self.header {
            _ = writeln!(out, "\n{}\n{}", self.title, line(&mut columns.iter().map(|&(column, _)| column.into())));
        }
        for row in &rows {
            let text = |column| row.iter().find(|shown| shown.column == column).map(|shown| shown.text.clone());
            _ = writeln!(out, "{}", line(&mut columns.iter().map(|&(column, _)| text(column).unwrap_or_default())));
        }
        self.header = columns;
    }
}

fn show((column, cell): (&'static str, Cell)) -> Option<Shown> {
    let fraction = |number: f64| match number != 0.0 && number.abs() < 0.001 {
        true => format!("{number:.2e}"),
        false => format!("{number:.3}").trim_end_matches('0').trim_end_matches('.').into(),
    };
    let (text, is_number) = match cell {
        Cell::Ints([]) | Cell::Texts([]) => return None,
        _ if cell.is_null() => return None,
        Cell::Int(number) => (number.to_string(), true),
        Cell::Float(number) => (fraction(number), true),
        Cell::Weight(weight) => {
            (weight.whole().map_or_else(|| fraction(weight.as_f64()), |whole| whole.to_string()), true)
        }
        Cell::Bool(switch) => (switch.to_string(), false),
        _ => (printable(&cell.as_text()?).into_owned(), false),
    };
    Some(Shown { column, text, is_number })
}
