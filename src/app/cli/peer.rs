//! `tiestream peer`, and the start of a cluster's first process.

use std::time::Duration;

use anyhow::Result;
use clap::{ArgMatches, Command};

use super::flags;
use crate::app::config::{Mode, Settings, keys};
use crate::app::pipeline::{Services, start_services};
use tiestream_cluster::{Cluster, ClusterOptions, OnLoss};
use tiestream_connectors::Endpoint;
use tiestream_system::failure::UsageError;
use tiestream_system::metrics::{METRICS, PipelineStatus};

/// Someone is watching a replay, so that gives up.
const PATIENCE: Duration = Duration::from_secs(60);

pub(super) fn command() -> Command {
    Command::new("peer")
        .about("Hold a part of the window of a run or a replay that has the same --cluster")
        .args(flags::of(keys::PEER))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    // Process 0 reads the files that a shared config names, so they need not be here.
    let settings = Settings::new(&flags::values(matches)?, Mode::Live)?;
    super::logging::start(&settings);
    let unplaced = || {
        UsageError(
            "name all processes and this one's place, from 1, as in --cluster 127.0.0.1:7100,127.0.0.1:7101 --index 1"
                .into(),
        )
    };
    let options = settings.cluster.as_ref().filter(|options| options.index > 0).ok_or_else(unplaced)?;
    let services = start_services(&settings)?;
    services.queries.expect_shards();
    tiestream_cluster::join(options, &services.stop)?;
    METRICS.statuses.post(None, PipelineStatus { is_ready: true, ..PipelineStatus::default() });
    while !services.stop.is_requested() {
        std::thread::sleep(Duration::from_millis(50));
    }
    Ok(())
}

/// The settings with their cluster started, if they name one. This process is its first.
pub(super) fn spread(settings: &Settings, services: &Services) -> Result<Settings> {
    let Some(options) = &settings.cluster else { return Ok(settings.clone()) };
    let is_live = settings.mode == Mode::Live;
    let on_loss =
        OnLoss { starts_again: is_live && settings.source != Endpoint::Standard, stop: services.stop.clone() };
    let cluster =
        Cluster::start(&ClusterOptions { index: 0, ..options.clone() }, on_loss, (!is_live).then_some(PATIENCE))?;
    _ = services.queries.owners.set(cluster.clone());
    Ok(Settings { spread: Some(cluster), ..settings.clone() })
}
