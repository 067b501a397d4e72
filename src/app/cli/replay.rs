//! `tiestream replay`

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail};
use clap::{ArgMatches, Command};

use super::flags;
use super::logging::ProgressDisplay;
use crate::app::config::{Mode, Settings, Values, keys};
use crate::app::connector::HistorySource;
use crate::app::pipeline::{Conclude, Pipeline, open_store, start_services};
use crate::app::system::failure::UsageError;
use crate::model::time::Time;
use crate::support::stop::Stop;

pub(super) fn command() -> Command {
    let sources = "Files (sorted or not, compressed or not), folders and archives of them, - for standard input, or one kafka:// address";
    Command::new("replay")
        .about("Process history in order of time, then exit")
        .arg(flags::paths(sources))
        .args(flags::of(keys::REPLAY))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    replay(matches, &flags::settle(&values(matches)?, Mode::History)?, |_, _, _| Ok(()))
}

/// The settings of a command that reads history. A topic's bad messages cannot be mended, so they are skipped.
pub(super) fn values(matches: &ArgMatches) -> Result<Values> {
    let mut values = flags::values(matches)?;
    if HistorySource::new(paths(matches))?.is_log() {
        values.set_default("input.on_error", "skip");
    }
    Ok(values)
}

pub(super) fn paths(matches: &ArgMatches) -> Vec<PathBuf> {
    matches.get_many("paths").into_iter().flatten().cloned().collect()
}

pub(super) fn replay(matches: &ArgMatches, settings: &Settings, conclude: impl Conclude) -> Result<()> {
    let store =
        settings.state_dir.as_ref().map(|folder| open_store(folder, Duration::ZERO, &Stop::default())).transpose()?;
    if let Some(store) = store.as_ref().filter(|store| !store.is_empty()) {
        let folder = store.folder().display();
        bail!(UsageError(format!(
            "{folder} holds a checkpoint, which a replay would replace: use an empty --state-dir"
        )));
    }
    let source = HistorySource::new(paths(matches))?;
    if source.is_log() && store.is_some() && settings.range.end != Time::NEVER {
        bail!(UsageError(
            "the checkpoint of a replayed topic goes on from the topic's end: leave out --until or --state-dir".into()
        ));
    }
    // A window without a slide holds all events, in whatever order.
    let needs_order = settings.engine.window.slide().is_some();
    // Copying a pipe takes as long as the pipe lasts, and a signal must still end that at once.
    let recording = settings.connections().open_history(&source, needs_order, &Stop::default())?;
    let services = start_services(settings)?;
    let _progress = recording.bytes.clone().map(|(total, read)| ProgressDisplay::start(total, read, settings));
    let speed = settings.speed.filter(|_| needs_order);
    Pipeline::from_recording(recording, speed, store, settings, &services.stop)?.run(settings, &services, conclude)
}
