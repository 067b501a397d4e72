//! `tiestream replay`

use std::path::PathBuf;

use anyhow::Result;
use clap::{ArgMatches, Command};

use super::flags;
use super::logging::Progress;
use crate::config::{Endpoint, Mode, Settings, UsageError, keys};
use crate::daemon::{self, Ingest};
use crate::source::{self, SourceNames};

pub(super) fn command() -> Command {
    Command::new("replay")
        .about("Process history in order of time, then exit")
        .arg(flags::paths("Files (plain, gzip or zstd; sorted or not), folders of them, or - for standard input"))
        .args(flags::of(keys::REPLAY))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    let settings = flags::settle(&flags::values(matches)?, Mode::History)?;
    replay_files(matches, &settings, |_| Ok(()))
}

pub(super) fn replay_files(
    matches: &ArgMatches,
    settings: &Settings,
    conclude: impl FnOnce(&mut Ingest) -> Result<()>,
) -> Result<()> {
    let paths: Vec<PathBuf> = matches.get_many("paths").into_iter().flatten().cloned().collect();
    let files = source::open_files(&paths, &settings.input)?;
    for target in [Some(&settings.output), settings.dead_letter.as_ref()] {
        if let Some(Endpoint::File(path)) = target
            && let Some(file) = files.iter().find(|file| file.is_at(path))
        {
            return Err(UsageError(format!(
                "{} is an input, and writing to it would destroy it: name another output",
                file.name
            ))
            .into());
        }
    }
    let stop = daemon::start_services(settings)?;
    let names = SourceNames::lines(files.iter().map(|file| file.name.clone()));
    let progress = Progress::start(files.iter().map(|file| file.size).sum(), settings);
    let (options, bytes, is_whole) =
        (settings.input.clone(), progress.bytes.clone(), settings.engine.window.slide().is_none());
    let feeds = source::spawn_source(&stop, settings.speed.filter(|_| !is_whole), move |feeder| match is_whole {
        true => source::send_as_written(&files, &bytes, feeder),
        false => source::send_sorted(&files, &options, &bytes, feeder),
    })?;
    daemon::process(settings, names, &feeds, &stop, conclude)
}
