//! The swaps and the greedy cover against brute force on small graphs, and the checks against faults.

use std::cmp::Reverse;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::verify::is_wedge;
use super::*;
use crate::model::time::{Span, Time};
use crate::model::weight::ONE;
use crate::window::{Arrival, ChangeKind, Weighting, Window, WindowShape};

/// The changes add every edge, in the order of their slots.
pub(super) fn for_random_graphs(weighting: Weighting, mut test: impl FnMut(&Graph, &[Change], &mut Pcg64Mcg)) {
    for seed in 0..150 {
        let (mut random, mut changes) = (Pcg64Mcg::seed_from_u64(seed), Vec::new());
        let mut window = Window::new(WindowShape::ALL, weighting, Span::HOUR);
        for _ in 0..random.random_range(1..30) {
            let src = random.random_range(0..9);
            let dst = (src + random.random_range(1..9)) % 9;
            window.queue(Time::EPOCH, Arrival { src, target: dst, amount: random.random_range(1..9) });
        }
        window.advance(Time::NEVER, &mut changes, |_| {});
        test(window.graph(), &changes, &mut random);
    }
}

pub(super) fn is_valid(graph: &Graph, strong: &[EdgeId]) -> bool {
    strong.iter().all(|&one| strong.iter().all(|&other| !is_wedge(graph, [one, other])))
}

pub(super) fn strong_edges(labeller: &dyn Labeller, edges: &[Change]) -> Vec<EdgeId> {
    edges.iter().map(|change| change.edge).filter(|&edge| labeller.is_strong(edge)).collect()
}

pub(super) fn weight(edges: &[Change], strong: &[EdgeId]) -> u64 {
    strong.iter().map(|&edge| edges[edge as usize].weight).sum()
}

#[test]
fn high_degree_takes_the_edge_in_most_wedges_unless_matching_is_better() {
    for_random_graphs(Weighting::Unit, |graph, edges, _| {
        let mut greedy: Vec<EdgeId> = edges.iter().map(|change| change.edge).collect();
        while !is_valid(graph, &greedy) {
            let wedges = |edge: EdgeId| greedy.iter().filter(|&&other| is_wedge(graph, [edge, other])).count();
            let worst = greedy.iter().copied().max_by_key(|&edge| (wedges(edge), Reverse(edge)));
            greedy.retain(|&edge| Some(edge) != worst);
        }
        let [by_degree, matching] = [TieAlgorithm::HighDegree, TieAlgorithm::Matching].map(|algorithm| {
            let mut labeller = algorithm.labeller(crate::EngineOptions::default().budget());
            labeller.update(graph, edges, &mut Vec::new()).unwrap();
            strong_edges(&*labeller, edges)
        });
        assert_eq!(by_degree, if greedy.len() >= matching.len() { greedy } else { matching });
    });
}

/// A window of few panes is swept, and one without a limit is linked.
const BOTH_WAYS: [Option<u64>; 2] = [Some(1), None];

fn budget(panes: Option<u64>) -> Budget {
    // Eight nodes cannot have more wedges.
    Budget { panes, wedges: 8 * 21, ..crate::EngineOptions::default().budget() }
}

/// Ticks of a small stream. For the indexes each lists every edge, so that the scans' budget never runs out.
fn for_random_ticks(
    algorithm: TieAlgorithm,
    panes: Option<u64>,
    nodes: u32,
    test: impl Fn(&mut Box<dyn Labeller>, &Graph, &[Change]),
) {
    for seed in 0..60 {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let shape = WindowShape::new(Some(Span::from_secs(random.random_range(1..12))), Some(Span::SECOND)).unwrap();
        let mut window = Window::new(shape, Weighting::Sum, Span::HOUR);
        let mut labeller = algorithm.labeller(budget(panes));
        for second in 0..40 {
            for _ in 0..random.random_range(0..nodes - 2) {
                let [src, step] = [0, 1].map(|least| random.random_range(least..nodes));
                let arrival = Arrival { src, target: (src + step) % nodes, amount: random.random_range(1..9) * ONE };
                window.queue(Time::from_secs(second), arrival);
            }
            let mut changes = Vec::new();
            window.advance(Time::from_secs(second + 1), &mut changes, |_| {});
            let edges = window.graph().as_additions();
            let is_listed = |edge: &&Change| panes.is_none() && changes.iter().all(|change| change.edge != edge.edge);
            let kept = |edge: &Change| Change { kind: ChangeKind::Kept, old_weight: edge.weight, ..*edge };
            let others: Vec<_> = edges.iter().filter(is_listed).map(kept).collect();
            labeller.update(window.graph(), &[others, changes.clone()].concat(), &mut Vec::new()).unwrap();
            window.release();
            test(&mut labeller, window.graph(), &edges);
        }
    }
}

