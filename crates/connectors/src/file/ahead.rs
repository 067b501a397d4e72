//! Reading on a thread of its own, so that unpacking overlaps decoding.

use std::io;
use std::io::{Cursor, ErrorKind, Read};

use crossbeam_channel::Receiver;

use tiestream_formats::PIECE;

/// Gives what its input gives, in the same pieces. The thread ends with the input, or once this is dropped.
pub(super) struct ReadAhead {
    /// An empty piece is the end.
    pieces: Receiver<io::Result<Vec<u8>>>,
    piece: Cursor<Vec<u8>>,
    has_ended: bool,
}

impl ReadAhead {
    pub fn start(mut input: impl Read + Send + 'static) -> io::Result<ReadAhead> {
        let (sender, pieces) = crossbeam_channel::bounded(4);
        let read_all = move || {
            let mut buffer = vec![0; PIECE];
            loop {
                let piece = input.read(&mut buffer).map(|read| buffer[..read].to_vec());
                let is_last = piece.as_ref().map_or_else(|error| error.kind() != ErrorKind::Interrupted, Vec::is_empty);
                if sender.send(piece).is_err() || is_last {
                    break;
                }
            }
        };
        std::thread::Builder::new().name("unpack".into()).spawn(read_all)?;
        Ok(ReadAhead { pieces, piece: Cursor::default(), has_ended: false })
    }
}

impl Read for ReadAhead {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if !self.has_ended && self.piece.position() == self.piece.get_ref().len() as u64 {
            let piece = self.pieces.recv().map_err(|_| io::Error::other("its reader has stopped"))??;
            self.has_ended = piece.is_empty();
            self.piece = Cursor::new(piece);
        }
        self.piece.read(buffer)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    struct Failing(Vec<ErrorKind>);

    impl Read for Failing {
        fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
            self.0.pop().map_or(Ok(0), |kind| Err(kind.into()))
        }
    }

    #[test]
    fn every_byte_arrives_and_a_failure_is_never_an_end() {
        let bytes: Vec<u8> = (0..9 * PIECE + 5).map(|at| (at % 251) as u8).collect();
        for (kind, is_fatal) in [(ErrorKind::Interrupted, false), (ErrorKind::InvalidData, true)] {
            let input = Cursor::new(bytes.clone()).chain(Failing(vec![kind])).chain(&b"more"[..]);
            let (mut ahead, mut all) = (ReadAhead::start(input).unwrap(), Vec::new());
            assert_eq!(ahead.read_to_end(&mut all).err().map(|error| error.kind()), is_fatal.then_some(kind));
            assert!(all == [&bytes[..], if is_fatal { b"" } else { b"more" }].concat());
            assert_eq!(ahead.read(&mut [0]).ok(), (!is_fatal).then_some(0));
        }
    }
}
