//! `tiestream run`

use std::io::IsTerminal;

use anyhow::Result;
use clap::{ArgMatches, Command};

use super::flags;
use crate::app::config::{Mode, Sharding, keys};
use crate::app::connector::Endpoint;
use crate::app::pipeline::{follow_topics, from_stdin, run_shards, start_services};

pub(super) fn command() -> Command {
    Command::new("run").about("Process a live stream, until it ends or a signal stops it").args(flags::of(keys::RUN))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let settings = flags::settle(&flags::values(matches)?, Mode::Live)?;
    let stop = start_services(&settings)?;
    match (&settings.source, settings.sharding) {
        (Endpoint::Kafka(address), Sharding::Partition) => run_shards(&settings, address, &stop),
        (Endpoint::Kafka(address), Sharding::Merged) => follow_topics(&settings, address, &stop),
        _ => {
            if std::io::stdin().is_terminal() {
                tracing::info!("reading events from the terminal: type lines such as `a,b`, and end with Ctrl-D");
            }
            from_stdin(&settings, &stop)?.run(&settings, &stop, |_, _| Ok(()))
        }
    }
}
