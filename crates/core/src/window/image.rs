//! A window as plain data, from which an identical one can be built.

use std::collections::BTreeSet;

use compact_str::CompactString;

use super::{Arrival, Contact, EdgeId, JOINT_ADOPTION, Window};
use crate::model::time::Time;
use crate::support::deferred::{Deferred, defer};

/// Nodes and items are indices into the lists of names, and edges are slots. Lists keep their queue's order.
#[derive(Default)]
pub struct WindowImage {
    pub nodes: Vec<CompactString>,
    pub items: Vec<CompactString>,
    /// The ends of every slot, vacant ones too.
    pub edges: Vec<[u32; 2]>,
    pub vacant: Vec<EdgeId>,
    /// Each contact's time, its edge, and which end sent it.
    pub contacts: Vec<(Time, EdgeId, u8)>,
    /// One for each contact under `sum`, else empty.
    pub amounts: Vec<u64>,
    pub adoptions: Vec<(Time, u32, u32)>,
    /// A sender, then a node and an amount, or an item and none.
    pub waiting: Vec<(Time, u32, u32, Option<u64>)>,
}

impl WindowImage {
    /// Removes every event of the nodes that `is_erased` names. Returns whether the window lost a contact.
    pub(crate) fn erase(&mut self, is_erased: impl Fn(&str) -> bool) -> bool {
        let erased: Vec<bool> = self.nodes.iter().map(|node| is_erased(node)).collect();
        let is_kept = |node: u32| erased.get(node as usize) != Some(&true);
        self.adoptions.retain(|&(_, node, _)| is_kept(node));
        self.waiting.retain(|&(_, src, target, amount)| is_kept(src) && (amount.is_none() || is_kept(target)));
        let keeps = |&(_, edge, _): &(Time, EdgeId, u8)| {
            self.edges.get(edge as usize).is_none_or(|ends| ends.iter().all(|&end| is_kept(end)))
        };
        let emptied: BTreeSet<EdgeId> =
            self.contacts.iter().filter(|it| !keeps(it)).map(|&(_, edge, _)| edge).collect();
        let mut contacts = self.contacts.iter();
        self.amounts.retain(|_| contacts.next().is_none_or(keeps));
        self.contacts.retain(keeps);
        self.vacant.extend(&emptied);
        !emptied.is_empty()
    }

    /// Closes up the vacant slots, and returns each old slot's new number.
    pub fn compact(&mut self) -> Vec<EdgeId> {
        let mut renumbered = vec![0; self.edges.len()];
        for slot in self.vacant.drain(..) {
            renumbered[slot as usize] = EdgeId::MAX;
        }
        let old = std::mem::take(&mut self.edges);
        for (new, ends) in renumbered.iter_mut().zip(old).filter(|(new, _)| **new != EdgeId::MAX) {
            *new = self.edges.len() as EdgeId;
            self.edges.push(ends);
        }
        for (_, edge, _) in self.contacts.iter_mut() {
            *edge = renumbered[*edge as usize];
        }
        renumbered
    }
}

impl Window {
    /// It has no names yet.
    pub fn image(&self) -> Deferred<WindowImage> {
        let arrival =
            |time, Arrival { src, target, amount }| (time, src, target, Some(amount).filter(|&a| a < JOINT_ADOPTION));
        let amounts = self.weights.amounts();
        let edges = self.graph.edges.iter().map(|edge| edge.ends).collect();
        let vacant = self.graph.free.clone();
        let contacts = self.contacts.clone();
        let adoptions = self.adoptions.clone();
        let waiting = self.waiting.clone();
        defer(move || WindowImage {
            nodes: Vec::new(),
            items: Vec::new(),
            edges,
            vacant,
            contacts: contacts.to_vec(|time, contact| (time, contact.edge(), contact.side() as u8)),
            amounts: amounts(),
            adoptions: adoptions.to_vec(|time, (node, item)| (time, node, item)),
            waiting: waiting.to_vec(arrival),
        })
    }

    /// A window built afresh from this one's events.
    pub fn recounted(&self) -> Option<Window> {
        Window::new(self.shape, self.weighting, self.decay_scale).restore(&self.image()())
    }

    /// Fills this new window from `image`, whose ids are a vocabulary's. Returns `None` if the image contradicts itself.
    pub fn restore(mut self, image: &WindowImage) -> Option<Window> {
        let mut sent = vec![[0u32; 2]; image.edges.len()];
        for &(_, edge, sender) in &image.contacts {
            *sent.get_mut(edge as usize)?.get_mut(usize::from(sender))? += 1;
        }
        for (&[a, b], &sent) in image.edges.iter().zip(&sent) {
            if sent == [0, 0] {
                self.graph.push_vacant();
                continue;
            }
            (a != b && !self.graph.joined(a, b)).then_some(())?;
            let edge = self.graph.insert([a, b]);
            self.graph.edges[edge as usize].sent = sent;
        }
        let mut vacant = image.vacant.clone();
        vacant.sort_unstable();
        vacant.into_iter().eq((0..).zip(&sent).filter(|(_, sent)| **sent == [0, 0]).map(|(id, _)| id)).then_some(())?;
        self.graph.free.clone_from(&image.vacant);

        let valid = |time: Time| time.is_valid().then_some(time);
        for (index, &(time, edge, sender)) in image.contacts.iter().enumerate() {
            let contact = Contact::new(edge, sender.into());
            self.contacts.push(valid(time)?, contact);
            self.weights.enter(time, contact, image.amounts.get(index).copied().unwrap_or(0));
        }
        for (edge, _) in (0..).zip(&sent).filter(|(_, sent)| **sent != [0, 0]) {
            if let Some(weight) = self.weights.of(edge) {
                self.graph.set_weight(edge, weight);
            }
        }
        for &(time, adopter, adopted) in &image.adoptions {
            self.adoptions.push(valid(time)?, (adopter, adopted));
        }
        for &(time, src, target, amount) in &image.waiting {
            match amount {
                Some(JOINT_ADOPTION..) => return None,
                Some(_) if src == target => return None,
                Some(amount) => self.queue(valid(time)?, Arrival { src, target, amount }),
                None => self.queue(valid(time)?, Arrival::adoption(src, target, false)),
            }
        }
        Some(self)
    }
}
