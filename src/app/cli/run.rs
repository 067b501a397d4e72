//! `tiestream run`

use std::io::IsTerminal;

use anyhow::Result;
use clap::{ArgMatches, Command};

use super::flags;
use crate::app::config::{Mode, Sharding, keys};
use crate::app::pipeline::{follow, run_shards, start_services};
use tiestream_connectors::Endpoint;

pub(super) fn command() -> Command {
    Command::new("run").about("Process a live stream, until it ends or a signal stops it").args(flags::of(keys::RUN))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let settings = flags::settle(&flags::values(matches)?, Mode::Live)?;
    let services = start_services(&settings)?;
    let settings = super::peer::spread(&settings, &services)?;
    if settings.source == Endpoint::Standard && std::io::stdin().is_terminal() {
        tracing::info!("reading events from the terminal: type lines such as `a,b`, and end with Ctrl-D");
    }
    match settings.sharding {
        Sharding::Partition => run_shards(&settings, &services),
        Sharding::Merged => follow(&settings, &services),
    }
}
