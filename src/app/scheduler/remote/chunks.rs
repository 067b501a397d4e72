//! An envelope as Kafka messages. Those of one envelope are in order in one partition, with others between.
//!
//! | Bytes | Content, little-endian |
//! |---|---|
//! | 4 | `TSJB` |
//! | 4 | the CRC-32 of all that follows |
//! | 4 | the format version |
//! | 8 | the addressee |
//! | 8 | when it expires, in microseconds since the epoch |
//! | 8 | the envelope's id |
//! | 8, 8 | where in the envelope this chunk starts, and the envelope's length |
//! | | a part of the envelope |
//!
//! Later versions keep the fields up to the expiry.

use std::collections::BTreeMap;

use tiestream_core::Time;
use tiestream_system::bytes::little_endian;

const MAGIC: &[u8; 4] = b"TSJB";
const VERSION: u32 = 1;
const HEADER: usize = 52;
/// Well under the brokers' usual limit of a megabyte.
const MAX_CHUNK: usize = 512 << 10;
/// The most bytes of unfinished envelopes in one partition.
pub(super) const MAX_BYTES: usize = 2 << 30;
const MAX_UNFINISHED: usize = 1024;
/// After this many other messages, an envelope's sender is taken for dead, so that its start holds no commit back.
const MAX_GAP: i64 = 10_000;
/// The addressee of jobs.
pub(super) const ANY_WORKER: u64 = 0;

pub(super) struct Envelope {
    pub addressee: u64,
    pub expires: Time,
    pub body: Vec<u8>,
}

impl Envelope {
    /// Messages of at most `room` bytes. Each sending needs an id of its own.
    pub fn chunks(&self, id: u64, room: usize) -> impl Iterator<Item = Vec<u8>> {
        let size = room.min(MAX_CHUNK) - HEADER;
        self.body.chunks(size).enumerate().map(move |(index, part)| {
            let fields =
                [self.addressee, self.expires.as_micros() as u64, id, (index * size) as u64, self.body.len() as u64];
            let fields = fields.map(u64::to_le_bytes);
            seal([&MAGIC[..], &[0; 4], &VERSION.to_le_bytes(), fields.as_flattened(), part].concat())
        })
    }
}

