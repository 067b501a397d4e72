//! `tiestream run`

use anyhow::Result;
use clap::{ArgMatches, Command};

use super::flags;
use crate::config::{Endpoint, Mode, keys};
use crate::daemon;
use crate::source::{self, SourceNames};

pub(super) fn command() -> Command {
    Command::new("run").about("Process a live stream, until it ends or a signal stops it").args(flags::of(keys::RUN))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let values = flags::values(matches)?;
    let settings = flags::settle(&values, Mode::Live)?;
    if let Endpoint::File(_) = settings.source {
        let cure = "read a file with `tiestream replay FILE`, or follow it with `tail -F FILE | tiestream run`";
        return Err(values.invalid("input.source", cure).into());
    }
    let stop = daemon::start_services(&settings)?;
    if std::io::IsTerminal::is_terminal(&std::io::stdin()) {
        tracing::info!("reading events from the terminal: type lines such as `alice,bob`, and end with Ctrl-D");
    }
    let options = settings.input.clone();
    let feeds = source::spawn_source(&stop, None, move |feeder| source::send_stdin(&options, feeder))?;
    daemon::process(&settings, SourceNames::lines([source::STDIN.into()]), &feeds, &stop, |_| Ok(()))
}
