//! Where events come from. Each source runs on a thread of its own, and decodes there.

mod ahead;
mod bytes;
mod feed;
mod file;
mod history;
mod kafka;
mod merge;
#[cfg(feature = "parquet")]
mod parquet;
mod reader;
mod sort;

use std::fs::File;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow};

pub(crate) use bytes::unpack;
pub(crate) use feed::{Feed, Feeder, Pace, spawn_source};
pub(crate) use file::{EventFile, open_files};
pub(crate) use history::{send_as_written, send_sorted};
pub(crate) use kafka::{LiveTopics, send_topics_sorted};
pub(crate) use reader::Voice;

use crate::clock;
use crate::decode::{Batch, DecodeOptions, Fault, Place};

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
pub(crate) fn send_stdin(options: &HistoryOptions, feeder: &mut Feeder) -> Result<()> {
    let bytes = bytes::unpack(std::io::stdin(), options.expansion).context("cannot read standard input")?;
    let stamp = |mut batch: Batch| {
        batch.stamp(0, clock::now());
        batch
    };
    feeder.send_all(
        reader::Reader::new(STDIN, reader::TextReader::new(bytes, &options.decode, 0), Voice::Full)
            .map(|batch| batch.map(stamp)),
    )
}
