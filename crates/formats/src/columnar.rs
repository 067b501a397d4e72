//! What Parquet and Arrow tables share: which columns are read, and the short way for plain rows.

use arrow_schema::{DataType, Field};
use strum::VariantArray;

use crate::batch::{Batch, Place};
use crate::changes::MARKS;
use crate::detect::columns::{Columns, MoreDst, Role, resolve_beside_dates};
use crate::detect::time_field::{Evidence, guess_time_field, names_a_clock};
use crate::objects::ObjectReader;
use crate::row::RowReader;
use crate::time::TimeParser;
use crate::{Condition, DecodeOptions, TimeNeed, Undecidable};
use tiestream_core::{Time, printable, quoted};

/// As much of a column's type as bears on which is the time.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ColumnType {
    Instant,
    Number,
    Duration,
    /// Of pandas: a count of days, months or any other unit, which passes for a number.
    Period,
    Other,
}

impl ColumnType {
    pub fn of(field: &Field) -> ColumnType {
        match field.data_type() {
            _ if field.extension_type_name() == Some("pandas.period") => ColumnType::Period,
            DataType::Timestamp(..) | DataType::Date32 | DataType::Date64 => ColumnType::Instant,
            DataType::Duration(_) => ColumnType::Duration,
            kind if kind.is_numeric() => ColumnType::Number,
            _ => ColumnType::Other,
        }
    }
}

/// Takes each column's name and type. Returns a reader for the rows, and the columns that it
/// needs, in order.
pub(super) fn choose_columns(
    columns: &[(&str, ColumnType)],
    options: &DecodeOptions,
) -> Result<(ObjectReader, Vec<usize>), Undecidable> {
    let names: Vec<&str> = columns.iter().map(|&(name, _)| name).collect();
    let mut given = options.names_among(&names).unwrap_or_default();
    let listed = || printable(&names.join(", ")).chars().take(300).collect::<String>();
    let mut tested = Vec::new();
    for Condition { field, .. } in &options.conditions {
        let outer = field.split('.').next().unwrap_or(field);
        let column = names.iter().position(|name| name.eq_ignore_ascii_case(field) || name.eq_ignore_ascii_case(outer));
        let lost = || Undecidable(format!("--where names no column {}: the columns are {}", quoted(field), listed()));
        tested.push(column.ok_or_else(lost)?);
    }
    if options.program.is_some() {
        return Ok((ObjectReader::new(Some(given), options), (0..names.len()).collect()));
    }
    let is_instant = |at: usize| columns[at].1 == ColumnType::Instant;
    let mut found = resolve_beside_dates(&names, Some(&given), is_instant).map_err(Undecidable)?;
    if found[Role::Time].is_none() && given[Role::Time].is_none() {
        given[Role::Time] =
            guess_time_field(&mut found, &names, |at| Evidence::Declared(is_instant(at))).map(|at| names[at].into());
    }
    let is_missing = |role: Role| found[role].is_none() && !options.supplied[role];
    let is_lost = |&role: &Role| is_missing(role) && given[role].as_ref().is_some_and(|name| !name.is_empty());
    let more: Option<Vec<usize>> = options.more_dst.iter().map(|more| more.position(&names)).collect();
    let has_ends = found.has_ends_with(&options.supplied);
    let lacks_time = has_ends && is_missing(Role::Time) && options.time == TimeNeed::Required;
    let Some(more) = more.filter(|_| !lacks_time && !Role::VARIANTS.iter().any(is_lost)) else {
        let names = listed();
        return Err(Undecidable(format!(
            "the columns are {names}: say which is which with --columns src=NAME,dst=NAME,time=NAME"
        )));
    };
    let is_date = |name: &str| name.eq_ignore_ascii_case("date");
    let time = found[Role::Time].map(|at| (quoted(names[at]), columns[at].1));
    match &time {
        _ if options.time != TimeNeed::Required => {}
        Some((name, ColumnType::Period)) => {
            return Err(Undecidable(format!(
                "the column {name} holds pandas periods, which are no times: convert it with .dt.to_timestamp()"
            )));
        }
        Some((name, ColumnType::Duration)) if given[Role::Time].is_none() && names.iter().any(|name| is_date(name)) => {
            return Err(Undecidable(format!(
                "the column {name} holds lengths of time, beside a date: add the two up, or pass --columns time=date"
            )));
        }
        _ => {}
    }
    // A column more can take a Parquet file off the short way, so the date is read only if the time may lack one.
    let may_lack_date = matches!(time, Some((_, ColumnType::Other)));
    let may_lack_clock = found[Role::Time].is_some_and(|at| is_date(names[at]));
    // With no ends, the values of all columns are wanted to find them by. Positions count all columns too.
    let needs_all = options.surveys || !has_ends || options.more_dst.iter().any(|more| matches!(more, MoreDst::At(_)));
    let is_wanted = |at: &usize| {
        let is_noted = MARKS.contains(&names[*at]) || names[*at].eq_ignore_ascii_case("cc");
        let completes_time = (may_lack_date && is_date(names[*at])) || (may_lack_clock && names_a_clock(names[*at]));
        needs_all
            || completes_time
            || found.role_at(*at).is_some()
            || tested.contains(at)
            || more.contains(at)
            || is_noted
    };
    if options.surveys && is_missing(Role::Time) {
        // The columns that only the survey reads must not give it a time that the events will lack.
        given[Role::Time] = Some(String::new());
    }
    Ok((ObjectReader::new(Some(given), options), (0..names.len()).filter(is_wanted).collect()))
}

/// A column's cells, where they can be taken as they lie. `None` sends a row the long way.
pub(super) trait PlainCells {
    /// An id that needs no care. If it is a number and there is no room for `digits`, any other stands for it.
    fn id<'a>(&'a self, row: usize, digits: Option<&'a mut itoa::Buffer>) -> Option<&'a str>;

    fn time(&self, row: usize, times: &TimeParser) -> Option<Time>;

    /// Whether, as a weight that is not used, it deserves no warning.
    fn is_harmless(&self, row: usize) -> bool;
}

/// Adds a row the short way, if it is a plain contact. `roles` must have no item, graph or clock.
#[inline(always)]
pub(super) fn push_contact(
    columns: &[impl PlainCells],
    row: usize,
    roles: &Columns,
    place: Place,
    rows: &RowReader,
    batch: &mut Batch,
) -> Option<()> {
    let column = |role| columns.get(roles[role]?);
    let [one, other] = &mut [itoa::Buffer::new(); 2];
    let src = column(Role::Src)?.id(row, (!rows.only_checks).then_some(one))?;
    let dst = column(Role::Dst)?.id(row, (!rows.only_checks).then_some(other))?;
    let time = column(Role::Time)?.time(row, &rows.times)?;
    let is_plain = column(Role::Weight).is_none_or(|weight| weight.is_harmless(row));
    (is_plain && rows.push_contact(src, dst, time, place, batch)).then_some(())
}

/// Passes each row of a small Parquet file to `take`.
pub fn for_each_row_as_json(file: super::Slice, take: impl FnMut(&str) -> anyhow::Result<()>) -> anyhow::Result<()> {
    super::parquet::for_each_row_as_json(file, take)
}

/// The names of a Parquet file's columns.
pub fn column_names(file: super::Slice) -> anyhow::Result<Vec<String>> {
    super::parquet::column_names(file)
}

/// A data frame in memory, whose columns belong to whoever made it.
#[derive(Clone)]
pub struct Frame {
    pub schema: arrow_schema::SchemaRef,
    pub batches: std::sync::Arc<[arrow_array::RecordBatch]>,
}
