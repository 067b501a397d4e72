//! The swaps, the searches and the greedy cover against brute force on small graphs, and the checks against faults.

use std::cmp::Reverse;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::implicit::Implicit;
use super::trial::Trial;
use super::verify::is_wedge;
use super::*;
use crate::model::time::{Span, Time};
use crate::window::{ChangeKind, Half, Weighting, Window, WindowShape};

/// The changes add every edge, in the order of their slots.
fn for_random_graphs(weighting: Weighting, mut test: impl FnMut(&Graph, &[Change], &mut Pcg64Mcg)) {
    for seed in 0..150 {
        let (mut random, mut changes) = (Pcg64Mcg::seed_from_u64(seed), Vec::new());
        let mut window = Window::new(WindowShape::ALL, weighting, Span::HOUR);
        for _ in 0..random.random_range(1..30) {
            let src = random.random_range(0..9);
            let dst = (src + random.random_range(1..9)) % 9;
            window.queue_contact(Time::EPOCH, &src.to_string(), &dst.to_string(), random.random_range(1..9));
        }
        window.advance(Time::NEVER, &mut changes);
        test(window.graph(), &changes, &mut random);
    }
}

fn is_valid(graph: &Graph, strong: &[EdgeId]) -> bool {
    strong.iter().all(|&one| strong.iter().all(|&other| !is_wedge(graph, [one, other])))
}

fn strong_edges(labeller: &dyn Labeller, edges: &[Change]) -> Vec<EdgeId> {
    edges.iter().map(|change| change.edge).filter(|&edge| labeller.is_strong(edge)).collect()
}

/// Forces random edges in, whatever they cost.
fn scramble(labels: &mut Implicit, graph: &Graph, trial: &mut Trial, random: &mut Pcg64Mcg) {
    let (table, refiner) = (&mut labels.table, labels.refiner.as_mut().unwrap());
    for edge in (0..graph.edge_bound() as EdgeId).filter(|_| random.random_bool(0.3)) {
        if !table.tie(edge).is(Layer::Refined) {
            refiner.find_rivals(table, graph, Half::new(edge, 0), u128::MAX);
            trial.swap(refiner, table, edge);
        }
    }
}

fn poor_labels(graph: &Graph, edges: &[Change], random: &mut Pcg64Mcg) -> Implicit {
    let mut labels = Implicit::new(Layer::Refined, Annealing::default());
    labels.update(graph, edges, &mut Vec::new()).unwrap();
    let mut trial = Trial::of(&labels.table, &[]);
    scramble(&mut labels, graph, &mut trial, random);
    labels
}

fn subsets(edges: &[EdgeId]) -> impl Iterator<Item = Vec<EdgeId>> {
    (0..1 << edges.len())
        .map(|mask| (0..edges.len()).filter(|bit| mask >> bit & 1 == 1).map(|bit| edges[bit]).collect())
}

fn weight(edges: &[Change], strong: &[EdgeId]) -> u64 {
    strong.iter().map(|&edge| edges[edge as usize].weight).sum()
}

#[test]
fn a_star_is_solved_exactly() {
    for_random_graphs(Weighting::Sum, |graph, edges, random| {
        let (mut labels, node) = (poor_labels(graph, edges, random), edges[0].ends[0]);
        let arms: Vec<EdgeId> =
            edges.iter().filter(|change| change.ends.contains(&node)).map(|change| change.edge).collect();
        let before = strong_edges(&labels, edges);
        let with = |chosen: Vec<EdgeId>| {
            let stays =
                |edge: &&EdgeId| !arms.contains(edge) && chosen.iter().all(|&arm| !is_wedge(graph, [arm, **edge]));
            weight(edges, &chosen) + weight(edges, &before.iter().filter(stays).copied().collect::<Vec<_>>())
        };
        let best = subsets(&arms).filter(|chosen| is_valid(graph, chosen)).map(with).max();
        let mut trial = Trial::of(&labels.table, &[]);
        labels.refiner.as_mut().unwrap().solve_star(&mut labels.table, graph, &mut trial, node);
        let after = strong_edges(&labels, edges);
        assert!(is_valid(graph, &after));
        assert_eq!(Some(weight(edges, &after)), best);
    });
}

