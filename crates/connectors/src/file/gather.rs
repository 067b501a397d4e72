//! Which files the user's paths name.

use std::collections::BTreeMap;
use std::collections::btree_map::Entry;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, bail, ensure};

use super::delta::{DeltaTable, read_log};
use super::identity::FileId;
use super::maildir;
use tiestream_core::printable;
use tiestream_formats::TableField;

/// How deep folders are searched, which also ends a loop of links.
const MAX_FOLDER_DEPTH: usize = 16;

#[derive(Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Found {
    pub path: PathBuf,
    /// What is wanted of an archive or a workbook, as in `book.xlsx/Sheet1`.
    pub member: Option<String>,
    /// The keys and values of the folders that it lies in.
    pub columns: Vec<(String, String)>,
    /// The columns of the Delta table that it is a part of, if any.
    pub schema: Option<Arc<[TableField]>>,
    /// Whether its place says that it is one message, whatever it starts with.
    pub is_message: bool,
}

pub(super) fn shown(path: &Path) -> String {
    printable(&path.to_string_lossy()).into_owned()
}

/// The files in one order, however they were given. Folders are searched, and `-` is standard input.
pub(super) fn find_files(paths: &[PathBuf]) -> Result<Vec<Found>> {
    let mut found = Vec::new();
    let mut tables = BTreeMap::new();
    let mut outdated = Vec::new();
    for path in paths {
        let before = found.len();
        let unreadable = || format!("cannot read {}", shown(path));
        if let Some((table, within)) = table_around(path, &mut tables).with_context(unreadable)? {
            gather_table(table, path, &within, &[], &mut found);
            outdated.extend((found.len() == before).then_some(path));
            continue;
        }
        // The folders above a lone path are the same for all its rows, and so tell nothing apart.
        let columns = if paths.len() > 1 {
            folder_columns(if path.is_dir() { path } else { path.parent().unwrap_or(path) })
        } else {
            Vec::new()
        };
        match path.ancestors().skip(1).find(|outer| outer.is_file()) {
            Some(outer) => {
                let member = path.strip_prefix(outer).ok().map(|member| member.to_string_lossy().into());
                found.push(Found { path: outer.into(), member, columns, ..Found::default() });
            }
            None => gather(path, columns, 0, &mut found).with_context(unreadable)?,
        }
        ensure!(found.len() > before, "the folder {} holds no files", shown(path));
    }
    if let Some(first) = outdated.iter().find(|path| found.is_empty() || !path.ends_with("_delta_log")) {
        let cause = format!("{} is part of a Delta table, whose log says that it holds no current rows", shown(first));
        ensure!(!found.is_empty(), "{cause}: name the table's folder");
        tracing::info!("{cause}, so it is left out, as all such are");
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

/// The Delta table that a path lies inside, and the path within it. Each table's log is read once, into `tables`.
fn table_around<'a>(
    path: &Path,
    tables: &'a mut BTreeMap<PathBuf, DeltaTable>,
) -> Result<Option<(&'a DeltaTable, PathBuf)>> {
    let Ok(whole) = path.canonicalize() else { return Ok(None) };
    let Some(folder) = whole.ancestors().skip(1).find(|folder| folder.join("_delta_log").is_dir()) else {
        return Ok(None);
    };
    let within = whole.strip_prefix(folder)?.to_owned();
    let name = within.to_string_lossy();
    // A table's folder may hold other things too.
    let is_own = is_hidden(&name) || name.ends_with(".parquet") || (path.is_dir() && name.contains('='));
    if !is_own && !path.is_dir() {
        return Ok(None);
    }
    let table = match tables.entry(folder.into()) {
        Entry::Occupied(known) => known.into_mut(),
        Entry::Vacant(new) => new.insert(read_log(folder)?),
    };
    let is_other_table = path.join("_delta_log").is_dir();
    let has_files = || table.files.keys().any(|file| file.starts_with(&within));
    Ok((!is_other_table && (is_own || has_files())).then_some((&*table, within)))
}

/// Adds the current files of a table that are at `path`, which is `within` it.
fn gather_table(table: &DeltaTable, path: &Path, within: &Path, columns: &[(String, String)], found: &mut Vec<Found>) {
    let files = table.files.range(within.to_owned()..);
    for (rest, partition) in files.map_while(|(file, partition)| Some((file.strip_prefix(within).ok()?, partition))) {
        found.push(Found {
            path: if rest.as_os_str().is_empty() { path.into() } else { path.join(rest) },
            columns: [columns, partition].concat(),
            schema: Some(table.schema.clone()).filter(|schema| !schema.is_empty()),
            ..Found::default()
        });
    }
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
        found.push(Found { path: path.into(), columns, is_message: maildir::is_message(path), ..Found::default() });
        return Ok(());
    } else if depth == MAX_FOLDER_DEPTH {
        bail!("its folders are nested over {MAX_FOLDER_DEPTH} deep: name the files instead");
    } else if path.join("_delta_log").is_dir() {
        gather_table(&read_log(path)?, path, Path::new(""), &columns, found);
        return Ok(());
    }
    let metadata = path.join("metadata").read_dir().into_iter().flatten().flatten();
    let mut marks = metadata.map(|entry| format!("metadata/{}", entry.file_name().to_string_lossy()));
    let is_hudi = [".hoodie", ".hoodie_partition_metadata"].iter().any(|mark| path.join(mark).exists());
    if let Some(kind) = marks.find_map(|mark| table_kind(&mark)).or(table_kind(".hoodie").filter(|_| is_hudi)) {
        return Err(refuse_table(kind));
    }
    let is_maildir = maildir::is_maildir(path);
    for entry in path.read_dir()? {
        let entry = entry?;
        let name = entry.file_name().to_string_lossy().into_owned();
        let is_wanted = match is_hidden(&name) {
            true => name.starts_with('.') && maildir::is_maildir(&entry.path()),
            false => !is_maildir || !maildir::is_housekeeping(&name),
        };
        if is_wanted {
            let own = if entry.path().is_dir() { folder_columns(entry.file_name().as_ref()) } else { Vec::new() };
            gather(&entry.path(), [columns.clone(), own].concat(), depth + 1, found)?;
        }
    }
    Ok(())
}
