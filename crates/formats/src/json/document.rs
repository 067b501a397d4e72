//! Cutting JSON text into the values that hold events.

use super::flat::MAX_MEMBERS;
use super::object_length;
use crate::batch::{Batch, Fault};
use crate::delimited::split::{is_ignored, line_end};
use crate::fields::{MAX_DEPTH, too_deep};
use crate::text::{Dialect, Framing, TextDecoder, too_long};
use crate::{MAX_RECORD, Undecidable};

impl TextDecoder {
    /// Reads an object from each complete line, and returns their length.
    pub fn json_lines(&mut self, text: &str, at_end: bool, batch: &mut Batch) -> usize {
        let mut from = 0;
        let mut values = [""; MAX_MEMBERS];
        loop {
            while let Some(length @ ..=MAX_RECORD) = self.template.cut(&text[from..], &mut values)
                && text.as_bytes().get(from + length) == Some(&b'\n')
            {
                self.push_ascii(&values, &text[from..from + length], batch);
                from += length + 1;
                self.count_lines(1);
            }
            let Some((end, next)) = line_end(text, from, at_end) else { return from };
            let line = &text[from..end];
            if line.len() > MAX_RECORD {
                batch.reject(self.place, too_long(), line.as_bytes());
            } else if line.starts_with('{') && line.ends_with('}') {
                self.read_json(line, batch);
            } else if !is_ignored(line) {
                let json = line.trim_start_matches(['\u{feff}', '\u{1e}']).trim().trim_end_matches(',');
                self.read_json(json, batch);
            }
            from = next;
            self.count_lines(1);
        }
    }

    /// Reads the complete objects of a document, inside `depth` open brackets, and returns their length.
    pub fn json_document(
        &mut self,
        text: &str,
        mut depth: usize,
        at_end: bool,
        batch: &mut Batch,
    ) -> Result<usize, Undecidable> {
        let mut from = 0;
        while let Some(&byte) = text.as_bytes().get(from) {
            let rest = &text[from..];
            let length = match byte {
                // A message is complete in itself, so it spoils no other.
                b'[' if depth == MAX_DEPTH && self.framing == Framing::Message => {
                    batch.reject(self.place, too_deep(), text.as_bytes());
                    depth = 0;
                    rest.len()
                }
                b'[' if depth == MAX_DEPTH => return Err(Undecidable(too_deep().cause)),
                b'[' | b']' | b',' | b' ' | b'\t' | b'\r' | b'\n' => {
                    depth = (depth + usize::from(byte == b'[')).saturating_sub(usize::from(byte == b']'));
                    1
                }
                _ => {
                    let length = if byte == b'{' { object_length(rest) } else { rest.find(['\n', '{']) };
                    let Some(length) = length.or(at_end.then_some(rest.len())) else { break };
                    self.read_json(&rest[..length], batch);
                    length
                }
            };
            self.count_lines(memchr::memchr_iter(b'\n', &rest.as_bytes()[..length]).count() as u64);
            from += length;
        }
        if at_end && std::mem::take(&mut depth) > 0 {
            batch.reject(
                self.place,
                Fault::malformed("the JSON array never closes: the input has been cut short"),
                b"",
            );
        }
        self.dialect = Dialect::JsonDocument(depth);
        Ok(from)
    }
}
