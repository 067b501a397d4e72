//! `tiestream run`

use std::io::IsTerminal;

use anyhow::Result;
use clap::{ArgMatches, Command};

use super::flags;
use crate::config::{Endpoint, Mode, keys};
use crate::daemon;
use crate::stop::Stopped;

pub(super) fn command() -> Command {
    Command::new("run").about("Process a live stream, until it ends or a signal stops it").args(flags::of(keys::RUN))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let settings = flags::settle(&flags::values(matches)?, Mode::Live)?;
    let stop = daemon::start_services(&settings)?;
    let pipeline = match &settings.source {
        Endpoint::Kafka(address) => daemon::from_kafka(&settings, address, &stop),
        _ => {
            if std::io::stdin().is_terminal() {
                tracing::info!("reading events from the terminal: type lines such as `a,b`, and end with Ctrl-D");
            }
            daemon::from_stdin(&settings, &stop)
        }
    };
    match pipeline {
        // Nothing has been read yet, so nothing is lost.
        Err(error) if error.is::<Stopped>() => Ok(()),
        pipeline => pipeline?.run(&settings, &stop, |_, _| Ok(())),
    }
}
