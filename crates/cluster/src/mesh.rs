//! Connecting every process to every other. Each calls those with lower numbers, and the two exchange a greeting.
//!
//! timely could connect them itself, but it trusts whoever calls, and knows nothing of releases or lists.

use std::io::{self, Read, Write};
use std::net::{TcpListener, TcpStream, ToSocketAddrs};
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use rustix::net::sockopt;
use serde::{Deserialize, Serialize};

use super::ClusterOptions;
use tiestream_core::{Stop, printable, quoted};
use tiestream_system::clock;
use tiestream_system::failure::UsageError;
use tiestream_system::throttle::Throttle;

const MAGIC: &[u8; 8] = b"TIECLSTR";
/// The second part changes with the messages between workers.
const RELEASE: &str = concat!(env!("CARGO_PKG_VERSION"), "/3");
const MAX_GREETING: usize = 1 << 16;
const GREETING_TIME: Duration = Duration::from_secs(2);
/// Of the callers that have not greeted yet, the oldest are dropped beyond this many.
const MAX_CALLERS: usize = 64;
const REMINDER: Duration = Duration::from_secs(10);

/// Every release must be able to read this of every other.
#[derive(Serialize, Deserialize)]
struct Greeting {
    release: String,
    addresses: Vec<String>,
    index: usize,
    workers: usize,
}

pub(super) struct Mesh {
    /// By process. This one has none.
    pub sockets: Vec<Option<TcpStream>>,
    /// In each process.
    pub workers: usize,
}

impl Greeting {
    fn send(&self, mut socket: &TcpStream) -> io::Result<()> {
        let json = serde_json::to_vec(self)?;
        socket.write_all(&[&MAGIC[..], &(json.len() as u32).to_le_bytes(), &json].concat())
    }

    /// `None` until all of it has come. It reads nothing that follows, and never waits.
    fn receive(mut socket: &TcpStream) -> io::Result<Option<Greeting>> {
        let mut bytes = vec![0; MAX_GREETING];
        let count = match socket.peek(&mut bytes) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(None),
            peeked => peeked?,
        };
        if count == 0 || !MAGIC.starts_with(&bytes[..count.min(8)]) {
            return Err(io::Error::other("it is no process of a tiestream cluster"));
        }
        let end = 12 + tiestream_system::bytes::little_endian(&bytes[8..12]) as usize;
        if count < end {
            return Ok(None);
        }
        socket.read_exact(&mut bytes[..end])?;
        Ok(Some(serde_json::from_slice(&bytes[12..end])?))
    }

    fn check(&self, theirs: &Greeting) -> Result<(), String> {
        if theirs.release != self.release {
            Err(format!(
                "it is of release {}, and this is of {}: run the same everywhere",
                quoted(&theirs.release),
                self.release
            ))
        } else if theirs.addresses != self.addresses {
            let lists =
                [theirs, self].map(|it| printable(&it.addresses.join(",")).chars().take(500).collect::<String>());
            Err(format!("it has --cluster {}, and this has {}: give all the same list", lists[0], lists[1]))
        } else {
            Ok(())
        }
    }
}

fn is_alive(socket: &TcpStream) -> bool {
    socket.peek(&mut [0]).map_or_else(|error| error.kind() == io::ErrorKind::WouldBlock, |count| count > 0)
}

/// The system then notices a peer that is cut off, whether or not anything is being sent.
fn prepare(socket: &TcpStream, timeout: Duration) -> io::Result<()> {
    socket.set_nonblocking(true)?;
    socket.set_nodelay(true)?;
    sockopt::set_socket_keepalive(socket, true)?;
    sockopt::set_tcp_keepidle(socket, Duration::from_secs(1))?;
    sockopt::set_tcp_keepintvl(socket, Duration::from_secs(1))?;
    sockopt::set_tcp_keepcnt(socket, timeout.as_secs().clamp(1, 127) as u32)?;
    #[cfg(target_os = "linux")]
    sockopt::set_tcp_user_timeout(socket, timeout.as_millis().min(i32::MAX as u128) as u32)?;
    Ok(())
}

