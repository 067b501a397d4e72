//! Reading the files that go with an analysis.

use std::io::Read;
use std::path::Path;

use anyhow::{Context, Result, anyhow, ensure};

use tiestream_connectors::HistoryOptions;
use tiestream_core::links::Candidate;
use tiestream_core::spanners::Communities;
use tiestream_core::{Origin, printable, quoted};
use tiestream_formats::{
    Attributes, Charset, ParsedTable, TableColumn, TableRow, is_markup, parse_table, table_layout, unpack,
};

/// Such a table is held in memory.
const MAX_TABLE: u64 = 256 << 20;

const NODE: TableColumn = TableColumn {
    names: &["node", "id", "nodeid", "user", "userid", "name", "src", "source", "active"],
    is_number: false,
    is_node: true,
};
const COMMUNITY: TableColumn = TableColumn {
    names: &["community", "group", "class", "cluster", "team", "modularityclass", "label"],
    is_number: false,
    is_node: false,
};
const CANDIDATE: TableColumn = TableColumn { names: &["candidate", "dst", "target"], is_number: false, is_node: true };
const PROBABILITY: TableColumn =
    TableColumn { names: &["probability", "prob", "p", "chance"], is_number: true, is_node: false };

const ONE: TableColumn = TableColumn {
    names: &["src", "source", "from", "id1", "node", "node1", "user", "ego", "person"],
    is_number: false,
    is_node: true,
};
const OTHER: TableColumn =
    TableColumn { names: &["dst", "target", "to", "id2", "friend", "node2", "alter"], is_number: false, is_node: true };

/// The file's name for messages, and its text.
pub(super) fn read_text(path: &Path, options: &HistoryOptions) -> Result<(String, String)> {
    let file = printable(&path.to_string_lossy()).into_owned();
    let mut text = String::new();
    let mut read = || {
        let mut bytes = Vec::new();
        unpack(std::fs::File::open(path)?, options.expansion)?.take(MAX_TABLE + 1).read_to_end(&mut bytes)?;
        ensure!(
            bytes.len() as u64 <= MAX_TABLE,
            "it is over {} MiB: keep only the rows that are needed",
            MAX_TABLE >> 20
        );
        Charset::new(options.decode.encoding).decode(&bytes, true, &mut text).map_err(|cause| anyhow!(cause))?;
        ensure!(!is_markup(&text), "this is XML or HTML, which is not read: export its table as CSV");
        Ok(())
    };
    read().with_context(|| format!("cannot read {file}"))?;
    Ok((file, text))
}

/// The cause of an error, without what it quotes if that could name somebody.
fn masked(mut cause: String, options: &HistoryOptions) -> String {
    if let Some((first, last)) =
        cause.find('"').zip(cause.rfind('"')).filter(|_| options.decode.privacy.must_mask(&cause))
    {
        cause.replace_range(first..=last, "a value");
    }
    cause
}

pub(super) fn read_attributes(path: &Path, group_by: Option<&str>, options: &HistoryOptions) -> Result<Attributes> {
    let (file, text) = read_text(path, options)?;
    let mut found = Attributes::parse(&text, &options.decode.ids, group_by)
        .map_err(|(row, cause)| anyhow!("{file}, row {row}: {}", masked(cause, options)))?;
    ensure!(!found.by_node.is_empty(), "{file} has no rows");
    ensure!(
        !text.contains(char::REPLACEMENT_CHARACTER),
        "{file} is not valid UTF-8: save it as that, or pass --encoding"
    );
    if options.decode.privacy.protect(&mut found, &options.decode.ids) {
        tracing::warn!(
            "{file}: the groups may be people, so they get pseudonyms too; if they are not, spell them unlike any id"
        );
    }
    if let Some([one, other]) = found.two_spellings().map(|groups| groups.map(quoted)) {
        tracing::warn!("{file}: {one} and {other} are two groups; if they are one, spell them alike");
    }
    tracing::info!(
        "reading {file}: {} nodes, with the attributes [{}]",
        found.by_node.len(),
        printable(&found.columns.join(", "))
    );
    Ok(found)
}

fn read_table(path: &Path, columns: &[TableColumn], options: &HistoryOptions) -> Result<(Origin, Vec<TableRow>)> {
    let (file, text) = read_text(path, options)?;
    let ParsedTable { mut rows, has_header, positions, width } = parse_table(&text, columns, options.decode.decimal)
        .map_err(|(line, cause)| anyhow!("{file}, line {line}: {}", masked(cause, options)))?;
    ensure!(!rows.is_empty(), "{file} has no rows");
    rows.retain_mut(|(_, ids, _)| {
        ids.iter_mut().zip(columns).filter(|(_, column)| column.is_node).all(|(id, _)| {
            let node = options.decode.privacy.node(&options.decode.ids.id(id)).map(String::from);
            node.map(|node| *id = node).is_some()
        })
    });
    let header = if has_header { "a" } else { "no" };
    let layout = table_layout(columns);
    tracing::info!("reading {file}: {} rows of {layout}, with {header} header", rows.len());
    if width > columns.len() {
        tracing::warn!("{file} has {width} columns: {positions:?} are read as {layout}, and the rest play no part");
    }
    Ok((Origin { file, lines: rows.iter().map(|(line, ..)| *line).collect(), may_have_expired: false }, rows))
}

pub(crate) fn read_communities(path: &Path, options: &HistoryOptions) -> Result<Communities> {
    Ok(read_table(path, &[NODE, COMMUNITY], options)?.1.iter().map(|(_, ids, _)| (&ids[0], &ids[1])).collect())
}

pub(crate) fn read_active(path: &Path, options: &HistoryOptions) -> Result<(Origin, Vec<String>)> {
    read_table(path, &[NODE], options)
        .map(|(origin, rows)| (origin, rows.into_iter().flat_map(|(_, ids, _)| ids).collect()))
}

pub(crate) fn read_friends(path: &Path, options: &HistoryOptions) -> Result<Vec<[String; 2]>> {
    Ok(read_table(path, &[ONE, OTHER], options)?.1.into_iter().filter_map(|(_, ids, _)| ids.try_into().ok()).collect())
}

pub(crate) fn read_candidates(path: &Path, options: &HistoryOptions) -> Result<(Origin, Vec<Candidate>)> {
    let (origin, rows) = read_table(path, &[NODE, CANDIDATE, PROBABILITY], options)?;
    Ok((origin, rows.into_iter().map(|(_, ids, numbers)| Candidate::new(&ids[0], &ids[1], numbers[0])).collect()))
}
