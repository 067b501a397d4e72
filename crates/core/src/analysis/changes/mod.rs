//! Changes: what differs from its own past, by more than chance.
//!
//! A *subject* is a node, a tie or a pair of groups. The `Baseline` has a `series` for each, measured against the `pace`
//! of the whole stream. `Baseline::after` adds a round to it, and `choice` picks the few changes to tell. `structure` has the
//! communities, and `joiners` the spanners. A round takes time for its own ties and for what is remembered, and sorts the former.
//! `compare` needs no baseline: it sets two windows side by side.

mod choice;
mod compare;
mod group_pairs;
mod joiners;
mod pace;
mod series;
mod structure;
mod subjects;
mod tail;
#[cfg(test)]
mod tests;

use compact_str::CompactString;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use crate::model::time::{Span, Time};
use crate::record::values;
use crate::snapshot::{Partition, Snapshot};
use choice::{Judged, Survey};
use group_pairs::{GroupPair, Membership};
use joiners::Joiners;
use pace::{Bursts, Pace, Traffic, traffic_of};
use series::{Dispersion, Evidence, FIRST_DISPERSION, Series, Sort};
use structure::{Moves, Trial};
use subjects::{Node, NodeCounts, Tie, TieCounts, merge, prune};

pub use compare::{Difference, DifferenceKind, Side, compare};
pub use subjects::key_of;

pub const KINDS: &[&str] = <ChangeKind as strum::VariantNames>::VARIANTS;

#[derive(Clone, Copy, Debug)]
pub struct Options {
    /// The most changes that a round tells.
    pub k: usize,
    /// How many a round may tell, on average, where nothing changes.
    pub false_alarms: f64,
    /// The most that are remembered.
    pub max_nodes: usize,
    pub max_ties: usize,
    /// The most connectors that are named, and the fewest nodes of a group that is.
    pub connectors: usize,
    pub min_group: usize,
}

#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    Deserialize,
    strum::IntoStaticStr,
    strum::VariantNames,
)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum ChangeKind {
    WentSilent,
    Surged,
    NewContacts,
    TieFaded,
    TieGrew,
    NewSpanner,
    CommunitySplit,
    CommunityMerged,
    GroupsParted,
    GroupsJoined,
}

values! {
    ChangeKind: Choice(KINDS), |kind| Cell::Text(<&str>::from(kind).into());
}

#[derive(Clone, Debug, PartialEq)]
pub struct Change {
    pub kind: ChangeKind,
    pub nodes: Vec<String>,
    /// Two groups, or two communities and the one that they were or are together, with their sizes.
    pub groups: Vec<String>,
    pub sizes: Vec<u32>,
    /// The start of its first round, in microseconds.
    pub since: i64,
    pub observed: f64,
    pub expected: f64,
    /// Chance alone gives a change this surprising in at most one round of ten to this power.
    pub surprise: f64,
}

/// The name of a node's group, if it has one.
pub type GroupOf<'a> = &'a (dyn Fn(&str) -> Option<CompactString> + Sync);

/// The contacts since the round before.
pub struct Round<'a> {
    names: &'a [CompactString],
    /// Each tie's ends, and how many contacts each has sent. Without direction, each has sent all.
    ties: Vec<([u32; 2], [u32; 2])>,
    undirected: bool,
    start: Time,
    /// The usual time between rounds.
    every: Span,
    /// Given once for each whole window, so that no two share a contact.
    pub structure: Option<Structure<'a>>,
    /// Without it, the groups are the communities.
    pub group_of: Option<GroupOf<'a>>,
}

pub struct Structure<'a> {
    start: Time,
    /// By node: the name of its community. It is empty if names do not last.
    communities: Vec<u64>,
    scores: Vec<(&'a str, f64)>,
    is_spanner: &'a dyn Fn(&str) -> bool,
}

