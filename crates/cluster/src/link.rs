//! A connection between two processes that have met.
//!
//! Bytes travel in *frames*: a length of two bytes, and so many bytes, which are encrypted if there are keys. An empty
//! frame is a *heartbeat*. The system answers for a frozen process, so only the lack of those shows that one is lost.

use std::io::{self, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::Duration;

use rustix::net::{RecvFlags, recv};

use super::secret::Keys;
use tiestream_system::threads::lock;

/// A quarter of the least `cluster.timeout`, so processes need not agree on theirs.
const HEARTBEAT: Duration = Duration::from_millis(250);
const HEADER: usize = 2;
/// What encryption adds to a frame.
const TAG: usize = 16;
const MAX_FRAME: usize = u16::MAX as usize;

pub(super) struct Link {
    socket: TcpStream,
    keys: Option<Keys>,
    timeout: Duration,
    sending: Mutex<Sending>,
    receiving: Mutex<Receiving>,
}

/// Each side counts frames, and encrypts with the count. So a frame that is dropped, repeated or moved does not open.
#[derive(Default)]
struct Sending {
    count: u64,
    frame: Vec<u8>,
    has_failed: bool,
}

#[derive(Default)]
struct Receiving {
    count: u64,
    /// The frame in hand, of which `filled` bytes have come.
    frame: Vec<u8>,
    filled: usize,
    /// The content of the last whole frame, of which `taken` bytes have been read.
    content: Vec<u8>,
    taken: usize,
}

impl Link {
    pub fn new(socket: TcpStream, keys: Option<Keys>, timeout: Duration) -> io::Result<Arc<Link>> {
        socket.set_nonblocking(false)?;
        socket.set_read_timeout(Some(timeout))?;
        Ok(Arc::new(Link { socket, keys, timeout, sending: Mutex::default(), receiving: Mutex::default() }))
    }

    /// They go on until the link is dropped or broken.
    pub fn start_heartbeats(self: &Arc<Link>) -> io::Result<()> {
        let link = Arc::downgrade(self);
        let beat = move || {
            while link.upgrade().is_some_and(|link| link.send_frame(&[]).is_ok()) {
                std::thread::sleep(HEARTBEAT);
            }
        };
        std::thread::Builder::new().name("heartbeat".into()).spawn(beat).map(drop)
    }

    pub fn send(&self, bytes: &[u8]) -> io::Result<()> {
        bytes.chunks(MAX_FRAME - TAG).try_for_each(|content| self.send_frame(content))
    }

    fn send_frame(&self, content: &[u8]) -> io::Result<()> {
        let Sending { count, frame, has_failed } = &mut *lock(&self.sending);
        let length = content.len() + self.keys.as_ref().map_or(0, |_| TAG);
        frame.resize(HEADER + length, 0);
        frame[..HEADER].copy_from_slice(&(length as u16).to_le_bytes());
        match &self.keys {
            Some(keys) => _ = keys.write_message(*count, content, &mut frame[HEADER..]).map_err(io::Error::other)?,
            None => frame[HEADER..].copy_from_slice(content),
        }
        *count += 1;
        (&self.socket).write_all(frame).inspect_err(|_| *has_failed = true)
    }

    /// Waits for at least one byte, and returns how many it has put in `buffer`.
    pub fn receive(&self, buffer: &mut [u8]) -> io::Result<usize> {
        let receiving = &mut *lock(&self.receiving);
        if !self.fill(receiving, RecvFlags::empty())? {
            let seconds = self.timeout.as_secs_f64();
            return Err(io::Error::other(format!("it has been silent for {seconds} s, so it is frozen or cut off")));
        }
        let count = io::Read::read(&mut &receiving.content[receiving.taken..], buffer)?;
        receiving.taken += count;
        Ok(count)
    }

    /// Takes in the heartbeats that have come, without waiting. Returns whether any frame ever has.
    pub fn poll(&self) -> io::Result<bool> {
        // Content that nobody has read hides the socket's end, which then shows only in a heartbeat that fails.
        if self.sending.try_lock().is_ok_and(|sending| sending.has_failed) {
            return Err(io::ErrorKind::BrokenPipe.into());
        }
        let receiving = &mut *lock(&self.receiving);
        self.fill(receiving, RecvFlags::DONTWAIT).map(|_| receiving.count > 0)
    }

    /// Reads frames until one has content. Returns false if the socket runs dry first.
    fn fill(&self, receiving: &mut Receiving, flags: RecvFlags) -> io::Result<bool> {
        let Receiving { count, frame, filled, content, taken } = receiving;
        while *taken == content.len() {
            let length = frame[..*filled].first_chunk().map(|&header| usize::from(u16::from_le_bytes(header)));
            let end = HEADER + length.unwrap_or(0);
            if *filled < end {
                frame.resize(end.max(frame.len()), 0);
                match recv(&self.socket, &mut frame[*filled..end], flags).map_err(io::Error::from) {
                    Ok((0, _)) => return Err(io::ErrorKind::UnexpectedEof.into()),
                    Ok((read, _)) => *filled += read,
                    Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(false),
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    Err(error) => return Err(error),
                }
                continue;
            }
            *taken = 0;
            self.open(*count, &frame[HEADER..end], content)?;
            (*count, *filled) = (*count + 1, 0);
        }
        Ok(true)
    }

    /// After a failure `content` is empty.
    fn open(&self, count: u64, body: &[u8], content: &mut Vec<u8>) -> io::Result<()> {
        body.clone_into(content);
        let Some(keys) = &self.keys else { return Ok(()) };
        let length = keys.read_message(count, body, content).ok();
        content.truncate(length.unwrap_or(0));
        length.map(drop).ok_or_else(|| io::Error::other("what it sent was changed on the way"))
    }

    pub fn shutdown(&self, how: Shutdown) -> io::Result<()> {
        self.socket.shutdown(how)
    }
}

#[cfg(test)]
mod tests {
    use std::io::Read;
    use std::net::TcpListener;

    use super::*;
    use crate::Secret;

    fn sockets() -> (TcpStream, TcpStream) {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        (TcpStream::connect(listener.local_addr().unwrap()).unwrap(), listener.accept().unwrap().0)
    }

    fn link(socket: TcpStream, keys: Option<Keys>) -> Arc<Link> {
        Link::new(socket, keys, Duration::from_secs(60)).unwrap()
    }

    /// Sends `pieces`, and returns what arrives of them after `change` has had the bytes on the wire, and what ends that.
    fn carry(pieces: &[&[u8]], is_secret: bool, change: impl FnOnce(&mut Vec<u8>)) -> (Vec<u8>, io::Error) {
        let secret = Secret::new(&"s".repeat(Secret::MIN_LENGTH)).unwrap();
        let (proof, proving) = secret.prove(b"greetings").unwrap();
        assert!(secret.answer(b"other greetings", &proof).is_none());
        let (answer, their_keys) = secret.answer(b"greetings", &proof).unwrap();
        let [ours, theirs] = [proving.finish(&answer), Some(their_keys)].map(|keys| keys.filter(|_| is_secret));
        let ((near, mut tap), (mut relay, far)) = (sockets(), sockets());
        let mut wire = Vec::new();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                let near = link(near, ours);
                pieces.iter().for_each(|piece| near.send_frame(&[]).and_then(|()| near.send(piece)).unwrap());
            });
            tap.read_to_end(&mut wire).unwrap();
        });
        change(&mut wire);
        std::thread::spawn(move || wire.chunks(999).try_for_each(|chunk| relay.write_all(chunk)));
        let (far, mut arrived, mut buffer) = (link(far, theirs), Vec::new(), [0; 5000]);
        loop {
            match far.receive(&mut buffer) {
                Ok(count) => arrived.extend(&buffer[..count]),
                Err(error) => return (arrived, error),
            }
        }
    }

    #[test]
    fn bytes_arrive_whole_and_with_keys_none_can_be_read_on_the_way() {
        let long = b"ann,bob\n".repeat(20_000);
        let pieces = [&b"x"[..], &long, b"", &long[..MAX_FRAME - TAG]];
        for is_secret in [false, true] {
            let look = |wire: &mut Vec<u8>| assert_eq!(wire.windows(7).any(|text| text == b"ann,bob"), !is_secret);
            let (arrived, end) = carry(&pieces, is_secret, look);
            assert!(arrived == pieces.concat() && end.kind() == io::ErrorKind::UnexpectedEof);
        }
    }

    #[test]
    fn a_frame_that_is_changed_repeated_or_left_out_ends_the_link() {
        const PIECE: usize = 2 * (HEADER + TAG) + 3;
        let changes: [fn(&mut Vec<u8>); 3] = [
            |wire| wire[2 * PIECE - TAG - 1] ^= 1,
            |wire| wire.copy_within(..PIECE, PIECE),
            |wire| _ = wire.drain(PIECE..2 * PIECE),
        ];
        for change in changes {
            let (arrived, end) = carry(&[b"one", b"two", b"six"], true, change);
            assert!(arrived == b"one" && end.to_string().contains("changed on the way"), "{end}");
        }
    }

    #[test]
    fn a_link_is_found_dead_though_its_content_is_unread() {
        let (near, far) = sockets();
        let near = link(near, None);
        link(far, None).send(b"unread").unwrap();
        near.start_heartbeats().unwrap();
        let mut polls = (0..6000).map(|_| near.poll().inspect(|_| std::thread::sleep(Duration::from_millis(10))));
        assert!(polls.any(|poll| poll.is_err()));
    }

    #[test]
    fn heartbeats_keep_an_idle_link_and_their_lack_ends_it() {
        let (near, far) = sockets();
        let [near, far] = [near, far].map(|socket| Link::new(socket, None, 4 * HEARTBEAT).unwrap());
        near.start_heartbeats().unwrap();
        std::thread::scope(|scope| {
            let waiting = scope.spawn(|| far.receive(&mut [0]));
            // Twice, so that the other end has been idle for longer than its timeout.
            (0..2).for_each(|_| assert!(near.receive(&mut [0]).unwrap_err().to_string().contains("silent for 1 s")));
            near.send(b"x").unwrap();
            assert_eq!(waiting.join().unwrap().unwrap(), 1);
        });
    }
}
