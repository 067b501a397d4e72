//! `tiestream completions` and `tiestream manual`

use std::io::Write;
use std::path::PathBuf;

use anyhow::{Context, Result};
use clap::{Arg, ArgMatches, Command, value_parser};
use clap_complete::Shell;

pub(super) fn commands() -> [Command; 2] {
    let shell = Arg::new("shell").value_name("SHELL").required(true).value_parser(value_parser!(Shell));
    let folder = Arg::new("folder").value_name("FOLDER").value_parser(value_parser!(PathBuf));
    [
        Command::new("completions").about("Print completions for a shell").arg(shell),
        Command::new("manual")
            .about("Print the man page")
            .arg(folder.help("Write a page for each command here instead")),
    ]
}

pub(super) fn completions(matches: &ArgMatches) -> Result<()> {
    let mut script = Vec::new();
    if let Some(&shell) = matches.get_one::<Shell>("shell") {
        clap_complete::generate(shell, &mut super::program::command(), "tiestream", &mut script);
    }
    Ok(std::io::stdout().write_all(&script)?)
}

pub(super) fn manual(matches: &ArgMatches) -> Result<()> {
    let Some(folder) = matches.get_one::<PathBuf>("folder") else {
        return Ok(clap_mangen::Man::new(super::program::command()).render(&mut std::io::stdout())?);
    };
    let written =
        std::fs::create_dir_all(folder).and_then(|()| clap_mangen::generate_to(super::program::command(), folder));
    written.with_context(|| format!("cannot write in {}", folder.display()))?;
    Ok(writeln!(std::io::stderr(), "wrote a page for each command in {}", folder.display())?)
}
