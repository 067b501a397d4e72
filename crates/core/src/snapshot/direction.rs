//! Graphs in which who is the sender means nothing, such as those of people who stood near each other.

use std::cmp::Ordering;

use hashbrown::HashSet;

use super::{Capture, Pair, SLICES, Snapshot};

/// With fewer pairs, ids may be in order by chance or because an example was written so.
const MIN_PAIRS: usize = 50;

impl Capture {
    /// Takes every contact as having gone both ways.
    pub fn ignore_direction(&mut self) {
        for pair in &mut self.pairs {
            pair.contacts = [pair.contacts[0].saturating_add(pair.contacts[1]); 2];
            pair.weights = [pair.weights[0] + pair.weights[1]; 2];
        }
        let Some(timeline) = &mut self.timeline else { return };
        for (pair, times) in self.pairs.iter().zip(&mut timeline.pairs) {
            times.first = [times.first[0].min(times.first[1]); 2];
            for end in pair.ends {
                if let Some(is_recent) = self.is_recent_sender.get_mut(end as usize) {
                    *is_recent |= times.slices.leading_zeros() < SLICES / 10;
                }
            }
        }
    }

    /// Whether every contact goes from the lower id to the higher, or every one the other way, as text or as numbers.
    pub fn has_sorted_ends(&self) -> bool {
        let sent = |pair: &Pair| {
            let [a, b] = pair.ends.map(|end| self.names[end as usize].as_str());
            [[a, b], [b, a]].into_iter().zip(pair.contacts).filter(|&(_, count)| count > 0).map(|(ends, _)| ends)
        };
        are_sorted(self.pairs.iter().flat_map(sent))
    }
}

impl Snapshot {
    /// The same, by its sequence.
    #[doc(hidden)]
    pub fn has_sorted_ends(&self) -> bool {
        let contacts = self.sequence().unwrap_or_default();
        are_sorted(contacts.iter().map(|contact| [contact.from, contact.to].map(|end| self.name(end))))
    }
}

/// `arcs` are senders and receivers, and may repeat.
fn are_sorted<'a>(arcs: impl Iterator<Item = [&'a str; 2]> + Clone) -> bool {
    let is_always = |compare: fn(&str, &str) -> Ordering| {
        let mut orders = arcs.clone().map(|[a, b]| compare(a, b));
        orders.next().is_some_and(|first| orders.all(|order| order == first))
    };
    let mut pairs = HashSet::new();
    (is_always(str::cmp) || is_always(|a, b| (a.len(), a).cmp(&(b.len(), b))))
        && arcs.clone().any(|ends| pairs.insert(ends) && pairs.len() >= MIN_PAIRS)
}
