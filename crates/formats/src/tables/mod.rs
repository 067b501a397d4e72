//! Records as tidy *tables*, with typed columns, and a row for each entry of a record's list.
//!
//! `text` or `arrow` gather the rows into a *chunk* for each table. `TableWriter` puts the chunks of one table in a file.

#[cfg(feature = "arrow")]
mod arrow;
mod text;
mod writer;

#[cfg(feature = "arrow")]
pub use arrow::arrow_schema;
pub(super) use text::csv_header;
pub use writer::TableWriter;

use std::sync::Arc;

use super::encoder::OutputFormat;
use tiestream_core::record::{Cell, RESET, Record, RecordType, Row, Rows, TIE, Table, Type, find};

/// The value of `--records`.
#[derive(Clone)]
pub struct TableSet(Arc<[Table]>);

impl TableSet {
    pub fn has(&self, name: &str) -> bool {
        self.iter().any(|table| table.name == name)
    }

    pub fn iter(&self) -> impl Iterator<Item = Table> {
        self.0.iter().copied()
    }

    pub fn only(&self) -> Option<Table> {
        self.iter().next().filter(|_| self.0.len() == 1)
    }

    /// Whether a record that is written whole is wanted. The ties cannot be followed without the resets.
    pub fn wants(&self, record: &RecordType) -> bool {
        self.iter().any(|table| table.record.name == record.name) || (record.name == RESET.name && self.has(TIE.name))
    }
}

impl FromIterator<Table> for TableSet {
    fn from_iter<I: IntoIterator<Item = Table>>(tables: I) -> TableSet {
        TableSet(tables.into_iter().collect())
    }
}

/// Some rows of one table.
pub enum Chunk {
    Text(Vec<u8>),
    #[cfg(feature = "arrow")]
    Arrow(arrow_array::RecordBatch),
}

/// A chunk that is being filled.
enum Filling {
    Csv(Vec<u8>),
    Json(Vec<u8>),
    #[cfg(feature = "arrow")]
    Arrow(arrow::Builders),
}

struct OpenTable {
    table: Table,
    columns: Vec<(&'static str, Type)>,
    filling: Option<Filling>,
}

impl OpenTable {
    /// `cell` gives that of the column at a place.
    #[inline]
    fn push<'a>(&mut self, format: OutputFormat, cell: impl FnMut(usize) -> Cell<'a>) {
        let cells = (0..self.columns.len()).map(cell);
        let start = || match format {
            #[cfg(feature = "arrow")]
            OutputFormat::Parquet => Filling::Arrow(arrow::Builders::new(self.table)),
            OutputFormat::Csv => Filling::Csv(Vec::new()),
            _ => Filling::Json(Vec::new()),
        };
        match self.filling.get_or_insert_with(start) {
            Filling::Csv(out) => text::write_csv_row(cells, out),
            Filling::Json(out) => text::write_json_row(&self.columns, cells, out),
            #[cfg(feature = "arrow")]
            Filling::Arrow(builders) => builders.push(cells),
        }
    }
}

/// Gathers rows into chunks.
pub(super) struct ChunkEncoder {
    format: OutputFormat,
    tables: Vec<OpenTable>,
    /// Since the last `take`.
    pub rows: usize,
}

impl ChunkEncoder {
    pub fn new(format: OutputFormat, wanted: impl Iterator<Item = Table>) -> ChunkEncoder {
        let open = |table: Table| OpenTable { table, columns: table.columns(), filling: None };
        ChunkEncoder { format, tables: wanted.map(open).collect(), rows: 0 }
    }

    #[inline]
    pub fn record(&mut self, record: &Record) {
        let kind = record.body.record_type();
        if kind.has_lists {
            return self.record_with_lists(record, kind);
        }
        // Nearly all records are ties. They are one row, whose columns are their fields.
        if let Some(open) = self.tables.iter_mut().find(|open| open.table.name == kind.name) {
            let (head, content) = (record.head(), record.body.object().content);
            open.push(self.format, |at| {
                at.checked_sub(head.len()).map_or_else(|| head[at].1.clone(), |at| content.cell(at))
            });
            self.rows += 1;
        }
    }

    /// A record with no entry has one row in its own table, in which the entry's cells are null.
    fn record_with_lists(&mut self, record: &Record, kind: &RecordType) {
        let Rows { own, mut rows, .. } = record.rows();
        if rows.iter().all(|row| row.table != Some(kind.name)) {
            rows.push(Row { table: Some(kind.name), cells: Vec::new() });
        }
        for open in self.tables.iter_mut().filter(|open| open.table.record.name == kind.name) {
            let (name, columns) = (open.table.name, open.columns.clone());
            for row in rows.iter().filter(|row| row.table == Some(name)) {
                let cell =
                    |column| find(&row.cells, column).or_else(|| find(&own, column)).map_or(Cell::Null, Cell::clone);
                open.push(self.format, |at| cell(columns[at].0));
                self.rows += 1;
            }
        }
    }

    pub fn take(&mut self) -> Vec<(Table, Chunk)> {
        self.rows = 0;
        let finish = |open: &mut OpenTable| match open.filling.take()? {
            Filling::Csv(text) | Filling::Json(text) => Some((open.table, Chunk::Text(text))),
            #[cfg(feature = "arrow")]
            Filling::Arrow(builders) => Some((open.table, Chunk::Arrow(builders.finish()))),
        };
        self.tables.iter_mut().filter_map(finish).collect()
    }
}
