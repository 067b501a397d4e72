use rand::RngExt;
use rand_pcg::Pcg64Mcg;

use super::*;
use crate::analysis::testing::*;

fn random_options(random: &mut Pcg64Mcg) -> Options {
    let mut radius = 0;
    let radii: Vec<u32> =
        (0..random.random_range(1..=3)).map(|_| (radius += random.random_range(1..3), radius).1).collect();
    Options { budgets: radii[1..].iter().map(|_| random.random_range(0..3)).collect(), radii, ..Options::default() }
}

/// The steps between each two nodes, along paths that are in order if that is asked for.
fn distances(snapshot: &Snapshot, options: &Options, in_order: bool) -> Vec<Vec<u32>> {
    if !in_order {
        return all_distances(snapshot.both_ways(!options.undirected)[0], &[]);
    }
    let from = |start: u32| {
        let mut steps = vec![FAR; snapshot.node_count()];
        for path in all_paths(snapshot, start, !options.undirected, None) {
            let end = path[path.len() - 1].to as usize;
            steps[end] = steps[end].min(path.len() as u32);
        }
        steps[start as usize] = 0;
        steps
    };
    snapshot.undirected().nodes().map(from).collect()
}

/// Tries every way to give each node a tier or none. Returns, for each size, the most that a team reaches.
fn most_reached(snapshot: &Snapshot, options: &Options) -> Vec<usize> {
    let distances = distances(snapshot, options, options.in_order);
    let (nodes, ways) = (distances.len(), options.radii.len() + 1);
    let mut most = vec![0; nodes + 1];
    for code in 0..ways.pow(nodes as u32) {
        let tiers: Vec<usize> = (0..nodes).map(|node| code / ways.pow(node as u32) % ways).collect();
        let reaches = |from: usize, to: usize| {
            options.radii.get(tiers[from]).is_some_and(|&radius| distances[from][to] <= radius)
        };
        let count = |tier: usize| tiers.iter().filter(|&&its| its == tier).count();
        if options.budgets.iter().zip(1..).all(|(&budget, tier)| count(tier) <= budget) {
            let size = nodes - count(ways - 1);
            most[size] = most[size].max((0..nodes).filter(|&to| (0..nodes).any(|from| reaches(from, to))).count());
        }
    }
    most
}

fn optimum(snapshot: &Snapshot, options: &Options) -> usize {
    most_reached(snapshot, options).iter().position(|&reached| reached == snapshot.node_count()).unwrap()
}

fn check_team(snapshot: &Snapshot, options: &Options) -> Brokers {
    checked(find(snapshot, options).unwrap(), snapshot, options)
}

fn next_round(snapshot: &Snapshot, options: &Options, history: &mut History) -> Brokers {
    checked(find_until(snapshot, options, Some(history), &Stop::default()).unwrap(), snapshot, options)
}

fn checked(found: Brokers, snapshot: &Snapshot, options: &Options) -> Brokers {
    let distances = all_distances(snapshot.both_ways(!options.undirected)[0], &[]);
    let members: Vec<(u32, u32)> = found
        .teams
        .iter()
        .flat_map(|team| team.nodes.iter().map(|name| (number(snapshot, name), team.radius)))
        .collect();
    let reaching = |to: usize| members.iter().filter(|&&(from, radius)| distances[from as usize][to] <= radius).count();
    assert_eq!(found.reached, (0..distances.len()).filter(|&to| reaching(to) > 0).count());
    assert!(found.reached == distances.len() || options.size.is_some() || options.coverage.is_some());
    for (team, broker) in found.teams.iter().flat_map(|team| team.members.iter().map(move |broker| (team, broker))) {
        let node = number(snapshot, &broker.node) as usize;
        let ball = || (0..distances.len()).filter(|&to| distances[node][to] <= team.radius);
        assert_eq!(
            [broker.reaches, broker.reaches_alone],
            [ball().count(), ball().filter(|&to| reaching(to) == 1).count()]
        );
        let is_unreachable = distances.iter().filter(|from| from[node] < FAR).count() == 1;
        assert_eq!(broker.uncontacted, is_unreachable && broker.reaches_alone == 1);
    }
    assert!(found.teams[1..].iter().zip(&options.budgets).all(|(team, &budget)| team.nodes.len() <= budget));
    assert_eq!(members.iter().map(|(node, _)| node).collect::<std::collections::BTreeSet<_>>().len(), found.size);
    found
}

