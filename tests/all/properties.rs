//! Every tick of seeded random streams, against the oracle.

use std::collections::{BTreeMap, BTreeSet};

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;
use tiestream::*;

use crate::oracle::{self, Contact, Edges, Pair, pair};

const DECAY_SECONDS: i64 = 4;

/// What the oracle and a reader of the records know of one graph.
#[derive(Default)]
struct Mirror {
    contacts: Vec<Contact>,
    /// The indices of the contacts in the window at the last tick.
    counted: Vec<usize>,
    strong: BTreeSet<Pair>,
}

fn check_tick(
    engine: &Engine,
    graph: &str,
    edges: &Edges,
    strong: &BTreeSet<Pair>,
    summary: &WindowSummary,
    is_exact: bool,
) {
    let ties: Edges = engine.ties(graph).map(|tie| (pair(tie.a, tie.b), tie.weight.millionths())).collect();
    assert_eq!(&ties, edges);
    let labelled: BTreeSet<_> =
        engine.ties(graph).filter(|tie| tie.label == Label::Strong).map(|tie| pair(tie.a, tie.b)).collect();
    assert_eq!(&labelled, strong, "folding the changes gives the strong set");
    assert_eq!(oracle::wedges(strong, edges), BTreeSet::new());

    let (mut slack, mut listed, mut lower_bound) = (edges.clone(), BTreeSet::new(), 0);
    for wedge in engine.wedges(graph) {
        let arms =
            [wedge.ends[0].min(wedge.ends[1]), wedge.ends[0].max(wedge.ends[1])].map(|end| pair(wedge.center, end));
        for arm in &arms {
            slack.insert(arm.clone(), slack[arm].checked_sub(wedge.price.millionths()).expect("fair prices"));
        }
        lower_bound += wedge.price.millionths();
        assert!(listed.insert(arms));
    }
    assert_eq!(listed, oracle::wedges(edges.keys(), edges));
    assert!(listed.iter().all(|arms| arms.iter().any(|arm| slack[arm] == 0)), "tight edges cover every wedge");

    let weak_weight: u128 = edges.iter().filter(|(edge, _)| !strong.contains(edge)).map(|(_, weight)| weight).sum();
    let pricing_weak_weight: u128 = edges.iter().filter(|(edge, _)| slack[edge] == 0).map(|(_, weight)| weight).sum();
    let nodes: BTreeSet<_> = edges.keys().flat_map(|(a, b)| [a, b]).collect();
    assert_eq!(
        [summary.nodes, summary.edges, summary.strong_edges],
        [nodes.len(), edges.len(), strong.len()].map(|n| n as u64)
    );
    assert_eq!(summary.strong_weight.millionths(), edges.values().sum::<u128>() - weak_weight);
    let proved = if is_exact { weak_weight } else { lower_bound };
    assert_eq!((summary.weak_weight.millionths(), summary.lower_bound.millionths()), (weak_weight, proved));
    assert_eq!(summary.wedges, Some(listed.len() as u64));
    assert!(weak_weight <= pricing_weak_weight && pricing_weak_weight <= 2 * lower_bound);
    if edges.len() <= 14 {
        assert!((proved..=weak_weight).contains(&oracle::optimum(edges)));
    }
}

