//! Copying a window for a snapshot.

use super::graph::Edge;
use super::panes::PaneQueue;
use super::{Contact, EdgeId, Window};
use crate::model::time::{Span, Time};
use crate::model::weight::ONE;
use crate::snapshot::{Capture, Pair};
use crate::support::deferred::{Deferred, defer};

impl Window {
    /// The edges that `keep` wants, with all adoptions. `end` is the tick, if the window has a length. O(size).
    pub fn capture(&self, end: Option<Time>, keep: impl Fn(EdgeId) -> bool) -> Deferred<Capture> {
        let kept = |(id, edge): (usize, &Edge)| match edge.contacts() > 0 && keep(id as EdgeId) {
            true => *edge,
            false => Edge { ends: edge.ends, sent: [0; 2] },
        };
        let edges: Vec<Edge> = self.graph.edges.iter().enumerate().map(kept).collect();
        let names = self.nodes.all();
        let items = self.items.all();
        let weights = self.weights.by_sender();
        let adoptions = self.adoptions.clone();
        let most = self.graph.edge_count();
        let contacts = (adoptions.len() == 0).then(|| self.contacts.clone());
        let extent = end.zip(self.shape.length());
        defer(move || {
            let pair = |(id, edge): (EdgeId, &Edge)| {
                let weights = weights(id, edge).map(|millionths| millionths / ONE as f64);
                Pair { ends: edge.ends, contacts: edge.sent, weights }
            };
            let mut pairs = Vec::with_capacity(most);
            pairs.extend((0..).zip(&edges).filter(|(_, edge)| edge.contacts() > 0).map(pair));
            let recent = contacts.map(|contacts| recent_senders(&contacts, &edges, names.len(), extent));
            let adoptions = adoptions.to_vec(|time, (node, item)| (item, node, time));
            Capture { names, pairs, items, adoptions, is_recent_sender: recent.unwrap_or_default() }
        })
    }
}

/// Who has sent something in the latest tenth of the window or, if that has no end and length, of its events.
fn recent_senders(
    contacts: &PaneQueue<Contact>,
    edges: &[Edge],
    nodes: usize,
    extent: Option<(Time, Span)>,
) -> Vec<bool> {
    let times = || contacts.iter().map(|(time, _)| time);
    let whole = || times().max().zip(times().min()).map(|(last, first)| (last, last - first));
    let since = extent.or_else(whole).map(|(end, length)| end - Span::from_micros(length.as_micros() / 10));
    let mut is_recent = vec![false; nodes];
    for (_, contact) in contacts.iter().filter(|(time, _)| Some(*time) >= since) {
        is_recent[edges[contact.edge() as usize].ends[contact.side()] as usize] = true;
    }
    is_recent
}
