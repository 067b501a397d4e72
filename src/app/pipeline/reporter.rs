//! Brings the metrics up to date with one pipeline.

use std::time::{Duration, Instant};

use super::counts::RowCounts;
use tiestream_system::metrics::{METRICS, PipelineStatus};

pub(super) struct Reporter {
    shard: Option<i32>,
    /// What has been added to the counters so far.
    counts: RowCounts,
    flips: u64,
    /// Reading the clock is a twentieth of a short tick, so it is done only if metrics are served.
    is_timed: bool,
    tick_seconds: prometheus::local::LocalHistogram,
}

impl Reporter {
    pub fn new(shard: Option<i32>, is_timed: bool) -> Reporter {
        Reporter { shard, counts: RowCounts::default(), flips: 0, is_timed, tick_seconds: METRICS.tick_seconds.local() }
    }

    #[inline]
    pub fn start_tick(&self) -> Option<Instant> {
        self.is_timed.then(Instant::now)
    }

    #[inline]
    pub fn note_tick(&self, took: Option<Duration>) {
        if let Some(took) = took {
            self.tick_seconds.observe(took.as_secs_f64());
        }
    }

    pub fn report(&mut self, counts: &RowCounts, status: PipelineStatus) {
        counts.publish(&mut self.counts);
        self.tick_seconds.flush();
        METRICS.flips.inc_by(status.load.flips - self.flips);
        self.flips = status.load.flips;
        METRICS.statuses.post(self.shard, status);
    }
}
