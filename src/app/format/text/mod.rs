//! Text to events: finds the format, cuts the records, and hands each to its reader.

pub(super) mod findings;
pub(super) mod message;
pub(super) mod stream;

use std::ops::Deref;

use super::batch::{Batch, Fault, Place};
use super::delimited::layout::{Layout, SAMPLE, detect};
use super::delimited::split::{BadQuote, Fields, is_ignored, line_end, lines, split, split_plain};
use super::detect::columns::{ColumnSpec, Role, Roles};
use super::detect::guess::{DetectError, Kind, kind_of};
use super::json::{JsonReader, MAX_DEPTH, object_length, too_deep};
use super::row::RowReader;
use super::warnings::Warning;
use super::{DecodeOptions, Format, MAX_RECORD, TimeNeed, Undecidable};
use crate::model::event::Skip;

/// A live stream's columns must be clear after this many lines.
const LIVE_PATIENCE: usize = 100;

/// What the input has turned out to be.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Dialect {
    #[default]
    Unknown,
    JsonLines,
    /// Objects that span lines, or an array of them, inside this many open brackets.
    JsonDocument(usize),
    Delimited(Layout),
}

pub(crate) struct Records {
    pub options: DecodeOptions,
    pub dialect: Dialect,
    pub rows: RowReader,
    pub json: JsonReader,
    /// The place of the next record.
    pub place: Place,
    /// What a line adds to the position: one in a file, and nothing in a message.
    pub step: u64,
    has_reconsidered: bool,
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

impl Records {
    pub fn new(options: &DecodeOptions, place: Place, step: u64) -> Records {
        let given = if let Some(ColumnSpec::Names(names)) = &options.columns { Some((**names).clone()) } else { None };
        let (rows, json) = (RowReader::new(options), JsonReader::new(given));
        Records {
            options: options.clone(),
            dialect: Dialect::Unknown,
            rows,
            json,
            place,
            step,
            has_reconsidered: false,
        }
    }

    pub fn adopt(&mut self, dialect: Dialect) {
        if let Dialect::Delimited(layout) = &dialect {
            self.rows.decimal = layout.decimal;
        }
        self.dialect = dialect;
    }

    /// What was detected, for the log.
    pub fn describe(&self) -> Option<String> {
        match &self.dialect {
            Dialect::Unknown => None,
            Dialect::Delimited(layout) => Some(layout.to_string()),
            _ => Some(format!("JSON, as --columns {}", self.json.fields()?)),
        }
    }

    /// Decodes the complete records at the start of `text`, and returns their length.
    pub fn decode(&mut self, text: &str, at_end: bool, batch: &mut Batch) -> Result<usize, Undecidable> {
        self.rows.note_text(text);
        let mut used = 0;
        loop {
            let (rest, known) = (&text[used..], std::mem::discriminant(&self.dialect));
            let length = match self.dialect.clone() {
                Dialect::Unknown => self.detect(rest, at_end, batch)?,
                Dialect::JsonLines => self.json_lines(rest, at_end, batch),
                Dialect::JsonDocument(depth) => self.json_document(rest, depth, at_end, batch)?,
                Dialect::Delimited(layout) => self.delimited(rest, &layout, at_end, batch),
            };
            used += length;
            if known == std::mem::discriminant(&self.dialect) && (length == 0 || self.dialect != Dialect::Unknown) {
                return Ok(used);
            }
        }
    }

    fn is_live(&self) -> bool {
        self.options.time == TimeNeed::Stamped
    }

