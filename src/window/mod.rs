//! One graph's sliding window: events in, each tick's net changes out. It knows nothing of labels.
//!
//! A *contact* is one event between two nodes, and an *edge* is all the contacts of a pair that are inside the window.
//! An *adoption* is a node's taking up an item. A *pane* is the time between two ticks. Nodes and edges have small
//! reusable ids, which index flat tables.
//!
//! For each tick:
//! 1. The `Vocabulary` gives ids to the names of each event, and `queue` holds the resulting *arrival* for its pane.
//! 2. `advance` lets the new panes in and the old ones out, and lists one `Change` for each edge that they touched.
//! 3. The caller labels the changes and writes its records, while removed edges still have their slots.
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
mod vocabulary;
mod weights;

pub(crate) use graph::{EdgeId, Graph, Half, NodeId, pair_key};
pub(crate) use image::WindowImage;
pub use shape::WindowShape;
pub(crate) use vocabulary::Vocabulary;
pub use weights::Weighting;

use crate::model::time::{Span, Time};
use crate::support::bits::Bits;
use crate::support::prefetch::BLOCK;
use panes::{PaneQueue, Timed};
use weights::Weights;

/// The net change of one edge over one tick.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Change {
    pub edge: EdgeId,
    pub ends: [NodeId; 2],
    /// The weights before and after the change, in millionths.
    pub old_weight: u64,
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

/// A contact or an adoption that waits for its tick.
#[derive(Clone, Copy)]
pub(crate) struct Arrival {
    pub src: NodeId,
    /// A node, or an item if this is an adoption.
    pub target: u32,
    pub amount: u64,
}

/// In place of an amount, this marks an arrival as an adoption. No weight is this large.
const ADOPTION: u64 = u64::MAX;
/// An adoption that is one event with the contact before it.
const JOINT_ADOPTION: u64 = u64::MAX - 1;

impl Arrival {
    fn adoption(node: NodeId, item: u32, has_contact: bool) -> Arrival {
        Arrival { src: node, target: item, amount: if has_contact { JOINT_ADOPTION } else { ADOPTION } }
    }

    fn is_adoption(self) -> bool {
        self.amount >= JOINT_ADOPTION
    }
}

pub(crate) struct Window {
    shape: WindowShape,
    weighting: Weighting,
    decay_scale: Span,
    graph: Graph,
    weights: Weights,
    waiting: PaneQueue<Arrival>,
    contacts: PaneQueue<Contact>,
    adoptions: PaneQueue<(NodeId, u32)>,
    /// The edges that are already in this tick's changes.
    changed: Bits,
}

impl Window {
    pub fn new(shape: WindowShape, weighting: Weighting, decay_scale: Span) -> Window {
        Window {
            shape,
            weighting,
            decay_scale,
            graph: Graph::new(weighting),
            weights: Weights::new(weighting, shape.pane(), decay_scale),
            waiting: PaneQueue::new(shape.pane()),
            contacts: PaneQueue::new(shape.pane()),
            adoptions: PaneQueue::new(shape.pane()),
            changed: Bits::default(),
        }
    }

    #[inline]
    pub fn queue(&mut self, time: Time, arrival: Arrival) {
        self.waiting.push(time, arrival);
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
    /// Removed edges keep their slots until [`release`](Window::release).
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
        let Window { waiting, graph, weights, contacts, adoptions, changed, .. } = self;
        waiting.drain_before(end, |block| {
            changed.fit(graph.edge_bound() + block.len());
            if block.len() > 1 && graph.outgrows_cache() {
                for &slot in graph.free.iter().rev().take(block.len() / 2) {
                    graph.prefetch(slot);
                }
                for &Timed(_, arrival) in block {
                    graph.prefetch_pair([arrival.src, arrival.target]);
                }
            }
            for &Timed(time, arrival) in block {
                let Arrival { src, target, amount } = arrival;
                if arrival.is_adoption() {
                    adoptions.push(time, (src, target));
                    continue;
                }
                let (edge, kind) = graph.find_or_insert([src, target]);
                note(graph, edge, kind, changed, changes);
                let slot = &mut graph.edges[edge as usize];
                let contact = Contact::new(edge, usize::from(slot.ends[1] == src));
                slot.sent[contact.side()] += 1;
                weights.enter(time, contact, amount);
                contacts.push(time, contact);
            }
        });
    }

