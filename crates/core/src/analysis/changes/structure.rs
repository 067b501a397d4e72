//! Communities that split or merge. They are looked for once in each whole window.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use compact_str::CompactString;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::series::Evidence;
use super::subjects::{Node, Tie, TieCounts};
use super::tail::NegativeBinomial;
use super::{Change, ChangeKind};

/// A part of a split or a merger has at least so many nodes.
pub(super) const LEAST_PART: usize = 4;
/// A community has lasted if this share of its members, as they were and as they are, is the same.
const LASTING_SHARE: f64 = 0.75;
/// A split or a merger is given up if so many windows have not confirmed it.
const TRIAL_WINDOWS: u32 = 3;
const MAX_TRIALS: usize = 16;
/// The traffic between the parts must change by this factor, and is taken to vary so much.
const LEAST_FACTOR: f64 = 3.0;
const DISPERSION: f64 = 0.1;
pub(super) const NAMED_MEMBERS: usize = 3;

/// A split or a merger on trial. The window that suggested it was searched for just such a cut, so only later ones count.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Trial {
    is_split: bool,
    /// The two parts' communities while they are apart, and the one that they are together.
    apart: [u64; 2],
    together: u64,
    /// The keys of their nodes, the busiest first.
    parts: [Vec<u64>; 2],
    since: i64,
    /// Of the contacts among these nodes, the share that went between the parts.
    share: f64,
    windows: u32,
    observed: f64,
    expected: f64,
    /// It then stays to its end, as the cause of what still follows from it.
    pub is_told: bool,
}

/// How the remembered nodes have moved between communities.
pub(super) struct Moves {
    /// By the old and the new name.
    overlaps: BTreeMap<[u64; 2], usize>,
    /// Of the nodes that are in both windows, by name: in the old one and in the new.
    sizes: [HashMap<u64, usize>; 2],
}

impl Moves {
    /// `now` has each node's new community, or 0.
    pub fn new(nodes: &[Node], now: &[u64]) -> Moves {
        let mut overlaps = BTreeMap::new();
        for (node, &new) in nodes.iter().zip(now).filter(|&(node, &new)| node.community != 0 && new != 0) {
            *overlaps.entry([node.community, new]).or_default() += 1;
        }
        let mut sizes = [HashMap::new(), HashMap::new()];
        for (names, count) in &overlaps {
            (0..2).for_each(|when| *sizes[when].entry(names[when]).or_default() += count);
        }
        Moves { overlaps, sizes }
    }

    fn is_most_of(&self, count: usize, when: usize, name: u64) -> bool {
        count >= LEAST_PART && count as f64 >= LASTING_SHARE * self.sizes[when][&name] as f64
    }

    /// The communities that have lasted.
    pub fn lasting(&self) -> Vec<u64> {
        let lasts = |(&[old, new], &count): (&[u64; 2], &usize)| {
            (old == new && (0..2).all(|when| self.is_most_of(count, when, old))).then_some(old)
        };
        self.overlaps.iter().filter_map(lasts).collect()
    }

    /// The communities that have gained a node from another or lost one to it, sorted.
    pub fn changed(&self) -> Vec<u64> {
        let mut names: Vec<u64> = self.overlaps.keys().filter(|[old, new]| old != new).flatten().copied().collect();
        names.sort_unstable();
        names
    }

    /// Each community at `when` that is mostly parts of several in the other window, with the two largest of those.
    fn unions(&self, when: usize) -> Vec<(u64, [u64; 2])> {
        let mut parts = BTreeMap::<u64, Vec<(Reverse<usize>, u64)>>::new();
        for (names, &count) in &self.overlaps {
            // A part that breaks away may join others, but one that merges comes whole.
            let is_large = count >= LEAST_PART && 5 * count >= self.sizes[0][&names[0]];
            if is_large && (when == 0 || self.is_most_of(count, 0, names[0])) {
                parts.entry(names[when]).or_default().push((Reverse(count), names[1 - when]));
            }
        }
        let mut unions = Vec::new();
        for (whole, mut parts) in parts {
            parts.sort_unstable();
            let covered = parts.iter().map(|(count, _)| count.0).sum();
            if parts.len() > 1 && self.is_most_of(covered, when, whole) {
                unions.push((parts[1].0, whole, [parts[0].1, parts[1].1]));
            }
        }
        unions.sort_unstable();
        unions.into_iter().map(|(_, whole, parts)| (whole, parts)).collect()
    }
}

/// Of the contacts among a trial's nodes, how many go between its parts and how many there are.
fn tally(trials: &[Trial], ties: impl Iterator<Item = ([u64; 2], f32)>) -> Vec<[f64; 2]> {
    let mut places = HashMap::new();
    for (at, trial) in trials.iter().enumerate() {
        (0..2).for_each(|part| places.extend(trial.parts[part].iter().map(|&key| (key, (at, part)))));
    }
    let mut sums = vec![[0.0; 2]; trials.len()];
    for ([a, b], contacts) in ties.take_while(|_| !trials.is_empty()) {
        if let Some(one) = places.get(&a)
            && let Some(other) = places.get(&b).filter(|other| other.0 == one.0)
        {
            sums[one.0][0] += if one.1 == other.1 { 0.0 } else { f64::from(contacts) };
            sums[one.0][1] += f64::from(contacts);
        }
    }
    sums
}

