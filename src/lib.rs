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

#[cfg(feature = "app")]
#[doc(hidden)]
pub mod app;

#[doc(inline)]
pub use tiestream_core::{
    AnalysisError, Body, DEFAULT_GRAPH, Engine, EngineError, EngineOptions, Event, InvalidOption, Label, Limits,
    Record, Skip, Snapshot, Span, Tie, TieAlgorithm, TieFilter, TieOutput, Time, Wedge, Weight, Weighting, WindowShape,
    WindowSummary, brokers, effectors, links, spanners,
};