#[test]
fn a_trial_keeps_just_the_groups_that_gained() {
    for_random_graphs(Weighting::Sum, |graph, edges, random| {
        let mut labels = poor_labels(graph, edges, random);
        let (before, mut trial) = (strong_edges(&labels, edges), Trial::of(&labels.table, &[]));
        scramble(&mut labels, graph, &mut trial, random);
        let tried = strong_edges(&labels, edges);
        let mut expected: Vec<EdgeId> = before.iter().copied().filter(|edge| tried.contains(edge)).collect();
        let mut changed: Vec<EdgeId> =
            before.iter().chain(&tried).copied().filter(|edge| !expected.contains(edge)).collect();
        while let Some(first) = changed.pop() {
            let mut group = vec![first];
            while let Some(at) =
                changed.iter().position(|&edge| group.iter().any(|&member| is_wedge(graph, [edge, member])))
            {
                group.push(changed.remove(at));
            }
            let (old, new): (Vec<_>, Vec<_>) = group.into_iter().partition(|edge| before.contains(edge));
            expected.extend(if weight(edges, &new) > weight(edges, &old) { new } else { old });
        }
        expected.sort_unstable();
        trial.keep_gains(labels.refiner.as_mut().unwrap(), &mut labels.table, graph);
        assert_eq!(strong_edges(&labels, edges), expected);
    });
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

/// Ticks of a small stream. Each lists every edge, changed or not, so that the scans' budget never runs out.
fn for_random_ticks(algorithm: TieAlgorithm, test: impl Fn(&dyn Labeller, &Graph, &[Change])) {
    for seed in 0..60 {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let shape = WindowShape::new(Some(Span::from_secs(random.random_range(2..12))), Some(Span::SECOND)).unwrap();
        let mut window = Window::new(shape, Weighting::Sum, Span::HOUR);
        let mut budget = crate::EngineOptions::default().budget();
        // Eight nodes cannot have more.
        budget.wedges = 8 * 21;
        let mut labeller = algorithm.labeller(budget);
        for second in 0..40 {
            for _ in 0..random.random_range(0..6) {
                let [src, step] = [0, 1].map(|least| random.random_range(least..8));
                let [src, dst] = [src, (src + step) % 8].map(|node| node.to_string());
                window.queue_contact(Time::from_secs(second), &src, &dst, random.random_range(1..9));
            }
            let mut changes = Vec::new();
            window.advance(Time::from_secs(second + 1), &mut changes);
            let edges = window.as_additions();
            let others = edges.iter().filter(|edge| changes.iter().all(|change| change.edge != edge.edge));
            let others: Vec<_> = others.map(|edge| Change { kind: ChangeKind::Kept, ..*edge }).collect();
            labeller.update(window.graph(), &[others, changes.clone()].concat(), &mut Vec::new()).unwrap();
            window.release(&changes);
            test(&*labeller, window.graph(), &edges);
        }
    }
}

#[test]
fn no_swap_that_pays_is_left_at_the_end_of_a_tick() {
    for_random_ticks(TieAlgorithm::Refined, |labeller, graph, edges| {
        let (strong, weak): (Vec<&Change>, Vec<_>) = edges.iter().partition(|edge| labeller.is_strong(edge.edge));
        for edge in weak {
            let rivals = strong.iter().filter(|rival| is_wedge(graph, [edge.edge, rival.edge]));
            assert!(rivals.map(|rival| rival.weight).sum::<u64>() >= edge.weight);
        }
    });
}

#[test]
fn wedges_that_are_gone_do_not_count_against_the_limit() {
    for_random_ticks(TieAlgorithm::Dynappr, |labeller, graph, edges| verify(labeller, graph, edges).unwrap());
}

#[test]
fn annealing_finds_the_optimum_of_nearly_every_small_graph() {
    fn optimum(graph: &Graph, edges: &[Change]) -> u64 {
        let Some((first, rest)) = edges.split_first() else { return 0 };
        let allowed: Vec<_> = rest.iter().copied().filter(|edge| !is_wedge(graph, [first.edge, edge.edge])).collect();
        optimum(graph, rest).max(first.weight + optimum(graph, &allowed))
    }
    let mut misses = [0; 3];
    for_random_graphs(Weighting::Sum, |graph, edges, _| {
        for (missed, effort) in misses.iter_mut().zip([0, 1, 200]) {
            let mut labels = Implicit::new(Layer::Refined, Annealing { sweeps: effort, seed: 0 });
            labels.update(graph, edges, &mut Vec::new()).unwrap();
            *missed += usize::from(weight(edges, &strong_edges(&labels, edges)) < optimum(graph, edges));
        }
    });
    // One sweep is at zero temperature, so it shows what the stars do alone.
    assert!(misses[0] > misses[1] && misses[1] > 3 * misses[2] && misses[2] <= 3, "{misses:?} of 150");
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
    pairs.into_iter().for_each(|(pair, amount)| window.queue_contact(Time::EPOCH, &pair[..1], &pair[1..], amount));
    window.advance(Time::NEVER, &mut edges);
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
    let opens = |algorithm: TieAlgorithm, damage: fn(&mut TiesImage)| {
        let mut labeller = algorithm.labeller(crate::EngineOptions::default().budget());
        labeller.update(window.graph(), &edges, &mut Vec::new()).unwrap();
        let mut image = labeller.image().unwrap()();
        damage(&mut image);
        algorithm.restore(Annealing::default(), &image, window.graph(), &edges).is_some()
    };
    let damages: [fn(&mut TiesImage); 9] = [
        |image| image.prices.clear(),
        |image| image.prices.reverse(),
        |image| image.prices.iter_mut().for_each(|price| price.2 += 9),
        |image| image.prices.push((2, 0, 1)),
        |image| image.priced_strong.truncate(1),
        |image| image.priced_strong.extend([98, 99]),
        |image| image.priced_strong.extend_from_within(..),
        |image| image.rings = vec![0, 1],
        |image| image.refined_strong = (0..12).collect(),
    ];
    for algorithm in [TieAlgorithm::Refined, TieAlgorithm::Pricing] {
        assert!(opens(algorithm, |_| {}));
        assert_eq!(damages.map(|damage| opens(algorithm, damage)), [false; 9], "{algorithm}");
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
