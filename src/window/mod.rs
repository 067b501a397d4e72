//! One graph's sliding window: events in, each tick's net changes out. It knows nothing of labels.
//!
//! A *contact* is one event between two nodes, and an *edge* is all the contacts of a pair that are inside the window.
//! An *adoption* is a node's taking up an item. A *pane* is the time between two ticks. Nodes and edges have small
//! reusable ids, which index flat tables.
//!
//! For each tick:
//! 1. `queue_contact` and `queue_adoption` queue events by pane.
//! 2. `advance` lets the new panes in and the old ones out, and lists one `Change` for each edge that they touched.
//! 3. The caller labels the changes and writes its records, while removed edges still have their ids and names.
//! 4. `release` frees those.

mod capture;
mod chunks;
mod graph;
mod image;
mod names;
mod panes;
mod shape;
#[cfg(test)]
mod tests;
mod weights;

pub(crate) use graph::{EdgeId, Graph, Half, NodeId, pair_key};
pub(crate) use image::WindowImage;
pub use shape::WindowShape;
pub use weights::Weighting;

use crate::model::event::Event;
use crate::model::time::{Span, Time};
use crate::model::weight::Weight;
use crate::support::prefetch::BLOCK;
use names::Names;
use panes::{PaneQueue, Timed};
use weights::Weights;

/// The net change of one edge over one tick.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Change {
    pub edge: EdgeId,
    pub ends: [NodeId; 2],
    /// The weight after the change, in millionths.
    pub weight: u64,
    pub kind: ChangeKind,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum ChangeKind {
    Added,
    /// The edge stays. Its weight may be what it was.
    Kept,
    Removed,
}

/// A contact inside the window: its edge, as seen from the end that sent it.
type Contact = Half;

/// An event that waits for its tick.
#[derive(Clone, Copy)]
struct Arrival {
    src: NodeId,
    /// A node, or an item if this is an adoption.
    target: u32,
    amount: u64,
}

/// In place of an amount, this marks an arrival as an adoption. No weight is this large.
const ADOPTION: u64 = u64::MAX;
/// An adoption that is one event with the contact before it.
const JOINT_ADOPTION: u64 = u64::MAX - 1;

impl Arrival {
    fn is_adoption(self) -> bool {
        self.amount >= JOINT_ADOPTION
    }
}

/// Names are counted references: each waiting event, edge and adoption holds its own, and a name goes with the last.
pub(crate) struct Window {
    shape: WindowShape,
    weighting: Weighting,
    decay_scale: Span,
    nodes: Names,
    items: Names,
    graph: Graph,
    weights: Weights,
    waiting: PaneQueue<Arrival>,
    contacts: PaneQueue<Contact>,
    adoptions: PaneQueue<(NodeId, u32)>,
    /// One bit for each edge slot that is already in this tick's changes.
    changed: Vec<u64>,
}

impl Window {
    pub fn new(shape: WindowShape, weighting: Weighting, decay_scale: Span) -> Window {
        Window {
            shape,
            weighting,
            decay_scale,
            nodes: Names::default(),
            items: Names::default(),
            graph: Graph::default(),
            weights: Weights::new(weighting, shape.pane(), decay_scale),
            waiting: PaneQueue::new(shape.pane()),
            contacts: PaneQueue::new(shape.pane()),
            adoptions: PaneQueue::new(shape.pane()),
            changed: Vec::new(),
        }
    }

    pub fn queue_contact(&mut self, time: Time, src: &str, dst: &str, amount: u64) {
        let src = self.nodes.acquire(src);
        let target = self.nodes.acquire(dst);
        self.waiting.push(time, Arrival { src, target, amount });
    }

    /// `has_contact` says that the contact just expected is of the same event.
    pub fn queue_adoption(&mut self, time: Time, node: &str, item: &str, has_contact: bool) {
        let src = self.nodes.acquire(node);
        let target = self.items.acquire(item);
        self.waiting.push(time, Arrival { src, target, amount: if has_contact { JOINT_ADOPTION } else { ADOPTION } });
    }

