//! Feeds the engine, and decides when its ticks close. The caller passes in the wall time.

use std::ops::Range;
use std::time::Instant;

use anyhow::Result;

use super::outbox::Outbox;
use super::skips::Skips;
use super::tally::Tally;
use crate::cache::BLOCK;
use crate::config::{Mode, Settings};
use crate::decode::{Batch, Row};
use crate::engine::Engine;
use crate::event::Skip;
use crate::metrics::METRICS;
use crate::order::Watermark;
use crate::source::SourceNames;
use crate::time::{Span, Time};

pub(crate) struct Ingest {
    pub engine: Engine,
    pub outbox: Outbox,
    /// `None` for history, which arrives sorted and is believed.
    watermark: Option<Watermark>,
    range: Range<Time>,
    skips: Skips,
    published: (Tally, u64),
    tick_seconds: prometheus::local::LocalHistogram,
}

impl Ingest {
    pub fn new(settings: &Settings, names: SourceNames, outbox: Outbox, now: Time) -> Ingest {
        let window = settings.engine.window;
        // A window that never ends cannot be flushed, but a wild jump would still stop its ticks.
        let longest_step = window.length().unwrap_or(window.pane().max(Span::DAY));
        Ingest {
            engine: Engine::new(settings.engine.clone()),
            outbox,
            watermark: (settings.mode == Mode::Live).then(|| Watermark::new(settings.lateness, longest_step, now)),
            range: settings.range.clone(),
            skips: Skips::new(settings.input.on_error, names),
            published: Default::default(),
            tick_seconds: METRICS.tick_seconds.local(),
        }
    }

    pub fn handle_batch(&mut self, batch: &Batch, now: Time) -> Result<()> {
        let mut rejects = batch.rejects.iter().peekable();
        for block in batch.rows.chunks(BLOCK) {
            self.prefetch(batch, block);
            for row in block {
                while let Some(reject) = rejects.next_if(|reject| reject.place <= row.place()) {
                    self.skips.reject(reject, now, &mut self.outbox)?;
                }
                if self.admit(batch, row, now)? {
                    self.observe(row.time, row, now)?;
                }
            }
        }
        rejects.try_for_each(|reject| self.skips.reject(reject, now, &mut self.outbox))?;
        Ok(self.engine.check_limits()?)
    }

    /// Everything that had arrived by `now` has been handled.
    pub fn handle_quiet(&mut self, now: Time) -> Result<()> {
        match self.watermark.as_mut().and_then(|watermark| watermark.time_when_quiet(now)) {
            Some(time) => self.advance_to(time),
            None => Ok(()),
        }
    }

    #[inline]
    pub fn advance_to(&mut self, time: Time) -> Result<()> {
        while self.engine.is_due(time) {
            let started = Instant::now();
            if self.engine.close_next(time, &mut |record| self.outbox.record(record))?.is_some() {
                self.tick_seconds.observe(started.elapsed().as_secs_f64());
            }
        }
        Ok(())
    }

    /// Closes the tick that holds the last event.
    pub fn finish(&mut self, now: Time) -> Result<()> {
        let latest = self.watermark.as_ref().map_or(self.engine.latest_event(), Watermark::last_event);
        self.engine.finish_at(latest, &mut |record| self.outbox.record(record))?;
        self.engine
            .waiting_events()
            .try_for_each(|event| self.skips.event(event, None, Skip::Stray, now, &mut self.outbox))
    }

    /// Sends what has been written so far, and brings the metrics up to date.
    pub fn flush(&mut self) {
        self.outbox.flush();
        let load = self.engine.load();
        self.skips.tally.publish(&mut self.published.0);
        self.tick_seconds.flush();
        METRICS.flips.inc_by(load.flips - std::mem::replace(&mut self.published.1, load.flips));
        METRICS.graphs.set(load.graphs as i64);
        METRICS.edges.set(load.edges as i64);
        METRICS.window_events.set(load.events as i64);
        METRICS.waiting_events.set(load.waiting as i64);
        self.engine.closed().inspect(|&tick| METRICS.last_tick.set((tick - Time::EPOCH).as_secs_f64()));
    }

    pub fn tally(&self) -> Tally {
        self.skips.tally
    }

    fn prefetch(&self, batch: &Batch, rows: &[Row]) {
        self.engine.prefetch(rows.iter().map(|row| batch.event(row)));
    }

    /// Gives a row to the engine, or accounts for it. Returns whether it was taken.
    #[inline]
    fn admit(&mut self, batch: &Batch, row: &Row, now: Time) -> Result<bool> {
        let event = batch.event(row);
        let outcome = match event.time {
            Some(time) if !self.range.contains(&time) => Err(Skip::OutOfRange),
            Some(time) if self.watermark.is_some() && time > now + Span::HOUR => Err(Skip::Future),
            _ => self.engine.handle_event(event),
        };
        match outcome {
            Ok(()) => self.skips.tally.accepted += 1,
            Err(reason) => self.skips.event(event, Some(row.place()), reason, now, &mut self.outbox)?,
        }
        Ok(outcome.is_ok())
    }

    #[inline]
    fn observe(&mut self, time: Time, row: &Row, now: Time) -> Result<()> {
        let Some(watermark) = &mut self.watermark else { return self.advance_to(time) };
        if let Some(suspect) = watermark.observe(time, now) {
            self.skips.warn_of_jump(suspect, row.place(), now);
        }
        watermark.time().map_or(Ok(()), |time| self.advance_to(time))
    }
}
