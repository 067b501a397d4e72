//! Connecting every process to every other. Each calls those with lower numbers.
//!
//! timely could connect them itself, but it trusts whoever calls, and knows nothing of releases or lists.

use std::io;
use std::net::TcpListener;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};

use super::ClusterOptions;
use super::greeting::{Caller, Unmet, call};
use super::link::Link;
use tiestream_core::Stop;
use tiestream_system::clock;
use tiestream_system::failure::UsageError;
use tiestream_system::throttle::Throttle;

/// Of the callers that have not been met yet, the oldest are dropped beyond this many.
const MAX_CALLERS: usize = 64;
const REMINDER: Duration = Duration::from_secs(10);

pub(super) struct Mesh {
    /// By process. This one has none.
    pub links: Vec<Option<Arc<Link>>>,
    /// In each process.
    pub workers: usize,
}

struct Meeting<'a> {
    options: &'a ClusterOptions,
    mesh: Mesh,
    callers: Vec<Caller>,
    throttle: Throttle,
}

impl Meeting<'_> {
    /// A caller that does not belong is turned away, and ends nothing.
    fn take_calls(&mut self, listener: &TcpListener) {
        let new = listener.incoming().map_while(Result::ok).take(MAX_CALLERS);
        self.callers.extend(new.filter_map(|socket| Caller::new(socket, self.options).ok()));
        self.callers.drain(..self.callers.len().saturating_sub(MAX_CALLERS));
        for mut caller in std::mem::take(&mut self.callers) {
            match caller.advance(self.options) {
                Ok(None) => self.callers.push(caller),
                Ok(link) if (self.options.index + 1..self.mesh.links.len()).contains(&caller.index) => {
                    self.mesh.links[caller.index] = link
                }
                Err(Unmet::Misfit(cause)) if self.throttle.allows(clock::now()) => {
                    tracing::warn!("process {} is refused: {cause}", caller.index)
                }
                _ => {}
            }
        }
    }

    /// Only the first that is missing is called, so a process knows the number of workers before it meets any other.
    fn make_call(&mut self) -> Result<()> {
        let Some(index) = self.mesh.links[..self.options.index].iter().position(Option::is_none) else { return Ok(()) };
        match call(self.options, index) {
            Ok((link, theirs)) => {
                if index == 0 {
                    self.mesh.workers = theirs.workers.clamp(1, 256);
                }
                self.mesh.links[index] = Some(link);
            }
            Err(Unmet::Misfit(cause)) => {
                bail!(UsageError(format!("process {index} at {} does not fit: {cause}", self.options.addresses[index])))
            }
            Err(Unmet::Lost) => {}
        }
        Ok(())
    }
}

/// A process that is cut off may have lost its address too, and a new pod's name takes a while to resolve.
fn listen(options: &ClusterOptions, stop: &Stop, waits: bool) -> Result<TcpListener> {
    let address = &options.addresses[options.index];
    let failure = format!("cannot listen on {address}, as process {} of --cluster", options.index);
    let mut next_reminder = Instant::now();
    loop {
        match TcpListener::bind(address) {
            Err(error)
                if waits && !matches!(error.kind(), io::ErrorKind::AddrInUse | io::ErrorKind::PermissionDenied) =>
            {
                if Instant::now() >= next_reminder {
                    tracing::warn!("{failure}: {error}; waiting for this machine to have that address");
                    next_reminder += REMINDER;
                }
            }
            outcome => return outcome.context(failure),
        }
        stop.check()?;
        std::thread::sleep(Duration::from_millis(200));
    }
}

pub(super) fn connect(options: &ClusterOptions, stop: &Stop, patience: Option<Duration>) -> Result<Mesh> {
    let ClusterOptions { addresses, index, workers, .. } = options.clone();
    let mesh = Mesh { links: addresses.iter().map(|_| None).collect(), workers };
    if addresses.len() == 1 {
        return Ok(mesh);
    }
    let listener = listen(options, stop, patience.is_none())?;
    listener.set_nonblocking(true)?;
    let mut meeting = Meeting { options, mesh, callers: Vec::new(), throttle: Throttle::default() };
    let started = Instant::now();
    let mut next_reminder = Duration::ZERO;
    loop {
        meeting.take_calls(&listener);
        meeting.make_call()?;
        // One that has started again meanwhile must be met again.
        for link in &mut meeting.mesh.links {
            link.take_if(|link| link.poll().is_err());
        }
        let missing =
            (0..options.addresses.len()).filter(|&other| other != index && meeting.mesh.links[other].is_none());
        let missing =
            missing.map(|other| format!("{other} at {}", options.addresses[other])).collect::<Vec<_>>().join(", ");
        if missing.is_empty() {
            tracing::info!(
                "this is process {index} of {}, each with {} workers",
                options.addresses.len(),
                meeting.mesh.workers
            );
            return Ok(meeting.mesh);
        } else if patience.is_some_and(|patience| started.elapsed() > patience) {
            bail!(
                "process {missing} has not come: start `tiestream peer` there, with the same --cluster and its own --index"
            );
        } else if started.elapsed() >= next_reminder {
            tracing::info!("waiting for process {missing}");
            next_reminder += REMINDER;
        }
        stop.check()?;
        std::thread::sleep(Duration::from_millis(20));
    }
}
