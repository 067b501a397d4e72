//! Event time: the order of partitions' messages, when a tick may close, and where the stream stands.
//! It knows nothing of graphs.

mod ledger;
mod merge;
mod position;
mod watermark;

pub(crate) use ledger::{Ledger, Milestones};
pub(crate) use merge::{Merger, Messages};
pub(crate) use position::{Bookmark, Position, Progress, Unfinished};
pub(crate) use watermark::Watermark;

/// How fast a producer's clock may be. An event that is further ahead is taken for a mistake.
pub(crate) const MAX_CLOCK_SKEW: crate::time::Span = crate::time::Span::HOUR;
