//! A bound on how often something is logged.

use tiestream_core::{Span, Time};

const BURST: u32 = 10;
const PERIOD: Span = Span::from_secs(10);

#[derive(Default)]
pub struct Throttle {
    period_end: Option<Time>,
    used: u32,
}

impl Throttle {
    /// Whether a line may be logged now. The first refusal of a period says that lines are being held back.
    pub fn allows(&mut self, now: Time) -> bool {
        if self.period_end.is_none_or(|end| now >= end) {
            self.period_end = Some(now + PERIOD);
            self.used = 0;
        }
        self.used = self.used.saturating_add(1);
        if self.used == BURST + 1 {
            tracing::warn!("more warnings like these are held back for up to {PERIOD}");
        }
        self.used <= BURST
    }
}
