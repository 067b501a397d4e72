//! Records to bytes.

use super::delimited::write::{csv_header, write_csv};
use super::encoded::EncodedBatch;
use super::json::write::{JsonEncoder, write_json};
use super::tables::{self, Chunk, ChunkEncoder, TableSet};
use super::terminal::Tables;
use tiestream_core::record::{Body, Record, TIE, Table, Tie, WINDOW};

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub enum OutputFormat {
    Table,
    #[strum(to_string = "jsonl", serialize = "json")]
    Jsonl,
    Csv,
    Parquet,
}

/// How records are laid out in an output.
#[derive(Clone, Copy, PartialEq)]
pub enum Layout {
    /// One after another, of whatever type.
    Records,
    /// As the rows of one table of text.
    Rows(Table),
    /// As chunks, each for its own table.
    Tables,
}

#[derive(Clone)]
pub struct Encoding {
    pub format: OutputFormat,
    pub layout: Layout,
    pub records: TableSet,
    /// Whether a table for a terminal is cut short.
    pub is_brief: bool,
}

impl Encoding {
    pub fn json(records: impl IntoIterator<Item = Table>) -> Encoding {
        let records = records.into_iter().collect();
        Encoding { format: OutputFormat::Jsonl, layout: Layout::Records, records, is_brief: false }
    }

    /// What an empty output starts with.
    pub fn header(&self) -> String {
        match (self.format, self.layout) {
            (OutputFormat::Csv, Layout::Records) => csv_header(),
            (OutputFormat::Csv, Layout::Rows(table)) => tables::csv_header(table),
            _ => String::new(),
        }
    }
}

/// A chunk has at most about this many rows.
const CHUNK_ROWS: usize = 8192;

pub struct Encoder {
    encoding: Encoding,
    /// These two are nearly all of the output, so they are not looked up each time.
    wants_ties: bool,
    wants_windows: bool,
    json: JsonEncoder,
    tables: Tables,
    chunks: ChunkEncoder,
    encoded: EncodedBatch,
}

impl Encoder {
    pub fn new(encoding: Encoding) -> Encoder {
        Encoder {
            wants_ties: encoding.records.wants(&TIE),
            wants_windows: encoding.records.wants(&WINDOW),
            json: JsonEncoder::default(),
            tables: Tables::new(encoding.is_brief),
            chunks: ChunkEncoder::new(
                encoding.format,
                encoding.records.iter().filter(|_| encoding.layout != Layout::Records),
            ),
            encoded: EncodedBatch::default(),
            encoding,
        }
    }

    #[inline]
    pub fn record(&mut self, record: &Record) {
        let is_wanted = match record.body {
            Body::Tie(_) => self.wants_ties,
            Body::Window(_) => self.wants_windows,
            _ => self.encoding.records.wants(record.body.record_type()),
        };
        match self.encoding.format {
            _ if !is_wanted => {}
            _ if self.encoding.layout != Layout::Records => self.chunks.record(record),
            OutputFormat::Table => self.tables.write(record, &mut self.encoded.bytes),
            OutputFormat::Csv => write_csv(record, &mut self.encoded.bytes),
            OutputFormat::Jsonl | OutputFormat::Parquet => {
                self.json.write(record, &mut self.encoded.bytes);
                self.encoded.end_message(record.graph, (&record.body).into());
            }
        }
    }

    /// Adds a tie under a key of its own or, with no `tie`, the empty line that stands for that key's tombstone.
    pub fn keyed(&mut self, key: &str, tie: Option<&Record>) {
        if let Some(tie) = tie {
            self.json.write(tie, &mut self.encoded.bytes);
        }
        self.encoded.end_message(key, "tie");
    }

    /// Adds a line of JSON that is not a record.
    pub fn message(&mut self, value: &impl serde::Serialize, key: &str, kind: &'static str) {
        write_json(value, &mut self.encoded.bytes);
        self.encoded.end_message(key, kind);
    }

    /// Adds a line that is no record and no message.
    pub fn line(&mut self, line: &str) {
        self.tables.flush(&mut self.encoded.bytes);
        self.encoded.bytes.extend(line.bytes().chain([b'\n']));
    }

    /// An encoder for records that will go after all that has been taken from this one.
    pub fn branch(&mut self) -> Encoder {
        self.tables.interrupt();
        Encoder::new(self.encoding.clone())
    }

    pub fn is_full(&self) -> bool {
        self.encoded.bytes.len() >= EncodedBatch::SIZE || self.chunks.rows >= CHUNK_ROWS
    }

    pub fn take(&mut self) -> Option<EncodedBatch> {
        self.tables.flush(&mut self.encoded.bytes);
        if self.chunks.rows > 0 {
            self.encoded.chunks = self.chunks.take();
            if let (Layout::Rows(_), [(_, Chunk::Text(rows))]) = (self.encoding.layout, &mut self.encoded.chunks[..]) {
                self.encoded.bytes.append(rows);
            }
        }
        let next = || {
            EncodedBatch::with_capacity(if self.is_full() { EncodedBatch::SIZE + EncodedBatch::SIZE / 8 } else { 0 })
        };
        let next = (!self.encoded.bytes.is_empty() || !self.encoded.chunks.is_empty()).then(next)?;
        Some(std::mem::replace(&mut self.encoded, next))
    }
}

/// Readers of a compacted topic find ties by this, so its spelling must never change.
pub fn key_of_tie(graph: &str, tie: Tie) -> String {
    let mut key = Vec::new();
    write_json(&[graph, tie.a, tie.b], &mut key);
    String::from_utf8(key).unwrap_or_default()
}