fn call(address: &str, ours: &Greeting, timeout: Duration) -> io::Result<(TcpStream, Greeting)> {
    let connect = |address| TcpStream::connect_timeout(&address, GREETING_TIME).ok();
    let socket = address.to_socket_addrs()?.find_map(connect).ok_or(io::ErrorKind::ConnectionRefused)?;
    // A call to a free port of this machine can be answered by itself.
    if socket.local_addr()? == socket.peer_addr()? {
        return Err(io::ErrorKind::ConnectionRefused.into());
    }
    ours.send(&socket)?;
    prepare(&socket, timeout)?;
    let started = Instant::now();
    while started.elapsed() < 5 * GREETING_TIME {
        match Greeting::receive(&socket)? {
            Some(theirs) => return Ok((socket, theirs)),
            None => std::thread::sleep(Duration::from_millis(2)),
        }
    }
    Err(io::ErrorKind::TimedOut.into())
}

struct Meeting<'a> {
    options: &'a ClusterOptions,
    ours: Greeting,
    mesh: Mesh,
    callers: Vec<(TcpStream, Instant)>,
    throttle: Throttle,
}

impl Meeting<'_> {
    /// A caller that does not belong is turned away, and ends nothing.
    fn take_calls(&mut self, listener: &TcpListener) {
        let new = listener.incoming().map_while(Result::ok).take(MAX_CALLERS);
        self.callers.extend(
            new.filter(|socket| prepare(socket, self.options.timeout).is_ok()).map(|socket| (socket, Instant::now())),
        );
        self.callers.drain(..self.callers.len().saturating_sub(MAX_CALLERS));
        for (socket, since) in std::mem::take(&mut self.callers) {
            let theirs = match Greeting::receive(&socket) {
                Ok(Some(theirs)) => theirs,
                Ok(None) if since.elapsed() < GREETING_TIME => {
                    self.callers.push((socket, since));
                    continue;
                }
                _ => continue,
            };
            let place = self.mesh.sockets.get_mut(theirs.index).filter(|_| theirs.index > self.ours.index);
            match (self.ours.send(&socket), self.ours.check(&theirs), place) {
                (Ok(()), Ok(()), Some(place)) => *place = Some(socket),
                (_, Err(cause), _) if self.throttle.allows(clock::now()) => {
                    tracing::warn!("process {} is refused: {cause}", theirs.index)
                }
                _ => {}
            }
        }
    }

    /// Only the first that is missing is called, so a process knows the number of workers before it meets any other.
    fn make_call(&mut self) -> Result<()> {
        let Some(index) = self.mesh.sockets[..self.ours.index].iter().position(Option::is_none) else { return Ok(()) };
        let address = &self.options.addresses[index];
        let Ok((socket, theirs)) = call(address, &self.ours, self.options.timeout) else { return Ok(()) };
        self.ours
            .check(&theirs)
            .map_err(|cause| UsageError(format!("process {index} at {address} does not fit: {cause}")))?;
        if theirs.index != index {
            bail!(UsageError(format!(
                "{address} is process {index} in the list, but calls itself {}: check its --index",
                theirs.index
            )));
        }
        if index == 0 {
            self.mesh.workers = theirs.workers.clamp(1, 256);
        }
        self.mesh.sockets[index] = Some(socket);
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
    let mesh = Mesh { sockets: addresses.iter().map(|_| None).collect(), workers };
    if addresses.len() == 1 {
        return Ok(mesh);
    }
    let listener = listen(options, stop, patience.is_none())?;
    listener.set_nonblocking(true)?;
    let ours = Greeting { release: RELEASE.into(), addresses, index, workers };
    let mut meeting = Meeting { options, ours, mesh, callers: Vec::new(), throttle: Throttle::default() };
    let started = Instant::now();
    let mut next_reminder = Duration::ZERO;
    loop {
        meeting.take_calls(&listener);
        meeting.make_call()?;
        // One that has started again meanwhile must be met again.
        for socket in &mut meeting.mesh.sockets {
            socket.take_if(|socket| !is_alive(socket));
        }
        let missing =
            (0..options.addresses.len()).filter(|&other| other != index && meeting.mesh.sockets[other].is_none());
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
