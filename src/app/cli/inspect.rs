//! `tiestream inspect`

use std::io::Write;
use std::sync::Arc;

use anyhow::Result;
use clap::{ArgMatches, Command};
use serde::Serialize;

use super::flags;
use crate::app::config::{Mode, keys};
use crate::app::connector::file::source;
use crate::app::connector::{EventFile, STDIN};
use crate::app::format::{OutputFormat, TimeNeed, Verbosity, write_json};
use crate::app::system::count::thousands;
use crate::model::event::{DEFAULT_GRAPH, Event};
use crate::model::time::{Span, Time};
use crate::support::text::printable;

const SHOWN: usize = 5;
/// The times that the suggestion rests on are thinned to at most this many.
const SAMPLED: usize = 1 << 14;

pub(super) fn command() -> Command {
    Command::new("inspect")
        .about("Show how files are read, and suggest a window")
        .arg(flags::paths("Files, folders of them, or - for standard input").value_name("FILE"))
        .args(flags::of(keys::INSPECT))
}

#[derive(Default, Serialize)]
#[serde(tag = "type", rename = "inspection")]
struct Inspection {
    file: String,
    read_as: Option<String>,
    events: u64,
    self_loops: u64,
    adoptions: u64,
    bad_rows: u64,
    first_bad_row: Option<String>,
    first_time: Option<Time>,
    last_time: Option<Time>,
    sorted: bool,
    suggested_window: Option<String>,
    first_events: Vec<serde_json::Value>,
    #[serde(skip)]
    first_lines: Vec<String>,
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let settings = flags::settle(&flags::values(matches)?, Mode::History)?;
    flags::refuse_format(matches, "csv")?;
    let mut options = settings.input.clone();
    options.decode.time = TimeNeed::Optional;
    for file in source::open_files(&super::replay::paths(matches), &options)? {
        // `replay` needs times, and so may read a column as one where `analyze` would not.
        let timed = inspect(&file.needing_times()).ok().filter(|timed| timed.events > 0);
        let inspection = timed.map_or_else(|| inspect(&file), Ok)?;
        let mut out = Vec::new();
        match settings.format {
            OutputFormat::Table => describe(&inspection, &flags::for_reading(matches), &mut out)?,
            _ => write_json(&inspection, &mut out),
        }
        out.push(b'\n');
        std::io::stdout().write_all(&out)?;
    }
    Ok(())
}

fn inspect(file: &EventFile) -> Result<Inspection> {
    let mut found = Inspection { file: file.name.clone(), sorted: true, ..Inspection::default() };
    let mut reader = file.reader(&Arc::default(), Verbosity::Warnings)?;
    let mut times = Vec::new();
    let mut stride = 1;
    for batch in reader.by_ref() {
        let batch = batch?;
        found.bad_rows += batch.rejects.len() as u64;
        let first_bad =
            batch.rejects.first().map(|reject| format!("line {}: {}", reject.place.position, reject.fault.cause));
        found.first_bad_row = found.first_bad_row.or(first_bad);
        for event in batch.rows.iter().map(|row| batch.event(row)) {
            if found.first_events.len() < SHOWN {
                found.first_events.push(serde_json::to_value(event)?);
                found.first_lines.push(in_words(event));
            }
            times.extend(event.time.filter(|_| found.events.is_multiple_of(stride)));
            if times.len() == SAMPLED {
                times = times.into_iter().step_by(2).collect();
                stride *= 2;
            }
            found.events += 1;
            found.self_loops += u64::from(event.dst == Some(event.src));
            found.adoptions += u64::from(event.item.is_some());
            found.sorted &= event.time >= found.last_time;
            (found.first_time, found.last_time) =
                (found.first_time.into_iter().chain(event.time).min(), found.last_time.max(event.time));
        }
    }
    Ok(Inspection { read_as: reader.describe(), suggested_window: suggest_window(times), ..found })
}

/// The longest usual window that fits ten times into the span of all but the wildest times.
fn suggest_window(mut times: Vec<Time>) -> Option<String> {
    times.sort_unstable();
    let wild = times.len() / 100;
    let span = *times.iter().nth_back(wild)? - times[wild];
    let usual = [10, 60, 600, 3_600, 6 * 3_600, 86_400, 7 * 86_400, 30 * 86_400, 90 * 86_400, 365 * 86_400];
    let fits = usual.into_iter().rfind(|&seconds| Span::from_secs(10 * seconds) <= span);
    Some(fits.map_or("all".into(), |seconds| Span::from_secs(seconds).to_string()))
}

fn in_words(event: Event) -> String {
    let parts = [
        event.time.map(|time| format!("{time} ")),
        Some(event.src.into()),
        event.dst.map(|dst| format!("-> {dst}")),
        event.weight.map(|weight| format!("(weight {weight})")),
        event.item.map(|item| format!("adopts {item}")),
        (event.graph != DEFAULT_GRAPH).then(|| format!("in graph {}", event.graph)),
    ];
    printable(&parts.into_iter().flatten().collect::<Vec<_>>().join(" ")).into()
}

/// `flags` are those that the user gave, to be given again.
fn describe(found: &Inspection, flags: &[String], out: &mut Vec<u8>) -> std::io::Result<()> {
    let [events, self_loops, adoptions, bad_rows] =
        [found.events, found.self_loops, found.adoptions, found.bad_rows].map(thousands);
    writeln!(out, "{}\n  read as   {}", found.file, found.read_as.as_deref().unwrap_or("empty"))?;
    writeln!(out, "  events    {events}, with {self_loops} self-loops and {adoptions} adoptions")?;
    if let Some(first) = &found.first_bad_row {
        writeln!(out, "  bad rows  {bad_rows}, the first at {first}")?;
    }
    match found.first_time.zip(found.last_time) {
        Some((first, last)) => {
            writeln!(out, "  times     {first} to {last}, {}", if found.sorted { "sorted" } else { "not sorted" })?
        }
        None => writeln!(out, "  times     none")?,
    }
    for (at, line) in found.first_lines.iter().enumerate() {
        writeln!(out, "  {:8}  {line}", if at == 0 { "first" } else { "" })?;
    }
    let file = if found.file == STDIN { "-" } else { &found.file };
    let mut words = vec!["tiestream"];
    words.extend(if found.suggested_window.is_some() { &["replay"][..] } else { &["analyze", "ties"] });
    words.extend([file].into_iter().chain(flags.iter().map(String::as_str)));
    words.extend(["--on-error", "skip"].into_iter().filter(|_| found.bad_rows > 0));
    words.extend(found.suggested_window.iter().flat_map(|window| ["--window", window]));
    writeln!(out, "  try       {}", words.into_iter().map(for_shell).collect::<Vec<_>>().join(" "))
}

fn for_shell(word: &str) -> String {
    let is_plain = !word.is_empty() && word.chars().all(|c| c.is_alphanumeric() || "-_./,=:%+".contains(c));
    if is_plain { word.into() } else { format!("'{}'", printable(word).replace('\'', "'\\''")) }
}
