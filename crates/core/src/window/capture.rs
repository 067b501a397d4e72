//! Copying a window for a snapshot.

use compact_str::CompactString;

use super::graph::Edge;
use super::panes::PaneQueue;
use super::{Contact, EdgeId, Vocabulary, Window};
use crate::model::time::{Span, Time};
use crate::model::weight::ONE;
use crate::snapshot::{self, Capture, ContactLog, Pair, PairTimes, SLICES, Snapshot, Timeline};
use crate::support::deferred::{Deferred, defer};

impl Window {
    /// The contacts that wait for their tick, without a graph.
    pub fn gathered(&self, vocabulary: &Vocabulary) -> Snapshot {
        let contacts = self.waiting.iter().filter(|(_, arrival)| !arrival.is_adoption());
        let contacts =
            contacts.map(|(time, arrival)| snapshot::Contact { time, from: arrival.src, to: arrival.target });
        Snapshot::of_contacts(vocabulary.nodes.all(None), self.waiting.len(), contacts)
    }

    /// The names of its nodes and of its items at the tick `end`, by id.
    pub fn names(&self, vocabulary: &Vocabulary, end: Option<Time>) -> [Vec<CompactString>; 2] {
        [&vocabulary.nodes, &vocabulary.items].map(|names| names.all(end.and_then(|end| self.shape.start_of(end))))
    }

    /// The edges that `keep` wants, with all adoptions. `end` is the last tick, if there has been one. O(size).
    pub fn capture(
        &self,
        [names, items]: [Vec<CompactString>; 2],
        end: Option<Time>,
        keep: impl Fn(EdgeId) -> bool,
    ) -> Deferred<Capture> {
        let kept = |(id, edge): (usize, &Edge)| match edge.contacts() > 0 && keep(id as EdgeId) {
            true => *edge,
            false => Edge { ends: edge.ends, sent: [0; 2] },
        };
        let edges: Vec<Edge> = self.graph.edges.iter().enumerate().map(kept).collect();
        let start = end.and_then(|end| self.shape.start_of(end));
        let weights = self.weights.by_sender();
        let adoptions = self.adoptions.clone();
        let most = self.graph.edge_count();
        let contacts = self.contacts.clone();
        let tick = end.filter(|_| self.shape.slide().is_some());
        let length = end.zip(start).map(|(end, start)| end - start);
        defer(move || {
            let pair = |(id, edge): (EdgeId, &Edge)| {
                let weights = weights(id, edge).map(|millionths| millionths / ONE as f64);
                Pair { ends: edge.ends, contacts: edge.sent, weights }
            };
            let mut pairs = Vec::with_capacity(most);
            pairs.extend((0..).zip(&edges).filter(|(_, edge)| edge.contacts() > 0).map(pair));
            let is_recent_sender = match adoptions.len() {
                0 => recent_senders(&contacts, &edges, names.len(), end.zip(length)),
                _ => Vec::new(),
            };
            let timeline = extent(&contacts, tick, length).map(|extent| timeline(&contacts, &edges, extent));
            // An event without a time counts as at the epoch.
            let has_times = tick.is_some() || contacts.iter().any(|(time, _)| time != Time::EPOCH);
            let log = has_times.then(|| log(contacts, &edges));
            let adoptions = adoptions.to_vec(|time, (node, item)| (item, node, time));
            Capture { names, pairs, items, adoptions, is_recent_sender, timeline, log, labels: Vec::new() }
        })
    }
}

/// The window's end and length. Where it has none they come from its contacts, less any few that lie far from the rest.
fn extent(contacts: &PaneQueue<Contact>, tick: Option<Time>, length: Option<Span>) -> Option<(Time, Span)> {
    if let Some(extent) = tick.zip(length) {
        return Some(extent);
    }
    let mut times = contacts.to_vec(|time, _| time);
    let first = *times.iter().min()?;
    let last = *times.iter().max()?;
    let few = times.len() / 200;
    let rank = times.len() - 1 - few;
    let early = *times.select_nth_unstable(few).1;
    let late = *times.select_nth_unstable(rank).1;
    let margin = Span::from_micros((late - early).as_micros() / 4);
    let start = if first < early - margin { early } else { first };
    let end = tick.unwrap_or(if last > late + margin { late } else { last });
    Some((end, end - start.min(end)))
}

fn timeline(contacts: &PaneQueue<Contact>, edges: &[Edge], (end, length): (Time, Span)) -> Timeline {
    let slice = Span::from_micros((length.as_micros() as u64).div_ceil(SLICES.into()) as i64);
    let mut timeline = Timeline { end, slice, pairs: vec![PairTimes::NONE; edges.len()] };
    contacts.iter().for_each(|(time, contact)| {
        let bit = 1 << timeline.slice_of(time);
        let pair = &mut timeline.pairs[contact.edge() as usize];
        pair.first[contact.side()] = pair.first[contact.side()].min(time);
        pair.slices |= bit;
    });
    let mut edges = edges.iter();
    timeline.pairs.retain(|_| edges.next().is_some_and(|edge| edge.contacts() > 0));
    timeline
}

fn log(contacts: PaneQueue<Contact>, edges: &[Edge]) -> ContactLog {
    let slots = (0..).zip(edges).filter(|(_, edge)| edge.contacts() > 0).map(|(slot, _)| slot).collect();
    ContactLog::new(contacts.len(), slots, move |visit| {
        contacts.iter().for_each(|(time, contact)| visit(time, contact.edge(), contact.side()))
    })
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
