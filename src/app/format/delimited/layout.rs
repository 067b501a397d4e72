//! The shape of delimited text, detected from its first lines.

use std::fmt;

use strum::VariantArray;

use super::split::{Fields, SPACES, detect_delimiter, is_ignored, split};
use crate::app::format::detect::columns::{ColumnSpec, Columns, Role, Roles, plain, resolve};
use crate::app::format::detect::guess::{Column, DetectError, Kind, counts_from, guess, kind_of};
use crate::app::format::detect::time_field::{Evidence, guess_time_field};
use crate::app::format::number::{DecimalMark, implied_mark};
use crate::app::format::{Condition, DecodeOptions, TimeNeed, Undecidable};
use crate::support::text::{printable, quoted};

/// How many lines detection looks at.
pub(crate) const SAMPLE: usize = 1000;
/// How far down a header may be.
const TITLE_LINES: usize = 20;

#[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize)]
pub(crate) struct Layout {
    pub delimiter: u8,
    pub columns: Columns,
    /// The most fields that a row may fill, if more would mean that its fields have slipped.
    pub width: Option<usize>,
    /// The header's names for `src` and `dst`, by which a repeat of it is known.
    pub header: Option<[String; 2]>,
    pub decimal: Option<DecimalMark>,
    /// Whether a dataframe has written whole-number ids as `7.0`.
    pub float_ids: bool,
    /// The header, if `--where` or `--jq` needs it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub names: Vec<String>,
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
        write!(f, "text delimited by {delimiter}, with {header} header, as --columns {}", self.columns)?;
        f.write_str(if self.float_ids { ", reading ids such as 7.0 as 7" } else { "" })
    }
}

/// The layout of these lines, and how many of them come before the data.
pub(crate) fn detect(lines: &[&str], options: &DecodeOptions) -> Result<(Layout, usize), DetectError> {
    // Excel may name the delimiter on a line of its own. Matrix Market's first row is the matrix's size.
    let hint =
        lines.first().and_then(|line| line.trim_matches('"').strip_prefix("sep=")).and_then(|rest| rest.bytes().next());
    let is_matrix = lines.first().is_some_and(|line| line.contains("%MatrixMarket"));
    let mut data: Vec<usize> = (0..lines.len()).filter(|&at| !is_ignored(lines[at])).collect();
    let mut start =
        data.drain(..usize::from(hint.is_some() || is_matrix).min(data.len())).next().map_or(0, |at| at + 1);

    let texts: Vec<&str> = data.iter().map(|&at| lines[at]).collect();
    let (delimiter, width) =
        detect_delimiter(&texts, options.delimiter.or(hint.filter(u8::is_ascii))).ok_or_else(|| {
            DetectError::Unreadable(
                "expected JSON, or fields between commas, semicolons, tabs, bars or spaces: see --delimiter".into(),
            )
        })?;
    let fields_of = |line| {
        let mut fields = Fields::new();
        split(line, delimiter, &mut fields)
            .is_ok()
            .then_some(fields)
            .filter(|fields| fields.iter().any(|field| !field.is_empty()))
    };
    let mut rows: Vec<(usize, Fields)> = data.iter().filter_map(|&at| Some((at, fields_of(lines[at])?))).collect();

    let given = if let Some(ColumnSpec::Names(names)) = &options.columns { Some(&**names) } else { None };
    // With a program, `--columns` is about what that yields.
    let given = given.filter(|_| options.program.is_none());
    let mut header = None;
    if let Some(at) = find_header(&rows, width, given, options) {
        header = rows.drain(..=at).next_back().map(|(line, fields)| {
            start = line + 1;
            fields
        });
    } else if let Some(comment) = lines[..data[0]].iter().rfind(|line| !line.trim().is_empty()) {
        header = fields_of(comment.trim_start_matches(['#', '%', ' ']))
            .filter(|names| names.len() == width && names_ends(names, given, options));
    }
    let mut names: Vec<&str> = header.iter().flatten().map(|name| &**name).collect();
    // R writes row names, but no header for them.
    let is_numbered =
        |(_, fields): &(usize, Fields)| fields.len() == names.len() + 1 && fields[0].parse::<u64>().is_ok();
    let is_quoted = |(line, _): &(usize, Fields)| lines[*line].starts_with('"');
    let counts_rows = counts_from(1, &rows.iter().map(|(_, fields)| &*fields[0]).collect::<Vec<_>>());
    if !names.is_empty()
        && !rows.is_empty()
        && rows.iter().all(is_numbered)
        && (counts_rows || rows.iter().all(is_quoted))
    {
        names.insert(0, "");
    }
    let width = if names.is_empty() { width } else { names.len() };
    let cells = |at: usize| rows.iter().filter_map(move |(_, fields)| fields.get(at).map(|field| &**field));
    let mut values: Vec<Column> = (0..width.min(256)).map(|at| Column::new(cells(at), &options.times)).collect();
    while names.is_empty() && values.len() > 2 && values.last().is_some_and(|column| column.values.is_empty()) {
        values.pop();
    }

    let needs_names = options.program.is_some() || !options.conditions.is_empty();
    let kept_names = names.iter().filter(|_| needs_names).map(|name| name.to_string()).collect();
    let is_only_supplied = |given: &Roles<Option<String>>| {
        let is_other = |role: Role| options.supplied[role] && !matches!(role, Role::Src | Role::Dst | Role::Time);
        Role::VARIANTS.iter().all(|&role| given[role].is_none() || is_other(role))
    };
    let columns = match &options.columns {
        _ if options.program.is_some() => Columns::default(),
        Some(ColumnSpec::Positions(columns)) => *columns,
        _ if header.is_some() => from_header(&names, &values, given, options)?,
        Some(ColumnSpec::Names(given)) if is_only_supplied(given) => guess(&values, options)?,
        Some(ColumnSpec::Names(_)) => {
            return Err(DetectError::Unreadable(format!(
                "no header has the names in --columns; the first line is {}: correct them, or give --columns by position",
                quoted(texts[0])
            )));
        }
        None if values.iter().filter(|column| column.is_keyed()).count() > 1 => {
            return Err(DetectError::Unreadable(
                "fields such as key=value are not read: write the log as JSON Lines, or give --columns if those are the ids".into(),
            ));
        }
        None if is_matrix && options.time == TimeNeed::Optional => {
            Columns::of(&[(Role::Src, 0), (Role::Dst, 1), (Role::Weight, 2)][..values.len().clamp(2, 3)])
        }
        None => guess(&values, options)?,
    };
    let sampled = |role: Role| columns[role].and_then(|at| values.get(at)).map_or(&[][..], |column| &column.values);
    if columns[Role::Time].is_none() && options.time == TimeNeed::Required && options.program.is_none() {
        return Err(DetectError::Unreadable(
            "there is no time column: name it with --columns, or take the file as one graph with `tiestream analyze`"
                .into(),
        ));
    }
    let time_name = columns[Role::Time].and_then(|at| names.get(at).copied()).unwrap_or("");
    options.times.check_numbers(time_name, sampled(Role::Time)).map_err(DetectError::Ambiguous)?;

    let implied = sampled(Role::Weight).iter().chain(sampled(Role::Time)).find_map(|value| implied_mark(value));
    let is_float = |id: &&str| id.strip_suffix(".0").is_some_and(|whole| whole.parse::<i64>().is_ok());
    let src = sampled(Role::Src);
    let dst = sampled(Role::Dst);
    let layout = Layout {
        delimiter,
        columns,
        width: (header.is_some() || options.columns.is_none()).then_some(width),
        header: header.is_some().then(|| {
            let name =
                |at: Option<usize>| at.and_then(|at| names.get(at)).map_or(String::new(), |name| name.to_string());
            [name(columns[Role::Src]), name(columns[Role::Dst])]
        }),
        decimal: options.decimal.or(implied).or((delimiter != b';').then_some(DecimalMark::Point)),
        float_ids: [(src, dst), (dst, src)].iter().any(|(floats, wholes)| {
            !floats.is_empty() && floats.iter().all(is_float) && wholes.iter().all(|id| id.parse::<i64>().is_ok())
        }),
        names: kept_names,
    };
    Ok((layout, start))
}

