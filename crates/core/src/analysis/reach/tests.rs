use std::collections::BTreeMap;

use rand::RngExt;

use super::*;
use crate::analysis::testing::*;

#[test]
fn reach_equals_a_brute_force_over_all_paths() {
    let mut longest = 0;
    for_random_streams(1500, 10, 20, |snapshot, random| {
        let within = random.random_bool(0.5).then(|| Span::from_secs(random.random_range(1..6)));
        let options = Options { backward: random.random(), undirected: random.random(), within, ..Options::default() };
        let nodes = snapshot.undirected().nodes();
        let paths: Vec<_> =
            nodes.clone().flat_map(|start| all_paths(snapshot, start, !options.undirected, within)).collect();
        // The node that is asked about, the one at the other end, and how that is described.
        let ends = |path: &Vec<Contact>| {
            let (first, last) = (path[0], path[path.len() - 1]);
            let [asked, far, via] =
                if options.backward { [last.to, first.from, first.to] } else { [first.from, last.to, last.from] };
            let [node, via] = [far, via].map(|node| snapshot.name(node).into());
            (asked, far, Reached { node, arrival: last.time, via, steps: path.len() as u32, departure: first.time })
        };
        let lateness = |it: &Reached| if options.backward { -it.departure.as_micros() } else { it.arrival.as_micros() };
        for node in nodes {
            let ask = |options: &Options| find_until(snapshot, snapshot.name(node), options, &Stop::default()).unwrap();
            let possible: Vec<Reached> =
                paths.iter().map(ends).filter(|it| it.0 == node && it.1 != node).map(|it| it.2).collect();
            let mut best = BTreeMap::new();
            for one in &possible {
                best.entry(&one.node)
                    .and_modify(|best: &mut i64| *best = lateness(one).min(*best))
                    .or_insert(lateness(one));
            }
            let found = ask(&options);
            assert_eq!(found.nodes.iter().map(|one| (&one.node, lateness(one))).collect::<BTreeMap<_, _>>(), best);
            assert!(found.reached == best.len() && found.nodes.len() == best.len());
            assert!(found.nodes.is_sorted_by_key(lateness) && found.nodes.iter().all(|one| possible.contains(one)));

            let to = snapshot.name(random.random_range(snapshot.undirected().nodes()));
            if to == snapshot.name(node) {
                continue;
            }
            let single = ask(&Options { to: Some(to.into()), ..options.clone() });
            let contact = |step: &Step| Contact {
                time: step.time,
                from: number(snapshot, &step.src),
                to: number(snapshot, &step.dst),
            };
            let path: Vec<Contact> = single.path.iter().flatten().map(contact).collect();
            let listed = found.nodes.iter().find(|one| one.node == to);
            assert_eq!((single.nodes.last(), single.nodes.len()), (listed, path.len()));
            assert_eq!(paths.contains(&path).then(|| ends(&path).2).as_ref(), listed);
            longest = longest.max(path.len());
        }
    });
    assert!(longest >= 5, "{longest}");
}

#[test]
fn a_graph_without_times_and_a_node_without_ties_are_refused() {
    let ask = |snapshot: &Snapshot, node| {
        find_until(snapshot, node, &Options::default(), &Stop::default()).unwrap_err().to_string()
    };
    assert!(ask(&snapshot([(0, 1)]), "0").contains("no times"));
    assert!(ask(&timed_snapshot(&[(0, 1, 5)], &[], 0..9), "7").contains("check its spelling"));
}
