//! Outputs of tables: a folder with a file for each, one file, or memory.
//!
//! A file is written under a hidden name, and gets its own only once it is whole. A daemon's files *roll*: each table
//! has a folder, which gains a file at intervals.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::identity::resolve;
use crate::app::connector::sink::Sink;
use crate::app::format::{Chunk, EncodedBatch, OutputFormat, Table, TableSet, TableWriter};
use crate::app::system::threads::lock;
use crate::app::system::{clock, random};
use crate::model::time::Span;

/// A daemon's files roll early once they have been given this much.
const FULL: usize = 512 << 20;
const UNFINISHED: &str = ".unfinished";

pub(crate) type Gathered = Arc<Mutex<Vec<(Table, Chunk)>>>;

#[derive(Clone)]
pub(crate) enum TablePlace {
    Folder(PathBuf),
    File(PathBuf),
    #[cfg_attr(not(feature = "arrow"), allow(dead_code))]
    Memory(Gathered),
}

#[derive(Clone)]
pub(crate) struct TableOutput {
    pub place: TablePlace,
    pub format: OutputFormat,
    pub wanted: TableSet,
    /// The tables that get a file even if they have no rows.
    pub expected: TableSet,
    /// Only in a daemon.
    pub roll: Option<Duration>,
}

impl TableOutput {
    /// The files that a replay may write.
    pub fn paths(&self) -> Vec<PathBuf> {
        self.wanted.iter().filter_map(|table| self.path(table)).collect()
    }

    fn path(&self, table: Table) -> Option<PathBuf> {
        match &self.place {
            TablePlace::Folder(folder) => Some(folder.join(format!("{}.{}", table.name(), self.format))),
            TablePlace::File(path) => Some(resolve(path)),
            TablePlace::Memory(_) => None,
        }
    }

    pub fn open(&self) -> Result<Box<dyn Sink>> {
        let path = match &self.place {
            TablePlace::Memory(gathered) => return Ok(Box::new(MemorySink(gathered.clone()))),
            TablePlace::Folder(folder) => {
                std::fs::create_dir_all(folder)
                    .and_then(|()| super::sink::check_folder(folder))
                    .with_context(|| cannot_write(folder))?;
                folder
            }
            TablePlace::File(path) => super::sink::check_writable(path).map(|()| path)?,
        };
        let identity = format!("tables {:08x}", crc32fast::hash(resolve(path).as_os_str().as_encoded_bytes()));
        let sink =
            TableSink { output: self.clone(), identity, open: BTreeMap::new(), since: None, size: 0, named: (0, 0) };
        Ok(Box::new(sink))
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write to {}", path.display())
}

struct OpenFile {
    writer: TableWriter,
    /// It is removed when this is dropped.
    hidden: tempfile::TempPath,
    path: PathBuf,
}

struct TableSink {
    output: TableOutput,
    identity: String,
    open: BTreeMap<Table, OpenFile>,
    /// When the first of those was opened, and how much they have been given.
    since: Option<Instant>,
    size: usize,
    /// Of the newest files: their time in microseconds, and a random mark that sets them off from other instances'.
    named: (i64, u32),
}

impl TableSink {
    fn file(&mut self, table: Table) -> Result<&mut OpenFile> {
        if self.since.is_none() {
            self.since = Some(Instant::now());
            self.named = (clock::now().as_micros().max(self.named.0 + 1), random::random_id() as u32);
        }
        let vacant = match self.open.entry(table) {
            Entry::Occupied(open) => return Ok(open.into_mut()),
            Entry::Vacant(vacant) => vacant,
        };
        let mut path = self.output.path(table).unwrap_or_default();
        if let Some(roll) = self.output.roll {
            let folder = path.with_extension("");
            std::fs::create_dir_all(&folder).with_context(|| cannot_write(&folder))?;
            remove_abandoned(&folder, roll);
            let time = jiff::Timestamp::from_microsecond(self.named.0)?.strftime("%Y%m%dT%H%M%S%.6fZ");
            path = folder.join(format!("{time}-{:08x}.{}", self.named.1, self.output.format));
        }
        let hidden = path.with_file_name(format!(".{:016x}{UNFINISHED}", random::random_id()));
        let file = File::create_new(&hidden).with_context(|| cannot_write(&path))?;
        let hidden = tempfile::TempPath::try_from_path(hidden)?;
        let writer = TableWriter::new(table, self.output.format, file).with_context(|| cannot_write(&path))?;
        Ok(vacant.insert(OpenFile { writer, hidden, path }))
    }

