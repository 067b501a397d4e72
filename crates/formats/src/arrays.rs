//! The arrays of objects in a JSON object that is too large to be held, as JSON Lines.

use std::io::{self, BufRead, BufReader, Read, Write};

use super::json::object_length;
use crate::MAX_RECORD;

const MAX_KEY: usize = 200;

/// Whether the text starts with an object that is longer than a record may be, and has an array of objects.
pub fn is_one_large_object(input: impl Read) -> io::Result<bool> {
    let mut input = input.take(MAX_RECORD as u64);
    let mut head = Vec::new();
    for size in [1 << 12, MAX_RECORD as u64] {
        input.by_ref().take(size).read_to_end(&mut head)?;
        let text = String::from_utf8_lossy(&head);
        let text = text.trim_start_matches('\u{feff}').trim_start();
        // JSON Lines whose first row is broken never closes either.
        let has_rows = text
            .split_once('\n')
            .is_some_and(|(first, rest)| rest.starts_with('{') && !first.trim_end().ends_with('['));
        if !text.starts_with('{') || object_length(text).is_some() || has_rows {
            return Ok(false);
        }
    }
    Ok(head.len() == MAX_RECORD && ArrayCopier::new(&head[..]).next_array().is_ok_and(|key| key.is_some()))
}

pub struct ArrayCopier<R> {
    input: BufReader<R>,
    /// Open brackets, outside the array in hand.
    depth: usize,
}

fn cut_short() -> io::Error {
    io::Error::other("the JSON object never closes: the input has been cut short")
}

impl<R: Read> ArrayCopier<R> {
    pub fn new(input: R) -> ArrayCopier<R> {
        ArrayCopier { input: BufReader::new(input), depth: 0 }
    }

    fn peek(&mut self) -> io::Result<Option<u8>> {
        Ok(self.input.fill_buf()?.first().copied())
    }

    fn take(&mut self) -> io::Result<u8> {
        let byte = self.peek()?.ok_or_else(cut_short)?;
        self.input.consume(1);
        Ok(byte)
    }

    /// Passes on the rest of a string, with its closing quote.
    fn string(&mut self, mut keep: impl FnMut(u8) -> io::Result<()>) -> io::Result<()> {
        let mut is_escaped = false;
        loop {
            let byte = self.take()?;
            keep(byte)?;
            if byte == b'"' && !is_escaped {
                return Ok(());
            }
            is_escaped = byte == b'\\' && !is_escaped;
        }
    }

    /// Goes into the next array of objects, and returns its key.
    pub fn next_array(&mut self) -> io::Result<Option<String>> {
        let mut key = Vec::new();
        while self.depth > 0 || self.peek()?.is_some() {
            match self.take()? {
                b'"' => {
                    key.clear();
                    self.string(|byte| {
                        key.extend(Some(byte).filter(|&byte| byte != b'"' && key.len() < MAX_KEY));
                        Ok(())
                    })?;
                }
                b'[' => {
                    while self.peek()?.is_some_and(|byte| byte.is_ascii_whitespace()) {
                        self.take()?;
                    }
                    if self.peek()? == Some(b'{') {
                        return Ok(Some(String::from_utf8_lossy(&key).into()));
                    }
                    self.depth += 1;
                }
                b'{' => self.depth += 1,
                b'}' | b']' => self.depth = self.depth.saturating_sub(1),
                _ => {}
            }
        }
        Ok(None)
    }

    /// Writes each element of the array in hand on a line of its own.
    pub fn copy(&mut self, out: &mut impl Write) -> io::Result<()> {
        let mut depth = 0usize;
        loop {
            match self.take()? {
                b']' if depth == 0 => return out.write_all(b"\n"),
                b',' if depth == 0 => out.write_all(b"\n")?,
                byte if byte.is_ascii_whitespace() => {}
                byte => {
                    out.write_all(&[byte])?;
                    match byte {
                        b'"' => self.string(|byte| out.write_all(&[byte]))?,
                        b'{' | b'[' => depth += 1,
                        b'}' | b']' => depth = depth.saturating_sub(1),
                        _ => {}
                    }
                }
            }
        }
    }
}
