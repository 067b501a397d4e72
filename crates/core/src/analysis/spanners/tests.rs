use rand::RngExt;
use rand::seq::SliceRandom;

use super::*;
use crate::analysis::testing::*;
use crate::snapshot::Adjacency;

fn separated_pairs(graph: &Adjacency, before: &[u32], after: &[u32]) -> u64 {
    count_pairs(graph, before, after, 1)[0]
}

/// Among the nodes in pieces of `min_group`: the pairs that removing `after` in place of `before` separates, and leaves.
fn count_pairs(graph: &Adjacency, before: &[u32], after: &[u32], min_group: u32) -> [u64; 2] {
    let (connected, still) = (all_distances(graph, before), all_distances(graph, after));
    let counts = |&node: &usize| still[node].iter().filter(|&&far| far < FAR).count() as u32 >= min_group;
    let remaining = || graph.nodes().filter(|node| !after.contains(node)).map(|node| node as usize).filter(counts);
    let pairs =
        || remaining().flat_map(|a| remaining().map(move |b| (a, b))).filter(|&(a, b)| a < b && connected[a][b] < FAR);
    [true, false].map(|is_apart| pairs().filter(|&(a, b)| (still[a][b] == FAR) == is_apart).count() as u64)
}

fn run(snapshot: &Snapshot, algorithm: Algorithm, k: usize) -> (Vec<(u32, f64)>, Spanners) {
    let teams = snapshot.undirected().nodes().map(|node| (snapshot.name(node), (node % 3).to_string()));
    let found =
        find(snapshot, &Options { algorithm, k, communities: Some(teams.collect()), ..Options::default() }).unwrap();
    (found.nodes.iter().map(|spanner| (number(snapshot, &spanner.node), spanner.score)).collect(), found)
}

#[test]
fn cuts_and_separated_pairs_equal_brute_force() {
    for_random_graphs(300, 14, |snapshot, random| {
        let graph = snapshot.undirected();
        let mut removed: Vec<u32> = graph.nodes().collect();
        removed.shuffle(random);
        removed.truncate(random.random_range(0..4));
        let min_group = random.random_range(1..4);
        let problem = Problem::new(graph, min_group);
        let cuts = cuts::cuts(graph, &[], &removed, min_group);
        let count = |before: &[u32], after: &[u32]| count_pairs(graph, before, after, min_group);
        for node in graph.nodes().filter(|node| !removed.contains(node)) {
            assert_eq!(cuts.separated[node as usize], count(&removed, &[&removed[..], &[node]].concat())[0]);
        }
        let mut pieces = Pieces::new(&problem, &removed);
        let steps = pieces.clone().separated_in_turn(&removed);
        for (at, &node) in removed.iter().enumerate().rev() {
            assert_eq!([pieces.separated, pieces.connected], count(&[], &removed[..=at]));
            assert_eq!(steps[at], count(&removed[..at], &removed[..=at])[0]);
            pieces.look_around(node);
            pieces.restore(node);
        }
    });
}

fn subsets(nodes: u32, k: usize) -> impl Iterator<Item = Vec<u32>> {
    let sets = (0..1u32 << nodes).filter(move |set| set.count_ones() as usize == k);
    sets.map(move |set| (0..nodes).filter(|node| set >> node & 1 == 1).collect())
}

#[test]
fn search_is_never_worse_than_greedy_and_nearly_always_the_best() {
    let mut misses = 0;
    for_random_graphs(150, 11, |snapshot, random| {
        let graph = snapshot.undirected();
        let k = random.random_range(1..4).min(graph.len()).max(1);
        let min_group = random.random_range(1..3);
        let options = Options { k, min_group, effort: 2000, ..Options::default() };
        let found = find(snapshot, &options).unwrap();
        let greedy = find(snapshot, &Options { algorithm: Algorithm::Greedy, ..options }).unwrap();
        let nodes: Vec<u32> = found.nodes.iter().map(|spanner| number(snapshot, &spanner.node)).collect();
        assert_eq!([found.separated_pairs, found.connected_pairs], count_pairs(graph, &[], &nodes, min_group));
        assert!(found.separated_pairs >= greedy.separated_pairs && nodes.len() == greedy.nodes.len());
        assert!(min_group > 1 || found.connected_pairs <= greedy.connected_pairs);
        let all = subsets(graph.len() as u32, k).map(|set| count_pairs(graph, &[], &set, min_group));
        let is_better = |&[apart, together]: &[u64; 2]| match min_group {
            1 => apart >= greedy.separated_pairs && together < found.connected_pairs,
            _ => apart > found.separated_pairs,
        };
        misses += usize::from(all.filter(is_better).count() > 0);
    });
    assert!(misses <= 3, "{misses}");
}