fn names_ends(fields: &Fields, given: Option<&Roles<Option<String>>>, options: &DecodeOptions) -> bool {
    let names: Vec<&str> = fields.iter().map(|name| &**name).collect();
    resolve(&names, given).map_or(true, |columns| columns.has_ends_with(&options.supplied))
}

/// A header names the ends, or has words where the rows below have numbers or dates. Only titles may be above it.
fn find_header(
    rows: &[(usize, Fields)],
    width: usize,
    given: Option<&Roles<Option<String>>>,
    options: &DecodeOptions,
) -> Option<usize> {
    let is_text = |field: &str| kind_of(field, &options.times) == Kind::Text;
    let filled = |fields: &Fields| fields.iter().filter(|field| !field.is_empty()).count();
    for (at, (_, fields)) in rows.iter().enumerate().take(TITLE_LINES) {
        let all_text = fields.iter().all(|field| is_text(field));
        // Single letters are ids as often as names, so they need a third name beside them.
        let wordy = fields.iter().any(|field| field.len() > 1) || ["u", "i"].contains(&&*fields[0].to_lowercase());
        let numbered = fields.len() > 2
            && fields.iter().enumerate().all(|(at, field)| field.is_empty() || *field == at.to_string());
        let is_id = |(column, name): (usize, &std::borrow::Cow<str>)| {
            let elsewhere = |(_, row): &(usize, Fields)| {
                row.iter().enumerate().any(|(other, field)| other != column && field == name)
            };
            name.len() == 1 && rows[at + 1..].iter().any(elsewhere)
        };
        let is_unlike = |(_, next): &(usize, Fields)| {
            next.iter().take(fields.len()).any(|field| kind_of(field, &options.times) != Kind::Number)
        };
        // With no rows below to tell by, `a,b,soon` is an event with a broken time, where --columns needs no header.
        let is_vague = || {
            let names: Vec<&str> = fields.iter().map(|name| &**name).collect();
            let is_timed =
                matches!(&options.columns, Some(ColumnSpec::Positions(columns)) if columns[Role::Time].is_some());
            is_timed && at + 1 == rows.len() && resolve(&names, None).is_ok_and(|columns| columns[Role::Time].is_none())
        };
        let is_named = all_text
            && wordy
            && !is_vague()
            && names_ends(fields, given, options)
            && !fields.iter().take(2).enumerate().all(is_id);
        if is_named || numbered && rows.len() > 2 && (fields[0].is_empty() || rows.get(at + 1).is_some_and(is_unlike)) {
            return Some(at);
        }
        if fields.len() == width && filled(fields) >= 2 && (!all_text || at + 1 == rows.len()) {
            break;
        }
    }
    let first = rows.iter().take(TITLE_LINES).position(|(_, fields)| fields.len() == width && filled(fields) >= 2)?;
    let below = |column: usize| {
        rows[first + 1..].iter().filter_map(move |(_, fields)| fields.get(column).map(|field| &**field))
    };
    let typed_below = (0..width.min(256)).any(|column| Column::new(below(column), &options.times).kind != Kind::Text);
    // Ids and a broken time would look the same, but then the ids would usually come again.
    let recurs = |name: &str| {
        !name.is_empty() && rows[first + 1..].iter().any(|(_, fields)| fields.iter().any(|field| field == name))
    };
    (typed_below && rows[first].1.iter().all(|name| is_text(name) && !recurs(name))).then_some(first)
}

