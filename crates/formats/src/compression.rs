//! Opening a stream of bytes that may be compressed.

use std::io::{self, Read};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

/// Expansion is not judged before this many bytes have come out.
const FREE_OUTPUT: u64 = 64 << 20;

/// Four times what the strongest of xz's presets needs.
const XZ_MEMORY: u64 = 260 << 20;

/// Counts the bytes that pass.
pub struct Counted<R> {
    pub inner: R,
    pub count: Arc<AtomicU64>,
}

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.inner.read(buffer).inspect(|&read| _ = self.count.fetch_add(read as u64, Ordering::Relaxed))
    }
}

struct Unpacked {
    inner: Box<dyn Read + Send>,
    packed: Arc<AtomicU64>,
    unpacked: u64,
    limit: u64,
}

impl Read for Unpacked {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let read = self.inner.read(buffer).map_err(|error| {
            io::Error::new(
                error.kind(),
                format!("the compressed data is damaged or cut short ({error}): fetch it again"),
            )
        })?;
        self.unpacked += read as u64;
        check_expansion(self.packed.load(Ordering::Relaxed), self.unpacked, self.limit)?;
        Ok(read)
    }
}

pub fn check_expansion(packed: u64, unpacked: u64, limit: u64) -> io::Result<()> {
    if unpacked > FREE_OUTPUT.max(packed.saturating_mul(limit)) {
        return Err(io::Error::other(format!(
            "it expands over {limit} times: if that is real, raise limits.expansion"
        )));
    }
    Ok(())
}

/// Undoes gzip, zstd, bzip2 or xz, known by their first bytes. Refuses data that expands more than `limit` times.
pub fn unpack(mut input: impl Read + Send + 'static, limit: u64) -> io::Result<Box<dyn Read + Send>> {
    let mut magic = Vec::new();
    input.by_ref().take(4).read_to_end(&mut magic)?;
    let packed = Arc::new(AtomicU64::new(0));
    let whole = Counted { inner: Rejoined { start: magic.clone(), rest: input }, count: packed.clone() };
    let inner: Box<dyn Read + Send> = match magic[..] {
        [0x1f, 0x8b, ..] => Box::new(flate2::read::MultiGzDecoder::new(whole)),
        [0x28, 0xb5, 0x2f, 0xfd] | [0x50..=0x5f, 0x2a, 0x4d, 0x18] => Box::new(zstd::Decoder::new(whole)?),
        [b'B', b'Z', b'h', b'1'..=b'9'] => Box::new(bzip2::read::MultiBzDecoder::new(whole)),
        [0xfd, b'7', b'z', b'X'] => {
            let stream = liblzma::stream::Stream::new_stream_decoder(XZ_MEMORY, liblzma::stream::CONCATENATED)?;
            Box::new(liblzma::read::XzDecoder::new_stream(whole, stream))
        }
        _ => return Ok(Box::new(whole.inner)),
    };
    Ok(Box::new(Unpacked { inner, packed, unpacked: 0, limit }))
}

/// Gives back the bytes that were looked at together with what follows, so that the first read shows the format.
struct Rejoined<R> {
    start: Vec<u8>,
    rest: R,
}

impl<R: Read> Read for Rejoined<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let given = self.start.as_slice().read(buffer)?;
        // A whole line must not wait for the next.
        let waits = self.start.drain(..given).next_back() != Some(b'\n');
        Ok(given + if waits { self.rest.read(&mut buffer[given..])? } else { 0 })
    }
}
