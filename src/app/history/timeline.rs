//! The summaries of past ticks, read from the parts for each question, so that a long past takes no memory.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use super::format::{Entry, Summary};
use super::store::{Coverage, LastTicks, Store};
use super::{GraphHistory, History};
use tiestream_core::{Span, Time, Weight, WindowShape, WindowSummary};

/// The most graphs that are listed. Those of a stream whose graphs never come back could fill any memory.
const MAX_GRAPHS: usize = 1_000_000;

/// A tick of one graph.
#[derive(Clone, serde::Serialize)]
pub(crate) struct Tick {
    pub window_end: Option<Time>,
    #[serde(flatten)]
    pub summary: WindowSummary,
    /// How many ties joined the strong set, and how many left it, if the stream lists those.
    pub turned_strong: Option<u64>,
    pub turned_weak: Option<u64>,
    /// The end of its step in the trace, and whether that is a base.
    #[serde(skip)]
    pub step: (Option<Time>, bool),
}

/// A tick with the part that has it.
#[derive(Clone)]
pub(crate) struct KeptTick {
    pub history: GraphHistory,
    pub tick: Tick,
    pub(super) coverage: Coverage,
}

/// A time of which nothing is kept, though there is before it.
#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub(crate) struct Gap {
    pub from: Time,
    /// The first tick after it, or `None` while it lasts.
    pub until: Option<Time>,
}

/// Why a time has no tick.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Missing {
    /// It is before this one, which is the graph's first.
    Before(Time),
    Gap(Gap),
    /// The graph had no events then.
    Empty,
}

impl Tick {
    fn of(stored: &Summary, window_end: Option<Time>, window: WindowShape) -> Tick {
        let mut summary = WindowSummary::default();
        summary.window_start = window_end.and_then(|end| window.start_of(end));
        [summary.events, summary.nodes, summary.edges, summary.strong_edges] = stored.counts;
        [summary.strong_weight, summary.weak_weight, summary.lower_bound] = stored.weights.map(Weight::of);
        let step = (stored.end.map(Time::from_micros), stored.is_base);
        let turned = stored.turned.filter(|_| step.0 == window_end);
        let [turned_weak, turned_strong] = [0, 1].map(|at| turned.map(|turned| turned[at]));
        Tick { window_end, summary, turned_strong, turned_weak, step }
    }
}

impl KeptTick {
    /// Whether more than its summary is kept.
    pub fn has_window(&self) -> bool {
        self.coverage.part.events.is_some()
    }

    /// What tells it from any other, even one of the same time that was written before a crash.
    pub fn key(&self) -> (String, Option<Time>, u32) {
        (self.history.graph.clone(), self.tick.window_end, self.coverage.part.head.id)
    }
}

impl Store {
    /// Passes on a part's ticks up to `until`, of one graph or of all. Where the part does not continue the one before it,
    /// each graph starts with a tick for the window that it had then.
    fn read_ticks(&self, coverage: &Coverage, graph: Option<&str>, until: Time, mut take: impl FnMut(&str, Tick)) {
        let (window, start) =
            (self.options.window, Some(coverage.start).filter(|_| self.options.window.slide().is_some()));
        let mut at_start = BTreeMap::<String, Tick>::new();
        self.read_entries(&coverage.part, |entry| {
            let Entry::Tick(stored) = entry else { return ControlFlow::Continue(()) };
            let end = stored.end.map(Time::from_micros);
            if end > Some(until) || end >= Some(coverage.end) {
                return ControlFlow::Break(());
            }
            if graph.is_some_and(|graph| graph != stored.graph) || (stored.is_base && coverage.continues) {
                return ControlFlow::Continue(());
            }
            if start.is_some() && end <= start {
                at_start.insert(stored.graph.into(), Tick::of(&stored, start, window));
            } else {
                std::mem::take(&mut at_start).into_iter().for_each(|(graph, tick)| take(&graph, tick));
                take(stored.graph, Tick::of(&stored, end, window));
            }
            ControlFlow::Continue(())
        });
        at_start.into_iter().for_each(|(graph, tick)| take(&graph, tick));
    }

    pub(super) fn last_ticks(&self) -> LastTicks {
        let (known, changes) = {
            let state = self.lock();
            (state.last_ticks.clone(), state.changes)
        };
        known.unwrap_or_else(|| {
            let mut all = BTreeMap::new();
            for coverage in self.coverage() {
                self.read_ticks(&coverage, None, Time::NEVER, |graph, tick| match all.get_mut(graph) {
                    Some(last) => *last = tick,
                    None => all.extend((all.len() < MAX_GRAPHS).then(|| (graph.to_owned(), tick))),
                });
            }
            let (all, mut state) = (LastTicks::new(all), self.lock());
            state.last_ticks = Some(all.clone()).filter(|_| state.changes == changes);
            all
        })
    }
}

