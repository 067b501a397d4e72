//! Bytes to events, and records to bytes. It does not know where the bytes come from or go.
//!
//! Reading starts at a `Reader`, for a file or a pipe, or at a `MessageDecoder`, for the messages of a log. Then:
//! 1. The format cuts the bytes into rows. `text` chooses between `json` and `delimited`, and `parquet`, `arrow`, `mail`
//!    and `avro` files are known by their first bytes. `avro` and `protobuf` turn a message into a `Datum`, by its schema.
//! 2. The `selection` passes over the rows that fail a condition, and gives the others to the program of `jq`, if any.
//! 3. Each *role* (source, destination, time, weight, item, graph) is given a field, by the rules of `detect`. A format
//!    with named fields implements `fields::Value`, and `ObjectReader` does this for it.
//! 4. `RowReader` checks the fields and adds a `Row` to the `Batch` for each recipient that `ids` finds.
//!    What is no event becomes a `Reject`, with its `Fault` and its `Place`: the line or offset that it came from.
//! 5. What may have been misread becomes a `Doubt`, which `warnings` tells once.
//! 6. `privacy` takes the excluded ids out of the batch, and gives the others their pseudonyms.
//!
//! Writing starts at the `Encoder`, which collects records in an `EncodedBatch`: as lines, or as rows of `tables`.

mod arrays;
#[cfg(feature = "arrow")]
mod arrow;
mod avro;
mod batch;
mod changes;
#[cfg(feature = "arrow")]
mod columnar;
mod compression;
mod conditions;
mod datum;
mod delimited;
mod detect;
mod encoded;
mod encoder;
mod endings;
mod fields;
mod folders;
mod ids;
mod jq;
mod json;
mod mail;
mod message;
mod number;
mod objects;
#[cfg(feature = "arrow")]
mod parquet;
mod privacy;
mod protobuf;
mod reader;
mod row;
mod selection;
mod slice;
mod tables;
mod terminal;
mod text;
mod time;
mod warnings;
mod workbook;

pub use arrays::{ArrayCopier, is_one_large_object};
pub use batch::{Batch, Blame, Fault, Passed, Place, Reject, Row};
#[cfg(feature = "arrow")]
pub use columnar::Frame;
#[cfg(feature = "arrow")]
pub use columnar::{column_names, for_each_row_as_json};
pub use compression::{Counted, check_expansion, unpack};
pub use conditions::{Condition, MAX_CONDITIONS};
pub use delimited::attributes::{Attributes, Described};
pub use delimited::id_list::parse_id_list;
pub use delimited::table::{ParsedTable, TableColumn, TableRow, parse_table, table_layout};
pub use detect::advice::for_shell;
pub use detect::charset::Charset;
pub use detect::foreign::is_markup;
pub use detect::sample::{Finding, Suggestion};
pub use encoded::{EncodedBatch, EncodedMessage};
pub use encoder::{Encoder, Encoding, Layout, OutputFormat, key_of_tie};
pub use endings::Content;
pub(crate) use folders::FolderColumns;
pub use folders::TableField;
pub use ids::survey::Lists;
pub use ids::{ABOUT_BIPARTITE, IdRules, LazyLists, Split};
pub use jq::Program;
pub use json::write::write_json;
pub use message::{Message, MessageDecoder, RegisteredSchema, Registry, Schema, SchemaId, Subject};
pub use privacy::{Exclusion, Privacy, Pseudonyms, is_pseudonym};
pub use reader::{PIECE, Reader, TextReader, Verbosity};
pub use row::{compose, plainly};
pub use slice::{Magic, Slice};
#[cfg(feature = "arrow")]
pub use tables::arrow_schema;
pub use tables::{Chunk, TableSet, TableWriter};
pub use text::stream::StreamDecoder;
pub use time::zones::zone_of_setting;
pub use time::{ShortYears, TimeParser};
pub(crate) use warnings::Told;
pub use warnings::{Doubt, DoubtKind};
pub use workbook::Workbook;

use std::sync::Arc;

pub use detect::columns::ColumnSpec;
pub(crate) use detect::columns::MoreDst;
use detect::columns::Roles;
use number::DecimalMark;

/// The longest line, JSON object or message, in bytes.
pub(crate) const MAX_RECORD: usize = 4 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, strum::VariantNames)]
#[strum(ascii_case_insensitive)]
pub enum Format {
    #[strum(to_string = "json", serialize = "jsonl", serialize = "ndjson")]
    Json,
    #[strum(to_string = "csv", serialize = "tsv", serialize = "delimited", serialize = "text")]
    Delimited,
    #[strum(to_string = "adjacency", serialize = "adjlist")]
    Adjacency,
    #[strum(to_string = "matrix")]
    Matrix,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum TimeNeed {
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
pub struct DecodeOptions {
    pub format: Option<Format>,
    pub columns: Option<ColumnSpec>,
    pub more_dst: Vec<MoreDst>,
    pub ids: IdRules,
    /// A row with more recipients gives no contact.
    pub max_recipients: Option<usize>,
    pub privacy: Privacy,
    pub folders: FolderColumns,
    pub delimiter: Option<u8>,
    pub decimal: Option<DecimalMark>,
    pub encoding: Option<&'static encoding_rs::Encoding>,
    pub times: TimeParser,
    pub time: TimeNeed,
    /// Whether weights are used. If not, they are not even checked.
    pub weighted: bool,
    /// Whether weights are probabilities.
    pub weights_are_chances: bool,
    pub weight_scale: Option<f64>,
    /// Whether only the times and the rejects are wanted, so that ids may be checked and left out.
    pub only_checks: bool,
    /// A row is wanted if it meets them all.
    pub conditions: Vec<Condition>,
    pub program: Option<Arc<Program>>,
    /// Of messages that name none.
    pub schema: Option<Arc<Schema>>,
    /// The roles that a message's metadata or a file's folders fill.
    pub supplied: Roles<bool>,
    /// Whether a file's first rows are kept with all their fields, to find what the reading passes over.
    pub surveys: bool,
    /// Whether `columns` was found from the values, and is not the user's word.
    pub has_guessed_columns: bool,
    /// The file's name in messages, and whether another program could open it under that name.
    pub name: String,
    pub is_plain_file: bool,
    /// Whether `--from` leaves out early events.
    pub has_start: bool,
    pub told: Told,
}

impl DecodeOptions {
    /// What `--columns` says by name.
    fn given_names(&self) -> Option<&Roles<Option<String>>> {
        if let Some(ColumnSpec::Names(given)) = &self.columns { Some(given) } else { None }
    }

    /// What `--columns` or the file's table says, by name, of a format with these fields.
    fn names_among(&self, fields: &[&str]) -> Option<Roles<Option<String>>> {
        if let Some(roles) = &self.folders.table_roles {
            return Some((**roles).clone());
        }
        let name =
            |at: Option<usize>| Some(at.and_then(|at| fields.get(at)).map_or(String::new(), |name| name.to_string()));
        self.columns.as_ref().map(|columns| match columns {
            ColumnSpec::Names(given) => (**given).clone(),
            ColumnSpec::Positions(positions) => Roles(positions.0.map(name)),
        })
    }
}

/// The input cannot be read at all, until the user says how.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Undecidable(pub String);
