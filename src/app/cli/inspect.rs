//! `tiestream inspect`

use std::io::Write;
use std::sync::Arc;

use anyhow::Result;
use clap::{ArgMatches, Command};
use hashbrown::HashSet;

use super::flags;
use super::window::TimeSample;
use crate::app::config::{Mode, Settings, keys};
use crate::app::records::{Inspection, SampleEvent};
use tiestream_connectors::{EventFile, HistorySource, KafkaAddress, STDIN};
use tiestream_core::{DEFAULT_GRAPH, Event, printable};
use tiestream_formats::{
    ABOUT_BIPARTITE, Batch, Blame, Doubt, OutputFormat, Reject, TimeNeed, Verbosity, for_shell, write_json,
};
use tiestream_system::count::thousands;

const SHOWN: usize = 5;
const MAX_IDS: usize = 1_000_000;

pub(super) fn command() -> Command {
    Command::new("inspect")
        .about("Show how files or topics are read, and suggest a window")
        .arg(flags::paths("Files, folders of them, - for standard input, or one kafka:// address"))
        .args(flags::of(keys::INSPECT))
}

/// What has been found so far.
#[derive(Default)]
struct Survey {
    record: Inspection,
    /// Whether other commands would stop, at a question or at rows that skipping does not cure.
    needs_answer: bool,
    is_bipartite: bool,
    first_lines: Vec<String>,
    first_reject: Option<Reject>,
    times: TimeSample,
    /// With `--nodes`: the ids, up to `MAX_IDS`.
    ids: Option<HashSet<String>>,
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let settings = flags::settle(&flags::values(matches)?, Mode::History)?;
    flags::refuse_format(matches, "csv")?;
    let write = |survey: Survey| -> Result<()> {
        settings.suite.warn_of_undescribed(survey.ids.iter().flatten().map(String::as_str));
        let mut out = Vec::new();
        match settings.format {
            OutputFormat::Table => describe(&survey, &flags::for_reading(matches), &mut out)?,
            _ => write_json(&survey.record, &mut out),
        }
        out.push(b'\n');
        Ok(std::io::stdout().write_all(&out)?)
    };
    let source = HistorySource::new(super::task::paths(matches))?;
    if let HistorySource::Topics(address) = &source {
        return write(inspect_topics(address, &settings)?);
    }
    let mut options = settings.input.clone();
    options.decode.time = TimeNeed::Optional;
    options.asks = false;
    let mut rows = [0; 2];
    for file in source.open_files(&options)? {
        // `replay` needs times, and so may read a column as one where `analyze` would not.
        let timed = inspect(&file.needing_times(), &settings);
        let found = match timed {
            Ok(timed) if timed.record.events > 0 => timed,
            // Its times are no use to `replay` as they are read, so `analyze` is suggested.
            _ => {
                let mut untimed = inspect(&file, &settings)?;
                untimed.record.suggested_window = None;
                untimed
            }
        };
        rows = [rows[0] + found.record.events, rows[1] + found.record.bad_rows + found.record.passed_over];
        write(found)?;
    }
    anyhow::ensure!(rows[0] > 0 || rows[1] == 0, "no row could be used");
    Ok(())
}

fn inspect(file: &EventFile, settings: &Settings) -> Result<Survey> {
    let mut found = Survey::of(file.name.clone(), settings);
    let mut reader = file.surveyed().reader(&Arc::default(), Verbosity::Warnings)?;
    for batch in reader.by_ref() {
        found.add(batch?)?;
    }
    found.needs_answer |= settings.input.decode.may_ask() && reader.doubts.iter().any(|doubt| doubt.is_question);
    found.is_bipartite = reader.is_bipartite();
    Ok(found.conclude(reader.describe(), &reader.doubts, |reject| format!("line {}", reject.place.position)))
}

fn inspect_topics(address: &KafkaAddress, settings: &Settings) -> Result<Survey> {
    let mut found = Survey::of(address.to_string(), settings);
    let connections = settings.connections();
    let sample = connections.topics()?.sample(address, &connections, &mut |batch| found.add(batch))?;
    found.record.offsets = Some(sample.offsets);
    found.record.offsets_read = Some(sample.offsets_read);
    found.is_bipartite = settings.input.decode.ids.is_bipartite;
    Ok(found.conclude(sample.read_as, &settings.input.decode.told.all(), |reject| sample.names.describe(reject.place)))
}

impl Survey {
    fn of(file: String, settings: &Settings) -> Survey {
        let ids = (!settings.suite.attributes.by_node.is_empty()).then(HashSet::new);
        Survey { ids, record: Inspection { file, sorted: true, ..Inspection::default() }, ..Survey::default() }
    }

