//! Copying a window for a snapshot.

use super::{EdgeId, Window};
use crate::snapshot::{Capture, Pair};
use crate::time::{Span, Time};
use crate::weight::ONE;

impl Window {
    /// The edges that `keep` wants, with all adoptions. `end` is the tick, if the window has a length. O(size).
    pub fn capture(&self, end: Option<Time>, keep: impl Fn(EdgeId) -> bool) -> Capture {
        let pair = |(id, edge): (EdgeId, &super::graph::Edge)| {
            let weights = self.weights.by_sender(id, edge).map(|millionths| millionths / ONE as f64);
            Pair { ends: edge.ends, contacts: edge.sent, weights }
        };
        let mut pairs = Vec::with_capacity(self.graph.edge_count());
        pairs.extend(self.graph.edges().filter(|(id, _)| keep(*id)).map(pair));
        Capture {
            names: self.nodes.all(),
            pairs,
            items: self.items.all(),
            adoptions: self.adoptions.to_vec(|time, (node, item)| (item, node, time)),
            is_recent_sender: if self.adoptions.len() == 0 { self.recent_senders(end) } else { Vec::new() },
        }
    }

    /// Who has sent something in the latest tenth of the window or, if that has no length, of its events.
    fn recent_senders(&self, end: Option<Time>) -> Vec<bool> {
        let times = || self.contacts.iter().map(|(time, _)| time);
        let whole = || times().max().zip(times().min()).map(|(last, first)| (last, last - first));
        let since = end
            .zip(self.shape.length())
            .or_else(whole)
            .map(|(end, length)| end - Span::from_micros(length.as_micros() / 10));
        let mut is_recent = vec![false; self.nodes.id_bound()];
        for (_, contact) in self.contacts.iter().filter(|(time, _)| Some(*time) >= since) {
            is_recent[self.graph.edge(contact.edge).ends[usize::from(contact.sender)] as usize] = true;
        }
        is_recent
    }
}
