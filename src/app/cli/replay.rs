//! `tiestream replay`

use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Result, bail};
use clap::{ArgMatches, Command};

use super::flags;
use super::logging::Progress;
use crate::app::checkpoint::Store;
use crate::app::config::{Mode, Settings, Start, Values, keys};
use crate::app::connector::file::source;
use crate::app::connector::{
    Cluster, Endpoint, KafkaAddress, Side, SourceNames, send_as_written, send_sorted, send_topics_sorted, spawn_source,
};
use crate::app::pipeline::{Extent, Ingest, Outputs, Pipeline, Plan, extents, open_store, start_services};
use crate::app::position::PartitionOffsets;
use crate::app::system::usage::UsageError;
use crate::model::time::Time;
use crate::support::stop::Stop;

pub(super) fn command() -> Command {
    let sources =
        "Files (plain, gzip or zstd; sorted or not), folders of them, - for standard input, or one kafka:// address";
    Command::new("replay")
        .about("Process history in order of time, then exit")
        .arg(flags::paths(sources))
        .args(flags::of(keys::REPLAY))
}

pub(super) fn execute(matches: &ArgMatches) -> Result<()> {
    replay(matches, &flags::settle(&values(matches)?, Mode::History)?, |_, _| Ok(()))
}

/// The settings of a command that reads history. A topic's bad messages cannot be mended, so they are skipped.
pub(super) fn values(matches: &ArgMatches) -> Result<Values> {
    let mut values = flags::values(matches)?;
    if kafka_source(matches)?.is_some() {
        values.set_default("input.on_error", "skip");
    }
    Ok(values)
}

pub(super) fn paths(matches: &ArgMatches) -> Vec<PathBuf> {
    matches.get_many("paths").into_iter().flatten().cloned().collect()
}

fn kafka_source(matches: &ArgMatches) -> Result<Option<KafkaAddress>> {
    let paths = paths(matches);
    let Some(address) = paths.iter().filter_map(|path| path.to_str()).find(|path| path.contains("://")) else {
        return Ok(None);
    };
    match address.parse() {
        Ok(Endpoint::Kafka(address)) if paths.len() == 1 => Ok(Some(address)),
        Ok(_) => bail!(UsageError(
            "a kafka:// address must be the only source; it can name several topics, with commas".into()
        )),
        Err(cause) => bail!(UsageError(format!("the source is not a valid address: {cause}"))),
    }
}

pub(super) fn replay(
    matches: &ArgMatches,
    settings: &Settings,
    conclude: impl FnOnce(&mut Ingest, &Stop) -> Result<()>,
) -> Result<()> {
    let store =
        settings.state_dir.as_ref().map(|folder| open_store(folder, Duration::ZERO, &Stop::default())).transpose()?;
    if let Some(store) = store.as_ref().filter(|store| !store.is_empty()) {
        let folder = store.folder().display();
        bail!(UsageError(format!(
            "{folder} holds a checkpoint, which a replay would replace: use an empty --state-dir"
        )));
    }
    match kafka_source(matches)? {
        Some(address) => replay_topics(&address, settings, store, conclude),
        None => replay_files(&paths(matches), settings, store, conclude),
    }
}

fn replay_files(
    paths: &[PathBuf],
    settings: &Settings,
    store: Option<Store>,
    conclude: impl FnOnce(&mut Ingest, &Stop) -> Result<()>,
) -> Result<()> {
    let files = source::open_files(paths, &settings.input)?;
    for file in &files {
        settings.check_input(&file.name, file.id.as_ref())?;
    }
    let stop = start_services(settings)?;
    let outputs = Outputs::open(settings, store, &stop)?;
    let names = SourceNames::lines(files.iter().map(|file| file.name.clone()));
    let progress = Progress::start(files.iter().map(|file| file.size).sum(), settings);
    let (options, bytes, is_whole) =
        (settings.input.clone(), progress.bytes.clone(), settings.engine.window.slide().is_none());
    let feeds = spawn_source(&stop, settings.speed.filter(|_| !is_whole), move |feeds| match is_whole {
        true => send_as_written(&files, &bytes, feeds),
        false => send_sorted(&files, &options, &bytes, feeds),
    })?;
    Pipeline { plan: Plan::without_log(settings, None, false), names, feeds, outputs }.run(settings, &stop, conclude)
}

fn replay_topics(
    address: &KafkaAddress,
    settings: &Settings,
    store: Option<Store>,
    conclude: impl FnOnce(&mut Ingest, &Stop) -> Result<()>,
) -> Result<()> {
    if store.is_some() && settings.range.end != Time::NEVER {
        bail!(UsageError(
            "the checkpoint of a replayed topic goes on from the topic's end: leave out --until or --state-dir".into()
        ));
    }
    let stop = start_services(settings)?;
    let cluster = Cluster::connect(&settings.kafka.config(Side::Consumer, &address.brokers))?;
    let found = settings
        .retry_policy(&stop)
        .retry(|| extents(&cluster, &cluster.partitions(&address.topics)?, Start::Earliest))?;
    // librdkafka wants a group to assign partitions in. Nothing is ever committed to it.
    let cluster = Cluster::connect(&settings.kafka.reader_config(&address.brokers, "tiestream-replay", found.len()))?;
    let whole = |extent: &Extent| PartitionOffsets {
        oldest: extent.offsets.start,
        ..extent.partition.starting_at(extent.offsets.end)
    };
    let (extents, options): (Vec<PartitionOffsets>, _) = (found.iter().map(whole).collect(), settings.input.clone());
    let (mut plan, names) =
        (Plan::without_log(settings, None, false), SourceNames::offsets(extents.iter().map(PartitionOffsets::name)));
    plan.position.offsets.clone_from(&extents);
    let outputs = Outputs::open(settings, store, &stop)?;
    let feeds =
        spawn_source(&stop, settings.speed, move |feeds| send_topics_sorted(cluster, &extents, &options, feeds))?;
    Pipeline { plan, names, feeds, outputs }.run(settings, &stop, conclude)
}
