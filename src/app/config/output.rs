//! Which records are written, in which format and layout.

use std::io::IsTerminal;
use std::path::Path;

use super::settings::Mode;
use super::values::{Result, Values};
use crate::app::analyses;
use crate::app::records::{NODE, parse_tables, table_named, usual_tables};
use tiestream_connectors::{Endpoint, TablePlace};
use tiestream_core::record::{TIE, Table};
use tiestream_formats::{Encoding, Layout, OutputFormat};

pub(crate) fn is_folder(path: &Path) -> bool {
    path.as_os_str().as_encoded_bytes().ends_with(b"/") || path.is_dir()
}

fn format(values: &Values, output: &Endpoint) -> Result<OutputFormat> {
    let refuse = |cause| Err(values.invalid("output.format", cause));
    match (values.optional_choice("output.format")?, output) {
        (Some(format), Endpoint::Kafka(_)) if format != OutputFormat::Jsonl => refuse("a topic takes only jsonl"),
        (Some(OutputFormat::Parquet), Endpoint::Standard) => {
            refuse("Parquet goes to a file or a folder: name one with --output")
        }
        (Some(OutputFormat::Table), Endpoint::File(path)) if is_folder(path) => {
            refuse("a folder takes parquet, csv or jsonl")
        }
        (Some(format), Endpoint::File(path))
            if format != OutputFormat::Parquet
                && OutputFormat::for_file(path) == OutputFormat::Parquet
                && !is_folder(path) =>
        {
            refuse("the output's name promises Parquet: change one of the two")
        }
        (Some(format), _) => Ok(format),
        (None, Endpoint::Standard) if std::io::stdout().is_terminal() => Ok(OutputFormat::Table),
        (None, Endpoint::File(path)) if is_folder(path) => Ok(OutputFormat::Parquet),
        (None, Endpoint::File(path)) => Ok(OutputFormat::for_file(path)),
        (None, _) => Ok(OutputFormat::Jsonl),
    }
}

/// The place is given only for an output of tables.
pub(super) fn encoding(values: &Values, mode: Mode, output: &Endpoint) -> Result<(Encoding, Option<TablePlace>)> {
    let format = format(values, output)?;
    let given = values.read("output.records", parse_tables)?;
    let records = given.clone().unwrap_or_else(usual_tables);
    if format == OutputFormat::Parquet && !cfg!(feature = "arrow") {
        return Err(values.invalid("output.target", "this build writes no Parquet: pass --output-format csv or jsonl"));
    }
    let tables =
        |records, place| Ok((Encoding { format, layout: Layout::Tables, records, is_brief: false }, Some(place)));
    let has_own_csv =
        |table: &Table| *table != TIE.table() && analyses::named(table.name).is_none_or(|kind| !kind.is_usual);
    let layout = match (output, format, records.only()) {
        (Endpoint::File(path), ..) if is_folder(path) => return tables(records, TablePlace::Folder(path.clone())),
        (_, OutputFormat::Parquet, _) if mode == Mode::Live => {
            return Err(values.invalid(
                "output.target",
                "a Parquet file cannot grow: name a folder, as in out/, in which files roll",
            ));
        }
        (Endpoint::File(path), OutputFormat::Parquet, only) => {
            let named = path.file_stem().and_then(|stem| table_named(stem.to_str()?));
            let usual = || values.main_table.or(named).unwrap_or(TIE.table());
            let cure = "a Parquet file holds one table: name one, or a folder for all, as in --output out/";
            let table = given.map_or(Some(usual()), |_| only).ok_or_else(|| values.invalid("output.records", cure))?;
            return tables([table].into_iter().collect(), TablePlace::File(path.clone()));
        }
        (_, OutputFormat::Csv, Some(table)) => Layout::Rows(table),
        (_, OutputFormat::Csv, None) if let Some(table) = values.main_table.filter(has_own_csv) => {
            if given.is_some() {
                return Err(
                    values.invalid("output.records", "this CSV file holds one table: name one, or a folder for all")
                );
            }
            let records = [table].into_iter().collect();
            return Ok((Encoding { format, layout: Layout::Rows(table), records, is_brief: false }, None));
        }
        (_, OutputFormat::Csv, None) if records.has(NODE.name) => {
            return Err(values.invalid(
                "output.records",
                "nodes need a CSV file of their own: name only them, or a folder, as in --output out/",
            ));
        }
        _ => Layout::Records,
    };
    Ok((Encoding { format, layout, records, is_brief: false }, None))
}
