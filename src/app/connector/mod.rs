//! Where events come from. Each source runs on a thread of its own, and decodes there.

mod endpoint;
mod feed;
pub(super) mod file;
mod kafka;
pub(super) mod sink;
mod sort;

pub(crate) use endpoint::{Endpoint, KafkaAddress};
pub(crate) use feed::{Feed, Pace, spawn_source};
pub(crate) use file::history::{send_as_written, send_sorted};
pub(crate) use file::identity::FileId;
pub(crate) use file::sink::Existing;
pub(crate) use file::source::EventFile;
pub(crate) use kafka::cluster::{Cluster, RetryPolicy, list_of};
pub(crate) use kafka::group::{Committed, check_commit_size};
pub(crate) use kafka::listener::warn;
pub(crate) use kafka::member::{Change, Member, Purpose};
pub(crate) use kafka::random_id;
pub(crate) use kafka::settings::{KafkaSettings, Side, check_client, is_secret};
pub(crate) use kafka::sink::producer::{NoPartition, Overdue, Producer};
pub(crate) use kafka::sink::transaction::{Fenced, OutputReplaced, Transactions};
pub(crate) use kafka::source::live::LiveTopics;
pub(crate) use kafka::source::send_topics_sorted;
pub(crate) use sink::{Sink, open_sink};

use std::fs::File;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};

use crate::app::format::{Batch, DecodeOptions, Fault, Place, Reader, TextReader, Verbosity, unpack};
use crate::app::system::clock;
use feed::FeedSender;

pub(crate) const STDIN: &str = "standard input";

pub(crate) type Batches = Box<dyn Iterator<Item = Result<Batch>> + Send>;

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub(crate) enum OnError {
    Fail,
    Skip,
}

#[derive(Clone, Debug)]
pub(crate) struct HistoryOptions {
    pub decode: DecodeOptions,
    pub on_error: OnError,
    /// Bytes that sorting may hold before it spills.
    pub sort_memory: u64,
    pub temp_dir: Option<PathBuf>,
    /// How many times its size a compressed file may expand.
    pub expansion: u64,
}

impl HistoryOptions {
    /// A file with no name, which the system removes however the process ends.
    fn temp_file(&self) -> Result<File> {
        let folder = self.temp_dir.clone().unwrap_or_else(std::env::temp_dir);
        tempfile::tempfile_in(&folder)
            .with_context(|| format!("cannot write in {}: set input.temp_dir", folder.display()))
    }
}

/// What messages call each source of a `Place`.
#[derive(Clone)]
pub(crate) struct SourceNames {
    names: Vec<String>,
    unit: &'static str,
}

impl SourceNames {
    pub fn lines(names: impl IntoIterator<Item = String>) -> SourceNames {
        SourceNames { names: names.into_iter().collect(), unit: "line" }
    }

    pub fn offsets(names: impl IntoIterator<Item = String>) -> SourceNames {
        SourceNames { unit: "offset", ..SourceNames::lines(names) }
    }

    pub fn push(&mut self, name: String) {
        self.names.push(name);
    }

    pub fn name(&self, source: u32) -> String {
        self.names.get(source as usize).cloned().unwrap_or_default()
    }

    pub fn describe(&self, place: Place) -> String {
        format!("{}, {} {}", self.name(place.source), self.unit, place.position)
    }
}

/// The error that `--on-error fail` stops with.
pub(crate) fn describe_reject(place: &str, fault: &Fault) -> anyhow::Error {
    anyhow!("{place}: {}. To leave out such rows, pass --on-error skip", fault.cause)
}

/// Sends standard input as it arrives. An event without a time takes that of its arrival.
pub(crate) fn send_stdin(options: &HistoryOptions, feeds: &mut FeedSender) -> Result<()> {
    let bytes = unpack(std::io::stdin(), options.expansion).context("cannot read standard input")?;
    let stamp = |mut batch: Batch| {
        batch.stamp(0, clock::now());
        batch
    };
    feeds.send_all(
        Reader::new(STDIN, TextReader::new(bytes, &options.decode, 0), Verbosity::Full).map(|batch| batch.map(stamp)),
    )
}
