//! `tiestream worker`

use anyhow::Result;
use clap::{ArgMatches, Command};

use super::flags;
use crate::app::config::keys;
use tiestream_system::failure::UsageError;

pub(super) fn command() -> Command {
    Command::new("worker")
        .about("Compute the analyses of daemons that share its --jobs topic")
        .args(flags::of(keys::WORKER))
}

#[cfg(not(feature = "program"))]
pub(super) fn execute(_: &ArgMatches) -> Result<()> {
    Err(UsageError(tiestream_connectors::NO_KAFKA.into()).into())
}

#[cfg(feature = "program")]
pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    use crate::app::config::{Mode, Settings};

    let values = flags::values(matches)?;
    // Each job brings its own tables, so the files that a shared config names need not be here.
    let settings = Settings::new(&values, Mode::Live)?;
    super::logging::start(&settings);
    let missing = || UsageError("name the topic of the jobs, as in --jobs kafka://localhost:9092/jobs".into());
    let address = &settings.jobs.as_ref().ok_or_else(missing)?.address;
    let group = values.text("daemon.id").map_or(format!("tiestream:{}", address.topic()), String::from) + ":workers";
    let services = crate::app::pipeline::start_services(&settings)?;
    services.queries.expect_shards();
    crate::app::scheduler::work(address, &group, &settings, &services.stop)
}