    fn add(&mut self, batch: Batch) -> Result<()> {
        self.times.add(&batch);
        self.record.bad_rows += batch.rejects.len() as u64;
        self.record.passed_over += batch.passed.counts().map(|(_, count)| count).sum::<u64>();
        self.needs_answer |= batch.rejects.iter().any(|reject| reject.fault.blame == Blame::Input);
        self.first_reject = self.first_reject.take().or_else(|| batch.rejects.first().cloned());
        for event in batch.rows.iter().map(|row| batch.event(row)) {
            if self.record.first_events.len() < SHOWN {
                self.record.first_events.push(SampleEvent::of(event));
                self.first_lines.push(in_words(event));
            }
            if let Some(ids) = self.ids.as_mut().filter(|ids| ids.len() < MAX_IDS) {
                ids.extend([event.src].into_iter().chain(event.dst).map(String::from));
            }
            self.record.events += 1;
            self.record.self_loops += u64::from(event.dst == Some(event.src));
            self.record.adoptions += u64::from(event.item.is_some());
            self.record.sorted &= event.time >= self.record.last_time;
            self.record.first_time = self.record.first_time.into_iter().chain(event.time).min();
            self.record.last_time = self.record.last_time.max(event.time);
        }
        Ok(())
    }

    fn conclude(mut self, read_as: Option<String>, doubts: &[Doubt], place: impl Fn(&Reject) -> String) -> Survey {
        self.record.first_bad_row =
            self.first_reject.as_ref().map(|reject| format!("{}: {}", place(reject), reject.fault.cause));
        self.record.suggested_window = std::mem::take(&mut self.times).suggest_window();
        self.record.read_as = read_as;
        self.record.doubts = doubts.iter().map(|doubt| doubt.text.clone()).collect();
        self
    }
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
fn describe(survey: &Survey, flags: &[String], out: &mut Vec<u8>) -> std::io::Result<()> {
    let found = &survey.record;
    let [events, self_loops, adoptions, bad_rows] =
        [found.events, found.self_loops, found.adoptions, found.bad_rows].map(thousands);
    writeln!(
        out,
        "{}\n  read as   {}",
        found.file,
        found.read_as.as_deref().unwrap_or(if found.bad_rows + found.passed_over > 0 { "no events" } else { "empty" })
    )?;
    writeln!(out, "  events    {events}, with {self_loops} self-loops and {adoptions} adoptions")?;
    if let Some(first) = &found.first_bad_row {
        writeln!(out, "  bad rows  {bad_rows}, the first at {first}")?;
    }
    if found.passed_over > 0 {
        writeln!(
            out,
            "  left out  {} rows, by a filter or as updates, deletes or tombstones",
            thousands(found.passed_over)
        )?;
    }
    if let Some((read, all)) = found.offsets_read.zip(found.offsets).filter(|(read, all)| read < all) {
        writeln!(out, "  sample    the oldest and the newest {} of {} offsets", thousands(read), thousands(all))?;
    }
    match found.first_time.zip(found.last_time) {
        Some((first, last)) if found.offsets.is_some() => writeln!(out, "  times     {first} to {last}")?,
        Some((first, last)) => {
            writeln!(out, "  times     {first} to {last}, {}", if found.sorted { "sorted" } else { "not sorted" })?
        }
        None => writeln!(out, "  times     none")?,
    }
    for (at, line) in survey.first_lines.iter().enumerate() {
        writeln!(out, "  {:8}  {line}", if at == 0 { "first" } else { "" })?;
    }
    if survey.is_bipartite {
        writeln!(out, "  note      {ABOUT_BIPARTITE}")?;
    }
    for doubt in &found.doubts {
        writeln!(out, "  doubt     {doubt}")?;
    }
    if survey.needs_answer || (found.events <= found.self_loops && found.adoptions == 0) {
        return Ok(());
    }
    let file = if found.file == STDIN { "-" } else { &found.file };
    let mut words = vec!["tiestream"];
    words.extend(if found.suggested_window.is_some() { &["replay"][..] } else { &["analyze", "ties"] });
    words.extend([file].into_iter().chain(flags.iter().map(String::as_str)));
    words.extend(["--on-error", "skip"].into_iter().filter(|_| found.bad_rows > 0 && found.offsets.is_none()));
    words.extend(found.suggested_window.iter().flat_map(|window| ["--window", window]));
    writeln!(out, "  try       {}", words.into_iter().map(for_shell).collect::<Vec<_>>().join(" "))
}
