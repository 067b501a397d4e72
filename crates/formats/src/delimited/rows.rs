//! Cutting delimited text into rows, and rows into the fields of events.

use std::ops::{Deref, Range};

use super::forms::Form;
use super::layout::{Layout, detect};
use super::sections::may_be_totals;
use super::split::{BadQuote, Fields, MAX_LINES, SHORT_LINE, is_ignored, line_end, split, split_numbers, split_plain};
use crate::batch::{Batch, Fault, MAX_ID, ShortId};
use crate::datum::Datum;
use crate::detect::columns::{Role, Roles};
use crate::detect::foreign::tgf_refusal;
use crate::detect::guess::{Kind, kind_of};
use crate::number::plain_digits;
use crate::row::is_absent;
use crate::text::{Dialect, Framing, TextDecoder, opens_json, too_long};
use crate::warnings::DoubtKind;
use crate::{MAX_RECORD, TimeNeed, Undecidable};
use tiestream_core::{Skip, Time};

const MAX_WIDTH: usize = 16;

/// A layout whose rows are contacts and no more, as most are. `weight` is a column that is not used.
struct ContactColumns<'a> {
    /// The name of `src` in the header. With no time to fail on, only that tells a repeat of it from a row.
    header: Option<&'a str>,
    delimiter: u8,
    width: usize,
    src: usize,
    dst: usize,
    time: Option<usize>,
    weight: Option<usize>,
}

impl ContactColumns<'_> {
    fn of(layout: &Layout) -> Option<ContactColumns<'_>> {
        let columns = &layout.columns;
        let width = layout.width.filter(|&width| width <= MAX_WIDTH)?;
        (columns.is_contact()
            && layout.form.is_table()
            && layout.more_dst.is_empty()
            && !layout.float_ids
            && columns.0.iter().flatten().all(|&column| column < width))
        .then_some(())?;
        Some(ContactColumns {
            header: layout.header.as_ref().map(|[src, _]| src.as_str()),
            delimiter: layout.delimiter,
            width,
            src: columns[Role::Src]?,
            dst: columns[Role::Dst]?,
            time: columns[Role::Time],
            weight: columns[Role::Weight],
        })
    }
}

impl TextDecoder {
    /// Reads the complete rows at the start of `text`, and returns their length.
    pub fn delimited(
        &mut self,
        text: &str,
        layout: &Layout,
        at_end: bool,
        batch: &mut Batch,
    ) -> Result<usize, Undecidable> {
        let has_attributes = layout.form == Form::Attributes;
        let tested = &layout.tested(if has_attributes { &[] } else { &self.options.conditions })?;
        let mut from = 0;
        let mut fields = Fields::new();
        let is_doubtful = self.is_live() && self.dialect.is_doubtful();
        loop {
            from +=
                if is_doubtful || has_attributes { 0 } else { self.plain_lines(&text[from..], layout, tested, batch) };
            let Some((mut end, mut next)) = line_end(text, from, at_end) else { break };
            let mut line_count = 1;
            let mut cut = split(&text[from..end], layout.delimiter, &mut fields);
            if is_doubtful && self.outgrows_two_columns(&text[from..end]) {
                self.dialect = Dialect::Unknown;
                self.has_reconsidered = true;
                break;
            }
            if is_ignored(&text[from..end]) {
                self.note_comment(&fields, layout);
                match text[from..end].trim() {
                    "" => self.sections.note_blank(),
                    "#" if self.sections.may_list_nodes => return Err(Undecidable(tgf_refusal(&self.options))),
                    _ => {}
                }
                from = next;
                self.count_lines(1);
                continue;
            }
            // In a live stream a stray quote must not swallow the lines after it.
            if cut == Err(BadQuote::Unclosed) && !self.is_live() && !has_attributes {
                match quoted_record(text, from, layout.delimiter, at_end, &mut fields) {
                    Quoted::Record { end: its_end, next: its_next, lines } => {
                        cut = Ok(());
                        end = its_end;
                        next = its_next;
                        line_count = lines;
                    }
                    Quoted::Stray => {}
                    Quoted::Incomplete => break,
                }
            }
            let outcome = match cut {
                _ if end - from > MAX_RECORD => Err(too_long()),
                _ if has_attributes => self.attributes_row(&text[from..end], batch),
                Ok(()) => self.delimited_row(&fields, layout, tested, batch),
                Err(BadQuote::Unclosed) => Err(Fault::malformed("a quote is never closed: close it, or remove it")),
                Err(BadQuote::TextAfter) => {
                    Err(Fault::malformed("text follows a closing quote: double each quote inside a field"))
                }
            };
            if let Err(fault) = outcome {
                batch.reject(self.place, fault, &text.as_bytes()[from..end]);
            }
            from = next;
            self.count_lines(line_count);
        }
        Ok(from)
    }

