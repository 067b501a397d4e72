//! Two windows side by side. With only one window of past, it describes and ranks, and promises no rate of false alarms.

use std::collections::BTreeMap;

use compact_str::ToCompactString;
use hashbrown::{HashMap, HashSet};
use serde::Serialize;

use super::GroupOf;
use super::joiners::{LEAST_RISE, all_scores};
use super::structure::{LEAST_PART, NAMED_MEMBERS};
use crate::record::values;
use crate::snapshot::{NOBODY, Partition, Snapshot};

/// A count has risen or fallen if it differs by this factor, both by itself and as a share of all contacts.
const LEAST_FACTOR: f64 = 2.0;
/// Its deviance must be this high too. That of a Poisson count is in one case of a thousand.
const LEAST_DEVIANCE: f64 = 10.8;
/// Passing contacts come and go all the time, so a tie that forms or ends has at least this many.
const LEAST_TIE: u64 = 3;
/// A tie has faded if at most this share of it is left.
const FADED_SHARE: f64 = 0.2;

/// In the order in which they are listed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, strum::IntoStaticStr, strum::VariantNames)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum DifferenceKind {
    Came,
    Left,
    Rose,
    Fell,
    TieFormed,
    TieGrew,
    TieFaded,
    GroupsJoined,
    GroupsParted,
    NewSpanner,
    FormerSpanner,
    CommunitySplit,
    CommunityMerged,
}

values! {
    DifferenceKind: Choice(<DifferenceKind as strum::VariantNames>::VARIANTS), |kind| Cell::Text(<&str>::from(kind).into());
}

#[derive(Clone, Debug, PartialEq)]
pub struct Difference {
    pub kind: DifferenceKind,
    pub nodes: Vec<String>,
    /// Two groups, or the sizes of two communities or parts of one. `nodes` then has as many of the one as of the other.
    pub groups: Vec<String>,
    pub sizes: Vec<u32>,
    /// Its contacts before and after.
    pub counts: [u64; 2],
    /// What it would have had after, with the same share of all contacts.
    pub expected: f64,
}

/// One of the two windows.
#[derive(Clone, Copy)]
pub struct Side<'a> {
    /// Its contacts have their direction, so that each counts once.
    pub snapshot: &'a Snapshot,
    /// The second's follow from the first's.
    pub communities: &'a Partition,
    pub spanners: &'a [&'a str],
}

struct Comparison<'a> {
    totals: [f64; 2],
    nodes: HashMap<&'a str, [u64; 2]>,
    ties: HashMap<[&'a str; 2], [u64; 2]>,
    found: Vec<Difference>,
}

