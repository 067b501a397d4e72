//! What follows a table in its file: totals, or another section. None of it may become a contact.
//!
//! A *heading* is a row of words that is shaped unlike the table's rows. After one, every row is refused until one has
//! the table's shape again. So is a row that starts with a word such as `Total`, unless it has that shape.

use std::ops::Deref;

use super::layout::{Layout, SAMPLE};
use super::split::Fields;
use crate::DecodeOptions;
use crate::batch::{Batch, Blame, Fault};
use crate::detect::columns::{Role, plain, resolve};
use crate::detect::guess::{Column, Kind, kind_of};
use crate::number::{DecimalMark, parse_number, plain_integer};
use crate::row::{is_absent, is_null};
use crate::time::TimeParser;
use tiestream_core::{Skip, quoted};

#[rustfmt::skip]
const TOTALS: [&str; 13] = [
    "total", "totals", "grand total", "subtotal", "sum", "summary", "summe", "gesamt", "count", "average", "avg", "mean",
    "median",
];
/// What the header of a list of nodes starts with.
const NODE_HEADERS: [&str; 5] = ["id", "node", "nodeid", "name", "label"];

/// What nearly all of a table's first rows have in common.
struct Shape {
    width: usize,
    is_even: bool,
    /// For each column, whether it holds numbers. `None` if only some of its cells do.
    numbers: Vec<Option<bool>>,
    ends: [Option<usize>; 2],
    /// The column of times, if those are dates or counts since 1970.
    dates: Option<usize>,
    are_written_out: bool,
}

#[derive(Default)]
pub(crate) struct Sections {
    /// `None` if any row is taken.
    shape: Option<Shape>,
    is_after_blank: bool,
    /// The line of the heading that the rows in hand are under.
    heading: Option<u64>,
    /// Whether the first rows could each be a node and its label, in a section that is too long to see the end of.
    pub(super) may_list_nodes: bool,
}

/// The low five bits of a letter are the same in either case.
const fn slot(first: u8, second: u8) -> usize {
    (first % 32) as usize * 32 + (second % 32) as usize
}

/// For two letters, a bit for each third letter with which they start one of the `TOTALS`.
static THIRD_LETTERS: [u32; 1024] = {
    let mut letters = [0; 1024];
    let mut at = 0;
    while at < TOTALS.len() {
        let word = TOTALS[at].as_bytes();
        letters[slot(word[0], word[1])] |= 1 << (word[2] % 32);
        at += 1;
    }
    letters
};

/// Whether a line or a field starts with one of the `TOTALS`, as a word. Three letters rule out nearly all.
#[inline(always)]
pub(super) fn may_be_totals(text: &str) -> bool {
    let &[first, second, third, ..] = text.as_bytes() else { return false };
    THIRD_LETTERS[slot(first, second)] >> (third % 32) & 1 == 1 && starts_with_totals(text)
}

#[inline(never)]
fn starts_with_totals(text: &str) -> bool {
    let text = text.as_bytes();
    TOTALS.iter().any(|word| {
        !text.get(word.len()).is_some_and(u8::is_ascii_alphanumeric)
            && text.get(..word.len()).is_some_and(|start| start.eq_ignore_ascii_case(word.as_bytes()))
    })
}

fn label(fields: &[impl Deref<Target = str>]) -> &str {
    fields.iter().map(|field| &**field).find(|field| !field.is_empty()).unwrap_or("")
}

fn is_totals(label: &str) -> bool {
    let is_word = |word: &&str| label.trim_end_matches([':', ' ']).eq_ignore_ascii_case(word);
    let starts_phrase = || label.get(..6).is_some_and(|start| start.eq_ignore_ascii_case("total "));
    may_be_totals(label) && (TOTALS.iter().any(is_word) || starts_phrase())
}

fn is_number(cell: &str) -> bool {
    let is_numeric = |c: char| !c.is_alphabetic() && c != ':' || c.eq_ignore_ascii_case(&'e');
    plain_integer(cell).is_some()
        || (cell.chars().all(is_numeric) && parse_number(cell, Some(DecimalMark::Point)).is_ok())
}

fn are_words(fields: &[impl Deref<Target = str>], times: &TimeParser) -> bool {
    fields.iter().all(|field| field.is_empty() || kind_of(field, times) == Kind::Text)
}

/// Ids may well be `a` and `b`, or `user1` and `user2`.
fn names_ends(fields: &[impl Deref<Target = str>]) -> bool {
    let names: Vec<&str> = fields.iter().map(|field| &**field).collect();
    names.iter().all(|name| name.len() > 1 && !name.ends_with(|last: char| last.is_ascii_digit()))
        && resolve(&names, None).is_ok_and(|columns| columns[Role::Src].and(columns[Role::Dst]).is_some())
}