#[test]
fn with_a_smallest_group_those_who_join_two_teams_beat_hubs_with_leaves() {
    for_seeds(5, |random| {
        // Teams of 40 and 400, three bridges, and three hubs with 60 leaves each.
        let mut edges = Vec::new();
        for team in [10..50, 100..500] {
            edges.extend(team.clone().flat_map(|node| [node; 5]).map(|node| (node, random.random_range(team.clone()))));
        }
        edges.extend(
            (0..3).flat_map(|bridge| (0..4).flat_map(move |at| [10, 200].map(|team| (bridge, team + 4 * bridge + at)))),
        );
        edges.extend((1000..1180).map(|leaf| (100 + leaf % 3, leaf)));
        let snapshot = snapshot(edges);
        for (min_group, expected, cuts_off) in [(1, ["100", "101", "102"], &[1; 5][..]), (5, ["0", "1", "2"], &[40])] {
            let found = find(&snapshot, &Options { k: 3, min_group, effort: 1000, ..Options::default() }).unwrap();
            assert_eq!(found.nodes.iter().map(|spanner| &spanner.node).collect::<Vec<_>>(), expected);
            assert_eq!(found.nodes[0].cuts_off, cuts_off);
        }
    });
}

#[test]
fn growth_is_the_share_of_pairs_that_get_further_apart() {
    for_random_graphs(100, 12, |snapshot, random| {
        let graph = snapshot.undirected();
        let removed: Vec<u32> = graph.nodes().filter(|_| random.random_bool(0.1)).collect();
        let growth = detours::growth(graph, &removed, 12, &Stop::default()).unwrap();
        let before = all_distances(graph, &removed);
        for node in graph.nodes() {
            let after = all_distances(graph, &[&removed[..], &[node]].concat());
            let others = || (0..graph.len()).filter(|&other| other != node as usize);
            let grown =
                others().flat_map(|a| others().map(move |b| (a, b))).filter(|&(a, b)| after[a][b] > before[a][b]);
            assert_close(growth[node as usize] * (graph.len() * (graph.len() - 1)) as f64, grown.count() as f64);
        }
    });
}

#[test]
fn where_nothing_can_be_cut_the_ends_of_a_shortcut_rank_first() {
    let ring = (0..60).flat_map(|node| (1..4).map(move |step| (node, (node + step) % 60)));
    let found = find(&snapshot(ring.chain([(0, 30)])), &Options { k: 2, effort: 100, ..Options::default() }).unwrap();
    assert_eq!((found.separated_pairs, &*found.nodes[0].node, &*found.nodes[1].node), (0, "0", "30"));
    assert!(found.nodes.iter().all(|spanner| spanner.score > 0.0 && spanner.distance_growth == Some(spanner.score)));
}

#[test]
fn burts_measures_equal_their_definitions() {
    for_random_graphs(100, 10, |snapshot, _| {
        let graph = snapshot.undirected();
        let share = |from: u32, to: u32| f64::from(graph.find(from, to).is_some()) / graph.degree(from) as f64;
        for node in graph.nodes() {
            let near = || graph.of(node).iter().copied();
            let got = |to| share(node, to) + near().map(|via| share(node, via) * share(via, to)).sum::<f64>();
            assert_close(burt::constraint(graph)[node as usize], near().map(|to| got(to).powi(2)).sum());
            let redundancy =
                |to| near().filter(|&via| graph.find(to, via).is_some()).map(|via| share(node, via)).sum::<f64>();
            assert_close(burt::effective_size(graph)[node as usize], near().map(|to| 1.0 - redundancy(to)).sum());
        }
    });
}