impl<'a> Round<'a> {
    /// A window's contacts, or only those from a time on. If it is `undirected`, the snapshot is so too.
    pub fn of(snapshot: &'a Snapshot, since: Option<Time>, undirected: bool, start: Time, every: Span) -> Round<'a> {
        let mut ties: Vec<_> = snapshot.contacts().iter().map(|pair| (pair.ends, pair.contacts)).collect();
        if let Some((since, log)) = since.zip(snapshot.log()) {
            ties.iter_mut().for_each(|(_, sent)| *sent = [0; 2]);
            log.for_each(0u32.., |time, tie, sender| {
                let sent = &mut ties[tie as usize].1;
                for end in (0..2).filter(|&end| time >= since && (undirected || end == sender)) {
                    sent[end] = sent[end].saturating_add(1);
                }
            });
        }
        Round { names: snapshot.names(), ties, undirected, start, every, structure: None, group_of: None }
    }
}

impl<'a> Structure<'a> {
    /// Of the window that begins at `start`. The communities are `found` in the round's snapshot, or in one with more ties.
    /// `is_spanner` is seldom asked.
    pub fn new(
        start: Time,
        snapshot: &'a Snapshot,
        found: &Partition,
        do_names_last: bool,
        is_spanner: &'a dyn Fn(&str) -> bool,
    ) -> Structure<'a> {
        let labels = found.labels_in(snapshot);
        let name = |&label: &u32| found.names().get(label as usize).copied().unwrap_or(0);
        let communities = labels.iter().filter(|_| do_names_last).map(name).collect();
        Structure { start, communities, scores: joiners::scores(snapshot, &labels, found.names().len()), is_spanner }
    }
}

/// What is known of one graph's past.
// Checkpoints hold it and its parts as JSON: a field may be added with a default, but none may be renamed or removed.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Baseline {
    traffic: Traffic,
    nodes: Vec<Node>,
    ties: Vec<Tie>,
    /// The most contacts that a tie has begun with, as it has faded.
    heaviest_start: f32,
    bursts: Bursts,
    group_pairs: Vec<GroupPair>,
    /// Of all series of each sort together, in the order of `sorts`.
    dispersions: [Dispersion; 4],
    joiners: Joiners,
    /// The communities that were the same in the last two windows, sorted.
    lasting: Vec<u64>,
    trials: Vec<Trial>,
}

/// The places of the sorts of series.
const SENT: usize = 0;
const STRANGERS: usize = 1;
const TIES: usize = 2;
const GROUPS: usize = 3;

/// A change that may be told, and where its subject is in the baseline.
struct Candidate {
    change: Change,
    subject: Subject,
}

#[derive(Clone, Copy)]
enum Subject {
    Node(usize),
    Tie(usize),
    Groups(usize),
    Spanner,
    Trial(usize),
}

impl Change {
    /// Its surprise does not allow for the number of subjects yet.
    fn new(
        kind: ChangeKind,
        nodes: Vec<String>,
        Evidence { since, observed, expected, ln_chance }: Evidence,
    ) -> Change {
        let surprise = -ln_chance / std::f64::consts::LN_10;
        Change { kind, nodes, groups: Vec::new(), sizes: Vec::new(), since, observed, expected, surprise }
    }
}

impl Baseline {
    fn sorts(&self) -> [Sort; 4] {
        let mut sorts = self.dispersions.map(|all| Sort {
            dispersion: all.estimate([FIRST_DISPERSION; 2], 10.0),
            most_dispersion: [1.0, 8.0],
            burst: Some(self.bursts.size()),
            most_raise: 2.0,
            least_rounds: 2.5,
            least_size: [8.0, 15.0],
            least_factor: 4.0,
        });
        // A regular tie's silence is slow to be sure as it is.
        sorts[TIES].most_raise = 1.0;
        // Many who meet a crowd of strangers are new themselves, so one round of their own must do.
        let (least_rounds, least_size, least_factor) = (0.1, [9.0; 2], 3.0);
        sorts[STRANGERS] = Sort {
            most_dispersion: [1.0, 1.5],
            burst: None,
            least_rounds,
            least_size,
            least_factor,
            ..sorts[STRANGERS]
        };
        sorts
    }

