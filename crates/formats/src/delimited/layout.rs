//! The shape of delimited text, detected from its first lines.

use std::fmt;

use strum::VariantArray;

use super::forms::{Form, detect_attributes, doubt_table, matrix_header};
use super::header::{declared_fields, find_header, from_header, names_ends};
use super::matrix_market::size_line;
use super::sections::{Sections, table_length};
use super::split::{Fields, SPACES, detect_delimiter, is_ignored, split};
use crate::detect::columns::{ColumnSpec, Columns, MoreDst, Role, Roles, unread_copies};
use crate::detect::guess::{Column, DetectError, Kind, counts_from, guess};
use crate::number::{DecimalMark, implied_mark};
use crate::warnings::{Doubt, DoubtKind};
use crate::{Condition, DecodeOptions, Format, TimeNeed, Undecidable};
use tiestream_core::{printable, quoted};

/// How many lines detection looks at.
pub const SAMPLE: usize = 1000;

#[derive(Clone, Debug, Default, PartialEq, serde::Serialize, serde::Deserialize)]
pub struct Layout {
    pub delimiter: u8,
    pub columns: Columns,
    /// The most fields that a row may fill, if more would mean that its fields have slipped.
    pub width: Option<usize>,
    /// The header's names for `src` and `dst`, by which a repeat of it is known.
    pub header: Option<[String; 2]>,
    pub decimal: Option<DecimalMark>,
    /// Whether a dataframe has written whole-number ids as `7.0`.
    pub float_ids: bool,
    /// The header, if `--where`, `--jq` or a matrix needs it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub names: Vec<String>,
    #[serde(default, skip_serializing_if = "Form::is_table")]
    pub form: Form,
    /// The columns of further recipients.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub more_dst: Vec<usize>,
    /// Whether the text itself says that its two ends are different kinds of node.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub is_bipartite: bool,
}

/// What the first lines have shown.
#[derive(Default)]
pub(crate) struct Detected {
    pub layout: Layout,
    /// How many of them come before the data.
    pub start: usize,
    /// What the user should check.
    pub doubts: Vec<Doubt>,
    pub header: Vec<String>,
    pub sections: Sections,
}

impl Layout {
    /// The column that each condition tests: by its name in the header, or by its number.
    pub fn tested(&self, conditions: &[Condition]) -> Result<Vec<usize>, Undecidable> {
        let column = |Condition { field, .. }: &Condition| {
            let named = self.names.iter().position(|name| name.to_lowercase() == field.to_lowercase());
            let numbered =
                || field.parse::<usize>().ok()?.checked_sub(1).filter(|&at| self.width.is_none_or(|width| at < width));
            named.or_else(numbered).ok_or_else(|| {
                let cure = match self.names.is_empty() {
                    true => "there is no header, so give a column's number, counted from 1".into(),
                    false => format!(
                        "the header has {}",
                        printable(&self.names.join(", ")).chars().take(300).collect::<String>()
                    ),
                };
                Undecidable(format!("--where names no column {}: {cure}", quoted(field)))
            })
        };
        conditions.iter().map(column).collect()
    }
}

impl fmt::Display for Layout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let delimiter = match self.delimiter {
            SPACES => "spaces".into(),
            b'\t' => "tabs".into(),
            other => format!("'{}'", char::from(other)),
        };
        let header = if self.header.is_some() { "a" } else { "no" };
        match self.form {
            Form::Table => {
                write!(f, "text delimited by {delimiter}, with {header} header, as --columns {}", self.columns)?
            }
            Form::Attributes => f.write_str("an edge list of NetworkX")?,
            Form::Adjacency => write!(f, "an adjacency list delimited by {delimiter}")?,
            Form::Matrix => write!(f, "an adjacency matrix delimited by {delimiter}")?,
        }
        for at in &self.more_dst {
            write!(f, ", with column {} as dst too", at + 1)?;
        }
        f.write_str(if self.is_bipartite { ", and bipartite by its own account" } else { "" })?;
        f.write_str(if self.float_ids { ", reading ids such as 7.0 as 7" } else { "" })
    }
}

