//! Text that is not a table of events: NetworkX's edge lists, adjacency lists and matrices.

use std::borrow::Cow;
use std::ops::Deref;

use super::layout::Layout;
use super::split::{Fields, SPACES};
use crate::batch::{Batch, Fault};
use crate::datum::Datum;
use crate::detect::columns::{Role, Roles};
use crate::detect::guess::{Column, Kind};
use crate::ids::split_outside;
use crate::number::parse_number;
use crate::row::is_null;
use crate::text::TextDecoder;
use tiestream_core::quoted;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub(crate) enum Form {
    /// An event in each row.
    #[default]
    Table,
    /// Two ends, and then a Python dictionary of the other fields.
    Attributes,
    /// A node, and then all its neighbours.
    Adjacency,
    /// A row for each sender, and a column for each recipient.
    Matrix,
}

impl Form {
    pub fn is_table(&self) -> bool {
        *self == Form::Table
    }
}

/// The ends and the inside of the dictionary in `a b {'weight': 2}`, and the delimiter.
fn cut_attributes(line: &str) -> Option<([&str; 2], &str, u8)> {
    let (ends, inside) = line.trim().strip_suffix('}')?.split_once('{')?;
    let delimiter = ends.chars().next_back().filter(|c| " \t,;|".contains(*c))?;
    let ends: Vec<&str> = ends.split(delimiter).map(str::trim).filter(|end| !end.is_empty()).collect();
    (inside.is_empty() || inside.starts_with('\'')).then_some((ends.try_into().ok()?, inside, delimiter as u8))
}

/// The delimiter, if most lines end in a dictionary.
pub(super) fn detect_attributes(lines: &[&str]) -> Option<u8> {
    let (.., delimiter) = cut_attributes(lines.first()?)?;
    (2 * lines.iter().filter_map(|line| cut_attributes(line)).count() > lines.len()).then_some(delimiter)
}

/// A Python value as text: `'a'`, `np.int64(7)`, `Timestamp('2024-03-21 14:30:00')` or `datetime.date(2024, 3, 21)`.
fn python_text(value: &str) -> Cow<'_, str> {
    let call = value.strip_suffix(')').and_then(|call| call.split_once('('));
    let arguments = call.map_or(vec![value], |(_, arguments)| split_outside(arguments, |c| c == ','));
    if call.is_some_and(|(name, _)| name.starts_with("datetime.")) {
        let part = |at: usize| arguments.get(at).and_then(|part| part.parse::<u32>().ok()).unwrap_or(0);
        let [year, month, day, hour, minute, second, micros] = std::array::from_fn(part);
        let zone = if value.contains("utc") || value.contains("UTC") { "Z" } else { "" };
        // Any other zone is left as it is written, and so refused.
        if !value.contains("tzinfo") || !zone.is_empty() {
            return format!("{year:04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}.{micros:06}{zone}").into();
        }
        return value.into();
    }
    arguments.first().filter(|first| **first != "None").map_or("", |first| first.trim_matches(['\'', '"'])).into()
}

/// The line of a matrix's header and its names, if the rows below have the same names and hold only numbers.
pub(super) fn matrix_header(rows: &[(usize, Fields)]) -> Option<(usize, Vec<String>)> {
    const TITLE_ROWS: usize = 5;
    (0..rows.len().min(TITLE_ROWS)).find_map(|at| Some((rows[at].0, matrix_names(&rows[at..])?)))
}

fn matrix_names(rows: &[(usize, Fields)]) -> Option<Vec<String>> {
    let ((_, header), below) = rows.split_first()?;
    let header = &header[..=header.iter().rposition(|name| !name.is_empty())?];
    let is_same = |name: &str, (_, row): &(usize, Fields)| row[0].eq_ignore_ascii_case(name);
    // R leaves out the corner.
    let corner = (0..2).rfind(|&at| header.get(at).zip(below.first()).is_some_and(|(name, row)| is_same(name, row)))?;
    let names = &header[corner..];
    let is_row = |(row, name): (&(usize, Fields), &Cow<str>)| {
        let are_numbers = || row.1[1..].iter().all(|cell| is_null(cell) || parse_number(cell, None).is_ok());
        row.1.len() > names.len() && is_same(name, row) && are_numbers()
    };
    let is_whole = below.len() == names.len() || (below.len() >= 20 && below.len() < names.len());
    let are_distinct = || names.iter().collect::<hashbrown::HashSet<_>>().len() == names.len();
    // The rows spell the names that count.
    let spelled = |(at, name): (usize, &Cow<str>)| below.get(at).map_or(name, |(_, row)| &row[0]).to_string();
    (names.len() > 2 && is_whole && below.iter().zip(names).all(is_row) && are_distinct())
        .then(|| names.iter().enumerate().map(spelled).collect())
}

