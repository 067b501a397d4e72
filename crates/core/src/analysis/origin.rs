//! Where the names in a user's list came from, for messages about them.

use super::AnalysisError;
use crate::snapshot::Snapshot;
use crate::support::text::quoted;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Origin {
    /// The file, and the line of each row. Both are empty for a list that a program made.
    pub file: String,
    pub lines: Vec<u64>,
    /// In a stream, a name that the graph lacks is no mistake.
    pub may_have_expired: bool,
}

impl Origin {
    pub(super) fn locate(&self, row: Option<usize>, fault: &str) -> String {
        match row.map(|row| (row, self.lines.get(row))) {
            Some((_, Some(line))) => format!("{}, line {line}: {fault}", self.file),
            Some((row, None)) => format!("row {}: {fault}", row + 1),
            None => fault.into(),
        }
    }

    pub(super) fn find(
        &self,
        snapshot: &Snapshot,
        name: &str,
        row: Option<usize>,
    ) -> Result<Option<u32>, AnalysisError> {
        match snapshot.number(name) {
            None if !self.may_have_expired => Err(AnalysisError::unsuitable(
                self.locate(row, &format!("{} is not in the graph: check its spelling", quoted(name))),
            )),
            found => Ok(found),
        }
    }
}
