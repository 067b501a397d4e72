//! Closing ticks on another thread, while this one gives ids to the next events and writes the last records.
//!
//! What the `Tenants` would be told at once is listed as *commands* instead. A *job* is such a list together with the
//! tenants, and one job runs at a time. It does exactly what this thread would have done, so where the list is cut
//! changes no record.

use std::any::Any;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::mpsc::{Receiver, sync_channel};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use super::Engine;
use super::interface::TickOutput;
use super::notes::Journal;
use super::options::{EngineError, TieOutput};
use super::tenants::{Load, Tenants};
use crate::model::time::Time;
use crate::support::pool::Pool;
use crate::window::{Arrival, Timed};

/// *Work* counts an arrival as one, and so a slide that time passes. Less than this is not worth a thread's waking.
const MIN_WORK: usize = if cfg!(test) { 3 } else { 4096 };
/// With a tick among this much work, or with `MAX_WORK`, the engine waits for the running job.
const FULL_WORK: usize = if cfg!(test) { 20 } else { 1 << 15 };
const MAX_WORK: usize = 1 << 22;
/// A longer jump of time may close any number of ticks, whose records are better written as they come.
const MAX_SLIDES: i64 = 256;

#[derive(Clone, Copy)]
pub(super) enum Command {
    /// The next `count` of the job's arrivals.
    Queue {
        slot: u32,
        count: usize,
    },
    AdvanceTo(Time),
    CheckLimits,
}

#[derive(Default)]
struct Job {
    /// The slots that the directory has given out. None is in use by an earlier job.
    opened: Vec<(u32, Arc<str>)>,
    commands: Vec<Command>,
    arrivals: Vec<Timed<Arrival>>,
    journal: Journal,
    /// The ticks that it closed, with the time that each took.
    ticks: Vec<(Time, Option<Duration>)>,
    failure: Option<EngineError>,
}

/// Or what its thread panicked with.
type Finished = Result<(Box<Tenants>, Job), Box<dyn Any + Send>>;

#[derive(Default)]
pub(super) struct Background {
    next: Job,
    work: usize,
    has_tick: bool,
    /// The lock only lets an engine be shared between threads.
    running: Option<Mutex<Receiver<Finished>>>,
    /// A job whose lists can be used again.
    spare: Job,
    /// As of the last job that has finished.
    pub load: Load,
}

impl Job {
    fn run(&mut self, tenants: &mut Tenants, pool: Pool) {
        for (slot, name) in self.opened.drain(..) {
            tenants.open(slot, name);
        }
        self.failure = self.obey(tenants, pool).err();
        self.commands.clear();
        self.arrivals.clear();
    }

    fn obey(&mut self, tenants: &mut Tenants, pool: Pool) -> Result<(), EngineError> {
        let now = || pool.stopwatch.map(|stopwatch| stopwatch());
        let mut arrivals = &self.arrivals[..];
        for &command in &self.commands {
            match command {
                Command::Queue { slot, count } => {
                    tenants.queue(slot, &arrivals[..count]);
                    arrivals = &arrivals[count..];
                }
                Command::CheckLimits => tenants.check_limits()?,
                Command::AdvanceTo(time) => {
                    let mut started = now();
                    while let Some(tick) =
                        tenants.close_next(time, &mut |slot, end, note| self.journal.add(slot, end, note))?
                    {
                        let ended = now();
                        self.ticks.push((tick, ended.zip(started).map(|(ended, started)| ended - started)));
                        started = ended;
                    }
                }
            }
        }
        Ok(())
    }
}

impl Background {
    pub fn open(&mut self, slot: u32, name: Arc<str>) {
        self.next.opened.push((slot, name));
    }

    #[inline(always)]
    pub fn queue(&mut self, slot: u32, arrivals: &[Timed<Arrival>]) {
        self.next.arrivals.extend_from_slice(arrivals);
        self.work += arrivals.len();
        match self.next.commands.last_mut() {
            Some(Command::Queue { slot: last, count }) if *last == slot => *count += arrivals.len(),
            _ => self.next.commands.push(Command::Queue { slot, count: arrivals.len() }),
        }
    }

    #[inline(always)]
    pub fn push(&mut self, command: Command) {
        self.next.commands.push(command);
        self.work += 1;
    }

