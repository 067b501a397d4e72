//! The `tiestream` program. Nothing here is part of the library's interface.
//!
//! `cli` reads the command, and `config` turns its flags into `Settings`. A `connector` fetches bytes, `format` turns
//! them into events, and `progress` says how far event time has come. The `pipeline` feeds the engine and commits its
//! records, with the `position` that they belong to. On the side, the `scheduler` runs the `analyses`,
//! `checkpoint` saves the state, and `http` and `metrics` show it. docs/architecture.md follows one event through all
//! of them.

mod analyses;
mod checkpoint;
mod cli;
mod cluster;
mod config;
mod connector;
mod export;
mod format;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod generate;
mod history;
mod http;
mod metrics;
mod partition;
mod pipeline;
mod position;
mod progress;
mod records;
mod report;
mod scheduler;
mod system;

#[cfg(feature = "arrow")]
pub use cli::embedded;
pub use cli::main;
pub use system::memory::Metered;
