//! A part of a file, and what its first bytes say that it is.

use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};
use std::os::unix::fs::FileExt;
use std::sync::Arc;

use super::mail::starts_mail;

/// Reads a range of a shared file from an offset of its own.
#[derive(Clone, Debug)]
pub struct Slice {
    file: Arc<File>,
    start: u64,
    pub size: u64,
    offset: u64,
}

impl Slice {
    pub fn new(file: Arc<File>, start: u64, size: u64) -> Slice {
        Slice { file, start, size, offset: 0 }
    }

    /// What lies between two of its offsets.
    pub fn part(&self, from: u64, to: u64) -> Slice {
        let from = from.min(self.size);
        Slice::new(self.file.clone(), self.start + from, to.clamp(from, self.size) - from)
    }
}

impl Read for Slice {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let most = self.size.saturating_sub(self.offset).min(buffer.len() as u64) as usize;
        let read = self.file.read_at(&mut buffer[..most], self.start + self.offset.min(self.size))?;
        self.offset += read as u64;
        Ok(read)
    }
}

impl Seek for Slice {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let offset = match to {
            SeekFrom::Start(offset) => Some(offset),
            SeekFrom::End(step) => self.size.checked_add_signed(step),
            SeekFrom::Current(step) => self.offset.checked_add_signed(step),
        };
        self.offset = offset.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.offset)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Magic {
    Text,
    Mail,
    Avro,
    Parquet,
    Arrow,
    Zip,
    Tar,
}

impl Magic {
    /// Text may start with the same letters, but a control byte follows them only in the binary format.
    pub fn of(mut input: impl Read) -> io::Result<Magic> {
        let mut head = Vec::new();
        input.by_ref().take(2048).read_to_end(&mut head)?;
        if starts_mail(&head).is_none() {
            // Signatures and spam filters' notes come first, and are long.
            input.take(1 << 16).read_to_end(&mut head)?;
        }
        Ok(match head[..] {
            [b'P', b'A', b'R', b'1', ..9 | 14..32, ..] => Magic::Parquet,
            [b'A', b'R', b'R', b'O', b'W', b'1', 0, ..] | [0xff, 0xff, 0xff, 0xff, _, _, _, 0, ..] => Magic::Arrow,
            [b'O', b'b', b'j', 1, ..] => Magic::Avro,
            [b'P', b'K', 3, 4, ..] => Magic::Zip,
            _ if matches!(head.get(257..263), Some(b"ustar\0" | b"ustar ")) && head.contains(&0) => Magic::Tar,
            _ if starts_mail(&head) == Some(true) => Magic::Mail,
            _ => Magic::Text,
        })
    }
}
