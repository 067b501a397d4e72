use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::*;
use crate::model::weight::ONE;
use crate::snapshot::{Capture, Pair};

const ALL: Options = Options { min_size: 1, connectors: 3, max_groups: 1000, max_pairs: 1000 };

#[test]
fn every_figure_is_that_of_a_count_for_each_two_groups() {
    for seed in 0..300 {
        let mut random = Pcg64Mcg::seed_from_u64(seed);
        let (nodes, count, density) =
            (random.random_range(2..30u32), random.random_range(1..7), random.random::<f64>());
        let all = (0..nodes).flat_map(|a| (0..a).map(move |b| [a, b]));
        let ends: Vec<[u32; 2]> = all.filter(|_| random.random_bool(density)).collect();
        let snapshot = Snapshot::build(Capture {
            names: (0..nodes).map(|node| node.to_string().into()).collect(),
            pairs: ends.iter().map(|&ends| Pair { ends, contacts: [1; 2], weights: [1.0; 2] }).collect(),
            labels: ends.iter().map(|_| (random.random_range(0..4) * ONE / 2, random.random())).collect(),
            ..Capture::default()
        });
        let given: Vec<&str> =
            (0..snapshot.node_count()).map(|_| ["f", "e", "d", "c", "b", "a"][random.random_range(0..count)]).collect();
        let min_size = random.random_range(1..5);
        let found = find(&snapshot, None, &given, Options { min_size, ..ALL });

        let group = |node: u32| match given[node as usize] {
            name if given.iter().filter(|&&other| other == name).count() < min_size => OTHER,
            name => name,
        };
        let between = |a: &str, b: &str| {
            let joins = |(ends, ..): &([u32; 2], u64, bool)| ends.map(group) == [a, b] || ends.map(group) == [b, a];
            snapshot.ties().filter(joins).collect::<Vec<_>>()
        };
        let weight = |ties: &[([u32; 2], u64, bool)]| ties.iter().map(|tie| tie.1).sum::<u64>();
        let activity = |name: &str| {
            let ends = snapshot.ties().flat_map(|(ends, weight, _)| ends.map(|end| (end, weight)));
            ends.filter(|&(end, _)| name.is_empty() || group(end) == name).map(|(_, weight)| weight).sum::<u64>()
        };
        assert_eq!(found.groups.iter().map(|it| it.size).sum::<usize>(), given.len());
        assert!(
            found.groups.is_sorted_by_key(|it| Reverse(it.size))
                && found.pairs.is_sorted_by_key(|it| Reverse(it.weight))
        );
        for Group { group: a, size, weight_inside, weight_outside } in &found.groups {
            assert_eq!(*size, snapshot.undirected().nodes().filter(|&node| group(node) == a).count());
            let inside = weight(&between(a, a));
            assert_eq!([*weight_inside, *weight_outside], [inside, activity(a) - 2 * inside].map(Weight::of));
            for b in found.groups.iter().map(|other| &other.group).filter(|b| a < *b) {
                let ties = between(a, b);
                let Some(pair) = found.pairs.iter().find(|pair| (&pair.a, &pair.b) == (a, b)) else {
                    assert!(ties.is_empty());
                    continue;
                };
                let strong = ties.iter().filter(|tie| tie.2).count();
                assert_eq!((pair.ties, pair.strong_ties, pair.weight), (ties.len(), strong, Weight::of(weight(&ties))));
                let expected = activity(a) as f64 * activity(b) as f64 / activity("").max(1) as f64 / ONE as f64;
                assert!((pair.expected_weight - expected).abs() < 1e-9);
                let own = |node| ties.iter().filter(|tie| tie.0.contains(&node)).map(|tie| tie.1).sum::<u64>();
                let mut nodes: Vec<u32> = snapshot.undirected().nodes().filter(|&node| own(node) > 0).collect();
                nodes.sort_by_key(|&node| (Reverse(own(node)), snapshot.name(node)));
                let connector = |&node: &u32| Connector {
                    node: snapshot.name(node).into(),
                    group: group(node).into(),
                    share: own(node) as f64 / weight(&ties) as f64,
                };
                assert_eq!(pair.connectors, nodes.iter().take(3).map(connector).collect::<Vec<_>>());
            }
        }
    }
}

#[test]
fn thousands_of_groups_give_a_bounded_record_of_the_heaviest_pairs() {
    let names: Vec<String> = (0..5000).map(|node| node.to_string()).collect();
    let ring = (0..5000).flat_map(|node| [1, 2].map(|step| (&*names[node], &*names[(node + step) % 5000])));
    let snapshot = Snapshot::from_edges(ring.chain([("998", "999")]));
    let own: Vec<&str> = snapshot.undirected().nodes().map(|node| snapshot.name(node)).collect();
    let found = find(&snapshot, None, &own, Options { connectors: 0, ..ALL });
    assert_eq!(
        [found.total_groups, found.total_pairs, found.groups.len(), found.pairs.len()],
        [5000, 10_000, 1000, 1000]
    );
    assert_eq!([&found.pairs[0].a, &found.pairs[0].b], ["998", "999"]);
    assert!(found.pairs.iter().all(|pair| pair.connectors.is_empty()));
    assert_eq!(serde_json::from_str::<Groups>(&serde_json::to_string(&found).unwrap()).unwrap(), found);
}
