//! Text to events.
//!
//! The *dialect* is what has been detected about the text: that it is JSON, or delimited with a certain layout. The
//! *framing* says whether more text may follow, as in a stream, or not, as in a message. `TextDecoder::decode` detects
//! the dialect on its first call, and hands the text to that format. `stream` keeps what is left of a row until its end
//! arrives.

pub(super) mod stream;

use super::batch::{Batch, Fault, Place};
use super::delimited::layout::{Detected, Layout, SAMPLE, detect};
use super::delimited::sections::Sections;
use super::delimited::split::{is_ignored, line_end, lines, records};
use super::detect::advice::Naming;
use super::detect::columns::ColumnSpec;
use super::detect::foreign::{MOST_LOG_LINES, is_syslog, refusal};
use super::detect::guess::{DetectError, column_numbers};
use super::json::object_length;
use super::json::template::Template;
use super::objects::ObjectReader;
use super::row::RowReader;
use super::{DecodeOptions, Format, MAX_RECORD, TimeNeed, Undecidable};
use tiestream_core::Skip;

/// A live stream's columns must be clear after this many lines.
const LIVE_PATIENCE: usize = 100;

/// What the input has turned out to be.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub enum Dialect {
    #[default]
    Unknown,
    JsonLines,
    /// Objects that span lines, or an array of them, inside this many open brackets.
    JsonDocument(usize),
    Delimited(std::sync::Arc<Layout>),
}

/// How text arrives.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Framing {
    /// As one long text, in which a record's position is its line.
    Stream,
    /// In messages that are each complete. All records of one have its position.
    Message,
}

/// Finds out which dialect a text has, and hands it to that dialect's reader.
pub(crate) struct TextDecoder {
    pub options: DecodeOptions,
    pub dialect: Dialect,
    pub rows: RowReader,
    pub objects: ObjectReader,
    pub template: Template,
    /// The place of the next record.
    pub place: Place,
    pub framing: Framing,
    pub has_reconsidered: bool,
    /// How many rows of a matrix have been read.
    pub matrix_rows: usize,
    pub sections: Sections,
}

pub(super) fn too_long() -> Fault {
    Fault::new(
        Skip::TooLong,
        format!("a record is over {} MiB long: put each event on a line of its own", MAX_RECORD >> 20),
    )
}

pub(super) fn opens_json(line: &str) -> bool {
    let mut marks = line.bytes().filter(|byte| !byte.is_ascii_whitespace());
    matches!(
        (marks.next(), marks.next()),
        (Some(b'{'), None | Some(b'"' | b'}' | b'\'')) | (Some(b'['), None | Some(b'{' | b'[' | b']'))
    )
}

impl Dialect {
    /// Any two words pass for an edge, so a stream that began with junk may turn out to be something else.
    pub fn is_doubtful(&self) -> bool {
        match self {
            Dialect::Delimited(layout) => layout.width == Some(2) && layout.header.is_none(),
            other => *other == Dialect::Unknown,
        }
    }
}

impl TextDecoder {
    pub fn new(options: &DecodeOptions, place: Place, framing: Framing) -> TextDecoder {
        let given = options.given_names().cloned();
        let rows = RowReader::new(options);
        let objects = ObjectReader::new(given, options);
        TextDecoder {
            options: options.clone(),
            dialect: Dialect::Unknown,
            rows,
            objects,
            template: Template::default(),
            place,
            framing,
            has_reconsidered: false,
            matrix_rows: 0,
            sections: Sections::default(),
        }
    }

    /// Takes a dialect that was detected before. The `header` is empty if there is none, or it is no longer known.
    pub fn adopt(&mut self, dialect: Dialect, header: &[String]) {
        if let Dialect::Delimited(layout) = &dialect {
            self.rows.decimal = layout.decimal;
            self.options.conditions.iter_mut().for_each(|condition| condition.decimal = layout.decimal);
            if layout.is_bipartite {
                self.rows.keep_ends_apart();
            }
            let width = layout.width.or(layout.columns.0.iter().flatten().max().map(|last| last + 1));
            let mut names = column_numbers(width.unwrap_or(0).max(header.len()));
            for (name, own) in names.iter_mut().zip(header).filter(|(_, own)| !own.is_empty()) {
                name.clone_from(own);
            }
            let name = |at: Option<usize>| at.and_then(|at| names.get(at).cloned()).unwrap_or_default();
            self.rows.fields.0 = layout.columns.0.map(name);
            if let Some(survey) = &mut self.rows.survey {
                let is_named = !header.is_empty() && !header.iter().any(|name| name.parse::<usize>().is_ok());
                survey.set_layout(&names, layout.columns, if is_named { Naming::Header } else { Naming::Positions });
            }
        }
        self.dialect = dialect;
    }

    /// What was detected, for the log.
    pub fn describe(&self) -> Option<String> {
        match &self.dialect {
            Dialect::Unknown => None,
            Dialect::Delimited(layout) if self.options.program.is_none() => Some(layout.to_string()),
            Dialect::Delimited(_) => self.objects.fields().map(|_| self.objects.describe("delimited text")),
            _ => self.objects.fields().map(|_| self.objects.describe("JSON")),
        }
    }