#[test]
fn the_tree_program_is_exact() {
    for_seeds(300, |random| {
        let arcs: Vec<_> = (1..8)
            .map(|node: u32| (node - random.random_range(1..=node.min(3)), node, random.random_bool(0.9)))
            .filter(|arc| arc.2)
            .map(|(parent, node, _)| (parent, node))
            .collect();
        let (forest, options) = (snapshot(arcs), random_options(random));
        for algorithm in [Algorithm::Tree, Algorithm::Search, Algorithm::Stdp] {
            assert_eq!(check_team(&forest, &Options { algorithm, ..options.clone() }).size, optimum(&forest, &options));
        }
    });
}

#[test]
fn every_team_covers_and_the_bound_holds() {
    let mut misses = 0;
    for_random_graphs(300, 8, |snapshot, random| {
        let options = Options { undirected: random.random_bool(0.3), ..random_options(random) };
        let optimum = optimum(snapshot, &options);
        for algorithm in Algorithm::ALL.iter().copied().filter(|&algorithm| algorithm != Algorithm::Tree) {
            let found = check_team(snapshot, &Options { algorithm, ..options.clone() });
            assert!(found.lower_bound <= optimum && optimum <= found.size, "{found:?}");
            misses += usize::from(algorithm == Algorithm::Search && found.size > optimum);
        }
    });
    assert_eq!(misses, 0, "search finds the optimum of such small graphs");
    for_random_graphs(40, 120, |snapshot, random| {
        let options = Options { undirected: random.random_bool(0.3), ..random_options(random) };
        Algorithm::ALL
            .iter()
            .filter(|&&algorithm| algorithm != Algorithm::Tree)
            .for_each(|&algorithm| _ = check_team(snapshot, &Options { algorithm, ..options.clone() }));
    });
}

#[test]
fn the_tree_program_refuses_cycles_and_merges() {
    for arcs in [[(0, 1), (1, 2), (2, 0)], [(0, 1), (2, 1), (1, 3)]] {
        let refusal = find(&snapshot(arcs), &Options { algorithm: Algorithm::Tree, ..Options::default() }).unwrap_err();
        assert!(refusal.to_string().contains("not a directed forest"));
    }
}

#[test]
fn very_deep_graphs_get_a_member_every_few_nodes() {
    let path = snapshot((0..100_009).map(|node| (node, node + 1)));
    assert_eq!(find(&path, &Options::default()).unwrap().size, (100_010 - 30) / 2 + 10);
    let ring = snapshot((0..30_000).map(|node| (node, (node + 1) % 30_000)));
    assert!(find(&ring, &Options::default()).unwrap().size < 16_500);
}

#[test]
fn a_size_and_a_coverage_equal_brute_force() {
    for_random_graphs(300, 8, |snapshot, random| {
        let options = Options { undirected: random.random_bool(0.3), effort: 2000, ..random_options(random) };
        let most = most_reached(snapshot, &options);
        let fewest = |wanted: usize| most.iter().position(|&reached| reached >= wanted).unwrap();
        let size = random.random_range(1..4);
        let found = check_team(snapshot, &Options { size: Some(size), ..options.clone() });
        assert_eq!(found.reached, most[size.min(most.len() - 1)]);
        assert!(found.size == fewest(found.reached) && found.lower_bound <= found.size, "{found:?}");
        let tenths = random.random_range(1..=10);
        let wanted = (tenths * snapshot.node_count()).div_ceil(10);
        let found = check_team(snapshot, &Options { coverage: Some(tenths as f64 / 10.0), ..options });
        assert!(
            found.reached >= wanted && found.size == fewest(wanted) && found.lower_bound <= found.size,
            "{found:?}"
        );
    });
}

