//! Strong and weak ties in a sliding window of edge events.
//!
//! Start with [`Engine`].

mod cache;
mod checkpoint;
mod cli;
mod clock;
mod config;
mod daemon;
mod decode;
mod engine;
mod event;
mod generate;
mod http;
mod kafka;
mod metrics;
mod order;
mod record;
mod sink;
mod source;
mod stop;
mod text;
mod throttle;
mod ties;
mod time;
mod weight;
mod window;

#[doc(hidden)]
pub use cli::main as cli_main;
pub use engine::{Engine, EngineError, EngineOptions, Limits, TieOutput};
pub use event::{DEFAULT_GRAPH, Event, Skip};
pub use record::{Body, Label, Record, Tie, Wedge, WindowSummary};
pub use ties::TieAlgorithm;
pub use time::{InvalidOption, Span, Time};
pub use weight::Weight;
pub use window::{Weighting, WindowShape};
