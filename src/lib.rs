//! Strong and weak ties in a sliding window of edge events.
//!
//! [`Engine`] takes the events and labels the ties. A [`Snapshot`], of an engine's graph or of a list of edges, is
//! what [`spanners`], [`brokers`], [`effectors`] and [`links`] analyse.

mod analysis;
mod bytes;
mod cache;
mod checkpoint;
mod cli;
mod clock;
mod config;
mod daemon;
mod decode;
mod endpoint;
mod engine;
mod event;
mod exit;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod generate;
mod http;
mod jobs;
mod kafka;
mod measures;
mod metrics;
mod option;
mod order;
#[cfg(feature = "parquet")]
mod panics;
mod record;
mod sink;
mod snapshot;
mod source;
mod stop;
mod suite;
mod text;
mod threads;
mod throttle;
mod ties;
mod time;
mod usage;
mod weight;
mod window;

pub use analysis::{AnalysisError, brokers, effectors, links, spanners};
#[doc(hidden)]
pub use cli::main as cli_main;
pub use engine::{Engine, EngineError, EngineOptions, Limits, TieOutput};
pub use event::{DEFAULT_GRAPH, Event, Skip};
pub use option::InvalidOption;
pub use record::{Body, Label, Record, Tie, Wedge, WindowSummary};
pub use snapshot::{Snapshot, TieFilter};
pub use ties::TieAlgorithm;
pub use time::{Span, Time};
pub use weight::Weight;
pub use window::{Weighting, WindowShape};
