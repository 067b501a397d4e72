//! The first pass over a file, which builds no events. It finds out whether the file is sorted, and meets any bad row.

use std::ops::RangeInclusive;
use std::sync::Arc;

use anyhow::Result;

use super::source::EventFile;
use crate::Batches;
use crate::feed::FeedSender;
use crate::names::describe_reject;
use crate::options::OnError;
use tiestream_core::Time;
use tiestream_formats::{Reject, Verbosity};

enum Finding {
    /// With its first and last times, if it has events.
    Sorted(Option<RangeInclusive<Time>>),
    Unsorted,
    BadRow(Reject),
}

/// The file's first time, unless it is not sorted.
pub(super) fn first_time_if_sorted(file: &EventFile, on_error: OnError, feeds: &FeedSender) -> Result<Option<Time>> {
    let file = file.for_checking();
    let finding = match check_in_parts(&file, feeds) {
        Some(finding) => finding,
        None => check(file.batches_quickly(&Arc::default(), Verbosity::Silent)?, 0, on_error, feeds)?,
    };
    match finding {
        Finding::Sorted(times) => Ok(Some(times.map_or(Time::EPOCH, |times| *times.start()))),
        Finding::Unsorted => Ok(None),
        Finding::BadRow(Reject { place, fault, .. }) => {
            Err(describe_reject(&format!("{}, line {}", file.name, place.position), &fault))
        }
    }
}

/// Checks a part on each core. Any trouble gives `None`, since a part may have been cut inside a row.
fn check_in_parts(file: &EventFile, feeds: &FeedSender) -> Option<Finding> {
    let parts = file.parts(std::thread::available_parallelism().ok()?.get()).ok()??;
    let findings: Vec<_> = std::thread::scope(|scope| {
        let start = |(batches, repeated)| {
            let thread = std::thread::Builder::new().name("check".into());
            thread.spawn_scoped(scope, move || check(batches, repeated, OnError::Fail, feeds).ok()).ok()
        };
        let threads: Vec<_> = parts.into_iter().map(start).collect();
        threads.into_iter().map(|thread| thread?.join().ok()?).collect()
    });
    let mut all = Vec::new();
    for finding in findings {
        match finding? {
            Finding::Sorted(times) => all.extend(times.into_iter().flat_map(|times| [*times.start(), *times.end()])),
            Finding::Unsorted => return Some(Finding::Unsorted),
            Finding::BadRow(_) => return None,
        }
    }
    let whole = all.first().zip(all.last()).map(|(&first, &last)| first..=last);
    Some(if all.is_sorted() { Finding::Sorted(whole) } else { Finding::Unsorted })
}

/// The first `repeated` lines belong to another part.
fn check(batches: Batches, repeated: u64, on_error: OnError, feeds: &FeedSender) -> Result<Finding> {
    let mut first = None;
    let mut last = Time::from_micros(i64::MIN);
    for batch in batches {
        let batch = batch?;
        feeds.check_wanted()?;
        if let Some(reject) = batch.rejects.first().filter(|_| on_error == OnError::Fail) {
            return Ok(Finding::BadRow(reject.clone()));
        }
        for row in batch.rows.iter().skip_while(|row| row.place().position <= repeated) {
            if row.time < std::mem::replace(&mut last, row.time) {
                return Ok(Finding::Unsorted);
            }
            first.get_or_insert(row.time);
        }
    }
    Ok(Finding::Sorted(first.map(|first| first..=last)))
}
