//! A *trace*: what an engine's ticks did, as bytes, from which any of their windows can be built again with its labels.
//!
//! It is a list of *steps*. A step is one tick of one graph: the names that were given ids since its last step, the ties
//! that joined or left the strong set, and the events that entered. What leaves follows from the window's length. A
//! *base* is a step that starts its graph afresh, with all names, the whole strong set and all events in the window.
//!
//! Traces are stored, so these bytes must never change. Single numbers and tables are as in `packing`.
//!
//! | In `numbers`, for each step | In `text` |
//! |---|---|
//! | 1 for a base, plus 2 if it has an end | |
//! | its end in microseconds, less that of the step before | |
//! | the lengths of the graph's name, of the other names together, and of the rest | the graph's name |
//! | a table of nodes, and one of items: id, length | their names |
//! | a table of ties: two ids, 1 if it is strong now | |
//! | a table of events: time less that of the one before or the end, sender, node or item, 1 for an item, millionths | |

mod packing;
mod playback;
#[cfg(test)]
mod tests;

pub use playback::{Eraser, PastWindow, Playback, Traced};

use super::Engine;
use super::named::NamedGraph;
use super::notes::TieIds;
use crate::model::time::Time;
use crate::model::weight::ONE;
use crate::record::Label;
use crate::window::{Arrival, Timed, Vocabulary};
use packing::{TableWriter, put, take};

#[derive(Default)]
pub struct Trace {
    pub numbers: Vec<u8>,
    /// Kept apart, since it compresses far better than the numbers.
    pub text: String,
    last_end: i64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("its contents make no sense")]
pub struct Malformed;

#[derive(Clone, Copy)]
pub struct Step<'a> {
    pub graph: &'a str,
    /// Its tick. That of a base is the graph's last, if it has had one.
    pub end: Option<Time>,
    pub is_base: bool,
    tables: &'a [u8],
    names: &'a str,
}

/// The tables of one step that need no names, so that the thread of a tick can write them.
#[derive(Default)]
pub(super) struct StepWriter {
    ties: TableWriter<3>,
    events: TableWriter<5>,
    last_time: i64,
}

impl StepWriter {
    pub fn start(&mut self, end: Option<Time>) {
        self.ties.clear();
        self.events.clear();
        self.last_time = end.map_or(0, Time::as_micros);
    }

    #[inline]
    pub fn event(&mut self, Timed(time, arrival): Timed<Arrival>) {
        let gap = time.as_micros().wrapping_sub(std::mem::replace(&mut self.last_time, time.as_micros()));
        let amount = if arrival.is_adoption() { ONE } else { arrival.amount };
        self.events.push([gap, arrival.src.into(), arrival.target.into(), arrival.is_adoption().into(), amount as i64]);
    }

    #[inline]
    pub fn tie(&mut self, [a, b]: [u32; 2], is_strong: bool) {
        self.ties.push([a.into(), b.into(), is_strong.into()]);
    }

    pub fn finish(&mut self) -> [&[u8]; 2] {
        [self.ties.finish(), self.events.finish()]
    }
}

impl Trace {
    pub fn of(numbers: Vec<u8>, text: String) -> Trace {
        Trace { numbers, text, last_end: 0 }
    }

    pub fn is_empty(&self) -> bool {
        self.numbers.is_empty()
    }

    /// `names` has nodes and then items, each with its id. `rest` is what a `StepWriter` has finished.
    fn add<'a>(
        &mut self,
        (graph, end, is_base): (&str, Option<Time>, bool),
        names: [impl Iterator<Item = (u32, &'a str)>; 2],
        rest: [&[u8]; 2],
    ) {
        self.text.push_str(graph);
        let first_name = self.text.len();
        let mut tables = [TableWriter::<2>::default(), TableWriter::default()];
        for (table, names) in tables.iter_mut().zip(names) {
            for (id, name) in names {
                table.push([id.into(), name.len() as i64]);
                self.text.push_str(name);
            }
        }
        let [nodes, items] = tables.each_mut().map(TableWriter::finish);
        let tables = [nodes, items, rest[0], rest[1]];
        put(&mut self.numbers, i64::from(is_base) + 2 * i64::from(end.is_some()));
        if let Some(end) = end.map(Time::as_micros) {
            put(&mut self.numbers, end.wrapping_sub(std::mem::replace(&mut self.last_end, end)));
        }
        for length in [graph.len(), self.text.len() - first_name, tables.iter().map(|table| table.len()).sum()] {
            put(&mut self.numbers, length as i64);
        }
        tables.iter().for_each(|table| self.numbers.extend_from_slice(table));
    }

    pub(super) fn add_tick(&mut self, graph: &str, end: Option<Time>, vocabulary: &mut Vocabulary, rest: [&[u8]; 2]) {
        self.add((graph, end, false), [vocabulary.nodes.new_names(), vocabulary.items.new_names()], rest);
        vocabulary.note_new_names();
    }

    fn add_base(&mut self, NamedGraph { tenant, vocabulary }: NamedGraph) {
        let mut step = StepWriter::default();
        step.start(tenant.changed_at);
        for TieIds { ends, .. } in tenant.ties().filter(|tie| tie.label == Label::Strong) {
            step.tie(ends, true);
        }
        tenant.window.held(|arrival| step.event(arrival));
        // A name whose events have all left keeps its id until it is swept, and may come back as no new name.
        let names = tenant.window.names(vocabulary, None);
        let numbered = names.each_ref().map(|names| (0..).zip(names.iter().map(|name| name.as_str())));
        self.add((&tenant.name, tenant.changed_at, true), numbered, step.finish());
    }

    /// After an error there are no more.
    pub fn steps(&self) -> impl Iterator<Item = Result<Step<'_>, Malformed>> {
        let (mut numbers, mut text, mut last_end) = (&self.numbers[..], &self.text[..], 0i64);
        let mut next = move || {
            let mut rest = std::mem::take(&mut numbers);
            let Some(_) = rest.first() else { return Ok(None) };
            let kind = take(&mut rest)?;
            if kind & 2 != 0 {
                last_end = last_end.wrapping_add(take(&mut rest)?);
            }
            let (graph, names, tables);
            (graph, text) = text.split_at_checked(take(&mut rest)? as usize).ok_or(Malformed)?;
            (names, text) = text.split_at_checked(take(&mut rest)? as usize).ok_or(Malformed)?;
            let length = take(&mut rest)? as usize;
            (tables, numbers) = rest.split_at_checked(length).ok_or(Malformed)?;
            let end = (kind & 2 != 0).then_some(Time::from_micros(last_end));
            Ok(Some(Step { graph, end, is_base: kind & 1 != 0, tables, names }))
        };
        std::iter::from_fn(move || next().transpose())
    }
}

impl Engine {
    /// The engine must have caught up.
    pub(super) fn restart_trace(&mut self) {
        self.assert_caught_up();
        self.tenants.start_trace();
        self.directory.trace = Some(Trace::default());
        let slots: Vec<u32> = self.graphs().into_iter().filter_map(|graph| self.directory.find(graph)).collect();
        slots.into_iter().for_each(|slot| self.trace_base(slot));
    }

    /// It does nothing unless there is a trace. O(size of the window).
    pub(super) fn trace_base(&mut self, slot: u32) {
        if let Some(((trace, vocabulary), tenant)) = self.directory.traced(slot).zip(self.tenants.get(slot)) {
            trace.add_base(NamedGraph { tenant, vocabulary });
            vocabulary.note_new_names();
        }
    }
}
