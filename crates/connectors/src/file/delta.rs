//! A Delta table's schema, and the files that hold its current rows, by its log: the last checkpoint, and the commits
//! after it.

use std::collections::BTreeMap;
use std::fs::File;
use std::io::{BufRead, BufReader, Read};
use std::path::{Component, Path, PathBuf};
use std::sync::Arc;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde_json::Value;

use super::gather::{decode, shown};
use tiestream_core::quoted;
use tiestream_formats::TableField;

const CURE: &str = "export the table's current rows as Parquet";
const MAX_ACTION: u64 = 64 << 20;
/// The features for readers that change nothing here, or whose use is refused where it is met.
const KNOWN_FEATURES: [&str; 7] = [
    "timestampNtz",
    "vacuumProtocolCheck",
    "deletionVectors",
    "columnMapping",
    "typeWidening",
    "variantType",
    "appendOnly",
];

type Partition = Vec<(String, String)>;

#[derive(Default)]
struct Table {
    /// By path and deletion vector, which together name a file's rows.
    files: BTreeMap<(String, String), Partition>,
    schema: Vec<TableField>,
}

pub(super) struct DeltaTable {
    /// By its path within the table, each file with its partition's values.
    pub files: BTreeMap<PathBuf, Partition>,
    pub schema: Arc<[TableField]>,
}

pub(super) fn read_log(folder: &Path) -> Result<DeltaTable> {
    let mut commits = BTreeMap::new();
    // One version may have several checkpoints, of which some were never finished.
    let mut checkpoints = BTreeMap::<(u64, usize), Vec<PathBuf>>::new();
    for entry in folder.join("_delta_log").read_dir()? {
        let path = entry?.path();
        let name = path.file_name().unwrap_or_default().to_string_lossy().into_owned();
        match name.split_once('.').and_then(|(version, kind)| Some((version.parse::<u64>().ok()?, kind))) {
            Some((version, "json")) => _ = commits.insert(version, path),
            Some((version, kind)) if kind.starts_with("checkpoint.") && kind.ends_with(".parquet") => {
                checkpoints.entry((version, part_count(&path))).or_default().push(path);
            }
            _ => {}
        }
    }
    let mut table = Table::default();
    let mut next = 0;
    if let Some(((version, _), parts)) = checkpoints.iter().rfind(|((_, count), parts)| parts.len() == *count) {
        for part in parts {
            table.read_checkpoint(part).with_context(|| shown(part))?;
        }
        next = version.saturating_add(1);
    }
    for (&version, path) in commits.range(next..) {
        ensure!(version == next, "version {next} is missing from its Delta log: copy the whole table again");
        table.read_commit(path).with_context(|| shown(path))?;
        next = version.saturating_add(1);
    }
    let place = |((path, deletions), partition): ((String, String), Partition)| {
        ensure!(
            deletions.is_empty(),
            "this Delta table marks rows as deleted in deletion vectors, which are not read: {CURE}"
        );
        let is_inside =
            !path.contains("://") && Path::new(&path).components().all(|part| matches!(part, Component::Normal(_)));
        ensure!(is_inside, "this Delta table names a file outside its folder, {}: {CURE}", quoted(&path));
        Ok((path.into(), partition))
    };
    Ok(DeltaTable { files: table.files.into_iter().map(place).collect::<Result<_>>()?, schema: table.schema.into() })
}

/// A checkpoint's parts are named `checkpoint.PART.COUNT.parquet`, unless there is one.
fn part_count(part: &Path) -> usize {
    let count = || Path::new(part.file_stem()?).extension()?.to_str()?.parse().ok();
    count().unwrap_or(1)
}

fn parse_schema(text: &str) -> Option<Vec<TableField>> {
    let field = |field: &Value| {
        let is_time = field["type"].as_str().is_some_and(|kind| kind == "date" || kind.starts_with("timestamp"));
        Some(TableField { name: field["name"].as_str()?.into(), is_time })
    };
    serde_json::from_str::<Value>(text).ok()?["fields"].as_array()?.iter().map(field).collect()
}

impl Table {
    fn read_commit(&mut self, path: &Path) -> Result<()> {
        let mut input = BufReader::new(File::open(path)?);
        let mut line = String::new();
        while input.by_ref().take(MAX_ACTION).read_line(&mut line)? > 0 {
            if !line.trim().is_empty() {
                self.apply(&line)?;
            }
            line.clear();
        }
        Ok(())
    }

    #[cfg(feature = "arrow")]
    fn read_checkpoint(&mut self, path: &Path) -> Result<()> {
        let file = File::open(path)?;
        let size = file.metadata()?.len();
        let file = tiestream_formats::Slice::new(file.into(), 0, size);
        tiestream_formats::for_each_row_as_json(file, |action| self.apply(action))
    }

    #[cfg(not(feature = "arrow"))]
    fn read_checkpoint(&mut self, _: &Path) -> Result<()> {
        bail!("this build reads no Parquet: build with the default features")
    }

    fn apply(&mut self, action: &str) -> Result<()> {
        let damaged = || anyhow!("this Delta log is damaged: copy the table again");
        let action: Value = serde_json::from_str(action).map_err(|_| damaged())?;
        if let Some(schema) = action["metaData"]["schemaString"].as_str() {
            self.schema = parse_schema(schema).ok_or_else(damaged)?;
        }
        let features = action["protocol"]["readerFeatures"].as_array().into_iter().flatten().filter_map(Value::as_str);
        if let Some(feature) = features.into_iter().find(|feature| !KNOWN_FEATURES.contains(feature)) {
            bail!("this Delta table needs the feature {}, which is not read: {CURE}", quoted(feature));
        }
        let mapping = action["metaData"]["configuration"]["delta.columnMapping.mode"].as_str();
        ensure!(mapping.is_none_or(|mode| mode == "none"), "this Delta table maps its columns to other names: {CURE}");
        let key = |file: &Value| {
            let vector = &file["deletionVector"];
            let deletions = vector["pathOrInlineDv"].as_str().map(|place| format!("{place}@{}", vector["offset"]));
            Some((decode(file["path"].as_str()?), deletions.unwrap_or_default()))
        };
        if let Some(key) = key(&action["add"]) {
            let values = action["add"]["partitionValues"].as_object().into_iter().flatten();
            self.files
                .insert(key, values.map(|(key, value)| (key.clone(), value.as_str().unwrap_or("").into())).collect());
        } else if let Some(key) = key(&action["remove"]) {
            self.files.remove(&key);
        }
        Ok(())
    }
}
