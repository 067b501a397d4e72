//! Taking the ids of `--exclude` out of a folder's parts. Every frame keeps its number, so marks stay valid.

use std::fs::{self, File};
use std::path::Path;

use anyhow::{Context, Result, bail};
use serde_json::value::RawValue;

use super::extent::{Extent, Place};
use super::folder::{heads, paths};
use super::format::{Content, Entry, Fault, FrameReader, FrameWriter, Head, Kind, Round, items, push, trace_in};
use super::store::report_damage;
use crate::app::config::Settings;
use crate::app::pipeline::Erasure;
use tiestream_core::trace::Eraser;
use tiestream_system::count::counted;
use tiestream_system::metrics::METRICS;

/// Rewrites each part that was written with other ids excluded. One that is too damaged for that is deleted.
pub(super) fn erase(folder: &Path, settings: &Settings) -> Result<()> {
    let Some(erasure) = Erasure::of(settings) else { return Ok(()) };
    let excluded = Some(erasure.excluded.fingerprint());
    let mut parts = heads(folder)?;
    parts.retain(|(_, head)| !head.as_ref().is_ok_and(|head| head.excluded == excluded));
    if !parts.is_empty() {
        tracing::info!("--exclude has changed: erasing from {} of the history", counted(parts.len() as u64, "part"));
    }
    for (number, head) in parts {
        let [ticks, events] = paths(folder, number);
        // The head says that it is done, so the ticks come last.
        let rewritten = head.and_then(|head| {
            head.settings.as_ref().map_or(Ok(()), |_| rewrite(&events, &head, &erasure))?;
            rewrite(&ticks, &Head { excluded, ..head }, &erasure)
        });
        if let Err(fault) = rewritten {
            if fault.is_the_systems() {
                _ = [&ticks, &events].map(|path| fs::remove_file(path.with_added_extension("partial")));
                bail!(
                    "cannot erase from {} ({fault}): make room for a copy of that part, or delete it",
                    ticks.display()
                );
            }
            METRICS.history.faults.with_label_values(&["unwritten"]).inc();
            tracing::warn!("cannot erase from {} ({fault}), so that part is deleted", ticks.display());
            for path in
                [&ticks, &events].into_iter().flat_map(|path| [path.clone(), path.with_added_extension("partial")])
            {
                let name = path.display().to_string();
                Extent::empty(Place::Named(path)).delete().with_context(|| format!("cannot delete {name}"))?;
            }
        }
    }
    Ok(())
}

/// What follows a damaged frame is left out.
fn rewrite(path: &Path, head: &Head, erasure: &Erasure) -> Result<(), Fault> {
    let (old, partial) = (Extent::of_file(path.into())?, path.with_added_extension("partial"));
    let file = std::sync::Arc::new(File::create(&partial)?);
    let mut new = Extent::empty(Place::Within(file.clone(), 0));
    let (mut reader, mut writer, mut eraser) = (FrameReader::open(&old)?, FrameWriter::new()?, Eraser::default());
    // Returns whether there was one.
    let mut copy_frame = || -> Result<bool, Fault> {
        let Some(frame) = reader.next()? else { return Ok(false) };
        let (content, mut erased) = (reader.content()?, Vec::new());
        match frame.kind {
            Kind::Head => erased = serde_json::to_vec(head)?,
            Kind::Trace => {
                let trace = eraser.copy(&trace_in(&content)?, |node| erasure.has(node))?;
                writer.append(&mut new, frame, Content::Trace(&trace))?;
                return Ok(true);
            }
            Kind::Answers => {
                for round in items(&content) {
                    let round: Round = round?;
                    push(&Round { answers: &without(round.answers, erasure)?, ..round }, &mut erased);
                }
            }
            Kind::Entries => {
                for entry in items(&content) {
                    match entry? {
                        Entry::Round(round) => push(
                            &Entry::Round(Round { answers: &without(round.answers, erasure)?, ..round }),
                            &mut erased,
                        ),
                        entry => push(&entry, &mut erased),
                    }
                }
            }
        }
        writer.append(&mut new, frame, Content::Bytes(&erased))?;
        Ok(true)
    };
    loop {
        match copy_frame() {
            Ok(true) => {}
            Ok(false) => break,
            Err(fault @ Fault::Damaged(_)) => break report_damage(&old, &fault),
            Err(fault) => return Err(fault),
        }
    }
    file.sync_all()?;
    fs::rename(&partial, path)?;
    // Else a loss of power could keep the new ticks, and the old events.
    Ok(path.parent().map_or(Ok(()), |folder| File::open(folder)?.sync_all())?)
}

/// A list of answers, less each that names an erased node.
fn without(answers: &str, erasure: &Erasure) -> serde_json::Result<String> {
    let mut answers: Vec<&RawValue> = serde_json::from_str(answers)?;
    answers.retain(|answer| !erasure.is_named_in(answer.get()));
    serde_json::to_string(&answers)
}
