//! How many rows were used, and why the others were not.

use std::fmt;

use strum::VariantArray;

use crate::event::Skip;
use crate::metrics::METRICS;
use crate::text::thousands;

#[derive(Clone, Copy, Default)]
pub(crate) struct Tally {
    pub accepted: u64,
    skipped: [u64; Skip::VARIANTS.len()],
}

impl Tally {
    pub fn skip(&mut self, reason: Skip) {
        self.skipped[reason as usize] += 1;
    }

    /// Adds what has happened since `published` to the metrics.
    pub fn publish(&self, published: &mut Tally) {
        METRICS.events.inc_by(self.accepted - published.accepted);
        for (reason, (now, before)) in Skip::VARIANTS.iter().zip(self.skipped.into_iter().zip(published.skipped)) {
            if now > before {
                METRICS.skipped.with_label_values(&[<&str>::from(reason)]).inc_by(now - before);
            }
        }
        *published = *self;
    }

    pub fn log(&self) {
        // A stray is accepted first, and found out only at the end.
        let used = self.accepted.saturating_sub(self.skipped[Skip::Stray as usize]);
        let skipped: u64 = self.skipped.iter().sum();
        tracing::info!(read = used + skipped, used, skipped, "done{self}");
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let reasons = Skip::VARIANTS.iter().zip(self.skipped).filter(|(_, count)| *count > 0);
        let reasons: Vec<String> = reasons.map(|(reason, count)| format!("{} {reason}", thousands(count))).collect();
        if reasons.is_empty() { f.write_str(":") } else { write!(f, ", skipping {}:", reasons.join(", ")) }
    }
}
