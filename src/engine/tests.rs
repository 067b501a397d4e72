//! Tests that need the engine's insides. The comparison with an oracle is in `tests/all/properties.rs`.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::*;
use crate::record::Label;
use crate::ties::TieAlgorithm;
use crate::window::WindowShape;

fn options(weight: Weighting, algorithm: TieAlgorithm) -> EngineOptions {
    let window = WindowShape::new(Some(Span::from_secs(20)), Some(Span::SECOND)).unwrap();
    EngineOptions { window, weight, algorithm, decay_scale: Span::from_secs(5), ..EngineOptions::default() }
}

/// One tick of a tenant with a few random events, some late. Returns its records.
fn random_tick(
    tenant: &mut Tenant,
    options: &EngineOptions,
    second: i64,
    events: usize,
    random: &mut Pcg64Mcg,
) -> String {
    for _ in 0..events {
        let (src, time) = (random.random_range(0..12), Time::from_secs(second + 2 - random.random_range(0..8)));
        let dst = (src + random.random_range(1..6)) % 12;
        tenant.window.queue_contact(time, &src.to_string(), &dst.to_string(), random.random_range(0..5));
        tenant.window.queue_adoption(time, &src.to_string(), &dst.to_string(), false);
    }
    let (mut changes, mut flips, mut records) = (Vec::new(), Vec::new(), String::new());
    tenant.window.advance(Time::from_secs(second), &mut changes);
    tenant.label(&changes, &mut flips).unwrap();
    tenant.write_tick(options, None, &flips, &mut |record| records += &format!("{record:?}\n"));
    tenant.window.release(&changes);
    tenant.verify().unwrap();
    records
}

fn every_setting() -> impl Iterator<Item = (u64, EngineOptions)> {
    let weights = [Weighting::Count, Weighting::Sum, Weighting::Decay, Weighting::Unit];
    let algorithms = [TieAlgorithm::Refined, TieAlgorithm::Pricing];
    (0..40).map(move |seed| {
        (
            seed,
            EngineOptions {
                effort: seed as u32 % 3,
                ..options(weights[seed as usize % 4], algorithms[seed as usize / 4 % 2])
            },
        )
    })
}

#[test]
fn a_drained_window_leaves_every_table_empty() {
    for (seed, options) in every_setting() {
        let (mut tenant, mut random) = (Tenant::new("g", &options), Pcg64Mcg::seed_from_u64(seed));
        for second in 0..100 {
            random_tick(&mut tenant, &options, second, if second < 70 { 3 } else { 0 }, &mut random);
        }
        assert!(tenant.window.is_drained(), "seed {seed}");
        let ties = tenant.image().ties.unwrap()();
        assert_eq!([ties.prices.len(), ties.priced_strong.len(), ties.refined_strong.len(), ties.rings.len()], [0; 4]);
        assert_eq!(tenant.summary(&options, None), WindowSummary::default());
    }
}

#[test]
fn a_restored_graph_behaves_as_the_original() {
    for (seed, options) in every_setting() {
        let [mut original, mut copy] = [(); 2].map(|()| Tenant::new("g", &options));
        let [mut random, mut same] = [(); 2].map(|()| Pcg64Mcg::seed_from_u64(seed));
        for second in 0..80 {
            let expected = random_tick(&mut original, &options, second, 3, &mut random);
            assert_eq!(random_tick(&mut copy, &options, second, 3, &mut same), expected, "seed {seed}");
            copy = Tenant::restore(copy.image(), &options).unwrap();
        }
    }
}

#[test]
fn the_memory_of_a_burst_is_given_back_and_the_labels_stay() {
    let mut engine = Engine::empty(EngineOptions { verify: true, ..options(Weighting::Count, TieAlgorithm::Refined) });
    for node in 0..20_000 {
        engine.handle_event(Event::contact(&node.to_string(), &(node + 1).to_string(), Time::from_secs(0))).unwrap();
    }
    for (src, dst) in [("a", "b"), ("a", "b"), ("b", "c")] {
        engine.handle_event(Event::contact(src, dst, Time::from_secs(10))).unwrap();
    }
    engine.advance_to(Time::from_secs(25), |_| {}).unwrap();
    assert_eq!(engine.tenant("default").unwrap().window.graph().edge_bound(), 2);

    let mut gone = Vec::new();
    let note = |record: Record| {
        if let Body::Tie(tie) = record.body {
            gone.push((format!("{}{}", tie.a, tie.b), tie.label));
        }
    };
    engine.advance_to(Time::from_secs(99), note).unwrap();
    assert_eq!(gone, [("ab".to_owned(), Label::Gone)]);
    assert_eq!(engine.load(), Load { flips: engine.load().flips, ..Load::default() });
    assert_eq!(engine.agenda.next_tick(), Time::NEVER);
}
