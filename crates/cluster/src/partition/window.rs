//! This part's contacts and names, and the weights that the contacts give.

use std::collections::BTreeMap;

use compact_str::CompactString;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::Part;
use super::message::owner;
use super::node::Node;
use super::packed::Packed;
use super::sort::sorted;
use tiestream_core::{Gaps, Span, Time, Weighting};

/// A contact with the amount that it adds to its edge, or the adoption of the item `dst`. An enum would make every waiting
/// event a quarter larger, so an adoption is a number that no amount reaches. Format 3 stores it so.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Act(u64);

impl Act {
    pub const ADOPTION: Act = Act(u64::MAX);

    pub fn contact(amount: u64) -> Act {
        Act(amount)
    }

    /// `None` for an adoption.
    pub fn amount(self) -> Option<u64> {
        (self != Act::ADOPTION).then_some(self.0)
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct Contact {
    pub src: u64,
    pub dst: u64,
    pub time: i64,
    pub act: Act,
}

impl Contact {
    /// Its holder, and the other end. Always taking the lower end would give the first worker most contacts.
    #[inline]
    pub fn ends(&self) -> (u64, u64) {
        let src_holds =
            (self.act == Act::ADOPTION) | ((self.src < self.dst) == (self.src ^ self.dst).is_multiple_of(2));
        std::hint::select_unpredictable(src_holds, (self.src, self.dst), (self.dst, self.src))
    }
}

/// Of a node or an item, which is to be kept for as long as `pane` is.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Name {
    pub id: u64,
    pub graph: u32,
    pub pane: i64,
    pub text: CompactString,
}

impl Name {
    fn of(node: &Node) -> Name {
        Name { id: node.id, graph: node.graph, pane: node.seen, text: node.name.clone() }
    }
}

/// A name must reach its owner no later than the contacts that use it reach theirs.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Events {
    pub names: Vec<Name>,
    pub contacts: Vec<Contact>,
}

impl Events {
    /// Those for each worker.
    pub fn routed(self, workers: usize) -> Vec<Events> {
        let mut routed = vec![Events::default(); workers];
        for name in self.names {
            routed[owner(name.id, workers)].names.push(name);
        }
        for contact in self.contacts {
            routed[owner(contact.ends().0, workers)].contacts.push(contact);
        }
        routed
    }
}

/// Contacts by the start of their pane.
type Panes = BTreeMap<i64, Vec<Contact>>;

#[derive(Default)]
pub(super) struct Window {
    waiting: Panes,
    held: BTreeMap<i64, Packed>,
    held_count: usize,
    /// The ids that were last seen in each pane, or once were.
    seen: BTreeMap<i64, Vec<u64>>,
    /// What `sum` and `decay` must remember of each edge.
    sums: HashMap<(u64, u64), u128>,
    gaps: HashMap<(u64, u64), Gaps>,
}

/// A contact that enters the window or leaves it.
#[derive(Clone, Copy)]
struct Change {
    holder: u64,
    other: u64,
    enters: bool,
    time: i64,
    amount: u64,
}

/// The panes that enter, and those that leave.
pub(super) struct Moved([Panes; 2]);

impl Window {
    pub fn advance(&mut self, start: i64, cut: i64) -> Moved {
        let entering = self.waiting.extract_if(..cut, |_, _| true).filter(|&(pane, _)| pane >= start);
        let leaving = self.held.extract_if(..start, |_, _| true);
        Moved([entering.collect(), leaving.map(|(pane, packed)| (pane, packed.contacts(pane).collect())).collect()])
    }

    /// The weight of an edge before and after these changes, which are all its own.
    fn move_sum(&mut self, changes: &[Change]) -> [u64; 2] {
        let ends = (changes[0].holder, changes[0].other);
        let signed = |change: &Change| if change.enters { change.amount.into() } else { -i128::from(change.amount) };
        let before = self.sums.remove(&ends).unwrap_or(0);
        let sum = before.saturating_add_signed(changes.iter().map(signed).sum());
        self.sums.extend((sum > 0).then_some((ends, sum)));
        [before, sum].map(|sum| u64::try_from(sum).unwrap_or(u64::MAX))
    }

    /// The same for `decay`, in a window that now begins at `start`.
    fn move_gaps(&mut self, changes: &[Change], start: Time, scale: Span) -> [u64; 2] {
        let ends = (changes[0].holder, changes[0].other);
        let mut gaps = self.gaps.remove(&ends).unwrap_or_default();
        let before = gaps.weight;
        let mut times: Vec<i64> = changes.iter().filter(|change| change.enters).map(|change| change.time).collect();
        times.sort_unstable();
        times.into_iter().for_each(|time| gaps.insert(Time::from_micros(time), scale));
        gaps.expire(start, scale);
        let weight = gaps.weight;
        self.gaps.extend((!gaps.is_empty()).then_some((ends, gaps)));
        [before, weight]
    }

