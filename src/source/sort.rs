//! Sorting more events than fit in memory.

use std::fs::File;
use std::io::Write;
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use anyhow::{Context, Result};

use super::merge::Run;
use super::{Feed, Feeder, HistoryOptions};
use crate::decode::Batch;

/// Sorts up to a budget of events at a time, and spills each sorted run to one temporary file.
pub(super) struct Sorter {
    options: HistoryOptions,
    held: Batch,
    spill: Option<(Arc<File>, u64)>,
    runs: Vec<Run>,
}

impl Sorter {
    pub fn new(options: &HistoryOptions) -> Sorter {
        Sorter { options: options.clone(), held: Batch::default(), spill: None, runs: Vec::new() }
    }

    /// Keeps a batch's events. Its rejects have no time to sort by, and are sent at once.
    pub fn add(&mut self, mut batch: Batch, feeder: &Feeder) -> Result<()> {
        batch.rows.iter().for_each(|row| self.held.push_from(&batch, row));
        batch.rows.clear();
        if batch.is_empty() {
            feeder.check_wanted()?
        } else {
            feeder.send(Feed::Events(batch))?
        }
        // Half the budget is for growing buffers and for the sort's own copy.
        if self.held.bytes() as u64 >= (self.options.sort_memory / 2).min(1 << 31) {
            self.spill().context("cannot spill sorted events to disk: free some space, or set input.temp_dir")?;
        }
        Ok(())
    }

    pub fn finish(mut self) -> Vec<Run> {
        if let Some(first) = self.sort() {
            let (held, size) = (self.held, Batch::ROWS);
            let pieces = (0..held.rows.len()).step_by(size).map(move |start| Ok(piece(&held, start, size)));
            self.runs.push(Run::new(first, move || Ok(Box::new(pieces))));
        }
        self.runs
    }

    fn sort(&mut self) -> Option<crate::time::Time> {
        self.held.rows.sort_by_key(|row| row.time);
        self.held.rows.first().map(|row| row.time)
    }

    fn spill(&mut self) -> Result<()> {
        const PIECE: usize = 1024;
        let Some(first) = self.sort() else { return Ok(()) };
        let (file, length) = match &mut self.spill {
            Some(spill) => spill,
            None => self.spill.insert((Arc::new(self.options.temp_file()?), 0)),
        };
        let (mut extents, mut bytes) = (Vec::new(), Vec::new());
        for start in (0..self.held.rows.len()).step_by(PIECE) {
            bytes.clear();
            piece(&self.held, start, PIECE).write_to(&mut bytes);
            file.write_all(&bytes)?;
            extents.push((*length, bytes.len()));
            *length += bytes.len() as u64;
        }
        self.held = Batch::default();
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

fn piece(all: &Batch, start: usize, size: usize) -> Batch {
    let mut piece = Batch::default();
    all.rows[start..].iter().take(size).for_each(|row| piece.push_from(all, row));
    piece
}
