//! Sorting more events than fit in memory.
//!
//! `Sorter::add` collects batches. Each time that they fill the budget, they are sorted and written to a temporary
//! file, as one *run*. At the end, `merge` reads all runs side by side.

pub(crate) mod merge;

pub use merge::Merge;

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use anyhow::{Context, Result};

use super::feed::{Feed, FeedSender};
use super::options::HistoryOptions;
use merge::Run;
use tiestream_core::Time;
use tiestream_formats::{Batch, Place};

/// Sorts up to a budget of events at a time, and spills each sorted run to one temporary file.
pub struct Sorter {
    options: HistoryOptions,
    held: Vec<Batch>,
    held_bytes: u64,
    /// Whether batches have come out of the order of their places, as those of several partitions do.
    is_interleaved: bool,
    last_place: Place,
    spill: Option<(Arc<File>, u64)>,
    runs: Vec<Run>,
}

impl Sorter {
    pub fn new(options: &HistoryOptions) -> Sorter {
        Sorter {
            options: options.clone(),
            held: Vec::new(),
            held_bytes: 0,
            is_interleaved: false,
            last_place: Place::default(),
            spill: None,
            runs: Vec::new(),
        }
    }

    /// Keeps a batch's events. Its rejects have no time to sort by, and are sent at once.
    pub fn add(&mut self, mut batch: Batch, feeds: &FeedSender) -> Result<()> {
        let mut left_out = Batch::default();
        left_out.take_left_out(&mut batch);
        if left_out.is_empty() {
            feeds.check_wanted()?
        } else {
            feeds.send(Feed::Events(left_out))?
        }
        if let (Some(first), Some(last)) = (batch.rows.first(), batch.rows.last()) {
            self.is_interleaved |= first.place() < self.last_place;
            self.last_place = last.place();
        }
        self.held_bytes += batch.room() as u64;
        self.held.push(batch);
        // Half the budget is for the keys, and for the sort's own copy of them.
        if self.held_bytes >= (self.options.sort_memory / 2).min(1 << 31) {
            self.spill().context("cannot spill sorted events to disk: free some space, or set input.temp_dir")?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Vec<Run> {
        if let Some((first, pieces)) = self.sort(Batch::ROWS) {
            self.runs.push(Run::new(first, move || Ok(Box::new(pieces.map(Ok)))));
        }
        self.runs
    }

    /// Gives up what is held: its first time, and its events in order, `size` at a time.
    fn sort(&mut self, size: usize) -> Option<(Time, impl Iterator<Item = Batch> + use<>)> {
        let held = std::mem::take(&mut self.held);
        self.held_bytes = 0;
        let mut keys = Vec::with_capacity(held.iter().map(|batch| batch.rows.len()).sum());
        for (number, batch) in (0u32..).zip(&held) {
            keys.extend(batch.rows.iter().zip(0u32..).map(|(row, index)| (row.time, number, index)));
        }
        keys.sort_by_key(|&(time, ..)| time);
        // Equal times go by place, so that the order owes nothing to when each was read.
        if self.is_interleaved {
            for equals in keys.chunk_by_mut(|one, other| one.0 == other.0) {
                equals.sort_by_key(|&(_, number, index)| held[number as usize].rows[index as usize].place());
            }
        }
        let first = keys.first()?.0;
        let starts = (0..keys.len()).step_by(size);
        let piece = move |start: usize| {
            let mut piece = Batch::with_room(size.min(keys.len() - start));
            for &(_, number, index) in keys[start..].iter().take(size) {
                let batch = &held[number as usize];
                piece.push_from(batch, &batch.rows[index as usize]);
            }
            piece
        };
        Some((first, starts.map(piece)))
    }

    fn spill(&mut self) -> Result<()> {
        let Some((first, pieces)) = self.sort(1024) else { return Ok(()) };
        let (file, length) = match &mut self.spill {
            Some(spill) => spill,
            None => self.spill.insert((Arc::new(self.options.temp_file()?), 0)),
        };
        let (mut extents, mut bytes) = (Vec::new(), Vec::new());
        for piece in pieces {
            bytes.clear();
            piece.write_to(&mut bytes);
            file.write_all(&bytes)?;
            extents.push((*length, bytes.len()));
            *length += bytes.len() as u64;
        }
        let file = file.clone();
        let read = move |(offset, length)| {
            let mut bytes = vec![0; length];
            file.read_exact_at(&mut bytes, offset).context("cannot read back the sorted events")?;
            Batch::read_from(&bytes).context("the temporary file of sorted events is damaged")
        };
        self.runs.push(Run::new(first, move || Ok(Box::new(extents.into_iter().map(read)))));
        Ok(())
    }
}
