//! Strong and weak ties in a sliding window of edge events.
//!
//! [`Engine`] takes the events and labels the ties. A [`Snapshot`], of an engine's graph or of a list of edges, is
//! what [`spanners`], [`brokers`], [`effectors`] and [`links`] analyse.
//!
//! ```
//! use tiestream::{DEFAULT_GRAPH, Engine, EngineOptions, Event, Label, TieFilter, WindowShape, spanners};
//!
//! let mut options = EngineOptions::default();
//! options.window = WindowShape::new(Some("7d".parse()?), Some("1d".parse()?))?;
//! let mut engine = Engine::new(options)?;
//! for (src, dst) in [("ann", "bob"), ("bob", "ann"), ("bob", "cat")] {
//!     engine.handle_event(Event::contact(src, dst, "2024-03-21T14:30:00Z".parse()?))?;
//! }
//! engine.advance_to("2024-03-22T00:00:00Z".parse()?, |record| println!("{record:?}"))?;
//! assert_eq!(engine.ties(DEFAULT_GRAPH).filter(|tie| tie.label == Label::Strong).count(), 1);
//!
//! let mut wanted = spanners::Options::default();
//! wanted.k = 1;
//! let found = spanners::find(&engine.snapshot(DEFAULT_GRAPH, TieFilter::All), &wanted)?;
//! assert_eq!(found.nodes[0].node, "bob");
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! With `default-features = false` the library is built without the program, and so without Kafka, HTTP or any C.

// The core has entries that only the program uses.
#![cfg_attr(not(feature = "program"), allow(dead_code, unused_imports))]

mod analysis;
mod cache;
mod engine;
mod event;
mod late;
mod option;
mod record;
mod snapshot;
mod stop;
mod text;
mod ties;
mod time;
mod weight;
mod window;

#[cfg(feature = "program")]
mod bytes;
#[cfg(feature = "program")]
mod checkpoint;
#[cfg(feature = "program")]
mod cli;
#[cfg(feature = "program")]
mod clock;
#[cfg(feature = "program")]
mod config;
#[cfg(feature = "program")]
mod daemon;
#[cfg(feature = "program")]
mod decode;
#[cfg(feature = "program")]
mod endpoint;
#[cfg(feature = "program")]
mod exit;
#[cfg(feature = "program")]
mod file_id;
#[cfg(all(feature = "program", any(test, fuzzing)))]
pub mod fuzzing;
#[cfg(feature = "program")]
mod generate;
#[cfg(feature = "program")]
mod http;
#[cfg(feature = "program")]
mod jobs;
#[cfg(feature = "program")]
mod kafka;
#[cfg(feature = "program")]
mod measures;
#[cfg(feature = "program")]
mod metrics;
#[cfg(feature = "program")]
mod order;
#[cfg(feature = "parquet")]
mod panics;
#[cfg(feature = "program")]
mod sink;
#[cfg(feature = "program")]
mod source;
#[cfg(feature = "program")]
mod suite;
#[cfg(feature = "program")]
mod threads;
#[cfg(feature = "program")]
mod throttle;
#[cfg(feature = "program")]
mod usage;

pub use analysis::{AnalysisError, brokers, effectors, links, spanners};
#[cfg(feature = "program")]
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
