//! `tiestream run`

use std::io::IsTerminal;

use anyhow::Result;
use clap::{ArgMatches, Command};

use super::flags;
use crate::app::config::{Mode, Sharding, keys};
use crate::app::notify::Sender;
use crate::app::pipeline::{Services, follow, run_shards, start_services};
use tiestream_connectors::Endpoint;

pub(super) fn command() -> Command {
    Command::new("run").about("Process a live stream, until it ends or a signal stops it").args(flags::of(keys::RUN))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let settings = flags::settle(&flags::values(matches)?, Mode::Live)?;
    let sender = settings.notify.clone().map(Sender::start).transpose()?;
    let services = Services { sender, ..start_services(&settings)? };
    let settings = super::peer::spread(&settings, &services)?;
    if settings.source == Endpoint::Standard && std::io::stdin().is_terminal() {
        tracing::info!("reading events from the terminal: type lines such as `a,b`, and end with Ctrl-D");
    }
    let outcome = match settings.sharding {
        Sharding::Partition => run_shards(&settings, &services),
        Sharding::Merged => follow(&settings, &services),
    };
    // The analyses may have had a third of a stop's time already.
    services.sender.iter().for_each(|sender| sender.finish(settings.stop_timeout.as_duration() / 3, &services.stop));
    outcome
}
