//! The further searches against brute force on small graphs.

use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use super::trial::Trial;
use super::*;
use crate::ties::tests::{for_random_graphs, is_valid, strong_edges, weight};
use crate::ties::verify::is_wedge;
use crate::window::{Half, Weighting};

/// Forces random edges in, whatever they cost.
fn scramble(labels: &mut Linked, graph: &Graph, trial: &mut Trial, random: &mut Pcg64Mcg) {
    let (table, refiner) = (&mut labels.table, labels.refiner.as_mut().unwrap());
    for edge in (0..graph.edge_bound() as EdgeId).filter(|_| random.random_bool(0.3)) {
        if !table.tie(edge).is(Layer::Refined) {
            refiner.find_rivals(table, graph, Half::new(edge, 0), u128::MAX);
            trial.swap(refiner, table, edge);
        }
    }
}

fn poor_labels(graph: &Graph, edges: &[Change], random: &mut Pcg64Mcg) -> Linked {
    let mut labels = Linked::new(Layer::Refined, Annealing::default());
    labels.update(graph, edges, &mut Vec::new()).unwrap();
    let mut trial = Trial::of(&labels.table, &[]);
    scramble(&mut labels, graph, &mut trial, random);
    labels
}

fn subsets(edges: &[EdgeId]) -> impl Iterator<Item = Vec<EdgeId>> {
    (0..1 << edges.len())
        .map(|mask| (0..edges.len()).filter(|bit| mask >> bit & 1 == 1).map(|bit| edges[bit]).collect())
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
fn annealing_finds_the_optimum_of_nearly_every_small_graph() {
    fn optimum(graph: &Graph, edges: &[Change]) -> u64 {
        let Some((first, rest)) = edges.split_first() else { return 0 };
        let allowed: Vec<_> = rest.iter().copied().filter(|edge| !is_wedge(graph, [first.edge, edge.edge])).collect();
        optimum(graph, rest).max(first.weight + optimum(graph, &allowed))
    }
    let mut misses = [0; 3];
    for_random_graphs(Weighting::Sum, |graph, edges, _| {
        for (missed, effort) in misses.iter_mut().zip([0, 1, 200]) {
            let mut labels = Linked::new(Layer::Refined, Annealing { sweeps: effort, seed: 0 });
            labels.update(graph, edges, &mut Vec::new()).unwrap();
            *missed += usize::from(weight(edges, &strong_edges(&labels, edges)) < optimum(graph, edges));
        }
    });
    // One sweep is at zero temperature, so it shows what the stars do alone.
    assert!(misses[0] > misses[1] && misses[1] > 3 * misses[2] && misses[2] <= 3, "{misses:?} of 150");
}
