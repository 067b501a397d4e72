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
mod file;
mod http;
mod log;
mod names;
mod options;
pub mod position;
pub mod progress;
mod proxy;
mod registry;
mod retry;
mod sink;
mod sort;
mod stdin;
mod tokens;
mod topics;

pub use connections::{Connections, HistorySource, Recording, Sample};
pub use endpoint::{Endpoint, KafkaAddress};
pub use feed::{Feed, FeedSender, Pace, Source, spawn_source};
pub use file::identity::FileId;
pub use file::sink::check_folder;
pub use file::source::EventFile;
pub use file::tables::{Gathered, TableOutput, TablePlace};
pub use http::{HttpClient, Posted, TlsFiles, escaped, parse_header, parse_url};
pub use log::{Channel, Committed, Committer, Extent, Log, LogState, Membership, Rebalanced, Siblings};
pub use names::{SourceNames, describe_reject};
pub use options::{Delivery, HistoryOptions, OnError, PipeCopies, SkippedMessages, SkippedOffsets, Start};
pub use registry::{Credentials, RegistrySettings};
pub use retry::RetryPolicy;
pub use sink::Sink;
pub use sort::{Merge, Sorter};
pub use stdin::{STDIN, send_stdin};
pub use tokens::{Token, TokenSource};
pub use topics::{NO_KAFKA, OnRebalance, Topics, is_secret};

use anyhow::Result;

use tiestream_formats::Batch;

pub(crate) type Batches = Box<dyn Iterator<Item = Result<Batch>> + Send>;
