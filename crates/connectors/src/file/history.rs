//! Files as one stream in order of time.

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use anyhow::Result;

use super::check::first_time_if_sorted;
use super::source::EventFile;
use crate::connections::Recording;
use crate::feed::FeedSender;
use crate::names::SourceNames;
use crate::options::HistoryOptions;
use crate::sort::Sorter;
use crate::sort::merge::{Merge, Run};
use tiestream_formats::Verbosity;

/// The log names the formats of the first few files only.
fn verbosity(index: usize) -> Verbosity {
    if index < 5 { Verbosity::Full } else { Verbosity::Warnings }
}

pub(crate) fn recording_of(files: Vec<EventFile>, options: HistoryOptions, sorted: bool) -> Recording {
    let read = Arc::new(AtomicU64::new(0));
    Recording {
        names: SourceNames::lines(files.iter().map(|file| file.name.clone())),
        offsets: Vec::new(),
        bytes: Some((files.iter().map(|file| file.size).sum(), read.clone())),
        send: Box::new(move |feeds| match sorted {
            true => send_sorted(&files, &options, &read, feeds),
            false => send_as_written(&files, &read, feeds),
        }),
    }
}

/// Sends the files' events as they come, for a window that holds them all.
fn send_as_written(files: &[EventFile], progress: &Arc<AtomicU64>, feeds: &mut FeedSender) -> Result<()> {
    for (index, file) in files.iter().enumerate() {
        feeds.send_all(file.batches(progress, verbosity(index))?)?;
    }
    Ok(())
}

/// Sends the files' events in order of time.
///
/// A first pass finds out which files are sorted already, and those are then streamed. It also meets any bad row
/// before a record is written.
fn send_sorted(
    files: &[EventFile],
    options: &HistoryOptions,
    progress: &Arc<AtomicU64>,
    feeds: &mut FeedSender,
) -> Result<()> {
    let mut runs = Vec::new();
    let mut sorter = Sorter::new(options);
    for (index, file) in files.iter().enumerate() {
        if let Some(first) = first_time_if_sorted(file, options.on_error, feeds)? {
            let file = file.clone();
            let progress = progress.clone();
            runs.push(Run::new(first, move || file.batches(&progress, verbosity(index))));
            continue;
        }
        for batch in file.batches_quickly(progress, verbosity(index))? {
            sorter.add(batch?, feeds)?;
        }
    }
    runs.extend(sorter.finish());
    feeds.send_all(Merge::new(runs))
}
