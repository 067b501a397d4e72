//! Bringing a window, or one node's ties, to process 0.

use std::sync::Arc;

use hashbrown::{HashMap, HashSet};

use super::engine::ClusterEngine;
use super::graphs::{id_of, seed_of};
use super::worker::Command;
use super::{Cluster, Line};
use crate::partition::{Contact, Name, owner};
use tiestream_core::{Capture, DEFAULT_GRAPH, EngineView, Event, Limits, TieFilter, Time, Weight, start_engine};
use tiestream_formats::{Batch, Place};
use tiestream_system::threads::lock;

#[derive(Default)]
pub(super) struct Gathered {
    graph: String,
    pub capture: Capture,
    pub labels: Vec<(u64, bool)>,
}

/// A far end's name, the tie's weight, and whether it is strong.
pub type OwnTie = (String, u64, bool);

type Names = HashMap<u64, Name>;

impl Line {
    fn names(&self, ids: impl Iterator<Item = u64>) -> Names {
        let mut wanted = vec![HashSet::new(); self.workers];
        for id in ids {
            wanted[owner(id, self.workers)].insert(id);
        }
        let replies = self.ask_each(|worker| Command::Names(wanted[worker].iter().copied().collect()));
        replies.into_iter().flat_map(|reply| reply.names).map(|name| (name.id, name)).collect()
    }
}

fn event_of<'a>(contact: &Contact, names: &'a Names) -> Option<Event<'a>> {
    let [src, dst] = [&names.get(&contact.src)?.text, &names.get(&contact.dst)?.text];
    let time = Time::from_micros(contact.time);
    Some(match contact.act.amount() {
        None => Event::adoption(src, dst, time),
        Some(amount) => Event::contact(src, dst, time).with_weight(Weight::of(amount).as_f64()),
    })
}

impl Cluster {
    /// The last tick, and a node's ties from its owner, heaviest first.
    pub fn ties_of(&self, graph: &str, node: &str) -> (Option<Time>, Vec<OwnTie>) {
        let line = self.line();
        let id = id_of(node, seed_of(graph, line.seed));
        let ask = |worker| if worker == owner(id, line.workers) { Command::Halves(id) } else { Command::Pass };
        let halves: Vec<_> = line.ask_each(ask).into_iter().flat_map(|reply| reply.halves).collect();
        let names = line.names(halves.iter().map(|half| half.far));
        let mut ties: Vec<OwnTie> = halves
            .iter()
            .filter_map(|half| Some((names.get(&half.far)?.text.to_string(), half.weight, half.is_strong)))
            .collect();
        ties.sort_unstable_by(|one, other| other.1.cmp(&one.1).then_with(|| one.0.cmp(&other.0)));
        (line.closed, ties)
    }
}

impl ClusterEngine {
    /// The last graph that was gathered is kept until the next tick. One that is too large is empty.
    pub fn gather(&self, graph: &str) -> Arc<Gathered> {
        let mut kept = lock(&self.gathered);
        kept.take_if(|kept| kept.graph != graph);
        let number = self.graphs.get(graph).filter(|_| self.check_capture(graph).is_ok()).map(|graph| graph.number);
        number
            .map_or_else(Arc::default, |number| kept.get_or_insert_with(|| Arc::new(self.fetch(graph, number))).clone())
    }

    /// The contacts go through an engine that labels nothing, so the analyses see just what they would on one machine.
    fn fetch(&self, graph: &str, number: u32) -> Gathered {
        let line = self.cluster.line();
        let replies = line.ask(Command::Contacts(Some(number)));
        let names =
            line.names(replies.iter().flat_map(|reply| &reply.contacts).flat_map(|contact| [contact.src, contact.dst]));
        drop(line);
        let mut options = self.options.unlabelled();
        (options.limits.edges, options.limits.events) = (Limits::CEILING, Limits::CEILING);
        let mut engine = start_engine(options);
        let mut strong = HashSet::new();
        for reply in replies {
            strong.extend(reply.strong);
            reply
                .contacts
                .iter()
                .filter_map(|contact| event_of(contact, &names))
                .for_each(|event| _ = engine.accept(event));
        }
        // Only its limits could stop it.
        _ = match self.closed.filter(|_| self.options.window.slide().is_some()) {
            Some(tick) => engine.skip_to(tick),
            None => engine.close_all(&mut |_| {}),
        };
        let capture = engine.capture(DEFAULT_GRAPH, TieFilter::All)();
        let mut labels = engine.labels(DEFAULT_GRAPH);
        let seed = seed_of(graph, self.options.seed);
        for (pair, (_, is_strong)) in capture.pairs.iter().zip(&mut labels) {
            let [a, b] = pair.ends.map(|end| id_of(&capture.names[end as usize], seed));
            *is_strong = strong.contains(&(a.min(b), a.max(b)));
        }
        Gathered { graph: graph.into(), capture, labels }
    }

    pub fn gather_waiting(&self) -> Batch {
        let line = self.cluster.line();
        self.send_events(&line);
        let contacts: Vec<Contact> =
            line.ask(Command::Contacts(None)).into_iter().flat_map(|reply| reply.contacts).collect();
        let names = line.names(contacts.iter().flat_map(|contact| [contact.src, contact.dst]));
        let graphs: HashMap<u32, &str> =
            self.graphs.iter().map(|(name, graph)| (graph.number, name.as_str())).collect();
        let mut batch = Batch::default();
        for contact in &contacts {
            let graph = names.get(&contact.src).and_then(|name| graphs.get(&name.graph));
            if let Some((event, graph)) = event_of(contact, &names).zip(graph) {
                batch.push(event.in_graph(graph), Place::default());
            }
        }
        batch
    }
}