    /// Completes the open files, and gives them their names.
    fn publish(&mut self) -> Result<()> {
        self.since = None;
        self.size = 0;
        for OpenFile { writer, hidden, path } in std::mem::take(&mut self.open).into_values() {
            let publish = || -> Result<()> {
                writer.finish()?.sync_data()?;
                hidden.persist(&path)?;
                Ok(File::open(path.with_file_name("."))?.sync_all()?)
            };
            publish().with_context(|| cannot_write(&path))?;
        }
        Ok(())
    }
}

/// Removes what a killed daemon left. Its records come again, from the last commit.
fn remove_abandoned(folder: &Path, roll: Duration) {
    static LOOKED: Mutex<Vec<PathBuf>> = Mutex::new(Vec::new());
    if lock(&LOOKED).iter().any(|looked| looked == folder) {
        return;
    }
    lock(&LOOKED).push(folder.into());
    for entry in folder.read_dir().into_iter().flatten().flatten() {
        // Another instance may be writing here too, but not to a file that is this old.
        let age = entry.metadata().and_then(|file| file.modified()).ok().and_then(|time| time.elapsed().ok());
        if entry.file_name().to_string_lossy().ends_with(UNFINISHED) && age > Some(roll + Span::DAY.as_duration()) {
            _ = std::fs::remove_file(entry.path());
        }
    }
}

impl Sink for TableSink {
    fn write(&mut self, encoded: EncodedBatch) -> Result<()> {
        self.size += encoded.size();
        for (table, chunk) in &encoded.chunks {
            let OpenFile { writer, path, .. } = self.file(*table)?;
            writer.write(chunk).with_context(|| cannot_write(path))?;
        }
        self.flush()
    }

    fn flush(&mut self) -> Result<()> {
        let is_due =
            self.output.roll.zip(self.since).is_some_and(|(roll, since)| since.elapsed() >= roll || self.size >= FULL);
        if is_due { self.publish() } else { Ok(()) }
    }

    fn sync(&mut self) -> Result<()> {
        if self.output.roll.is_some() { self.publish() } else { Ok(()) }
    }

    fn sync_interval(&self) -> Duration {
        self.output.roll.unwrap_or_default()
    }

    fn close(&mut self, is_complete: bool) -> Result<()> {
        if self.output.roll.is_some() || !is_complete {
            return self.sync();
        }
        // Not every reader opens JSON Lines with no lines.
        for table in
            self.output.expected.iter().filter(|_| self.output.format != OutputFormat::Jsonl).collect::<Vec<_>>()
        {
            self.file(table)?;
        }
        if let TablePlace::Folder(_) = self.output.place {
            let unwritten = self.output.wanted.iter().filter(|table| !self.open.contains_key(table));
            for path in unwritten.filter_map(|table| self.output.path(table)).filter(|path| path.exists()) {
                tracing::warn!("{} is from an earlier run: this one has no such records", path.display());
            }
        }
        self.publish()
    }

    fn identity(&self) -> &str {
        &self.identity
    }
}

struct MemorySink(Gathered);

impl Sink for MemorySink {
    fn write(&mut self, encoded: EncodedBatch) -> Result<()> {
        lock(&self.0).extend(encoded.chunks);
        Ok(())
    }

    fn identity(&self) -> &str {
        "memory"
    }
}
