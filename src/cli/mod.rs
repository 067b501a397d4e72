//! The command line: a file for each command.

mod analyze;
mod check_config;
mod demo;
mod export;
mod flags;
mod generate;
mod inspect;
mod logging;
mod manual;
mod replay;
mod run;
mod worker;

use std::io::ErrorKind;
use std::process::ExitCode;

use anyhow::Result;
use clap::{ArgMatches, Command};

use crate::config::UsageError;

const EXAMPLES: &str = "\
Examples:
  tiestream demo
  tiestream inspect contacts.csv
  tiestream replay contacts.csv --window 7d
  tiestream analyze ties contacts.csv
  tail -F events.jsonl | tiestream run --window 1h";

fn command() -> Command {
    Command::new("tiestream")
        .version(env!("CARGO_PKG_VERSION"))
        .about("Strong and weak ties in a sliding window of who contacted whom")
        .after_help(EXAMPLES)
        .max_term_width(110)
        .subcommand_required(true)
        .arg_required_else_help(true)
        .args(flags::global())
        .subcommands([demo::command(), run::command(), replay::command(), analyze::command()])
        .subcommands([
            export::command(),
            worker::command(),
            inspect::command(),
            generate::command(),
            check_config::command(),
        ])
        .subcommands(manual::commands())
}

/// The `tiestream` program. It exits with 0 on success or a closed pipe, 2 for wrong usage, and 1 otherwise.
pub fn main() -> ExitCode {
    let Err(error) = dispatch(&command().get_matches()) else { return ExitCode::SUCCESS };
    let is_closed_pipe = |cause: &(dyn std::error::Error + 'static)| {
        cause.downcast_ref::<std::io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
    };
    if error.chain().any(is_closed_pipe) {
        return ExitCode::SUCCESS;
    }
    logging::report(&error);
    ExitCode::from(if error.is::<UsageError>() { 2 } else { 1 })
}

fn dispatch(matches: &ArgMatches) -> Result<()> {
    match matches.subcommand() {
        Some(("demo", matches)) => demo::execute(matches),
        Some(("run", matches)) => run::execute(matches),
        Some(("replay", matches)) => replay::execute(matches),
        Some(("analyze", matches)) => analyze::execute(matches),
        Some(("export", matches)) => export::execute(matches),
        Some(("worker", matches)) => worker::execute(matches),
        Some(("inspect", matches)) => inspect::execute(matches),
        Some(("generate", matches)) => generate::execute(matches),
        Some(("check-config", matches)) => check_config::execute(matches),
        Some(("completions", matches)) => manual::completions(matches),
        Some(("manual", matches)) => manual::manual(matches),
        _ => Ok(()),
    }
}
