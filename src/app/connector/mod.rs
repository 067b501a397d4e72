//! Where events come from. Each source runs on a thread of its own, and decodes there.

mod connections;
mod endpoint;
mod feed;
pub(super) mod file;
mod kafka;
mod log;
mod names;
mod options;
mod retry;
pub(super) mod sink;
mod sort;
mod stdin;

pub(crate) use connections::{Connections, HistorySource, Recording};
pub(crate) use endpoint::{Endpoint, KafkaAddress};
pub(crate) use feed::{Feed, Pace, spawn_source};
pub(crate) use file::identity::FileId;
pub(crate) use file::sink::check_folder;
pub(crate) use file::source::EventFile;
pub(crate) use kafka::listener::warn;
pub(crate) use kafka::member::{Member, Purpose};
pub(crate) use kafka::reader::{PartitionReader, RawMessage};
pub(crate) use kafka::settings::{KafkaSettings, Side, is_secret};
pub(crate) use kafka::sink::producer::{DeliveryError, Producer};
pub(crate) use log::{Channel, Committed, Committer, Extent, Log, LogState, Rebalanced, Siblings};
pub(crate) use names::{SourceNames, describe_reject};
pub(crate) use options::{Delivery, HistoryOptions, OnError, Start};
pub(crate) use retry::RetryPolicy;
pub(crate) use sink::Sink;
pub(crate) use stdin::{STDIN, send_stdin};

use anyhow::Result;

use crate::app::format::Batch;

pub(crate) type Batches = Box<dyn Iterator<Item = Result<Batch>> + Send>;
