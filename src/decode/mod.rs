//! Bytes to events: formats, columns and times. It does not know where the bytes came from.

mod batch;
mod calendar;
mod charset;
mod columns;
mod doubts;
mod findings;
mod flat;
mod guess;
mod json;
mod layout;
mod message;
mod number;
#[cfg(feature = "parquet")]
mod objects;
mod records;
mod row;
mod split;
mod stream;
mod table;
mod timestamp;

pub(crate) use batch::{Batch, Fault, Place, Reject, Row};
pub(crate) use calendar::parse_zone;
pub(crate) use charset::Charset;
pub(crate) use columns::ColumnSpec;
pub(crate) use findings::Findings;
pub(crate) use message::MessageDecoder;
pub(crate) use number::DecimalMark;
#[cfg(feature = "parquet")]
pub(crate) use objects::ObjectDecoder;
pub(crate) use row::compose;
pub(crate) use stream::StreamDecoder;
pub(crate) use table::{Table, TableColumn, TableRow, layout as table_layout, parse_table};
pub(crate) use timestamp::TimeParser;

/// The longest line, JSON object or message, in bytes.
pub(crate) const MAX_RECORD: usize = 4 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, strum::VariantNames)]
#[strum(ascii_case_insensitive)]
pub(crate) enum Format {
    #[strum(to_string = "json", serialize = "jsonl", serialize = "ndjson")]
    Json,
    #[strum(to_string = "csv", serialize = "tsv", serialize = "delimited", serialize = "text")]
    Delimited,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum TimeNeed {
    /// Every event must have a time.
    #[default]
    Required,
    /// A live stream, where an event without one is stamped on arrival. Its lines are read as they come.
    Stamped,
    /// The whole input is one window.
    Optional,
}

/// What the user has said about the input. Everything else is detected.
#[derive(Clone, Debug, Default)]
pub(crate) struct DecodeOptions {
    pub format: Option<Format>,
    pub columns: Option<ColumnSpec>,
    pub delimiter: Option<u8>,
    pub decimal: Option<DecimalMark>,
    pub encoding: Option<&'static encoding_rs::Encoding>,
    pub times: TimeParser,
    pub time: TimeNeed,
    /// Whether weights are used. If not, they are not even checked.
    pub weighted: bool,
    /// Whether weights are probabilities.
    pub chances: bool,
}

/// The input cannot be read at all, until the user says how.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(crate) struct Undecidable(pub String);
