//! The nodes and ties that are remembered, and a round's counts of them.
//!
//! A node's *key* is a hash of its id, and a tie's is those of its ends. Both tables are sorted by key, so a round is
//! one merge with each.

use std::cmp::Ordering;

use compact_str::CompactString;
use serde::{Deserialize, Serialize};

use super::pace::{Exposure, Pace};
use super::series::{Dispersion, Series, Side, Sort};

/// A subject is forgotten when its contacts have faded to less than this.
const FORGOTTEN: f32 = 0.25;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Node {
    pub key: u64,
    pub name: CompactString,
    pub sent: Series,
    /// How many it has contacted with whom it had no tie. Only the rounds in which it sent something count.
    pub strangers: Series,
    /// A faded sum.
    pub received: f32,
    /// The name of its community in the last whole window, or 0.
    pub community: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Tie {
    /// The lower first.
    pub keys: [u64; 2],
    pub contacts: Series,
    /// What each end has sent, as faded sums.
    pub sent: [f32; 2],
}

/// A node that has had a contact in this round, or is remembered.
#[derive(Clone, Copy, Default)]
pub(super) struct NodeCounts {
    /// What it has sent and received, and what would have been usual.
    pub now: [f32; 2],
    pub usual: [f32; 2],
}

/// A tie in this round.
#[derive(Clone, Copy)]
pub(super) struct TieCounts {
    pub keys: [u64; 2],
    /// The round's numbers for its ends, and what each has sent.
    pub ends: [u32; 2],
    pub sent: [f32; 2],
    pub contacts: f32,
}

/// It is the same in every release.
pub fn key_of(name: &str) -> u64 {
    xxhash_rust::xxh3::xxh3_64(name.as_bytes())
}

/// Pairs up the entries of two sorted lists that have one key.
pub(super) fn merge<'a, A, B, K: Ord>(
    old: &'a [A],
    new: &'a [B],
    keys: (impl Fn(&A) -> K, impl Fn(&B) -> K),
) -> impl Iterator<Item = (Option<&'a A>, Option<&'a B>)> {
    let (mut old, mut new) = (old.iter().peekable(), new.iter().peekable());
    std::iter::from_fn(move || {
        let order = match (old.peek(), new.peek()) {
            (None, None) => return None,
            (Some(one), Some(other)) => keys.0(one).cmp(&keys.1(other)),
            (Some(_), None) => Ordering::Less,
            (None, Some(_)) => Ordering::Greater,
        };
        Some((old.next_if(|_| order.is_le()), new.next_if(|_| order.is_ge())))
    })
}

/// Forgets the subjects that have faded, and the smallest of those beyond the `most`. Among equals the lower keys stay.
pub(super) fn prune<T>(subjects: &mut Vec<T>, most: usize, size: impl Fn(&T) -> f32) {
    let (mut least, mut equals) = (FORGOTTEN, usize::MAX);
    if subjects.len() > most {
        let mut sizes: Vec<f32> = subjects.iter().map(&size).collect();
        let (larger, &mut first_left_out, _) = sizes.select_nth_unstable_by(most, |a, b| b.total_cmp(a));
        if first_left_out >= least {
            (least, equals) = (first_left_out, larger.iter().filter(|&&size| size == first_left_out).count());
        }
    }
    subjects.retain(|subject| {
        let is_last = size(subject) == least && equals > 0;
        equals -= usize::from(is_last);
        is_last || size(subject) > least
    });
    if subjects.capacity() > 2 * subjects.len() {
        subjects.shrink_to_fit();
    }
}

impl Node {
    /// In its first round all are strangers, which says too much of the next. So it gets a round without any before.
    pub fn new(key: u64, name: CompactString) -> Node {
        Node { key, name, strangers: Series::after_nothing(1.0), ..Node::default() }
    }

    pub fn settle(&mut self, side: Side) {
        self.sent.settle(side);
        self.strangers.settle(side);
    }

    pub fn size(&self) -> f32 {
        self.sent.count + self.received
    }

    /// Returns what it says of the dispersions of what is sent and of strangers.
    pub fn observe(&mut self, counts: &NodeCounts, strangers: f32, pace: &Pace, sorts: [Sort; 2]) -> [Dispersion; 2] {
        let [sent, received] = counts.now;
        self.received = self.received * pace.keep + received;
        let of_sent = self.sent.observe(sent, pace.exposure, pace, sorts[0]);
        // Most nodes come and go, which would drown how many they meet when they are there.
        let once = Exposure { actual: f32::from(sent > 0.0), judged: [0.0, 1.0] };
        [of_sent, self.strangers.observe(strangers, once, pace, sorts[1])]
    }
}

impl Tie {
    /// How far both ends go on as usual apart from this tie, up to 1. Half of the usual is enough for 1.
    pub fn presence(&self, sent: [f32; 2], ends: [&NodeCounts; 2], pace: &Pace) -> f32 {
        let usual = self.sent.map(|sum| sum * pace.scale);
        let mut least = 1f32;
        for (end, way) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            let (counts, sender) = (ends[end], end ^ way);
            let ratio = (counts.now[way] - sent[sender] + 1.0) / ((counts.usual[way] - usual[sender]).max(0.0) + 1.0);
            least = least.min(2.0 * ratio);
        }
        least
    }
}
