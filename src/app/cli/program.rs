//! The program's entry. It parses the arguments and calls the command, and turns an error into a message and an exit code.

use std::io::Write;

use anyhow::Result;
use clap::{ArgMatches, Command};

use super::{
    analyze, check_config, compare, demo, explore, export, flags, generate, inspect, logging, manual, peer, pseudonym,
    replay, report, run, worker,
};
use tiestream_system::failure::Cause;

const EXAMPLES: &str = "\
Examples:
  tiestream demo
  tiestream inspect contacts.csv
  tiestream report contacts.csv
  tiestream compare contacts.csv --at 2024-06-01 --window 90d
  tiestream explore contacts.csv
  tiestream replay contacts.csv --window 7d
  tiestream analyze ties contacts.csv
  tail -F events.jsonl | tiestream run --window 1h";

pub(super) fn command() -> Command {
    Command::new("tiestream")
        .version(env!("CARGO_PKG_VERSION"))
        .about("Strong and weak ties in a sliding window of who contacted whom")
        .after_help(EXAMPLES)
        .max_term_width(110)
        .subcommand_required(true)
        .arg_required_else_help(true)
        .args(flags::global())
        .subcommands([demo::command(), run::command(), replay::command(), analyze::command()])
        .subcommands([explore::command(), report::command(), compare::command()])
        .subcommands([
            export::command(),
            worker::command(),
            peer::command(),
            inspect::command(),
            pseudonym::command(),
            generate::command(),
            check_config::command(),
        ])
        .subcommands(manual::commands())
}

/// The `tiestream` program. It exits with 0 on success or a closed pipe, 2 for wrong usage, and 1 otherwise.
pub fn main() -> ! {
    tiestream_system::memory::tune_c_allocator();
    let outcome = dispatch(&command().get_matches()).and_then(|()| Ok(std::io::stdout().flush()?));
    tiestream_system::exit::exit(outcome.map_or_else(|error| explain(&error), |()| 0))
}

/// Returns the exit code.
fn explain(error: &anyhow::Error) -> i32 {
    let cause = Cause::of(error);
    if cause == Cause::ClosedPipe {
        return 0;
    }
    logging::report(error);
    if cause == Cause::Usage { 2 } else { 1 }
}

/// A daemon gives up for a stop only while it starts. Nothing has been read by then, so nothing is lost.
fn unless_stopped(outcome: Result<()>) -> Result<()> {
    outcome.or_else(|error| if Cause::of(&error) == Cause::Stopped { Ok(()) } else { Err(error) })
}

fn dispatch(matches: &ArgMatches) -> Result<()> {
    match matches.subcommand() {
        Some(("demo", matches)) => demo::execute(matches),
        Some(("run", matches)) => unless_stopped(run::execute(matches)),
        Some(("replay", matches)) => replay::execute(matches),
        Some(("analyze", matches)) => analyze::execute(matches),
        Some(("explore", matches)) => explore::execute(matches),
        Some(("report", matches)) => report::execute(matches),
        Some(("compare", matches)) => compare::execute(matches),
        Some(("export", matches)) => export::execute(matches),
        Some(("worker", matches)) => unless_stopped(worker::execute(matches)),
        Some(("peer", matches)) => unless_stopped(peer::execute(matches)),
        Some(("inspect", matches)) => inspect::execute(matches),
        Some(("pseudonym", matches)) => pseudonym::execute(matches),
        Some(("generate", matches)) => generate::execute(matches),
        Some(("check-config", matches)) => check_config::execute(matches),
        Some(("completions", matches)) => manual::completions(matches),
        Some(("manual", matches)) => manual::manual(matches),
        _ => Ok(()),
    }
}