    /// The first tick at which an event enters or leaves. It is in the past if a late event waits.
    pub fn next_change(&self) -> Option<Time> {
        let slide = self.shape.slide()?;
        let oldest = self.contacts.earliest().min(self.adoptions.earliest());
        let leaves = self.shape.length().map_or(Time::NEVER, |length| oldest + length);
        Some(self.waiting.earliest().min(leaves)).filter(|&time| time != Time::NEVER).map(|time| time.next(slide))
    }

    /// Moves the window to end at `end`, and lists the edges that changed. Returns whether any event entered or left.
    ///
    /// Removed edges keep their slots and names until [`release`](Window::release).
    pub fn advance(&mut self, end: Time, changes: &mut Vec<Change>) -> bool {
        let before = (self.waiting.len(), self.contacts.len(), self.adoptions.len());
        self.admit(end, changes);
        if let Some(start) = self.shape.start_of(end) {
            self.expire(start, changes);
        }
        self.complete(changes);
        before != (self.waiting.len(), self.contacts.len(), self.adoptions.len())
    }

    fn admit(&mut self, end: Time, changes: &mut Vec<Change>) {
        let Window { waiting, nodes, graph, weights, contacts, adoptions, changed, .. } = self;
        waiting.drain_before(end, |block| {
            if block.len() > 1 {
                for &slot in graph.free.iter().rev().take(block.len()) {
                    graph.prefetch(slot);
                }
                for &Timed(_, arrival) in block.iter() {
                    graph.prefetch_pair([arrival.src, arrival.target]);
                }
                block
                    .iter()
                    .flat_map(|&Timed(_, arrival)| [arrival.src, arrival.target])
                    .for_each(|end| nodes.prefetch(end));
            }
            for &Timed(time, arrival) in block {
                let Arrival { src, target, amount } = arrival;
                if arrival.is_adoption() {
                    adoptions.push(time, (src, target));
                    continue;
                }
                let (edge, kind) = match graph.find(src, target) {
                    Some(edge) => {
                        nodes.release(src);
                        nodes.release(target);
                        (edge, ChangeKind::Kept)
                    }
                    None => (graph.insert([src, target]), ChangeKind::Added),
                };
                let slot = &mut graph.edges[edge as usize];
                let contact = Contact::new(edge, usize::from(slot.ends[1] == src));
                slot.sent[contact.side()] += 1;
                note(changed, changes, Change { edge, ends: slot.ends, weight: 0, kind });
                weights.enter(time, contact, amount);
                contacts.push(time, contact);
            }
        });
    }

    fn expire(&mut self, start: Time, changes: &mut Vec<Change>) {
        let Window { nodes, items, graph, weights, contacts, adoptions, changed, .. } = self;
        contacts.drain_before(start, |block| {
            for &Timed(_, contact) in block.iter() {
                graph.prefetch(contact.edge());
            }
            for &Timed(_, contact) in block {
                let slot = &mut graph.edges[contact.edge() as usize];
                slot.sent[contact.side()] -= 1;
                note(
                    changed,
                    changes,
                    Change { edge: contact.edge(), ends: slot.ends, weight: 0, kind: ChangeKind::Kept },
                );
            }
        });
        weights.expire(start, changes.iter().map(|change| change.edge));
        adoptions.drain_before(start, |block| {
            for &Timed(_, (node, item)) in block {
                nodes.release(node);
                items.release(item);
            }
        });
    }

    /// Fills in the changes once all contacts are counted, and drops those of edges that came and went unseen.
    fn complete(&mut self, changes: &mut Vec<Change>) {
        let mut unseen = Vec::new();
        for block in changes.chunks_mut(BLOCK) {
            if block.len() > 1 {
                for change in block.iter() {
                    self.graph.prefetch(change.edge);
                }
                let kept = block.iter().filter(|change| change.kind == ChangeKind::Kept);
                for change in kept {
                    self.graph.prefetch_pair(change.ends);
                }
            }
            for change in block {
                self.changed[change.edge as usize / 64] = 0;
                let edge = self.graph.edge(change.edge);
                change.weight = self.weights.of(change.edge, edge);
                if edge.contacts() == 0 {
                    self.graph.unlink(change.edge);
                    match change.kind {
                        ChangeKind::Added => unseen.push(Change { kind: ChangeKind::Removed, ..*change }),
                        _ => change.kind = ChangeKind::Removed,
                    }
                }
            }
        }
        if !unseen.is_empty() {
            changes.retain(|change| change.kind != ChangeKind::Added || self.graph.edge(change.edge).contacts() > 0);
            self.release(&unseen);
        }
    }

