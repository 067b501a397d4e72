//! A checkpoint as bytes.
//!
//! | Bytes | Content, little-endian |
//! |---|---|
//! | 8 | `TIESTRM\n` |
//! | 4 | the format version |
//! | 8 | the body's length |
//! | 4 | the body's CRC-32 |
//! | 4 | the CRC-32 of the above, so that a damaged version is not taken for a newer one |
//! | | the body, in bincode; in format 3, followed by the JSON that lists a cluster's parts |

use super::{Checkpoint, v1};
use tiestream_system::bytes::little_endian;

const MAGIC: &[u8; 8] = b"TIESTRM\n";
/// Format 2 has the body of format 1, and allows more in it: no rings, and a wedge's price once or in parts. So every
/// file of format 1 is read as it is.
const VERSION: u32 = 2;
/// Only a cluster writes this.
const WITH_PARTS: u32 = 3;
const HEADER: usize = 28;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Unreadable {
    Damaged(&'static str),
    Newer(u32),
}

fn header(version: u32, length: u64, checksum: u32) -> Vec<u8> {
    let mut header = [&MAGIC[..], &version.to_le_bytes(), &length.to_le_bytes(), &checksum.to_le_bytes()].concat();
    header.extend(crc32fast::hash(&header).to_le_bytes());
    header
}

pub(crate) fn encode(mut checkpoint: Checkpoint) -> anyhow::Result<Vec<u8>> {
    let parts = checkpoint.engine.parts.take();
    let mut bytes = vec![0; HEADER];
    bincode::encode_into_std_write(v1::Body::from_checkpoint(checkpoint)?, &mut bytes, bincode::config::standard())?;
    bytes.extend(parts.iter().flat_map(|parts| parts.bytes()));
    Ok(seal(bytes, if parts.is_some() { WITH_PARTS } else { VERSION }))
}

/// Fills in the header of a body that has room for one.
fn seal(mut bytes: Vec<u8>, version: u32) -> Vec<u8> {
    let (start, body) = bytes.split_at_mut(HEADER);
    start.copy_from_slice(&header(version, body.len() as u64, crc32fast::hash(body)));
    bytes
}

#[cfg(any(test, feature = "fuzzing"))]
pub(crate) fn with_header(body: &[u8]) -> Vec<u8> {
    seal([&[0; HEADER], body].concat(), VERSION)
}

pub(crate) fn decode(bytes: &[u8]) -> Result<Checkpoint, Unreadable> {
    let (start, body) = bytes.split_at_checked(HEADER).ok_or(Unreadable::Damaged("it is cut short"))?;
    let field = |from: usize, to: usize| little_endian(&start[from..to]);
    let version = field(8, 12) as u32;
    let length = field(12, 20);
    let checksum = field(20, 24) as u32;
    let fault = match () {
        () if start != header(version, length, checksum) => "its header is wrong",
        () if version > WITH_PARTS => return Err(Unreadable::Newer(version)),
        () if body.len() as u64 != length => "its length is wrong",
        () if crc32fast::hash(body) != checksum => "its checksum is wrong",
        () => match open_body(body, version) {
            Some(checkpoint) => return Ok(checkpoint),
            None => "its contents make no sense",
        },
    };
    Err(Unreadable::Damaged(fault))
}

fn open_body(bytes: &[u8], version: u32) -> Option<Checkpoint> {
    let (body, used) = decode_body(bytes)?;
    let mut checkpoint = body.into_checkpoint().ok()?;
    checkpoint.engine.parts = Some(String::from_utf8(bytes[used..].into()).ok()?).filter(|parts| !parts.is_empty());
    (checkpoint.engine.parts.is_some() == (version == WITH_PARTS)).then_some(checkpoint)
}

/// bincode allocates whatever length the bytes claim, up to a limit that must be a constant. No byte decodes to
/// more than 32, so the limit follows the file's size.
fn decode_body(body: &[u8]) -> Option<(v1::Body, usize)> {
    fn within<const LIMIT: usize>(body: &[u8]) -> Option<(v1::Body, usize)> {
        bincode::decode_from_slice(body, bincode::config::standard().with_limit::<LIMIT>()).ok()
    }
    match body.len() as u64 {
        ..0x10_0000 => within::<{ 1 << 25 }>(body),
        0x10_0000..0x400_0000 => within::<{ 1 << 31 }>(body),
        _ => within::<{ if usize::BITS > 32 { usize::MAX >> 20 } else { usize::MAX } }>(body),
    }
}

#[cfg(test)]
mod tests {

    use super::*;

    const FIXTURE: &[u8] = include_bytes!("../../../tests/fixtures/format-1/checkpoint");

    #[test]
    fn every_truncation_and_bit_flip_is_detected() {
        assert!(decode(FIXTURE).is_ok());
        for length in 0..FIXTURE.len() {
            assert!(matches!(decode(&FIXTURE[..length]), Err(Unreadable::Damaged(_))), "cut at {length}");
        }
        for bit in 0..8 * FIXTURE.len() {
            let mut flipped = FIXTURE.to_vec();
            flipped[bit / 8] ^= 1 << (bit % 8);
            assert!(matches!(decode(&flipped), Err(Unreadable::Damaged(_))), "bit {bit}");
        }
    }

    #[test]
    fn a_newer_format_is_told_from_damage() {
        assert_eq!(decode(&seal(FIXTURE.to_vec(), 4)).err(), Some(Unreadable::Newer(4)));
    }
}
