//! The oracle of a traced window is the engine itself, as it was at that tick.

use std::collections::BTreeMap;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::packing::{TableWriter, read_table};
use super::*;
use crate::engine::tests::{every_setting, feed};
use crate::engine::{EngineOptions, EngineView, StreamEngine, TieOutput};
use crate::model::event::Event;
use crate::snapshot::{Capture, TieFilter};

/// Each pair with its contacts, weight and label, and each adoption, by names.
fn contents(capture: &Capture, labels: &[(u64, bool)]) -> Vec<String> {
    let name = |node: u32| &capture.names[node as usize];
    let pairs = capture.pairs.iter().zip(labels).map(|(pair, label)| {
        let sent: BTreeMap<_, _> = pair.ends.map(name).into_iter().zip(pair.contacts).collect();
        format!("{sent:?} {label:?}")
    });
    let item = |item: u32| &capture.items[item as usize];
    let adoptions = capture.adoptions.iter().map(|&(it, node, time)| format!("{:?}", (name(node), item(it), time)));
    let mut all: Vec<String> = pairs.chain(adoptions).collect();
    all.sort();
    all
}

type Windows = BTreeMap<(String, Time), Vec<String>>;

fn note_windows(engine: &Engine, windows: &mut Windows) {
    for graph in engine.graph_states().filter(|graph| graph.changed_at == engine.closed()) {
        let found = contents(&engine.capture(graph.name, TieFilter::All)(), &engine.labels(graph.name));
        windows.extend(engine.closed().map(|tick| ((graph.name.into(), tick), found)));
    }
}

/// Those at each step that has events.
fn played(traces: &[Trace], options: &EngineOptions) -> Windows {
    let (mut graphs, mut windows) = (BTreeMap::<&str, Playback>::new(), Windows::new());
    for step in traces.iter().flat_map(Trace::steps).map(Result::unwrap) {
        let playback = graphs.entry(step.graph).or_default();
        playback.apply(&step, step.end.and_then(|end| options.window.start_of(end))).unwrap();
        if let Some(end) = step.end {
            let window = playback.window(options, Some(end)).unwrap();
            windows.insert((step.graph.into(), end), contents(&window.capture, &window.labels));
        }
    }
    windows
}

fn check(expected: &Windows, found: &Windows, seed: u64) {
    assert!(expected.len() > 5);
    for (key, window) in expected {
        assert_eq!(found.get(key), Some(window), "seed {seed}, {key:?}");
    }
}

#[test]
fn every_window_comes_back_with_its_labels_and_without_those_who_are_erased() {
    for (seed, mut options) in every_setting() {
        options.ties = [TieOutput::Changes, TieOutput::None, TieOutput::All][seed as usize % 3];
        let (mut engine, mut random) = (Engine::empty(options.clone()), Pcg64Mcg::seed_from_u64(seed));
        let (mut expected, mut traces) = (Windows::new(), Vec::new());
        let first = random.random_range(0..40);
        for second in 0..120 {
            let events = if second % 70 >= 40 { 0 } else { [2, 3, 30][seed as usize % 7 % 3] };
            feed(&mut engine, second, events, 1 + seed as i64 % 3, &mut random);
            if second == first {
                engine.start_trace();
            }
            while engine.close_next(Time::from_secs(second), &mut |_| {}).unwrap().is_some() {
                if second >= first {
                    note_windows(&engine, &mut expected);
                }
            }
            traces.extend(random.random_bool(0.3).then(|| engine.take_trace()));
        }
        traces.push(engine.take_trace());
        check(&expected, &played(&traces, &options), seed);

        let (mut eraser, goes) = (Eraser::default(), |node: &str| node == "11");
        let erased: Vec<Trace> = traces.iter().map(|trace| eraser.copy(trace, goes).unwrap()).collect();
        let names_it = |line: &String| line.contains("\"11\":") || line.starts_with("(\"11\"");
        expected.values_mut().for_each(|window| window.retain(|line| !names_it(line)));
        check(&expected, &played(&erased, &options), seed);
        for step in erased.iter().flat_map(Trace::steps) {
            step.unwrap().each_node(|node| assert!(!goes(node))).unwrap();
        }
    }
}

#[test]
fn a_trace_follows_the_new_ids_after_a_burst() {
    let options = every_setting().nth(1).unwrap().1;
    let (mut engine, mut random) = (Engine::empty(options.clone()), Pcg64Mcg::seed_from_u64(1));
    let mut expected = Windows::new();
    engine.start_trace();
    for node in 0..10_000 {
        let [src, dst] = ["x", "y"].map(|side| format!("{side}{node}"));
        engine.handle_event(Event::contact(&src, &dst, Time::from_secs(0)).in_graph("0")).unwrap();
    }
    for second in 0..60 {
        feed(&mut engine, second, 3, 1, &mut random);
        engine.advance_to(Time::from_secs(second), |_| {}).unwrap();
        if second > 20 {
            note_windows(&engine, &mut expected);
        }
    }
    let trace = engine.take_trace();
    assert_eq!(trace.steps().filter(|step| step.unwrap().is_base).count(), 1);
    check(&expected, &played(&[trace], &options), 1);
}

#[test]
fn a_table_gives_back_any_numbers() {
    let mut random = Pcg64Mcg::seed_from_u64(1);
    for count in [0, 1, 2, 255, 256, 257, 700].repeat(30) {
        let shapes = [(); 3].map(|()| (random.random_range(0..64), [1, 1_000, 1_000_000][random.random_range(0..3)]));
        let mut row = || shapes.map(|(shift, unit)| (random.random::<i64>() >> shift).wrapping_mul(unit));
        let rows: Vec<[i64; 3]> = (0..count).map(|_| row()).collect();
        let (mut table, mut read) = (TableWriter::default(), Vec::new());
        rows.iter().for_each(|&row| table.push(row));
        let mut bytes = table.finish();
        let keep = |row| {
            read.push(row);
            Ok(())
        };
        read_table(&mut bytes, keep).unwrap();
        assert!(read == rows && bytes.is_empty());
    }
}