#[test]
fn closeness_equals_brute_force() {
    for (seeds, nodes) in [(200, 20), (2, 700)] {
        for_random_graphs(seeds, nodes, |snapshot, random| {
            let (graph, k) = (snapshot.undirected(), random.random_range(1..6));
            let distances: Vec<Vec<u32>> = all_distances(graph, &[]);
            let within = |node: u32, depth: u32| {
                distances[node as usize].iter().filter(move |&&far| far > 0 && far <= depth).map(|&far| f64::from(far))
            };
            let closeness = |node: u32| {
                (
                    node,
                    (within(node, FAR - 1).count() as f64).powi(2)
                        / ((graph.len() - 1) as f64 * within(node, FAR - 1).sum::<f64>()),
                )
            };
            assert_eq!(run(snapshot, Algorithm::Icc, k).0, top(graph.nodes().map(closeness), k));
            let shortlist = top(graph.nodes().map(|node| (node, within(node, 2).sum())), 2 * k);
            assert_eq!(
                run(snapshot, Algorithm::Bicc, k).0,
                top(shortlist.into_iter().map(|(node, _)| closeness(node)), k)
            );
        });
    }
}

#[test]
fn the_baselines_equal_their_definitions() {
    for_random_graphs(100, 10, |snapshot, _| {
        let (graph, stop) = (snapshot.undirected(), Stop::default());
        let distances = all_distances(graph, &[]);
        fn paths(graph: &Adjacency, distances: &[Vec<u32>], from: u32, to: u32) -> f64 {
            let closer =
                |next: &&u32| distances[**next as usize][to as usize] + 1 == distances[from as usize][to as usize];
            if from == to {
                1.0
            } else {
                graph.of(from).iter().filter(closer).map(|&next| paths(graph, distances, next, to)).sum()
            }
        }
        let (betweenness, open, ranks) = (
            baselines::betweenness(graph, &stop).unwrap(),
            baselines::open_pairs(graph),
            baselines::pagerank(graph, &stop).unwrap(),
        );
        for node in graph.nodes() {
            let far = |a: u32, b: u32| distances[a as usize][b as usize];
            let pairs =
                || graph.nodes().flat_map(|a| (0..a).map(move |b| (a, b))).filter(|&(a, b)| a != node && b != node);
            let share = |(a, b)| {
                paths(graph, &distances, a, node) * paths(graph, &distances, node, b) / paths(graph, &distances, a, b)
            };
            assert_close(
                betweenness[node as usize],
                pairs().filter(|&(a, b)| far(a, b) < FAR && far(a, node) + far(node, b) == far(a, b)).map(share).sum(),
            );
            assert_eq!(
                open[node as usize],
                pairs().filter(|&(a, b)| [far(a, node), far(b, node), far(a, b)] == [1, 1, 2]).count() as f64
            );
            let inflow: f64 =
                graph.of(node).iter().map(|&other| ranks[other as usize] / graph.degree(other) as f64).sum();
            assert_close(ranks[node as usize], 0.15 / graph.len() as f64 + 0.85 * inflow);
        }
    });
}

#[test]
fn every_algorithm_gives_k_distinct_nodes_and_the_first_greedy_choice_is_the_best() {
    for_random_graphs(150, 12, |snapshot, random| {
        let (graph, k) = (snapshot.undirected(), random.random_range(1..15));
        // MaxD stops once the communities are apart.
        for &algorithm in
            Algorithm::ALL.iter().filter(|algorithm| ![Algorithm::MaxD, Algorithm::Timed].contains(algorithm))
        {
            let (nodes, found) = run(snapshot, algorithm, k);
            let nodes: std::collections::BTreeSet<u32> = nodes.into_iter().map(|(node, _)| node).collect();
            assert_eq!(nodes.len(), k.min(graph.len()), "{algorithm}");
            assert_eq!(found.separated_pairs, separated_pairs(graph, &[], &Vec::from_iter(nodes)));
        }
        let best = graph.nodes().map(|node| separated_pairs(graph, &[], &[node])).max().unwrap_or(0);
        assert_eq!(run(snapshot, Algorithm::Greedy, 1).1.separated_pairs, best);
    });
}