    /// The baseline after one more round, and the changes to tell, the most surprising first.
    pub fn after(&self, round: &Round, options: Options) -> (Baseline, Vec<Change>) {
        let keys: Vec<u64> = round.names.iter().map(|name| key_of(name)).collect();
        let (mut ties, by_number) = Baseline::count(round, &keys);
        if ties.is_empty() {
            return (self.clone(), Vec::new());
        }
        let mut next = Baseline {
            traffic: self.traffic,
            heaviest_start: self.heaviest_start,
            bursts: self.bursts,
            dispersions: self.dispersions,
            joiners: self.joiners.clone(),
            lasting: self.lasting.clone(),
            trials: self.trials.clone(),
            ..Baseline::default()
        };
        let traffic = traffic_of(by_number.iter().map(|counts| counts[0]).collect());
        let (pace, sorts) =
            (next.traffic.add(traffic, round.start.as_micros(), round.every.as_secs_f64()), self.sorts());
        next.dispersions.iter_mut().for_each(|dispersion| dispersion.fade(pace.age));

        // From here on, a node goes by its place in the new table.
        let (counts, places) = next.take_nodes(&self.nodes, round, &keys, &by_number, &pace);
        ties.iter_mut().for_each(|tie| tie.ends = tie.ends.map(|end| places[end as usize]));
        structure::count(&mut next.trials, &ties);
        // A window at night or in a holiday shows little of the structure.
        let structure = round.structure.as_ref().filter(|_| pace.weight >= 0.5);
        let mut changed =
            structure.map_or(Vec::new(), |structure| next.follow_structure(structure, &places, (&self.ties, &ties)));
        changed.retain(|_| round.group_of.is_none());

        let membership = Membership::new(&next.nodes, &counts, round.group_of, &next.lasting);
        let pairs =
            membership.pairs(&self.group_pairs, &ties, &membership.past_sums(&next.nodes, &self.ties), &changed);
        next.group_pairs = membership.observe(pairs, &pace, sorts[GROUPS], &mut next.dispersions[GROUPS]);
        let mut surveys: [Survey; 4] = Default::default();
        next.group_pairs
            .iter()
            .enumerate()
            .for_each(|(at, pair)| surveys[GROUPS].note(at, &pair.contacts, sorts[GROUPS]));
        let strangers = next.observe_ties(&self.ties, &ties, &counts, &pace, sorts[TIES], &mut surveys[TIES]);
        for (place, (node, counts)) in next.nodes.iter_mut().zip(&counts).enumerate() {
            let seen = node.observe(counts, strangers[place], &pace, [sorts[SENT], sorts[STRANGERS]]);
            [SENT, STRANGERS].into_iter().for_each(|sort| next.dispersions[sort].add(seen[sort]));
            surveys[SENT].note(place, &node.sent, sorts[SENT]);
            if counts.now[0] > 0.0 || node.strangers.is_far_out {
                surveys[STRANGERS].note(place, &node.strangers, sorts[STRANGERS]);
            }
        }

        let judged = Judged {
            sorts,
            surveys,
            membership: &membership,
            is_spanner: structure.map(|structure| structure.is_spanner),
            has_given_groups: round.group_of.is_some(),
            options,
        };
        let changes = if pace.is_ready { next.choose(&judged) } else { Vec::new() };
        prune(&mut next.nodes, options.max_nodes, Node::size);
        prune(&mut next.ties, options.max_ties, |tie| tie.contacts.count);
        (next, changes)
    }

    /// The round's ties by key, and what its nodes have sent and received, by number.
    fn count(round: &Round, keys: &[u64]) -> (Vec<TieCounts>, Vec<[f32; 2]>) {
        let (mut ties, mut by_number) = (Vec::with_capacity(round.ties.len()), vec![[0.0; 2]; keys.len()]);
        for &(mut ends, mut sent) in round.ties.iter().filter(|(_, sent)| *sent != [0; 2]) {
            if keys[ends[0] as usize] > keys[ends[1] as usize] {
                ends.reverse();
                sent.reverse();
            }
            let sent = sent.map(|count| count as f32);
            let contacts = if round.undirected { sent[0] } else { sent[0] + sent[1] };
            for end in 0..2 {
                let counts = &mut by_number[ends[end] as usize];
                *counts = [counts[0] + sent[end], counts[1] + sent[1 - end]];
            }
            ties.push(TieCounts { keys: ends.map(|end| keys[end as usize]), ends, sent, contacts });
        }
        ties.sort_unstable_by_key(|tie| tie.keys);
        (ties, by_number)
    }

    /// Fills the table with the `old` nodes and the round's. Returns their counts, and the place of each of the round's.
    fn take_nodes(
        &mut self,
        old: &[Node],
        round: &Round,
        keys: &[u64],
        by_number: &[[f32; 2]],
        pace: &Pace,
    ) -> (Vec<NodeCounts>, Vec<u32>) {
        let mut active: Vec<(u64, usize)> =
            keys.iter().copied().zip(0..).filter(|&(_, number)| by_number[number] != [0.0; 2]).collect();
        active.sort_unstable();
        let (mut all_counts, mut places) = (Vec::with_capacity(old.len() + active.len()), vec![u32::MAX; keys.len()]);
        self.nodes.reserve(old.len() + active.len());
        for (old, new) in merge(old, &active, (|old| old.key, |new| new.0)) {
            let fresh = |&(key, number): &(u64, usize)| Node::new(key, round.names[number].clone());
            let Some(node) = old.cloned().or_else(|| new.map(fresh)) else { continue };
            let usual = [node.sent.count, node.received].map(|sum| sum * pace.scale);
            all_counts.push(NodeCounts { now: new.map_or([0.0; 2], |new| by_number[new.1]), usual });
            new.into_iter().for_each(|new| places[new.1] = self.nodes.len() as u32);
            self.nodes.push(node);
        }
        (all_counts, places)
    }

