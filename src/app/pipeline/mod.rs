//! Threads, channels, signals and commits. A source, the engine and the writer run side by side, over bounded queues.

mod admission;
mod buffer;
mod commit;
mod counts;
mod event_loop;
mod ingest;
mod publisher;
mod recovery;
mod reporter;
mod services;
mod shards;
#[cfg(test)]
mod simulation;
mod skips;
mod split_graphs;
mod startup;
mod writer;

pub(crate) use buffer::OutputBuffer;
pub(crate) use recovery::Plan;
pub(crate) use services::{check_listen, start_services};
pub(crate) use shards::run_shards;
pub(crate) use startup::{check_start, open_store};

use anyhow::Result;
use crossbeam_channel::Receiver;

use crate::app::config::Settings;
use crate::app::connector::{Feed, SourceNames};
use crate::app::metrics::{METRICS, PipelineStatus};
use crate::app::system::failure::Cause;
use crate::engine::EngineView;
use crate::support::stop::Stop;
use commit::Outputs;
use services::Services;

/// A source and its outputs, opened. `startup` makes one, and `run` in `event_loop` runs it.
pub(crate) struct Pipeline {
    plan: Plan,
    names: SourceNames,
    feeds: Receiver<Result<Feed>>,
    outputs: Outputs,
}

/// What a command does with the last window. It may add records to the output.
pub(crate) trait Conclude: FnOnce(&dyn EngineView, &mut OutputBuffer, &Stop) -> Result<()> {}

impl<F: FnOnce(&dyn EngineView, &mut OutputBuffer, &Stop) -> Result<()>> Conclude for F {}

/// Follows the live source until it ends or a stop is requested. When a log's output is replaced it starts over from
/// the last commit, so that the new output's first records are resets.
pub(crate) fn follow(settings: &Settings, services: &Services) -> Result<()> {
    loop {
        match Pipeline::live(settings, &services.stop)?.run(settings, services, |_, _, _| Ok(())) {
            Err(error) if Cause::of(&error) == Cause::OutputReplaced => {
                tracing::warn!("{error}, so each graph starts again with a reset");
                METRICS.statuses.post(settings.shard, PipelineStatus::default());
            }
            outcome => return outcome,
        }
    }
}
