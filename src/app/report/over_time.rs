//! What a report says of the whole history: its findings, and how the windows changed.

use std::sync::Arc;

use anyhow::Result;
use compact_str::CompactString;
use hashbrown::HashSet;

use crate::app::analyses::{self, CHANGES, Finding, Follower, Section, Suite, findings};
use crate::app::dates::when;
use crate::app::history::{GraphHistory, Tick};
use tiestream_core::changes::ChangeKind;
use tiestream_core::trace::PastWindow;
use tiestream_core::{Stop, Time, WindowShape};
use tiestream_system::count::{counted, percent};

/// So many findings lead a report, of which the first are of different kinds.
const LEADING: usize = 6;
/// The most important of each kind are kept, up to this many.
const KEPT_OF_A_KIND: usize = 2;

/// What one pass over windows that do not overlap gives.
#[derive(Default)]
pub(super) struct OverTime {
    windows: usize,
    /// The strong ties of the windows that have a next one, and how many of them are not strong there.
    strong: u64,
    lost: u64,
    /// How many findings there were, and the foremost, each with the end of its round.
    found: u64,
    foremost: Vec<(Time, Finding)>,
}

fn strong_ties(PastWindow { capture, labels, .. }: &PastWindow) -> HashSet<[CompactString; 2]> {
    let strong = capture.pairs.iter().zip(labels).filter(|(_, (_, is_strong))| *is_strong);
    let sorted = |ends: [u32; 2]| {
        let [a, b] = ends.map(|end| &capture.names[end as usize]);
        [a.min(b).clone(), a.max(b).clone()]
    };
    strong.map(|(pair, _)| sorted(pair.ends)).collect()
}

/// The surest changes are small subjects' bursts. What a reader wants first is a large one that is sure enough.
fn importance(finding: &Finding) -> f64 {
    (finding.observed - finding.expected).abs() * finding.surprise.clamp(0.1, 3.0)
}

impl OverTime {
    /// It looks for findings only with a `suite`, and keeps those that `is_wanted`.
    pub fn of(
        history: &GraphHistory,
        suite: Option<&Arc<Suite>>,
        is_wanted: impl Fn(ChangeKind) -> bool,
        stop: &Stop,
    ) -> Result<OverTime> {
        let (graph, window, mut all) = (history.graph.as_str(), history.window_shape(), OverTime::default());
        let Some(every) = window.extent() else { return Ok(all) };
        let mut follower = suite.map(|suite| Follower::new(suite, &CHANGES));
        let mut earlier: Option<(Time, HashSet<_>)> = None;
        history.each_round(every, stop, |end, past| {
            all.windows += 1;
            let strong = strong_ties(&past);
            // The last window may overlap the one before it.
            if let Some((_, earlier)) = earlier.take().filter(|(earlier, _)| window.start_of(end) >= Some(*earlier)) {
                all.strong += earlier.len() as u64;
                all.lost += earlier.difference(&strong).count() as u64;
            }
            earlier = Some((end, strong));
            if let Some(follower) = &mut follower {
                let answers = follower.round(analyses::Tick { graph, window, every, end }, past, stop)?;
                findings(&answers).filter(|finding| is_wanted(finding.kind)).for_each(|finding| all.keep(end, finding));
            }
            Ok(())
        })?;
        Ok(all)
    }

    fn keep(&mut self, end: Time, finding: &Finding) {
        self.found += 1;
        let place = self.foremost.partition_point(|(_, other)| importance(other) >= importance(finding));
        self.foremost.insert(place, (end, finding.clone()));
        let mut of_its_kind = 0;
        self.foremost.retain(|(_, other)| {
            of_its_kind += usize::from(other.kind == finding.kind);
            other.kind != finding.kind || of_its_kind <= KEPT_OF_A_KIND
        });
    }

    pub fn what_changed(&self, window: WindowShape) -> Option<Section> {
        let length = window.extent()?;
        let windows = format!("{} of {length}", counted(self.windows as u64, "window"));
        let says = match self.found {
            0 if self.windows <= 8 => {
                format!(
                    "In {windows}, too little is learned of what is usual. Try a shorter --window, or `tiestream compare`."
                )
            }
            0 => format!("In {windows}, nothing differs from its own past by more than chance."),
            found => format!(
                "Of {} in {windows}, these stand out. `tiestream analyze changes` lists them.",
                counted(found, "finding")
            ),
        };
        let is_second = |at: &usize| self.foremost[..*at].iter().any(|(_, it)| it.kind == self.foremost[*at].1.kind);
        let mut order: Vec<usize> = (0..self.foremost.len()).collect();
        order.sort_by_key(is_second);
        let row = |(end, finding): &(Time, Finding)| [when(*end, window), finding.text.clone()];
        Some(Section {
            title: CHANGES.title,
            says,
            rows: order.into_iter().take(LEADING).map(|at| row(&self.foremost[at])).collect(),
        })
    }

    pub fn how_the_windows_changed(&self, ticks: &[Tick], busiest: &Tick, window: WindowShape) -> Option<Section> {
        let first_end = ticks.first()?.window_end?;
        // The first windows are still filling.
        let first = ticks.iter().find(|tick| tick.summary.window_start >= Some(first_end)).unwrap_or(&ticks[0]);
        let last = ticks.last().filter(|_| ticks.len() > 1)?;
        let row = |name: &str, tick: &Tick| {
            let it = &tick.summary;
            let size = format!(
                "{}, {}, {} strong",
                counted(it.nodes, "node"),
                counted(it.edges, "tie"),
                percent(it.strong_edges, it.edges)
            );
            [format!("{name}, {}", tick.window_end.map_or(String::new(), |end| when(end, window))), size]
        };
        let mut moments = [("early", first), ("busiest", busiest), ("last", last)];
        moments.sort_by_key(|(_, tick)| tick.window_end);
        let says = match window.extent().filter(|_| self.strong > 0) {
            Some(length) => format!(
                "Of a window's strong ties, {} are weak or gone {length} later.",
                percent(self.lost, self.strong)
            ),
            None => {
                let left: u64 = ticks.iter().filter_map(|tick| tick.turned_weak).sum();
                let held: u64 = ticks.iter().rev().skip(1).map(|tick| tick.summary.strong_edges).sum();
                format!(
                    "With each slide of {}, {} of the strong ties turn weak or end.",
                    window.ticks()?,
                    percent(left, held)
                )
            }
        };
        Some(Section { title: "How it changed", says, rows: moments.map(|(name, tick)| row(name, tick)).into() })
    }
}