    /// Decodes the complete records at the start of `text`, and returns their length.
    pub fn decode(&mut self, text: &str, at_end: bool, batch: &mut Batch) -> Result<usize, Undecidable> {
        self.rows.note_text(text);
        let mut used = 0;
        loop {
            let rest = &text[used..];
            let known = std::mem::discriminant(&self.dialect);
            let length = match self.dialect.clone() {
                Dialect::Unknown => self.detect(rest, at_end, batch)?,
                Dialect::JsonLines => self.json_lines(rest, at_end, batch),
                Dialect::JsonDocument(depth) => self.json_document(rest, depth, at_end, batch)?,
                Dialect::Delimited(layout) => self.delimited(rest, &layout, at_end, batch)?,
            };
            used += length;
            if known == std::mem::discriminant(&self.dialect) && (length == 0 || self.dialect != Dialect::Unknown) {
                return Ok(used);
            }
        }
    }

    #[inline(always)]
    pub fn count_lines(&mut self, count: u64) {
        if self.framing == Framing::Stream {
            self.place.position += count;
        }
    }

    pub fn is_live(&self) -> bool {
        self.options.time == TimeNeed::Stamped
    }

    /// Passes over `count` lines, and returns their length.
    fn pass(&mut self, text: &str, count: usize) -> usize {
        self.count_lines(count as u64);
        (0..count).fold(0, |from, _| line_end(text, from, true).map_or(from, |(_, next)| next))
    }

    /// Sets the dialect once there is enough text to tell. Returns the length of what is above the data.
    fn detect(&mut self, text: &str, at_end: bool, batch: &mut Batch) -> Result<usize, Undecidable> {
        let sample: Vec<&str> = lines(text, at_end).take(SAMPLE).collect();
        let is_full = sample.len() == SAMPLE || text.len() > MAX_RECORD / 4;
        let data: Vec<&str> = sample.iter().filter(|line| !is_ignored(line)).map(|line| line.trim()).collect();
        if !(at_end || is_full || self.is_live()) {
            return Ok(0);
        }
        let may_be_json = self.options.format.is_none_or(|format| format == Format::Json);
        let first = match data.first() {
            Some(first) => first,
            None if is_full && sample.is_empty() && may_be_json && text.trim_start().starts_with('[') => "[",
            None => return Ok(if is_full || at_end { self.pass(text, sample.len()) } else { 0 }),
        };
        let is_start = self.framing == Framing::Stream && (!self.is_live() || self.place.position == 1);
        if let Some(refusal) = is_start.then(|| refusal(text, &self.options)).flatten() {
            return Err(Undecidable(refusal));
        } else if is_start && !at_end && data.len() <= MOST_LOG_LINES && data.iter().all(|line| is_syslog(line)) {
            return Ok(0);
        }
        let is_json = opens_json(first) || 2 * data.iter().filter(|line| opens_json(line)).count() >= data.len().max(1);
        let is_json = match self.options.format {
            None => is_json,
            Some(Format::Json) => true,
            Some(_) => false,
        };
        if is_json {
            if matches!(self.options.columns, Some(ColumnSpec::Positions(_))) {
                return Err(Undecidable("JSON has no positions: give --columns by name, as in src=from,dst=to".into()));
            }
            let continues =
                first == "{" || first.starts_with('[') || data.get(1).is_some_and(|second| second.starts_with('"'));
            let spans_lines = opens_json(first) && object_length(first).is_none() && continues;
            let is_packed = !self.is_live() && first.starts_with('[');
            self.dialect = if spans_lines || is_packed { Dialect::JsonDocument(0) } else { Dialect::JsonLines };
            return Ok(self.pass(text, sample.iter().take_while(|line| is_ignored(line)).count()));
        }
        let records = if self.is_live() { sample.clone() } else { records(text, at_end).take(SAMPLE).collect() };
        match detect(&records, &self.options) {
            Ok(Detected { layout, start, doubts, header, sections }) => {
                let start = records[..start].iter().map(|record| lines(record, true).count().max(1)).sum();
                doubts.into_iter().for_each(|doubt| self.rows.warnings.add(doubt));
                self.sections = sections;
                self.adopt(Dialect::Delimited(layout.into()), &header);
                Ok(self.pass(text, start))
            }
            Err(DetectError::Ambiguous(_)) if self.is_live() && !at_end && !is_full && data.len() < LIVE_PATIENCE => {
                Ok(0)
            }
            Err(DetectError::Unreadable(cause)) if self.is_live() => {
                let at = sample.iter().take_while(|line| is_ignored(line)).count();
                let above = self.pass(text, at);
                batch.reject(self.place, Fault::malformed(cause), sample[at].as_bytes());
                Ok(above + self.pass(&text[above..], 1))
            }
            Err(DetectError::Ambiguous(cause) | DetectError::Unreadable(cause) | DetectError::Unsupported(cause)) => {
                Err(Undecidable(cause))
            }
        }
    }
}
