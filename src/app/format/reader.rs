//! One input as batches of events.

use std::io::{ErrorKind, Read};

use anyhow::{Context, Result};

use super::DecodeOptions;
use super::batch::Batch;
use super::text::findings::Findings;
use super::text::stream::StreamDecoder;

/// The most bytes that one read takes.
pub(crate) const PIECE: usize = 1 << 17;

/// A format's own part of reading.
pub(crate) trait EventReader: Send {
    fn read_batch(&mut self) -> Result<Option<Batch>>;

    fn findings(&mut self) -> Findings<'_>;
}

/// Yields a batch for each read that completes a record, so a live stream is never held back.
pub(crate) struct TextReader {
    input: Option<Box<dyn Read + Send>>,
    decoder: StreamDecoder,
    buffer: Vec<u8>,
    /// The next batch is likely to need as much room as the last.
    last_rows: usize,
}

impl TextReader {
    pub fn new(input: Box<dyn Read + Send>, options: &DecodeOptions, source: u32) -> TextReader {
        TextReader {
            input: Some(input),
            decoder: StreamDecoder::new(options, source),
            buffer: vec![0; PIECE],
            last_rows: 0,
        }
    }
}

impl EventReader for TextReader {
    fn read_batch(&mut self) -> Result<Option<Batch>> {
        let mut batch = Batch::with_room(self.last_rows + self.last_rows / 16);
        while let Some(mut input) = self.input.take_if(|_| batch.is_empty()) {
            let read = match input.read(&mut self.buffer) {
                Err(error) if error.kind() == ErrorKind::Interrupted => None,
                read => Some(read?),
            };
            read.map(|read| self.decoder.feed(&self.buffer[..read], &mut batch)).transpose()?;
            self.input = (read != Some(0)).then_some(input);
        }
        self.last_rows = batch.rows.len();
        Ok(Some(batch).filter(|batch| !batch.is_empty()))
    }

    fn findings(&mut self) -> Findings<'_> {
        self.decoder.findings()
    }
}

/// What a reader logs. A file is read more than once, and should say each thing once.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Verbosity {
    Silent,
    Warnings,
    /// The detected format too.
    Full,
}

/// Puts an input's name on its errors and its log lines.
pub(crate) struct Reader {
    name: String,
    inner: Box<dyn EventReader>,
    verbosity: Verbosity,
}

impl Reader {
    pub fn new(name: &str, inner: impl EventReader + 'static, verbosity: Verbosity) -> Reader {
        Reader { name: name.into(), inner: Box::new(inner), verbosity }
    }

    pub fn findings(&mut self) -> Findings<'_> {
        self.inner.findings()
    }
}

impl Iterator for Reader {
    type Item = Result<Batch>;

    fn next(&mut self) -> Option<Result<Batch>> {
        let batch = self.inner.read_batch().with_context(|| self.name.clone()).transpose()?;
        let mut findings = self.inner.findings();
        if let Some(dialect) = (self.verbosity == Verbosity::Full).then(|| findings.describe()).flatten() {
            tracing::info!("reading {}: {dialect}", self.name);
            self.verbosity = Verbosity::Warnings;
        }
        for (line, warning) in
            batch.iter().filter(|_| self.verbosity != Verbosity::Silent).flat_map(|batch| findings.take_warnings(batch))
        {
            tracing::warn!("{}, line {line}: {warning}", self.name);
        }
        Some(batch)
    }
}
