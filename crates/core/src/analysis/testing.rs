//! Small graphs and slow answers for the analyses' tests.

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::model::time::{Span, Time};
use crate::snapshot::{Adjacency, Capture, Contact, ContactLog, Pair, PairTimes, SLICES, Snapshot, Timeline};

pub const FAR: u32 = 1 << 20;

pub fn snapshot(edges: impl IntoIterator<Item = (u32, u32)>) -> Snapshot {
    let names: Vec<_> = edges.into_iter().map(|(a, b)| (a.to_string(), b.to_string())).collect();
    Snapshot::from_edges(names.iter().map(|(a, b)| (a.as_str(), b.as_str())))
}

/// A sender, a receiver or an item, and a second.
pub type Row = (u32, u32, i64);

/// The window of these `seconds`, which has only the rows that fall in it.
pub fn timed_snapshot(contacts: &[Row], adoptions: &[Row], seconds: std::ops::Range<i64>) -> Snapshot {
    let slice = Span::from_micros((seconds.end - seconds.start) * 1_000_000 / i64::from(SLICES));
    let mut timeline = Timeline { end: Time::from_secs(seconds.end), slice, pairs: Vec::new() };
    let mut pairs = std::collections::BTreeMap::new();
    let inside = || contacts.iter().filter(|row| row.0 != row.1 && seconds.contains(&row.2));
    for &(src, dst, second) in inside() {
        let ends = [src.min(dst), src.max(dst)];
        let new = (Pair { ends, contacts: [0; 2], weights: [0.0; 2] }, PairTimes::NONE);
        let (pair, times) = pairs.entry(ends).or_insert(new);
        let side = usize::from(src > dst);
        pair.contacts[side] += 1;
        pair.weights[side] += 1.0;
        times.first[side] = times.first[side].min(Time::from_secs(second));
        times.slices |= 1 << timeline.slice_of(Time::from_secs(second));
    }
    timeline.pairs = pairs.values().map(|(_, times)| *times).collect();
    let all_ends: Vec<[u32; 2]> = pairs.keys().copied().collect();
    let slot = |src: u32, dst: u32| all_ends.binary_search(&[src.min(dst), src.max(dst)]).unwrap() as u32;
    let logged: Vec<_> =
        inside().map(|&(src, dst, second)| (Time::from_secs(second), slot(src, dst), usize::from(src > dst))).collect();
    let log = ContactLog::new(logged.len(), (0..pairs.len() as u32).collect(), move |visit| {
        logged.iter().for_each(|&(time, slot, sender)| visit(time, slot, sender))
    });
    let names = |most: Option<u32>| (0..=most.unwrap_or(0)).map(|number| number.to_string().into()).collect();
    let nodes = contacts.iter().map(|row| row.0.max(row.1)).chain(adoptions.iter().map(|row| row.0));
    Snapshot::build(Capture {
        names: names(nodes.max()),
        pairs: pairs.into_values().map(|(pair, _)| pair).collect(),
        items: names(adoptions.iter().map(|row| row.1).max()),
        adoptions: adoptions.iter().map(|&(node, item, second)| (item, node, Time::from_secs(second))).collect(),
        is_recent_sender: Vec::new(),
        timeline: Some(timeline),
        log: Some(log),
        labels: Vec::new(),
    })
}

/// Runs a test on seeded streams among up to `nodes` nodes, sparse and dense, in which many contacts have one time.
pub fn for_random_streams(seeds: u64, nodes: u32, most: usize, mut test: impl FnMut(&Snapshot, &mut Pcg64Mcg)) {
    for_seeds(seeds, |random| {
        let nodes = random.random_range(2..=nodes);
        let count = random.random_range(1..=most);
        let end = random.random_range(1..=2 * count as i64);
        let row = |_| (random.random_range(0..nodes), random.random_range(0..nodes), random.random_range(0..end));
        test(&timed_snapshot(&(0..count).map(row).collect::<Vec<_>>(), &[], 0..end), random);
    });
}

