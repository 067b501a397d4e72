//! Checks on the files that settings name: none is destroyed, and none gets a name that belies its format.

use std::path::Path;

use super::values::{Result, Values};
use crate::app::connector::{Endpoint, FileId};

const JSON: &[&str] = &["jsonl", "ndjson", "json"];
const GRAPHML: &[&str] = &["graphml", "xml"];
/// Endings of formats that are never written.
#[rustfmt::skip]
const FOREIGN: &[&str] = &[
    "parquet", "pq", "arrow", "feather", "ipc", "orc", "avro", "pb", "xlsx", "xls", "ods", "tsv", "db", "sqlite",
    "duckdb", "pkl", "h5", "gexf", "gml", "dot", "gv", "net", "gephi", "html", "svg", "png", "pdf", "yaml", "yml",
    "gz", "zst", "bz2", "xz", "lz4", "zip", "tar", "tgz",
];

/// What a command writes to its output.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Content {
    Records,
    GraphMl,
}

/// Refuses a file whose ending names another format than the one that it would get. An unknown ending names none.
pub(crate) fn check_endings(values: &Values, content: Content) -> Result<()> {
    match content {
        Content::Records => check_ending(values, "output.target", &[JSON, &["csv"]].concat(), ".jsonl or .csv")?,
        Content::GraphMl => check_ending(values, "output.target", GRAPHML, ".graphml")?,
    }
    check_ending(values, "output.dead_letter", JSON, ".jsonl")
}

fn check_ending(values: &Values, key: &str, fitting: &[&str], cure: &str) -> Result<()> {
    let Some(Endpoint::File(path)) = values.optional(key)? else { return Ok(()) };
    let ending = path.extension().unwrap_or_default().to_string_lossy().to_lowercase();
    let is_known = [JSON, GRAPHML, FOREIGN, &["csv"]].iter().any(|endings| endings.contains(&ending.as_str()));
    if is_known && !fitting.contains(&ending.as_str()) {
        return Err(values.invalid(key, format!("a .{ending} file cannot be written here: end the name in {cure}")));
    }
    Ok(())
}

/// An output must be neither the other output, nor a file that an analysis reads.
pub(super) fn check_overwrites(values: &Values, output: &Endpoint, dead_letter: Option<&Endpoint>) -> Result<()> {
    let written = [FileId::of_output(output), dead_letter.and_then(FileId::of_output)];
    // Standard output takes both in turn, through one descriptor.
    let are_both_standard = *output == Endpoint::Standard && dead_letter == Some(output);
    if written[0].is_some() && written[0] == written[1] && !are_both_standard {
        return Err(values.invalid("output.dead_letter", "the output goes there already: name another file"));
    }
    for key in ["ties.truth", "spanners.communities", "effectors.active", "links.candidates"] {
        let table = values.text(key).and_then(|path| FileId::of_path(Path::new(path)));
        if table.is_some() && written.contains(&table) {
            return Err(values.invalid(key, "it is an input, and writing to it would destroy it: name another output"));
        }
    }
    Ok(())
}