    fn take_next(&mut self) -> Job {
        (self.work, self.has_tick) = (0, false);
        std::mem::replace(&mut self.next, std::mem::take(&mut self.spare))
    }

    /// The running job, if it has finished or `waits`. A panic of its thread goes on in this one.
    fn take_finished(&mut self, waits: bool) -> Option<(Box<Tenants>, Job)> {
        let running = self.running.as_mut()?.get_mut().unwrap_or_else(PoisonError::into_inner);
        let finished = if waits { running.recv().ok() } else { running.try_recv().ok() }?;
        self.running = None;
        Some(finished.unwrap_or_else(|panic| resume_unwind(panic)))
    }
}

impl Engine {
    pub(super) fn leave_for_later(&mut self, time: Time) -> bool {
        let Some((closed, slide)) = self.closed.zip(self.options.window.ticks()) else { return false };
        let tick = slide.floor(time);
        let slides = (tick - closed).as_micros() / slide.span().as_micros();
        let is_possible = self.options.pool.threads.is_some()
            && matches!(self.options.ties, TieOutput::Changes | TieOutput::None)
            && tick > closed
            && slides <= MAX_SLIDES
            && self.directory.sparse.is_empty();
        if is_possible {
            let load = self.tenants.load();
            let background = self.background.get_or_insert_with(|| Background { load, ..Background::default() });
            background.push(Command::AdvanceTo(tick));
            background.work += slides as usize;
            background.has_tick = true;
            self.closed = Some(tick);
        }
        is_possible
    }

    /// Starts the next job if it is worth it and the last has finished, and then writes the last one's records.
    pub(super) fn keep_threads_busy(&mut self, out: &mut dyn TickOutput) -> Result<(), EngineError> {
        let Some(background) = self.background.as_mut().filter(|background| background.work >= MIN_WORK) else {
            return Ok(());
        };
        let is_full = background.work >= if background.has_tick { FULL_WORK } else { MAX_WORK };
        let mut last = None;
        if let Some((tenants, job)) = background.take_finished(is_full) {
            self.tenants = tenants;
            last = Some(job);
        }
        if background.running.is_none() && last.as_ref().is_none_or(|job| job.failure.is_none()) {
            self.start_job();
        }
        last.map_or(Ok(()), |job| self.write_job(job, out))
    }

    /// Does all that has been left for later.
    pub(super) fn finish_jobs(&mut self, out: &mut dyn TickOutput) -> Result<(), EngineError> {
        if let Some((tenants, job)) = self.background.as_mut().and_then(|background| background.take_finished(true)) {
            self.tenants = tenants;
            self.write_job(job, out)?;
        }
        if let Some(mut background) = self.background.take() {
            let mut job = background.take_next();
            job.run(&mut self.tenants, self.options.pool);
            self.write_job(job, out)?;
            self.renumber_sparse();
        }
        Ok(())
    }

    fn start_job(&mut self) {
        let pool = self.options.pool;
        let Some((background, threads)) = self.background.as_mut().zip(pool.threads) else { return };
        background.load = self.tenants.load();
        let mut job = background.take_next();
        let mut tenants = std::mem::replace(&mut self.tenants, Box::new(Tenants::new(self.options.clone())));
        let (sender, receiver) = sync_channel(1);
        background.running = Some(Mutex::new(receiver));
        threads.spawn(move || {
            let ran = catch_unwind(AssertUnwindSafe(|| job.run(&mut tenants, pool)));
            _ = sender.send(ran.map(|()| (tenants, job)));
        });
    }

    /// After a failure the commands that wait are dropped, and the engine stands where it failed.
    fn write_job(&mut self, mut job: Job, out: &mut dyn TickOutput) -> Result<(), EngineError> {
        job.journal
            .drain(&mut |slot, end, note| self.directory.write(slot, end, note, &mut |record| out.record(record)));
        for (tick, took) in job.ticks.drain(..) {
            out.note_tick(tick, took);
        }
        if let Some(error) = job.failure.take() {
            for (slot, name) in self.background.take().into_iter().flat_map(|background| background.next.opened) {
                self.tenants.open(slot, name);
            }
            self.closed = self.tenants.closed();
            return Err(error);
        }
        if let Some(background) = &mut self.background {
            background.spare = job;
        }
        Ok(())
    }
}
