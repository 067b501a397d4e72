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
mod touched;
mod vocabulary;
mod weights;

pub(crate) use graph::{EdgeId, Graph, Half, NodeId, pair_key};
pub use image::WindowImage;
pub(crate) use panes::Timed;
pub use shape::WindowShape;
pub(crate) use vocabulary::Vocabulary;
pub use weights::Gaps;
pub use weights::Weighting;

use crate::model::time::{Span, Time};
use crate::model::weight::ONE;
use crate::support::prefetch::BLOCK;
use panes::PaneQueue;
use touched::Touched;
use weights::Weights;

/// How many edges or names ahead of a list they are prefetched.
const AHEAD: usize = 16;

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
    pub fn adoption(node: NodeId, item: u32, has_contact: bool) -> Arrival {
        Arrival { src: node, target: item, amount: if has_contact { JOINT_ADOPTION } else { ADOPTION } }
    }

    pub fn is_adoption(self) -> bool {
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
    touched: Touched,
    /// The edges that this tick has left without contacts, with their ends.
    emptied: Vec<(EdgeId, [NodeId; 2])>,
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
            touched: Touched::default(),
            emptied: Vec::new(),
        }
    }

    #[inline]
    pub fn queue(&mut self, time: Time, arrival: Arrival) {
        self.waiting.push(time, arrival);
    }

    #[inline]
    pub fn queue_all(&mut self, arrivals: &[Timed<Arrival>]) {
        self.waiting.extend(arrivals);
    }

    /// The first tick at which an event enters or leaves. It is in the past if a late event waits.
    pub fn next_change(&self) -> Option<Time> {
        let oldest = self.contacts.earliest().min(self.adoptions.earliest());
        let [oldest, waiting] =
            [oldest, self.waiting.earliest()].map(|time| Some(time).filter(|_| time != Time::NEVER));
        self.shape.next_change(oldest, waiting)
    }

    /// Moves the window to end at `end`, and lists the edges that changed. Returns whether any event entered or left.
    ///
    /// The events that enter are shown to `entering`. Removed edges keep their slots until [`release`](Window::release).
    pub fn advance(&mut self, end: Time, changes: &mut Vec<Change>, entering: impl FnMut(&[Timed<Arrival>])) -> bool {
        let before = (self.waiting.len(), self.contacts.len(), self.adoptions.len());
        self.admit(end, entering);
        if let Some(start) = self.shape.start_of(end) {
            self.expire(start);
        }
        self.list_changes(changes);
        self.unlink_emptied();
        before != (self.waiting.len(), self.contacts.len(), self.adoptions.len())
    }

    fn admit(&mut self, end: Time, mut entering: impl FnMut(&[Timed<Arrival>])) {
        let Window { waiting, graph, weights, contacts, adoptions, touched, .. } = self;
        let mut pairs = [[0; 2]; BLOCK];
        let mut found = [0; BLOCK];
        waiting.drain_before(end, |block| {
            entering(block);
            touched.fit(graph.edge_bound() + block.len(), block.len());
            let mut count = 0;
            for &Timed(time, arrival @ Arrival { src, target, .. }) in block {
                if arrival.is_adoption() {
                    adoptions.push(time, (src, target));
                } else {
                    pairs[count] = [src, target];
                    count += 1;
                }
            }
            graph.find_or_insert(&pairs[..count], &mut found);
            let entering = block.iter().filter(|&&Timed(_, arrival)| !arrival.is_adoption());
            for (&Timed(time, Arrival { src, amount, .. }), &edge) in entering.zip(&found) {
                let slot = &mut graph.edges[edge as usize];
                touched.note(edge, slot);
                let contact = Contact::new(edge, usize::from(slot.ends[1] == src));
                slot.sent[contact.side()] += 1;
                weights.enter(time, contact, amount);
                contacts.push(time, contact);
            }
        });
    }

    fn expire(&mut self, start: Time) {
        let Window { graph, weights, contacts, adoptions, touched, .. } = self;
        contacts.drain_before(start, |block| {
            touched.fit(graph.edge_bound(), block.len());
            for &Timed(_, contact) in block {
                graph.prefetch(contact.edge());
            }
            for &Timed(_, contact) in block {
                let slot = &mut graph.edges[contact.edge() as usize];
                touched.note(contact.edge(), slot);
                slot.sent[contact.side()] -= 1;
            }
        });
        weights.expire(start, touched.list().iter().map(|&(edge, _)| edge));
        adoptions.drain_before(start, |_| {});
    }

    /// Lists a change for each touched edge, but for those that came and went unseen.
    fn list_changes(&mut self, changes: &mut Vec<Change>) {
        let Window { graph, weights, touched, emptied, .. } = self;
        let list = touched.list();
        emptied.resize(list.len(), (0, [0; 2]));
        let mut count = 0;
        changes.reserve(list.len());
        for (index, &(edge, old_contacts)) in list.iter().enumerate() {
            if let Some(&(ahead, _)) = list.get(index + AHEAD) {
                graph.prefetch(ahead);
            }
            let old_weight = graph.weight_at(edge, old_contacts.into());
            if let Some(weight) = weights.of(edge) {
                graph.set_weight(edge, weight);
            }
            let slot = graph.edge(edge);
            let is_empty = slot.contacts() == 0;
            emptied[count] = (edge, slot.ends);
            count += usize::from(is_empty);
            let kind = [ChangeKind::Kept, ChangeKind::Added, ChangeKind::Removed]
                .get(usize::from(old_contacts == 0) + 2 * usize::from(is_empty));
            if let Some(&kind) = kind {
                changes.push(Change { edge, ends: slot.ends, old_weight, weight: graph.weight(edge), kind });
            }
        }
        emptied.truncate(count);
        touched.clear();
    }

    fn unlink_emptied(&mut self) {
        for block in self.emptied.chunks(BLOCK) {
            if block.len() > 1 && self.graph.outgrows_cache() {
                for &(_, ends) in block {
                    self.graph.prefetch_ends(ends);
                }
            }
            for &(edge, ends) in block {
                self.graph.unlink(edge, ends);
            }
        }
    }

    /// Frees the slots of the edges that the last `advance` removed.
    pub fn release(&mut self) {
        self.graph.free.extend(self.emptied.drain(..).map(|(edge, _)| edge));
    }

    /// Passes on the events in the window, as they arrived: the contacts, and then the adoptions.
    pub fn held(&self, mut each: impl FnMut(Timed<Arrival>)) {
        let mut amounts = self.weights.amounts()().into_iter();
        self.contacts.iter().for_each(|(time, contact)| {
            let ends = self.graph.edge(contact.edge()).ends;
            let amount = amounts.next().unwrap_or(ONE);
            each(Timed(time, Arrival { src: ends[contact.side()], target: ends[1 - contact.side()], amount }))
        });
        self.adoptions.iter().for_each(|(time, (node, item))| each(Timed(time, Arrival::adoption(node, item, false))));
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
