//! `tiestream report`

use anyhow::{Context, Result};
use clap::{Arg, ArgMatches, Command};

use super::export::{choose, graph_flag};
use super::flags;
use super::task::{Task, archive, paths};
use super::window::choose_window;
use crate::app::analyses::CHANGES;
use crate::app::config::keys;
use crate::app::http::Past;
use crate::app::pipeline::{Pipeline, offer};
use crate::app::report::{Reading, Report};
use tiestream_connectors::Endpoint;
use tiestream_core::Skip;
use tiestream_formats::{Content, TimeParser, compose};
use tiestream_system::failure::UsageError;
use tiestream_system::metrics::METRICS;

pub(super) fn command() -> Command {
    let at = Arg::new("at")
        .long("at")
        .value_name("TIME")
        .help("Describe the window at this time; the one with most ties if not given");
    Command::new("report")
        .about("Sum up history in plain words, on one screen or, with --output report.html, on one page")
        .arg(flags::paths("Files, folders, - or a kafka:// address"))
        .args([graph_flag(), at])
        .args(flags::of(keys::REPORT))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let mut task = Task::of_command(matches)?;
    for key in ["output.format", "output.records", "state.dir", "http.listen"] {
        task.values.set(key, "", "report")?;
    }
    if let Some(Endpoint::Kafka(_)) = task.values.optional("output.target")? {
        return Err(task.values.invalid("output.target", "a report goes to a file, or to standard output").into());
    }
    task.values.ask_about_one_window();
    task.look_at_groups()?;
    choose_window(&mut task, Content::Report)?;
    let mut settings = task.settle(Content::Report)?;
    let mut times = TimeParser { zone: settings.input.decode.times.zone.clone(), ..TimeParser::default() };
    let at = matches
        .get_one::<String>("at")
        .map(|text| times.parse(text, None))
        .transpose()
        .map_err(|cause| UsageError(format!("--at: {cause}")))?;
    let is_page = is_page(&task);
    let wants_changes =
        task.values.origin("analyses.run").is_none() || settings.schedule.iter().any(|&(kind, _)| kind == &CHANGES);
    let services = archive(&mut settings)?;
    let offer = std::sync::Arc::new(offer(&settings));
    settings.schedule.clear();
    let recording = task.open(&settings)?;
    let services = task.start(services, &settings)?;
    let _progress = task.show_progress(&recording, &settings);
    let history = &services.queries.history;
    let pipeline = Pipeline::from_recording(recording, None, None, &settings, &services.stop)?;
    pipeline.run(&settings, &services, |_, buffer, stop| {
        let graphs = history.graphs();
        let wanted = matches.get_one::<String>("graph").map(|name| compose(name));
        let largest = history.largest_graph().context("there are no events to report on: see `tiestream inspect`")?;
        let graph =
            choose(wanted.as_deref().or(Some(&largest)), &graphs.keys().map(String::as_str).collect::<Vec<_>>())?;
        let kept = history.of(&graph, None).context("there are no events to report on")?;
        let reading = Reading {
            sources: sources(matches),
            wants_changes,
            events: METRICS.events.get(),
            skipped: METRICS.skipped_total(),
            filtered: METRICS.skipped_for(Skip::Filtered) + METRICS.skipped_for(Skip::Excluded),
            graphs: graphs.len(),
            window: settings.engine.window,
            weighting: settings.engine.weight,
            doubts: settings.input.decode.told.all(),
            is_bipartite: settings.input.decode.told.is_bipartite(),
        };
        let report = Report::new(&reading, &kept, &Past::new(offer.clone(), true), &offer, at, stop)?;
        buffer.line(&if is_page { report.page() } else { report.text() });
        Ok(())
    })
}

pub(super) fn is_page(task: &Task) -> bool {
    let name = task.values.text("output.target").unwrap_or_default().to_lowercase();
    name.ends_with(".html") || name.ends_with(".htm")
}

/// The inputs' names, without their folders.
pub(super) fn sources(matches: &ArgMatches) -> Vec<String> {
    paths(matches).iter().map(|path| path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into()).collect()
}
