//! Which events reach the engine, and what each says about time.

use std::ops::Range;

use anyhow::Result;

use super::buffer::OutputBuffer;
use super::skips::SkipHandler;
use tiestream_connectors::progress::{MAX_CLOCK_SKEW, Watermark};
use tiestream_core::{BLOCK, Event, NamedContact, Skip, Span, StreamEngine, Time};
use tiestream_formats::{Batch, Row};

/// Clocks that are kept in step differ by less than this, even in times that are rounded to the second.
const CLOCK_TOLERANCE: Span = Span::from_secs(2);

pub(super) struct Admission {
    /// Events outside it are left out.
    pub range: Range<Time>,
    /// `None` for history, which arrives sorted and is believed.
    pub watermark: Option<Watermark>,
    pub skips: SkipHandler,
}

impl Admission {
    /// The quick way for history: gives the engine the first of these rows that need no care, and returns how many.
    #[inline]
    pub fn admit_contacts(&mut self, batch: &Batch, rows: &[Row], engine: &mut dyn StreamEngine) -> usize {
        let pane = engine.open_pane();
        let wanted = pane.start.max(self.range.start)..pane.end.min(self.range.end);
        let is_plain = |row: &&Row| wanted.contains(&row.time) && row.is_plain_contact();
        let count = rows.iter().take(BLOCK).take_while(is_plain).count();
        // A few would not repay the setting up.
        if count < BLOCK / 8 {
            return 0;
        }
        let mut contacts = [NamedContact { ends: [""; 2], time: Time::EPOCH }; BLOCK];
        for (contact, row) in contacts.iter_mut().zip(&rows[..count]) {
            *contact = NamedContact { ends: batch.ends(row), time: row.time };
        }
        let taken = engine.accept_contacts(&contacts[..count]);
        self.skips.counts.accepted += taken as u64;
        taken
    }

    /// Gives an event to the engine and the watermark, or accounts for it as skipped. Returns why it was skipped.
    #[inline(always)]
    pub fn admit(
        &mut self,
        (event, row): (Event, &Row),
        horizon: Time,
        now: Time,
        engine: &mut dyn StreamEngine,
        buffer: &mut OutputBuffer,
    ) -> Result<Option<Skip>> {
        let skip = match event.time {
            Some(time) if !self.range.contains(&time) => Some(Skip::OutOfRange),
            Some(time) if self.watermark.is_some() && time > now + MAX_CLOCK_SKEW => Some(Skip::Future),
            _ => engine.accept(event).err(),
        };
        let is_late = self.watermark.is_some() && Some(row.time) < engine.closed();
        let by_clock =
            is_late && self.watermark.as_ref().is_some_and(|watermark| watermark.was_overtaken_by_clock(row.time));
        match skip {
            None => self.skips.counts.accepted += 1,
            Some(Skip::TooOld) => self.skips.too_old(event, row.place(), by_clock, now, buffer)?,
            Some(reason) => {
                self.skips.event(event, Some(row.place()), reason, now, buffer)?;
                return Ok(skip);
            }
        }
        let Some(watermark) = &mut self.watermark else { return Ok(skip) };
        if is_late && skip.is_none() {
            self.skips.note_late(row.time, row.place(), by_clock, now);
        } else if row.time > now + CLOCK_TOLERANCE {
            self.skips.note_early(row.time, row.place(), now);
        }
        // Even an event that is too old shows that the input is back, so that the clock stops moving time.
        if let Some(suspect) = watermark.observe(row.time, horizon, now) {
            self.skips.warn_of_jump(suspect, row.place(), now);
        }
        Ok(skip)
    }
}