/// How many of the first rows are the table's, so that a short table is not judged by the section under it.
pub(super) fn table_length(rows: &[(usize, Fields)], times: &TimeParser) -> usize {
    const FEWEST_ROWS: usize = 3;
    const MOST_TRIED: usize = 8;
    let Some((_, first)) = rows.first() else { return 0 };
    let kinds = |fields: &Fields| fields.iter().map(|field| kind_of(field, times).min(Kind::Epoch)).collect::<Vec<_>>();
    let usual = kinds(first);
    let stands_apart = |&at: &usize| {
        let (line, fields) = &rows[at];
        is_totals(label(fields))
            || ((fields.len() != first.len() || *line > rows[at - 1].0 + 1) && are_words(fields, times))
    };
    let ends_table = |&at: &usize| rows[at..].iter().all(|(_, fields)| kinds(fields) != usual);
    let is_typed = usual.iter().any(|&kind| kind != Kind::Text);
    let mut headings = (FEWEST_ROWS..rows.len()).filter(|_| is_typed).filter(stands_apart).take(MOST_TRIED);
    headings.find(ends_table).unwrap_or(rows.len())
}

impl Shape {
    /// Whether a row is like the table's. A date is enough, unless it calls itself totals. Else it takes the kinds of
    /// the cells.
    fn fits(&self, fields: &[impl Deref<Target = str>]) -> bool {
        let cell = |at: usize| fields.get(at).map_or("", |field| &**field);
        let is_totals = is_totals(label(fields));
        if is_totals && label(fields).ends_with(':') {
            return false;
        } else if let Some(time) = self.dates.map(cell).filter(|time| !is_absent(time)) {
            let is_small = is_number(time) && parse_number(time, None).is_ok_and(|number| number < 1e8);
            let is_dated = time.contains(|c: char| c.is_ascii_digit()) && !is_small;
            if !is_dated || !is_totals {
                return is_dated;
            }
        }
        let is_usual = |(at, numbers): (usize, &Option<bool>)| {
            is_null(cell(at)) || numbers.is_none_or(|numbers| numbers == is_number(cell(at)))
        };
        let is_everyone = |id: &str| is_totals && (id == "*" || id.eq_ignore_ascii_case("all"));
        let is_id = |id: &str| !is_absent(id) && !is_everyone(id);
        (fields.len() == self.width || !self.is_even)
            && self.ends.iter().flatten().all(|&end| is_id(cell(end)))
            && self.numbers.iter().enumerate().all(is_usual)
    }
}

impl Sections {
    pub(super) fn new(
        rows: &[(usize, Fields)],
        columns: &[Column],
        layout: &Layout,
        options: &DecodeOptions,
    ) -> Sections {
        let is_most = |part: usize, whole: usize| whole > 0 && 10 * part >= 9 * whole;
        let contacts: Vec<&Fields> = rows.iter().map(|(_, row)| row).filter(|row| !is_totals(label(row))).collect();
        let numbers = |at: usize| {
            let cells = || contacts.iter().filter_map(|row| row.get(at)).filter(|cell| !is_null(cell));
            let (count, all) = (cells().filter(|cell| is_number(cell)).count(), cells().count());
            (is_most(count, all) || is_most(all - count, all)).then_some(2 * count > all)
        };
        let width = rows.get(rows.len() / 2).map_or(0, |(_, fields)| fields.len());
        let kind = |at: usize| columns.get(at).map_or(Kind::Text, |column| column.kind);
        let has_own_unit = options.times.unit.is_some() || options.times.format.is_some();
        let dates = layout.columns[Role::Time].filter(|&at| kind(at) >= Kind::Epoch && !has_own_unit);
        let shape = Shape {
            width,
            is_even: is_most(rows.iter().filter(|(_, fields)| fields.len() == width).count(), rows.len()),
            numbers: (0..columns.len()).map(numbers).collect(),
            ends: [layout.columns[Role::Src], layout.columns[Role::Dst]],
            dates,
            are_written_out: dates.is_some_and(|at| kind(at) == Kind::Date),
        };
        let is_open = layout.header.is_none() && options.columns.is_none() && layout.columns[Role::Time].is_none();
        let may_list_nodes = matches!(columns, [ids, labels, ..]
            if is_open && rows.len() == SAMPLE && ids.never_repeats() && ids.overlap(labels) == 0.0);
        Sections { shape: (!rows.is_empty()).then_some(shape), may_list_nodes, ..Sections::default() }
    }