impl<'a> Comparison<'a> {
    fn new(sides: [Side<'a>; 2]) -> Comparison<'a> {
        let mut all = Comparison { totals: [0.0; 2], nodes: HashMap::new(), ties: HashMap::new(), found: Vec::new() };
        for (when, Side { snapshot, .. }) in sides.into_iter().enumerate() {
            for pair in snapshot.contacts() {
                let count = u64::from(pair.contacts[0]) + u64::from(pair.contacts[1]);
                let [a, b] = pair.ends.map(|end| snapshot.name(end));
                all.ties.entry([a.min(b), a.max(b)]).or_default()[when] = count;
                [a, b].into_iter().for_each(|end| all.nodes.entry(end).or_default()[when] += count);
                all.totals[when] += count as f64;
            }
        }
        all
    }

    /// Twice the log-likelihood ratio of two shares against one.
    fn deviance(&self, counts: [u64; 2]) -> f64 {
        let share = (counts[0] + counts[1]) as f64 / (self.totals[0] + self.totals[1]);
        let term = |when: usize| counts[when] as f64 * (counts[when] as f64 / (share * self.totals[when])).ln();
        2.0 * (0..2).filter(|&when| counts[when] > 0).map(term).sum::<f64>()
    }

    /// Whether the count at `when` is far the higher.
    fn is_higher(&self, when: usize, counts: [u64; 2], factor: f64) -> bool {
        let (own, other) = (counts[when] as f64, counts[1 - when] as f64);
        let scale = (self.totals[when] / self.totals[1 - when]).max(1.0);
        own >= factor * scale * other && self.deviance(counts) >= LEAST_DEVIANCE
    }

    fn difference(&self, kind: DifferenceKind, nodes: &[&str], counts: [u64; 2]) -> Difference {
        let (nodes, expected) =
            (nodes.iter().map(|&node| node.into()).collect(), counts[0] as f64 * self.totals[1] / self.totals[0]);
        Difference { kind, nodes, groups: Vec::new(), sizes: Vec::new(), counts, expected }
    }

    fn add_nodes(&mut self) {
        for (&node, &counts) in &self.nodes {
            let kind = match counts {
                [0, _] => DifferenceKind::Came,
                [_, 0] => DifferenceKind::Left,
                _ if self.is_higher(1, counts, LEAST_FACTOR) => DifferenceKind::Rose,
                _ if self.is_higher(0, counts, LEAST_FACTOR) => DifferenceKind::Fell,
                _ => continue,
            };
            self.found.push(self.difference(kind, &[node], counts));
        }
    }

    /// The ties of someone who came, left or nearly left are no further news.
    fn add_ties(&mut self) {
        for (ends, &counts) in self.ties.iter().filter(|(ends, _)| ends.iter().all(|end| !self.nodes[end].contains(&0)))
        {
            let kind = match counts {
                [0, (LEAST_TIE..)] => DifferenceKind::TieFormed,
                [(LEAST_TIE..), 0] => DifferenceKind::TieFaded,
                [0, _] | [_, 0] => continue,
                _ if self.is_higher(1, counts, LEAST_FACTOR) => DifferenceKind::TieGrew,
                _ if self.is_higher(0, counts, 1.0 / FADED_SHARE) => DifferenceKind::TieFaded,
                _ => continue,
            };
            let is_leaving =
                |end| self.is_higher(0, [0, 1].map(|when| self.nodes[end][when] - counts[when]), 1.0 / FADED_SHARE);
            if kind != DifferenceKind::TieFaded || !ends.iter().any(is_leaving) {
                self.found.push(self.difference(kind, ends, counts));
            }
        }
    }

    fn add_groups(&mut self, group_of: GroupOf, min_size: usize) {
        let groups: HashMap<&str, _> = self.nodes.keys().filter_map(|&node| Some((node, group_of(node)?))).collect();
        let mut sizes = HashMap::<&str, usize>::new();
        groups.values().for_each(|group| *sizes.entry(group).or_default() += 1);
        let mut sums = BTreeMap::<[&str; 2], [u64; 2]>::new();
        for (ends, counts) in &self.ties {
            if let [Some(a), Some(b)] = ends.map(|end| groups.get(end).filter(|it| sizes[it.as_str()] >= min_size))
                && a != b
            {
                let sum = sums.entry([a.min(b), a.max(b)]).or_default();
                *sum = [sum[0] + counts[0], sum[1] + counts[1]];
            }
        }
        for (pair, counts) in sums {
            for (when, kind) in [(1, DifferenceKind::GroupsJoined), (0, DifferenceKind::GroupsParted)] {
                if self.is_higher(when, counts, LEAST_FACTOR) {
                    self.found.push(Difference {
                        groups: pair.map(String::from).into(),
                        ..self.difference(kind, &[], counts)
                    });
                }
            }
        }
    }

    /// A search may pick others in the same graph, so a node's own part in the ties between communities must have changed too.
    fn add_spanners(&mut self, sides: [Side; 2]) {
        let scores = sides.map(|Side { snapshot, communities, .. }| {
            all_scores(snapshot, &communities.labels_in(snapshot), communities.names().len())
        });
        let score = |when: usize, node| sides[when].snapshot.number(node).map_or(0.0, |it| scores[when][it as usize]);
        for (when, kind) in [(1, DifferenceKind::NewSpanner), (0, DifferenceKind::FormerSpanner)] {
            let has_changed = |node| score(when, node) > f64::from(LEAST_RISE) * score(1 - when, node);
            for node in
                sides[when].spanners.iter().filter(|node| !sides[1 - when].spanners.contains(node) && has_changed(node))
            {
                self.found.push(self.difference(kind, &[node], self.nodes.get(node).copied().unwrap_or_default()));
            }
        }
    }

    /// A search may cut the same graph elsewhere, so the contacts between the parts must have changed too.
    /// If they `are_groups`, those who have stayed in each are one.
    fn add_communities(&mut self, [before, after]: [Side<'a>; 2], are_groups: bool, min_size: usize) {
        let (old, new) = (before.communities, after.communities);
        let mut members = BTreeMap::<[u64; 2], Vec<&str>>::new();
        for (node, (&was, &is)) in (0..).zip(old.labels_in(after.snapshot).iter().zip(new.labels())) {
            if was != NOBODY {
                let names = [old.names()[was as usize], new.names()[is as usize]];
                members.entry(names).or_default().push(after.snapshot.name(node));
            }
        }
        members.retain(|_, part| part.len() >= LEAST_PART);
        if are_groups {
            self.add_staying(&members, min_size);
        }
        let mut ways: Vec<[u64; 2]> = members.keys().copied().collect();
        ways.sort_by_key(|way| (way[0], std::cmp::Reverse(members[way].len())));
        // The two largest parts of each old community, wherever they have gone.
        let parts = ways.chunk_by(|one, next| one[0] == next[0]).filter_map(|ways| ways.first_chunk::<2>());
        let splits = parts.map(|&ways| (DifferenceKind::CommunitySplit, ways, 0));
        let merges = new
            .merges
            .iter()
            .map(|&[ended, other]| (DifferenceKind::CommunityMerged, [[other, other], [ended, other]], 1));
        for (kind, ways, when) in splits.chain(merges) {
            let [Some(one), Some(other)] = ways.map(|way| members.get(&way)) else {
                continue;
            };
            let counts = [0, 1].map(|at| self.between([before, after][at].snapshot, at, [one, other]));
            if self.is_higher(when, counts, 2.0 * LEAST_FACTOR) {
                let named: Vec<&str> = [one, other].iter().flat_map(|part| &part[..NAMED_MEMBERS]).copied().collect();
                let sizes = vec![one.len() as u32, other.len() as u32];
                self.found.push(Difference { sizes, ..self.difference(kind, &named, counts) });
            }
        }
    }

    /// The numbers of communities say nothing here, so a few members stand for each.
    fn add_staying(&mut self, members: &BTreeMap<[u64; 2], Vec<&str>>, min_size: usize) {
        let stayed = members.iter().filter(|([old, new], _)| old == new);
        let names: HashMap<&str, u64> =
            stayed.flat_map(|(way, part)| part.iter().map(|&node| (node, way[0]))).collect();
        let earlier = self.found.len();
        self.add_groups(&|node| names.get(node).map(ToCompactString::to_compact_string), min_size);
        for difference in &mut self.found[earlier..] {
            for part in difference.groups.drain(..).filter_map(|name| members.get(&[name.parse().ok()?; 2])) {
                difference.nodes.extend(part[..NAMED_MEMBERS].iter().map(|&node| node.into()));
                difference.sizes.push(part.len() as u32);
            }
        }
    }

    /// The contacts between two sets of nodes at `when`. It takes time for the ties of the second.
    fn between(&self, snapshot: &Snapshot, when: usize, [one, other]: [&[&str]; 2]) -> u64 {
        let one: HashSet<&str> = one.iter().copied().collect();
        let mut sum = 0;
        for (&a, number) in other.iter().filter_map(|node| Some((node, snapshot.node(node)?))) {
            let neighbours = snapshot.undirected().of(number).iter().map(|&next| snapshot.name(next));
            sum += neighbours.filter(|b| one.contains(b)).map(|b| self.ties[&[a.min(b), a.max(b)]][when]).sum::<u64>();
        }
        sum
    }
}

/// By kind, and within a kind the largest first. Both windows have contacts. A group needs `min_size` nodes.
pub fn compare(sides: [Side; 2], group_of: Option<GroupOf>, min_size: usize) -> Vec<Difference> {
    let mut all = Comparison::new(sides);
    all.add_nodes();
    all.add_ties();
    group_of.into_iter().for_each(|group_of| all.add_groups(group_of, min_size));
    all.add_spanners(sides);
    all.add_communities(sides, group_of.is_none(), min_size);
    let mut found: Vec<_> =
        std::mem::take(&mut all.found).into_iter().map(|it| (all.deviance(it.counts), it)).collect();
    found.sort_by(|(deviance, one), (other_deviance, other)| {
        let names = || (&one.nodes, &one.groups).cmp(&(&other.nodes, &other.groups));
        one.kind.cmp(&other.kind).then(other_deviance.total_cmp(deviance)).then_with(names)
    });
    found.into_iter().map(|(_, difference)| difference).collect()
}
