//! Events in a temporary file, which one thread adds to while others read.

use std::fs::File;
use std::ops::RangeInclusive;
use std::os::unix::fs::FileExt;
use std::sync::Mutex;

use anyhow::{Context, Result};

use tiestream_core::{Event, Stop, Time};
use tiestream_formats::Batch;
use tiestream_system::threads::lock;

pub(super) const ALWAYS: RangeInclusive<Time> = Time::from_micros(i64::MIN)..=Time::NEVER;

#[derive(Clone, Copy)]
struct Chunk {
    first: Time,
    last: Time,
    offset: u64,
    length: usize,
}

pub(super) struct EventLog {
    file: File,
    chunks: Mutex<Vec<Chunk>>,
}

impl EventLog {
    pub fn new(file: File) -> EventLog {
        EventLog { file, chunks: Mutex::default() }
    }

    pub fn append(&self, batch: &Batch) -> Result<()> {
        let times = || batch.rows.iter().map(|row| row.time);
        let Some((first, last)) = times().min().zip(times().max()) else { return Ok(()) };
        let mut bytes = Vec::with_capacity(batch.bytes() + 8);
        batch.write_to(&mut bytes);
        let offset = lock(&self.chunks).last().map_or(0, |chunk| chunk.offset + chunk.length as u64);
        self.file.write_all_at(&bytes, offset).context("cannot write a temporary file: see input.temp_dir")?;
        lock(&self.chunks).push(Chunk { first, last, offset, length: bytes.len() });
        Ok(())
    }

    /// Up to `most` of a graph's ids that hold this text.
    pub fn find(&self, graph: &str, text: &str, most: usize, stop: &Stop) -> Result<Vec<String>> {
        let mut found = Vec::new();
        self.scan(ALWAYS, Some(text), stop, |batch| {
            for event in batch.rows.iter().map(|row| batch.event(row)).filter(|event| event.graph == graph) {
                for id in [Some(event.src), event.dst].into_iter().flatten().filter(|id| id.contains(text)) {
                    if (found.len() < most || id == text) && !found.iter().any(|known| known == id) {
                        found.push(id.to_owned());
                    }
                }
            }
            found.len() < most
        })?;
        Ok(found)
    }

    /// Passes on a graph's events at these times, in the order that they were added. With a `node`, only its own.
    pub fn read(
        &self,
        graph: &str,
        times: RangeInclusive<Time>,
        node: Option<&str>,
        stop: &Stop,
        mut take: impl FnMut(Event),
    ) -> Result<()> {
        self.scan(times.clone(), node, stop, |batch| {
            let is_own = |row: &&_| node.is_none_or(|node| batch.ends(row).contains(&node));
            let rows = batch.rows.iter().filter(|row| times.contains(&row.time)).filter(is_own);
            rows.map(|row| batch.event(row)).filter(|event| event.graph == graph).for_each(&mut take);
            true
        })
    }

    /// Passes on the batches that may have these times and this text, for as long as `take` returns true.
    fn scan(
        &self,
        times: RangeInclusive<Time>,
        text: Option<&str>,
        stop: &Stop,
        mut take: impl FnMut(&Batch) -> bool,
    ) -> Result<()> {
        let overlaps = |chunk: &&Chunk| chunk.first <= *times.end() && chunk.last >= *times.start();
        let chunks: Vec<Chunk> = lock(&self.chunks).iter().filter(overlaps).copied().collect();
        let finder = text.map(memchr::memmem::Finder::new);
        let mut bytes = Vec::new();
        for chunk in chunks {
            stop.check()?;
            bytes.resize(chunk.length, 0);
            self.file.read_exact_at(&mut bytes, chunk.offset)?;
            let may_hold = finder.as_ref().is_none_or(|finder| finder.find(&bytes).is_some());
            if may_hold && !take(&Batch::read_from(&bytes).context("a temporary file is damaged")?) {
                break;
            }
        }
        Ok(())
    }
}
