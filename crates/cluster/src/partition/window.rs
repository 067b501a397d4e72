//! This part's contacts and names, and the weights that the contacts give.

use std::collections::BTreeMap;

use compact_str::CompactString;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::Part;
use super::message::owner;
use super::node::Node;
use super::packed::Packed;
use super::visit::{BLOCK, prefetch_nodes, visit};
use tiestream_core::{Gaps, ONE, Span, Time, Weighting};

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
        if self.act == Act::ADOPTION || (self.src < self.dst) == (self.src ^ self.dst).is_multiple_of(2) {
            (self.src, self.dst)
        } else {
            (self.dst, self.src)
        }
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
            if at % BLOCK == 0 {
                prefetch_nodes(&self.nodes, names[at..].iter().map(|name| name.id));
            }
            let node = self
                .nodes
                .entry(id)
                .or_insert_with(|| Box::new(Node { id, graph, name: text.clone(), seen: i64::MIN, ..Node::default() }));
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
        self.nodes.get(&id).map(|node| Name { id, graph: node.graph, pane: node.seen, text: node.name.clone() })
    }

    pub fn graph_of(&self, id: u64) -> Option<u32> {
        self.nodes.get(&id).map(|node| node.graph)
    }

    pub fn names(&self) -> impl Iterator<Item = Name> {
        self.nodes.keys().filter_map(|&id| self.name(id))
    }

    /// Forgets the names whose events are all before `start`.
    pub fn forget(&mut self, start: i64) {
        while let Some(oldest) = self.window.seen.first_entry().filter(|oldest| *oldest.key() < start) {
            for block in oldest.remove().chunks(BLOCK) {
                prefetch_nodes(&self.nodes, block.iter().copied());
                for id in block {
                    if self.nodes.get(id).is_some_and(|node| node.seen < start) {
                        self.nodes.remove(id);
                    }
                }
            }
        }
        if self.nodes.capacity() > 8 * self.nodes.len() + 1024 {
            self.nodes.shrink_to_fit();
        }
    }

    /// Tells both ends of each edge that has moved, and whose holder `is_due`, its new weight.
    pub(super) fn send_weights(&mut self, Moved(moved): &Moved, start: i64, is_due: impl Fn(u64) -> bool) {
        let mut changes = Vec::new();
        for (panes, enters) in moved.iter().zip([true, false]) {
            for contact in panes.values().flatten() {
                let (holder, other) = contact.ends();
                if let Some(amount) = contact.act.amount().filter(|_| is_due(holder)) {
                    changes.push(Change { holder, other, enters, time: contact.time, amount });
                }
            }
        }
        changes.sort_unstable_by_key(|change| (change.holder, change.other));
        let scale = Span::from_micros(self.options.decay_scale);
        visit(
            &mut self.nodes,
            &changes,
            |change| change.holder,
            |node, of_node| {
                for of_edge in of_node.chunk_by(|one, next| one.other == next.other) {
                    let Change { holder, other, .. } = of_edge[0];
                    let ends = (holder, other);
                    let entering = || of_edge.iter().filter(|change| change.enters);
                    let half = node.half(other);
                    let contacts = u64::from(half.contacts) + 2 * entering().count() as u64 - of_edge.len() as u64;
                    let weight = match self.options.weighting {
                        Weighting::Count => contacts * ONE,
                        Weighting::Unit => contacts.min(1) * ONE,
                        Weighting::Sum => {
                            let signed = |&Change { enters, amount, .. }: &Change| {
                                if enters { amount.into() } else { -i128::from(amount) }
                            };
                            let sum = self
                                .window
                                .sums
                                .remove(&ends)
                                .unwrap_or(0)
                                .saturating_add_signed(of_edge.iter().map(signed).sum());
                            self.window.sums.extend((contacts > 0).then_some((ends, sum)));
                            u64::try_from(sum).unwrap_or(u64::MAX)
                        }
                        Weighting::Decay => {
                            let mut gaps = self.window.gaps.remove(&ends).unwrap_or_default();
                            let mut times: Vec<i64> = entering().map(|change| change.time).collect();
                            times.sort_unstable();
                            times.into_iter().for_each(|time| gaps.insert(Time::from_micros(time), scale));
                            gaps.expire(Time::from_micros(start), scale);
                            let weight = gaps.weight;
                            self.window.gaps.extend((contacts > 0).then_some((ends, gaps)));
                            weight
                        }
                        other => unreachable!("the weighting {other} must be added here"),
                    };
                    if (weight, contacts) != (half.weight, half.contacts.into()) {
                        self.work.outbox.send_weight([holder, other], weight, contacts as u32);
                        self.work.outbox.send_weight([other, holder], weight, contacts as u32);
                    }
                }
            },
        );
    }
}
