//! The commands, with a file for each.
//!
//! `program` calls them for the command line, and `embedded` for another program, as the Python package is. Those that
//! read history do so as a `Task`.

mod analyze;
mod changes;
mod check_config;
mod compare;
mod countdown;
mod demo;
#[cfg(feature = "arrow")]
pub mod embedded;
mod explore;
mod export;
mod flags;
mod generate;
mod inspect;
mod logging;
mod manual;
mod measures;
mod peer;
mod program;
mod pseudonym;
mod replay;
mod report;
mod run;
mod task;
mod window;
mod worker;

pub use program::main;