fn check_stream(seed: u64, weight: Weighting, algorithm: TieAlgorithm) {
    let mut random = Pcg64Mcg::seed_from_u64(seed);
    let (slide, nodes, rate) = (random.random_range(1..4), random.random_range(3..16), random.random_range(1..9));
    let window = slide * random.random_range(1..8);
    let mut options = EngineOptions::default();
    options.window = WindowShape::new(Some(Span::from_secs(window)), Some(Span::from_secs(slide))).unwrap();
    (options.weight, options.algorithm, options.decay_scale) = (weight, algorithm, Span::from_secs(DECAY_SECONDS));
    (options.verify, options.count_wedges) = (true, true);
    options.effort = if seed % 4 == 3 { 5 } else { 0 };
    let mut engine = Engine::new(options).unwrap();
    let mut mirrors = BTreeMap::from([("g", Mirror::default()), ("h", Mirror::default())]);
    engine.advance_to(Time::from_secs(-11 * slide), |_| unreachable!()).unwrap();

    for end in (-10..45).map(|tick| tick * slide) {
        for _ in 0..if end < 30 * slide { random.random_range(0..=rate) } else { 0 } {
            let graph = if random.random_bool(0.85) { "g" } else { "h" };
            // Squaring makes node 0 a hub.
            let [src, dst] =
                [2, 1].map(|power| ((random.random::<f64>().powi(power) * f64::from(nodes)) as u32).to_string());
            let time =
                end - 1 - if random.random_bool(0.3) { random.random_range(-2 * slide..window + slide) } else { 0 };
            let contact = Contact { src, dst, time, weight: f64::from(random.random_range(0..12)) / 4.0 };
            for _ in 0..random.random_range(1..=2) {
                let event =
                    Event::contact(&contact.src, &contact.dst, Time::from_secs(time)).with_weight(contact.weight);
                let skip = (contact.src == contact.dst)
                    .then_some(Skip::SelfLoop)
                    .or((time < end - window).then_some(Skip::TooOld));
                assert_eq!(engine.handle_event(event.in_graph(graph)).err(), skip);
                mirrors.get_mut(graph).unwrap().contacts.extend(skip.is_none().then(|| contact.clone()));
            }
        }
        let (mut summaries, mut leavers) = (BTreeMap::new(), Vec::new());
        let fold = |record: Record| {
            assert_eq!(record.window_end, Some(Time::from_secs(end)));
            let strong = &mut mirrors.get_mut(record.graph).unwrap().strong;
            match record.body {
                Body::Tie(tie) if tie.label == Label::Strong => assert!(strong.insert(pair(tie.a, tie.b))),
                Body::Tie(tie) => {
                    assert!(strong.remove(&pair(tie.a, tie.b)));
                    leavers.push((record.graph.to_owned(), pair(tie.a, tie.b), tie.label));
                }
                Body::Window(summary) => assert!(summaries.insert(record.graph.to_owned(), summary.clone()).is_none()),
                _ => unreachable!(),
            }
        };
        engine.advance_to(Time::from_secs(end), fold).unwrap();
        for (graph, mirror) in &mut mirrors {
            let inside: Vec<usize> = (0..mirror.contacts.len())
                .filter(|&at| (end - window..end).contains(&mirror.contacts[at].time))
                .collect();
            assert_eq!(
                summaries.contains_key(*graph),
                inside != mirror.counted,
                "a tick writes only if an event entered or left"
            );
            let edges = oracle::aggregate(inside.iter().map(|&at| &mirror.contacts[at]), weight, DECAY_SECONDS as f64);
            if let Some(summary) = summaries.get(*graph) {
                assert_eq!(summary.events, inside.len() as u64);
                check_tick(&engine, graph, &edges, &mirror.strong, summary, algorithm.to_string() == "exact");
            }
            for (_, tie, label) in leavers.iter().filter(|(owner, ..)| owner == graph) {
                assert_eq!(*label, if edges.contains_key(tie) { Label::Weak } else { Label::Gone });
            }
            mirror.counted = inside;
        }
    }
    assert_eq!(engine.graphs(), Vec::<&str>::new());
}

fn check_seeds(algorithm: TieAlgorithm, seeds: u64) {
    for seed in 0..seeds {
        for weight in [Weighting::Count, Weighting::Sum, Weighting::Decay, Weighting::Unit] {
            if weight != Weighting::Unit && matches!(algorithm, TieAlgorithm::Matching | TieAlgorithm::HighDegree) {
                continue;
            }
            let passed = std::panic::catch_unwind(|| check_stream(seed, weight, algorithm)).is_ok();
            assert!(passed, "seed {seed}, weight {weight}");
        }
    }
}

#[test]
fn refined_matches_the_oracle() {
    check_seeds(TieAlgorithm::Refined, 120);
}

#[test]
fn pricing_matches_the_oracle() {
    check_seeds(TieAlgorithm::Pricing, 40);
}

#[test]
fn dynappr_matches_the_oracle() {
    check_seeds(TieAlgorithm::Dynappr, 40);
}

#[test]
fn the_baselines_match_the_oracle() {
    [TieAlgorithm::Recompute, TieAlgorithm::Matching, TieAlgorithm::HighDegree]
        .into_iter()
        .for_each(|algorithm| check_seeds(algorithm, 20));
}

#[test]
#[cfg(feature = "exact")]
fn exact_equals_brute_force() {
    check_seeds(TieAlgorithm::Exact, 8);
}

#[test]
fn extreme_events_are_refused_or_survived() {
    let mut options = EngineOptions::default();
    (options.weight, options.verify) = (Weighting::Sum, true);
    let mut engine = Engine::new(options).unwrap();
    let event = Event::contact("a", "b", Time::from_secs(0));
    for weight in [-1.0, f64::NAN, f64::INFINITY, 1e13] {
        assert_eq!(engine.handle_event(event.with_weight(weight)), Err(Skip::BadWeight));
    }
    for time in [i64::MIN, i64::MAX] {
        assert_eq!(engine.handle_event(Event::contact("a", "b", Time::from_micros(time))), Err(Skip::BadTime));
    }
    (0..30).for_each(|_| engine.handle_event(event.with_weight(1e12)).unwrap());
    engine.finish(|_| {}).unwrap();
    assert_eq!(engine.summary("default").unwrap().strong_weight.millionths(), u64::MAX.into());
    for time in [i64::MIN, i64::MAX, i64::MAX] {
        engine.advance_to(Time::from_micros(time), |_| {}).unwrap();
    }
    assert_eq!(engine.handle_event(event), Err(Skip::TooOld));
}
