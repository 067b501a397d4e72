//! `tiestream replay`

use anyhow::Result;
use clap::{ArgMatches, Command};

use super::flags;
use super::task::Task;
use crate::app::config::keys;
use crate::app::format::Content;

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
    task.replay(&task.settle(Content::Records)?, |_, _, _| Ok(()))
}
