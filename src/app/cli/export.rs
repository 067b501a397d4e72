//! `tiestream export`

use std::sync::Arc;

use anyhow::{Result, bail};
use clap::{Arg, ArgMatches, Command};

use super::analyze::drop_stream_settings;
use super::flags;
use super::task::{Task, archive};
use super::window::choose_window;
use crate::app::analyses::{Kind, Roles, Run, Suite};
use crate::app::config::{Settings, keys};
use crate::app::export::{write_gexf, write_graphml};
use crate::app::pipeline::Pipeline;
use tiestream_connectors::Endpoint;
use tiestream_core::{DEFAULT_GRAPH, EngineView, Partition, Snapshot, Stop, TieFilter, Time, quoted};
use tiestream_formats::{Content, Layout, OutputFormat, compose};
use tiestream_system::failure::UsageError;

pub(super) fn command() -> Command {
    let format = Arg::new("kind").long("output-format").value_name("FORMAT").value_parser(["graphml", "gexf"]);
    Command::new("export")
        .about("Write the last window as GraphML, or all history as GEXF, for Gephi or NetworkX")
        .arg(flags::paths(
            "Files, folders, - or a kafka:// address; in GraphML, all of it is the window unless --window is given",
        ))
        .arg(graph_flag())
        .arg(format.help("By the output's name if not given"))
        .args(flags::of(keys::EXPORT))
}

pub(super) fn graph_flag() -> Arg {
    Arg::new("graph").long("graph").value_name("NAME").help("Which graph, if there are several")
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let mut task = Task::of_command(matches)?;
    let graph = matches.get_one::<String>("graph").map(|name| compose(name));
    drop_stream_settings(&mut task.values)?;
    for key in ["output.records", "output.format"] {
        task.values.set(key, "", "export")?;
    }
    if let Some(Endpoint::Kafka(_)) = task.values.optional("output.target")? {
        return Err(task.values.invalid("output.target", "a graph goes to a file, or to standard output").into());
    }
    let is_named_gexf = task.values.text("output.target").is_some_and(|name| name.to_lowercase().ends_with(".gexf"));
    match matches.get_one::<String>("kind").map_or(is_named_gexf, |kind| kind == "gexf") {
        true => export_history(task, graph.as_deref()),
        false => export_window(task, graph.as_deref()),
    }
}

fn export_history(mut task: Task, graph: Option<&str>) -> Result<()> {
    choose_window(&mut task, Content::Graph)?;
    let mut settings = task.settle(Content::Graph)?;
    if settings.engine.window.slide().is_none() {
        bail!(UsageError(
            "GEXF shows how ties change, which takes times and a slide: give a --window, or export GraphML".into()
        ));
    }
    settings.schedule.clear();
    let services = archive(&mut settings)?;
    let recording = task.open(&settings)?;
    let services = task.start(services, &settings)?;
    let _progress = task.show_progress(&recording, &settings);
    let history = &services.queries.history;
    Pipeline::from_recording(recording, None, None, &settings, &services.stop)?.run(
        &settings,
        &services,
        |_, buffer, stop| {
            let graphs = history.graphs();
            let graph = choose(graph, &graphs.keys().map(String::as_str).collect::<Vec<_>>())?;
            let ties = history.of(&graph, None).map(|kept| kept.ties(None, Time::NEVER, stop));
            let ties = ties.transpose()?.unwrap_or_default();
            tracing::info!("writing {} ties", ties.len());
            write_gexf(&ties, &settings.suite, |line| buffer.line(line));
            Ok(())
        },
    )
}

fn export_window(mut task: Task, graph: Option<&str>) -> Result<()> {
    task.values.use_defaults_of(keys::EXPORT);
    task.values.ask_about_one_window();
    let is_whole = task.values.text("window.size").is_some_and(|size| size.eq_ignore_ascii_case("all"));
    task.values.is_whole_input = is_whole;
    if !is_whole {
        task.values.set_default("ties.effort", "0");
    }
    let mut settings = task.settle(Content::Graph)?;
    // This format has no header of its own.
    settings.format = OutputFormat::Jsonl;
    settings.layout = Layout::Records;
    let kinds = put_off_analyses(&mut settings);
    task.replay(&settings, |engine, buffer, stop| {
        let graph = choose(graph, &engine.graph_names())?;
        let snapshot = Snapshot::build(engine.capture(&graph, TieFilter::All)());
        let found = settings.suite.partition(&snapshot, stop)?;
        let roles = analyse(engine, &graph, &kinds, &settings.suite, &found, stop)?;
        let ties: Vec<_> = engine.ties_by_strength(&graph)?.into_iter().map(|(tie, _)| tie).collect();
        let end = engine
            .closed()
            .map_or(String::new(), |end| format!(", in the window that ends at {end}, after the last event"));
        tracing::info!("writing {} ties{end}", ties.len());
        let communities = settings.suite.communities(&snapshot, || Ok(found))?;
        write_graphml(&graph, engine.closed(), &ties, &roles, &communities, &settings.suite, |line| buffer.line(line));
        Ok(())
    })
}

/// Makes a replay write nothing on its way, and returns the analyses that it would have run.
pub(super) fn put_off_analyses(settings: &mut Settings) -> Vec<Kind> {
    settings.engine.silent = true;
    settings.schedule.drain(..).map(|(kind, _)| kind).collect()
}

pub(super) fn analyse(
    engine: &dyn EngineView,
    graph: &str,
    kinds: &[Kind],
    suite: &Arc<Suite>,
    communities: &Partition,
    stop: &Stop,
) -> Result<Roles> {
    let snapshot = Snapshot::build(suite.capture(engine, graph, kinds.iter().copied())());
    let mut roles = Roles::default();
    for &kind in kinds {
        let run = Run { communities: Some(communities), ..Run::whole(&snapshot, stop) };
        suite.add_roles(kind, &suite.run_once(kind, run)?, &mut roles);
    }
    Ok(roles)
}

pub(super) fn choose(wanted: Option<&str>, graphs: &[&str]) -> Result<String> {
    let some = graphs.iter().take(5).map(|graph| quoted(graph)).collect::<Vec<_>>().join(", ");
    match (wanted, graphs) {
        (None, []) => Ok(DEFAULT_GRAPH.into()),
        (None, [only]) => Ok((*only).into()),
        (Some(wanted), _) if graphs.contains(&wanted) => Ok(wanted.into()),
        (Some(wanted), _) => bail!(UsageError(format!(
            "there is no graph {}: the window has {}, among them [{some}]",
            quoted(wanted),
            graphs.len()
        ))),
        _ => {
            bail!(UsageError(format!("name one of the window's {} graphs with --graph, such as {some}", graphs.len())))
        }
    }
}
