//! Merging sorted runs of events by time.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use anyhow::Result;

use crate::Batches;
use tiestream_core::Time;
use tiestream_formats::{Batch, Place};

type Opener = Box<dyn FnOnce() -> Result<Batches> + Send>;

/// Events in order of time. A run is opened only when its turn comes, so a folder of daily files keeps one open.
pub struct Run {
    first: Time,
    open: Option<Opener>,
    rest: Option<Batches>,
    batch: Batch,
    next_row: usize,
}

impl Run {
    pub fn new(first: Time, open: impl FnOnce() -> Result<Batches> + Send + 'static) -> Run {
        Run { first, open: Some(Box::new(open)), rest: None, batch: Batch::default(), next_row: 0 }
    }

    /// The place breaks ties, so the order does not depend on how the events were cut into runs.
    fn key(&self, row: usize) -> Option<(Time, Place)> {
        self.batch.rows.get(row).map(|row| (row.time, row.place()))
    }

    /// Moves on to the next batch. Returns false at the end.
    fn refill(&mut self) -> Result<bool> {
        if let Some(open) = self.open.take() {
            self.rest = Some(open()?);
        }
        let batch = self.rest.as_mut().and_then(Iterator::next).transpose()?;
        self.rest.take_if(|_| batch.is_none());
        self.batch = batch.unwrap_or_default();
        self.next_row = 0;
        Ok(self.rest.is_some())
    }
}

pub struct Merge {
    runs: Vec<Run>,
    /// Each unfinished run, by a key that is not after its next event's.
    queue: BinaryHeap<Reverse<((Time, Place), usize)>>,
}

impl Merge {
    pub fn new(runs: Vec<Run>) -> Merge {
        let queue =
            runs.iter().enumerate().map(|(index, run)| Reverse(((run.first, Place::default()), index))).collect();
        Merge { runs, queue }
    }

    fn next_batch(&mut self) -> Result<Option<Batch>> {
        let mut out = Batch::default();
        while out.rows.len() + out.rejects.len() < Batch::ROWS
            && let Some(Reverse((mut key, index))) = self.queue.pop()
        {
            let run = &mut self.runs[index];
            let rival = self.queue.peek().map(|rival| rival.0);
            if run.next_row == run.batch.rows.len() && !run.refill()? {
                continue;
            }
            let leads = |key: &(Time, Place)| rival.is_none_or(|rival| (*key, index) < rival);
            if let Some(last) = run.key(run.batch.rows.len().wrapping_sub(1)).filter(leads)
                && run.next_row == 0
                && out.is_empty()
            {
                self.queue.push(Reverse((last, index)));
                return Ok(Some(std::mem::take(&mut run.batch)));
            }
            out.take_left_out(&mut run.batch);
            while let Some(next) = run.key(run.next_row) {
                key = next;
                if !leads(&key) {
                    break;
                }
                out.push_from(&run.batch, &run.batch.rows[run.next_row]);
                run.next_row += 1;
            }
            self.queue.push(Reverse((key, index)));
        }
        Ok(Some(out).filter(|out| !out.is_empty()))
    }
}

impl Iterator for Merge {
    type Item = Result<Batch>;

    fn next(&mut self) -> Option<Result<Batch>> {
        self.next_batch().transpose()
    }
}