#[test]
fn rounds_give_valid_teams_that_are_nearly_always_the_best() {
    let mut misses = 0;
    for_drifting_graphs(60, 7, |snapshots, random| {
        let options = Options { undirected: random.random_bool(0.3), effort: 2000, ..random_options(random) };
        let mut history = History::default();
        for snapshot in snapshots {
            let (found, optimum) = (next_round(snapshot, &options, &mut history), optimum(snapshot, &options));
            assert!(found.lower_bound <= optimum);
            misses += usize::from(found.size > optimum);
        }
    });
    assert!(misses <= 3, "{misses}");
}

#[test]
fn a_round_takes_up_any_team_whatever_the_options_were() {
    for_drifting_graphs(60, 80, |snapshots, random| {
        let mut history = History::default();
        for snapshot in snapshots {
            let mut options = Options { undirected: random.random_bool(0.3), ..random_options(random) };
            match random.random_range(0..4) {
                0 => options.size = Some(random.random_range(1..6)),
                1 => options.coverage = Some(0.7),
                _ => {}
            }
            let found = next_round(snapshot, &options, &mut history);
            assert!(options.size.is_none_or(|size| found.size <= size));
            assert!(options.coverage.is_none_or(|share| found.coverage >= share - 1e-9));
        }
    });
}

#[test]
fn an_upper_member_outlasts_a_slightly_better_rival_but_not_a_clearly_better_one() {
    // Two roots have chains of two nodes each. A triangle keeps the graph from being a forest.
    let graph = |chains: [u32; 2]| {
        let of = |root: u32| {
            (0..chains[root as usize])
                .map(move |at| 1000 * (root + 1) + 2 * at)
                .flat_map(move |node| [(root, node), (node, node + 1)])
        };
        let others = (0..100).map(|at| (10_000 + 2 * at, 10_001 + 2 * at));
        snapshot(of(0).chain(of(1)).chain(others).chain([(7, 8), (8, 9), (9, 7)]))
    };
    for size in [None, Some(60)] {
        let options = Options { budgets: vec![1], size, ..Options::default() };
        let mut history = History::default();
        let uppers = [[20, 19], [20, 21], [20, 40]].map(|chains| next_round(&graph(chains), &options, &mut history));
        assert_eq!(uppers.map(|found| found.teams[1].nodes.concat()), ["0", "0", "1"], "{size:?}");
    }
}

#[test]
fn counts_and_teams_in_order_equal_brute_force() {
    let (mut misses, mut differences) = (0, 0);
    for_random_streams(800, 7, 16, |snapshot, random| {
        let size = random.random_bool(0.5).then(|| random.random_range(1..3));
        let (undirected, in_order) = (random.random_bool(0.3), random.random_bool(0.7));
        let options = Options { undirected, in_order, size, effort: 2000, ..random_options(random) };
        let steps = distances(snapshot, &options, true);
        let most = most_reached(snapshot, &options);
        let mut history = History::default();
        for _ in 0..2 {
            let found = next_round(snapshot, &options, &mut history);
            let mut reached = std::collections::BTreeSet::new();
            for (team, one) in found.teams.iter().flat_map(|team| team.members.iter().map(move |one| (team, one))) {
                let ball =
                    (0..steps.len()).filter(|&to| steps[number(snapshot, &one.node) as usize][to] <= team.radius);
                assert_eq!(one.reaches_in_order, Some(ball.clone().count()));
                reached.extend(ball);
            }
            assert_eq!(found.reached_in_order, Some(reached.len()));
            differences += usize::from(reached.len() < found.reached);
            if in_order {
                let fewest = most.iter().position(|&most| most >= reached.len()).unwrap();
                assert!(found.lower_bound <= fewest && (size.is_some() || reached.len() == steps.len()));
                misses += usize::from(found.size > fewest || reached.len() < most[size.unwrap_or(9).min(steps.len())]);
            }
        }
    });
    assert!(misses == 0 && differences > 50, "{misses} {differences}");
}
