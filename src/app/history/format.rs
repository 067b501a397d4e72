//! A part's two files as bytes. They are stored, so nothing here may change without a new version.
//!
//! Each starts with `TIEHIST\n`, the version in four bytes, and the CRC-32 of those twelve. Then come *frames*:
//!
//! | Bytes | Content, little-endian |
//! |---|---|
//! | 1 | its `Kind` |
//! | 4 | in the file of ticks: how many frames the file of events has by now |
//! | 8 | the last tick that has closed, in microseconds, or the least number if none has |
//! | 8 | the body's length |
//! | 4 | the body's CRC-32 |
//! | 4 | the CRC-32 of the above |
//! | | the body: the content, as one or more frames of Zstandard |

use std::collections::BTreeMap;
use std::io;

use serde::{Deserialize, Serialize};
use zstd::bulk::{Compressor, Decompressor};
use zstd::zstd_safe::{compress_bound, find_frame_compressed_size, get_frame_content_size};

use super::extent::Extent;
use tiestream_connectors::position::HistoryMark;
use tiestream_core::trace::{Malformed, Trace};
use tiestream_core::{Stopped, Time};
use tiestream_system::bytes::little_endian;

const MAGIC: &[u8; 8] = b"TIEHIST\n";
const VERSION: u32 = 1;
const START: usize = 16;
const HEADER: usize = 29;
/// Many small frames are read in one go, and a large one that is passed over costs no more than this.
const READ_AHEAD: usize = 16 << 10;
/// The fastest level that still codes frequent bytes shorter, which is all that random names allow.
const LEVEL: i32 = 1;
/// For a trace's numbers, unless its steps are so small that their headers are most of it. It only skims what is packed.
const SKIMMING: i32 = -50;
const SMALL_STEP: usize = 2 << 10;

#[derive(Clone, Copy, PartialEq, Eq, strum::FromRepr)]
#[repr(u8)]
pub(super) enum Kind {
    /// The first frame of the ticks: a `Head`, as JSON.
    Head = 1,
    /// Each of its others: one `Entry` after another, in postcard.
    Entries = 2,
    /// Among the events: the length of a trace's numbers in eight bytes, those, and its text.
    Trace = 3,
    /// Among the events: one `Round` after another, in postcard.
    Answers = 4,
}

