//! Which files the user's paths name.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};

use super::delta;
use super::identity::FileId;
use crate::support::text::printable;

/// How deep folders are searched, which also ends a loop of links.
const MAX_FOLDER_DEPTH: usize = 16;

#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Found {
    pub path: PathBuf,
    /// What is wanted of an archive or a workbook, as in `book.xlsx/Sheet1`.
    pub member: Option<String>,
    /// The keys and values of the folders that it lies in.
    pub columns: Vec<(String, String)>,
}

pub(super) fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy()).into_owned()
}

/// The files in one order, however they were given. Folders are searched, and `-` is standard input.
pub(super) fn find_files(paths: &[PathBuf]) -> Result<Vec<Found>> {
    let mut found = Vec::new();
    for path in paths {
        let before = found.len();
        // The folders above a lone path are the same for all its rows, and so tell nothing apart.
        let columns = if paths.len() > 1 {
            folder_columns(if path.is_dir() { path } else { path.parent().unwrap_or(path) })
        } else {
            Vec::new()
        };
        match path.ancestors().skip(1).find(|outer| outer.is_file()) {
            Some(outer) => {
                let member = path.strip_prefix(outer).ok().map(|member| member.to_string_lossy().into());
                found.push(Found { path: outer.into(), member, columns });
            }
            None => gather(path, columns, 0, &mut found).with_context(|| format!("cannot read {}", shown(path)))?,
        }
        ensure!(found.len() > before, "the folder {} holds no files", shown(path));
    }
    found.sort();
    let mut seen = std::collections::HashSet::new();
    found.retain(|file| {
        let is_new = FileId::of_input(&file.path).is_none_or(|id| seen.insert((id, file.member.clone())));
        if !is_new {
            tracing::warn!("{} is given twice, and is read once", shown(&file.path));
        }
        is_new
    });
    Ok(found)
}

/// The names such as `tenant=t1` along a path.
pub(super) fn folder_columns(folder: &Path) -> Vec<(String, String)> {
    let column = |name: &std::ffi::OsStr| {
        let (key, value) = name.to_str()?.split_once('=')?;
        Some((decode(key), if value == "__HIVE_DEFAULT_PARTITION__" { String::new() } else { decode(value) }))
    };
    folder.iter().filter_map(column).collect()
}

pub(super) fn decode(escaped: &str) -> String {
    percent_encoding::percent_decode_str(escaped).decode_utf8_lossy().into()
}

/// Spark and its kin leave `_SUCCESS` and `.crc` files beside their data.
pub(super) fn is_hidden(name: &str) -> bool {
    name.starts_with(['.', '_'])
}

/// The kind of table that keeps a file at this path within it. Such a table's folder holds old rows too.
pub(super) fn table_kind(path: &str) -> Option<&'static str> {
    let has = |folder: &str| path.split('/').any(|name| name == folder);
    let is_iceberg = has("metadata") && [".metadata.json", ".metadata.json.gz"].iter().any(|end| path.ends_with(end));
    [(has("_delta_log"), "a Delta"), (has(".hoodie"), "a Hudi"), (is_iceberg, "an Iceberg")]
        .into_iter()
        .find_map(|(is, kind)| is.then_some(kind))
}

pub(super) fn refuse_table(kind: &str) -> anyhow::Error {
    anyhow::anyhow!(
        "it is {kind} table, whose files may hold old and deleted rows too: export its current rows as Parquet"
    )
}

fn gather(path: &Path, columns: Vec<(String, String)>, depth: usize, found: &mut Vec<Found>) -> Result<()> {
    if path == Path::new("-") || !path.metadata()?.is_dir() {
        found.push(Found { path: path.into(), member: None, columns });
        return Ok(());
    } else if depth == MAX_FOLDER_DEPTH {
        bail!("its folders are nested over {MAX_FOLDER_DEPTH} deep: name the files instead");
    } else if path.join("_delta_log").is_dir() {
        for (file, partition) in delta::live_files(path)? {
            found.push(Found { path: file, member: None, columns: [columns.clone(), partition].concat() });
        }
        return Ok(());
    }
    let metadata = path.join("metadata").read_dir().into_iter().flatten().flatten();
    let mut marks = metadata.map(|entry| format!("metadata/{}", entry.file_name().to_string_lossy()));
    let is_hudi = [".hoodie", ".hoodie_partition_metadata"].iter().any(|mark| path.join(mark).exists());
    if let Some(kind) = marks.find_map(|mark| table_kind(&mark)).or(table_kind(".hoodie").filter(|_| is_hudi)) {
        return Err(refuse_table(kind));
    }
    for entry in path.read_dir()? {
        let entry = entry?;
        if !is_hidden(&entry.file_name().to_string_lossy()) {
            let own = if entry.path().is_dir() { folder_columns(entry.file_name().as_ref()) } else { Vec::new() };
            gather(&entry.path(), [columns.clone(), own].concat(), depth + 1, found)?;
        }
    }
    Ok(())
}