    fn expire(&mut self, start: Time, changes: &mut Vec<Change>) {
        let Window { graph, weights, contacts, adoptions, changed, .. } = self;
        changed.fit(graph.edge_bound());
        contacts.drain_before(start, |block| {
            for &Timed(_, contact) in block {
                graph.prefetch(contact.edge());
            }
            for &Timed(_, contact) in block {
                note(graph, contact.edge(), ChangeKind::Kept, changed, changes);
                graph.edges[contact.edge() as usize].sent[contact.side()] -= 1;
            }
        });
        weights.expire(start, changes.iter().map(|change| change.edge));
        adoptions.drain_before(start, |_| {});
    }

    /// Fills in the changes once all contacts are counted, and drops those of edges that came and went unseen.
    fn complete(&mut self, changes: &mut Vec<Change>) {
        let mut has_unseen = false;
        for block in changes.chunks_mut(BLOCK) {
            if block.len() > 1 && self.graph.outgrows_cache() {
                for change in block.iter() {
                    self.graph.prefetch(change.edge);
                }
                for change in block.iter().filter(|change| change.kind == ChangeKind::Kept) {
                    self.graph.prefetch_removal(change.ends);
                }
            }
            for change in block {
                self.changed.remove(change.edge);
                change.weight = self.reweigh(change.edge);
                if self.graph.edge(change.edge).contacts() > 0 {
                    continue;
                }
                self.graph.unlink(change.edge);
                if change.kind == ChangeKind::Added {
                    has_unseen = true;
                    self.graph.free.push(change.edge);
                } else {
                    change.kind = ChangeKind::Removed;
                }
            }
        }
        if has_unseen {
            changes.retain(|change| change.kind != ChangeKind::Added || self.graph.edge(change.edge).contacts() > 0);
        }
    }

    /// Brings the graph's weight of an edge up to date with its contacts, and returns it.
    #[inline]
    fn reweigh(&mut self, edge: EdgeId) -> u64 {
        if let Some(weight) = self.weights.of(edge) {
            self.graph.set_weight(edge, weight);
        }
        self.graph.weight(edge)
    }

    /// Frees the slots of the removed edges among `changes`.
    pub fn release(&mut self, changes: &[Change]) {
        let free = &mut self.graph.free;
        let mut count = free.len();
        free.resize(count + changes.len(), 0);
        for change in changes {
            free[count] = change.edge;
            count += usize::from(change.kind == ChangeKind::Removed);
        }
        free.truncate(count);
    }

    pub fn waiting(&self) -> impl Iterator<Item = (Time, Arrival)> {
        self.waiting.iter()
    }

    pub fn graph(&self) -> &Graph {
        &self.graph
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
        self.contacts.len() + self.adoptions.len() + self.waiting.len() == 0
    }

    /// Whether every table agrees that nothing is left inside.
    #[cfg(test)]
    pub fn is_drained(&self) -> bool {
        [self.graph.edge_count(), self.graph.node_count(), self.contacts.len(), self.adoptions.len()] == [0; 4]
            && self.graph.free.len() == self.graph.edge_bound()
    }

    /// Whether a burst has left the tables far larger than their contents need.
    pub fn is_sparse(&self) -> bool {
        self.graph.edge_bound() > (8 * (self.graph.edge_count() + self.adoptions.len())).max(1 << 14)
    }
}

/// Lists an edge that is about to change, unless it is listed already.
#[inline(always)]
fn note(graph: &Graph, edge: EdgeId, kind: ChangeKind, changed: &mut Bits, changes: &mut Vec<Change>) {
    if changed.insert(edge) {
        changes.push(Change { edge, ends: graph.edge(edge).ends, old_weight: graph.weight(edge), weight: 0, kind });
    }
}
