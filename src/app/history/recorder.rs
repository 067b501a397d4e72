//! A pipeline's end of a history.

use std::ops::Range;
use std::sync::Arc;

use anyhow::Result;

use super::{Change, History, Tick};
use tiestream_core::{Body, Event, Label, Record, Time};
use tiestream_formats::{Batch, Place};

pub(crate) struct Recorder {
    history: Arc<History>,
    /// Whether the `tie` records are the changes.
    sees_changes: bool,
    /// Of the tick in hand: how many ties left the strong set, and how many joined it.
    turned: [u64; 2],
    changes: Batch,
    /// The tick of the last reset. The ties that follow one are no news.
    reset_at: Option<Time>,
    /// Records cannot be refused, so an error waits for `check`.
    failure: Option<anyhow::Error>,
}

impl Recorder {
    pub fn new(history: Arc<History>, sees_changes: bool) -> Recorder {
        Recorder { history, sees_changes, turned: [0; 2], changes: Batch::default(), reset_at: None, failure: None }
    }

    /// Whether the history takes the place of the output.
    pub fn is_archiving(&self) -> bool {
        self.history.has_archive()
    }

    pub fn check(&mut self) -> Result<()> {
        self.failure.take().map_or(Ok(()), Err)
    }

    /// Takes the events within `range`, before the engine does.
    pub fn events(&mut self, batch: &Batch, range: &Range<Time>) -> Result<()> {
        self.check()?;
        let Some(archive) = &self.history.archive else { return Ok(()) };
        let is_wanted = |time: Time| range.contains(&time) || time == Time::NEVER;
        if batch.rows.iter().all(|row| is_wanted(row.time)) {
            return archive.events.append(batch);
        }
        let mut wanted = Batch::default();
        for row in batch.rows.iter().filter(|row| is_wanted(row.time)) {
            wanted.push_from(batch, row);
        }
        archive.events.append(&wanted)
    }

    #[inline]
    pub fn record(&mut self, record: &Record) {
        match record.body {
            Body::Tie(_) if !self.is_archiving() && record.window_end == self.reset_at => {}
            Body::Tie(tie) if !self.is_archiving() => self.turned[usize::from(tie.label == Label::Strong)] += 1,
            _ => self.failure = self.take(record).err().or(self.failure.take()),
        }
    }

    fn take(&mut self, &Record { body, graph, window_end, .. }: &Record) -> Result<()> {
        match body {
            Body::Tie(tie) => {
                let change = match tie.label {
                    _ if self.reset_at.is_some() && window_end == self.reset_at => Change::Restated,
                    Label::Strong => Change::Joined,
                    Label::Weak | _ => Change::Left,
                };
                if let Some(count) = self.turned.get_mut(change as usize) {
                    *count += 1;
                }
                let event = Event::contact(tie.a, tie.b, window_end.unwrap_or(Time::EPOCH));
                self.changes.push(event.with_weight(change.weight()).in_graph(graph), Place::default());
                if self.changes.rows.len() == Batch::ROWS {
                    self.write_changes()?;
                }
            }
            Body::Reset if self.reset_at != window_end => {
                self.reset_at = window_end;
                self.history.lock().restated.extend(window_end.filter(|_| self.is_archiving()));
            }
            Body::Window(summary) => {
                self.write_changes()?;
                let [turned_weak, turned_strong] =
                    std::mem::take(&mut self.turned).map(|count| self.sees_changes.then_some(count));
                self.history.add(graph, Tick { window_end, summary: summary.clone(), turned_strong, turned_weak })?;
            }
            _ => {}
        }
        Ok(())
    }

    fn write_changes(&mut self) -> Result<()> {
        let changes = std::mem::take(&mut self.changes);
        self.history.archive.as_ref().map_or(Ok(()), |archive| archive.changes.append(&changes))
    }
}
