//! A stream of bytes as batches of events.

use std::io::{ErrorKind, Read};

use anyhow::{Context, Result};

use crate::decode::{Batch, DecodeOptions, StreamDecoder};

/// Yields a batch for each read that completes a record, so a live stream is never held back.
pub(crate) struct TextReader {
    name: String,
    input: Option<Box<dyn Read + Send>>,
    pub decoder: StreamDecoder,
    buffer: Vec<u8>,
    /// Whether the detected format is still to be logged.
    announces: bool,
}

impl TextReader {
    pub fn new(
        name: &str,
        input: Box<dyn Read + Send>,
        options: &DecodeOptions,
        source: u32,
        announces: bool,
    ) -> TextReader {
        let decoder = StreamDecoder::new(options, source);
        TextReader { name: name.into(), input: Some(input), decoder, buffer: vec![0; 1 << 17], announces }
    }

    fn read_batch(&mut self) -> Result<Option<Batch>> {
        let mut batch = Batch::default();
        while let Some(mut input) = self.input.take_if(|_| batch.is_empty()) {
            let read = match input.read(&mut self.buffer) {
                Err(error) if error.kind() == ErrorKind::Interrupted => None,
                read => Some(read?),
            };
            let commented = self.decoder.doubtful_comment();
            read.map(|read| self.decoder.feed(&self.buffer[..read], &mut batch)).transpose()?;
            self.input = (read != Some(0)).then_some(input);
            if let Some(line) = self.decoder.doubtful_comment().filter(|_| commented.is_none()) {
                let name = &self.name;
                tracing::warn!(
                    "{name}, line {line}: a row that starts with # or % is a comment; if that is an id, put it in quotes"
                );
            }
        }
        if let Some(dialect) = self.announces.then(|| self.decoder.describe()).flatten() {
            tracing::info!("reading {}: {dialect}", self.name);
            self.announces = false;
        }
        Ok(Some(batch).filter(|batch| !batch.is_empty()))
    }
}

impl Iterator for TextReader {
    type Item = Result<Batch>;

    fn next(&mut self) -> Option<Result<Batch>> {
        self.read_batch().with_context(|| self.name.clone()).transpose()
    }
}
