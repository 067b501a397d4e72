//! `tiestream pseudonym`

use std::io::{BufRead, BufWriter, Read, Write};

use anyhow::{Context, Result, ensure};
use clap::{Arg, ArgMatches, Command};

use super::flags;
use crate::app::config::{Mode, Settings, keys, read_pseudonyms};
use tiestream_formats::compose;
use tiestream_system::failure::UsageError;

const LONGEST_LINE: u64 = 1 << 16;

pub(super) fn command() -> Command {
    let ids = Arg::new("ids")
        .value_name("ID")
        .num_args(0..)
        .help("Real ids; one on each line of standard input if not given");
    Command::new("pseudonym")
        .about("Print the pseudonym of each id, for someone who has the key")
        .arg(ids)
        .args(flags::of(keys::PSEUDONYM))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let values = flags::values(matches)?;
    let rules = Settings::new(&values, Mode::Live)?.input.decode.ids;
    let pseudonyms =
        read_pseudonyms(&values)?.ok_or_else(|| UsageError("name the key, as in --pseudonyms KEYFILE".into()))?;
    let mut out = BufWriter::new(std::io::stdout().lock());
    // A blank line gives one, so that the output can be pasted beside the input.
    let mut write = |id: &str| match id.trim_matches(|c: char| c.is_whitespace() || c == '\u{feff}') {
        "" => writeln!(out),
        id => writeln!(out, "{}", pseudonyms.of(&compose(&rules.id(id)))),
    };
    if let Some(mut ids) = matches.get_many::<String>("ids") {
        ids.try_for_each(|id| write(id))?;
        return Ok(out.flush()?);
    }
    let mut line = String::new();
    for number in 1u64.. {
        line.clear();
        let read = std::io::stdin().lock().take(LONGEST_LINE).read_line(&mut line);
        let length =
            read.with_context(|| format!("standard input, line {number}: give one id on each line, in UTF-8"))?;
        ensure!((length as u64) < LONGEST_LINE, "standard input, line {number} is too long: give one id on each line");
        if length == 0 {
            break;
        }
        write(&line)?;
    }
    Ok(out.flush()?)
}
