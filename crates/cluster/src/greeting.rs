//! How two processes meet: they exchange *greetings*, and then prove the secret if they have one.

use std::io::{self, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::sync::Arc;
use std::time::{Duration, Instant};

use rustix::net::sockopt;
use serde::{Deserialize, Serialize};

use super::ClusterOptions;
use super::link::Link;
use super::secret::{Proof, REFUSAL};
use tiestream_core::{printable, quoted};

const MAGIC: &[u8; 8] = b"TIECLSTR";
/// The second part changes with the messages between workers.
const RELEASE: &str = concat!(env!("CARGO_PKG_VERSION"), "/4");
const MAX_GREETING: usize = 1 << 16;
/// How long a caller may take over each step. One that is called may be making a call itself, and has five times as long.
const STEP_TIME: Duration = Duration::from_secs(2);
const OTHER_SECRET: &str = "it has another cluster.secret: give all the same";

/// Every release must be able to read this of every other.
#[derive(Serialize, Deserialize)]
pub(super) struct Greeting {
    release: String,
    addresses: Vec<String>,
    pub index: usize,
    pub workers: usize,
    #[serde(default)]
    has_secret: bool,
}

/// Why two processes have not met.
pub(super) enum Unmet {
    /// The other's settings do not fit, for this cause.
    Misfit(String),
    /// The connection failed, or what is at its other end is no process of a cluster.
    Lost,
}

impl From<io::Error> for Unmet {
    fn from(_: io::Error) -> Unmet {
        Unmet::Lost
    }
}

/// The first `count` bytes that have come, or fewer. They stay to be read, and it never waits.
fn peek(socket: &TcpStream, count: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; count];
    match socket.peek(&mut bytes) {
        Ok(0) => return Err(io::ErrorKind::UnexpectedEof.into()),
        Err(error) if error.kind() == io::ErrorKind::WouldBlock => bytes.clear(),
        peeked => bytes.truncate(peeked?),
    }
    Ok(bytes)
}

/// The next `count` bytes, once they have all come.
fn take(mut socket: &TcpStream, count: usize) -> io::Result<Option<Vec<u8>>> {
    let mut bytes = peek(socket, count)?;
    if bytes.len() < count { Ok(None) } else { socket.read_exact(&mut bytes).map(|()| Some(bytes)) }
}

impl Greeting {
    fn of(options: &ClusterOptions) -> Greeting {
        let ClusterOptions { addresses, index, workers, secret, .. } = options.clone();
        Greeting { release: RELEASE.into(), addresses, index, workers, has_secret: secret.is_some() }
    }

    /// Returns the bytes that it has sent.
    fn send(&self, mut socket: &TcpStream) -> io::Result<Vec<u8>> {
        let json = serde_json::to_vec(self)?;
        let bytes = [&MAGIC[..], &(json.len() as u32).to_le_bytes(), &json].concat();
        socket.write_all(&bytes).map(|()| bytes)
    }

    /// With its bytes, once they have all come.
    fn receive(socket: &TcpStream) -> io::Result<Option<(Greeting, Vec<u8>)>> {
        let header = peek(socket, 12)?;
        let length = header.get(8..12).map(|length| tiestream_system::bytes::little_endian(length) as usize);
        if !MAGIC.starts_with(&header[..header.len().min(8)]) || length > Some(MAX_GREETING) {
            return Err(io::ErrorKind::InvalidData.into());
        }
        let Some(bytes) = length.map_or(Ok(None), |length| take(socket, 12 + length))? else { return Ok(None) };
        Ok(Some((serde_json::from_slice(&bytes[12..])?, bytes)))
    }

    fn check(&self, theirs: &Greeting) -> Result<(), Unmet> {
        let cause = if theirs.release != self.release {
            format!("it is of release {}, and this is of {}: run the same everywhere", quoted(&theirs.release), RELEASE)
        } else if theirs.addresses != self.addresses {
            let lists =
                [theirs, self].map(|it| printable(&it.addresses.join(",")).chars().take(500).collect::<String>());
            format!("it has --cluster {}, and this has {}: give all the same list", lists[0], lists[1])
        } else if theirs.has_secret != self.has_secret {
            let [it, this] = [theirs, self].map(|it| if it.has_secret { "a" } else { "no" });
            format!("it has {it} cluster.secret, and this has {this} secret: give all the same")
        } else {
            return Ok(());
        };
        Err(Unmet::Misfit(cause))
    }
}

/// The system then gives up on bytes that nobody takes, so a link that is cut breaks even before anybody reads it.
fn prepare(socket: &TcpStream, timeout: Duration) -> io::Result<()> {
    socket.set_nonblocking(true)?;
    socket.set_nodelay(true)?;
    #[cfg(target_os = "linux")]
    sockopt::set_tcp_user_timeout(socket, timeout.as_millis().min(i32::MAX as u128) as u32)?;
    Ok(())
}

fn wait_for<T>(mut receive: impl FnMut() -> io::Result<Option<T>>) -> io::Result<T> {
    let started = Instant::now();
    while started.elapsed() < 5 * STEP_TIME {
        match receive()? {
            Some(received) => return Ok(received),
            None => std::thread::sleep(Duration::from_millis(2)),
        }
    }
    Err(io::ErrorKind::TimedOut.into())
}

