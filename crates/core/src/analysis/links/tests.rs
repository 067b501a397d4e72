use rand::RngExt;
use rand::seq::IteratorRandom;

use super::*;
use crate::analysis::testing::*;
use crate::snapshot::Adjacency;

/// The reduction, summed over every way that the links can be accepted or not.
fn over_all_worlds(graph: &Adjacency, node: u32, links: &[(u32, f64)]) -> f64 {
    let sum = |world: u32| {
        let added = links
            .iter()
            .enumerate()
            .filter(move |(link, _)| world >> link & 1 == 1)
            .map(|(_, &(other, _))| (node, other));
        let distances = all_distances(&Adjacency::from_arcs(graph.len(), graph.arcs().chain(added)), &[]);
        distances[node as usize].iter().map(|&distance| f64::from(distance.min(graph.len() as u32))).sum::<f64>()
    };
    let chance = |world: u32| {
        links
            .iter()
            .enumerate()
            .map(|(link, &(_, chance))| if world >> link & 1 == 1 { chance } else { 1.0 - chance })
            .product::<f64>()
    };
    (0..1 << links.len()).map(|world| chance(world) * (sum(0) - sum(world))).sum()
}

#[test]
fn reductions_equal_the_sum_over_all_worlds_and_each_algorithm_picks_as_defined() {
    for_random_graphs(150, 12, |snapshot, random| {
        let (directed, k) = (random.random_bool(0.4), random.random_range(1..4));
        let graph = snapshot.both_ways(directed)[0];
        let Some(node) = graph.nodes().next_back() else { return };
        let open = graph.nodes().filter(|&other| other != node && graph.find(node, other).is_none());
        let candidates: Vec<(u32, f64)> = open.take(6).map(|other| (other, random.random())).collect();
        let rows = candidates
            .iter()
            .map(|&(other, chance)| Candidate::new(snapshot.name(node), snapshot.name(other), chance))
            .collect();
        let options = Options {
            k,
            directed,
            candidates: Some(rows),
            nodes: Nodes::Named(vec![snapshot.name(node).into()]),
            ..Options::default()
        };
        let worth = |links: &[(u32, f64)]| over_all_worlds(graph, node, links);

        for &algorithm in Algorithm::ALL {
            let found =
                find(snapshot, &Options { algorithm, ..options.clone() }, &mut History::default()).unwrap().remove(0);
            let links: Vec<(u32, f64)> =
                found.links.iter().map(|link| (number(snapshot, &link.node), link.probability)).collect();
            assert_eq!(
                links.iter().map(|(other, _)| other).collect::<std::collections::BTreeSet<_>>().len(),
                k.min(candidates.len())
            );
            assert_close(found.expected_reduction, worth(&links));
            for (at, link) in found.links.iter().enumerate() {
                assert_close(link.gain, worth(&links[..=at]) - worth(&links[..at]));
                let with = |next: &(u32, f64)| [&links[..at], &[*next]].concat();
                let rate = |next: &(u32, f64)| match found.algorithm {
                    Algorithm::Greedy => worth(&with(next)),
                    Algorithm::DGreedy => {
                        worth(&with(next).into_iter().map(|(other, _)| (other, 1.0)).collect::<Vec<_>>())
                    }
                    Algorithm::TopEdges => worth(&[*next]),
                    Algorithm::MostProbable | Algorithm::Hybrid => next.1,
                    _ => 0.0,
                };
                assert_close(
                    rate(&links[at]),
                    candidates.iter().filter(|next| !links[..at].contains(next)).map(rate).fold(0.0, f64::max),
                );
            }
            if found.algorithm == Algorithm::Exact {
                let sets = (0..1u32 << candidates.len()).filter(|set| set.count_ones() as usize == links.len());
                let best = sets.map(|set| {
                    worth(
                        &(0..)
                            .zip(&candidates)
                            .filter(|(at, _)| set >> at & 1 == 1)
                            .map(|(_, &link)| link)
                            .collect::<Vec<_>>(),
                    )
                });
                assert_close(found.expected_reduction, best.fold(0.0, f64::max));
            }
        }
    });
}

