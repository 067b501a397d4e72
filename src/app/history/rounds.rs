//! The rounds that a replay would have had, from the archive.

use anyhow::{Context, Result};

use super::{History, PastWindow};
use tiestream_core::{Period, Stop, Time, WindowShape};

impl History {
    pub fn window_shape(&self) -> Result<WindowShape> {
        Ok(self.archive.as_ref().context("no past windows are kept")?.options.window)
    }

    /// Passes on the window of each round that has events and ends by `until`, with that end.
    pub fn each_round(
        &self,
        graph: &str,
        every: Period,
        until: Time,
        stop: &Stop,
        mut take: impl FnMut(Time, PastWindow) -> Result<()>,
    ) -> Result<()> {
        let ticks = self.with_ticks(graph, |ticks| ticks.iter().filter_map(|tick| tick.window_end).collect::<Vec<_>>());
        let mut ends = ticks.unwrap_or_default();
        let Some(&last) = ends.last() else { return Ok(()) };
        ends.iter_mut().for_each(|end| *end = every.ceiling(*end).min(last));
        ends.dedup();
        for end in ends.into_iter().take_while(|&end| end <= until) {
            if self.tick_at(graph, end).is_some_and(|tick| tick.summary.edges > 0) {
                take(end, self.window(graph, Some(end), stop)?)?;
            }
        }
        Ok(())
    }
}
