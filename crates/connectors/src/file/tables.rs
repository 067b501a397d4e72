//! Outputs of tables: a folder with a file for each, one file, or memory.
//!
//! A file is `Unfinished` until it is whole. A daemon's files *roll*: each table has a folder, which gains a file at
//! intervals.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

use super::identity::resolve;
use super::unfinished::{Folder, Unfinished};
use crate::sink::Sink;
use tiestream_core::record::Table;
use tiestream_formats::{Chunk, EncodedBatch, OutputFormat, TableSet, TableWriter};
use tiestream_system::threads::lock;
use tiestream_system::{clock, random};

/// A daemon's files roll early once they have been given this much.
const FULL: usize = 512 << 20;

pub type Gathered = Arc<Mutex<Vec<(Table, Chunk)>>>;

#[derive(Clone)]
pub enum TablePlace {
    Folder(PathBuf),
    File(PathBuf),
    #[cfg_attr(not(feature = "arrow"), allow(dead_code))]
    Memory(Gathered),
}

#[derive(Clone)]
pub struct TableOutput {
    pub place: TablePlace,
    pub format: OutputFormat,
    /// All that the program has.
    pub known: TableSet,
    pub wanted: TableSet,
    /// The tables that a run writes to. A replay gives them a file even if they have no rows.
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
            TablePlace::Folder(folder) => Some(folder.join(format!("{}.{}", table.name, self.format))),
            TablePlace::File(path) => Some(resolve(path)),
            TablePlace::Memory(_) => None,
        }
    }

    pub fn open(&self) -> Result<Box<dyn Sink>> {
        let path = match &self.place {
            TablePlace::Memory(gathered) => return Ok(Box::new(MemorySink(gathered.clone()))),
            TablePlace::Folder(folder) => folder,
            TablePlace::File(path) => super::sink::check_writable(path).map(|()| path)?,
        };
        let folders = self.open_folders()?;
        let identity = format!("tables {:08x}", crc32fast::hash(resolve(path).as_os_str().as_encoded_bytes()));
        let output = self.clone();
        Ok(Box::new(TableSink {
            output,
            identity,
            folders,
            open: BTreeMap::new(),
            since: None,
            size: 0,
            named: (0, 0),
        }))
    }

    /// The output's folder, which is made if need be, and those that tables have in it.
    fn open_folders(&self) -> Result<BTreeMap<PathBuf, Arc<Folder>>> {
        let TablePlace::Folder(root) = &self.place else { return Ok(BTreeMap::new()) };
        let made = Folder::create(root).and_then(|folder| super::sink::check_folder(root).map(|()| folder));
        let mut folders = BTreeMap::from([(root.clone(), made.with_context(|| cannot_write(root))?)]);
        for table in self.known.iter().filter(|_| self.roll.is_some()) {
            let path = root.join(table.name);
            folders.extend(Folder::open(&path).map(|folder| (path, folder)));
        }
        Ok(folders)
    }
}

fn cannot_write(path: &Path) -> String {
    format!("cannot write to {}", path.display())
}

struct OpenFile {
    writer: TableWriter,
    file: Unfinished,
}

struct TableSink {
    output: TableOutput,
    identity: String,
    /// Those that it has met. It writes on in one that is moved away, until it is reopened.
    folders: BTreeMap<PathBuf, Arc<Folder>>,
    open: BTreeMap<&'static str, OpenFile>,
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
        let vacant = match self.open.entry(table.name) {
            Entry::Occupied(open) => return Ok(open.into_mut()),
            Entry::Vacant(vacant) => vacant,
        };
        let mut path = self.output.path(table).unwrap_or_default();
        if self.output.roll.is_some() {
            let time = jiff::Timestamp::from_microsecond(self.named.0)?.strftime("%Y%m%dT%H%M%S%.6fZ");
            path = path.with_extension("").join(format!("{time}-{:08x}.{}", self.named.1, self.output.format));
        }
        let mut open = || -> Result<OpenFile> {
            let (parent, name) = path.parent().zip(path.file_name()).context("it is no file")?;
            let folder = match self.folders.entry(parent.into()) {
                Entry::Occupied(known) => known.into_mut(),
                Entry::Vacant(new) => new.insert(Folder::create(parent)?),
            };
            let file = Unfinished::new(folder, name.into())?;
            Ok(OpenFile { writer: TableWriter::new(table, self.output.format, file.writer()?)?, file })
        };
        Ok(vacant.insert(open().with_context(|| cannot_write(&path))?))
    }

    /// Completes the open files, and only then gives them their names.
    fn publish(&mut self) -> Result<()> {
        self.since = None;
        self.size = 0;
        let mut whole = Vec::new();
        for OpenFile { writer, file } in std::mem::take(&mut self.open).into_values() {
            writer.finish().with_context(|| cannot_write(&file.path()))?;
            whole.push(file);
        }
        for file in whole {
            let path = file.path();
            file.finish().with_context(|| cannot_write(&path))?;
        }
        Ok(())
    }
}

impl Sink for TableSink {
    fn write(&mut self, encoded: EncodedBatch) -> Result<()> {
        self.size += encoded.size();
        for (table, chunk) in &encoded.chunks {
            let OpenFile { writer, file } = self.file(*table)?;
            writer.write(chunk).with_context(|| cannot_write(&file.path()))?;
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
            let unwritten = self.output.wanted.iter().filter(|table| !self.open.contains_key(table.name));
            for path in unwritten.filter_map(|table| self.output.path(table)).filter(|path| path.exists()) {
                tracing::warn!("{} is from an earlier run: this one has no such records", path.display());
            }
        }
        self.publish()
    }

    fn identity(&self) -> &str {
        &self.identity
    }

    /// A daemon's files may be moved away as they come. A folder that is moved takes the readers' state with it.
    fn is_replaced(&self) -> Result<bool> {
        Ok(self.output.roll.is_some() && self.folders.values().any(|folder| folder.is_replaced()))
    }

    fn reopen(&mut self) -> Result<()> {
        self.publish()?;
        self.folders = self.output.open_folders()?;
        Ok(())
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
