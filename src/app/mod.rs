//! The `tiestream` program. Nothing here is part of the library's interface.
//!
//! `cli` reads the command, and `config` turns its flags into `Settings`. The `pipeline` takes events from a connector,
//! feeds the engine and commits its `records`. On the side, the `scheduler` runs the `analyses`, `checkpoint` saves the
//! state, `history` keeps the past, `http` shows both, and `notify` posts what matters. docs/architecture.md follows one event through all of them, and through the other crates.

mod analyses;
mod checkpoint;
mod cli;
mod config;
mod dates;
mod export;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
mod generate;
mod history;
mod http;
mod notify;
mod pipeline;
mod records;
mod report;
mod scheduler;

#[cfg(feature = "arrow")]
pub use cli::embedded;
pub use cli::main;
pub use tiestream_system::memory::Metered;
