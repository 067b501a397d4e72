//! What a tick has to say, in ids.

use std::ops::Range;

use crate::model::time::Time;
use crate::record::{Label, WindowSummary};
use crate::window::NodeId;

#[derive(Clone, Copy)]
pub(super) struct TieIds {
    pub ends: [NodeId; 2],
    pub weight: u64,
    pub label: Label,
}

#[derive(Clone, Copy)]
pub(super) enum Note<'a> {
    /// What a `StepWriter` has finished. It comes only while a trace is kept.
    Step([&'a [u8]; 2]),
    Reset,
    Ties(&'a [TieIds]),
    Window(&'a WindowSummary),
    /// The graph has no more to say at this tick.
    Done,
}

/// Takes each note with its graph's slot and its window's end.
pub(super) type Notes<'a> = dyn FnMut(u32, Option<Time>, Note) + 'a;

/// Notes that are kept for another thread.
#[derive(Default)]
pub(super) struct Journal {
    entries: Vec<(u32, Option<Time>, Entry)>,
    ties: Vec<TieIds>,
    summaries: Vec<WindowSummary>,
    steps: Vec<u8>,
}

enum Entry {
    Step(Range<usize>),
    Reset,
    Ties(Range<usize>),
    Window(usize),
    Done,
}

impl Journal {
    pub fn add(&mut self, slot: u32, end: Option<Time>, note: Note) {
        let entry = match note {
            Note::Step(tables) => {
                let start = self.steps.len();
                tables.iter().for_each(|table| self.steps.extend_from_slice(table));
                Entry::Step(start..self.steps.len())
            }
            Note::Reset => Entry::Reset,
            Note::Ties(ties) => {
                self.ties.extend_from_slice(ties);
                // Another graph's ties, or another tick's, come only after a `Done`.
                if let Some((.., Entry::Ties(range))) = self.entries.last_mut() {
                    range.end = self.ties.len();
                    return;
                }
                Entry::Ties(self.ties.len() - ties.len()..self.ties.len())
            }
            Note::Window(summary) => {
                self.summaries.push(summary.clone());
                Entry::Window(self.summaries.len() - 1)
            }
            Note::Done => Entry::Done,
        };
        self.entries.push((slot, end, entry));
    }

    /// Passes on the notes in their order, and forgets them.
    pub fn drain(&mut self, notes: &mut Notes) {
        for (slot, end, entry) in self.entries.drain(..) {
            let note = match entry {
                Entry::Step(range) => Note::Step([&self.steps[range], &[]]),
                Entry::Reset => Note::Reset,
                Entry::Ties(range) => Note::Ties(&self.ties[range]),
                Entry::Window(index) => Note::Window(&self.summaries[index]),
                Entry::Done => Note::Done,
            };
            notes(slot, end, note);
        }
        self.ties.clear();
        self.summaries.clear();
        self.steps.clear();
    }
}