    /// Takes lines for as long as they need no care, and returns their length.
    fn plain_lines(&mut self, text: &str, layout: &Layout, tested: &[usize], batch: &mut Batch) -> usize {
        let mut rest = text;
        let mut fields = [""; MAX_WIDTH];
        let is_enough = |columns: &ContactColumns| columns.time.is_some() || self.options.time != TimeNeed::Required;
        let contacts = ContactColumns::of(layout).filter(|columns| self.rows.takes_contacts() && is_enough(columns));
        loop {
            if let Some(columns) = contacts.as_ref().filter(|_| !self.sections.is_wary()) {
                rest = &rest[if tested.is_empty() { self.number_lines(rest, columns, batch) } else { 0 }..];
                rest = &rest[self.contact_lines(rest, columns, tested, batch)..];
            }
            let keep = |index, range| {
                *fields.get_mut(index)? = rest.get(range)?;
                Some(())
            };
            match split_plain(rest.as_bytes(), layout.delimiter, keep) {
                Some((count, end, next)) if end <= MAX_RECORD && !is_ignored(&rest[..end]) => {
                    if let Err(fault) = self.delimited_row(&fields[..count], layout, tested, batch) {
                        batch.reject(self.place, fault, &rest.as_bytes()[..end]);
                    }
                    rest = &rest[next..];
                    self.count_lines(1);
                }
                _ => return text.len() - rest.len(),
            }
        }
    }

    /// Takes lines for as long as each is a short one of whole numbers, with a time among them. Returns their length.
    #[inline(never)]
    fn number_lines(&mut self, text: &str, columns: &ContactColumns, batch: &mut Batch) -> usize {
        let &ContactColumns { delimiter, width, src, dst, time: Some(time), .. } = columns else { return 0 };
        let mut starts = [0; MAX_WIDTH + 1];
        let mut length = 0;
        while let Some(line) = text.get(length..length + SHORT_LINE + ShortId::MAX)
            && let Some(bytes) = line.as_bytes().first_chunk()
            && let Some(next) = split_numbers(bytes, delimiter, &mut starts, width)
        {
            let place = |column: usize| (starts[column % MAX_WIDTH], starts[column % MAX_WIDTH + 1] - 1);
            let time =
                plain_digits(&bytes[place(time).0..place(time).1]).and_then(|count| self.rows.times.of_count(count));
            let (Some(src), Some(dst), Some(time)) =
                (ShortId::within(line, place(src)), ShortId::within(line, place(dst)), time)
            else {
                break;
            };
            self.rows.push_words([src, dst], time, self.place, batch);
            length += next;
            self.count_lines(1);
        }
        length
    }

