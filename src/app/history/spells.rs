//! What became of ties over time. A *spell* is a run of ticks in which a tie was in the window with one label.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::ControlFlow;

use anyhow::{Context, Result, ensure};
use compact_str::CompactString;

use super::GraphHistory;
use tiestream_core::trace::{Playback, Traced};
use tiestream_core::{Label, Stop, Time};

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
    /// While it is read: each tick from which it was strong or was not. Of several at one tick the last counts.
    labels: Vec<(Time, bool)>,
}

type Ends = [CompactString; 2];

fn sorted([a, b]: [&str; 2]) -> Ends {
    [a.min(b).into(), a.max(b).into()]
}

impl GraphHistory {
    /// Each tie, or each of one `node`, by its ends in order. It reads all events up to `until`. No spell reaches into a gap.
    pub(crate) fn ties(&self, node: Option<&str>, until: Time, stop: &Stop) -> Result<BTreeMap<Ends, TieHistory>> {
        let window = self.window_shape();
        let slide = window.ticks().context("ties have no history without times and a slide")?;
        let last = self.tick_at(until).ok().or_else(|| self.last_tick()).and_then(|kept| kept.tick.window_end);
        let end = slide.after(slide.floor(last.map_or(until, |last| last.min(until))));
        let mut parts = self.store.coverage();
        parts.retain(|coverage| coverage.part.events.is_some() && coverage.start < end);
        let (mut ties, mut strong) = (BTreeMap::<Ends, TieHistory>::new(), BTreeSet::<Ends>::new());
        // Earlier contacts have been counted.
        let mut counted_until = None;
        for stretch in parts.chunk_by(|_, next| next.continues) {
            let end = end.min(stretch[stretch.len() - 1].end);
            for coverage in stretch {
                // The base names those that are still strong. A window that was rebuilt may have others.
                for ends in std::mem::take(&mut strong) {
                    ties.entry(ends).or_default().labels.push((coverage.start, false));
                }
                let (mut playback, mut is_first) = (Playback::default(), true);
                self.read_steps(&coverage.part, stop, |step| {
                    let tick = step.end.map_or(coverage.start, |tick| tick.max(coverage.start));
                    if tick >= end.min(coverage.end) || ties.len() > MAX_TIES {
                        return Ok(ControlFlow::Break(()));
                    }
                    let is_news = !step.is_base || (is_first && !coverage.continues);
                    let is_early = step.is_base || step.end < Some(coverage.start);
                    is_first = false;
                    playback.follow(step, node, |traced| match traced {
                        Traced::Label(ends, is_strong) => {
                            _ = if is_strong { strong.insert(sorted(ends)) } else { strong.remove(&sorted(ends)) };
                            ties.entry(sorted(ends)).or_default().labels.push((tick, is_strong));
                        }
                        Traced::Contact(ends, time, weight) if is_news => {
                            let tie = ties.entry(sorted(ends)).or_default();
                            if !is_early || Some(time) >= counted_until {
                                tie.contacts += 1;
                                tie.weight += weight.as_f64();
                            }
                            tie.stay(tick, window.tick_without(time).map_or(end, |tick| end.min(tick)));
                        }
                        Traced::Contact(..) => {}
                    })?;
                    Ok(ControlFlow::Continue(()))
                })?;
            }
            counted_until = Some(slide.before(end));
        }
        ensure!(ties.len() <= MAX_TIES, "there are over {MAX_TIES} ties: take a part, with --from, --until or --where");
        ties.values_mut().for_each(TieHistory::cut_by_labels);
        ties.retain(|_, tie| !tie.spells.is_empty());
        Ok(ties)
    }
}

impl TieHistory {
    /// Notes that it was in the window at these ticks. No later call has an earlier `from`.
    fn stay(&mut self, from: Time, until: Time) {
        match self.spells.last_mut() {
            Some(spell) if spell.until >= from => spell.until = spell.until.max(until),
            _ => self.spells.extend((from < until).then_some(Spell { from, until, label: Label::Weak })),
        }
    }

    /// Cuts the spells in the window wherever the label changes.
    fn cut_by_labels(&mut self) {
        let labels = std::mem::take(&mut self.labels);
        for Spell { mut from, until, .. } in std::mem::take(&mut self.spells) {
            while from < until {
                let (passed, later) = labels.split_at(labels.partition_point(|&(tick, _)| tick <= from));
                let label =
                    if passed.last().is_some_and(|&(_, is_strong)| is_strong) { Label::Strong } else { Label::Weak };
                let next = later.first().map_or(until, |&(tick, _)| tick.min(until));
                match self.spells.last_mut() {
                    Some(spell) if (spell.until, spell.label) == (from, label) => spell.until = next,
                    _ => self.spells.push(Spell { from, until: next, label }),
                }
                from = next;
            }
        }
    }
}
