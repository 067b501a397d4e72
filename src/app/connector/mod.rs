//! Where bytes come from and where they go: files, the standard streams, and Kafka.
//!
//! An *endpoint* is the user's name for an input or an output. `Connections` opens it, as one of these:
//! - A `Recording` is an input with an end, such as files. `sort` puts its events in order of time.
//! - A `Log` is a live input that can be read again from an offset. Its `Committer` stores a position in it.
//! - A `Sink` is an output without transactions.
//!
//! `registry` fetches the schemas that messages name, and `tokens` what OAuth asks for.
//!
//! Every source runs on a thread of its own. It hands its bytes to `format`, and sends what comes back to the ingest
//! thread as *feeds*: batches of events, and news of time and of the input.

mod connections;
mod endpoint;
mod feed;
pub(super) mod file;
mod http;
#[cfg(feature = "program")]
pub(super) mod kafka;
mod log;
mod names;
mod options;
mod proxy;
mod registry;
mod retry;
pub(super) mod sink;
mod sort;
mod stdin;
mod tokens;
mod topics;

pub(crate) use connections::{Connections, HistorySource, Recording, Sample};
pub(crate) use endpoint::{Endpoint, KafkaAddress};
pub(crate) use feed::{Feed, Pace, Source, spawn_source};
pub(crate) use file::identity::FileId;
pub(crate) use file::sink::check_folder;
pub(crate) use file::source::EventFile;
pub(crate) use file::tables::{Gathered, TableOutput, TablePlace};
pub(crate) use http::{HttpClient, TlsFiles, parse_header, parse_url};
pub(crate) use log::{Channel, Committed, Committer, Extent, Log, LogState, Membership, Rebalanced, Siblings};
pub(crate) use names::{SourceNames, describe_reject};
pub(crate) use options::{Delivery, HistoryOptions, OnError, PipeCopies, SkippedMessages, Start};
pub(crate) use registry::{Credentials, RegistrySettings};
pub(crate) use retry::RetryPolicy;
pub(crate) use sink::Sink;
pub(crate) use stdin::{STDIN, send_stdin};
pub(crate) use tokens::TokenSource;
pub(crate) use topics::{NO_KAFKA, OnRebalance, Topics, is_secret};

use anyhow::Result;

use crate::app::format::Batch;

pub(crate) type Batches = Box<dyn Iterator<Item = Result<Batch>> + Send>;