    pub(super) fn note_blank(&mut self) {
        self.is_after_blank = self.shape.is_some();
    }

    /// The table's own header has come again.
    pub(super) fn note_header(&mut self) {
        self.is_after_blank = false;
        self.heading = None;
    }

    /// Whether a row that is as wide as the header, and has a whole number for its time, needs `refusal` too.
    pub(super) fn is_wary(&self) -> bool {
        self.is_after_blank || self.heading.is_some() || self.shape.as_ref().is_some_and(|shape| shape.are_written_out)
    }

    /// Whether a row that starts with a word needs `refusal`, whatever else it has.
    pub(super) fn expects_number_first(&self) -> bool {
        self.shape.as_ref().is_some_and(|shape| shape.dates.is_none() && shape.numbers.first() == Some(&Some(true)))
    }

    /// Why the row on this `line` is no part of the table, if it is none. A heading's own reject is reworded once
    /// the row under it has shown what it was.
    #[inline(always)]
    pub(super) fn refusal(
        &mut self,
        fields: &[impl Deref<Target = str>],
        line: u64,
        times: &TimeParser,
        batch: &mut Batch,
    ) -> Option<Fault> {
        let shape = self.shape.as_ref()?;
        let first = fields.first()?;
        let is_usual = !self.is_after_blank
            && self.heading.is_none()
            && fields.len() == shape.width
            && !may_be_totals(if first.is_empty() { label(fields) } else { first })
            && match shape.dates {
                Some(time) => {
                    fields.get(time).is_some_and(|time| time.len() > 8 && !time.ends_with(char::is_lowercase))
                }
                None => !self.expects_number_first() || !first.starts_with(char::is_alphabetic),
            };
        if is_usual { None } else { self.refusal_with_care(fields, line, times, batch) }
    }

    #[inline(never)]
    fn refusal_with_care(
        &mut self,
        fields: &[impl Deref<Target = str>],
        line: u64,
        times: &TimeParser,
        batch: &mut Batch,
    ) -> Option<Fault> {
        let shape = self.shape.as_ref()?;
        let is_after_blank = std::mem::take(&mut self.is_after_blank);
        let fits = shape.fits(fields);
        let is_header = (is_after_blank || !fits) && are_words(fields, times) && names_ends(fields);
        if fits && !is_header {
            self.heading = None;
            return None;
        } else if let Some(heading) = self.heading {
            let own = batch.rejects.last_mut().filter(|reject| reject.place.position == heading);
            own.into_iter().for_each(|reject| reject.fault = other_section(heading));
            return Some(other_section(heading));
        }
        let is_uneven = fields.len() != shape.width;
        // Ids may be words among numbers, but a weight is not.
        let has_word_for_number = || {
            let is_word = |(at, field): (usize, &str)| !is_null(field) && shape.numbers.get(at) == Some(&Some(true));
            let mut cells = fields.iter().map(|field| &**field).enumerate();
            cells.any(|(at, field)| {
                is_word((at, field)) && (!shape.ends.contains(&Some(at)) || NODE_HEADERS.contains(&&*plain(field)))
            })
        };
        let is_totals = is_totals(label(fields));
        if are_words(fields, times) && (is_header || is_totals || is_after_blank || is_uneven) {
            let is_certain = is_header || is_totals || (is_after_blank && has_word_for_number());
            // In a table of words, a row of words with both ends is a contact, whatever else it has.
            let is_contact = shape.dates.is_none()
                && shape.ends.iter().flatten().all(|&end| fields.get(end).is_some_and(|id| !id.is_empty()));
            self.heading = (is_certain || !is_contact).then_some(line);
            return is_certain.then(|| other_section(line));
        }
        let number = shape.dates.and_then(|at| fields.get(at)).filter(|time| is_number(time) && &***time != "0");
        let cause = match number {
            _ if is_totals => "this row holds totals, and is no contact: remove it".into(),
            Some(time) if is_uneven || shape.are_written_out => {
                format!(
                    "{} is no date, as the other rows have: correct it or, if the row holds totals, remove it",
                    quoted(time)
                )
            }
            _ => return None,
        };
        Some(Fault::new(if is_totals { Skip::Malformed } else { Skip::BadTime }, cause).blaming(Blame::Input))
    }
}

fn other_section(heading: u64) -> Fault {
    let cure = format!("keep only the table of contacts, as `head -n {}` does if that is the first", heading - 1);
    Fault::malformed(format!("another section starts at line {heading}, and its rows are no contacts: {cure}"))
        .blaming(Blame::Input)
}
