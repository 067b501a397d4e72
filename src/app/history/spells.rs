//! What became of ties over time. A *spell* is a run of ticks in which a tie was in the window with one label.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use compact_str::CompactString;

use super::log::ALWAYS;
use super::{Change, History};
use tiestream_core::{Event, Label, Span, Stop, Time, Weighting};

/// They are held in memory, and no drawing shows more.
const MAX_TIES: usize = 2_000_000;

#[derive(Clone, Copy, Debug, PartialEq, serde::Serialize)]
pub(crate) struct Spell {
    /// Its first tick, and the first tick after it.
    pub from: Time,
    pub until: Time,
    pub label: Label,
}

#[derive(Default)]
pub(crate) struct TieHistory {
    pub contacts: u64,
    /// Of all its contacts: the sum of their weights if those are used, and else their count.
    pub weight: f64,
    pub spells: Vec<Spell>,
}

fn key(event: &Event) -> Option<[CompactString; 2]> {
    let dst = event.dst.filter(|&dst| dst != event.src)?;
    Some([event.src.min(dst).into(), event.src.max(dst).into()])
}

impl History {
    /// Each tie of a graph, or of one `node`, by its ends in order. It reads the whole archive up to `until`.
    pub(crate) fn ties(
        &self,
        graph: &str,
        node: Option<&str>,
        until: Time,
        stop: &Stop,
    ) -> Result<BTreeMap<[CompactString; 2], TieHistory>> {
        let archive = self.archive.as_ref().context("no past windows are kept")?;
        let window = archive.options.window;
        let last = self.tick_at(graph, until).and_then(|tick| tick.window_end);
        let (slide, last) = window.ticks().zip(last).context("ties have no history without times and a slide")?;
        let end = slide.after(last);
        let mut ties = BTreeMap::<_, TieHistory>::new();
        archive.events.read(graph, *ALWAYS.start()..=last - Span::from_micros(1), node, stop, |event| {
            let Some((key, time)) = key(&event).zip(event.time).filter(|_| ties.len() <= MAX_TIES) else { return };
            let tie = ties.entry(key).or_default();
            tie.contacts += 1;
            tie.weight += event.weight.filter(|_| archive.options.weight == Weighting::Sum).unwrap_or(1.0);
            let from = slide.next(time);
            let until = window.tick_without(time).map_or(end, |tick| end.min(tick));
            match tie.spells.last_mut() {
                Some(spell) if spell.until >= from => spell.until = until,
                _ => tie.spells.push(Spell { from, until, label: Label::Weak }),
            }
        })?;
        ensure!(ties.len() <= MAX_TIES, "there are over {MAX_TIES} ties: take a part, with --from, --until or --where");
        let mut flips = BTreeMap::<_, Vec<Time>>::new();
        archive.changes.read(graph, *ALWAYS.start()..=last, node, stop, |change| {
            if let Some(key) = key(&change).filter(|_| Change::of(change.weight) != Change::Restated) {
                flips.entry(key).or_default().extend(change.time);
            }
        })?;
        for (key, flips) in flips {
            if let Some(tie) = ties.get_mut(&key) {
                tie.spells = cut(&tie.spells, &flips);
            }
        }
        Ok(ties)
    }
}

/// Cuts the spells in the window at each tick at which the tie joined or left the strong set, which it does in turn.
fn cut(present: &[Spell], flips: &[Time]) -> Vec<Spell> {
    let mut spells = Vec::new();
    for &Spell { mut from, until, .. } in present {
        while from < until {
            let passed = flips.partition_point(|&flip| flip <= from);
            let next = flips.get(passed).map_or(until, |&flip| flip.min(until));
            spells.push(Spell { from, until: next, label: if passed % 2 == 1 { Label::Strong } else { Label::Weak } });
            from = next;
        }
    }
    spells
}
