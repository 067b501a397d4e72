//! Which columns of a Parquet file are read.

use strum::VariantArray;

use crate::app::format::changes::MARKS;
use crate::app::format::detect::columns::{ColumnSpec, Role, Roles, resolve};
use crate::app::format::detect::time_field::{Evidence, guess_time_field};
use crate::app::format::fields::ObjectReader;
use crate::app::format::{Condition, DecodeOptions, TimeNeed, Undecidable};
use crate::support::text::{printable, quoted};

/// Takes each column's name, and whether it holds timestamps. Returns a reader for the rows, and the columns that it
/// needs, in order.
pub(super) fn choose_columns(
    columns: &[(&str, bool)],
    options: &DecodeOptions,
) -> Result<(ObjectReader, Vec<usize>), Undecidable> {
    let names: Vec<&str> = columns.iter().map(|&(name, _)| name).collect();
    let mut given = match &options.columns {
        Some(ColumnSpec::Names(given)) => (**given).clone(),
        Some(ColumnSpec::Positions(positions)) => Roles(
            positions.0.map(|at| Some(at.and_then(|at| names.get(at)).map_or(String::new(), |name| name.to_string()))),
        ),
        None => Roles::default(),
    };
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
    let is_lost = |&role: &Role| found[role].is_none() && given[role].as_ref().is_some_and(|name| !name.is_empty());
    if !found.has_ends()
        || (found[Role::Time].is_none() && options.time == TimeNeed::Required)
        || Role::VARIANTS.iter().any(is_lost)
    {
        let names = listed();
        return Err(Undecidable(format!(
            "the columns are {names}: say which is which with --columns src=NAME,dst=NAME,time=NAME"
        )));
    }
    let is_wanted = |at: &usize| found.role_at(*at).is_some() || tested.contains(at) || MARKS.contains(&names[*at]);
    Ok((ObjectReader::new(Some(given), options), (0..names.len()).filter(is_wanted).collect()))
}
