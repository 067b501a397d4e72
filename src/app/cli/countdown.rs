//! `--time-limit`: ends a search when its time is up or on a signal, and shows how it is doing until then.

use std::time::{Duration, Instant};

use crossbeam_channel::RecvTimeoutError;

use tiestream_core::{Overtime, Stop};
use tiestream_system::count::thousands;

const LOOK_EVERY: Duration = Duration::from_millis(20);
/// Progress is logged at most this often, and only if there has been some.
const LOG_EVERY: Duration = Duration::from_secs(1);

/// Gives `work` overtime, which lasts for `limit` or until `stop` is requested. `unit` is what its figure counts.
pub(super) fn with_overtime<T>(unit: &str, limit: Duration, stop: &Stop, work: impl FnOnce(&Overtime) -> T) -> T {
    let overtime = &Overtime::default();
    let started = Instant::now();
    let (working, done) = crossbeam_channel::bounded::<()>(0);
    let watch = move || {
        let mut logged = (started, None);
        while done.recv_timeout(LOOK_EVERY) == Err(RecvTimeoutError::Timeout) {
            if started.elapsed() >= limit || stop.is_requested() {
                return overtime.end.request();
            }
            if let Some(best) =
                overtime.best_figure().filter(|&best| logged.0.elapsed() >= LOG_EVERY && logged.1 != Some(best))
            {
                tracing::info!(
                    "after {} of {} s: {} {unit}",
                    started.elapsed().as_secs(),
                    limit.as_secs(),
                    thousands(best)
                );
                logged = (Instant::now(), Some(best));
            }
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(watch);
        let _working = working;
        work(overtime)
    })
}
