//! Which columns of a Parquet or Arrow table are read.

use strum::VariantArray;

use crate::app::format::changes::MARKS;
use crate::app::format::detect::columns::{MoreDst, Role, resolve};
use crate::app::format::detect::time_field::{Evidence, guess_time_field};
use crate::app::format::objects::ObjectReader;
use crate::app::format::{Condition, DecodeOptions, TimeNeed, Undecidable};
use crate::support::text::{printable, quoted};

/// Takes each column's name, and whether it holds timestamps. Returns a reader for the rows, and the columns that it
/// needs, in order.
pub(super) fn choose_columns(
    columns: &[(&str, bool)],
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
    let mut found = resolve(&names, Some(&given)).map_err(Undecidable)?;
    if found[Role::Time].is_none() && given[Role::Time].is_none() {
        given[Role::Time] =
            guess_time_field(&mut found, &names, |at| Evidence::Declared(columns[at].1)).map(|at| names[at].into());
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
    // With no ends, the values of all columns are wanted to find them by. Positions count all columns too.
    let needs_all = !has_ends || options.more_dst.iter().any(|more| matches!(more, MoreDst::At(_)));
    let is_wanted = |at: &usize| {
        let is_noted = MARKS.contains(&names[*at]) || names[*at].eq_ignore_ascii_case("cc");
        needs_all || found.role_at(*at).is_some() || tested.contains(at) || more.contains(at) || is_noted
    };
    Ok((ObjectReader::new(Some(given), options), (0..names.len()).filter(is_wanted).collect()))
}

/// Passes each row of a small Parquet file to `take`.
pub(crate) fn for_each_row_as_json(
    file: super::Slice,
    take: impl FnMut(&str) -> anyhow::Result<()>,
) -> anyhow::Result<()> {
    super::parquet::for_each_row_as_json(file, take)
}

/// A data frame in memory, whose columns belong to whoever made it.
#[derive(Clone)]
pub(crate) struct Frame {
    pub schema: arrow_schema::SchemaRef,
    pub batches: std::sync::Arc<[arrow_array::RecordBatch]>,
}
