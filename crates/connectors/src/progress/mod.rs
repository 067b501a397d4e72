//! How far a live stream has come, in event time and in offsets. It knows nothing of graphs, and reads no clock.
//!
//! - On the source's thread, the `Merger` holds a *lane* of waiting messages for each partition, and releases them in
//!   order of event time. It gives each a *horizon*: the time before which other partitions may still have events.
//! - On the ingest thread, the `Watermark` observes each event. It is the time up to which ticks may close: the
//!   latest event less the allowed lateness, and never past the horizon. On a quiet stream it follows the wall clock.
//! - Beside it, the `OffsetTracker` keeps each partition's `PartitionOffsets`: where to read on, and where the oldest
//!   event of the window is. It finds that from *milestones*, which say at what offset each stretch of time begins.
//! - The `Tally` sums up the window's events, so that a rebuild can be checked.

mod merge;
pub(crate) mod micros;
mod offsets;
mod partition;
mod tally;
mod watermark;

pub use merge::{Merger, Messages};
pub use offsets::{Milestones, OffsetTracker};
pub use partition::PartitionOffsets;
pub use tally::{Held, Tally};
pub use watermark::Watermark;
pub(crate) use watermark::WatermarkState;

/// How fast a producer's clock may be. An event that is further ahead is taken for a mistake.
pub const MAX_CLOCK_SKEW: tiestream_core::Span = tiestream_core::Span::HOUR;
