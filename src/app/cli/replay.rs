//! `tiestream replay`

use anyhow::Result;
use clap::{ArgMatches, Command};

use super::flags;
use super::task::Task;
use crate::app::analyses::{CHANGES, GROUPS};
use crate::app::config::{Listen, keys};
use crate::app::records::NODE;
use tiestream_core::TieOutput;
use tiestream_formats::Content;

const THE_REST: &str = "
That is a line for each window, and the top of the last one's analyses. For all ties and analyses, add --output-format table
or --output out/. `tiestream report` sums up in words, and `tiestream explore` shows it in a browser.";

pub(super) fn command() -> Command {
    let sources = "Files (sorted or not, compressed or not), folders and archives of them, - for standard input, or one kafka:// address";
    Command::new("replay")
        .about("Process history in order of time, then exit")
        .arg(flags::paths(sources))
        .args(flags::of(keys::REPLAY))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    run(&Task::of_command(matches)?)
}

pub(super) fn run(task: &Task) -> Result<()> {
    let mut settings = task.settle(Content::Records)?;
    if settings.suite.grouping().column().is_some()
        && settings.listen == Listen::Off
        && !settings.records.has(NODE.name)
        && settings.schedule.iter().all(|&(kind, _)| kind != &GROUPS && kind != &CHANGES)
    {
        tracing::warn!("no record shows the groups of --group-by: pass --analyses groups, or --records node");
    }
    settings.is_brief =
        task.is_for_a_glance(&settings) && settings.listen == Listen::Off && settings.state_dir.is_none();
    if settings.is_brief {
        settings.engine.ties = TieOutput::None;
        for (kind, every) in &mut settings.schedule {
            let is_asked =
                ["analyses", kind.name].iter().any(|section| task.values.origin(&format!("{section}.every")).is_some());
            *every = every.filter(|_| is_asked || settings.suite.get(kind).needs_every_round());
        }
    }
    task.replay(&settings, |_, buffer, _| {
        if settings.is_brief {
            buffer.line(THE_REST);
        }
        Ok(())
    })
}