/// Calls the process with this `index`.
pub(super) fn call(options: &ClusterOptions, index: usize) -> Result<(Arc<Link>, Greeting), Unmet> {
    let connect = |address| TcpStream::connect_timeout(&address, STEP_TIME).ok();
    let mut socket = options.addresses[index].to_socket_addrs()?.find_map(connect).ok_or(Unmet::Lost)?;
    // A call to a free port of this machine can be answered by itself.
    if socket.local_addr()? == socket.peer_addr()? {
        return Err(Unmet::Lost);
    }
    let ours = Greeting::of(options);
    let sent = ours.send(&socket)?;
    prepare(&socket, options.timeout)?;
    let (theirs, received) = wait_for(|| Greeting::receive(&socket))?;
    ours.check(&theirs)?;
    if theirs.index != index {
        return Err(Unmet::Misfit(format!("it calls itself process {}: check its --index", theirs.index)));
    }
    let mut keys = None;
    if let Some(secret) = &options.secret {
        let (proof, proving) = secret.prove(&[sent, received].concat())?;
        socket.write_all(&proof)?;
        let answer = wait_for(|| take(&socket, size_of::<Proof>()))?;
        keys = Some(proving.finish(&answer).ok_or(Unmet::Misfit(OTHER_SECRET.into()))?);
    }
    let link = Link::new(socket, keys, options.timeout)?;
    link.start_heartbeats()?;
    Ok((link, theirs))
}

/// One that has called this process. Nothing waits for it, so a stranger holds up nobody.
pub(super) struct Caller {
    socket: TcpStream,
    awaited: Awaited,
    since: Instant,
    /// What its greeting says.
    pub index: usize,
}

enum Awaited {
    Greeting,
    /// With the bytes of both greetings.
    Proof(Vec<u8>),
    Heartbeat(Arc<Link>),
}

impl Caller {
    pub fn new(socket: TcpStream, options: &ClusterOptions) -> io::Result<Caller> {
        prepare(&socket, options.timeout)?;
        Ok(Caller { socket, awaited: Awaited::Greeting, since: Instant::now(), index: 0 })
    }

    /// Takes the next step, if the caller has sent what that needs. Returns the link once the two have met.
    pub fn advance(&mut self, options: &ClusterOptions) -> Result<Option<Arc<Link>>, Unmet> {
        let link = |keys| Link::new(self.socket.try_clone()?, keys, options.timeout).map(Awaited::Heartbeat);
        self.awaited = match &self.awaited {
            Awaited::Greeting if let Some((theirs, received)) = Greeting::receive(&self.socket)? => {
                self.index = theirs.index;
                let ours = Greeting::of(options);
                let sent = ours.send(&self.socket)?;
                ours.check(&theirs)?;
                if ours.has_secret { Awaited::Proof([received, sent].concat()) } else { link(None)? }
            }
            Awaited::Proof(greetings) if let Some(theirs) = take(&self.socket, size_of::<Proof>())? => {
                let (proof, keys) =
                    options.secret.as_ref().and_then(|secret| secret.answer(greetings, &theirs)).unzip();
                (&self.socket).write_all(&proof.unwrap_or(REFUSAL))?;
                link(Some(keys.ok_or(Unmet::Misfit(OTHER_SECRET.into()))?))?
            }
            Awaited::Heartbeat(link) if link.poll()? => {
                link.start_heartbeats()?;
                return Ok(Some(link.clone()));
            }
            _ if self.since.elapsed() < STEP_TIME => return Ok(None),
            _ => return Err(Unmet::Lost),
        };
        self.since = Instant::now();
        Ok(None)
    }
}

#[cfg(test)]
mod tests {
    use std::net::TcpListener;

    use super::*;
    use crate::Secret;

    #[test]
    fn a_recorded_proof_does_not_get_a_stranger_in() {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let options = ClusterOptions {
            addresses: vec![listener.local_addr().unwrap().to_string(), "127.0.0.1:1".into()],
            index: 0,
            workers: 1,
            timeout: Duration::from_secs(60),
            secret: Secret::new(&"s".repeat(Secret::MIN_LENGTH)),
            state_dir: None,
            most_gathered: 0,
        };
        // The first caller has the secret. The second repeats all that the first has sent.
        let mut recording = Vec::new();
        for has_secret in [true, false] {
            let mut socket = TcpStream::connect(&options.addresses[0]).unwrap();
            let mut caller = Caller::new(listener.accept().unwrap().0, &options).unwrap();
            let mut advance = || caller.advance(&options).map(|link| link.is_some());
            if has_secret {
                socket.set_nonblocking(true).unwrap();
                let sent = Greeting { index: 1, ..Greeting::of(&options) }.send(&socket).unwrap();
                let (_, received) = wait_for(|| (advance(), Greeting::receive(&socket)).1).unwrap();
                let (proof, proving) =
                    options.secret.as_ref().unwrap().prove(&[&sent[..], &received].concat()).unwrap();
                socket.write_all(&proof).unwrap();
                let answer = wait_for(|| (advance(), take(&socket, size_of::<Proof>())).1).unwrap();
                let mut heartbeat = [16, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0];
                proving.finish(&answer).unwrap().write_message(0, &[], &mut heartbeat[2..]).unwrap();
                socket.write_all(&heartbeat).unwrap();
                recording = [&sent[..], &proof, &heartbeat].concat();
            } else {
                socket.write_all(&recording).unwrap();
            }
            let outcome = wait_for(|| Ok(advance().map_or(Some(false), |has_met| has_met.then_some(true))));
            assert_eq!(outcome.unwrap(), has_secret);
        }
    }
}
