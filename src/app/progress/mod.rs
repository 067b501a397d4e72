//! Event time: the order of partitions' messages, when a tick may close, and where the stream stands.
//! It knows nothing of graphs.

mod merge;
pub(crate) mod micros;
mod offsets;
mod partition;
mod watermark;

pub(crate) use merge::{Merger, Messages};
pub(crate) use offsets::{Milestones, OffsetTracker};
pub(crate) use partition::PartitionOffsets;
pub(crate) use watermark::{Watermark, WatermarkState};

/// How fast a producer's clock may be. An event that is further ahead is taken for a mistake.
pub(crate) const MAX_CLOCK_SKEW: crate::model::time::Span = crate::model::time::Span::HOUR;
