//! Rows as CSV and as JSON Lines.
//!
//! Readers guess a column's type from its first rows. So a fraction always has its point.

use std::io::Write;

use crate::delimited::write::write_quoted;
use crate::json::write::write_json;
use tiestream_core::record::{Cell, Table, Type};

pub(crate) fn csv_header(table: Table) -> String {
    table.columns().iter().map(|(name, _)| *name).collect::<Vec<_>>().join(",") + "\n"
}

fn write_value(cell: &Cell, out: &mut Vec<u8>) {
    match cell {
        Cell::Int(number) => out.extend(itoa::Buffer::new().format(*number).bytes()),
        Cell::Weight(weight) => _ = serde_json::to_writer(out, &weight.nearest_f64()),
        other => write_json(other, out),
    }
}

pub(super) fn write_json_row<'a>(columns: &[(&str, Type)], cells: impl Iterator<Item = Cell<'a>>, out: &mut Vec<u8>) {
    for (at, ((name, _), cell)) in columns.iter().zip(cells).enumerate() {
        _ = write!(out, "{}\"{name}\":", if at == 0 { '{' } else { ',' });
        write_value(&cell, out);
    }
    out.extend(b"}\n");
}

/// A list is in one cell, as JSON.
pub(super) fn write_csv_row<'a>(cells: impl Iterator<Item = Cell<'a>>, out: &mut Vec<u8>) {
    for (at, cell) in cells.enumerate() {
        out.extend((at > 0).then_some(b','));
        match &cell {
            _ if cell.is_null() => {}
            Cell::Text(text) => write_quoted(text, out),
            Cell::Time(time) => _ = write!(out, "{time}"),
            Cell::Ints(_) | Cell::Texts(_) => {
                let mut json = Vec::new();
                write_value(&cell, &mut json);
                write_quoted(&String::from_utf8_lossy(&json), out);
            }
            _ => write_value(&cell, out),
        }
    }
    out.push(b'\n');
}
