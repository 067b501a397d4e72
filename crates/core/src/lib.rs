//! The part of tiestream that does no I/O and reads no clock. The crate `tiestream` re-exports what is stable of it.
//!
//! The `engine` takes events, keeps each graph's `window`, labels its `ties`, and writes `record`s. A `snapshot` is a copy
//! of a window, on which an `analysis` runs. `model` has the events, times and weights that all of them speak of.

mod analysis;
mod engine;
mod model;
pub mod record;
mod snapshot;
mod support;
mod ties;
mod window;

pub use analysis::{AnalysisError, brokers, effectors, links, spanners};
pub use engine::{Engine, EngineError, EngineOptions, Limits, TieOutput};
pub use model::event::{DEFAULT_GRAPH, Event, Skip};
pub use model::option::InvalidOption;
pub use model::time::{Span, Time};
pub use model::weight::Weight;
pub use record::{Body, Label, Record, Tie, Wedge, WindowSummary};
pub use snapshot::{Snapshot, TieFilter};
pub use ties::TieAlgorithm;
pub use window::{Weighting, WindowShape};

// The rest is for the crates of the program.
pub use analysis::{Origin, Overtime, Share, changes, groups, reach};
pub use engine::trace;
pub use engine::{
    EngineImage, EngineView, GraphState, Load, StreamEngine, TenantImage, TickOutput, restore_engine, start_engine,
    within,
};
pub use model::event::{MAX_WEIGHT, NamedContact, is_same_graph};
pub use model::option::Choice;
pub use model::period::Period;
pub use model::weight::ONE;
pub use model::zone::Zone;
pub use snapshot::{Adjacency, Capture, ContactLog, Pair, PairTimes, Partition, Selection, Timeline};
pub use support::deferred::{Deferred, defer};
pub use support::index::Index;
pub use support::pool::Pool;
pub use support::prefetch::{BLOCK, prefetch_item};
pub use support::stop::{Stop, Stopped};
pub use support::text::{is_unsafe, printable, quoted};
pub use ties::TiesImage;
pub use window::{Gaps, WindowImage};
