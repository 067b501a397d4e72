//! `tiestream analyze`

use std::cmp::Reverse;

use anyhow::Result;
use clap::{ArgMatches, Command};

use super::flags;
use super::replay::replay;
use crate::config::{Mode, keys};
use crate::daemon::Ingest;
use crate::engine::TieOutput;
use crate::record::{Body, Label, Record};

pub(super) fn command() -> Command {
    let question = |name, about, flags| {
        let files =
            flags::paths("Files or folders, taken together as one graph; a time column is optional").value_name("FILE");
        Command::new(name).about(about).arg(files).args(flags::of(flags))
    };
    Command::new("analyze")
        .about("Answer one question about whole files")
        .subcommand_required(true)
        .arg_required_else_help(true)
        .subcommand(question("ties", "Which ties are strong, and which weak?", keys::ANALYZE_TIES))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let Some((_, matches)) = matches.subcommand() else { return Ok(()) };
    let mut values = flags::values(matches)?;
    values.set_default("ties.output", "all");
    values.set_default("ties.effort", "60");
    values.set("window.size", "all", "analyze")?;
    values.set("window.slide", "", "analyze")?;
    values.set("state.dir", "", "analyze")?;
    let mut settings = flags::settle(&values, Mode::History)?;
    let which = settings.engine.ties;
    (settings.engine.count_wedges, settings.engine.silent) = (true, true);
    replay(matches, &settings, |ingest| {
        write_heaviest_ties(ingest, which, usize::MAX);
        Ok(())
    })
}

/// Writes each graph's ties, heaviest first, and then its summary.
pub(super) fn write_heaviest_ties(Ingest { engine, outbox, .. }: &mut Ingest, which: TieOutput, most: usize) {
    for graph in engine.graphs() {
        let wanted = |label| which == TieOutput::All || (which != TieOutput::None && label == Label::Strong);
        let mut ties: Vec<_> = engine.ties(graph).filter(|tie| wanted(tie.label)).collect();
        ties.sort_unstable_by_key(|tie| (Reverse(tie.weight), tie.a, tie.b));
        let summary = engine.summary(graph);
        let bodies = ties.into_iter().take(most).map(Body::Tie).chain(summary.as_ref().map(Body::Window));
        bodies.for_each(|body| outbox.record(Record { body, graph, window_end: engine.closed() }));
    }
}