/// A layout that is no table. Lists and matrices have no times, and no fields to choose by.
fn other_form(layout: Layout, start: usize, options: &DecodeOptions) -> Result<Detected, DetectError> {
    if layout.form != Form::Attributes && options.time == TimeNeed::Required && !options.supplied[Role::Time] {
        return Err(DetectError::Ambiguous(format!(
            "{layout} has no times: take it as one graph with `tiestream analyze`"
        )));
    } else if layout.form != Form::Attributes && (options.program.is_some() || !options.conditions.is_empty()) {
        return Err(DetectError::Ambiguous(format!("{layout} has no fields: leave out --where and --jq")));
    }
    let decimal = options.decimal.or((layout.delimiter != b';').then_some(DecimalMark::Point));
    Ok(Detected { layout: Layout { decimal, ..layout }, start, ..Detected::default() })
}

/// The first rows of a table, under its header.
struct FirstRows<'a> {
    delimiter: u8,
    /// How many fields most have.
    width: usize,
    header: Option<Fields<'a>>,
    /// Each with the index of its line.
    rows: Vec<(usize, Fields<'a>)>,
    /// How many lines come before the data.
    start: usize,
    is_matrix: bool,
}

/// `None` if the line has a bad quote, or only empty fields.
fn fields_of(line: &str, delimiter: u8) -> Option<Fields<'_>> {
    let mut fields = Fields::new();
    split(line, delimiter, &mut fields).ok()?;
    fields.iter().any(|field| !field.is_empty()).then_some(fields)
}

/// With a program, `--columns` is about what that yields.
fn given_names(options: &DecodeOptions) -> Option<&Roles<Option<String>>> {
    options.given_names().filter(|_| options.program.is_none())
}

/// The layout of these records, each of which is a line unless a quoted field spans lines.
pub(crate) fn detect(lines: &[&str], options: &DecodeOptions) -> Result<Detected, DetectError> {
    // Excel may name the delimiter on a line of its own.
    let hint =
        lines.first().and_then(|line| line.trim_matches('"').strip_prefix("sep=")).and_then(|rest| rest.bytes().next());
    let mut data: Vec<usize> = (0..lines.len()).filter(|&at| !is_ignored(lines[at])).collect();
    let size = size_line(lines, &data, lines.len() < SAMPLE, options);
    let is_matrix = size.is_some() || lines.first().is_some_and(|line| line.contains("%MatrixMarket"));
    let start = data.drain(..usize::from(hint.is_some() || is_matrix).min(data.len())).next().map_or(0, |at| at + 1);

    let texts: Vec<&str> = data.iter().map(|&at| lines[at]).collect();
    let has_positions = matches!(options.columns, Some(ColumnSpec::Positions(_)));
    if let Some(delimiter) = detect_attributes(&texts).filter(|_| !has_positions) {
        return other_form(Layout { delimiter, form: Form::Attributes, ..Layout::default() }, start, options);
    }
    let (delimiter, width) =
        detect_delimiter(&texts, options.delimiter.or(hint.filter(u8::is_ascii))).ok_or_else(|| {
            DetectError::Unreadable(
                "expected JSON, or fields between commas, semicolons, tabs, bars or spaces: see --delimiter".into(),
            )
        })?;
    let rows: Vec<_> = data.iter().filter_map(|&at| Some((at, fields_of(lines[at], delimiter)?))).collect();

    let form = |form, width, names| Layout { delimiter, form, width, names, ..Layout::default() };
    match (options.format, matrix_header(&rows)) {
        (Some(Format::Adjacency), _) => return other_form(form(Form::Adjacency, None, Vec::new()), start, options),
        (format, Some((line, names))) if options.leaves_layout_open() || format == Some(Format::Matrix) => {
            return other_form(form(Form::Matrix, Some(names.len() + 1), names), line + 1, options);
        }
        (Some(Format::Matrix), _) => return other_form(form(Form::Matrix, Some(width), Vec::new()), start, options),
        _ => {}
    }

    let mut table = FirstRows { delimiter, width, header: None, rows, start, is_matrix };
    table.take_header(&lines[..data[0]], options);
    table.rows.truncate(table_length(&table.rows, &options.times));
    let mut found = table.detect(lines, texts[0], options)?;
    // That is how KONECT marks a bipartite graph.
    found.layout.is_bipartite = size.is_some_and(|size| !size.is_square) || lines[0].starts_with("% bip");
    if size.is_some_and(|size| size.is_doubtful) && !options.ids.is_bipartite {
        let text = "the first row is read as the size of a matrix, whose rows and columns are two kinds of node: to \
                    accept that pass --bipartite, and if it is an edge, --format csv";
        found.doubts.push(Doubt::new(DoubtKind::TwoKinds, text.into()));
    }
    Ok(found)
}

