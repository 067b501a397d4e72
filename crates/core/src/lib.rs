//! The part of tiestream that does no I/O and reads no clock. The crate `tiestream` re-exports what is stable of it.
//!
//! The `engine` takes events, keeps each graph's `window`, labels its `ties`, and writes `record`s. A `snapshot` is a copy
//! of a window, on which an `analysis` runs. `model` has the events, times and weights that all of them speak of.

pub mod analysis;
pub mod engine;
pub mod model;
pub mod record;
pub mod snapshot;
pub mod support;
pub mod ties;
pub mod window;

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
