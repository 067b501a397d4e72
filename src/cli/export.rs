//! `tiestream export`

use anyhow::{Result, bail};
use clap::{Arg, ArgMatches, Command};

use super::analyze::heaviest_ties;
use super::flags;
use super::replay::replay;
use crate::analysis::Share;
use crate::analysis::links::History;
use crate::config::{Endpoint, Mode, UsageError, keys};
use crate::daemon::Ingest;
use crate::engine::TieOutput;
use crate::event::DEFAULT_GRAPH;
use crate::sink::{OutputFormat, write_graphml};
use crate::text::quoted;

pub(super) fn command() -> Command {
    Command::new("export")
        .about("Write the last window, labelled and analysed, as GraphML for Gephi or NetworkX")
        .arg(flags::paths("Files, folders, - or a kafka:// address; all of it is the window unless --window is given"))
        .arg(Arg::new("graph").long("graph").value_name("NAME").help("Which graph, if there are several"))
        .args(flags::of(keys::EXPORT))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let mut values = flags::values(matches)?;
    values.set_default("window.size", "all");
    if values.text("window.size") == Some("all") {
        values.set_default("ties.effort", "60");
    }
    values.set("state.dir", "", "export")?;
    let mut settings = flags::settle(&values, Mode::History)?;
    if matches!(settings.output, Endpoint::Kafka(_)) {
        return Err(values.invalid("output.target", "GraphML goes to a file, or to standard output").into());
    }
    // This format has no header of its own.
    (settings.engine.silent, settings.format) = (true, OutputFormat::Jsonl);
    let schedule = std::mem::take(&mut settings.schedule);
    replay(matches, &settings, |Ingest { engine, outbox, .. }, stop| {
        let graph = choose(matches.get_one("graph"), &engine.graphs())?;
        let (snapshot, mut answers) = (engine.snapshot(&graph, settings.suite.on), Vec::new());
        for &(kind, _) in &schedule {
            answers.extend(settings.suite.run(kind, &snapshot, &mut History::default(), Share::WHOLE, stop)?);
        }
        let ties = heaviest_ties(engine, &graph, TieOutput::All);
        write_graphml(&graph, engine.closed(), &ties, &answers, |line| outbox.line(line));
        Ok(())
    })
}

fn choose(wanted: Option<&String>, graphs: &[&str]) -> Result<String> {
    let some = graphs.iter().take(5).map(|graph| quoted(graph)).collect::<Vec<_>>().join(", ");
    match (wanted, graphs) {
        (None, []) => Ok(DEFAULT_GRAPH.into()),
        (None, [only]) => Ok((*only).into()),
        (Some(wanted), _) if graphs.contains(&wanted.as_str()) => Ok(wanted.clone()),
        (Some(wanted), []) => bail!(UsageError(format!("there is no graph {}: the window is empty", quoted(wanted)))),
        _ => {
            bail!(UsageError(format!("name one of the window's {} graphs with --graph, such as {some}", graphs.len())))
        }
    }
}
