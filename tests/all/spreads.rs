//! How much of a spread the default spanners stop on real contacts, beside two plain counts.
//!
//! The judge shares nothing with the program. `cargo test spreads -- --nocapture` prints the table of docs/spanners.md.

use std::collections::{BTreeMap, BTreeSet};

use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64Mcg;

use crate::support::{Scratch, data_text};

const SPREADS: usize = 4000;

struct Contacts {
    nodes: usize,
    /// Each one's time and ends, in order.
    list: Vec<(i64, [usize; 2])>,
}

impl Contacts {
    /// `columns` are those of the two ends and the time.
    fn read(file: &str, [src, dst, time]: [usize; 3]) -> Contacts {
        let text = data_text(file);
        let mut numbers = BTreeMap::new();
        let mut list = Vec::new();
        for cells in text.lines().map(|line| line.split_whitespace().collect::<Vec<_>>()) {
            let ends = [cells[src], cells[dst]].map(|name| {
                let next = numbers.len();
                *numbers.entry(name).or_insert(next)
            });
            list.push((cells[time].parse().unwrap(), ends));
        }
        list.sort_by_key(|&(time, _)| time);
        Contacts { nodes: numbers.len(), list }
    }

    /// The mean share of the nodes that a spread from one reaches, if each contact passes it either way by this chance.
    fn reached(&self, chance: f64, removed: &[usize], spreads: usize) -> f64 {
        let mut random = Pcg64Mcg::seed_from_u64(1);
        let mut total = 0;
        for source in (0..spreads).map(|spread| spread * self.nodes / spreads).filter(|node| !removed.contains(node)) {
            let (mut has, mut is_open) = (vec![false; self.nodes], vec![true; self.nodes]);
            removed.iter().for_each(|&node| is_open[node] = false);
            has[source] = true;
            let mut rest = self.list.iter();
            while let Some(&(_, [a, b])) = rest.nth((random.random::<f64>().ln() / (1.0 - chance).ln()) as usize) {
                if is_open[a] && is_open[b] && has[a] != has[b] {
                    (has[a], has[b]) = (true, true);
                }
            }
            total += has.into_iter().filter(|&has| has).count();
        }
        total as f64 / (spreads * self.nodes) as f64
    }

    fn chance_to_reach(&self, share: f64) -> f64 {
        let [mut low, mut high] = [1e-3f64, 0.6];
        for _ in 0..9 {
            let middle = (low * high).sqrt();
            *if self.reached(middle, &[], SPREADS / 8) < share { &mut low } else { &mut high } = middle;
        }
        low
    }

    /// The k nodes with most ties, those with most contacts, and the program's.
    fn picks(&self, k: usize) -> [Vec<usize>; 3] {
        let top = |pairs: Vec<[usize; 2]>| {
            let mut counts = vec![0; self.nodes];
            pairs.into_iter().flatten().for_each(|end| counts[end] -= 1);
            let mut nodes: Vec<usize> = (0..self.nodes).collect();
            nodes.sort_by_key(|&node| counts[node]);
            nodes[..k].to_vec()
        };
        let pairs = || self.list.iter().map(|&(_, [a, b])| [a.min(b), a.max(b)]);
        let rows: String = self.list.iter().map(|(time, [a, b])| format!("{a},{b},{time}\n")).collect();
        let scratch = Scratch::new().with("in", format!("src,dst,time\n{rows}"));
        let found = scratch.run(&format!("analyze spanners in -k {k} --undirected")).records().remove(0);
        let ours = found["nodes"].as_array().unwrap().iter().map(|one| one["node"].as_str().unwrap().parse().unwrap());
        [top(Vec::from_iter(pairs().collect::<BTreeSet<_>>())), top(pairs().collect()), ours.collect()]
    }

    /// What is reached without each of the picks that are made on `known`.
    fn judge(&self, known: &Contacts, k: usize, share: f64) -> [f64; 3] {
        let chance = self.chance_to_reach(share);
        known.picks(k).map(|picks| self.reached(chance, &picks, SPREADS))
    }
}

#[test]
#[cfg_attr(not(real_data), ignore = "needs TIESTREAM_DATA")]
fn the_default_spanners_stop_more_of_a_spread_than_plain_counts() {
    let mut ratios = Vec::new();
    for (file, columns, k) in [
        ("workplace2015.dat.gz", [1, 2, 0], 10),
        ("highschool2013.csv.gz", [1, 2, 0], 16),
        ("primaryschool.csv.gz", [1, 2, 0], 12),
        ("CollegeMsg.txt.gz", [0, 1, 2], 94),
    ] {
        let all = Contacts::read(file, columns);
        let halves: [_; 2] = all.list.split_at(all.list.len() / 2).into();
        let [first, second] = halves.map(|half| Contacts { nodes: all.nodes, list: half.to_vec() });
        let [same, later] = [all.judge(&all, k, 0.3), second.judge(&first, k, 0.2)];
        let [ratio, forecast] = [same, later].map(|[ties, contacts, ours]| ours / ties.min(contacts));
        println!("| {file} | {k} | {:.3} | {:.3} | {:.3} | {ratio:.2} | {forecast:.2} |", same[0], same[1], same[2]);
        ratios.push(ratio);
    }
    let mean = ratios.iter().product::<f64>().powf(0.25);
    assert!(mean <= 0.97 && ratios.iter().all(|&ratio| ratio <= 1.05), "{ratios:?}");
}
