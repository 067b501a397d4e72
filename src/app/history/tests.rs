//! Damage to the stored format. Crashes are in `pipeline/simulation`, and the rest is tested from outside.

use std::collections::BTreeMap;
use std::path::Path;

use super::extent::Extent;
use super::format::{FrameReader, with_checksum};
use super::{open_folders, read_any};
use crate::app::analyses::SPANNERS;
use crate::app::fuzzing::mutants;
use tiestream_core::{EngineOptions, Span, Stop, Time, Weighting, WindowShape};

const FIXTURE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/history-1/state/history");
const PART: [&str; 2] = ["00000001.ticks", "00000001.events"];

fn copy() -> tempfile::TempDir {
    let state = tempfile::tempdir().unwrap();
    std::fs::create_dir(state.path().join("history")).unwrap();
    for file in Path::new(FIXTURE).read_dir().unwrap().flatten() {
        std::fs::copy(file.path(), state.path().join("history").join(file.file_name())).unwrap();
    }
    state
}

/// Each tick's window and each round's spanners, as far as they are served.
fn served(state: &Path) -> BTreeMap<(Time, &'static str), String> {
    let mut options = EngineOptions::default();
    options.window = WindowShape::new(Some(Span::from_secs(2 * 86_400)), Some(Span::DAY)).unwrap();
    options.weight = Weighting::Sum;
    let history = open_folders(state).unwrap().into_history(&options).of("default", None).unwrap();
    let (mut all, stop) = (BTreeMap::new(), Stop::default());
    for day in (19_723..19_745).map(|day| Time::from_secs(day * 86_400)) {
        if let Some(window) = history.tick_at(day).ok().and_then(|kept| kept.window(&stop).ok()) {
            let mut labels = window.labels;
            labels.sort_unstable();
            all.insert((day, "window"), format!("{labels:?}"));
        }
        if let Some(round) = history.round_at(&SPANNERS, day).filter(|round| round.end == Some(day)) {
            let answers = history.answers_of(&round, &stop).ok();
            all.extend(answers.map(|answers| ((day, "spanners"), serde_json::to_string(&answers).unwrap())));
        }
    }
    all
}

#[test]
fn a_cut_or_a_flipped_bit_takes_away_from_one_part_and_changes_nothing() {
    let state = copy();
    let whole = served(state.path());
    let second_part = whole.iter().filter(|((day, _), _)| *day > Time::from_secs(19_736 * 86_400)).count();
    assert!(second_part > 5 && whole.len() > second_part + 5);
    for path in PART.map(|name| state.path().join("history").join(name)) {
        let sound = std::fs::read(&path).unwrap();
        for at in (0..sound.len()).filter(|at| *at < 50 || at % 23 == 0) {
            let mut flipped = sound.clone();
            flipped[at] ^= 1 << (at % 8);
            for damaged in [&flipped, &sound[..at]] {
                std::fs::write(&path, damaged).unwrap();
                let found = served(state.path());
                assert!((second_part..whole.len()).contains(&found.len()), "{path:?}, byte {at}");
                assert!(found.iter().all(|(key, value)| whole.get(key) == Some(value)), "{path:?}, byte {at}");
            }
        }
        std::fs::write(&path, sound).unwrap();
    }
}

#[test]
fn a_newer_format_is_refused_and_not_taken_for_damage() {
    let state = copy();
    std::fs::write(state.path().join("history").join(PART[0]), with_checksum(b"TIEHIST\n\x02\0\0\0".into())).unwrap();
    assert!(open_folders(state.path()).err().unwrap().to_string().contains("format 2, from a newer release"));
}

#[test]
fn no_content_under_a_right_checksum_makes_a_reader_panic() {
    for name in PART {
        let mut frames = FrameReader::open(&Extent::of_file(Path::new(FIXTURE).join(name)).unwrap()).unwrap();
        while frames.next().unwrap().is_some() {
            let content = frames.content().unwrap();
            mutants(&content, if content.len() > 8 { 1_000 } else { 0 }).for_each(|bytes| read_any(&bytes));
        }
    }
}