    /// Takes plain lines for as long as each is a contact with a whole number for its time or with none, and returns their length.
    fn contact_lines(&mut self, text: &str, columns: &ContactColumns, tested: &[usize], batch: &mut Batch) -> usize {
        let mut rest = text;
        let mut places = [(0, 0); MAX_WIDTH];
        let takes_words = !self.sections.expects_number_first();
        loop {
            let keep = |index: usize, range: Range<usize>| {
                places[index % MAX_WIDTH] = (range.start, range.end);
                Some(())
            };
            let Some((count, end, next)) = split_plain(rest.as_bytes(), columns.delimiter, keep) else { break };
            // Every line that is ignored starts with a mark.
            let first = rest.as_bytes()[0];
            let is_usual =
                first.is_ascii_digit() || (first.is_ascii_alphabetic() && takes_words && !may_be_totals(rest));
            if count != columns.width || end > MAX_ID || !is_usual {
                break;
            }
            let field = |column: usize| &rest[places[column % MAX_WIDTH].0..places[column % MAX_WIDTH].1];
            let is_wanted =
                tested.iter().zip(&self.options.conditions).all(|(&at, condition)| condition.accepts_ascii(field(at)));
            let is_negative = columns.weight.is_some_and(|weight| field(weight).starts_with('-'));
            let time = match columns.time {
                Some(time) => self.rows.times.parse_whole(field(time)),
                None => Some(Time::NEVER).filter(|_| columns.header != Some(field(columns.src))),
            };
            let time = time.filter(|_| !is_negative);
            if !is_wanted && time.is_some() {
                batch.passed.add(Skip::Filtered);
            } else if !time.is_some_and(|time| {
                let ends = [places[columns.src % MAX_WIDTH], places[columns.dst % MAX_WIDTH]];
                self.rows.push_contact_at(rest, ends, time, self.place, batch)
            }) {
                break;
            }
            rest = &rest[next..];
            self.count_lines(1);
        }
        text.len() - rest.len()
    }

