//! What the user has said about reading and delivery.

use anyhow::Context;
use std::collections::BTreeMap;
use std::fs::File;
use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::str::FromStr;
use std::sync::{Arc, Mutex};

use anyhow::Result;

use tiestream_core::Time;
use tiestream_formats::{DecodeOptions, Slice};

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub enum Delivery {
    ExactlyOnce,
    AtLeastOnce,
}

/// Where a new id begins.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Start {
    Earliest,
    Latest,
    Time(Time),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::Display, strum::EnumString, strum::VariantNames)]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub enum OnError {
    Fail,
    Skip,
}

/// The messages that the user has given up on.
#[derive(Clone, Debug, Default)]
pub struct SkippedMessages {
    /// Ids, as the log spells them.
    pub schemas: Vec<String>,
    pub offsets: Vec<SkippedOffsets>,
}

#[derive(Clone, Debug)]
pub struct SkippedOffsets {
    pub topic: String,
    pub partition: i32,
    pub offsets: RangeInclusive<u64>,
}

impl FromStr for SkippedOffsets {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<SkippedOffsets, &'static str> {
        let parse = || {
            let [topic, partition, offsets] = <[&str; 3]>::try_from(text.trim().split(':').collect::<Vec<_>>()).ok()?;
            let (first, last) = offsets.split_once('-').unwrap_or((offsets, offsets));
            let offsets = Some(first.parse().ok()?..=last.parse().ok()?).filter(|offsets| !offsets.is_empty())?;
            Some(SkippedOffsets { topic: topic.into(), partition: partition.parse().ok()?, offsets })
        };
        parse().ok_or("write TOPIC:PARTITION:OFFSET or TOPIC:PARTITION:FIRST-LAST, with commas between several")
    }
}

/// The copies of the pipes that have been read, by name.
pub type PipeCopies = Arc<Mutex<BTreeMap<PathBuf, Slice>>>;

#[derive(Clone, Debug)]
pub struct HistoryOptions {
    pub decode: DecodeOptions,
    pub on_error: OnError,
    pub skipped: SkippedMessages,
    /// Bytes that sorting may hold before it spills.
    pub sort_memory: u64,
    pub temp_dir: Option<PathBuf>,
    /// How many times its size a compressed file may expand.
    pub expansion: u64,
    pub pipes: PipeCopies,
    /// Whether opening the files stops at a doubt that is a question.
    pub asks: bool,
}

impl HistoryOptions {
    /// A file with no name, which the system removes however the process ends.
    pub fn temp_file(&self) -> Result<File> {
        let folder = self.temp_dir.clone().unwrap_or_else(std::env::temp_dir);
        tempfile::tempfile_in(&folder)
            .with_context(|| format!("cannot write in {}: set input.temp_dir", folder.display()))
    }
}
