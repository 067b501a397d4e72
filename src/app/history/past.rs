//! A past window, rebuilt from the archive.

use std::ops::RangeInclusive;

use anyhow::{Context, Result};
use compact_str::CompactString;
use hashbrown::{HashMap, HashSet};

use super::log::ALWAYS;
use super::{Archive, Change, History};
use tiestream_core::{Capture, DEFAULT_GRAPH, Span, Stop, TieFilter, Time, start_engine};

pub(crate) struct PastWindow {
    pub capture: Capture,
    /// For each of its pairs: the weight and whether it is strong, and whether that label is new at this tick.
    pub labels: Vec<(u64, bool)>,
    pub turned: Vec<bool>,
}

/// The strong set, and the ties whose label changed at the tick, each by the numbers of its ends.
#[derive(Default)]
struct Labels {
    numbers: HashMap<CompactString, u32>,
    strong: HashSet<[u32; 2]>,
    turned: HashSet<[u32; 2]>,
}

impl History {
    /// `tick` must be one of the graph's own. It costs the window's events, and the changes of up to one window.
    pub(crate) fn window(&self, graph: &str, tick: Option<Time>, stop: &Stop) -> Result<PastWindow> {
        let archive = self.archive.as_ref().context("no past windows are kept")?;
        let end = tick.filter(|_| archive.options.window.slide().is_some());
        // What is restated at the tick itself may still be on its way.
        let since = self.lock().restated.iter().rfind(|&&time| Some(time) < end).copied();
        let times = since.unwrap_or(*ALWAYS.start())..=end.unwrap_or(Time::NEVER);
        let (window, labels) = std::thread::scope(|scope| {
            let labels = scope.spawn(|| archive.labels(graph, times, stop));
            (archive.aggregate(graph, end, stop), labels.join())
        });
        let (capture, mut weights) = window?;
        let Labels { numbers, strong, turned } = labels.ok().context("the query crashed; please report this bug")??;
        let numbers: Vec<u32> =
            capture.names.iter().map(|name| numbers.get(name).copied().unwrap_or(u32::MAX)).collect();
        let mut is_turned = Vec::with_capacity(weights.len());
        for (pair, (_, is_strong)) in capture.pairs.iter().zip(&mut weights) {
            let [a, b] = pair.ends.map(|end| numbers[end as usize]);
            let is_known = a.max(b) != u32::MAX;
            *is_strong = is_known && strong.contains(&[a.min(b), a.max(b)]);
            is_turned.push(is_known && turned.contains(&[a.min(b), a.max(b)]));
        }
        Ok(PastWindow { capture, labels: weights, turned: is_turned })
    }
}

impl Archive {
    /// The window's graph and weights, by an engine that labels nothing.
    fn aggregate(&self, graph: &str, end: Option<Time>, stop: &Stop) -> Result<(Capture, Vec<(u64, bool)>)> {
        let options = self.options.unlabelled();
        let start = end.and_then(|end| options.window.start_of(end)).unwrap_or(*ALWAYS.start());
        let times = start..=end.map_or(Time::NEVER, |end| end - Span::from_micros(1));
        let mut engine = start_engine(options);
        // What it refuses now, such as a self-loop, it refused the first time.
        self.events.read(graph, times, None, stop, |event| _ = engine.accept(event.in_graph(DEFAULT_GRAPH)))?;
        match end {
            Some(end) => engine.skip_to(end)?,
            None => engine.close_all(&mut |_| {})?,
        }
        Ok((engine.capture(DEFAULT_GRAPH, TieFilter::All)(), engine.labels(DEFAULT_GRAPH)))
    }

    fn labels(&self, graph: &str, times: RangeInclusive<Time>, stop: &Stop) -> Result<Labels> {
        let mut labels = Labels::default();
        let tick = Some(*times.end());
        self.changes.read(graph, times, None, stop, |change| {
            let [a, b] = [change.src, change.dst.unwrap_or_default()].map(|name| {
                let next = labels.numbers.len() as u32;
                *labels.numbers.entry(name.into()).or_insert(next)
            });
            let tie = [a.min(b), a.max(b)];
            let kind = Change::of(change.weight);
            _ = if kind == Change::Left { labels.strong.remove(&tie) } else { labels.strong.insert(tie) };
            if kind != Change::Restated && change.time == tick {
                labels.turned.insert(tie);
            }
        })?;
        Ok(labels)
    }
}
