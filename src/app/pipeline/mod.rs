//! A *pipeline* is a source, an engine and a writer, on three threads with bounded queues between them. The engine's is
//! the *ingest* thread, which leaves the ticks of a backlog to a pool that all pipelines share.
//!
//! A *position* is what is stored with a commit: the input's offsets, the last closed tick and the watermark. A *reset*
//! is a record that tells readers to forget a graph's labels.
//!
//! A *barrier* is a position that is sent down the queue of output, and says
//! that all before it is exactly the output of that position. The writer commits only up to a barrier, so records and
//! offsets always agree. A *shard* is the pipeline of one partition, where graphs are spread over partitions.
//!
//! 1. `startup` opens the state, the source and the outputs. `recovery` makes the `Plan` of where to go on from.
//! 2. `event_loop` takes each feed from the source, and sends a barrier when one is due.
//! 3. `ingest` passes a feed's events through `admission` to the engine, and closes the ticks that are due.
//! 4. `buffer` encodes the records, and queues them for the `writer`. The history and `--notify` see them there.
//! 5. The writer hands them to the `Outputs` of `commit`, and decides when these commit.
//!
//! The other files count and report what happens, or run the threads around a pipeline.

mod admission;
mod buffer;
mod commit;
mod counts;
mod current_ties;
mod erasure;
mod event_loop;
mod ingest;
mod input_health;
mod publisher;
mod reading;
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
pub(crate) use erasure::Erasure;
pub(crate) use recovery::Plan;
pub(crate) use services::{Services, check_listen, offer, start_given, start_services};
pub(crate) use shards::run_shards;
pub(crate) use startup::{check_start, open_store};

use anyhow::Result;

use crate::app::config::Settings;
use commit::Outputs;
use tiestream_connectors::{Source, SourceNames};
use tiestream_core::{EngineView, Stop};
use tiestream_system::failure::Cause;
use tiestream_system::metrics::{METRICS, PipelineStatus};

/// A source and its outputs, opened. `startup` makes one, and `run` in `event_loop` runs it.
pub(crate) struct Pipeline {
    plan: Plan,
    names: SourceNames,
    source: Source,
    outputs: Outputs,
}

/// What a command does with the last window. It may add records to the output.
pub(crate) trait Conclude: FnOnce(&dyn EngineView, &mut OutputBuffer, &Stop) -> Result<()> {}

impl<F: FnOnce(&dyn EngineView, &mut OutputBuffer, &Stop) -> Result<()>> Conclude for F {}

/// Follows the live source until it ends or a stop is requested. When a log's output is replaced it starts over from
/// the last commit, so that the new output's first records are resets.
pub(crate) fn follow(settings: &Settings, services: &Services) -> Result<()> {
    loop {
        match Pipeline::live(settings, services)?.run(settings, services, |_, _, _| Ok(())) {
            Err(error) if Cause::of(&error) == Cause::OutputReplaced => {
                tracing::warn!("{error}, so each graph starts again with a reset");
                METRICS.statuses.post(settings.shard, PipelineStatus::default());
            }
            outcome => return outcome,
        }
    }
}
