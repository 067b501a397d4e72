//! The history through the same crashes, on two instances that each have a folder of their own.

use std::collections::{BTreeMap, BTreeSet};

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use serde_json::{Value, json};

use super::{Faults, SLIDE, Stream, WINDOW, World, for_seeds, random_log, simulate_in};
use crate::app::config::{Keep, Settings};
use crate::app::history::{Confirmer, History, Missing, Recorder, Spell};
use tiestream_connectors::position::Position;
use tiestream_core::{Label, Span, Stop, Time};

pub(super) struct Keeping {
    random: Pcg64Mcg,
    length: Span,
    /// The chance that a start is on the other instance.
    moves: f64,
    folders: [tempfile::TempDir; 2],
    instance: usize,
    history: History,
    /// For each committed line, the instance that wrote it.
    written_by: Vec<usize>,
}

impl Keeping {
    pub fn start(&mut self, settings: &Settings, position: &Position) -> Recorder {
        self.instance ^= usize::from(self.random.random_bool(self.moves));
        let keep = Some(Keep { length: self.length, most_bytes: 1 << 30, settings: Default::default() });
        let settings =
            Settings { keep, state_dir: Some(self.folders[self.instance].path().into()), ..settings.clone() };
        Recorder::open(&settings, &self.history, position.progress.history).unwrap().unwrap()
    }

    /// A crash may come between the commit and its confirming.
    pub fn commit(&mut self, position: &Position, lines: usize) {
        self.written_by.resize(lines, self.instance);
        if self.random.random_bool(0.7) {
            Confirmer::new(self.folders[self.instance].path()).confirm(position.progress.history);
        }
    }
}

type Strong = BTreeSet<[String; 2]>;

fn apply(strong: &mut Strong, tie: &Value) {
    let ends = ["a", "b"].map(|end| tie[end].as_str().unwrap().to_owned());
    _ = if tie["label"] == "strong" { strong.insert(ends) } else { strong.remove(&ends) };
}

fn end_of(record: &Value) -> Time {
    let end: jiff::Timestamp = record["window_end"].as_str().unwrap().parse().unwrap();
    Time::from_secs(end.as_second())
}

/// Each reset's tick, and the ties that follow it.
fn strong_after_resets(world: &World, graph: &str) -> Vec<(Value, Strong)> {
    let mut all: Vec<(Value, Strong)> = Vec::new();
    for record in world.records().filter(|record| record["graph"] == graph) {
        match (record["type"].as_str(), all.last_mut()) {
            (Some("reset"), _) => all.push((record["window_end"].clone(), Strong::new())),
            (Some("tie"), Some((end, strong))) if *end == record["window_end"] => apply(strong, record),
            _ => {}
        }
    }
    all
}

/// Returns how many ticks were found, how many were in a gap, and how many had been deleted.
fn check(world: &World, graph: &str) -> [usize; 3] {
    let Keeping { history, length, moves, written_by, instance, .. } = world.keeping.as_ref().unwrap();
    let (history, stop) = (history.of(graph, None).unwrap(), Stop::default());
    let closed = world.committed.as_ref().unwrap().progress.closed.unwrap_or(Time::EPOCH);
    let spells = history.ties(None, Time::NEVER, &stop).unwrap();
    let (mut strong, mut counts) = (BTreeSet::new(), [0; 3]);
    let after_resets = strong_after_resets(world, graph);
    let written = world.records().zip(written_by).filter(|(it, writer)| it["type"] == "window" && *writer == instance);
    let last_written = written.map(|(record, _)| end_of(record)).max();
    for (record, writer) in world.records().zip(written_by).filter(|(record, _)| record["graph"] == graph) {
        match record["type"].as_str().unwrap() {
            "reset" => strong.clear(),
            "tie" => apply(&mut strong, record),
            "window" => {
                let end = end_of(record);
                let kept = match history.tick_at(end) {
                    Ok(kept) => kept,
                    Err(missing) => {
                        assert!(*moves > 0.0 || closed - end > *length, "{record}: {missing:?}");
                        counts[1] += usize::from(matches!(missing, Missing::Gap(_)));
                        counts[2] += usize::from(*moves == 0.0);
                        continue;
                    }
                };
                // A part spans a window here, after a base whose tick may be a window old. A later tick deletes it.
                assert!(
                    last_written <= Some(end + *length + Span::from_secs(2 * WINDOW)),
                    "{record}: {last_written:?}"
                );
                let (found, window) = (json!(kept.tick), kept.window(&stop).unwrap());
                let name = |end: u32| window.capture.names[end as usize].to_string();
                let sorted = |[a, b]: [u32; 2]| [name(a).min(name(b)), name(a).max(name(b))];
                let ties: BTreeMap<_, _> =
                    window.capture.pairs.iter().map(|it| sorted(it.ends)).zip(&window.labels).collect();
                let fields = ["window_end", "events", "edges"];
                assert_eq!(fields.map(|name| &found[name]), fields.map(|name| &record[name]));
                assert_eq!(json!(ties.values().map(|(weight, _)| weight / 1_000_000).sum::<u64>()), record["events"]);
                let at_tick = |spell: &&Spell| (spell.from..spell.until).contains(&end);
                let in_spells = spells.iter().filter_map(|(ends, tie)| Some((ends, tie.spells.iter().find(at_tick)?)));
                let in_spells =
                    in_spells.map(|(ends, spell)| (ends.clone().map(String::from), spell.label == Label::Strong));
                assert!(in_spells.eq(ties.iter().map(|(ends, (_, is_strong))| (ends.clone(), *is_strong))), "{record}");
                // The oldest tick, or the first after a gap, is a base. It has the labels of a reset that was written for it.
                let (_, is_base) = kept.tick.step;
                let kept_strong = ties.iter().filter(|(_, (_, is_strong))| *is_strong).map(|(ends, _)| ends.clone());
                let kept = (record["window_end"].clone(), kept_strong.collect());
                if writer == instance && !(is_base && after_resets.contains(&kept)) {
                    assert_eq!(kept.1, strong, "{record}");
                    assert_eq!(found["strong_weight"].as_f64(), Value::as_f64(&record["strong_weight"]));
                }
                counts[0] += 1;
            }
            _ => {}
        }
    }
    assert!(*moves > 0.0 || history.gaps().iter().all(|gap| gap.until.is_none()), "{:?}", history.gaps());
    history.each_tick(Time::NEVER, |tick| assert!(tick.window_end <= Some(closed)));
    counts
}

#[test]
fn a_kept_tick_is_the_one_that_was_committed_and_any_other_is_a_gap() {
    let mut counts = [0; 3];
    for_seeds(400, |random| {
        let stream = if random.random_bool(0.5) { Stream::Backlog } else { Stream::Unruly };
        let keeping = Keeping {
            random: Pcg64Mcg::seed_from_u64(random.random()),
            length: if random.random_bool(0.5) { Span::LONGEST } else { Span::from_secs(20 * SLIDE) },
            moves: if random.random_bool(0.5) { 0.0 } else { 0.4 },
            folders: [(); 2].map(|()| tempfile::tempdir().unwrap()),
            instance: 0,
            history: History::default(),
            written_by: Vec::new(),
        };
        let world = World { log: random_log(random, stream), keeping: Some(keeping), ..World::default() };
        let world = simulate_in(world, random, stream, Faults::Crashes);
        for found in ["g", "h"].map(|graph| check(&world, graph)) {
            counts = [0, 1, 2].map(|at| counts[at] + found[at]);
        }
    });
    assert!(counts[0] > 5_000 && counts[1] > 100 && counts[2] > 100, "{counts:?}");
}
