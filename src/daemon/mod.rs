//! Threads, channels and signals. A source, the engine and the writer run side by side, over bounded queues.

mod ingest;
mod outbox;
mod services;
mod skips;
mod tally;
mod writer;

use std::sync::atomic::Ordering;
use std::time::Duration;

use anyhow::{Result, bail};
use crossbeam_channel::{Receiver, RecvTimeoutError};

pub(crate) use ingest::Ingest;
pub(crate) use services::start_services;

use crate::clock;
use crate::config::{Mode, Settings};
use crate::metrics::METRICS;
use crate::source::{Feed, SourceNames};
use crate::stop::Stop;
use writer::Writer;

/// A pipe that has been silent this long has been read to its end.
const QUIET: Duration = Duration::from_millis(100);

/// Runs the engine on this thread until the input ends or a stop is requested.
///
/// `conclude` may add records once the last tick has closed.
pub(crate) fn process(
    settings: &Settings,
    names: SourceNames,
    feeds: &Receiver<Result<Feed>>,
    stop: &Stop,
    conclude: impl FnOnce(&mut Ingest) -> Result<()>,
) -> Result<()> {
    let (writer, outbox) = Writer::start(settings)?;
    let mut ingest = Ingest::new(settings, names, outbox, clock::now());
    METRICS.ready.store(!stop.is_requested(), Ordering::Relaxed);
    let outcome = pump(&mut ingest, settings.mode, feeds, stop).and_then(|()| conclude(&mut ingest));
    ingest.flush();
    let tally = ingest.tally();
    // Freeing a large window piece by piece would only delay the exit.
    let Ingest { outbox, engine, .. } = ingest;
    std::mem::forget(engine);
    drop(outbox);
    writer.finish().and(outcome).inspect(|()| tally.log())
}

fn pump(ingest: &mut Ingest, mode: Mode, feeds: &Receiver<Result<Feed>>, stop: &Stop) -> Result<()> {
    while ingest.outbox.is_open() {
        if mode == Mode::History && stop.is_requested() {
            bail!("stopped before the end of the input, so the output is incomplete");
        }
        let asked_at = clock::now();
        match feeds.recv_timeout(QUIET) {
            Ok(feed) => match feed? {
                Feed::Events(batch) => ingest.handle_batch(&batch, clock::now())?,
                Feed::Time(time) => ingest.advance_to(time)?,
                Feed::End => return ingest.finish(clock::now()),
            },
            // What a live source had read by the stop has now been handled.
            Err(_) if stop.is_requested() && mode == Mode::Live => return ingest.finish(clock::now()),
            Err(RecvTimeoutError::Timeout) => ingest.handle_quiet(asked_at)?,
            Err(RecvTimeoutError::Disconnected) if stop.is_requested() => {}
            Err(RecvTimeoutError::Disconnected) => bail!("the source crashed"),
        }
        ingest.flush();
    }
    Ok(())
}
