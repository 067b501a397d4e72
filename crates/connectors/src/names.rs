//! How messages name the place that an event came from.

use anyhow::anyhow;

use tiestream_formats::{Blame, Fault, Place};

/// What messages call each source of a `Place`.
#[derive(Clone)]
pub struct SourceNames {
    names: Vec<String>,
    unit: &'static str,
}

impl SourceNames {
    pub fn lines(names: impl IntoIterator<Item = String>) -> SourceNames {
        SourceNames { names: names.into_iter().collect(), unit: "line" }
    }

    pub fn offsets(names: impl IntoIterator<Item = String>) -> SourceNames {
        SourceNames { unit: "offset", ..SourceNames::lines(names) }
    }

    pub fn push(&mut self, name: String) {
        self.names.push(name);
    }

    pub fn name(&self, source: u32) -> String {
        self.names.get(source as usize).cloned().unwrap_or_default()
    }

    pub fn describe(&self, place: Place) -> String {
        format!("{}, {} {}", self.name(place.source), self.unit, place.position)
    }
}

/// The error that `--on-error fail` stops with.
pub fn describe_reject(place: &str, fault: &Fault) -> anyhow::Error {
    let skip = if fault.blame == Blame::Input { "" } else { ". To leave out such rows, pass --on-error skip" };
    anyhow!("{place}: {}{skip}", fault.cause)
}