impl History {
    /// The graph whose largest window has most ties.
    pub fn largest_graph(&self) -> Option<String> {
        let mut largest: Option<(u64, String)> = None;
        for store in self.stores() {
            for coverage in store.coverage() {
                store.read_ticks(&coverage, None, Time::NEVER, |graph, Tick { summary, .. }| {
                    if largest.as_ref().is_none_or(|(edges, name)| (*edges, name.as_str()) < (summary.edges, graph)) {
                        largest = Some((summary.edges, graph.into()));
                    }
                });
            }
        }
        largest.map(|(_, graph)| graph)
    }
}

impl GraphHistory {
    pub fn window_shape(&self) -> WindowShape {
        self.store.options.window
    }

    /// Passes on the ticks up to `until`, oldest first. Only those at which the graph changed are kept.
    pub fn each_tick(&self, until: Time, mut take: impl FnMut(Tick)) {
        for coverage in self.store.coverage().iter().take_while(|coverage| coverage.start <= until) {
            self.store.read_ticks(coverage, Some(&self.graph), until, |_, tick| take(tick));
        }
    }

    /// The last tick before each multiple of a period, given the `round` that each tick is in.
    pub fn last_of_each(&self, round: impl Fn(Time) -> Time) -> Vec<KeptTick> {
        let mut lasts: Vec<KeptTick> = Vec::new();
        for coverage in self.store.coverage() {
            self.store.read_ticks(&coverage, Some(&self.graph), Time::NEVER, |_, tick| match lasts.last_mut() {
                Some(last) if last.tick.window_end.map(&round) == tick.window_end.map(&round) => {
                    (last.tick, last.coverage) = (tick, coverage.clone())
                }
                _ => lasts.push(KeptTick { history: self.clone(), tick, coverage: coverage.clone() }),
            });
        }
        lasts
    }

    pub fn gaps(&self) -> Vec<Gap> {
        let all = self.store.coverage();
        let between = all.windows(2).filter(|pair| pair[0].end < pair[1].start);
        let between = between.map(|pair| Gap { from: pair[0].end, until: Some(pair[1].start) });
        let open = all
            .last()
            .filter(|last| last.end < Time::NEVER && !self.store.lock().is_current)
            .map(|last| Gap { from: last.end, until: None });
        between.chain(open).collect()
    }

    /// The last tick at or before `time`, unless a gap lies between.
    pub fn tick_at(&self, time: Time) -> Result<KeptTick, Missing> {
        let holds = |gap: &Gap| gap.from <= time && gap.until.is_none_or(|until| time < until);
        if let Some(gap) = self.gaps().into_iter().find(holds) {
            return Err(Missing::Gap(gap));
        }
        let all = self.store.coverage();
        let earlier = &all[..all.partition_point(|coverage| coverage.start <= time)];
        let since_gap = earlier.iter().rposition(|coverage| !coverage.continues).unwrap_or(0);
        if let Some(found) = self.last_in(&earlier[since_gap..], time) {
            return Ok(found);
        }
        let first = self.first_after(&all, Time::from_micros(i64::MIN));
        Err(first.filter(|&first| time < first).map_or(Missing::Empty, Missing::Before))
    }

    /// Without a time it is the last tick of all, even if a gap follows that.
    pub fn tick_at_or_last(&self, time: Option<Time>) -> Result<KeptTick, Missing> {
        time.map_or_else(|| self.last_tick().ok_or(Missing::Empty), |time| self.tick_at(time))
    }

    /// The last tick before `time` and the first after it, whatever gaps lie between.
    pub fn ticks_around(&self, time: Time) -> [Option<Time>; 2] {
        let all = self.store.coverage();
        let earlier = &all[..all.partition_point(|coverage| coverage.start < time)];
        let before = self.last_in(earlier, time - Span::from_micros(1)).and_then(|kept| kept.tick.window_end);
        [before, self.first_after(&all, time)]
    }

    fn first_after(&self, parts: &[Coverage], time: Time) -> Option<Time> {
        parts.iter().filter(|coverage| coverage.end > time).find_map(|coverage| {
            let mut first = None;
            let note = |_: &str, tick: Tick| first = first.or(tick.window_end.filter(|&end| end > time));
            self.store.read_ticks(coverage, Some(&self.graph), Time::NEVER, note);
            first
        })
    }

    pub fn last_tick(&self) -> Option<KeptTick> {
        self.last_in(&self.store.coverage(), Time::NEVER)
    }

    fn last_in(&self, parts: &[Coverage], until: Time) -> Option<KeptTick> {
        parts.iter().rev().find_map(|coverage| {
            let mut last = None;
            self.store.read_ticks(coverage, Some(&self.graph), until, |_, tick| last = Some(tick));
            last.map(|tick| KeptTick { history: self.clone(), tick, coverage: coverage.clone() })
        })
    }
}
