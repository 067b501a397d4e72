//! Records to bytes.

use super::delimited::write::{csv_header, write_csv};
use super::encoded::Parcel;
use super::json::write::{JsonEncoder, write_json};
use super::terminal::Tables;
use crate::record::Record;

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
    parcel: Parcel,
}

impl Encoder {
    pub fn new(format: OutputFormat) -> Encoder {
        Encoder { format, json: JsonEncoder::default(), tables: Tables::default(), parcel: Parcel::default() }
    }

    #[inline]
    pub fn record(&mut self, record: &Record) {
        match self.format {
            OutputFormat::Table => self.tables.write(record, &mut self.parcel.bytes),
            OutputFormat::Csv => write_csv(record, &mut self.parcel.bytes),
            OutputFormat::Jsonl => {
                self.json.write(record, &mut self.parcel.bytes);
                self.parcel.end_message(record.graph, (&record.body).into());
            }
        }
    }

    /// Adds a line of JSON that is not a record.
    pub fn message(&mut self, value: &impl serde::Serialize, key: &str, kind: &'static str) {
        write_json(value, &mut self.parcel.bytes);
        self.parcel.end_message(key, kind);
    }

    /// Adds a line that is no record and no message.
    pub fn line(&mut self, line: &str) {
        self.parcel.bytes.extend(line.bytes().chain([b'\n']));
    }

    /// An encoder for records that will go after all that has been taken from this one.
    pub fn branch(&mut self) -> Encoder {
        self.tables.interrupt();
        Encoder::new(self.format)
    }

    pub fn is_full(&self) -> bool {
        self.parcel.bytes.len() >= Parcel::SIZE
    }

    pub fn take(&mut self) -> Option<Parcel> {
        self.tables.flush(&mut self.parcel.bytes);
        let next = || Parcel::with_capacity(if self.is_full() { Parcel::SIZE + Parcel::SIZE / 8 } else { 0 });
        let next = (!self.parcel.bytes.is_empty()).then(next)?;
        Some(std::mem::replace(&mut self.parcel, next))
    }
}
