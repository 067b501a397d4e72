//! Every type of record that the program writes, and their schema.
//!
//! The engine's are in `tiestream_core::record`, and each analysis has its own. The rest are here.

mod differences;
mod input;
mod nodes;
mod schema;
mod ties;

pub(crate) use differences::{COMPARISON, Comparison, DIFFERENCE, Difference};
pub(crate) use input::{DeadLetter, Inspection, SampleEvent};
pub(crate) use nodes::{NODE, list_nodes};
pub(crate) use schema::{HEAD, object_schema, record_schema};
pub(crate) use ties::{BlockingTie, EXPLAINED_TIE, ExplainedTie, MEASURES, Measures, TRUTH, Truth, WhyWeak};

use super::analyses::ANALYSES;
use tiestream_core::record::{Declared, RESET, RecordType, Table, WINDOW, fields};
use tiestream_formats::TableSet;

pub(crate) static SKIPPED: RecordType = RecordType::new("skipped", Skipped::FIELDS);

fields! {
    /// A run of an analysis that was due, and did not happen.
    pub(crate) struct Skipped<'a> {
        /// Which analysis.
        pub analysis: &'a str,
        /// Why it did not run.
        pub reason: &'a str,
    }
}

/// The types of record that are about a graph.
fn record_types() -> impl Iterator<Item = &'static RecordType> {
    let answers = ANALYSES.iter().flat_map(|kind| kind.answers).map(|answer| &answer.record);
    [&WINDOW, &EXPLAINED_TIE, &RESET, &NODE].into_iter().chain(answers).chain([
        &MEASURES,
        &TRUTH,
        &SKIPPED,
        &COMPARISON,
        &DIFFERENCE,
    ])
}

pub(crate) fn all_tables() -> TableSet {
    record_types().flat_map(RecordType::tables).collect()
}

/// All but the nodes, which cost a search for communities at every tick.
pub(crate) fn usual_tables() -> TableSet {
    all_tables().iter().filter(|table| table.name != NODE.name).collect()
}

/// The table of this name. The three that have a singular name may be given in the plural.
pub(crate) fn table_named(name: &str) -> Option<Table> {
    let name = name.to_ascii_lowercase();
    let name = if ["windows", "ties", "nodes"].contains(&&*name) { &name[..name.len() - 1] } else { &name };
    all_tables().iter().find(|table| table.name == name)
}

/// Reads the value of `--records`.
pub(crate) fn parse_tables(text: &str) -> Result<TableSet, String> {
    let all = all_tables();
    if text.eq_ignore_ascii_case("all") {
        return Ok(all);
    }
    let names = || all.iter().map(|table| table.name).collect::<Vec<_>>().join(", ");
    let named: Option<Vec<Table>> = text.split(',').map(|name| table_named(name.trim())).collect();
    let named = named.ok_or_else(|| format!("write all, or a list of {}", names()))?;
    Ok(all.iter().filter(|table| named.contains(table)).collect())
}