#[test]
fn greedy_makes_the_choices_and_exchanges_of_brute_force() {
    let mut compared = 0;
    for_sparse_graphs(200, 24, |snapshot, random| {
        let (graph, k) = (snapshot.undirected(), random.random_range(1..5));
        let with = |chosen: &[u32], node: u32| [chosen, &[node]].concat();
        let worth = |chosen: &[u32], node: u32| separated_pairs(graph, &[], &with(chosen, node));
        let best = |chosen: &[u32]| {
            let cuts = |&node: &u32| !chosen.contains(&node) && separated_pairs(graph, chosen, &with(chosen, node)) > 0;
            graph.nodes().filter(cuts).max_by_key(|&node| (worth(chosen, node), std::cmp::Reverse(node)))
        };
        let Some(mut chosen) = (0..k).try_fold(Vec::new(), |chosen, _| Some(with(&chosen, best(&chosen)?))) else {
            return;
        };
        for place in 0..k - 1 {
            let old = chosen.remove(place);
            let new = best(&chosen).filter(|&new| worth(&chosen, new) > worth(&chosen, old));
            chosen.insert(place, new.unwrap_or(old));
        }
        assert_eq!(run(snapshot, Algorithm::Greedy, k).0.iter().map(|&(node, _)| node).collect::<Vec<_>>(), chosen);
        compared += 1;
    });
    assert!(compared > 100);
}

#[test]
fn very_deep_graphs_are_cut_in_the_middle() {
    let path = snapshot((0..200_000).map(|node| (node, node + 1)));
    assert_eq!(run(&path, Algorithm::Greedy, 1).1.nodes[0].node, "100000");
    let ring = snapshot((0..200_000).map(|node| (node, (node + 1) % 200_000)));
    assert_eq!(run(&ring, Algorithm::Greedy, 2).1.separated_pairs, 99_999 * 99_999);
}

#[test]
fn rho_is_communities_per_neighbour() {
    let communities = [("1", "x"), ("2", "x"), ("3", "y"), ("3", "z")].into_iter().collect();
    let options = Options { k: 1, communities: Some(communities), ..Options::default() };
    assert_eq!(find(&snapshot([(0, 1), (0, 2), (0, 3), (0, 4)]), &options).unwrap().rho, Some(0.75));
}

fn random_communities(graph: &Adjacency, count: usize, random: &mut impl rand::Rng) -> Vec<Vec<u32>> {
    (0..count).map(|_| graph.nodes().filter(|_| random.random_bool(0.3)).collect()).collect()
}

#[test]
fn his_equals_its_definition_over_all_subsets() {
    for_random_graphs(100, 12, |snapshot, random| {
        let (graph, stop) = (snapshot.undirected(), Stop::default());
        let (communities, ranks) = (random_communities(graph, 4, random), baselines::pagerank(graph, &stop).unwrap());
        let start = |node: u32| {
            std::array::from_fn(|at| if communities[at].contains(&node) { ranks[node as usize] } else { 0.0 })
        };
        let mut importance: Vec<[f64; 4]> = graph.nodes().map(start).collect();
        let best = |own: &[f64; 4], holding: u32| {
            let sets = (0..16u32).filter(|set| set.count_ones() > 1 && set & holding == holding);
            let least = |set: u32| (0..4).filter(|at| set >> at & 1 == 1).map(|at| own[at]).fold(1.0, f64::min);
            sets.map(|set| his::beta(set.count_ones() as usize) * least(set)).fold(0.0, f64::max)
        };
        for (tail, head, at) in
            (0..60).flat_map(|_| graph.arcs()).flat_map(|(tail, head)| (0..4).map(move |at| (tail, head, at)))
        {
            let passed = 0.3 * importance[tail as usize][at] + best(&importance[tail as usize], 1 << at);
            importance[head as usize][at] = importance[head as usize][at].max(passed);
        }
        let scores = his::scores(graph, &communities, &stop).unwrap();
        scores.into_iter().zip(&importance).for_each(|(score, own)| assert_close(score, best(own, 0)));
    });
}

#[test]
fn max_d_takes_the_node_that_lowers_the_smallest_cut_most() {
    for_random_graphs(200, 9, |snapshot, random| {
        let graph = snapshot.undirected();
        let sides = random_communities(graph, 2, random);
        let only = |side: usize| {
            sides[side].iter().filter(|node| !sides[1 - side].contains(node)).fold(0u32, |mask, node| mask | 1 << node)
        };
        let cut = |removed: &[u32]| {
            let kept = || graph.arcs().filter(|(a, b)| !removed.contains(a) && !removed.contains(b));
            let parts = (0..1u32 << graph.len()).filter(|part| part & only(0) == only(0) && part & only(1) == 0);
            parts.map(|part| kept().filter(|(a, b)| part >> a & 1 > part >> b & 1).count()).min().unwrap()
        };
        let mut removed = Vec::new();
        for (node, score) in max_d::choose(graph, &sides, 3, &Stop::default()).unwrap() {
            let decrease = |node: u32| cut(&removed) - cut(&[&removed[..], &[node]].concat());
            assert_eq!([decrease(node), score as usize], [graph.nodes().map(decrease).max().unwrap(); 2]);
            removed.push(node);
        }
        assert!(removed.len() == 3 || cut(&removed) == 0);
    });
}

