//! Asking again until a server answers.

use std::time::{Duration, Instant};

use anyhow::Result;

use tiestream_core::Stop;
use tiestream_system::failure::Cause;

/// How long to keep asking brokers that do not answer.
#[derive(Clone)]
pub struct RetryPolicy {
    pub stop: Stop,
    /// `None` is for ever.
    pub limit: Option<Duration>,
}

impl RetryPolicy {
    /// For the steps of a commit. A stop waits for the last one, up to its own timeout.
    pub fn until_answered() -> RetryPolicy {
        RetryPolicy { stop: Stop::default(), limit: None }
    }

    pub fn retry<T>(&self, mut attempt: impl FnMut() -> Result<T>) -> Result<T> {
        let started = Instant::now();
        let mut warned = None::<Instant>;
        loop {
            match attempt() {
                Err(error)
                    if self.limit.is_none_or(|limit| started.elapsed() < limit)
                        && !matches!(Cause::of(&error), Cause::Usage | Cause::InputReplaced) =>
                {
                    self.stop.check()?;
                    // A topic that the broker creates on demand is missing for a moment.
                    if warned
                        .map_or(started.elapsed() > Duration::from_secs(1), |at| at.elapsed() > Duration::from_secs(10))
                    {
                        warned = Some(Instant::now());
                        tracing::warn!("{error:#}; trying again");
                    }
                    std::thread::sleep(Duration::from_millis(100));
                }
                outcome => return outcome,
            }
        }
    }
}
