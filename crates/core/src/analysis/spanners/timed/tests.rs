use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use super::super::{Algorithm, Spanners, find, find_until};
use super::*;
use crate::analysis::testing::*;

/// One spread, with a coin for every trial. Returns the path to each node that it reaches, without the source.
fn one_spread(
    contacts: &[Contact],
    source: u32,
    is_directed: bool,
    passes: &mut impl FnMut() -> bool,
) -> Vec<Vec<u32>> {
    let mut reached = vec![(source, Time::from_secs(-1), Vec::new())];
    for way in contacts.iter().flat_map(|contact| contact.ways(is_directed)) {
        let sender = reached.iter().find(|(node, time, _)| *node == way.from && *time < way.time).cloned();
        if let Some((.., path)) = sender.filter(|_| reached.iter().all(|it| it.0 != way.to) && passes()) {
            reached.push((way.to, way.time, [path, vec![way.to]].concat()));
        }
    }
    reached.into_iter().skip(1).map(|(.., path)| path).collect()
}

#[test]
fn the_shares_are_those_of_spreads_that_toss_a_coin_at_every_contact() {
    let (mut compared, mut unsure) = (0, 0);
    for_random_streams(60, 12, 90, |snapshot, random| {
        let (undirected, k) = (random.random(), random.random_range(1..4));
        let found =
            find(snapshot, &Options { algorithm: Algorithm::Timed, undirected, k, effort: 5000, ..Options::default() });
        let found = found.unwrap();
        let (contacts, chance) = (snapshot.sequence().unwrap(), found.chance.unwrap());
        let sources = snapshot.undirected().nodes().cycle().take(600 * snapshot.node_count());
        let paths: Vec<Vec<u32>> = sources
            .flat_map(|source| one_spread(contacts, source, !undirected, &mut || random.random_bool(chance)))
            .collect();
        let share = |nodes: &[u32]| {
            let through = paths.iter().filter(|path| path[..path.len() - 1].iter().any(|node| nodes.contains(node)));
            through.count() as f64 / paths.len().max(1) as f64
        };
        let nodes: Vec<u32> = found.nodes.iter().map(|one| number(snapshot, &one.node)).collect();
        for (one, &node) in found.nodes.iter().zip(&nodes) {
            assert!((one.share.unwrap() - share(&[node])).abs() < 0.025, "{one:?} {}", share(&[node]));
        }
        assert!((found.share.unwrap() - share(&nodes)).abs() < 0.025);
        let best = snapshot.undirected().nodes().map(|node| share(&[node])).fold(0.0, f64::max);
        assert!(share(&nodes) >= 0.75 * best && nodes.len() <= k, "{best} {found:?}");
        compared += nodes.len();
        unsure += usize::from(chance < 1.0);
    });
    assert!(compared > 60 && unsure > 20, "{compared} {unsure}");
}

#[test]
fn a_node_that_hears_only_after_it_has_spoken_carries_nothing() {
    // Node 0 has more ties than node 1, but only node 1 is told first. Node 2 is told in the instant that it speaks.
    let star = |hub: u32, size: u32, [told, speaks]: [i64; 2]| {
        (10..10 + size).flat_map(move |at| [(100 * hub + at, hub, told), (hub, 1000 + 100 * hub + at, speaks)])
    };
    let contacts: Vec<Row> = star(0, 20, [2, 1]).chain(star(1, 5, [1, 2])).chain(star(2, 20, [1, 1])).collect();
    let options = Options { algorithm: Algorithm::Timed, ..Options::default() };
    let found = find(&timed_snapshot(&contacts, &[], 0..3), &options).unwrap();
    assert_eq!(found.nodes.iter().map(|one| &one.node).collect::<Vec<_>>(), ["1"]);
    assert!(find(&snapshot([(0, 1)]), &options).unwrap_err().to_string().contains("no times"));
}

/// A contact each second among 120 nodes, of which the lowest are the busiest.
fn school(seconds: i64) -> Vec<Row> {
    let mut random = Pcg64Mcg::seed_from_u64(1);
    let mut node = || random.random_range(0..120).min(random.random_range(0..120));
    (0..seconds).map(|second| (node(), node(), second)).collect()
}

fn rounds(windows: impl Iterator<Item = Snapshot>, remembers: bool) -> Vec<Spanners> {
    let mut history = super::super::History::default();
    let round = |snapshot: Snapshot| {
        find_until(&snapshot, &Options::default(), None, remembers.then_some(&mut history), &Stop::default()).unwrap()
    };
    windows.map(round).collect()
}

#[test]
fn rounds_replace_far_fewer_nodes_with_a_memory() {
    let contacts = school(4000);
    let [with, without] = [true, false].map(|remembers| {
        let found = rounds((0..20).map(|at| timed_snapshot(&contacts, &[], 50 * at..3000 + 50 * at)), remembers);
        assert!(found.iter().all(|found| found.algorithm == Algorithm::Timed && found.nodes.len() == 10));
        let new = |two: &[Spanners]| {
            two[1].nodes.iter().filter(|it| two[0].nodes.iter().all(|old| old.node != it.node)).count()
        };
        found.windows(2).map(new).sum::<usize>()
    });
    assert!(3 * with < without, "{with} {without}");
}

#[test]
fn the_default_turns_to_search_at_once_for_a_large_group_and_back_only_when_that_stays_away() {
    let with_group = |size: u32| {
        let ring = (0..size).flat_map(|at| [1, 2, 3].map(|step| (500 + at, 500 + (at + step) % size, 9)));
        let contacts: Vec<Row> = school(3000).into_iter().chain(ring).chain([(0, 500, 9)]).collect();
        timed_snapshot(&contacts, &[], 0..3000)
    };
    let chosen = |sizes: &[u32], remembers| {
        let found = rounds(sizes.iter().map(|&size| with_group(size)), remembers);
        found.iter().map(|found| found.algorithm.to_string().remove(0)).collect::<String>()
    };
    let sizes = [0, 18, 0, 18, 60, 0, 60, 0, 0, 0, 0, 0, 0];
    assert_eq!([chosen(&sizes, false), chosen(&sizes, true)], ["tstsststttttt", "ttttssssssstt"]);
}

#[test]
fn a_round_in_which_nothing_passes_keeps_the_default_with_search_for_a_while() {
    let at_once: Vec<Row> = school(3000).into_iter().map(|(src, dst, _)| (src, dst, 9)).collect();
    let windows = (0..8).map(|at| timed_snapshot(&if at == 1 { at_once.clone() } else { school(3000) }, &[], 0..3000));
    let chosen: String = rounds(windows, true).iter().map(|found| found.algorithm.to_string().remove(0)).collect();
    assert_eq!(chosen, "tssssstt");
}
