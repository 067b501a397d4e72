//! Rows as CSV and as JSON Lines.
//!
//! Readers guess a column's type from its first rows. So a fraction always has its point.

use std::io::Write;

use super::{Cell, Table};
use crate::app::format::delimited::write::write_quoted;
use crate::app::format::json::write::write_json;

fn write_value(cell: &Cell, out: &mut Vec<u8>) {
    match cell {
        Cell::Null => out.extend(b"null"),
        Cell::Text(text) => write_json(text, out),
        Cell::Int(number) => out.extend(itoa::Buffer::new().format(*number).bytes()),
        Cell::Float(number) => _ = serde_json::to_writer(out, number),
        Cell::Time(time) => write_json(time, out),
        Cell::Bool(switch) => write_json(switch, out),
        Cell::Ints(list) => write_json(list, out),
        Cell::Texts(list) => write_json(list, out),
    }
}

pub(super) fn write_json_row<'a>(table: Table, cells: impl Iterator<Item = &'a Cell<'a>>, out: &mut Vec<u8>) {
    for (at, ((name, _), cell)) in table.columns().zip(cells).enumerate() {
        _ = write!(out, "{}\"{name}\":", if at == 0 { '{' } else { ',' });
        write_value(cell, out);
    }
    out.extend(b"}\n");
}

/// A list is in one cell, as JSON.
pub(super) fn write_csv_row<'a>(cells: impl Iterator<Item = &'a Cell<'a>>, out: &mut Vec<u8>) {
    for (at, cell) in cells.enumerate() {
        out.extend((at > 0).then_some(b','));
        match cell {
            Cell::Null => {}
            Cell::Text(text) => write_quoted(text, out),
            Cell::Time(time) => _ = write!(out, "{time}"),
            Cell::Ints(_) | Cell::Texts(_) => {
                let mut json = Vec::new();
                write_value(cell, &mut json);
                write_quoted(&String::from_utf8_lossy(&json), out);
            }
            _ => write_value(cell, out),
        }
    }
    out.push(b'\n');
}
