//! Which columns of a Parquet file are read.

use strum::VariantArray;

use crate::app::format::detect::columns::{ColumnSpec, Role, Roles, resolve};
use crate::app::format::detect::time_field::{Evidence, guess_time_field};
use crate::app::format::fields::ObjectReader;
use crate::app::format::{DecodeOptions, TimeNeed, Undecidable};
use crate::support::text::printable;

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
        let names = printable(&names.join(", ")).chars().take(300).collect::<String>();
        return Err(Undecidable(format!(
            "the columns are {names}: say which is which with --columns src=NAME,dst=NAME,time=NAME"
        )));
    }
    let wanted = (0..names.len()).filter(|&at| found.role_at(at).is_some()).collect();
    Ok((ObjectReader::new(Some(given)), wanted))
}
