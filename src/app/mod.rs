//! Overview.

mod checkpoint;
mod cli;
mod config;
mod connector;
mod format;
#[cfg(any(test, fuzzing))]
pub mod fuzzing;
mod generate;
mod http;
mod metrics;
mod pipeline;
mod position;
mod progress;
mod scheduler;
mod suite;
mod system;

pub use cli::main;
