//! Records as tidy *tables*: one for each type of record, with typed columns, and a row for each entry of its list.
//!
//! `rows` cuts a record into rows, which `text` or `arrow` gather into a *chunk* for each table. `TableWriter` puts the
//! chunks of one table in a file.

#[cfg(feature = "arrow")]
mod arrow;
mod rows;
mod text;
mod writer;

pub(crate) use writer::TableWriter;

use std::str::FromStr;

use strum::VariantArray;

use super::encoder::OutputFormat;
use crate::model::time::Time;
use crate::record::{Body, Record};

#[derive(
    Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::EnumString, strum::IntoStaticStr, strum::VariantArray,
)]
#[strum(serialize_all = "snake_case", ascii_case_insensitive)]
pub(crate) enum Table {
    #[strum(to_string = "window", serialize = "windows")]
    Window,
    #[strum(to_string = "tie", serialize = "ties")]
    Tie,
    BlockedBy,
    Reset,
    #[strum(to_string = "node", serialize = "nodes")]
    Node,
    Spanners,
    Brokers,
    Effectors,
    EffectorTree,
    Links,
    LinkReport,
    Measures,
    Truth,
    Skipped,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum ColumnType {
    Text,
    Int,
    Float,
    Time,
    Bool,
    Ints,
    Texts,
}

#[derive(Clone, Copy)]
enum Cell<'a> {
    Null,
    Text(&'a str),
    Int(u64),
    Float(f64),
    Time(Time),
    Bool(bool),
    Ints(&'a [u32]),
    Texts(&'a [String]),
}

impl Table {
    pub fn name(self) -> &'static str {
        self.into()
    }

    /// The table of a record's own fields.
    #[inline]
    pub fn of(body: &Body) -> Table {
        match body {
            Body::Tie(_) | Body::ExplainedTie(_) => Table::Tie,
            Body::Window(_) => Table::Window,
            Body::Reset => Table::Reset,
            Body::Spanners(_) => Table::Spanners,
            Body::Brokers(_) => Table::Brokers,
            Body::Effectors(_) => Table::Effectors,
            Body::Links(_) => Table::Links,
            Body::LinkReport(_) => Table::LinkReport,
            Body::Measures(_) => Table::Measures,
            Body::Truth(_) => Table::Truth,
            Body::Skipped(_) => Table::Skipped,
            Body::Node(_) => Table::Node,
        }
    }

    fn columns(self) -> impl Iterator<Item = (&'static str, ColumnType)> {
        [("graph", ColumnType::Text), ("window_end", ColumnType::Time)]
            .into_iter()
            .chain(rows::own_columns(self).iter().copied())
    }

    pub fn csv_header(self) -> String {
        self.columns().map(|(name, _)| name).collect::<Vec<_>>().join(",") + "\n"
    }
}

/// The value of `--records`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct TableSet(u16);

impl TableSet {
    /// All but the nodes, which cost a search for communities at every tick.
    pub const USUAL: TableSet = TableSet(!(1 << Table::Node as u16));

    #[inline]
    pub fn has(self, table: Table) -> bool {
        self.0 >> table as u16 & 1 == 1
    }

    pub fn iter(self) -> impl Iterator<Item = Table> {
        Table::VARIANTS.iter().copied().filter(move |&table| self.has(table))
    }

    pub fn only(self) -> Option<Table> {
        self.iter().next().filter(|_| self.iter().count() == 1)
    }

    /// Whether a record that is written whole is wanted. The ties cannot be followed without the resets.
    #[inline]
    pub fn wants(self, body: &Body) -> bool {
        match Table::of(body) {
            Table::Reset => self.has(Table::Reset) || self.has(Table::Tie),
            Table::Tie => self.has(Table::Tie) || self.has(Table::BlockedBy),
            Table::Effectors => self.has(Table::Effectors) || self.has(Table::EffectorTree),
            table => self.has(table),
        }
    }
}

impl FromIterator<Table> for TableSet {
    fn from_iter<I: IntoIterator<Item = Table>>(tables: I) -> TableSet {
        TableSet(tables.into_iter().fold(0, |set, table| set | 1 << table as u16))
    }
}

impl FromStr for TableSet {
    type Err = String;

    fn from_str(text: &str) -> Result<TableSet, String> {
        let names = || Table::VARIANTS.iter().map(|table| table.name()).collect::<Vec<_>>().join(", ");
        match text.eq_ignore_ascii_case("all") {
            true => Ok(Table::VARIANTS.iter().copied().collect()),
            false => text
                .split(',')
                .map(|name| name.trim().parse().map_err(|_| format!("write all, or a list of {}", names())))
                .collect(),
        }
    }
}

/// Some rows of one table.
pub(crate) enum Chunk {
    Text(Vec<u8>),
    #[cfg(feature = "arrow")]
    Arrow(arrow_array::RecordBatch),
}

/// Gathers rows into chunks.
pub(super) struct ChunkEncoder {
    format: OutputFormat,
    wanted: TableSet,
    texts: [Vec<u8>; Table::VARIANTS.len()],
    #[cfg(feature = "arrow")]
    columns: [Option<arrow::Builders>; Table::VARIANTS.len()],
    /// Since the last `take`.
    pub rows: usize,
}

impl ChunkEncoder {
    pub fn new(format: OutputFormat, wanted: TableSet) -> ChunkEncoder {
        ChunkEncoder {
            format,
            wanted,
            texts: Default::default(),
            #[cfg(feature = "arrow")]
            columns: Default::default(),
            rows: 0,
        }
    }

    #[inline]
    pub fn record(&mut self, record: &Record) {
        let head = [Cell::Text(record.graph), record.window_end.map_or(Cell::Null, Cell::Time)];
        rows::for_each_row(&record.body, &mut |table, own| {
            if !self.wanted.has(table) {
                return;
            }
            self.rows += 1;
            let cells = head.iter().chain(own);
            match self.format {
                #[cfg(feature = "arrow")]
                OutputFormat::Parquet => {
                    self.columns[table as usize].get_or_insert_with(|| arrow::Builders::new(table)).push(cells)
                }
                OutputFormat::Csv => text::write_csv_row(cells, &mut self.texts[table as usize]),
                _ => text::write_json_row(table, cells, &mut self.texts[table as usize]),
            }
        });
    }

    pub fn take(&mut self) -> Vec<(Table, Chunk)> {
        self.rows = 0;
        let mut chunks = Vec::new();
        for &table in Table::VARIANTS {
            let text = std::mem::take(&mut self.texts[table as usize]);
            chunks.extend((!text.is_empty()).then_some((table, Chunk::Text(text))));
            #[cfg(feature = "arrow")]
            chunks.extend(self.columns[table as usize].take().map(|columns| (table, Chunk::Arrow(columns.finish()))));
        }
        chunks
    }
}
