//! How many rows were used, and why the others were not.

use std::fmt;

use tiestream_core::Skip;
use tiestream_formats::Passed;
use tiestream_system::count::thousands;
use tiestream_system::metrics::METRICS;

#[derive(Clone, Copy, Default)]
pub(crate) struct RowCounts {
    pub accepted: u64,
    /// Of those accepted: how many were ahead of the clock, and how many had missed their tick.
    pub early: u64,
    pub late: u64,
    skipped: [u64; Skip::ALL.len()],
}

/// Whether a row that is skipped for this reason was wanted. The others are left out by design.
pub(super) fn is_loss(reason: Skip) -> bool {
    reason.is_error() || matches!(reason, Skip::TooOld | Skip::Future | Skip::Stray)
}

impl RowCounts {
    /// How many rows were used, or left out by design.
    pub fn not_lost(&self) -> u64 {
        let by_design = Skip::ALL.into_iter().zip(self.skipped).filter(|&(reason, _)| !is_loss(reason));
        self.accepted + by_design.map(|(_, count)| count).sum::<u64>()
    }

    pub fn has_excluded(&self) -> bool {
        self.skipped[Skip::Excluded as usize] > 0
    }

    pub fn skip(&mut self, reason: Skip) {
        self.skipped[reason as usize] += 1;
    }

    pub fn pass(&mut self, passed: Passed) {
        for (reason, count) in passed.counts() {
            self.skipped[reason as usize] += count;
        }
    }

    /// Adds what has happened since `published` to the metrics.
    pub fn publish(&self, published: &mut RowCounts) {
        METRICS.events.inc_by(self.accepted - published.accepted);
        METRICS.early_events.inc_by(self.early - published.early);
        METRICS.late_events.inc_by(self.late - published.late);
        for (reason, (now, before)) in Skip::ALL.iter().zip(self.skipped.into_iter().zip(published.skipped)) {
            if now > before {
                METRICS.skipped.with_label_values(&[<&str>::from(reason)]).inc_by(now - before);
            }
        }
        *published = *self;
    }

    /// Fails if there were rows and none was an event, since an empty answer would pass for a finding.
    pub fn check_any_used(&self) -> anyhow::Result<()> {
        let events = [Skip::OutOfRange, Skip::TooOld, Skip::Future].map(|reason| self.skipped[reason as usize]);
        let is_unused = self.accepted == 0 && events == [0; 3] && self.skipped.iter().any(|&count| count > 0);
        anyhow::ensure!(!is_unused, "no row could be used{self} see how it is read with `tiestream inspect`");
        Ok(())
    }

    pub fn log(&self) {
        // A stray is accepted first, and found out only at the end.
        let used = self.accepted.saturating_sub(self.skipped[Skip::Stray as usize]);
        let skipped: u64 = self.skipped.iter().sum();
        let [early, late] = [self.early, self.late].map(|count| Some(count).filter(|&count| count > 0));
        tracing::info!(read = used + skipped, used, skipped, early, late, "done{self}");
    }
}

impl fmt::Display for RowCounts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let reasons = Skip::ALL.iter().zip(self.skipped).filter(|(_, count)| *count > 0);
        let reasons: Vec<String> =
            reasons.map(|(reason, count)| format!("{} {}", thousands(count), reason.in_words())).collect();
        if reasons.is_empty() { f.write_str(":") } else { write!(f, ", skipping {}:", reasons.join(", ")) }
    }
}