    pub fn keep(&mut self, Moved([entering, leaving]): Moved) {
        for (pane, contacts) in entering {
            self.held_count += contacts.len();
            self.held.entry(pane).or_default().extend(pane, contacts);
        }
        self.held_count -= leaving.values().map(Vec::len).sum::<usize>();
    }
}

impl Part {
    pub fn add(&mut self, Events { names, contacts }: Events) {
        for (at, &Name { id, graph, pane, ref text }) in names.iter().enumerate() {
            self.nodes.prefetch_ahead(&names[at..], |name| name.id);
            let node = self.nodes.get_or_insert(id, || Node { id, graph, name: text.clone(), ..Node::vacant() });
            if node.name != *text || node.graph != graph {
                self.clash = Some([node.name.to_string(), text.to_string()]);
            }
            if pane > node.seen {
                node.seen = pane;
                self.window.seen.entry(pane).or_default().extend(self.options.expires.then_some(id));
            }
            if self.work.totals.len() <= graph as usize {
                self.work.totals.resize(graph as usize + 1, Default::default());
            }
        }
        let pane = |contact: &Contact| self.pane.floor(Time::from_micros(contact.time)).as_micros();
        for run in contacts.chunk_by(|one, next| pane(one) == pane(next)) {
            self.window.waiting.entry(pane(&run[0])).or_default().extend(run);
        }
    }

    /// Those in the window, or those that wait for their tick.
    pub fn contacts(&self, are_waiting: bool) -> impl Iterator<Item = Contact> {
        let waiting = self.window.waiting.values().filter(move |_| are_waiting).flatten().copied();
        waiting.chain(
            self.window.held.iter().filter(move |_| !are_waiting).flat_map(|(&pane, packed)| packed.contacts(pane)),
        )
    }

    pub fn contact_count(&self, are_waiting: bool) -> usize {
        if are_waiting { self.window.waiting.values().map(Vec::len).sum() } else { self.window.held_count }
    }

    pub fn name(&self, id: u64) -> Option<Name> {
        self.nodes.get(id).map(Name::of)
    }

    pub fn graph_of(&self, id: u64) -> Option<u32> {
        self.nodes.get(id).map(|node| node.graph)
    }

    pub fn names(&self) -> impl Iterator<Item = Name> {
        self.nodes.iter().map(Name::of)
    }

    /// Forgets the names whose events are all before `start`.
    pub fn forget(&mut self, start: i64) {
        while let Some(oldest) = self.window.seen.first_entry().filter(|oldest| *oldest.key() < start) {
            self.nodes.remove(&oldest.remove(), |node| node.seen < start);
        }
    }

    /// Adds up the contacts of each edge that has moved, and whose holder is in this slice. Tells both ends if that is a change.
    pub(super) fn send_weights(&mut self, Moved(moved): &Moved, start: i64, [slice, slices]: [u64; 2]) {
        let mut changes =
            Vec::with_capacity(moved.iter().flat_map(Panes::values).map(Vec::len).sum::<usize>() / slices as usize);
        for (panes, enters) in moved.iter().zip([true, false]) {
            for contact in panes.values().flatten() {
                let (holder, other) = contact.ends();
                if let Some(amount) = contact.act.amount().filter(|_| slices == 1 || holder % slices == slice) {
                    changes.push(Change { holder, other, enters, time: contact.time, amount });
                }
            }
        }
        let changes = sorted(&[changes], |change| change.holder, |change| (change.holder, change.other));
        let scale = Span::from_micros(self.options.decay_scale);
        for of_edge in changes.chunk_by(|one, next| (one.holder, one.other) == (next.holder, next.other)) {
            let Change { holder, other, .. } = of_edge[0];
            let gained = of_edge.iter().map(|change| if change.enters { 1 } else { -1 }).sum();
            let [before, weight] = match self.options.weighting {
                Weighting::Count | Weighting::Unit => [0; 2],
                Weighting::Sum => self.window.move_sum(of_edge),
                Weighting::Decay => self.window.move_gaps(of_edge, Time::from_micros(start), scale),
                other => unreachable!("the weighting {other} must be added here"),
            };
            if gained != 0 || weight != before {
                self.work.outbox.send_weight([holder, other], weight, gained);
                self.work.outbox.send_weight([other, holder], weight, gained);
            }
        }
    }
}