    /// Frees the slots and names of the removed edges among `changes`.
    pub fn release(&mut self, changes: &[Change]) {
        for block in changes.chunks(BLOCK) {
            let removed = || block.iter().filter(|change| change.kind == ChangeKind::Removed);
            if block.len() > 1 {
                removed().flat_map(|change| change.ends).for_each(|end| self.nodes.prefetch(end));
                removed().flat_map(|change| change.ends).for_each(|end| self.nodes.prefetch_removal(end));
            }
            for change in removed() {
                self.graph.free.push(change.edge);
                for end in change.ends {
                    self.nodes.release(end);
                }
            }
        }
    }

    pub fn prefetch_names<'a>(&self, names: impl Iterator<Item = &'a str>) {
        self.nodes.prefetch_names(names);
    }

    pub fn waiting_events(&self) -> impl Iterator<Item = Event<'_>> {
        let mut arrivals = self.waiting.iter().peekable();
        std::iter::from_fn(move || {
            let (time, arrival @ Arrival { src, target, amount }) = arrivals.next()?;
            if arrival.is_adoption() {
                return Some(Event::adoption(self.name(src), self.items.name(target), time));
            }
            let adoption = arrivals.next_if(|(_, next)| next.amount == JOINT_ADOPTION);
            let contact = Event::contact(self.name(src), self.name(target), time);
            let item = adoption.map(|(_, adoption)| self.items.name(adoption.target));
            Some(Event { item, ..contact.with_weight(Weight::of(amount).as_f64()) })
        })
    }

    /// Starts to load the names of these edges' ends.
    pub fn prefetch_ends(&self, edges: &[EdgeId]) {
        for &edge in edges.iter() {
            self.graph.prefetch(edge);
        }
        edges.iter().flat_map(|&edge| self.graph.edge(edge).ends).for_each(|end| self.nodes.prefetch(end));
    }

    pub fn graph(&self) -> &Graph {
        &self.graph
    }

    pub fn name(&self, node: NodeId) -> &str {
        self.nodes.name(node)
    }

    pub fn weight(&self, edge: EdgeId) -> u64 {
        self.weights.of(edge, self.graph.edge(edge))
    }

    /// The whole graph as changes to an empty one.
    pub fn as_additions(&self) -> Vec<Change> {
        let added = |(edge, slot): (EdgeId, &graph::Edge)| Change {
            edge,
            ends: slot.ends,
            weight: self.weight(edge),
            kind: ChangeKind::Added,
        };
        self.graph.edges().map(added).collect()
    }

    pub fn contact_count(&self) -> usize {
        self.contacts.len()
    }

    pub fn adoption_count(&self) -> usize {
        self.adoptions.len()
    }

    pub fn waiting_count(&self) -> usize {
        self.waiting.len()
    }

    /// Whether nothing is in the window or waits for it.
    pub fn is_empty(&self) -> bool {
        self.nodes.is_empty()
    }

    /// Whether every table agrees that nothing is left.
    #[cfg(test)]
    pub fn is_drained(&self) -> bool {
        let counts = [self.graph.edge_count(), self.graph.node_count(), self.contacts.len(), self.adoptions.len()];
        counts == [0; 4]
            && self.nodes.is_empty()
            && self.items.is_empty()
            && self.graph.free.len() == self.graph.edge_bound()
    }

    /// Whether a burst has left the tables far larger than their contents need.
    pub fn is_sparse(&self) -> bool {
        self.graph.edge_bound() > (8 * (self.graph.edge_count() + self.adoptions.len())).max(1 << 14)
    }
}

fn note(changed: &mut Vec<u64>, changes: &mut Vec<Change>, change: Change) {
    let word = change.edge as usize / 64;
    let bit = 1 << (change.edge % 64);
    if word >= changed.len() {
        changed.resize(word + 1, 0);
    }
    if changed[word] & bit == 0 {
        changed[word] |= bit;
        changes.push(change);
    }
}
