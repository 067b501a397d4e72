//! `tiestream export`

use anyhow::{Result, bail};
use clap::{Arg, ArgMatches, Command};

use super::analyze::drop_stream_settings;
use super::replay::replay;
use super::{flags, replay};
use crate::analysis::Share;
use crate::app::config::{Mode, keys};
use crate::app::connector::Endpoint;
use crate::app::format::{Content, OutputFormat, compose, write_graphml};
use crate::app::suite::Memory;
use crate::app::system::failure::UsageError;
use crate::model::event::DEFAULT_GRAPH;
use crate::snapshot::Snapshot;
use crate::support::text::quoted;

pub(super) fn command() -> Command {
    Command::new("export")
        .about("Write the last window, labelled and analysed, as GraphML for Gephi or NetworkX")
        .arg(flags::paths("Files, folders, - or a kafka:// address; all of it is the window unless --window is given"))
        .arg(Arg::new("graph").long("graph").value_name("NAME").help("Which graph, if there are several"))
        .args(flags::of(keys::EXPORT))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let mut values = replay::values(matches)?;
    values.use_defaults_of(keys::EXPORT);
    let is_whole = values.text("window.size").is_some_and(|size| size.eq_ignore_ascii_case("all"));
    if !is_whole {
        values.set_default("ties.effort", "0");
    }
    drop_stream_settings(&mut values)?;
    let mut settings = flags::settle_with(&values, Mode::History, Content::GraphMl)?;
    if matches!(settings.output, Endpoint::Kafka(_)) {
        return Err(values.invalid("output.target", "GraphML goes to a file, or to standard output").into());
    }
    // This format has no header of its own.
    settings.engine.silent = true;
    settings.format = OutputFormat::Jsonl;
    settings.suite.effectors.origin.may_have_expired = !is_whole;
    settings.suite.links.origin.may_have_expired = !is_whole;
    let schedule = std::mem::take(&mut settings.schedule);
    replay(matches, &settings, |engine, buffer, stop| {
        let graph =
            choose(matches.get_one::<String>("graph").map(|name| compose(name)).as_deref(), &engine.graph_names())?;
        let capture = engine.capture(&graph, settings.suite.on);
        let snapshot = Snapshot::build(settings.suite.prepare(capture, schedule.iter().map(|&(kind, _)| kind))());
        let mut answers = Vec::new();
        for &(kind, _) in &schedule {
            answers.extend(settings.suite.run(kind, &snapshot, &mut Memory::default(), Share::WHOLE, stop)?);
        }
        let ties: Vec<_> = engine.ties_by_strength(&graph).into_iter().map(|(tie, _)| tie).collect();
        let end = engine
            .closed()
            .map_or(String::new(), |end| format!(", in the window that ends at {end}, after the last event"));
        tracing::info!("writing {} ties{end}", ties.len());
        let communities = settings.suite.communities(&snapshot, stop)?;
        write_graphml(&graph, engine.closed(), &ties, &answers, &communities, |line| buffer.line(line));
        Ok(())
    })
}

fn choose(wanted: Option<&str>, graphs: &[&str]) -> Result<String> {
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