/// What to ask about rows with no header that may be no table of events.
pub(super) fn doubt_table(rows: &[(usize, Fields)], columns: &[Column]) -> Option<&'static str> {
    let is_cut_dictionary = |field: &Cow<str>| field.contains("{'") && !field.contains('}');
    if rows.iter().all(|(_, row)| row.iter().any(is_cut_dictionary)) && !rows.is_empty() {
        return Some(
            "this looks like an edge list of NetworkX, but is not two ids and a dictionary on each line: write it again",
        );
    }
    let is_square = rows.len() > 2 && rows.iter().all(|(_, row)| row.len() == rows.len());
    let is_zero = |cell: &str| parse_number(cell, None) == Ok(0.0);
    if is_square && rows.iter().enumerate().all(|(at, (_, row))| is_zero(&row[at])) {
        return Some("this looks like an adjacency matrix: pass --format matrix or else --columns");
    }
    let filled = |row: &'_ Fields| row.iter().filter(|field| !field.is_empty()).count();
    let widths: hashbrown::HashSet<usize> = rows.iter().map(|(_, row)| filled(row)).collect();
    let ends: hashbrown::HashSet<&str> =
        rows.iter().flat_map(|(_, row)| row.iter().take(2)).map(|id| id.trim_end_matches(':')).collect();
    let further: Vec<&str> =
        rows.iter().flat_map(|(_, row)| row.iter().skip(2)).map(|id| &**id).filter(|id| !id.is_empty()).collect();
    let are_nodes = further.len() > 1 && 2 * further.iter().filter(|id| ends.contains(**id)).count() > further.len();
    let are_words = columns.len() > 2 && columns[1].varies() && columns.iter().all(|column| column.kind == Kind::Text);
    let has_times = columns.iter().any(|column| column.kind >= Kind::Epoch);
    let is_ragged = widths.len() > 2 && (are_nodes || widths.len() > 4);
    ((is_ragged && !has_times) || (are_words && are_nodes)).then_some(
        "this looks like an adjacency list, with a node and then all its neighbours in each row: pass --format adjacency \
         or else --columns src,dst",
    )
}

impl TextDecoder {
    pub(super) fn attributes_row(&mut self, line: &str, batch: &mut Batch) -> Result<(), Fault> {
        let ([src, dst], inside, _) = cut_attributes(line).ok_or_else(|| {
            Fault::malformed(
                "this is not two ids and a dictionary: if ids hold spaces, write the list with another delimiter",
            )
        })?;
        let mut members = vec![("src".into(), Datum::Text(src.into())), ("dst".into(), Datum::Text(dst.into()))];
        for (key, value) in split_outside(inside, |c| c == ',').into_iter().filter_map(|entry| entry.split_once(": ")) {
            members.push((python_text(key), Datum::Text(python_text(value))));
        }
        self.objects.read(&Datum::Object(members), self.place, &mut self.rows, batch);
        Ok(())
    }

    pub(super) fn adjacency_row(
        &mut self,
        fields: &[impl Deref<Target = str>],
        layout: &Layout,
        batch: &mut Batch,
    ) -> Result<(), Fault> {
        let mut ids: Vec<&str> = fields.iter().map(|id| &**id).collect();
        // As in `a: b, c`.
        if let Some((src, first)) = ids.first().and_then(|first| first.split_once(": ")) {
            ids.splice(..1, [src, first]);
        }
        let trim = |id| if layout.delimiter == SPACES { str::trim_end_matches(id, ',') } else { id };
        let neighbours: Vec<&str> = ids.iter().skip(1).copied().map(trim).filter(|id| !id.is_empty()).collect();
        let mut row = Roles::default();
        row[Role::Src] = ids.first().map_or("", |src| src.trim_end_matches(':'));
        if neighbours.is_empty() { Ok(()) } else { self.rows.push_to(&row, &neighbours, self.place, batch) }
    }

    /// Nodes with no names are numbered from 0.
    pub(super) fn matrix_row(
        &mut self,
        fields: &[impl Deref<Target = str>],
        layout: &Layout,
        batch: &mut Batch,
    ) -> Result<(), Fault> {
        if !layout
            .width
            .and_then(|width| fields.get(width..))
            .is_some_and(|rest| rest.iter().all(|cell| cell.is_empty()))
        {
            return Err(Fault::malformed("this row of the matrix is not as long as the others: complete it"));
        }
        let name = |at: usize| layout.names.get(at).map_or_else(|| Cow::from(at.to_string()), Cow::from);
        let is_named = !layout.names.is_empty();
        let src = if is_named { Cow::from(&*fields[0]) } else { name(self.matrix_rows) };
        self.matrix_rows += 1;
        let first_row = batch.rows.len();
        let cells = fields.iter().skip(is_named.into()).enumerate();
        let pushed = cells.filter(|(_, cell)| !is_null(cell)).try_for_each(|(at, cell)| {
            let not_number =
                |_| Fault::malformed(format!("{} is no number, as a matrix's cells must be", quoted(cell)));
            if parse_number(cell, layout.decimal).map_err(not_number)? == 0.0 {
                return Ok(());
            }
            let dst = name(at);
            let mut row = Roles::default();
            row[Role::Src] = &*src;
            row[Role::Dst] = &*dst;
            row[Role::Weight] = &**cell;
            self.rows.push(&row, self.place, batch)
        });
        pushed.inspect_err(|_| batch.rows.truncate(first_row))
    }
}
