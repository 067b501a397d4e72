//! The traffic between each two groups.

use std::collections::BTreeMap;

use compact_str::{CompactString, ToCompactString};
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::pace::Pace;
use super::series::{Dispersion, Series, Sort};
use super::subjects::{Node, NodeCounts, Tie, TieCounts, merge, prune};
use crate::snapshot::NOBODY;

const MAX_PAIRS: usize = 10_000;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct GroupPair {
    /// The lower first.
    pub names: [CompactString; 2],
    pub contacts: Series,
}

/// The groups of one round's nodes.
pub(super) struct Membership {
    /// Sorted.
    names: Vec<CompactString>,
    /// By node: its group's place there, or `NOBODY`.
    by_node: Vec<u32>,
    /// By group: how many of its nodes have had a contact, and their counts together.
    active: Vec<(u32, NodeCounts)>,
    /// By group: an empty series as old as its oldest member.
    eldest: Vec<Series>,
}

impl Membership {
    /// `given` says a node's group. Without it, the groups are the communities that are `lasting`, which is sorted.
    pub fn new(nodes: &[Node], counts: &[NodeCounts], given: Option<super::GroupOf>, lasting: &[u64]) -> Membership {
        let group = |node: &Node| match given {
            Some(group_of) => group_of(&node.name),
            None => lasting.binary_search(&node.community).is_ok().then(|| node.community.to_compact_string()),
        };
        let groups: Vec<Option<CompactString>> = nodes.iter().map(group).collect();
        let mut places: HashMap<&CompactString, u32> = groups.iter().flatten().map(|name| (name, 0)).collect();
        let mut names: Vec<CompactString> = places.keys().map(|&name| name.clone()).collect();
        names.sort_unstable();
        for (name, place) in &mut places {
            *place = names.partition_point(|other| other < *name) as u32;
        }
        let by_node: Vec<u32> = groups.iter().map(|name| name.as_ref().map_or(NOBODY, |name| places[name])).collect();
        let mut active = vec![(0, NodeCounts::default()); names.len()];
        for (&group, counts) in by_node.iter().zip(counts).filter(|&(&group, _)| group != NOBODY) {
            let (size, sums) = &mut active[group as usize];
            *size += u32::from(counts.now != [0.0; 2]);
            sums.now[0] += counts.now[0];
            sums.usual[0] += counts.usual[0];
        }
        let mut eldest = vec![Series::default(); names.len()];
        for (&group, node) in by_node.iter().zip(nodes) {
            if let Some(eldest) = eldest.get_mut(group as usize).filter(|it| it.rounds() < node.sent.rounds()) {
                *eldest = Series::as_old_as(&node.sent, 0.0);
            }
        }
        Membership { names, by_node, active, eldest }
    }

    pub fn place(&self, name: &str) -> Option<u32> {
        self.names.binary_search_by(|other| other.as_str().cmp(name)).ok().map(|place| place as u32)
    }

    /// The places of the groups of these nodes, the lower first, if they are two.
    pub fn pair_of(&self, ends: [u32; 2]) -> Option<[u32; 2]> {
        let [a, b] = [self.group_of(ends[0])?, self.group_of(ends[1])?];
        (a != b).then_some([a.min(b), a.max(b)])
    }

    pub fn group_of(&self, node: u32) -> Option<u32> {
        Some(self.by_node[node as usize]).filter(|&group| group != NOBODY)
    }

    pub fn name(&self, place: u32) -> &str {
        &self.names[place as usize]
    }

    pub fn size(&self, place: u32) -> u32 {
        self.active[place as usize].0
    }

    fn sums(&self, ties: impl Iterator<Item = ([u32; 2], f32)>) -> BTreeMap<[u32; 2], f32> {
        let mut sums = BTreeMap::new();
        for (pair, contacts) in ties.filter_map(|(ends, contacts)| Some((self.pair_of(ends)?, contacts))) {
            *sums.entry(pair).or_default() += contacts;
        }
        sums
    }

    /// What the remembered ties have carried between each two groups, with the members that those have now.
    pub fn past_sums(&self, nodes: &[Node], ties: &[Tie]) -> BTreeMap<[u32; 2], f32> {
        let members = (0..).zip(nodes).filter(|&(place, _)| self.names.len() > 1 && self.group_of(place).is_some());
        let members: Vec<(u64, u32)> = members.map(|(place, node)| (node.key, place)).collect();
        let places: HashMap<u64, u32> = members.iter().copied().collect();
        let of_member = |&(key, place): &(u64, u32)| {
            let own =
                ties[ties.partition_point(|tie| tie.keys[0] < key)..].iter().take_while(move |tie| tie.keys[0] == key);
            own.filter_map(|tie| Some((*places.get(&tie.keys[1])?, tie.contacts.count)))
                .map(move |(other, count)| ([place, other], count))
        };
        self.sums(members.iter().flat_map(of_member))
    }

    /// The pairs as they were, for today's groups and the round's `ties`, each with its places and its count. One whose
    /// group is gone is forgotten. One that is new, or of a community whose members have `changed`, gets its `past`.
    pub fn pairs(
        &self,
        old: &[GroupPair],
        ties: &[TieCounts],
        past: &BTreeMap<[u32; 2], f32>,
        changed: &[u64],
    ) -> Vec<(GroupPair, [u32; 2], f32)> {
        let mut sums = self.sums(ties.iter().map(|tie| (tie.ends, tie.contacts)));
        past.keys().for_each(|&pair| _ = sums.entry(pair).or_default());
        let sums = Vec::from_iter(sums);
        let placed = |pair: &'_ GroupPair| Some([self.place(&pair.names[0])?, self.place(&pair.names[1])?]);
        let old: Vec<([u32; 2], &GroupPair)> = old.iter().filter_map(|pair| Some((placed(pair)?, pair))).collect();
        let has_changed = |name: &CompactString| name.parse().is_ok_and(|name| changed.binary_search(&name).is_ok());
        let mut pairs = Vec::new();
        for (old, new) in merge(&old, &sums, (|old| old.0, |new| new.0)) {
            let Some(places) = old.map(|old| old.0).or(new.map(|new| new.0)) else { continue };
            let past = past.get(&places).copied().unwrap_or_default();
            let fresh = || {
                let contacts = Series::as_old_as(Series::younger(places.map(|at| &self.eldest[at as usize])), past);
                GroupPair { names: places.map(|at| self.names[at as usize].clone()), contacts }
            };
            let mut pair = old.map_or_else(fresh, |old| old.1.clone());
            if pair.names.iter().any(has_changed) {
                pair.contacts.restate(past);
            }
            pairs.push((pair, places, new.map_or(0.0, |new| new.1)));
        }
        pairs
    }

    /// Those pairs after the round.
    pub fn observe(
        &self,
        counted: Vec<(GroupPair, [u32; 2], f32)>,
        pace: &Pace,
        sort: Sort,
        seen: &mut Dispersion,
    ) -> Vec<GroupPair> {
        let mut pairs = Vec::new();
        for (mut pair, places, count) in counted {
            // A group that is away as a whole has not parted from each other one.
            let presence = |at: u32| {
                let (_, sums) = &self.active[at as usize];
                2.0 * (sums.now[0] + 1.0) / (sums.usual[0] + 1.0)
            };
            let exposure = pace.exposure.lessened(presence(places[0]).min(presence(places[1])));
            seen.add(pair.contacts.observe(count, exposure, pace, sort));
            pairs.push(pair);
        }
        prune(&mut pairs, MAX_PAIRS, |pair| pair.contacts.count);
        pairs
    }
}
