//! Records to bytes.

use super::delimited::write::{csv_header, write_csv};
use super::encoded::EncodedBatch;
use super::json::write::{JsonEncoder, write_json};
use super::terminal::Tables;
use crate::record::{Record, Tie};

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub(crate) enum OutputFormat {
    Table,
    #[strum(to_string = "jsonl", serialize = "json")]
    Jsonl,
    Csv,
}

impl OutputFormat {
    /// What an empty output starts with.
    pub fn header(self) -> String {
        if self == OutputFormat::Csv { csv_header() } else { String::new() }
    }
}

pub(crate) struct Encoder {
    format: OutputFormat,
    json: JsonEncoder,
    tables: Tables,
    encoded: EncodedBatch,
}

impl Encoder {
    pub fn new(format: OutputFormat) -> Encoder {
        Encoder { format, json: JsonEncoder::default(), tables: Tables::default(), encoded: EncodedBatch::default() }
    }

    #[inline]
    pub fn record(&mut self, record: &Record) {
        match self.format {
            OutputFormat::Table => self.tables.write(record, &mut self.encoded.bytes),
            OutputFormat::Csv => write_csv(record, &mut self.encoded.bytes),
            OutputFormat::Jsonl => {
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
        self.encoded.bytes.extend(line.bytes().chain([b'\n']));
    }

    /// An encoder for records that will go after all that has been taken from this one.
    pub fn branch(&mut self) -> Encoder {
        self.tables.interrupt();
        Encoder::new(self.format)
    }

    pub fn is_full(&self) -> bool {
        self.encoded.bytes.len() >= EncodedBatch::SIZE
    }

    pub fn take(&mut self) -> Option<EncodedBatch> {
        self.tables.flush(&mut self.encoded.bytes);
        let next = || {
            EncodedBatch::with_capacity(if self.is_full() { EncodedBatch::SIZE + EncodedBatch::SIZE / 8 } else { 0 })
        };
        let next = (!self.encoded.bytes.is_empty()).then(next)?;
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
