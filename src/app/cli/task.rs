//! A run through history, whether the command line or another program asks for it.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Result, bail};
use clap::ArgMatches;

use super::flags;
use super::logging::ProgressDisplay;
use crate::app::config::{KEYS, Key, Mode, Settings, Values};
use crate::app::history::{History, has_events};
use crate::app::http::QueryStore;
use crate::app::pipeline::{Conclude, Pipeline, Services, open_store, start_given};
use tiestream_connectors::{Feed, Gathered, HistorySource, PipeCopies, Recording, TablePlace};
use tiestream_core::{Stop, TieOutput, Time};
use tiestream_formats::{Content, Layout, OutputFormat};
use tiestream_system::failure::UsageError;

/// Another program in this process, which gets the tables and sees to signals and logs.
#[derive(Clone)]
pub(super) struct Caller {
    pub stop: Stop,
    pub tables: Gathered,
}

pub(super) struct Task {
    pub source: HistorySource,
    pub values: Values,
    pub caller: Option<Caller>,
    pub pipes: PipeCopies,
}

pub(super) fn paths(matches: &ArgMatches) -> Vec<PathBuf> {
    matches.get_many("paths").into_iter().flatten().cloned().collect()
}

/// Sets a replay up to be archived instead of written, and returns the services that hold its history.
pub(super) fn archive(settings: &mut Settings) -> Result<Services> {
    settings.engine.ties = TieOutput::Changes;
    settings.refresh = None;
    settings.format = OutputFormat::Jsonl;
    settings.layout = Layout::Records;
    let history = History::in_temporary([settings.input.temp_file()?, settings.input.temp_file()?]);
    Ok(Services {
        queries: Arc::new(QueryStore::with_history(history.into())),
        outlives_pipeline: true,
        ..Services::default()
    })
}

/// Leaves out the events from the last tick at or before `time` on, and returns that tick. Without a slide there is none.
pub(super) fn end_at(time: Time, settings: &mut Settings) -> Option<Time> {
    let tick = settings.engine.window.ticks().map(|slide| slide.floor(time));
    settings.range.end = settings.range.end.min(tick.unwrap_or(time));
    tick
}

impl Task {
    /// A topic's bad messages cannot be mended, so they are skipped.
    pub fn of_command(matches: &ArgMatches) -> Result<Task> {
        let mut task = Task {
            values: flags::values(matches)?,
            source: HistorySource::new(paths(matches))?,
            caller: None,
            pipes: PipeCopies::default(),
        };
        if task.source.is_log() {
            task.values.set_default("input.on_error", "skip");
        }
        Ok(task)
    }

    /// The settings, for an output that holds `content`.
    pub fn settle(&self, content: Content) -> Result<Settings> {
        let mut settings = match self.caller {
            Some(_) => Settings::new(&self.values, Mode::History)?,
            None => flags::settle_with(&self.values, Mode::History, content)?,
        };
        settings.input.pipes = self.pipes.clone();
        let Some(caller) = &self.caller else {
            if let (Some(TablePlace::File(_)), Some(table), None) =
                (&settings.tables, settings.records.only(), self.values.text("output.records"))
            {
                tracing::info!(
                    "the file gets the table {}: name another with --records, or a folder for all, as in --output out/",
                    table.name
                );
            }
            return Ok(settings);
        };
        settings.read_tables(&self.values)?;
        settings.format = OutputFormat::Parquet;
        settings.layout = Layout::Tables;
        settings.tables = Some(TablePlace::Memory(caller.tables.clone()));
        Ok(settings)
    }

    /// For a command that shows and writes no records: groups that have been given are looked at without being asked for.
    pub fn look_at_groups(&mut self) -> Result<()> {
        if self.values.whole::<usize>("groups.connectors")? == 0 {
            self.values.set_default("analyses.run", "groups");
        } else if self.values.text("input.group_by").is_some() {
            self.values.set_default("analyses.run", "groups,all");
        }
        Ok(())
    }

    /// Whether the output is a terminal, and the user has not said what to show there.
    pub fn is_for_a_glance(&self, settings: &Settings) -> bool {
        let is_chosen = |key: &Key| key.chooses_rows && self.values.origin(key.name).is_some();
        settings.format == OutputFormat::Table && !KEYS.iter().any(is_chosen)
    }

    pub fn open(&self, settings: &Settings) -> Result<Recording> {
        // A window without a slide holds all events, in whatever order.
        let needs_order = settings.engine.window.slide().is_some();
        // Copying a pipe takes as long as the pipe lasts, and a signal must still end that at once.
        settings.connections().open_history(&self.source, needs_order, &Stop::default())
    }

    pub fn replay(&self, settings: &Settings, conclude: impl Conclude) -> Result<()> {
        self.replay_until(None, settings, conclude)
    }

    /// With a `last_tick`, time goes on to that after the last event.
    pub fn replay_until(&self, last_tick: Option<Time>, settings: &Settings, conclude: impl Conclude) -> Result<()> {
        let store = settings
            .state_dir
            .as_ref()
            .map(|folder| open_store(folder, Duration::ZERO, &Stop::default()))
            .transpose()?;
        if let Some(store) = store.as_ref().filter(|store| !store.is_empty()) {
            let folder = store.folder().display();
            bail!(UsageError(format!(
                "{folder} holds a checkpoint, which a replay would replace: use an empty --state-dir"
            )));
        }
        if let Some(folder) = settings.state_dir.as_ref().filter(|_| settings.keep.is_some())
            && has_events(folder)?
        {
            bail!(UsageError(format!("{} keeps a past already: use an empty --state-dir", folder.display())));
        }
        if self.source.is_log() && store.is_some() && settings.range.end != Time::NEVER {
            bail!(UsageError(
                "the checkpoint of a replayed topic goes on from the topic's end: leave out --until or --state-dir"
                    .into()
            ));
        }
        let mut recording = self.open(settings)?;
        if let Some(tick) = last_tick {
            let send = recording.send;
            recording.send = Box::new(move |feeds| send(feeds).and_then(|()| feeds.send(Feed::Time(tick))));
        }
        let services = self.start(Services::default(), settings)?;
        // A command that looks at the last window whole needs it here.
        let settings =
            &if settings.engine.silent { settings.clone() } else { super::peer::spread(settings, &services)? };
        let _progress = self.show_progress(&recording, settings);
        let speed = settings.speed.filter(|_| settings.engine.window.slide().is_some());
        Pipeline::from_recording(recording, speed, store, settings, &services.stop)?.run(settings, &services, conclude)
    }

    pub fn start(&self, services: Services, settings: &Settings) -> Result<Services> {
        match &self.caller {
            Some(caller) => Ok(Services { stop: caller.stop.clone(), outlives_pipeline: true, ..services }),
            None => start_given(services, settings),
        }
    }

    pub fn show_progress(&self, recording: &Recording, settings: &Settings) -> Option<ProgressDisplay> {
        let (total, read) = recording.bytes.clone().filter(|_| self.caller.is_none())?;
        Some(ProgressDisplay::start(total, read, settings))
    }
}