#[test]
fn no_swap_that_pays_is_left_at_the_end_of_a_tick() {
    for panes in BOTH_WAYS {
        for_random_ticks(TieAlgorithm::Refined, panes, 8, |labeller, graph, edges| {
            let (strong, weak): (Vec<&Change>, Vec<_>) = edges.iter().partition(|edge| labeller.is_strong(edge.edge));
            for edge in weak {
                let rivals = strong.iter().filter(|rival| is_wedge(graph, [edge.edge, rival.edge]));
                assert!(rivals.map(|rival| rival.weight).sum::<u64>() >= edge.weight);
            }
        });
    }
}

#[test]
fn sweeps_and_indexes_go_on_from_each_others_images() {
    for (algorithm, nodes) in [(TieAlgorithm::Refined, 8), (TieAlgorithm::Refined, 60), (TieAlgorithm::Pricing, 8)] {
        for_random_ticks(algorithm, Some(1), nodes, |labeller, graph, edges| {
            verify(&**labeller, graph, edges).unwrap();
            let before = (strong_edges(&**labeller, edges), labeller.totals());
            let panes = BOTH_WAYS[usize::from(edges.len() % 3 == 0)];
            *labeller = algorithm.restore(budget(panes), &labeller.image().unwrap()(), graph).unwrap();
            assert_eq!((strong_edges(&**labeller, edges), labeller.totals()), before);
        });
    }
}

/// Which nodes share a signature's bit depends on their ids, and how a sweep is cut up on the threads.
#[test]
fn labels_depend_on_neither_the_ids_nor_the_threads() {
    let flips = |seed: u64, team: u32, stride: u32, pool: Pool| {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let shape = WindowShape::new(Some(Span::from_secs(6)), Some(Span::SECOND)).unwrap();
        let mut window = Window::new(shape, Weighting::Count, Span::HOUR);
        let mut labeller = TieAlgorithm::Refined.labeller(Budget { pool, ..budget(Some(6)) });
        let mut flips = Vec::new();
        for second in 0..15 {
            for _ in 0..random.random_range(0..400) {
                let src = random.random_range(0..120);
                let size = if random.random_bool(0.8) { team } else { 120 };
                let target = src / size * size + (src + random.random_range(1..size)) % size;
                window.queue(
                    Time::from_secs(second),
                    Arrival { src: src * stride, target: target * stride, amount: ONE },
                );
            }
            let mut changes = Vec::new();
            window.advance(Time::from_secs(second + 1), &mut changes, |_| {});
            labeller.update(window.graph(), &changes, &mut flips).unwrap();
            window.release();
        }
        verify(&*labeller, window.graph(), &window.graph().as_additions()).unwrap();
        (flips, labeller.totals())
    };
    let pools = [Pool::default(), Pool::of(2), Pool::of(3), Pool::of(8)];
    for (seed, team) in (0..).zip([4, 6, 12, 12, 40, 120]) {
        let plain = flips(seed, team, 1, pools[0]);
        // Multiples of a Fibonacci number share few bits.
        assert!(pools.into_iter().zip([233, 7, 1, 89]).all(|(pool, stride)| flips(seed, team, stride, pool) == plain));
    }
}

#[test]
fn weights_that_creep_do_not_lengthen_the_list_of_prices() {
    let shape = WindowShape::new(Some(Span::HOUR), Some(Span::SECOND)).unwrap();
    let mut window = Window::new(shape, Weighting::Sum, Span::HOUR);
    let mut labeller = TieAlgorithm::Pricing.labeller(budget(Some(1)));
    for second in 0..100 {
        for target in [1, 2] {
            window.queue(Time::from_secs(second), Arrival { src: 0, target, amount: 1 });
        }
        let mut changes = Vec::new();
        window.advance(Time::from_secs(second + 1), &mut changes, |_| {});
        labeller.update(window.graph(), &changes, &mut Vec::new()).unwrap();
        verify(&*labeller, window.graph(), &window.graph().as_additions()).unwrap();
        assert!(labeller.prices().len() <= 4);
    }
    assert_eq!(labeller.totals().lower_bound, 100);
}

#[test]
fn wedges_that_are_gone_do_not_count_against_the_limit() {
    for_random_ticks(TieAlgorithm::Dynappr, None, 8, |labeller, graph, edges| {
        verify(&**labeller, graph, edges).unwrap()
    });
}

/// Labels and prices that are whatever a test says.
struct Claim {
    strong: Vec<EdgeId>,
    prices: Vec<([EdgeId; 2], u64)>,
    beyond: u128,
    totals: Totals,
}

impl Labeller for Claim {
    fn update(&mut self, _: &Graph, _: &[Change], _: &mut Vec<EdgeId>) -> Result<(), TooManyWedges> {
        unreachable!()
    }

    fn is_strong(&self, edge: EdgeId) -> bool {
        self.strong.contains(&edge)
    }

    fn totals(&self) -> Totals {
        self.totals
    }

    fn prices(&self) -> Vec<([EdgeId; 2], u64)> {
        self.prices.clone()
    }

    fn bound_beyond_prices(&self) -> u128 {
        self.beyond
    }
}