impl<'a> FirstRows<'a> {
    /// Finds the header among the rows, or in the comments `above` them.
    fn take_header(&mut self, above: &[&'a str], options: &DecodeOptions) {
        let FirstRows { delimiter, width, .. } = *self;
        let given = given_names(options);
        let mut declared = above.iter().rev().filter_map(|line| fields_of(declared_fields(line)?, delimiter));
        if let Some(names) = declared.find(|names| names.len() == width) {
            self.header = Some(names);
        } else if let Some(at) = find_header(&self.rows, width, given, options) {
            self.start = self.rows[at].0 + 1;
            self.header = self.rows.drain(..=at).next_back().map(|(_, fields)| fields);
        } else if let Some(comment) = above.iter().rfind(|line| !line.trim().is_empty()) {
            self.header = fields_of(comment.trim_start_matches(['#', '%', ' ']), delimiter)
                .filter(|names| names.len() == width && names_ends(names, given, options));
        }
    }

    /// The name of each column, or none if there is no header.
    fn names(&self, lines: &[&str]) -> Vec<&str> {
        let rows = &self.rows;
        let mut names: Vec<&str> = self.header.iter().flatten().map(|name| &**name).collect();
        // R writes row names, but no header for them.
        let is_numbered =
            |(_, fields): &(usize, Fields)| fields.len() == names.len() + 1 && fields[0].parse::<u64>().is_ok();
        let is_quoted = |(line, _): &(usize, Fields)| lines[*line].starts_with('"');
        let counts_rows = || counts_from(1, &rows.iter().map(|(_, fields)| &*fields[0]).collect::<Vec<_>>());
        if !names.is_empty()
            && !rows.is_empty()
            && rows.iter().all(is_numbered)
            && (counts_rows() || rows.iter().all(is_quoted))
        {
            names.insert(0, "");
        }
        names
    }

    /// Each role's column. `first_line` is for a message.
    fn roles(
        &self,
        names: &[&str],
        values: &[Column],
        first_line: &str,
        options: &DecodeOptions,
        doubts: &mut Vec<Doubt>,
    ) -> Result<Columns, DetectError> {
        let is_only_supplied = |given: &Roles<Option<String>>| {
            let is_other = |role: Role| options.supplied[role] && !matches!(role, Role::Src | Role::Dst | Role::Time);
            Role::VARIANTS.iter().all(|&role| given[role].is_none() || is_other(role))
        };
        let may_be_other_form =
            options.leaves_layout_open() && self.header.is_none() && options.time != TimeNeed::Stamped;
        if let Some(doubt) = may_be_other_form.then(|| doubt_table(&self.rows, values)).flatten() {
            return Err(DetectError::Ambiguous(doubt.into()));
        }
        let is_untimed =
            options.time == TimeNeed::Optional || values.last().is_some_and(|last| last.kind < Kind::Epoch);
        match &options.columns {
            _ if options.program.is_some() => Ok(Columns::default()),
            Some(ColumnSpec::Positions(columns)) => Ok(*columns),
            _ if self.header.is_some() => from_header(names, values, given_names(options), options, doubts),
            Some(ColumnSpec::Names(given)) if is_only_supplied(given) => guess(values, options),
            Some(ColumnSpec::Names(_)) => Err(DetectError::Unreadable(format!(
                "no header has the names in --columns; the first line is {}: correct them, or give --columns by \
                 position",
                quoted(first_line)
            ))),
            None if values.iter().filter(|column| column.is_keyed()).count() > 1 => Err(DetectError::Unreadable(
                "fields such as key=value are not read: write the log as JSON Lines, or give --columns if those are \
                 the ids"
                    .into(),
            )),
            None if self.is_matrix && is_untimed => {
                Ok(Columns::of(&[(Role::Src, 0), (Role::Dst, 1), (Role::Weight, 2)][..values.len().clamp(2, 3)]))
            }
            None => guess(values, options),
        }
    }

    fn detect(&self, lines: &[&str], first_line: &str, options: &DecodeOptions) -> Result<Detected, DetectError> {
        let FirstRows { delimiter, ref header, ref rows, start, .. } = *self;
        let names = self.names(lines);
        let width = if names.is_empty() { self.width } else { names.len() };
        let cells = |at: usize| rows.iter().map(move |(_, fields)| fields.get(at).map_or("", |field| &**field));
        let mut values: Vec<Column> = (0..width.min(256)).map(|at| Column::new(cells(at), &options.times)).collect();
        while names.is_empty() && values.len() > 2 && values.last().is_some_and(|column| column.values.is_empty()) {
            values.pop();
        }
        let mut doubts = Vec::new();
        let columns = self.roles(&names, &values, first_line, options, &mut doubts)?;
        let sampled = |role: Role| columns[role].and_then(|at| values.get(at)).map_or(&[][..], |column| &column.values);
        let name = |role: Role| columns[role].and_then(|at| names.get(at).copied()).unwrap_or("");
        let needs_time = options.time == TimeNeed::Required;
        if columns[Role::Time].is_none() && needs_time && options.program.is_none() && !options.supplied[Role::Time] {
            return Err(DetectError::Unreadable(
                "there is no time column: name it with --columns, or take the file as one graph with `tiestream analyze`"
                    .into(),
            ));
        }
        options
            .times
            .check_numbers(name(Role::Time), sampled(Role::Time), needs_time)
            .map_err(DetectError::Ambiguous)?;

        let is_compared =
            |at: &usize| options.conditions.iter().any(|it| it.compares(names.get(*at).unwrap_or(&""), at + 1));
        let compared = (0..values.len()).filter(is_compared).flat_map(|at| &values[at].values);
        let mut numbers = sampled(Role::Weight).iter().chain(sampled(Role::Time)).chain(compared);
        let implied = numbers.find_map(|value| implied_mark(value));
        let is_float = |id: &&str| id.strip_suffix(".0").is_some_and(|whole| whole.parse::<i64>().is_ok());
        let [src, dst] = [Role::Src, Role::Dst].map(sampled);
        let place = |more: &MoreDst| {
            let lost = || DetectError::Ambiguous(format!("--columns {more} names no column: check its spelling"));
            more.position(&names).ok_or_else(lost)
        };
        let more_dst: Vec<usize> =
            options.more_dst.iter().filter(|_| options.program.is_none()).map(place).collect::<Result<_, _>>()?;
        if !matches!(options.columns, Some(ColumnSpec::Positions(_))) {
            let copies = unread_copies(&names, &columns, given_names(options));
            doubts.extend(copies.map(|text| Doubt::new(DoubtKind::Copies, text)));
        }
        // The last name may stand for a list of values. If it has a role, the fields have slipped.
        let overflows = rows.len() > 1 && rows.iter().all(|(_, fields)| fields.len() > names.len());
        let is_open_ended =
            header.is_some() && overflows && columns.role_at(width - 1).is_none() && !more_dst.contains(&(width - 1));
        let owned: Vec<String> = names.iter().map(|&name| name.into()).collect();
        let needs_names = options.program.is_some() || !options.conditions.is_empty();
        let layout = Layout {
            delimiter,
            columns,
            more_dst,
            width: (!is_open_ended && (header.is_some() || options.columns.is_none())).then_some(width),
            header: header.is_some().then(|| [Role::Src, Role::Dst].map(|end| name(end).into())),
            decimal: options.decimal.or(implied).or((delimiter != b';').then_some(DecimalMark::Point)),
            float_ids: [(src, dst), (dst, src)].iter().any(|(floats, wholes)| {
                !floats.is_empty() && floats.iter().all(is_float) && wholes.iter().all(|id| id.parse::<i64>().is_ok())
            }),
            names: if needs_names { owned.clone() } else { Vec::new() },
            ..Layout::default()
        };
        // In a stream, a row must not depend on those before it.
        let is_file = options.time != TimeNeed::Stamped && options.program.is_none();
        let sections = if is_file { Sections::new(rows, &values, &layout, options) } else { Sections::default() };
        Ok(Detected { layout, start, doubts, header: owned, sections })
    }
}