fn from_header(
    names: &[&str],
    values: &[Column],
    given: Option<&Roles<Option<String>>>,
    options: &DecodeOptions,
) -> Result<Columns, DetectError> {
    let mut columns = resolve(names, given).map_err(DetectError::Ambiguous)?;
    let header = || printable(&names.join(", ")).chars().take(300).collect::<String>();
    let is_given = |role: Role| given.and_then(|given| given[role].as_deref());
    for &role in Role::VARIANTS {
        if let Some(name) =
            is_given(role).filter(|name| !name.is_empty() && columns[role].is_none() && !options.supplied[role])
        {
            return Err(DetectError::Ambiguous(format!(
                "no column is named {}: the header has {}",
                quoted(name),
                header()
            )));
        }
    }
    let kind = |at: usize| values.get(at).map_or(Kind::Text, |column| column.kind);
    let spare = |columns: &Columns| -> Vec<usize> {
        (0..names.len()).filter(|&at| columns.role_at(at).is_none() && !names[at].is_empty()).collect()
    };
    if let Some(time) = columns[Role::Time].filter(|&time| kind(time) == Kind::TimeOfDay)
        && let Some(date) = spare(&columns).into_iter().find(|&at| kind(at) == Kind::Date)
    {
        columns[Role::Time] = Some(date);
        columns[Role::Clock] = Some(time);
    }
    if let (Some(time), None, None) = (columns[Role::Time], columns[Role::Clock], is_given(Role::Time)) {
        let spare = spare(&columns);
        if let Some(&date) = spare.iter().find(|&&at| kind(time) == Kind::Number && kind(at) == Kind::Date) {
            let [time, date] = [time, date].map(|at| printable(names[at]));
            return Err(DetectError::Ambiguous(format!(
                "two columns could be the time: pass --columns time={date} or --columns time={time}"
            )));
        }
        let is_clock =
            |&at: &usize| kind(at) == Kind::TimeOfDay && ["hour", "clock", "timeofday"].contains(&&*plain(names[at]));
        let is_day = kind(time) == Kind::Date && !values[time].values.iter().any(|value| value.contains(':'));
        columns[Role::Clock] = spare.into_iter().find(is_clock).filter(|_| is_day);
    }
    if columns[Role::Time].is_none() && is_given(Role::Time).is_none() {
        let is_last_resort = columns.has_ends() && spare(&columns).len() == 1 && options.time == TimeNeed::Required;
        guess_time_field(&mut columns, names, |at| Evidence::Sample { kind: kind(at), is_last_resort });
    }
    match (spare(&columns).as_slice(), columns[Role::Src], columns[Role::Dst]) {
        _ if columns.has_ends_with(&options.supplied) => {}
        (&[dst], None, None) if options.supplied[Role::Src] => columns[Role::Dst] = Some(dst),
        (&[src, dst], None, None) if !options.supplied[Role::Src] => {
            (columns[Role::Src], columns[Role::Dst]) = (Some(src), Some(dst))
        }
        (&[src], None, _) if columns[Role::Dst].or(columns[Role::Item]).is_some() => columns[Role::Src] = Some(src),
        (&[dst], Some(_), None) => columns[Role::Dst] = Some(dst),
        _ => {
            return Err(DetectError::Ambiguous(format!(
                "the header ({}) does not say which columns are the two ends: pass --columns src=NAME,dst=NAME,time=NAME",
                header()
            )));
        }
    }
    Ok(columns)
}
