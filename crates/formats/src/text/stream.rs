//! Decoding a stream of bytes that arrives in arbitrary pieces.

use super::{Dialect, Framing, TextDecoder, too_long};
use crate::batch::{Batch, Place};
use crate::detect::charset::Charset;
use crate::row::RowReader;
use crate::{DecodeOptions, MAX_RECORD, Undecidable};

/// Holds at most one unfinished record, of at most `MAX_RECORD` bytes, between pieces.
pub struct StreamDecoder {
    charset: Charset,
    decoder: TextDecoder,
    text: String,
    /// The rest of an overlong line is being dropped.
    discarding: bool,
    /// The last piece ended in CR, so a leading LF ends no further line.
    after_return: bool,
}

impl StreamDecoder {
    pub fn new(options: &DecodeOptions, source: u32) -> StreamDecoder {
        let decoder = TextDecoder::new(options, Place { source, position: 1 }, Framing::Stream);
        StreamDecoder {
            charset: Charset::new(options.encoding),
            decoder,
            text: String::new(),
            discarding: false,
            after_return: false,
        }
    }

    /// Decodes the next piece. An empty one is the end of the stream.
    pub fn feed(&mut self, bytes: &[u8], batch: &mut Batch) -> Result<(), Undecidable> {
        let at_end = bytes.is_empty();
        self.charset.decode(bytes, at_end, &mut self.text).map_err(Undecidable)?;
        self.decoder.rows.lossy = self.charset.lossy;
        let mut start = 0;
        if self.discarding {
            start = self.text.find(['\n', '\r']).unwrap_or(self.text.len());
            self.discarding = start == self.text.len();
        } else if self.after_return && !self.text.is_empty() {
            start = usize::from(self.text.starts_with('\n'));
        }
        start += self.decoder.decode(&self.text[start..], at_end, batch)?;
        if !self.text.is_empty() {
            let counts_returns = !matches!(self.decoder.dialect, Dialect::JsonDocument(_));
            self.after_return = counts_returns && start == self.text.len() && self.text.ends_with('\r');
        }
        self.text.drain(..start);
        if self.text.len() > MAX_RECORD {
            batch.reject(self.decoder.place, too_long(), self.text.as_bytes());
            self.text.clear();
            self.discarding = true;
        }
        Ok(())
    }

    /// What was detected, once it has been.
    pub fn describe(&self) -> Option<String> {
        let dialect = self.decoder.describe()?;
        Some(match self.charset.name() {
            "UTF-8" => dialect,
            encoding => format!("{encoding} {dialect}"),
        })
    }

    pub fn rows(&mut self) -> &mut RowReader {
        &mut self.decoder.rows
    }
}
