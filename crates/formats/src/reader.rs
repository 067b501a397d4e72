//! One input as batches of events.

use std::io::{ErrorKind, Read};
#[cfg(feature = "arrow")]
use std::sync::{Arc, atomic::AtomicU64};

use anyhow::{Context, Result};

use super::DecodeOptions;
use super::avro::ContainerReader;
use super::batch::{Batch, Blame};
use super::detect::sample::{FieldSample, Finding};
use super::mail::MailReader;
use super::row::RowReader;
use super::slice::Magic;
#[cfg(feature = "arrow")]
use super::slice::Slice;
use super::text::stream::StreamDecoder;
use super::time::TimeParser;
use super::warnings::Doubt;
use tiestream_core::Skip;

/// The most bytes that one read takes.
pub const PIECE: usize = 1 << 17;

/// A format's own part of reading.
pub trait EventReader: Send {
    fn read_batch(&mut self) -> Result<Option<Batch>>;

    /// What was detected, once it has been.
    fn describe(&self) -> Option<String>;

    fn rows(&mut self) -> &mut RowReader;
}

/// Yields a batch for each read that completes a record, so a live stream is never held back.
pub struct TextReader {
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
            if let Some(read) = read {
                self.decoder.feed(&self.buffer[..read], &mut batch)?;
            }
            self.input = (read != Some(0)).then_some(input);
        }
        self.last_rows = batch.rows.len();
        Ok(Some(batch).filter(|batch| !batch.is_empty()))
    }

    fn describe(&self) -> Option<String> {
        self.decoder.describe()
    }

    fn rows(&mut self) -> &mut RowReader {
        self.decoder.rows()
    }
}

/// What a reader logs. A file is read more than once, and should say each thing once.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verbosity {
    Silent,
    /// Doubts are looked for and kept, but not logged.
    Quiet,
    Warnings,
    /// The detected format too.
    Full,
}

/// Puts an input's name on its errors and its log lines.
pub struct Reader {
    name: String,
    inner: Box<dyn EventReader>,
    verbosity: Verbosity,
    /// One of each kind at most.
    pub doubts: Vec<Doubt>,
}

impl Reader {
    pub fn new(name: &str, inner: impl EventReader + 'static, verbosity: Verbosity) -> Reader {
        Reader { name: name.into(), inner: Box::new(inner), verbosity, doubts: Vec::new() }
    }

    /// The reader of a file in a columnar format. It adds the bytes read to `progress`, and refuses data that expands
    /// more than `expansion` times.
    #[cfg(feature = "arrow")]
    pub fn of_columns(
        name: &str,
        (file, magic): (Slice, Magic),
        (options, source): (&DecodeOptions, u32),
        expansion: u64,
        progress: &Arc<AtomicU64>,
        verbosity: Verbosity,
    ) -> Result<Reader> {
        if magic == Magic::Parquet {
            let reader = super::parquet::ParquetReader::new(file, options, source, expansion, progress)?;
            return Ok(Reader::new(name, reader, verbosity));
        }
        progress.fetch_add(file.size, std::sync::atomic::Ordering::Relaxed);
        let batches = super::arrow::open_file(file, expansion)?;
        Ok(Reader::new(name, super::arrow::ArrowReader::new(batches, options, source)?, verbosity))
    }

    #[cfg(feature = "arrow")]
    pub fn of_frame(name: &str, frame: &super::Frame, options: &DecodeOptions, verbosity: Verbosity) -> Result<Reader> {
        let batches: Vec<_> = frame.batches.iter().cloned().map(Ok).collect();
        let batches = Box::new(arrow_array::RecordBatchIterator::new(batches, frame.schema.clone()));
        Ok(Reader::new(name, super::arrow::ArrowReader::new(batches, options, 0)?, verbosity))
    }

    /// The reader of a format that is read from start to end.
    pub fn of_stream(
        name: &str,
        (bytes, magic): (Box<dyn Read + Send>, Magic),
        (options, source): (&DecodeOptions, u32),
        expansion: u64,
        verbosity: Verbosity,
    ) -> Result<Reader> {
        Ok(match magic {
            Magic::Mail => Reader::new(name, MailReader::new(bytes, options, source), verbosity),
            Magic::Avro => Reader::new(name, ContainerReader::new(bytes, options, source, expansion)?, verbosity),
            _ => Reader::new(name, TextReader::new(bytes, options, source), verbosity),
        })
    }

    /// From now on, keeps a sample of the objects in which no ends are found.
    pub fn start_sample(&mut self) {
        self.inner.rows().sample = Some(FieldSample::default());
    }

    pub fn is_sample_full(&mut self) -> bool {
        self.inner.rows().sample.as_ref().is_some_and(FieldSample::is_full)
    }

    /// What that sample says, if it has any object.
    pub fn find_ends(&mut self) -> Option<Finding> {
        let rows = self.inner.rows();
        rows.sample.as_ref()?.find_ends(&rows.options)
    }

    pub fn is_surveying(&mut self) -> bool {
        self.inner.rows().survey.is_some()
    }

    /// Has these doubts, which an earlier pass has found, told with the first batch.
    pub fn recall(&mut self, doubts: &[Doubt]) {
        doubts.iter().for_each(|doubt| self.inner.rows().warnings.add(doubt.clone()));
    }

    /// Whether the input itself says that its two ends are different kinds of node, or the user has.
    pub fn is_bipartite(&mut self) -> bool {
        self.inner.rows().options.ids.is_bipartite
    }

    pub fn describe(&self) -> Option<String> {
        self.inner.describe()
    }

    pub fn times(&mut self) -> &TimeParser {
        &self.inner.rows().times
    }
}

impl Iterator for Reader {
    type Item = Result<Batch>;

    fn next(&mut self) -> Option<Result<Batch>> {
        self.read().with_context(|| self.name.clone()).transpose()
    }
}

impl Reader {
    fn read(&mut self) -> Result<Option<Batch>> {
        let privacy = self.inner.rows().options.privacy.clone();
        let mut batch = self.inner.read_batch().map_err(|error| privacy.mask_error(error))?;
        // A pass that only checks hands on no event.
        let has_ids = !self.inner.rows().only_checks;
        if let Some(batch) = batch.as_mut().filter(|_| has_ids) {
            privacy.exclude(batch, 0);
        }
        // If no time can be read, skipping would leave nothing.
        if let Some(batch) = batch.as_mut().filter(|batch| batch.rows.is_empty() && batch.rejects.len() > 1) {
            let bad_times = batch.rejects.iter_mut().filter(|reject| reject.fault.reason == Skip::BadTime);
            bad_times.for_each(|reject| reject.fault.blame = Blame::Input);
        }
        if self.verbosity == Verbosity::Full
            && batch.is_some()
            && let Some(dialect) = self.inner.describe()
        {
            tracing::info!("reading {}: {dialect}", self.name);
            self.verbosity = Verbosity::Warnings;
        }
        if self.verbosity != Verbosity::Silent {
            let rows = self.inner.rows();
            for doubt in rows.take_doubts(batch.as_ref()) {
                if self.verbosity != Verbosity::Quiet {
                    rows.options.told.tell(&doubt, &self.name, "line");
                }
                self.doubts.push(doubt);
            }
        }
        // The doubts are about the real ids.
        if let Some(batch) = &mut batch {
            privacy.hide(batch, [if has_ids { 0 } else { batch.rows.len() }, 0])?;
        }
        Ok(batch)
    }
}
