//! A stream of bytes as batches of events.

use std::io::{ErrorKind, Read};

use anyhow::{Context, Result};

use crate::decode::{Batch, DecodeOptions, StreamDecoder};

/// What a reader logs. A file is read more than once, and should say each thing once.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Voice {
    Silent,
    Warnings,
    /// The detected format too.
    Full,
}

/// Yields a batch for each read that completes a record, so a live stream is never held back.
pub(crate) struct TextReader {
    name: String,
    input: Option<Box<dyn Read + Send>>,
    pub decoder: StreamDecoder,
    buffer: Vec<u8>,
    voice: Voice,
}

impl TextReader {
    pub fn new(
        name: &str,
        input: Box<dyn Read + Send>,
        options: &DecodeOptions,
        source: u32,
        voice: Voice,
    ) -> TextReader {
        let decoder = StreamDecoder::new(options, source);
        TextReader { name: name.into(), input: Some(input), decoder, buffer: vec![0; 1 << 17], voice }
    }

    fn read_batch(&mut self) -> Result<Option<Batch>> {
        let mut batch = Batch::default();
        while let Some(mut input) = self.input.take_if(|_| batch.is_empty()) {
            let read = match input.read(&mut self.buffer) {
                Err(error) if error.kind() == ErrorKind::Interrupted => None,
                read => Some(read?),
            };
            read.map(|read| self.decoder.feed(&self.buffer[..read], &mut batch)).transpose()?;
            self.input = (read != Some(0)).then_some(input);
        }
        if let Some(dialect) = (self.voice == Voice::Full).then(|| self.decoder.describe()).flatten() {
            tracing::info!("reading {}: {dialect}", self.name);
            self.voice = Voice::Warnings;
        }
        for (line, warning) in self.decoder.take_warnings(&batch).into_iter().filter(|_| self.voice != Voice::Silent) {
            tracing::warn!("{}, line {line}: {warning}", self.name);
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
