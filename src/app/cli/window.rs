//! Choosing a window to suit an input.

use std::sync::Arc;

use anyhow::Result;
use tracing::subscriber::NoSubscriber;

use super::task::Task;
use tiestream_connectors::EventFile;
use tiestream_core::{Period, Span, Time};
use tiestream_formats::{Batch, Content, TimeNeed, Verbosity};

/// The times that a choice rests on are thinned to at most this many.
const SAMPLED: usize = 1 << 14;
/// A window that never holds this many events has no structure to show.
const FEWEST_EVENTS: usize = 100;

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
    fn span(&mut self) -> Option<Span> {
        self.times.sort_unstable();
        let wild = self.times.len() / 100;
        Some(*self.times.iter().nth_back(wild)? - self.times[wild])
    }

    /// About how many events the busiest window of this length holds. The times must be sorted.
    fn most_within(&self, window: Span) -> usize {
        let held = |(first, &start): (usize, &Time)| self.times.partition_point(|&time| time - start < window) - first;
        self.times.iter().enumerate().map(held).max().unwrap_or(0) << self.halvings
    }

    /// A window, or none for all history, and a slide. `None` if the events are nearly at one time.
    fn suitable_shape(&mut self) -> Option<(Option<Span>, Span)> {
        let span = self.span()?;
        let longest = fitting(span, 2)?;
        // A day's rhythm would fill and empty a window of hours, so days get whole days.
        let usual = if longest.0 == Span::DAY { longest } else { fitting(span, 10)? };
        let filled = [usual, longest].into_iter().find(|&(window, _)| self.most_within(window) >= FEWEST_EVENTS);
        Some(filled.map_or((None, longest.1), |(window, slide)| (Some(window), slide)))
    }

    pub fn suggest_window(mut self) -> Option<String> {
        let window = self.suitable_shape().and_then(|(window, _)| window);
        (!self.times.is_empty()).then(|| window.map_or("all".into(), |window| window.to_string()))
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
    let slide = task.values.optional::<Period>("window.slide")?;
    task.values.set_default("window.size", "all");
    let settings = task.settle(content)?;
    let mut options = settings.input.clone();
    options.decode.time = TimeNeed::Optional;
    let mut times = TimeSample::default();
    for file in tracing::subscriber::with_default(NoSubscriber::new(), || task.source.open_files(&options))? {
        sample(&file, &mut times)?;
    }
    times.times.retain(|time| settings.range.contains(time));
    let Some((window, usual_slide)) = times.suitable_shape() else {
        tracing::info!("the events have no times to speak of, so they are one window");
        return Ok(());
    };
    let shortest = if task.values.switch("window.calendar")? { Span::DAY } else { Span::ZERO };
    let slide = slide.unwrap_or(usual_slide.into());
    let whole_slides = |window: Span| match slide.span().as_micros().max(1) {
        _ if slide.is_months() => slide,
        micros => Span::from_micros((window.max(shortest).as_micros() / micros).max(1) * micros).into(),
    };
    let window = window.map_or("all".into(), |window| whole_slides(window).to_string());
    tracing::info!("taking --window {window} --slide {slide}, to suit the events");
    task.values.set("window.size", &window, "the input")?;
    Ok(task.values.set("window.slide", &slide.to_string(), "the input")?)
}