fn next_round(snapshot: &Snapshot, options: &Options, history: &mut History) -> Spanners {
    find_until(snapshot, options, None, Some(history), &Stop::default()).unwrap()
}

fn names(found: &Spanners) -> std::collections::BTreeSet<&str> {
    found.nodes.iter().map(|spanner| &*spanner.node).collect()
}

#[test]
fn rounds_are_exact_and_near_the_best_and_hold_still_on_the_same_graph() {
    let mut misses = 0;
    for_drifting_graphs(40, 11, |snapshots, random| {
        let options =
            Options { k: random.random_range(1..4), min_group: random.random_range(1..3), ..Options::default() };
        let mut history = History::default();
        for snapshot in snapshots {
            let graph = snapshot.undirected();
            let found = next_round(snapshot, &options, &mut history);
            let nodes: Vec<u32> = names(&found).into_iter().map(|name| number(snapshot, name)).collect();
            let count = |nodes: &[u32]| count_pairs(graph, &[], nodes, options.min_group);
            assert_eq!(nodes.len(), options.k.min(graph.len()));
            assert_eq!([found.separated_pairs, found.connected_pairs], count(&nodes));
            let cost =
                |[apart, together]: [u64; 2]| if options.min_group > 1 { -(apart as i64) } else { together as i64 };
            let best = subsets(graph.len() as u32, nodes.len())
                .map(|set| count(&set))
                .min_by_key(|&pairs| cost(pairs))
                .unwrap();
            misses += usize::from(10 * (cost(count(&nodes)) - cost(best)) > best[0] as i64);
            misses += usize::from(names(&next_round(snapshot, &options, &mut history)) != names(&found));
        }
    });
    assert!(misses <= 4, "{misses}");
}

#[test]
fn a_spanner_outlasts_a_slightly_better_rival_but_not_a_bridge() {
    // Hubs 0 to 2 are on a ring of 30 that no two nodes cut. Each has leaves, and so may 3.
    let graph = |leaves: [u32; 4], has_bridge: bool| {
        let ring = |first: u32, size: u32| {
            (0..size).flat_map(move |at| (1..4).map(move |step| (first + at, first + (at + step) % size)))
        };
        let leaves = (0..4).flat_map(|hub| (0..leaves[hub as usize]).map(move |leaf| (hub, 1000 * (hub + 1) + leaf)));
        let bridge = [(99, 10), (99, 11), (99, 12), (99, 110), (99, 111), (99, 112)];
        snapshot(ring(0, 30).chain(ring(100, 200)).chain(leaves).chain(bridge.into_iter().filter(|_| has_bridge)))
    };
    let options = Options { k: 3, ..Options::default() };
    let mut history = History::default();
    let mut round = |leaves, has_bridge| {
        Vec::from_iter(names(&next_round(&graph(leaves, has_bridge), &options, &mut history))).join(" ")
    };
    assert_eq!(round([30, 25, 20, 19], false), "0 1 2");
    assert_eq!(round([30, 25, 20, 21], false), "0 1 2");
    assert_eq!(round([40, 35, 20, 21], true), "0 1 99");
    assert_eq!(round([40, 35, 20, 21], false), "0 1 3");
    assert_eq!(Vec::from_iter(names(&find(&graph([30, 25, 20, 21], false), &options).unwrap())), ["0", "1", "3"]);
}

#[test]
fn the_cutting_nodes_are_those_that_cannot_be_put_back() {
    let clique = |first: u32| (first..first + 6).flat_map(move |a| (first..a).map(move |b| (a, b)));
    let graph = snapshot(clique(10).chain(clique(20)).chain((10..16).chain(20..26).map(|node| (0, node))));
    let found = find(&graph, &Options { k: 4, ..Options::default() }).unwrap();
    assert_eq!((found.cutting, found.cutting_share), (Some(1), Some(36.0 / 66.0)));
}
