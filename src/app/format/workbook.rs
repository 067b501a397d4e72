//! Excel's workbooks. A sheet is written out as CSV, so that its titles and header are found as in any other text.

use std::io::{BufReader, Write};

use anyhow::{Result, anyhow};
use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx, XlsxError};

use super::slice::Slice;
use crate::support::text::quoted;

/// Excel's own limits.
const MAX_ROWS: u32 = 1 << 20;
const MAX_COLUMNS: u32 = 1 << 14;

pub(crate) struct Workbook(Xlsx<BufReader<Slice>>);

fn guarded<T>(read: impl FnOnce() -> Result<T>) -> Result<T> {
    crate::app::system::panics::catch_quietly(read).unwrap_or_else(|_| Err(damaged("it contradicts itself")))
}

fn damaged(cause: impl ToString) -> anyhow::Error {
    anyhow!("this workbook cannot be read ({}): save it again, or save the sheet as CSV", quoted(&cause.to_string()))
}

impl Workbook {
    /// The library holds all of the workbook's text, so its expansion must have been checked.
    pub fn open(file: Slice) -> Result<Workbook> {
        guarded(|| Xlsx::new(BufReader::new(file)).map(Workbook).map_err(|error: XlsxError| damaged(error)))
    }

    /// Those that a user sees.
    pub fn sheets(&self) -> Vec<String> {
        let shown = self.0.sheets_metadata().iter().filter(|sheet| sheet.visible == SheetVisible::Visible);
        shown.filter(|sheet| sheet.typ == SheetType::WorkSheet).map(|sheet| sheet.name.clone()).collect()
    }

    /// Each row goes on the line of its number. Columns that are empty before the first are left out.
    pub fn write_csv(&mut self, sheet: &str, out: &mut impl Write) -> Result<()> {
        guarded(|| {
            let mut first_column = MAX_COLUMNS;
            let mut width = 0;
            self.for_each_cell(sheet, |_, column, _| {
                first_column = first_column.min(column);
                width = width.max(column);
                Ok(())
            })?;
            let mut at = (0, first_column);
            let mut is_blank = true;
            self.for_each_cell(sheet, |row, column, text| {
                if (row, column) < at || (!is_blank && (row, column) == at) {
                    return Err(damaged("its cells are out of order"));
                }
                for _ in at.0..row {
                    end_row(if is_blank { 0 } else { width - at.1 }, out)?;
                    is_blank = true;
                    at.1 = first_column;
                }
                write!(
                    out,
                    "{}\"{}\"",
                    ",".repeat((column - at.1) as usize),
                    text.replace('"', "\"\"").replace(['\r', '\n'], " ")
                )?;
                at = (row, column);
                is_blank = false;
                Ok(())
            })?;
            if is_blank { Ok(()) } else { end_row(width - at.1, out) }
        })
    }

    fn for_each_cell(&mut self, sheet: &str, mut take: impl FnMut(u32, u32, &str) -> Result<()>) -> Result<()> {
        let mut cells = self.0.worksheet_cells_reader(sheet).map_err(damaged)?;
        while let Some(cell) = cells.next_cell().map_err(damaged)? {
            let (row, column) = cell.get_position();
            let text = spell(cell.get_value());
            if row >= MAX_ROWS || column >= MAX_COLUMNS {
                return Err(damaged("a cell is outside the sheet"));
            } else if !text.is_empty() {
                take(row, column, &text)?;
            }
        }
        Ok(())
    }
}

fn end_row(empty_cells: u32, out: &mut impl Write) -> Result<()> {
    Ok(writeln!(out, "{}", ",".repeat(empty_cells as usize))?)
}

fn spell(cell: &DataRef) -> String {
    match cell {
        DataRef::Int(number) => number.to_string(),
        DataRef::Float(number) => number.to_string(),
        DataRef::Bool(switch) => switch.to_string(),
        DataRef::SharedString(text) => text.trim().into(),
        DataRef::String(text) | DataRef::DateTimeIso(text) | DataRef::DurationIso(text) => text.trim().into(),
        DataRef::DateTime(time) if time.is_duration() => ((time.as_f64() * 86_400e3).round() / 1e3).to_string(),
        DataRef::DateTime(time) => {
            let (year, month, day, hour, minute, second, millis) = time.to_ymd_hms_milli();
            let clock = format!("{hour:02}:{minute:02}:{second:02}.{millis:03}");
            match time.as_f64() {
                ..1.0 => clock,
                days if days.fract() == 0.0 => format!("{year:04}-{month:02}-{day:02}"),
                _ => format!("{year:04}-{month:02}-{day:02}T{clock}"),
            }
        }
        DataRef::Error(_) | DataRef::Empty => String::new(),
    }
}
