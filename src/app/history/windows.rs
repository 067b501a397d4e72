//! Past windows, built again from the traces.

use std::ops::ControlFlow;

use anyhow::{Context, Result};

use super::format::{CUT_SHORT, Fault, Kind, trace_in};
use super::store::Part;
use super::{GraphHistory, KeptTick};
use tiestream_core::trace::{PastWindow, Playback, Step};
use tiestream_core::{Period, Stop, Time};

impl KeptTick {
    /// It costs the window's events, and the changes of label since the start of its part.
    pub fn window(&self, stop: &Stop) -> Result<PastWindow> {
        let mut found = None;
        self.history.windows(&[(self.tick.window_end, self)], stop, |_, window| {
            found = Some(window);
            Ok(())
        })?;
        found.context("the history lacks this tick")
    }
}

impl GraphHistory {
    /// Passes on this graph's steps in a part, until `take` breaks. Returns whether it did.
    pub(super) fn read_steps(
        &self,
        part: &Part,
        stop: &Stop,
        mut take: impl FnMut(&Step) -> Result<ControlFlow<()>, Fault>,
    ) -> Result<bool> {
        self.store.read_events(part, stop, |_, frame, reader| {
            if frame.kind == Kind::Trace {
                for step in trace_in(&reader.content()?)?.steps() {
                    let step = step?;
                    if step.graph == self.graph && take(&step)?.is_break() {
                        return Ok(ControlFlow::Break(()));
                    }
                }
            }
            Ok(ControlFlow::Continue(()))
        })
    }

    /// Passes on the window at each of these ends, in one pass. Each comes with the last tick up to it, in order of time.
    fn windows(
        &self,
        wanted: &[(Option<Time>, &KeptTick)],
        stop: &Stop,
        mut take: impl FnMut(Option<Time>, PastWindow) -> Result<()>,
    ) -> Result<()> {
        let options = &self.store.options;
        for mut rest in wanted.chunk_by(|(_, one), (_, next)| one.coverage.part.number == next.coverage.part.number) {
            let (mut playback, mut outcome) = (Playback::default(), Ok(()));
            let has_all = self.read_steps(&rest[0].1.coverage.part, stop, |step| {
                let (end, KeptTick { tick, .. }) = rest[0];
                playback.apply(step, end.and_then(|end| options.window.start_of(end)))?;
                if tick.step == (step.end, step.is_base) {
                    let mut window = playback.window(options, end)?;
                    window.turned.retain(|_| step.end == end);
                    (outcome, rest) = (take(end, window), &rest[1..]);
                }
                Ok(if rest.is_empty() || outcome.is_err() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
            })?;
            outcome?;
            has_all.then_some(()).ok_or(CUT_SHORT).context("the history lacks this tick")?;
        }
        Ok(())
    }

    /// Passes on the window of each round that a replay would have had, with its end. Those without ties are left out.
    pub fn each_round(
        &self,
        every: Period,
        stop: &Stop,
        mut take: impl FnMut(Time, PastWindow) -> Result<()>,
    ) -> Result<()> {
        let (lasts, gaps) = (self.last_of_each(|end| every.ceiling(end)), self.gaps());
        let last = lasts.last().and_then(|last| last.tick.window_end);
        let is_whole = |&(end, kept): &(Option<Time>, &KeptTick)| {
            let has_gap = gaps.iter().any(|gap| kept.tick.window_end < Some(gap.from) && Some(gap.from) <= end);
            kept.tick.summary.edges > 0 && kept.has_window() && !has_gap
        };
        let rounds = lasts.iter().map(|kept| (kept.tick.window_end.map(|end| every.ceiling(end)).min(last), kept));
        let rounds: Vec<_> = rounds.filter(is_whole).collect();
        self.windows(&rounds, stop, |end, window| end.map_or(Ok(()), |end| take(end, window)))
    }

    /// Passes on the ids of all times, the latest part first, until `take` breaks. One may come more than once.
    pub fn each_node(&self, stop: &Stop, mut take: impl FnMut(&str) -> ControlFlow<()>) -> Result<()> {
        for coverage in self.store.coverage().iter().rev().filter(|coverage| coverage.part.events.is_some()) {
            let is_done = self.read_steps(&coverage.part, stop, |step| {
                let mut flow = ControlFlow::Continue(());
                step.each_node(|id| {
                    if flow.is_continue() && !id.is_empty() {
                        flow = take(id);
                    }
                })?;
                Ok(flow)
            })?;
            if is_done {
                break;
            }
        }
        Ok(())
    }
}
