//! Doubts: things that are read by the rules, but may not be what the user meant.
//!
//! A reader raises each kind once, in its `Warnings`. All readers of a run then hand theirs to one `Told`, which logs
//! what is new and keeps it for the report.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex};

use super::detect::doubts::mass_mail::MailSizes;
use super::ids::ABOUT_BIPARTITE;
use tiestream_core::quoted;
use tiestream_system::threads::lock;

/// Many files may each have their own example of one kind of doubt.
const MOST_OF_A_KIND: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DoubtKind {
    Comment,
    MissingWeight,
    NegativeWeight,
    MissingField,
    MissingTested,
    NearMiss,
    List,
    RoundedId,
    Spelling,
    Placeholder,
    UnsetTime,
    LocalTime,
    YearFirst,
    MailDate,
    MailAddress,
    GuessedEnds,
    Copies,
    Clock,
    OtherEnds,
    UntakenTime,
    OtherTime,
    OtherEpoch,
    Removal,
    TwoKinds,
    StoredDialect,
    TestedList,
    MassMail,
    NearlyExcluded,
}

impl DoubtKind {
    /// What can be said of it without quoting the input. `None` if its text quotes no more than the names of fields.
    pub fn gist(self) -> Option<&'static str> {
        use DoubtKind::*;
        Some(match self {
            Comment | MissingWeight | NegativeWeight | MissingField | MissingTested | Copies | Clock
            | StoredDialect | TestedList | MassMail | NearlyExcluded | UnsetTime => return None,
            NearMiss => "a value is nearly one that --where tests",
            List => "a cell is read as one node, but may be a list for --split",
            RoundedId => "a spreadsheet may have rounded the ids",
            Spelling => "two ids are spelled nearly alike",
            Placeholder => "an id may be a placeholder for no node",
            LocalTime | YearFirst | MailDate | UntakenTime | OtherTime | OtherEpoch => "the times may be misread",
            GuessedEnds | OtherEnds | TwoKinds | MailAddress => "the senders and recipients may be misread",
            Removal => "some rows may be removals, and not contacts",
        })
    }
}

#[derive(Clone, Debug)]
pub struct Doubt {
    pub kind: DoubtKind,
    /// The line or offset, unless it is about the whole input.
    pub position: Option<u64>,
    /// The cause, and the flag that settles it.
    pub text: String,
    /// Whether another reading is at least as likely, and gives another graph. A command on files then stops.
    pub is_question: bool,
}

impl Doubt {
    pub fn new(kind: DoubtKind, text: String) -> Doubt {
        Doubt { kind, position: None, text, is_question: false }
    }

    pub(crate) fn asked_if(self, is_question: bool) -> Doubt {
        Doubt { is_question, ..self }
    }

    pub(super) fn at(self, position: u64) -> Doubt {
        Doubt { position: Some(position), ..self }
    }
}

#[derive(Default)]
pub struct Warnings {
    /// A bit for each kind.
    raised: u32,
    /// Those that are still to be told.
    pub pending: Vec<Doubt>,
}

impl Warnings {
    #[inline]
    pub fn has(&self, kind: DoubtKind) -> bool {
        self.raised >> kind as u32 & 1 == 1
    }

    pub fn add(&mut self, doubt: Doubt) {
        if !self.has(doubt.kind) {
            self.raised |= 1 << doubt.kind as u32;
            self.pending.push(doubt);
        }
    }

    /// The same, for a row. Its text is made only the first time.
    #[inline]
    pub fn raise<T: Into<String>>(&mut self, kind: DoubtKind, position: u64, text: impl FnOnce() -> T) {
        if !self.has(kind) {
            self.add(Doubt::new(kind, text().into()).at(position));
        }
    }

    pub fn miss_field(&mut self, position: u64) {
        self.raise(
            DoubtKind::MissingField,
            position,
            || "a field that --columns names is not in this event; check its spelling",
        );
    }

    pub fn doubt_list(&mut self, cell: &str, mark: char, position: u64) {
        self.raise(DoubtKind::List, position, || {
            format!("{} is one node; if it is a list, pass --split '{mark}', and if not, --split none", quoted(cell))
        });
    }
}

/// The doubts that a run has logged. Every copy shares them.
#[derive(Clone, Debug, Default)]
pub struct Told {
    doubts: Arc<Mutex<Vec<Doubt>>>,
    is_bipartite: Arc<AtomicBool>,
    pub(crate) mail_sizes: Arc<Mutex<MailSizes>>,
}

impl Told {
    /// `unit` is what the positions of the input with this `name` count.
    pub fn tell(&self, doubt: &Doubt, name: &str, unit: &str) {
        let mut told = lock(&self.doubts);
        let alike = || told.iter().filter(|earlier| earlier.kind == doubt.kind);
        if alike().count() < MOST_OF_A_KIND && alike().all(|earlier| earlier.text != doubt.text) {
            let place = doubt.position.map_or(String::new(), |position| format!(", {unit} {position}"));
            tracing::warn!("{name}{place}: {}", doubt.text);
            told.push(doubt.clone());
        }
    }

    /// Says, once, what the labels of a bipartite graph mean.
    pub(super) fn note_bipartite(&self) {
        if !self.is_bipartite.swap(true, Ordering::Relaxed) {
            tracing::info!("{ABOUT_BIPARTITE}");
        }
    }

    pub fn is_bipartite(&self) -> bool {
        self.is_bipartite.load(Ordering::Relaxed)
    }

    pub fn all(&self) -> Vec<Doubt> {
        lock(&self.doubts).clone()
    }
}