    /// Returns the communities whose members have changed.
    fn follow_structure(&mut self, structure: &Structure, places: &[u32], ties: (&[Tie], &[TieCounts])) -> Vec<u64> {
        self.joiners.observe(&structure.scores, structure.start.as_micros());
        let mut now = vec![0; self.nodes.len()];
        for (&place, &community) in places.iter().zip(&structure.communities) {
            now.get_mut(place as usize).into_iter().for_each(|own| *own = community);
        }
        let moves = Moves::new(&self.nodes, &now);
        structure::review(&mut self.trials, &moves, &self.nodes, &now, ties, structure.start.as_micros());
        self.lasting = moves.lasting();
        self.nodes.iter_mut().zip(now).for_each(|(node, community)| node.community = community);
        moves.changed()
    }

    /// Returns how many strangers each node has contacted.
    fn observe_ties(
        &mut self,
        old: &[Tie],
        new: &[TieCounts],
        counts: &[NodeCounts],
        pace: &Pace,
        sort: Sort,
        survey: &mut Survey,
    ) -> Vec<f32> {
        let mut strangers = vec![0.0; counts.len()];
        let is_busy = |(_, node): &(usize, &Node)| node.size() >= 3.0;
        let busy: HashMap<u64, usize> =
            self.nodes.iter().enumerate().filter(is_busy).map(|(at, it)| (it.key, at)).collect();
        let (earlier_start, mut starts) = (self.heaviest_start, Vec::new());
        self.heaviest_start *= pace.age;
        self.ties.reserve(old.len() + new.len());
        for (old, new) in merge(old, new, (|old| old.keys, |new| new.keys)) {
            let tie = match (old, new) {
                (Some(old), _) => old.clone(),
                (None, Some(new)) => {
                    (0..2).for_each(|end| strangers[new.ends[end] as usize] += f32::from(new.sent[end] > 0.0));
                    // The ties that a node brings along may be old and steady, as all are in the first round.
                    let is_known = |&end: &u32| self.nodes[end as usize].size() > 0.0;
                    starts.extend(new.ends.iter().all(is_known).then_some(new.contacts));
                    self.begin_tie(new, earlier_start, sort)
                }
                (None, None) => continue,
            };
            let place = self.ties.len();
            self.ties.push(tie);
            let tie = &mut self.ties[place];
            let (sent, contacts) = new.map_or(([0.0; 2], 0.0), |new| (new.sent, new.contacts));
            let mut exposure = pace.exposure.lessened(0.0);
            // A tie has not faded if one of its ends is away.
            if tie.contacts.may_be_missed(sort)
                && let [Some(&a), Some(&b)] = tie.keys.map(|key| busy.get(&key))
            {
                exposure = pace.exposure.lessened(tie.presence(sent, [&counts[a], &counts[b]], pace));
            }
            self.dispersions[TIES].add(tie.contacts.observe(contacts, exposure, pace, sort));
            tie.sent = [0, 1].map(|end| tie.sent[end] * pace.keep + sent[end]);
            survey.note(place, &tie.contacts, sort);
        }
        self.bursts.add(starts, pace);
        strangers
    }

    /// Ties begin all the time, so only a start far heavier than the `earlier` ones counts as a rise from nothing.
    fn begin_tie(&mut self, new: &TieCounts, earlier: f32, sort: Sort) -> Tie {
        let mut tie = Tie { keys: new.keys, ..Tie::default() };
        if 2.0 * new.contacts > sort.least_size[1] {
            let younger = Series::younger(new.ends.map(|end| &self.nodes[end as usize].sent));
            if younger.rounds() >= sort.least_rounds {
                self.heaviest_start = self.heaviest_start.max(new.contacts);
            }
            if new.contacts > sort.least_size[1].max(2.0 * earlier) {
                tie.contacts = Series::as_old_as(younger, 0.0);
            }
        }
        tie
    }

    fn place_of(&self, key: u64) -> Option<usize> {
        self.nodes.binary_search_by_key(&key, |node| node.key).ok()
    }

    fn ends_of(&self, tie: &Tie) -> Option<[usize; 2]> {
        Some([self.place_of(tie.keys[0])?, self.place_of(tie.keys[1])?])
    }
}
