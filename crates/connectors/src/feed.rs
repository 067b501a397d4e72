//! The channel from a source's thread to the ingest thread.

use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Result;
use crossbeam_channel::{Receiver, Sender};

use crate::progress::{Messages, PartitionOffsets};
use tiestream_core::{Span, Stop, Stopped, Time};
use tiestream_formats::Batch;
use tiestream_system::activity::Activity;
use tiestream_system::failure::Cause;

/// Batches in flight: enough to keep the engine busy while the source is off the processor.
const QUEUE: usize = 16;

pub enum Feed {
    Events(Batch),
    /// No event before this time is still to come.
    Time(Time),
    /// Everything that had arrived by this wall time has been sent.
    Quiet(Time),
    /// New messages of a log.
    Messages(Messages),
    /// Messages that an earlier run has read, and that the window needs again.
    Reread(Messages),
    /// The messages that the last tick had have all been read again.
    AtLastTick,
    /// So have those after it.
    Recovered,
    /// A topic has gained a partition.
    Partition(PartitionOffsets),
    /// What has been detected about the messages.
    Dialect(serde_json::Value),
    /// Some other shards, each with a sample of its graphs.
    Siblings(Vec<(i32, String)>),
    /// The input is complete.
    End,
}

pub struct FeedSender {
    sender: Sender<Result<Feed>>,
    stop: Stop,
    pace: Option<Pace>,
}

/// The ingest thread's end of a source.
pub struct Source {
    pub feeds: Receiver<Result<Feed>>,
    pub activity: Arc<Activity>,
}

/// Runs `source` on a thread of its own. `End` follows if it returns `Ok`, and its error if not.
///
/// With a `speed`, sorted events are sent at that many times the rate at which they happened.
pub fn spawn_source(
    stop: &Stop,
    speed: Option<f64>,
    source: impl FnOnce(&mut FeedSender) -> Result<()> + Send + 'static,
) -> Result<Source> {
    let (sender, receiver) = crossbeam_channel::bounded(QUEUE);
    let mut feeds = FeedSender { sender, stop: stop.clone(), pace: speed.map(Pace::new) };
    let activity = Arc::<Activity>::default();
    let of_thread = activity.clone();
    std::thread::Builder::new().name("source".into()).spawn(move || {
        of_thread.make_current();
        match source(&mut feeds) {
            Err(error) if Cause::of(&error) == Cause::Stopped => {}
            outcome => _ = feeds.sender.send(outcome.map(|()| Feed::End)),
        }
    })?;
    Ok(Source { feeds: receiver, activity })
}

impl FeedSender {
    pub fn check_wanted(&self) -> Result<()> {
        Ok(self.stop.check()?)
    }

    pub fn stop(&self) -> &Stop {
        &self.stop
    }

    /// Waits while the queue is full.
    pub fn send(&self, feed: Feed) -> Result<()> {
        self.sender.send(Ok(feed)).map_err(|_| Stopped)?;
        self.check_wanted()
    }

    pub fn send_all(&mut self, batches: impl Iterator<Item = Result<Batch>>) -> Result<()> {
        for batch in batches {
            let Some(mut pace) = self.pace.take() else {
                self.send(Feed::Events(batch?))?;
                continue;
            };
            pace.release(batch?, |feed| self.send(feed))?;
            self.pace = Some(pace);
        }
        Ok(())
    }
}

/// Holds each event back until its moment.
pub struct Pace {
    speed: f64,
    origin: Option<(Instant, Time)>,
}

impl Pace {
    pub fn new(speed: f64) -> Pace {
        Pace { speed, origin: None }
    }

    /// The event time that the replay has reached. The first call starts it at `next`.
    pub fn reached(&mut self, next: Time) -> Time {
        let (started, first) = *self.origin.get_or_insert((Instant::now(), next));
        first + Span::from_micros((started.elapsed().as_secs_f64() * self.speed * 1e6) as i64)
    }

    pub fn pause() {
        std::thread::sleep(Duration::from_millis(2));
    }

    fn release(&mut self, mut batch: Batch, send: impl Fn(Feed) -> Result<()>) -> Result<()> {
        let mut due = Batch::default();
        due.take_left_out(&mut batch);
        for row in &batch.rows {
            while let reached = self.reached(row.time)
                && reached < row.time
            {
                send(Feed::Events(std::mem::take(&mut due)))?;
                send(Feed::Time(reached))?;
                Pace::pause();
            }
            due.push_from(&batch, row);
        }
        send(Feed::Events(due))
    }
}
