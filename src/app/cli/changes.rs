//! `tiestream analyze changes`, which is a replay that writes only its findings.

use anyhow::Result;

use super::analyze::drop_stream_settings;
use super::task::{Task, end_at};
use super::window::choose_window;
use crate::app::analyses::CHANGES;
use tiestream_core::TieFilter;
use tiestream_formats::Content;
use tiestream_system::count::counted;
use tiestream_system::metrics::METRICS;

/// The rounds that only learn what is usual, where they are a day or longer.
const FIRST_ROUNDS: u64 = 6;

pub(super) fn run(mut task: Task) -> Result<()> {
    let kind = &CHANGES;
    let table = kind.answers[0].record.table();
    drop_stream_settings(&mut task.values)?;
    task.values.main_table = Some(table);
    task.values.set("output.records", table.name, "analyze")?;
    task.values.set("analyses.run", "none", "analyze")?;
    choose_window(&mut task, Content::Records)?;
    if task.settle(Content::Records)?.engine.window.extent().is_none() {
        let cause = "changes are found from one window to the next: give one such as 7d, for events that have times";
        return Err(task.values.invalid("window.size", cause).into());
    }
    task.values.set("analyses.run", kind.name, "analyze")?;
    let mut settings = task.settle(Content::Records)?;
    let tick = settings.at.and_then(|at| end_at(at, &mut settings));
    settings.engine.silent = true;
    settings.engine.labels = settings.suite.ties.on != TieFilter::All;

    let counts = || (METRICS.analyses.with_label_values(&[kind.name, "done"]).get(), METRICS.findings_total());
    let before = counts();
    task.replay_until(tick, &settings, |_, _, _| Ok(()))?;
    match (counts().0 - before.0, counts().1 - before.1) {
        (rounds @ ..=FIRST_ROUNDS, 0) => tracing::warn!(
            "{} can only learn what is usual, so nothing was judged: take a shorter --window, or use `tiestream compare`",
            counted(rounds, "window")
        ),
        (rounds, found) => tracing::info!("{} in {}", counted(found, "finding"), counted(rounds, "window")),
    }
    Ok(())
}
