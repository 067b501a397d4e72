//! Choosing a window to suit an input.

use std::sync::Arc;

use anyhow::Result;
use tracing::subscriber::NoSubscriber;

use super::task::Task;
use crate::app::connector::EventFile;
use crate::app::format::{Batch, Content, TimeNeed, Verbosity};
use crate::model::time::{Span, Time};

/// The times that a choice rests on are thinned to at most this many.
const SAMPLED: usize = 1 << 14;

/// The time of each `stride`th event.
#[derive(Default)]
pub(super) struct TimeSample {
    times: Vec<Time>,
    seen: u64,
    /// The stride's logarithm.
    halvings: u32,
}

impl TimeSample {
    pub fn add(&mut self, batch: &Batch) {
        for row in batch.rows.iter().filter(|row| row.time != Time::NEVER) {
            self.times.extend((self.seen.trailing_zeros() >= self.halvings).then_some(row.time));
            self.seen += 1;
            if self.times.len() == SAMPLED {
                self.times = self.times.iter().copied().step_by(2).collect();
                self.halvings += 1;
            }
        }
    }

    /// The span of all but the wildest times.
    fn span(mut self) -> Option<Span> {
        self.times.sort_unstable();
        let wild = self.times.len() / 100;
        Some(*self.times.iter().nth_back(wild)? - self.times[wild])
    }

    /// The longest usual window that fits ten times into the span.
    pub fn suggest_window(self) -> Option<String> {
        Some(fitting(self.span()?, 10).map_or("all".into(), |(window, _)| window.to_string()))
    }
}

/// A usual window that fits so many `times` into a span, and a slide for a timeline of it.
fn fitting(span: Span, times: i64) -> Option<(Span, Span)> {
    const HOUR: i64 = 3_600;
    const DAY: i64 = 24 * HOUR;
    let long = [(DAY, HOUR), (7 * DAY, DAY), (30 * DAY, DAY), (90 * DAY, 5 * DAY), (365 * DAY, 5 * DAY)];
    let usual = [(10, 1), (60, 5), (600, 60), (HOUR, 300), (6 * HOUR, 1_800)].into_iter().chain(long);
    let (window, slide) = usual.rev().find(|&(window, _)| Span::from_secs(times * window) <= span)?;
    Some((Span::from_secs(window), Span::from_secs(slide)))
}

fn sample(file: &EventFile, sample: &mut TimeSample) -> Result<()> {
    let file = file.for_checking();
    let timed = file.needing_times();
    let has_times = timed
        .reader(&Arc::default(), Verbosity::Silent)
        .is_ok_and(|mut reader| matches!(reader.next(), Some(Ok(batch)) if !batch.rows.is_empty()));
    if has_times {
        for batch in timed.batches_quickly(&Arc::default(), Verbosity::Silent)? {
            sample.add(&batch?);
        }
    }
    Ok(())
}

/// Sets a window and a slide that suit the input, unless the user has named a window. It reads the files once.
pub(super) fn choose_window(task: &mut Task, content: Content) -> Result<()> {
    if task.values.origin("window.size").is_some() || task.source.is_log() {
        return Ok(());
    }
    let slide = task.values.optional::<Span>("window.slide")?;
    task.values.set_default("window.size", "all");
    let settings = task.settle(content)?;
    let mut options = settings.input.clone();
    options.decode.time = TimeNeed::Optional;
    let mut times = TimeSample::default();
    for file in tracing::subscriber::with_default(NoSubscriber::new(), || task.source.open_files(&options))? {
        sample(&file, &mut times)?;
    }
    times.times.retain(|time| settings.range.contains(time));
    // A day's rhythm would fill and empty a window of hours, so days get whole days.
    let days = |span: Span| fitting(span, 2).filter(|&(window, _)| window == Span::DAY);
    let Some((mut window, usual_slide)) = times.span().and_then(|span| days(span).or(fitting(span, 10))) else {
        tracing::info!("the events have no times to speak of, so they are one window");
        return Ok(());
    };
    let slide = slide.unwrap_or(usual_slide);
    window = Span::from_micros((window.as_micros() / slide.as_micros().max(1)).max(1) * slide.as_micros());
    tracing::info!("taking --window {window} --slide {slide}, to suit the span of the events");
    task.values.set("window.size", &window.to_string(), "the input")?;
    Ok(task.values.set("window.slide", &slide.to_string(), "the input")?)
}
