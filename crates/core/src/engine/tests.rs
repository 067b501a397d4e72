//! Tests that need the engine's insides. The comparison with an oracle is in `tests/all/properties.rs`.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::*;
use crate::Weighting;
use crate::record::{Body, Label};
use crate::support::pool::Pool;
use crate::ties::TieAlgorithm;
use crate::window::WindowShape;

fn options(weight: Weighting, algorithm: TieAlgorithm) -> EngineOptions {
    let window = WindowShape::new(Some(Span::from_secs(20)), Some(Span::SECOND)).unwrap();
    let decay_scale = Span::from_secs(5);
    EngineOptions { window, weight, algorithm, decay_scale, verify: true, ..EngineOptions::default() }
}

impl TickOutput for String {
    fn record(&mut self, record: Record) {
        *self += &format!("{record:?}\n");
    }

    fn note_tick(&mut self, _: Time, _: Option<std::time::Duration>) {}
}

/// Gives the engine a few random events around `second`, some late. Their nodes and graphs come and go.
pub(super) fn feed(engine: &mut Engine, second: i64, events: usize, graphs: i64, random: &mut Pcg64Mcg) {
    for _ in 0..events {
        let nodes = 4 * events as i64;
        let src = random.random_range(0..nodes);
        let dst = (src + random.random_range(1..nodes / 2)) % nodes;
        let [src, dst] = [src, dst].map(|node| (node + second / 4).to_string());
        let graph = if graphs > 1 { (second / 30 + random.random_range(0..graphs)) % 5 } else { 0 }.to_string();
        let event = Event::contact(&src, &dst, Time::from_secs(second + 2 - random.random_range(0..8)));
        let event = Event { item: Some(&dst), ..event.with_weight(f64::from(random.random_range(0..5)) / 2.0) };
        engine.handle_event(event.in_graph(&graph)).unwrap();
    }
}

/// One tick with random events. Returns its records.
fn random_tick(engine: &mut Engine, second: i64, events: usize, random: &mut Pcg64Mcg) -> String {
    feed(engine, second, events, 1, random);
    let mut records = String::new();
    engine.advance_to(Time::from_secs(second), |record| records.record(record)).unwrap();
    records
}

/// With an effort, or with the finer slide, labels are kept by indexes, and else by sweeps.
pub(super) fn every_setting() -> impl Iterator<Item = (u64, EngineOptions)> {
    let weights = [Weighting::Count, Weighting::Sum, Weighting::Decay, Weighting::Unit];
    let algorithms = [TieAlgorithm::Refined, TieAlgorithm::Pricing];
    (0..40).map(move |seed| {
        let mut options = options(weights[seed as usize % 4], algorithms[seed as usize / 4 % 2]);
        options.effort = u32::from(seed % 3 == 0);
        if seed % 5 == 0 {
            options.window = WindowShape::new(options.window.length(), Some(Span::from_micros(50_000))).unwrap();
        }
        (seed, options)
    })
}

#[test]
fn a_drained_window_leaves_every_table_empty() {
    for (seed, options) in every_setting() {
        let (mut engine, mut random) = (Engine::empty(options), Pcg64Mcg::seed_from_u64(seed));
        engine.handle_event(Event::adoption("keeps", "the graph", Time::from_secs(999)).in_graph("0")).unwrap();
        for second in 0..100 {
            random_tick(&mut engine, second, if second < 70 { 3 } else { 0 }, &mut random);
        }
        assert!(engine.graph("0").unwrap().tenant.window.is_drained(), "seed {seed}");
        let TenantImage { window, ties, .. } = engine.image().graphs.remove(0);
        let ties = ties.unwrap()();
        assert_eq!([ties.prices.len(), ties.priced_strong.len(), ties.refined_strong.len(), ties.rings.len()], [0; 4]);
        assert_eq!(window().nodes.concat(), "keeps");
        assert_eq!(engine.summary_at("0", None), Some(WindowSummary::default()));
    }
}

#[test]
fn a_restored_graph_behaves_as_the_original() {
    for (seed, options) in every_setting() {
        let [mut original, mut copy] = [(); 2].map(|()| Engine::empty(options.clone()));
        let [mut random, mut same] = [(); 2].map(|()| Pcg64Mcg::seed_from_u64(seed));
        let events = if seed % 7 == 1 { 40 } else { 3 };
        for second in 0..80 {
            let expected = random_tick(&mut original, second, events, &mut random);
            assert_eq!(random_tick(&mut copy, second, events, &mut same), expected, "seed {seed}");
            copy = Engine::restore(options.clone(), copy.image()).unwrap();
        }
    }
}

/// The records of several graphs, and how they ended. Ticks are left for later wherever the pool allows.
fn run_on(pool: Pool, seed: u64, options: &EngineOptions) -> (String, Result<Load, EngineError>) {
    let mut engine = Engine::empty(EngineOptions { pool, ..options.clone() });
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let mut records = String::new();
    let mut left = 0;
    let outcome = (0..200).try_for_each(|second| {
        feed(&mut engine, second, if second % 70 < 40 { 8 } else { 0 }, 3, &mut random);
        engine.end_batch(&mut records)?;
        let time = Time::from_secs(second);
        if random.random_bool(0.95) && engine.close_later(time, &mut records)? {
            left += 1;
            return Ok(());
        }
        engine.catch_up(&mut records)?;
        engine.advance_to(time, |record| records.record(record))
    });
    let outcome = outcome.and(engine.catch_up(&mut records)).map(|()| engine.load());
    assert_eq!(left > 0, pool.threads.is_some());
    (records, outcome)
}

#[test]
fn records_and_failures_do_not_depend_on_threads() {
    let pools = [1, 3].map(Pool::of);
    for (seed, mut options) in every_setting().take(16) {
        options.verify = false;
        if seed % 8 == 7 {
            options.limits.edges = 100;
        }
        let expected = run_on(Pool::default(), seed, &options);
        assert_eq!(expected.1.is_err(), seed % 8 == 7);
        for pool in pools {
            assert!(run_on(pool, seed, &options) == expected, "seed {seed}");
        }
    }
}

#[test]
fn the_memory_of_a_burst_is_given_back_and_the_labels_stay() {
    let mut engine = Engine::empty(options(Weighting::Count, TieAlgorithm::Refined));
    for node in 0..20_000 {
        engine.handle_event(Event::contact(&node.to_string(), &(node + 1).to_string(), Time::from_secs(0))).unwrap();
    }
    for (src, dst) in [("a", "b"), ("a", "b"), ("b", "c")] {
        engine.handle_event(Event::contact(src, dst, Time::from_secs(10))).unwrap();
    }
    engine.advance_to(Time::from_secs(25), |_| {}).unwrap();
    let graph = engine.graph("default").unwrap().tenant.window.graph();
    assert_eq!([graph.edge_bound(), graph.node_bound()], [2, 3]);

    let mut gone = Vec::new();
    let note = |record: Record| {
        if let Body::Tie(tie) = record.body {
            gone.push((format!("{}{}", tie.a, tie.b), tie.label));
        }
    };
    engine.advance_to(Time::from_secs(99), note).unwrap();
    assert_eq!(gone, [("ab".to_owned(), Label::Gone)]);
    assert_eq!(engine.load(), Load { flips: engine.load().flips, ..Load::default() });
    assert_eq!(engine.directory.find("default"), None);
}