fn seal(mut chunk: Vec<u8>) -> Vec<u8> {
    let checksum = crc32fast::hash(&chunk[8..]);
    chunk[4..8].copy_from_slice(&checksum.to_le_bytes());
    chunk
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Fault {
    #[error("it is no job or reply: keep other messages out of this topic")]
    Foreign,
    #[error("its checksum is wrong")]
    Damaged,
    #[error("it has expired")]
    Expired,
    #[error("it has format {0}, from a newer release: upgrade the workers before the daemons")]
    Newer(u32),
}

struct Unfinished {
    first_offset: i64,
    last_offset: i64,
    envelope: Envelope,
}

/// Puts together the envelopes of one partition for one addressee.
pub(super) struct Assembler {
    addressee: u64,
    unfinished: BTreeMap<u64, Unfinished>,
}

impl Assembler {
    pub fn new(addressee: u64) -> Assembler {
        Assembler { addressee, unfinished: BTreeMap::new() }
    }

    /// Returns the envelope that this message completes, with the offset at which it began.
    pub fn take(&mut self, message: &[u8], offset: i64, now: Time) -> Result<Option<(i64, Envelope)>, Fault> {
        self.unfinished
            .retain(|_, unfinished| unfinished.envelope.expires > now && offset - unfinished.last_offset < MAX_GAP);
        let (header, part) =
            message.split_at_checked(HEADER).filter(|_| message.starts_with(MAGIC)).ok_or(Fault::Foreign)?;
        let field = |at: usize, size: usize| little_endian(&header[at..at + size]);
        let version = field(8, 4) as u32;
        let [addressee, expires, id, start, length] = [12, 20, 28, 36, 44].map(|at| field(at, 8));
        let expires = Time::from_micros(expires as i64);
        match () {
            () if u64::from(crc32fast::hash(&message[8..])) != field(4, 4) => return Err(Fault::Damaged),
            () if addressee != self.addressee => return Ok(None),
            () if expires <= now => return if start == 0 { Err(Fault::Expired) } else { Ok(None) },
            () if version > VERSION => return Err(Fault::Newer(version)),
            () if start == 0 => {
                let envelope = Envelope { addressee, expires, body: Vec::new() };
                self.unfinished.insert(id, Unfinished { first_offset: offset, last_offset: offset, envelope });
            }
            () => {}
        }
        // A chunk without its forerunners is of an envelope that was done before the last commit, or was sent again.
        let follows = |unfinished: &Unfinished| unfinished.envelope.body.len() as u64 == start;
        let Some(mut unfinished) = self.unfinished.remove(&id).filter(follows) else { return Ok(None) };
        unfinished.envelope.body.extend_from_slice(part);
        unfinished.last_offset = offset;
        if unfinished.envelope.body.len() as u64 >= length {
            return Ok(Some((unfinished.first_offset, unfinished.envelope)));
        }
        self.unfinished.insert(id, unfinished);
        while self.unfinished.len() > MAX_UNFINISHED
            || self.unfinished.values().map(|one| one.envelope.body.len()).sum::<usize>() > MAX_BYTES
        {
            let oldest = self.first_needed();
            self.unfinished.retain(|_, unfinished| Some(unfinished.first_offset) != oldest);
        }
        Ok(None)
    }

    /// The offset at which the oldest unfinished envelope began.
    pub fn first_needed(&self) -> Option<i64> {
        self.unfinished.values().map(|unfinished| unfinished.first_offset).min()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: Time = Time::from_secs(100);

    fn envelope(addressee: u64, length: usize) -> Envelope {
        Envelope { addressee, expires: Time::from_secs(200), body: (0..length).map(|at| (at * 7) as u8).collect() }
    }

    #[test]
    fn interleaved_letters_arrive_whole_and_a_dead_senders_is_forgotten() {
        let envelopes = [envelope(5, 300), envelope(5, 100), envelope(6, 300), envelope(5, 900)];
        let chunks: Vec<Vec<_>> =
            (0..).zip(&envelopes).map(|(id, envelope)| envelope.chunks(id, 152).collect()).collect();
        let mixed = (0..3).flat_map(|index| chunks.iter().filter_map(move |chunks| chunks.get(index)));
        let mut assembler = Assembler::new(5);
        let found: Vec<_> =
            (0..).zip(mixed).filter_map(|(offset, chunk)| assembler.take(chunk, offset, NOW).unwrap()).collect();
        let found: Vec<_> = found.iter().map(|(first, envelope)| (*first, &envelope.body)).collect();
        assert_eq!(found, [(1, &envelopes[1].body), (0, &envelopes[0].body)]);
        assert_eq!(assembler.first_needed(), Some(3));
        assert!(assembler.take(&chunks[1][0], 20, Time::from_secs(200)).is_err_and(|fault| fault == Fault::Expired));
        assert_eq!(assembler.first_needed(), None);
        for (chunk, offset, needed) in
            [(&chunks[3][0], 30, Some(30)), (&chunks[2][0], 10_029, Some(30)), (&chunks[2][0], 10_030, None)]
        {
            assert!(assembler.take(chunk, offset, NOW).is_ok_and(|envelope| envelope.is_none()));
            assert_eq!(assembler.first_needed(), needed);
        }
    }

    #[test]
    fn every_truncation_and_bit_flip_is_detected_and_told_from_a_newer_format() {
        let chunk = envelope(5, 40).chunks(1, 1000).next().unwrap();
        let fault = |bytes: &[u8]| Assembler::new(5).take(bytes, 0, NOW).err();
        assert_eq!(fault(&chunk), None);
        for at in 0..8 * chunk.len() {
            let mut flipped = chunk.clone();
            flipped[at / 8] ^= 1 << (at % 8);
            for damaged in [&flipped[..], &chunk[..at / 8]] {
                assert!(matches!(fault(damaged), Some(Fault::Foreign | Fault::Damaged)), "{at}");
            }
        }
        let mut newer = chunk;
        newer[8] = 2;
        assert_eq!(fault(&seal(newer)), Some(Fault::Newer(2)));
    }
}
