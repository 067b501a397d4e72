//! What a decoder has found out about its input.

use super::{Dialect, Records};
use crate::app::format::batch::Batch;
use crate::app::format::time::TimeParser;

pub(crate) struct Findings<'a> {
    pub records: &'a mut Records,
    /// The encoding of text, or the name of a format that is not text.
    pub format: &'static str,
}

impl Findings<'_> {
    /// What was detected, once it has been.
    pub fn describe(&self) -> Option<String> {
        match (self.format, &self.records.dialect) {
            ("UTF-8", _) => self.records.describe(),
            (format, Dialect::Unknown) => Some(format!("{format}, as --columns {}", self.records.json.fields()?)),
            (encoding, _) => Some(format!("{encoding} {}", self.records.describe()?)),
        }
    }

    pub fn times(&self) -> &TimeParser {
        &self.records.rows.times
    }

    /// The lines and warnings that are new since the last call. `batch` is what has been decoded since then.
    pub fn take_warnings(&mut self, batch: &Batch) -> Vec<(u64, String)> {
        self.records.rows.warnings.compare_ids(batch);
        std::mem::take(&mut self.records.rows.warnings.pending)
    }
}