    #[inline(always)]
    fn delimited_row(
        &mut self,
        fields: &[impl Deref<Target = str>],
        layout: &Layout,
        tested: &[usize],
        batch: &mut Batch,
    ) -> Result<(), Fault> {
        let mut row = Roles(layout.columns.0.map(|at| at.and_then(|at| fields.get(at)).map_or("", |field| &**field)));
        if row[Role::Src].is_empty() && fields.iter().all(|field| field.is_empty()) {
            self.sections.note_blank();
            return Ok(());
        }
        match layout.form {
            Form::Adjacency => return self.adjacency_row(fields, layout, batch),
            Form::Matrix => return self.matrix_row(fields, layout, batch),
            Form::Table | Form::Attributes => {}
        }
        let is_header = match &layout.header {
            Some(_) if self.options.program.is_some() => fields.iter().map(|field| &**field).eq(&layout.names),
            Some([src, dst]) => {
                row[Role::Src] == src
                    && row[Role::Dst] == dst
                    && !row[Role::Time].contains(|c: char| c.is_ascii_digit())
            }
            None => false,
        };
        if is_header {
            self.sections.note_header();
            return Ok(());
        }
        let refusal = self.sections.refusal(fields, self.place.position, &self.rows.times, batch);
        if let Some(width) =
            layout.width.filter(|&width| fields.len() > width && fields[width..].iter().any(|field| !field.is_empty()))
        {
            return Err(refusal.unwrap_or_else(|| {
                Fault::malformed(format!(
                    "there are {} fields where other rows have {width}: put a field that holds the delimiter in quotes",
                    fields.len()
                ))
            }));
        }
        let cell = |at: usize| fields.get(at).map_or("", |field| &**field);
        if !tested.iter().zip(&self.options.conditions).all(|(&at, condition)| condition.accepts(cell(at))) {
            batch.passed.add(Skip::Filtered);
            return Ok(());
        }
        if let Some(refusal) = refusal {
            return Err(refusal);
        } else if let Some(survey) = &mut self.rows.survey {
            survey.add_cells(fields.iter().map(|field| &**field));
        }
        if self.options.program.is_some() {
            self.objects.read_wanted(&as_object(fields, &layout.names), self.place, &mut self.rows, batch);
            return Ok(());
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
        if !layout.more_dst.is_empty() {
            let mut cells: Vec<&str> =
                [row[Role::Dst]].into_iter().chain(layout.more_dst.iter().map(|&at| cell(at))).collect();
            cells.retain(|cell| !is_absent(cell));
            return self.rows.push_to(&row, &cells, self.place, batch);
        }
        self.rows.push(&row, self.place, batch)
    }

    /// Whether a line is an event with a time, or JSON, by itself. Only the first lines, and dated ones, are believed.
    fn outgrows_two_columns(&self, line: &str) -> bool {
        let is_early = self.framing == Framing::Stream && self.place.position <= 3;
        let is_dated = || {
            line.split([',', ';', '|', ' ', '\t'])
                .skip(2)
                .any(|field| kind_of(field, &self.options.times) >= Kind::Epoch)
        };
        let has_time = || {
            !is_ignored(line)
                && detect(&[line], &self.options).is_ok_and(|found| found.layout.columns[Role::Time].is_some())
        };
        !self.has_reconsidered && (opens_json(line) || ((is_early || is_dated()) && has_time()))
    }

    fn note_comment(&mut self, fields: &Fields, layout: &Layout) {
        let time = layout.columns[Role::Time].and_then(|at| fields.get(at));
        let has_shape = layout.width == Some(fields.len()) && fields.first().is_some_and(|first| first.len() > 1);
        if has_shape && time.is_some_and(|time| self.rows.times.clone().parse(time, layout.decimal).is_ok()) {
            self.rows.warnings.raise(
                DoubtKind::Comment,
                self.place.position,
                || "a row that starts with # or % is a comment; if that is an id, put it in quotes",
            );
        }
    }
}

/// A row by the names of its header, or by the numbers of its columns. A cell that is spelled as JSON spells a number
/// is one, and an empty cell is null.
fn as_object<'a>(fields: &'a [impl Deref<Target = str>], names: &'a [String]) -> Datum<'a> {
    let member = |(at, field): (usize, &'a str)| {
        let name =
            names.get(at).filter(|name| !name.is_empty()).map_or_else(|| (at + 1).to_string().into(), Into::into);
        let value = match field {
            "" => Datum::Null,
            _ if is_number(field) => Datum::Number(field.into()),
            _ => Datum::Text(field.into()),
        };
        (name, value)
    };
    Datum::Object(fields.iter().map(|field| &**field).enumerate().map(member).collect())
}

/// An exponent is more often part of a hexadecimal id.
fn is_number(text: &str) -> bool {
    text != "-0"
        && text.bytes().all(|byte| matches!(byte, b'0'..=b'9' | b'-' | b'.'))
        && text.parse::<serde_json::Number>().is_ok()
}

/// What a line with an unclosed quote turns out to be.
enum Quoted {
    /// The start of a record whose quoted field spans lines: where it ends, and where the next starts.
    Record {
        end: usize,
        next: usize,
        lines: u64,
    },
    Stray,
    /// More text is needed to tell.
    Incomplete,
}

fn quoted_record<'a>(text: &'a str, from: usize, delimiter: u8, at_end: bool, fields: &mut Fields<'a>) -> Quoted {
    let Some((_, mut start)) = line_end(text, from, at_end) else { return Quoted::Incomplete };
    for lines in 2..=MAX_LINES as u64 {
        let Some((end, next)) = line_end(text, start, at_end) else {
            return if at_end { Quoted::Stray } else { Quoted::Incomplete };
        };
        if text[start..end].contains('"') {
            match split(&text[from..end], delimiter, fields) {
                Ok(()) => return Quoted::Record { end, next, lines },
                Err(BadQuote::TextAfter) => break,
                Err(BadQuote::Unclosed) => {}
            }
        }
        start = next;
    }
    Quoted::Stray
}
