//! The files of `--exclude` and `--pseudonyms`, and the ids that other settings name.

use std::io::Read;
use std::path::Path;
use std::sync::Arc;

use anyhow::{Context, Result, anyhow};

use super::keys::KEYS;
use super::tables::read_text;
use super::values::{Values, list_mark};
use tiestream_connectors::HistoryOptions;
use tiestream_formats::{Exclusion, Privacy, Pseudonyms, is_pseudonym, parse_id_list};
use tiestream_system::count::counted;
use tiestream_system::failure::UsageError;

const LONGEST_KEY: u64 = 1 << 16;

pub(super) fn read(values: &Values, input: &HistoryOptions) -> Result<Privacy> {
    let pseudonyms = read_pseudonyms(values)?.map(Arc::new);
    let has_letters = values.text("output.dead_letter").is_some();
    if pseudonyms.is_some() && has_letters && !values.switch("output.allow_raw_dead_letters")? {
        let cause = "dead letters hold raw input, with the ids that --pseudonyms hides: leave one of the two out, or \
                     pass --set output.allow_raw_dead_letters=true";
        return Err(values.invalid("output.dead_letter", cause).into());
    }
    let excluded = values.path("input.exclude").map(|path| read_exclusion(path, input)).transpose()?;
    Ok(Privacy { pseudonyms, excluded: excluded.filter(|excluded| excluded.ids().len() > 0).map(Arc::new) })
}

pub(crate) fn read_pseudonyms(values: &Values) -> Result<Option<Pseudonyms>, UsageError> {
    // The value is not repeated, since it may be the key itself.
    let refuse = |cause| UsageError(format!("the key's file of --pseudonyms: {cause}"));
    values.text("input.pseudonyms").map(read_key).transpose().map_err(refuse)
}

fn read_key(path: &str) -> Result<Pseudonyms, String> {
    let mut bytes = Vec::new();
    let read = std::fs::File::open(path).and_then(|file| file.take(LONGEST_KEY + 1).read_to_end(&mut bytes));
    if read.map_err(|error| format!("cannot read it: {error}"))? as u64 > LONGEST_KEY {
        return Err("it is over 64 KiB, so it is no key: name the key's file".into());
    }
    Ok(Pseudonyms::new(&bytes)?)
}

fn read_exclusion(path: &Path, input: &HistoryOptions) -> Result<Exclusion> {
    let (file, text) = read_text(path, input).context("--exclude takes a file of ids, one to a line")?;
    let mut ids = parse_id_list(&text).map_err(|(row, cause)| anyhow!("{file}, row {row}: {cause}"))?;
    ids.iter_mut().for_each(|(_, id)| *id = input.decode.ids.id(id).into_owned());
    if let Some((row, _)) = ids.iter().find(|(_, id)| {
        (id.contains([',', ';', '\t', '|']) || id.contains(" #") || (id.contains('@') && id.contains(' ')))
            && !id.starts_with('#')
    }) {
        tracing::warn!(
            "{file}, row {row}: all of it is taken as one id; if it is more, keep only the id, or make a table with the column `id`"
        );
    }
    let excluded = Exclusion::new(ids.into_iter().map(|(_, id)| id));
    match excluded.ids().len() {
        0 => tracing::warn!("{file} lists no id, so nobody is excluded"),
        count => tracing::info!("reading {file}: {} to exclude", counted(count as u64, "id")),
    }
    Ok(excluded)
}

/// The same values, with each node that they name spelled as the graph has it. A pseudonym stands for itself.
pub(crate) fn with_nodes_as_read(values: &Values, privacy: &Privacy) -> Result<Values> {
    let mut mapped = values.clone();
    for key in KEYS.iter().filter(|key| key.flag.is_some_and(|flag| flag.value == "ID")).map(|key| key.name) {
        let Some(origin) = values.origin(key) else { continue };
        let as_read = |node: String| match privacy.pseudonyms.is_some() && is_pseudonym(&node) {
            true => Some(node),
            false => privacy.node(&node).map(String::from),
        };
        let nodes: Option<Vec<String>> = values.nodes(key).into_iter().map(as_read).collect();
        let excluded = || UsageError(format!("{origin}: {key} names an id that --exclude leaves out: name another"));
        mapped.set(key, &nodes.ok_or_else(excluded)?.join(list_mark(key)), origin)?;
    }
    Ok(mapped)
}