    /// Passes over `count` lines, and returns their length.
    fn pass(&mut self, text: &str, count: usize) -> usize {
        self.place.position += self.step * count as u64;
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
        let may_be_json = self.options.format != Some(Format::Delimited);
        let first = match data.first() {
            Some(first) => first,
            None if is_full && sample.is_empty() && may_be_json && text.trim_start().starts_with('[') => "[",
            None => return Ok(if is_full || at_end { self.pass(text, sample.len()) } else { 0 }),
        };
        let is_json = opens_json(first) || 2 * data.iter().filter(|line| opens_json(line)).count() >= data.len().max(1);
        if self.options.format.map_or(is_json, |format| format == Format::Json) {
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
        match detect(&sample, &self.options) {
            Ok((layout, start)) => {
                if sample.first().is_some_and(|line| line.starts_with("% bip")) {
                    self.rows.warnings.raise(Warning::TwoKinds, self.place.position);
                }
                self.adopt(Dialect::Delimited(layout));
                Ok(self.pass(text, start))
            }
            Err(DetectError::Ambiguous(_)) if self.is_live() && !at_end && !is_full && data.len() < LIVE_PATIENCE => {
                Ok(0)
            }
            Err(DetectError::Unreadable(cause)) if self.is_live() => {
                let at = sample.iter().take_while(|line| is_ignored(line)).count();
                let place = Place { position: self.place.position + self.step * at as u64, ..self.place };
                batch.reject(place, Fault::malformed(cause), sample[at].as_bytes());
                Ok(self.pass(text, at + 1))
            }
            Err(DetectError::Ambiguous(cause) | DetectError::Unreadable(cause)) => Err(Undecidable(cause)),
        }
    }

    pub fn json_lines(&mut self, text: &str, at_end: bool, batch: &mut Batch) -> usize {
        let mut from = 0;
        while let Some((end, next)) = line_end(text, from, at_end) {
            let line = &text[from..end];
            if line.len() > MAX_RECORD {
                batch.reject(self.place, too_long(), line.as_bytes());
            } else if line.starts_with('{') && line.ends_with('}') {
                self.json.read(line, self.place, &mut self.rows, batch);
            } else if !is_ignored(line) {
                let json = line.trim_start_matches(['\u{feff}', '\u{1e}']).trim().trim_end_matches(',');
                self.json.read(json, self.place, &mut self.rows, batch);
            }
            (from, self.place.position) = (next, self.place.position + self.step);
        }
        from
    }

    fn json_document(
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
                b'[' if depth == MAX_DEPTH && self.step == 0 => {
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
                    self.json.read(&rest[..length], self.place, &mut self.rows, batch);
                    length
                }
            };
            self.place.position += self.step * memchr::memchr_iter(b'\n', &rest.as_bytes()[..length]).count() as u64;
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

    fn delimited(&mut self, text: &str, layout: &Layout, at_end: bool, batch: &mut Batch) -> usize {
        let (mut from, mut fields) = (0, Fields::new());
        let is_doubtful = self.is_live() && self.dialect.is_doubtful();
        loop {
            from += if is_doubtful { 0 } else { self.plain_lines(&text[from..], layout, batch) };
            let Some((mut end, mut next)) = line_end(text, from, at_end) else { break };
            let mut line_count = 1;
            let mut cut = split(&text[from..end], layout.delimiter, &mut fields);
            if is_doubtful && self.outgrows_two_columns(&text[from..end]) {
                (self.dialect, self.has_reconsidered) = (Dialect::Unknown, true);
                break;
            }
            if is_ignored(&text[from..end]) {
                self.note_comment(&fields, layout);
                (from, self.place.position) = (next, self.place.position + self.step);
                continue;
            }
            // In a live stream a stray quote must not swallow the lines after it.
            if cut == Err(BadQuote::Unclosed) && !self.is_live() {
                match quoted_record(text, from, layout.delimiter, at_end, &mut fields) {
                    Some(Some(record)) => (cut, (end, next, line_count)) = (Ok(()), record),
                    Some(None) => {}
                    None => break,
                }
            }
            let outcome = match cut {
                _ if end - from > MAX_RECORD => Err(too_long()),
                Ok(()) => self.delimited_row(&fields, layout, batch),
                Err(BadQuote::Unclosed) => Err(Fault::malformed("a quote is never closed: close it, or remove it")),
                Err(BadQuote::TextAfter) => {
                    Err(Fault::malformed("text follows a closing quote: double each quote inside a field"))
                }
            };
            if let Err(fault) = outcome {
                batch.reject(self.place, fault, &text.as_bytes()[from..end]);
            }
            (from, self.place.position) = (next, self.place.position + self.step * line_count);
        }
        from
    }

    /// Takes lines for as long as they need no care, and returns their length.
    fn plain_lines(&mut self, text: &str, layout: &Layout, batch: &mut Batch) -> usize {
        let (mut rest, mut fields) = (text, [""; 16]);
        while let Some((count, end, next)) = split_plain(rest, layout.delimiter, &mut fields)
            && end <= MAX_RECORD
            && !is_ignored(&rest[..end])
        {
            if let Err(fault) = self.delimited_row(&fields[..count], layout, batch) {
                batch.reject(self.place, fault, &rest.as_bytes()[..end]);
            }
            (rest, self.place.position) = (&rest[next..], self.place.position + self.step);
        }
        text.len() - rest.len()
    }

    #[inline(always)]
    fn delimited_row(
        &mut self,
        fields: &[impl Deref<Target = str>],
        layout: &Layout,
        batch: &mut Batch,
    ) -> Result<(), Fault> {
        let mut row = Roles(layout.columns.0.map(|at| at.and_then(|at| fields.get(at)).map_or("", |field| &**field)));
        if row[Role::Src].is_empty() && fields.iter().all(|field| field.is_empty()) {
            return Ok(());
        }
        if layout.header.as_ref().is_some_and(|[src, dst]| row[Role::Src] == src && row[Role::Dst] == dst)
            && !row[Role::Time].contains(|c: char| c.is_ascii_digit())
        {
            return Ok(());
        }
        if let Some(width) =
            layout.width.filter(|&width| fields.len() > width && fields[width..].iter().any(|field| !field.is_empty()))
        {
            return Err(Fault::malformed(format!(
                "there are {} fields where other rows have {width}: put a field that holds the delimiter in quotes",
                fields.len()
            )));
        }
        if let Some(time) = layout.columns[Role::Time].filter(|&time| time >= fields.len()) {
            return Err(Fault::malformed(format!(
                "there are {} fields, but the time is field {}: complete the row, or check --columns",
                fields.len(),
                time + 1
            )));
        }
        if layout.float_ids {
            for end in [Role::Src, Role::Dst] {
                row[end] = row[end].strip_suffix(".0").unwrap_or(row[end]);
            }
        }
        self.rows.push(&row, self.place, batch)
    }

    /// Whether a line is an event with a time, or JSON, by itself. Only the first lines, and dated ones, are believed.
    fn outgrows_two_columns(&self, line: &str) -> bool {
        let is_early = self.step == 1 && self.place.position <= 3;
        let is_dated = || {
            line.split([',', ';', '|', ' ', '\t'])
                .skip(2)
                .any(|field| kind_of(field, &self.options.times) >= Kind::Epoch)
        };
        let has_time = || {
            !is_ignored(line)
                && detect(&[line], &self.options).is_ok_and(|(layout, _)| layout.columns[Role::Time].is_some())
        };
        !self.has_reconsidered && (opens_json(line) || ((is_early || is_dated()) && has_time()))
    }

    fn note_comment(&mut self, fields: &Fields, layout: &Layout) {
        let time = layout.columns[Role::Time].and_then(|at| fields.get(at));
        let has_shape = layout.width == Some(fields.len()) && fields.first().is_some_and(|first| first.len() > 1);
        if has_shape && time.is_some_and(|time| self.rows.times.clone().parse(time, layout.decimal).is_ok()) {
            self.rows.warnings.raise(Warning::Comment, self.place.position);
        }
    }
}

/// The end, the next start and the line count of a record whose quoted field spans lines.
///
/// `Some(None)` means that the quote is a stray, and `None` that more text is needed to tell.
fn quoted_record<'a>(
    text: &'a str,
    from: usize,
    delimiter: u8,
    at_end: bool,
    fields: &mut Fields<'a>,
) -> Option<Option<(usize, usize, u64)>> {
    const MAX_LINES: u64 = 1000;
    let mut next = line_end(text, from, at_end)?.1;
    for count in 2..=MAX_LINES {
        let Some((end, after)) = line_end(text, next, at_end) else { return at_end.then_some(None) };
        if text[std::mem::replace(&mut next, after)..end].contains('"') {
            match split(&text[from..end], delimiter, fields) {
                Ok(()) => return Some(Some((end, next, count))),
                Err(BadQuote::TextAfter) => break,
                Err(BadQuote::Unclosed) => {}
            }
        }
    }
    Some(None)
}