/// Adds a round's contacts to the trials.
pub(super) fn count(trials: &mut [Trial], ties: &[TieCounts]) {
    let sums = tally(trials, ties.iter().map(|tie| (tie.keys, tie.contacts)));
    for (trial, [between, all]) in trials.iter_mut().zip(sums) {
        trial.observed += between;
        trial.expected += all * trial.share;
    }
}

/// Ends the trials that a new window contradicts, and begins those that it suggests. `nodes` are as they were, and `ties`
/// are those that are remembered and the round's.
pub(super) fn review(
    trials: &mut Vec<Trial>,
    moves: &Moves,
    nodes: &[Node],
    now: &[u64],
    ties: (&[Tie], &[TieCounts]),
    since: i64,
) {
    let lasting = moves.lasting();
    trials.retain_mut(|trial| {
        trial.windows += 1;
        let names = if trial.is_split { &trial.apart[..] } else { &[trial.together] };
        trial.windows <= TRIAL_WINDOWS && names.iter().all(|name| lasting.contains(name))
    });

    let mut begun = Vec::new();
    for is_split in [true, false] {
        for (together, apart) in moves.unions(usize::from(!is_split)).into_iter().take(MAX_TRIALS / 2) {
            let (parts, share) = Default::default();
            begun.push(Trial {
                is_split,
                apart,
                together,
                parts,
                since,
                share,
                windows: 0,
                observed: 0.0,
                expected: 0.0,
                is_told: false,
            });
        }
    }
    let mut places = HashMap::new();
    for (at, Trial { is_split, apart, together, .. }) in begun.iter().enumerate() {
        let way = |part: usize| if *is_split { [*together, apart[part]] } else { [apart[part], *together] };
        places.extend((0..2).map(|part| (way(part), (at, part))));
    }
    let mut members: Vec<(&Node, &(usize, usize))> =
        nodes.iter().zip(now).filter_map(|(node, &new)| Some((node, places.get(&[node.community, new])?))).collect();
    members.sort_by(|one, other| other.0.size().total_cmp(&one.0.size()));
    members.into_iter().for_each(|(node, &(at, part))| begun[at].parts[part].push(node.key));
    let sums = tally(&begun, ties.0.iter().map(|tie| (tie.keys, tie.contacts.count)));
    for (trial, [between, all]) in begun.iter_mut().zip(sums) {
        trial.share = (between + 0.5) / (all + 1.0);
    }
    // Most are only another cut of the same graph. They must not hold back what else is found among their nodes.
    let sums = tally(&begun, ties.1.iter().map(|tie| (tie.keys, tie.contacts)));
    let is_likely = |(trial, [between, all]): &(Trial, [f64; 2])| match trial.is_split {
        true => LEAST_FACTOR * between <= all * trial.share + 1.0,
        false => between + 1.0 >= LEAST_FACTOR * all * trial.share,
    };
    trials.extend(
        begun
            .into_iter()
            .zip(sums)
            .filter(is_likely)
            .map(|(trial, _)| trial)
            .take(MAX_TRIALS.saturating_sub(trials.len())),
    );
}

impl Trial {
    pub fn members(&self) -> impl Iterator<Item = u64> {
        self.parts.iter().flatten().copied()
    }

    pub fn has_parts(&self, names: &[CompactString; 2]) -> bool {
        names.iter().all(|name| name.parse().is_ok_and(|name| self.apart.contains(&name)))
    }

    pub fn is_split(&self) -> bool {
        self.is_split
    }

    pub fn change<'a>(&self, name_of: impl Fn(u64) -> Option<&'a str>) -> Option<Change> {
        let Trial { observed, expected, since, .. } = *self;
        let factor = if self.is_split { expected / observed } else { observed / expected };
        if self.is_told || self.windows == 0 || expected <= 0.0 || factor < LEAST_FACTOR {
            return None;
        }
        let counts = NegativeBinomial { mean: expected, dispersion: DISPERSION / f64::from(self.windows) };
        let (kind, ln_chance) = match self.is_split {
            true => (ChangeKind::CommunitySplit, counts.ln_at_most(observed)),
            false => (ChangeKind::CommunityMerged, counts.ln_at_least(observed)),
        };
        let named = self.parts.iter().flat_map(|part| part.iter().filter_map(|&key| name_of(key)).take(NAMED_MEMBERS));
        let mut change =
            Change::new(kind, named.map(String::from).collect(), Evidence { since, observed, expected, ln_chance });
        let sizes = self.parts.each_ref().map(Vec::len);
        change.groups = [self.apart[0], self.apart[1], self.together].map(|name| name.to_string()).into();
        change.sizes = vec![sizes[0] as u32, sizes[1] as u32, (sizes[0] + sizes[1]) as u32];
        Some(change)
    }
}
