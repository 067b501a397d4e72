//! Excel's workbooks. A sheet is written out as CSV, so that its titles and header are found as in any other text.

use std::collections::BTreeMap;
use std::io::{BufReader, Write};

use anyhow::{Result, anyhow};
use calamine::{DataRef, Reader, SheetType, SheetVisible, Xlsx, XlsxError};

use super::detect::guess::{Kind, kind_of};
use super::slice::Slice;
use super::time::TimeParser;
use tiestream_core::quoted;

/// Excel's own limits.
const MAX_ROWS: u32 = 1 << 20;
const MAX_COLUMNS: u32 = 1 << 14;

pub struct Workbook(Xlsx<BufReader<Slice>>);

fn guarded<T>(read: impl FnOnce() -> Result<T>) -> Result<T> {
    tiestream_system::panics::catch_quietly(read).unwrap_or_else(|_| Err(damaged("it contradicts itself")))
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
            let regions = self.0.merge_cells_by_sheet_name(sheet).map_err(damaged)?;
            let mut merged = MergedCells {
                ends: regions.into_iter().map(|region| (region.start, region.end)).collect(),
                open: BTreeMap::new(),
            };
            let mut lines = 0;
            let mut write_row = |(row, mut cells): (u32, Row)| -> Result<()> {
                merged.fill(row, &mut cells, width);
                write!(out, "{}", "\n".repeat((row - lines) as usize))?;
                let mut at = first_column;
                for (column, text) in cells {
                    let text = text.replace('"', "\"\"").replace(['\r', '\n'], " ");
                    write!(out, "{}\"{text}\"", ",".repeat((column - at) as usize))?;
                    at = column;
                }
                lines = row + 1;
                Ok(writeln!(out, "{}", ",".repeat((width - at) as usize))?)
            };
            let mut current: Option<(u32, Row)> = None;
            self.for_each_cell(sheet, |row, column, text| {
                let last = current.as_ref().and_then(|(row, cells)| Some((*row, *cells.last_key_value()?.0)));
                if last >= Some((row, column)) {
                    return Err(damaged("its cells are out of order"));
                }
                current.take_if(|(last, _)| *last < row).map(&mut write_row).transpose()?;
                current.get_or_insert((row, Row::new())).1.insert(column, text.into());
                Ok(())
            })?;
            current.map_or(Ok(()), write_row)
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

/// The cells that are not empty, by their columns.
type Row = BTreeMap<u32, String>;

/// A region of merged cells has its value only in the first, and it holds for all.
struct MergedCells {
    /// Each region's last row and column, by its first.
    ends: BTreeMap<(u32, u32), (u32, u32)>,
    /// By its first column, each region that reaches the row in hand: its last row and column, and its value.
    open: BTreeMap<u32, (u32, u32, String)>,
}

impl MergedCells {
    /// Only rows with a value of their own come here, so a record that is two rows tall stays one.
    fn fill(&mut self, row: u32, cells: &mut Row, width: u32) {
        self.open.retain(|_, (last_row, ..)| *last_row >= row);
        for (&(_, column), &(last_row, last_column)) in self.ends.range((row, 0)..=(row, u32::MAX)) {
            self.open.extend(cells.get(&column).map(|text| (column, (last_row, last_column, text.clone()))));
        }
        // In a row of words, a cell that spans columns is a title, which would pass for a header if it were repeated.
        let is_value = |text: &String| kind_of(text, &TimeParser::default()) != Kind::Text;
        let is_data = !self.open.is_empty() && cells.len() > 1 && cells.values().any(is_value);
        let mut free = 0;
        for (&first, (_, last, text)) in &self.open {
            let last = if is_data { width.min(*last) } else { first };
            for column in first.max(free)..=last {
                cells.entry(column).or_insert_with(|| text.clone());
            }
            free = free.max(last + 1);
        }
    }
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
