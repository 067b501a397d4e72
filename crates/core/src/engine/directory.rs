//! The half of an engine that knows names: those of the graphs, and each graph's vocabulary.

use std::sync::Arc;

use hashbrown::HashMap;

use super::named::name_tie;
use super::notes::{Note, TieIds};
use super::trace::Trace;
use crate::model::event::is_same_graph;
use crate::model::time::Time;
use crate::record::{Body, Record};
use crate::support::prefetch::BLOCK;
use crate::window::{Vocabulary, WindowShape};

/// How many ties ahead their names are prefetched.
const AHEAD: usize = 6;
/// Fewer names than this stay in the cache.
const MIN_PREFETCHED: usize = 30_000;

/// A graph has a *slot*, by which both halves know it, for as long as it holds or expects an event.
pub(super) struct Directory {
    shape: WindowShape,
    /// By slot. A vacant one has no name.
    graphs: Vec<(Option<Arc<str>>, Box<Vocabulary>)>,
    vacant: Vec<u32>,
    by_name: HashMap<Arc<str>, u32>,
    /// The slot of the last event's graph, which is usually the next one's too.
    recent: u32,
    /// Graphs that a burst has left with far more ids than names.
    pub sparse: Vec<u32>,
    /// The steps that have not been taken away yet, if a trace is kept.
    pub trace: Option<Trace>,
}

impl Directory {
    pub fn new(shape: WindowShape) -> Directory {
        let by_name = HashMap::new();
        Directory { shape, graphs: Vec::new(), vacant: Vec::new(), by_name, recent: 0, sparse: Vec::new(), trace: None }
    }

    pub fn find(&self, graph: &str) -> Option<u32> {
        self.by_name.get(graph).copied()
    }

    #[inline(always)]
    fn find_quickly(&self, graph: &str) -> Option<u32> {
        match self.graphs.get(self.recent as usize) {
            Some((Some(name), _)) if is_same_graph(name, graph) => Some(self.recent),
            _ => self.find(graph),
        }
    }

    #[inline]
    pub fn recent_or_find(&mut self, graph: &str) -> Option<u32> {
        self.recent = self.find_quickly(graph)?;
        Some(self.recent)
    }

    /// It takes every graph to be as large as the last event's.
    pub fn outgrows_cache(&self) -> bool {
        let recent = self.graphs.get(self.recent as usize);
        recent.is_some_and(|(_, vocabulary)| vocabulary.nodes.len() * self.by_name.len() >= MIN_PREFETCHED)
    }

    /// Starts to load what giving ids to the ends of up to `BLOCK` events will touch.
    pub fn prefetch(&self, events: &[(&str, [&str; 2])]) {
        let mut found = [None; BLOCK];
        for (found, &(graph, ends)) in found.iter_mut().zip(events) {
            let names = self.find_quickly(graph).map(|slot| &self.vocabulary(slot).nodes);
            *found = names.map(|names| (names, ends.map(|name| names.prefetch_name(name))));
        }
        for (names, hashes) in found.into_iter().flatten() {
            hashes.into_iter().for_each(|hash| _ = names.prefetch_guess(hash));
        }
    }

    pub fn open(&mut self, graph: &str, mut vocabulary: Vocabulary) -> (u32, Arc<str>) {
        if self.trace.is_some() {
            vocabulary.note_new_names();
        }
        let name = Arc::<str>::from(graph);
        let entry = (Some(name.clone()), Box::new(vocabulary));
        let slot = self.vacant.pop().unwrap_or(self.graphs.len() as u32);
        match self.graphs.get_mut(slot as usize) {
            Some(place) => *place = entry,
            None => self.graphs.push(entry),
        }
        self.by_name.insert(name.clone(), slot);
        (slot, name)
    }

    pub fn vocabulary(&self, slot: u32) -> &Vocabulary {
        &self.graphs[slot as usize].1
    }

    #[inline]
    pub fn vocabulary_mut(&mut self, slot: u32) -> &mut Vocabulary {
        &mut self.graphs[slot as usize].1
    }

    pub fn traced(&mut self, slot: u32) -> Option<(&mut Trace, &mut Vocabulary)> {
        Some((self.trace.as_mut()?, &mut self.graphs[slot as usize].1))
    }

    /// Makes the records of a note. Events that came after its tick may have been given their ids already.
    #[inline]
    pub fn write(&mut self, slot: u32, end: Option<Time>, note: Note, out: &mut dyn FnMut(Record)) {
        let (Some(graph), vocabulary) = &mut self.graphs[slot as usize] else { return };
        let mut write = |body| out(Record { body, graph, window_end: end });
        match note {
            Note::Step(rest) => self.trace.iter_mut().for_each(|trace| trace.add_tick(graph, end, vocabulary, rest)),
            Note::Reset => write(Body::Reset),
            Note::Ties(ties) => {
                let prefetch = |tie: &TieIds| tie.ends.map(|end| vocabulary.nodes.prefetch(end));
                for tie in ties.iter().take(AHEAD) {
                    prefetch(tie);
                }
                for (index, &tie) in ties.iter().enumerate() {
                    ties.get(index + AHEAD).map(prefetch);
                    write(Body::Tie(name_tie(vocabulary, tie)));
                }
            }
            Note::Window(summary) => write(Body::Window(summary)),
            Note::Done => self.forget_expired(slot, end),
        }
    }

    fn forget_expired(&mut self, slot: u32, end: Option<Time>) {
        let Some((end, start)) = end.and_then(|end| Some((end, self.shape.start_of(end)?))) else { return };
        let (name, vocabulary) = &mut self.graphs[slot as usize];
        if vocabulary.latest >= Some(start) {
            vocabulary.forget_before(start, end);
            if vocabulary.nodes.is_sparse() && !self.sparse.contains(&slot) {
                self.sparse.push(slot);
            }
        } else if let Some(name) = name.take() {
            **vocabulary = Vocabulary::default();
            self.by_name.remove(&name);
            self.vacant.push(slot);
        }
    }
}