/// Every path in order from `start`, however often it comes back to a node, with no wait longer than `within`.
pub fn all_paths(snapshot: &Snapshot, start: u32, is_directed: bool, within: Option<Span>) -> Vec<Vec<Contact>> {
    let ways: Vec<Contact> = snapshot.sequence().unwrap().iter().flat_map(|it| it.ways(is_directed)).collect();
    let mut paths: Vec<Vec<Contact>> = ways.iter().filter(|it| it.from == start).map(|&first| vec![first]).collect();
    let mut done = 0;
    while let Some(path) = paths.get(done).cloned() {
        let last = path[path.len() - 1];
        let is_soon = |next: &Contact| within.is_none_or(|within| next.time - last.time <= within);
        let onward = ways.iter().filter(|next| next.from == last.to && next.time > last.time && is_soon(next));
        paths.extend(onward.map(|&next| [&path[..], &[next]].concat()));
        done += 1;
    }
    paths
}

/// Runs a test on seeded graphs of up to `nodes` nodes, from empty through scattered to dense.
pub fn for_random_graphs(seeds: u64, nodes: u32, mut test: impl FnMut(&Snapshot, &mut Pcg64Mcg)) {
    for_seeds(seeds, |random| {
        let nodes = random.random_range(1..=nodes);
        let most = nodes * random.random_range(1..4);
        let count = random.random_range(0..=most);
        let edges: Vec<_> =
            (0..count).map(|_| (random.random_range(0..nodes), random.random_range(0..nodes))).collect();
        test(&snapshot(edges), random);
    });
}

/// Runs a test on seeded forests of up to `nodes` nodes, with hubs, arcs either way, and a few more edges.
pub fn for_sparse_graphs(seeds: u64, nodes: u32, mut test: impl FnMut(&Snapshot, &mut Pcg64Mcg)) {
    for_seeds(seeds, |random| {
        let nodes = random.random_range(4..=nodes);
        let mut edges = vec![(0, 1)];
        for node in 2..nodes {
            for _ in 0..[0, 1, 1, 1, 1, 1, 1, 2][random.random_range(..8usize)] {
                let other = random.random_range(0..node).min(random.random_range(0..node));
                edges.push(if random.random_bool(0.7) { (other, node) } else { (node, other) });
            }
        }
        test(&snapshot(edges), random);
    });
}

/// Runs a test on seeded series of graphs, from scattered to dense. Each has most of the edges of the one before.
pub fn for_drifting_graphs(seeds: u64, nodes: u32, mut test: impl FnMut(&[Snapshot], &mut Pcg64Mcg)) {
    for_seeds(seeds, |random| {
        let nodes = random.random_range(2..=nodes);
        let most = nodes * [1, 2, 3, nodes][random.random_range(..4usize)];
        let count = random.random_range(1..=most) as usize;
        let step = count.div_ceil(5);
        let edges: Vec<_> =
            (0..count + 4 * step).map(|_| (random.random_range(0..nodes), random.random_range(0..nodes))).collect();
        test(&edges.windows(count).step_by(step).map(|edges| snapshot(edges.to_vec())).collect::<Vec<_>>(), random);
    });
}

pub fn for_seeds(seeds: u64, mut test: impl FnMut(&mut Pcg64Mcg)) {
    for seed in 0..seeds {
        let run = std::panic::AssertUnwindSafe(|| test(&mut Pcg64Mcg::seed_from_u64(seed)));
        assert!(std::panic::catch_unwind(run).is_ok(), "seed {seed}");
    }
}

/// Floyd and Warshall, without the `removed` nodes.
pub fn all_distances(graph: &Adjacency, removed: &[u32]) -> Vec<Vec<u32>> {
    let mut distances = vec![vec![FAR; graph.len()]; graph.len()];
    for node in graph.nodes() {
        distances[node as usize][node as usize] = 0;
    }
    let kept = graph.arcs().filter(|(a, b)| !removed.contains(a) && !removed.contains(b));
    for (a, b) in kept {
        distances[a as usize][b as usize] = 1;
    }
    for via in 0..graph.len() {
        for (a, b) in (0..graph.len()).flat_map(|a| (0..graph.len()).map(move |b| (a, b))) {
            distances[a][b] = distances[a][b].min(distances[a][via] + distances[via][b]);
        }
    }
    distances
}

pub fn number(snapshot: &Snapshot, name: &str) -> u32 {
    snapshot.number(name).unwrap()
}

#[track_caller]
pub fn assert_close(found: f64, expected: f64) {
    assert!((found - expected).abs() <= 1e-6 * expected.abs().max(1.0), "{found} is not {expected}");
}
