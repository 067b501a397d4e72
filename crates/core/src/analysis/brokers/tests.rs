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

/// Tries every way to give each node a tier or none. Returns, for each size, the most that a team reaches.
fn most_reached(snapshot: &Snapshot, options: &Options) -> Vec<usize> {
    let distances = all_distances(snapshot.both_ways(!options.undirected)[0], &[]);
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
    let found = find(snapshot, options).unwrap();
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