#[test]
fn folded_trees_count_as_if_they_were_searched() {
    for_sparse_graphs(300, 30, |snapshot, random| {
        let directed = random.random_bool(0.5);
        let graph = snapshot.both_ways(directed)[0];
        let node = random.random_range(graph.nodes());
        let open = graph.nodes().filter(|&other| other != node && graph.find(node, other).is_none());
        let links: Vec<_> = open.sample(random, 2).into_iter().map(|other| (other, random.random())).collect();
        let row = |&(other, chance): &(u32, f64)| Candidate::new(snapshot.name(node), snapshot.name(other), chance);
        let (candidates, nodes) = (Some(links.iter().map(row).collect()), Nodes::Named(snapshot.names_of([node])));
        let options = Options { directed, candidates, nodes, ..Options::default() };
        let found = find(snapshot, &options, &mut History::default()).unwrap().remove(0);
        let distances = all_distances(graph, &[]).swap_remove(node as usize);
        assert_eq!(
            found.distance_sum,
            distances.iter().map(|&far| u64::from(far).min(graph.len() as u64)).sum::<u64>()
        );
        assert_close(found.expected_reduction, over_all_worlds(graph, node, &links));
    });
}

#[test]
fn exact_beats_greedy_where_the_first_choice_is_a_trap() {
    let chances = [1.0; 3];
    let prospects = ExpectedSavings::new(&[(0b011, 5), (0b101, 5), (0b010, 4), (0b100, 4)], &chances);
    let pick = |algorithm| {
        select::select(&prospects, &[], &Options { algorithm, k: 2, ..Options::default() }, 0, &Stop::default())
            .unwrap()
    };
    assert_eq!([pick(Algorithm::Greedy), pick(Algorithm::Exact)], [[0, 1], [1, 2]]);
    let hybrid = Options { algorithm: Algorithm::Hybrid, k: 2, probable: 1, ..Options::default() };
    assert_eq!(
        select::select(
            &ExpectedSavings::new(&[(1, 1), (2, 1), (4, 9)], &[0.5, 0.9, 0.2]),
            &[],
            &hybrid,
            0,
            &Stop::default()
        )
        .unwrap(),
        [1, 2]
    );
}

#[test]
fn scores_become_chances() {
    // Node 0 shares two neighbours with 3, and one with 4.
    let graph = snapshot([(0, 1), (0, 2), (1, 3), (2, 3), (0, 5), (5, 4)]);
    for (probability, chance) in [
        (Probability::Cubic, 0.125),
        (Probability::Linear, 0.5),
        (Probability::Log, 0.879_588),
        (Probability::Exponential, 1.0 / 32.0),
    ] {
        let options = Options {
            probability,
            algorithm: Algorithm::MostProbable,
            nodes: Nodes::Named(vec!["0".into()]),
            ..Options::default()
        };
        let links = find(&graph, &options, &mut History::default()).unwrap().remove(0).links;
        assert_close(links[0].score.unwrap(), 2.0 / 2f64.ln());
        assert_close(links[0].probability, 1.0);
        assert_close(links[1].probability, chance);
    }
}

#[test]
fn the_report_and_the_empirical_chances_come_from_the_past_alone() {
    let (edges, mut history) = ([(0, 1), (1, 2), (2, 3), (0, 4), (4, 5)], History::default());
    let options =
        Options { probability: Probability::Empirical, nodes: Nodes::Named(vec!["0".into()]), ..Options::default() };
    assert_eq!(history.review(&snapshot(edges)), None);
    let first = find(&snapshot(edges), &options, &mut history).unwrap().remove(0);
    assert_eq!((first.distance_sum, first.expected_accuracy), (9, 1.0));

    let later = snapshot(edges.into_iter().chain([(2, 0)]));
    let report = history.review(&later).unwrap();
    assert_eq!((report.recommended, report.accepted, report.accuracy, report.reduction), (2, 1, 0.5, 2.0 / 9.0));
    let second = find(&later, &options, &mut history).unwrap().remove(0);
    assert_close(second.links.iter().find(|link| link.node == "5").unwrap().probability, 2.0 / 3.0);
    assert_eq!(
        history.review(&later).map(|report| (report.accepted, report.total_recommended, report.total_accepted)),
        Some((0, 4, 1))
    );
}

#[test]
fn an_offer_with_too_many_sets_keeps_one_for_each_link() {
    let offer = || Offer { savings: (0..8).map(|set| (set, 10 + set)).collect(), ..Offer::default() };
    assert_eq!(offer().within(8).savings, offer().savings);
    assert_eq!(offer().within(7).savings, [(0, 10), (1, 11 + 13 + 15 + 17), (2, 12 + 16), (4, 14)]);
}

#[test]
fn a_link_gives_way_only_to_a_clearly_better_one() {
    let pick = |rival: u64, was_chosen: &[bool]| {
        let prospects = ExpectedSavings::new(&[(1, 100), (2, rival)], &[0.5, 0.5]);
        select::select(&prospects, was_chosen, &Options { k: 1, ..Options::default() }, 0, &Stop::default()).unwrap()
    };
    assert_eq!([pick(110, &[]), pick(110, &[true]), pick(130, &[true])], [[1], [0], [1]]);
}
