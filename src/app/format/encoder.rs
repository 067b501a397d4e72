//! Records to bytes.

use super::delimited::write::{csv_header, write_csv};
use super::encoded::EncodedBatch;
use super::json::write::{JsonEncoder, write_json};
use super::tables::{Chunk, ChunkEncoder, Table, TableSet};
use super::terminal::Tables;
use crate::record::{Record, Tie};

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub(crate) enum OutputFormat {
    Table,
    #[strum(to_string = "jsonl", serialize = "json")]
    Jsonl,
    Csv,
    Parquet,
}

/// How records are laid out in an output.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Layout {
    /// One after another, of whatever type.
    Records,
    /// As the rows of one table of text.
    Rows(Table),
    /// As chunks, each for its own table.
    Tables,
}

#[derive(Clone, Copy)]
pub(crate) struct Encoding {
    pub format: OutputFormat,
    pub layout: Layout,
    pub records: TableSet,
    /// Whether a table for a terminal is cut short.
    pub is_brief: bool,
}

impl Encoding {
    pub const JSON: Encoding =
        Encoding { format: OutputFormat::Jsonl, layout: Layout::Records, records: TableSet::USUAL, is_brief: false };

    /// What an empty output starts with.
    pub fn header(self) -> String {
        match (self.format, self.layout) {
            (OutputFormat::Csv, Layout::Records) => csv_header(),
            (OutputFormat::Csv, Layout::Rows(table)) => table.csv_header(),
            _ => String::new(),
        }
    }
}

/// A chunk has at most about this many rows.
const CHUNK_ROWS: usize = 8192;

pub(crate) struct Encoder {
    encoding: Encoding,
    json: JsonEncoder,
    tables: Tables,
    chunks: ChunkEncoder,
    encoded: EncodedBatch,
}

impl Encoder {
    pub fn new(encoding: Encoding) -> Encoder {
        let chunks = ChunkEncoder::new(encoding.format, encoding.records);
        Encoder {
            encoding,
            json: JsonEncoder::default(),
            tables: Tables::new(encoding.is_brief),
            chunks,
            encoded: EncodedBatch::default(),
        }
    }

    #[inline]
    pub fn record(&mut self, record: &Record) {
        match self.encoding.format {
            _ if self.encoding.layout != Layout::Records => self.chunks.record(record),
            _ if !self.encoding.records.wants(&record.body) => {}
            OutputFormat::Table => self.tables.write(record, &mut self.encoded.bytes),
            OutputFormat::Csv => write_csv(record, &mut self.encoded.bytes),
            OutputFormat::Jsonl | OutputFormat::Parquet => {
                let start = self.encoded.bytes.len();
                if let Some(members) = self.json.write(record, &mut self.encoded.bytes) {
                    self.encoded.keep_fields(start, || common_fields(record).into_iter().chain(members).collect());
                }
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
        let start = self.encoded.bytes.len();
        write_json(value, &mut self.encoded.bytes);
        self.encoded.keep_fields(start, || match serde_json::to_value(value) {
            Ok(serde_json::Value::Object(fields)) => fields,
            _ => serde_json::Map::new(),
        });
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
        Encoder::new(self.encoding)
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
pub(crate) fn key_of_tie(graph: &str, tie: Tie) -> String {
    let mut key = Vec::new();
    write_json(&[graph, tie.a, tie.b], &mut key);
    String::from_utf8(key).unwrap_or_default()
}

fn common_fields(record: &Record) -> [(String, serde_json::Value); 3] {
    let end = record.window_end.map(|end| end.to_string());
    [
        ("type".into(), <&str>::from(&record.body).into()),
        ("graph".into(), record.graph.into()),
        ("window_end".into(), end.into()),
    ]
}
