//! When the pairs of a snapshot were in contact. It takes 24 bytes for a pair, however many contacts that has had.

use crate::model::time::{Span, Time};

/// The window is cut into this many equal slices of time.
pub(crate) const SLICES: u32 = u64::BITS;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PairTimes {
    /// When each end first contacted the other, or `Time::NEVER`.
    pub first: [Time; 2],
    /// A bit for each slice with a contact. The oldest slice is the lowest bit.
    pub slices: u64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Timeline {
    pub end: Time,
    /// The length of a slice. It is zero if the window has no length and all its contacts have one time.
    pub slice: Span,
    /// In the order of the capture's pairs.
    pub pairs: Vec<PairTimes>,
}

impl PairTimes {
    pub const NONE: PairTimes = PairTimes { first: [Time::NEVER; 2], slices: 0 };
}

impl Timeline {
    /// A time outside the window counts for the nearest slice.
    #[inline]
    pub fn slice_of(&self, time: Time) -> u32 {
        let before_end = (self.end - time).as_micros().saturating_sub(1).max(0);
        let age = before_end / self.slice.as_micros().max(1);
        SLICES - 1 - age.min(i64::from(SLICES) - 1) as u32
    }
}
