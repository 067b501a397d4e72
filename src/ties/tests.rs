//! The searches and the greedy cover, each against brute force on small graphs.

use std::cmp::Reverse;

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::implicit::Implicit;
use super::table::Half;
use super::trial::Trial;
use super::verify::is_wedge;
use super::*;
use crate::time::{Span, Time};
use crate::window::{Weighting, Window, WindowShape};

/// The changes add every edge, in the order of their slots.
fn for_random_graphs(weighting: Weighting, mut test: impl FnMut(&Graph, &[Change], &mut Pcg64Mcg)) {
    for seed in 0..150 {
        let (mut random, mut changes) = (Pcg64Mcg::seed_from_u64(seed), Vec::new());
        let mut window = Window::new(WindowShape::ALL, weighting, Span::HOUR);
        for _ in 0..random.random_range(1..30) {
            let src = random.random_range(0..9);
            let dst = (src + random.random_range(1..9)) % 9;
            window.expect_contact(Time::EPOCH, &src.to_string(), &dst.to_string(), random.random_range(1..9));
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
    let mut labels = Implicit::new(Layer::Refined, 0);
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