#[derive(Clone, Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Head {
    /// Random, to tell it from a part with the same number in another folder.
    pub id: u32,
    /// The tick of its base, in microseconds.
    pub from: Option<i64>,
    /// The end of the part that it goes on from, if no tick was lost between the two.
    pub follows: Option<HistoryMark>,
    /// As in a position.
    pub shape: String,
    pub excluded: Option<u32>,
    /// If it has a file of events: the settings that reading that takes.
    pub settings: Option<BTreeMap<String, String>>,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Entry<'a> {
    Tick(#[serde(borrow)] Summary<'a>),
    /// A round with its answers.
    Round(#[serde(borrow)] Round<'a>),
    /// A round whose answers are in this frame of the events, and not here.
    Pointer(#[serde(borrow)] Round<'a>, u32),
}

#[derive(Serialize, Deserialize)]
pub(super) struct Summary<'a> {
    pub graph: &'a str,
    pub end: Option<i64>,
    /// Whether it is that of the base, and no new tick.
    pub is_base: bool,
    /// Events, nodes, edges and strong edges.
    pub counts: [u64; 4],
    /// Strong weight, weak weight and the lower bound, in millionths.
    pub weights: [u128; 3],
    /// How many ties left the strong set, and how many joined it.
    pub turned: Option<[u64; 2]>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Round<'a> {
    pub graph: &'a str,
    pub analysis: &'a str,
    pub end: Option<i64>,
    /// A JSON list, as in a worker's reply.
    pub answers: &'a str,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Fault {
    #[error("{0}")]
    Damaged(&'static str),
    #[error("it has format {0}, from a newer release")]
    Newer(u32),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error(transparent)]
    Stopped(#[from] Stopped),
}

impl Fault {
    /// Such as too many open files, which says nothing about this one.
    pub fn is_the_systems(&self) -> bool {
        matches!(self, Fault::Io(error) if !matches!(error.kind(), io::ErrorKind::NotFound | io::ErrorKind::UnexpectedEof))
    }
}

const NONSENSE: Fault = Fault::Damaged("its contents make no sense");
pub(super) const CUT_SHORT: Fault = Fault::Damaged("it is cut short");

impl From<Malformed> for Fault {
    fn from(_: Malformed) -> Fault {
        NONSENSE
    }
}

impl From<serde_json::Error> for Fault {
    fn from(_: serde_json::Error) -> Fault {
        NONSENSE
    }
}

#[derive(Clone, Copy)]
pub(super) struct Frame {
    pub kind: Kind,
    pub events_frames: u32,
    pub until: Option<Time>,
}

pub(super) fn with_checksum(mut bytes: Vec<u8>) -> Vec<u8> {
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes
}

pub(super) fn checked(bytes: &[u8]) -> Option<&[u8]> {
    let (content, checksum) = bytes.split_last_chunk()?;
    (crc32fast::hash(content) == u32::from_le_bytes(*checksum)).then_some(content)
}

pub(super) fn push(item: &impl Serialize, content: &mut Vec<u8>) {
    _ = postcard::to_io(item, content);
}

pub(super) fn items<'a, T: Deserialize<'a>>(mut content: &'a [u8]) -> impl Iterator<Item = Result<T, Fault>> {
    std::iter::from_fn(move || {
        let taken = postcard::take_from_bytes(Some(std::mem::take(&mut content)).filter(|rest| !rest.is_empty())?);
        Some(taken.map_err(|_| NONSENSE).map(|(item, rest)| {
            content = rest;
            item
        }))
    })
}

/// What goes into a frame.
#[derive(Clone, Copy)]
pub(super) enum Content<'a> {
    Bytes(&'a [u8]),
    Trace(&'a Trace),
}

pub(super) fn trace_in(content: &[u8]) -> Result<Trace, Fault> {
    let (length, rest) = content.split_at_checked(8).ok_or(NONSENSE)?;
    let (numbers, text) = rest.split_at_checked(little_endian(length) as usize).ok_or(NONSENSE)?;
    Ok(Trace::of(numbers.into(), String::from_utf8(text.into()).map_err(|_| NONSENSE)?))
}

/// Zstandard writes into the spare room after it.
fn at_end(bytes: &mut Vec<u8>) -> io::Cursor<&mut Vec<u8>> {
    let end = bytes.len() as u64;
    let mut cursor = io::Cursor::new(bytes);
    cursor.set_position(end);
    cursor
}

pub(super) struct FrameWriter(Compressor<'static>);

impl FrameWriter {
    pub fn new() -> io::Result<FrameWriter> {
        Compressor::new(LEVEL).map(FrameWriter)
    }

    fn compress(&mut self, piece: &[u8], level: i32, bytes: &mut Vec<u8>) -> io::Result<()> {
        self.0.set_compression_level(level)?;
        bytes.reserve(compress_bound(piece.len()));
        self.0.compress_to_buffer(piece, &mut at_end(bytes)).map(drop)
    }

    pub fn append(&mut self, file: &mut Extent, frame: Frame, content: Content) -> io::Result<()> {
        let mut bytes =
            if file.length == 0 { with_checksum([&MAGIC[..], &VERSION.to_le_bytes()].concat()) } else { vec![] };
        let start = bytes.len();
        bytes.resize(start + HEADER, 0);
        match content {
            Content::Bytes(content) => self.compress(content, LEVEL, &mut bytes)?,
            Content::Trace(trace @ Trace { numbers, text, .. }) => {
                let length = (numbers.len() as u64).to_le_bytes();
                if numbers.len() < SMALL_STEP * trace.steps().count() {
                    self.compress(&[&length, &numbers[..], text.as_bytes()].concat(), LEVEL, &mut bytes)?;
                } else {
                    for (piece, level) in [(&length[..], SKIMMING), (numbers, SKIMMING), (text.as_bytes(), LEVEL)] {
                        self.compress(piece, level, &mut bytes)?;
                    }
                }
            }
        }
        let (place, body) = bytes[start..].split_at_mut(HEADER);
        let header = [
            &[frame.kind as u8][..],
            &frame.events_frames.to_le_bytes(),
            &frame.until.map_or(i64::MIN, Time::as_micros).to_le_bytes(),
            &(body.len() as u64).to_le_bytes(),
            &crc32fast::hash(body).to_le_bytes(),
        ];
        place.copy_from_slice(&with_checksum(header.concat()));
        file.append(&bytes)
    }
}

/// Goes through a file's frames. A body is read, and checked, only if its `content` is asked for.
pub(super) struct FrameReader {
    file: Extent,
    /// What was read last, and from where.
    buffer: (u64, Vec<u8>),
    /// The last frame's body: where it is, and its checksum.
    body: (std::ops::Range<u64>, u32),
    decompressor: Decompressor<'static>,
}

impl FrameReader {
    pub fn open(file: &Extent) -> Result<FrameReader, Fault> {
        let (file, decompressor, first) = (file.opened()?, Decompressor::new()?, START as u64);
        let mut reader = FrameReader { file, buffer: (0, Vec::new()), body: (first..first, 0), decompressor };
        let version = checked(reader.bytes(0, first)?).and_then(|start| start.strip_prefix(MAGIC)).map(little_endian);
        match version.ok_or(Fault::Damaged("its first bytes are wrong"))? as u32 {
            VERSION => Ok(reader),
            version => Err(Fault::Newer(version)),
        }
    }

    fn bytes(&mut self, offset: u64, length: u64) -> Result<&[u8], Fault> {
        let (start, buffer) = &mut self.buffer;
        let left = self.file.length.checked_sub(offset).filter(|&left| left >= length).ok_or(CUT_SHORT)?;
        if offset < *start || offset + length > *start + buffer.len() as u64 {
            *start = offset;
            buffer.resize(length.max(left.min(READ_AHEAD as u64)) as usize, 0);
            self.file.read(offset, buffer)?;
        }
        Ok(&buffer[(offset - *start) as usize..][..length as usize])
    }

    /// Where the last frame ends.
    pub fn offset(&self) -> u64 {
        self.body.0.end
    }

    pub fn next(&mut self) -> Result<Option<Frame>, Fault> {
        let offset = self.offset();
        if offset == self.file.length {
            return Ok(None);
        }
        let header = checked(self.bytes(offset, HEADER as u64)?).ok_or(Fault::Damaged("a header is wrong"))?;
        let field = |from: usize, to: usize| little_endian(&header[from..to]);
        let frame = Frame {
            kind: Kind::from_repr(header[0]).ok_or(NONSENSE)?,
            events_frames: field(1, 5) as u32,
            until: Some(field(5, 13) as i64).filter(|&micros| micros != i64::MIN).map(Time::from_micros),
        };
        let (start, length, checksum) = (offset + HEADER as u64, field(13, 21), field(21, 25) as u32);
        let end = start.checked_add(length).filter(|&end| end <= self.file.length).ok_or(CUT_SHORT)?;
        self.body = (start..end, checksum);
        Ok(Some(frame))
    }

    /// Leaves the last frame's body at the returned place in the buffer.
    pub fn check_body(&mut self) -> Result<usize, Fault> {
        let (place, checksum) = self.body.clone();
        match crc32fast::hash(self.bytes(place.start, place.end - place.start)?) == checksum {
            true => Ok((place.start - self.buffer.0) as usize),
            false => Err(Fault::Damaged("a checksum is wrong")),
        }
    }

    pub fn content(&mut self) -> Result<Vec<u8>, Fault> {
        let start = self.check_body()?;
        let mut body = &self.buffer.1[start..][..(self.body.0.end - self.body.0.start) as usize];
        let mut content = Vec::new();
        while !body.is_empty() {
            let piece =
                find_frame_compressed_size(body).ok().and_then(|length| body.split_off(..length)).ok_or(NONSENSE)?;
            let length = get_frame_content_size(piece).ok().flatten().ok_or(NONSENSE)?;
            content.try_reserve_exact(length as usize).map_err(|_| NONSENSE)?;
            self.decompressor.decompress_to_buffer(piece, &mut at_end(&mut content)).map_err(|_| NONSENSE)?;
        }
        Ok(content)
    }

    /// The first frame of a file of ticks.
    pub fn head(&mut self) -> Result<Head, Fault> {
        self.next()?.filter(|frame| frame.kind == Kind::Head).ok_or(CUT_SHORT)?;
        Ok(serde_json::from_slice(&self.content()?)?)
    }
}

/// Reads these bytes as a file, and as the content of each kind of frame. No bytes may make it panic.
#[cfg(any(test, feature = "fuzzing"))]
pub(crate) fn read_any(bytes: &[u8]) {
    use tiestream_core::trace::{Eraser, Playback};
    let place = super::extent::Place::Memory(std::sync::Mutex::new(bytes.to_vec()).into());
    if let Ok(mut frames) = FrameReader::open(&Extent { place, length: bytes.len() as u64 }) {
        while frames.next().is_ok_and(|frame| frame.is_some()) && frames.content().is_ok() {}
    }
    _ = (items::<Entry>(bytes).count(), items::<Round>(bytes).count());
    let Ok(trace) = trace_in(bytes) else { return };
    _ = Eraser::default().copy(&trace, |node| node.len() == 1);
    let (mut playback, mut follower) = (Playback::default(), Playback::default());
    for step in trace.steps().flatten() {
        _ = follower.follow(&step, None, |_| {});
        let window = playback.apply(&step, None).and_then(|()| playback.window(&Default::default(), step.end));
        _ = window.map(|window| tiestream_core::Snapshot::build(window.capture));
    }
}
