//! Which format the ending of a file's name promises.

use std::path::Path;

use super::encoder::OutputFormat;

const JSON: &[&str] = &["jsonl", "ndjson", "json"];
const CSV: &[&str] = &["csv"];
const PARQUET: &[&str] = &["parquet", "pq"];
const GRAPHS: &[&str] = &["graphml", "xml", "gexf"];
const PAGES: &[&str] = &["html", "htm"];
/// Endings of formats that are never written.
#[rustfmt::skip]
const FOREIGN: &[&str] = &[
    "arrow", "feather", "ipc", "orc", "avro", "pb", "xlsx", "xls", "ods", "tsv", "db", "sqlite",
    "duckdb", "pkl", "h5", "gml", "dot", "gv", "net", "gephi", "svg", "png", "pdf", "yaml", "yml",
    "gz", "zst", "bz2", "xz", "lz4", "zip", "tar", "tgz",
];

/// What is written to a file.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Content {
    Records,
    DeadLetters,
    Events,
    Graph,
    Report,
}

fn ending(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

impl Content {
    /// Refuses a name that promises another format than the file would get. An unknown ending promises none.
    pub fn check_name(self, path: &Path) -> Result<(), String> {
        let (fitting, cure): (&[&[&str]], _) = match self {
            Content::Records => (&[JSON, CSV, PARQUET], ".jsonl, .csv or .parquet"),
            Content::Events => (&[JSON, CSV], ".jsonl or .csv"),
            Content::Report => (&[PAGES], ".html or .txt"),
            Content::DeadLetters => (&[JSON], ".jsonl"),
            Content::Graph => (&[GRAPHS], ".graphml or .gexf"),
        };
        let ending = ending(path);
        let is_in = |lists: &[&[&str]]| lists.iter().any(|endings| endings.contains(&ending.as_str()));
        if is_in(&[JSON, CSV, PARQUET, GRAPHS, PAGES, FOREIGN]) && !is_in(fitting) {
            return Err(format!("a .{ending} file cannot be written here: end the name in {cure}"));
        }
        Ok(())
    }
}

impl OutputFormat {
    pub fn for_file(path: &Path) -> OutputFormat {
        match ending(path).as_str() {
            ending if CSV.contains(&ending) => OutputFormat::Csv,
            ending if PARQUET.contains(&ending) => OutputFormat::Parquet,
            _ => OutputFormat::Jsonl,
        }
    }
}
