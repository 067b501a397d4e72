//! The commands, with a file for each.
//!
//! `program` calls them for the command line, and `embedded` for another program, as the Python package is. Those that
//! read history do so as a `Task`.

mod analyze;
mod check_config;
mod countdown;
mod demo;
#[cfg(feature = "arrow")]
pub mod embedded;
mod explore;
mod export;
mod flags;
mod generate;
#[cfg(feature = "command")]
mod inspect;
mod logging;
#[cfg(feature = "command")]
mod manual;
mod measures;
mod peer;
#[cfg(feature = "command")]
mod program;
mod replay;
mod report;
mod run;
mod task;
mod window;
#[cfg(feature = "command")]
mod worker;

#[cfg(feature = "command")]
pub use program::main;
