//! The analyses on soc-Epinions1 and on generated graphs. Loading is not timed. `analyses.py` runs this beside the
//! peers, and reads the lines that start with `time`.

mod support;

use std::collections::HashMap;
use std::hint::black_box;

use rand::{RngExt, SeedableRng};
use support::best_of;
use tiestream::{Snapshot, brokers, effectors, links, spanners};

/// An undirected graph for the plain searches that the analyses are measured against.
struct Plain {
    starts: Vec<u32>,
    heads: Vec<u32>,
}

const FAR: u32 = u32::MAX;

impl Plain {
    /// Nodes are numbered by falling degree, as in a snapshot.
    fn new<'a>(edges: &[(&'a str, &'a str)]) -> (Plain, HashMap<&'a str, u32>) {
        let mut lists = HashMap::<&str, std::collections::BTreeSet<&str>>::new();
        edges.iter().flat_map(|&(a, b)| [(a, b), (b, a)]).for_each(|(a, b)| _ = lists.entry(a).or_default().insert(b));
        let mut names: Vec<&str> = lists.keys().copied().collect();
        names.sort_by_key(|name| (std::cmp::Reverse(lists[name].len()), *name));
        let numbers: HashMap<&str, u32> = names.iter().copied().zip(0..).collect();
        let mut plain = Plain { starts: vec![0], heads: Vec::new() };
        for name in names {
            let start = plain.heads.len();
            plain.heads.extend(lists[name].iter().map(|other| numbers[other]));
            plain.heads[start..].sort_unstable();
            plain.starts.push(plain.heads.len() as u32);
        }
        (plain, numbers)
    }

    /// The same loop as the library's search.
    fn distances(&self, source: u32) -> Vec<u32> {
        let nodes = self.starts.len() - 1;
        let (mut distances, mut seen, mut queue) = (vec![FAR; nodes], vec![0u32; nodes], vec![source; nodes + 1]);
        let (mut next, mut found, mut distance) = (0, 1, 0);
        seen[source as usize] = 1;
        while next < found {
            let level = std::mem::replace(&mut next, found)..found;
            for at in level {
                let node = queue[at] as usize;
                distances[node] = distance;
                for &head in &self.heads[self.starts[node] as usize..self.starts[node + 1] as usize] {
                    queue[found] = head;
                    found += usize::from(std::mem::replace(&mut seen[head as usize], 1) == 0);
                }
            }
            distance += 1;
        }
        distances
    }

    /// The paper's Algorithm 2: the expected sum of distances, less its constant term.
    fn expected_sum(&self, node: u32, links: &[(u32, f64)]) -> f64 {
        let own = self.distances(node);
        let width = own.iter().filter(|&&far| far != FAR).max().map_or(0, |&far| far as usize);
        let mut absent = vec![1.0; own.len() * width];
        for &(end, chance) in links {
            for (other, far) in
                self.distances(end).into_iter().enumerate().filter(|&(other, far)| far != FAR && far + 1 < own[other])
            {
                absent[other * width + far as usize] *= 1.0 - chance;
            }
        }
        let sum = |(row, &far): (&[f64], &u32)| {
            row[..far.saturating_sub(1) as usize]
                .iter()
                .scan(1.0, |none, &here| Some(*(*none *= here, none).1))
                .sum::<f64>()
        };
        absent.chunks(width).zip(&own).filter(|(_, far)| **far != FAR).map(sum).sum()
    }

    /// The paper's Algorithm 1.
    fn papers_greedy(&self, node: u32, mut candidates: Vec<(u32, f64)>, k: usize) -> Vec<u32> {
        let mut chosen = Vec::new();
        for _ in 0..k {
            let sums = candidates.iter().map(|&next| self.expected_sum(node, &[&chosen[..], &[next]].concat()));
            let best = sums.enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).expect("a candidate").0;
            chosen.push(candidates.remove(best));
        }
        chosen.into_iter().map(|(end, _)| end).collect()
    }
}

fn time<T>(name: &str, runs: usize, work: impl FnMut() -> T) -> (f64, T) {
    let (seconds, result) = best_of(runs, work);
    println!("time {name} {seconds:.5}");
    (seconds, result)
}

fn spanners_by(snapshot: &Snapshot, algorithm: spanners::Algorithm, k: usize) -> spanners::Spanners {
    let mut options = spanners::Options::default();
    (options.algorithm, options.k) = (algorithm, k);
    spanners::find(snapshot, &options).expect("valid options")
}