/// Each pair is two letters. The changes add the edges in this order.
fn window_of<'a>(pairs: impl IntoIterator<Item = (&'a str, u64)>) -> (Window, Vec<Change>) {
    let (mut window, mut edges) = (Window::new(WindowShape::ALL, Weighting::Sum, Span::HOUR), Vec::new());
    for (pair, amount) in pairs {
        let [src, target] = [0, 1].map(|at| pair.as_bytes()[at].into());
        window.queue(Time::EPOCH, Arrival { src, target, amount });
    }
    window.advance(Time::NEVER, &mut edges, |_| {});
    (window, edges)
}

fn path_and_triangle() -> (Window, Vec<Change>) {
    window_of([("ab", 2), ("bc", 3), ("cd", 4), ("xy", 1), ("yz", 1), ("zx", 1)])
}

#[test]
fn high_degree_gives_way_where_it_would_keep_two_edges_and_matching_three() {
    let (window, edges) = window_of(["04", "67", "56", "36", "02", "06", "03"].map(|pair| (pair, 1)));
    let mut labeller = TieAlgorithm::HighDegree.labeller(crate::EngineOptions::default().budget());
    labeller.update(window.graph(), &edges, &mut Vec::new()).unwrap();
    assert_eq!(labeller.totals().strong_edges, 3);
}

#[test]
fn verify_names_each_fault() {
    let (window, edges) = path_and_triangle();
    let judge = |strong: &[EdgeId], prices: &[([EdgeId; 2], u64)], beyond: u128, error: u128| {
        let paid: u128 = prices.iter().map(|&(_, price)| u128::from(price)).sum();
        let mut totals = Totals { lower_bound: paid + beyond + error, ..Totals::default() };
        edges.iter().for_each(|edge| totals.add(strong.contains(&edge.edge), edge.weight));
        let claim = Claim { strong: strong.into(), prices: prices.into(), beyond, totals };
        verify(&claim, window.graph(), &edges).err().unwrap_or("nothing")
    };
    let (best, fair) = ([0, 2, 3, 4, 5], [([0, 1], 2), ([1, 2], 1)]);
    assert_eq!(judge(&best, &fair, 0, 0), "nothing");
    assert_eq!(judge(&[0, 1], &fair, 0, 0), "two strong ties make a wedge");
    for no_wedge in [[0, 2], [3, 4], [1, 1], [0, 6]] {
        assert_eq!(judge(&best, &[(no_wedge, 1)], 0, 0), "a price is on two edges that make no wedge");
    }
    assert_eq!(judge(&best, &[([0, 1], 3)], 0, 0), "an edge pays more than its weight");
    assert_eq!(judge(&best, &fair, 0, 1), "the totals differ from the labels and prices");
    assert_eq!(judge(&[1, 3, 4, 5], &fair, 0, 0), "the labels are worse than pricing's");
    assert_eq!(judge(&best, &fair, 1, 0), "the lower bound is above the weak weight");
}

#[test]
fn an_image_that_is_no_valid_state_is_refused() {
    let (window, edges) = path_and_triangle();
    let opens = |algorithm: TieAlgorithm, panes, damage: fn(&mut TiesImage)| {
        let mut labeller = algorithm.labeller(budget(panes));
        labeller.update(window.graph(), &edges, &mut Vec::new()).unwrap();
        let mut image = labeller.image().unwrap()();
        damage(&mut image);
        algorithm.restore(budget(panes), &image, window.graph()).is_some()
    };
    let damages: [fn(&mut TiesImage); 7] = [
        |image| image.prices.clear(),
        |image| image.prices.iter_mut().for_each(|price| price.2 += 9),
        |image| image.prices.push((2, 0, 1)),
        |image| image.priced_strong.truncate(1),
        |image| image.priced_strong.extend([98, 99]),
        |image| image.priced_strong.extend_from_within(..),
        |image| image.refined_strong = (0..12).collect(),
    ];
    for algorithm in [TieAlgorithm::Refined, TieAlgorithm::Pricing] {
        for panes in BOTH_WAYS {
            assert!(opens(algorithm, panes, |_| {}));
            assert_eq!(damages.map(|damage| opens(algorithm, panes, damage)), [false; 7], "{algorithm}");
        }
        assert!(!opens(algorithm, None, |image| image.prices.reverse()));
        assert!(!opens(algorithm, None, |image| image.rings = vec![0, 1]));
    }
}

#[test]
fn the_limit_on_wedges_is_exact() {
    let (window, edges) = window_of(["ha", "hb", "hc", "hd", "he", "xy", "yz", "zx"].map(|pair| (pair, 1)));
    // Until its third edge comes, dynappr holds the triangle as a wedge.
    for (algorithm, held) in [(TieAlgorithm::Dynappr, 11), (TieAlgorithm::Recompute, 10)] {
        let refusal = |wedges| {
            let mut budget = crate::EngineOptions::default().budget();
            budget.wedges = wedges;
            let outcome = algorithm.labeller(budget).update(window.graph(), &edges, &mut Vec::new());
            outcome.err().map(|error| (error.wedges, error.limit))
        };
        assert_eq!([refusal(held - 1), refusal(held)], [Some((held, held - 1)), None], "{algorithm}");
    }
}