fn link_recommendations(snapshot: &Snapshot, plain: &Plain, numbers: &HashMap<&str, u32>) {
    let recommend = |options: &links::Options| {
        links::find(snapshot, options, &mut links::History::default()).expect("valid options")
    };
    let mut options = links::Options::default();
    (options.algorithm, options.k) = (links::Algorithm::MostProbable, 20);
    options.nodes = links::Nodes::Named(
        (0..400).map(|node| (node * 61).to_string()).filter(|name| numbers.contains_key(&**name)).collect(),
    );
    let mut shortlists = recommend(&options);
    shortlists.retain(|list| list.links.len() == 20);

    let mut options = links::Options::default();
    let rows = shortlists
        .iter()
        .flat_map(|list| list.links.iter().map(|link| links::Candidate::new(&list.node, &link.node, link.probability)));
    options.candidates = Some(rows.collect());
    let one_thread = rayon::ThreadPoolBuilder::new().num_threads(1).build().expect("a thread");
    let (ours, found) = time("links-one-thread", 3, || one_thread.install(|| recommend(&options)));
    let (both, _) = time("links-all-threads", 3, || recommend(&options));
    let papers = |list: &links::Links| {
        plain.papers_greedy(
            numbers[&*list.node],
            list.links.iter().map(|link| (numbers[&*link.node], link.probability)).collect(),
            5,
        )
    };
    let (theirs, picks) = time("papers-greedy", 1, || shortlists[..10].iter().map(papers).collect::<Vec<_>>());
    assert!(
        picks.iter().zip(&found).all(|(picks, ours)| ours
            .links
            .iter()
            .map(|link| numbers[&*link.node])
            .eq(picks.iter().copied()))
    );
    let ratio = (theirs / 10.0) / (ours / shortlists.len() as f64);
    println!(
        "links: {ratio:.0}x the paper's Greedy for each node, with the same picks; all threads are {:.2}x one",
        ours / both
    );
}

/// Preferential attachment with random directions: a dense core, and a fringe of nodes with one edge.
fn generated(edges: usize) -> Snapshot {
    let (mut random, mut ends) = (rand_pcg::Pcg64Mcg::seed_from_u64(1), vec![0, 1]);
    for edge in 1..edges {
        let [old, other] = [(); 2].map(|()| ends[random.random_range(0..ends.len())]);
        let other = if edge % 5 == 0 {
            edge / 5 + 1
        } else if random.random_bool(0.5) {
            other
        } else {
            random.random_range(0..=edge / 5)
        };
        ends.extend(if random.random_bool(0.5) { [old, other] } else { [other, old] });
    }
    let names: Vec<String> = (0..edges / 5 + 2).map(|node| node.to_string()).collect();
    Snapshot::from_edges(ends.chunks(2).map(|pair| (&*names[pair[0]], &*names[pair[1]])))
}

/// The most memory that the process has held while `work` ran, beyond what it held before, in MB.
fn extra_memory<T>(work: impl FnOnce() -> T) -> (f64, T) {
    let status = |field: &str| {
        let text = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
        text.lines()
            .find_map(|line| line.strip_prefix(field)?.trim().strip_suffix(" kB")?.parse::<f64>().ok())
            .unwrap_or(f64::NAN)
            * 1.024e-3
    };
    _ = std::fs::write("/proc/self/clear_refs", "5");
    let (before, result) = (status("VmRSS:"), work());
    (status("VmHWM:") - before, result)
}

fn main() {
    let text = support::data_text("soc-Epinions1.txt.gz");
    let edges: Vec<_> =
        text.lines().filter(|line| !line.starts_with('#')).filter_map(|line| line.split_once('\t')).collect();
    let (snapshot, (plain, numbers)) = (Snapshot::from_edges(edges.iter().copied()), Plain::new(&edges));
    let (search, _) = time("plain-search", 20, || black_box(plain.distances(100)));
    time("ap-bicc", 20, || spanners_by(&snapshot, spanners::Algorithm::ApBicc, 50));
    time("icc", 2, || spanners_by(&snapshot, spanners::Algorithm::Icc, 50));
    time("spanners", 3, || spanners_by(&snapshot, spanners::Algorithm::Search, 50));
    time("brokers", 3, || brokers::find(&snapshot, &brokers::Options::default()).unwrap());

    // The 5,000 nodes nearest to one of middling degree have adopted the item.
    let (distances, mut names) = (plain.distances(3000), numbers.keys().collect::<Vec<_>>());
    names.sort_by_key(|name| (distances[numbers[*name] as usize], **name));
    let mut options = effectors::Options::default();
    options.algorithm = effectors::Algorithm::Search;
    options.active = Some(names[..5000].iter().map(|name| name.to_string()).collect());
    let (memory, (seconds, _)) =
        extra_memory(|| time("effectors", 2, || effectors::find(&snapshot, &options).expect("valid options")));
    println!("effectors: as long as {:.0} plain searches, in {memory:.0} MB", seconds / search);
    link_recommendations(&snapshot, &plain, &numbers);

    for edges in [1_000_000, 10_000_000] {
        let snapshot = generated(edges);
        let (memory, (spanners, brokers)) = extra_memory(|| {
            let spanners = best_of(1, || spanners_by(&snapshot, spanners::Algorithm::Search, 10)).0;
            (spanners, best_of(1, || brokers::find(&snapshot, &brokers::Options::default())).0)
        });
        println!("{edges} edges: spanners {spanners:.2} s, brokers {brokers:.2} s, {memory:.0} MB beyond the snapshot");
    }
}
