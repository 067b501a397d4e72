//! Opening the state, the source and the outputs of a daemon, in an order that is safe.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, anyhow, bail, ensure};
use rdkafka::Offset;
use rustix::fs::{Access, access};

use super::Pipeline;
use super::recovery::{Extent, Log, Origin, Plan, Restored, Siblings, check_owner, check_shape};
use super::writer::{Outlet, Outputs};
use crate::app::checkpoint::Store;
use crate::app::config::{Delivery, Settings, Start};
use crate::app::connector::{
    Cluster, Committed, Endpoint, FileId, KafkaAddress, LiveTopics, RetryPolicy, STDIN, Side, SourceNames,
    Transactions, check_commit_size, send_stdin, spawn_source,
};
use crate::app::metrics::METRICS;
use crate::app::position::PartitionOffsets;
use crate::app::progress::{MAX_CLOCK_SKEW, Merger};
use crate::app::system::usage::UsageError;
use crate::support::stop::Stop;

/// A fenced instance notices within five seconds, and then lets go of its state folder.
const LOCK_PATIENCE: Duration = Duration::from_secs(15);

pub(crate) fn open_store(folder: &Path, patience: Duration, stop: &Stop) -> Result<Store> {
    let started = Instant::now();
    loop {
        if let Some(store) = Store::try_open(folder)? {
            return Ok(store);
        }
        if started.elapsed() >= patience {
            bail!(
                "another process is using the state folder {}: stop it, or use another --state-dir",
                folder.display()
            );
        }
        stop.check()?;
        std::thread::sleep(Duration::from_millis(50));
    }
}

fn restore(store: Option<&mut Store>, settings: &Settings) -> Result<Option<Restored>> {
    store.map_or(Ok(None), |store| store.load(|checkpoint| Restored::open(checkpoint, settings)))
}

fn announce(plan: &Plan) {
    let tick =
        plan.position.progress.closed.map_or("before the first tick".into(), |tick| format!("after tick {tick}"));
    let messages: u64 =
        plan.position.offsets.iter().zip(&plan.reread_from).map(|(entry, from)| entry.next.saturating_sub(*from)).sum();
    match plan.origin {
        Origin::New => return,
        Origin::Checkpoint => tracing::info!("going on {tick}, from the checkpoint"),
        Origin::Log => tracing::info!("going on {tick}: rebuilding the window from up to {messages} messages"),
    }
    METRICS.recoveries.with_label_values(&[<&str>::from(plan.origin)]).inc();
}

pub(crate) fn from_stdin(settings: &Settings, stop: &Stop) -> Result<Pipeline> {
    settings.check_input(STDIN, FileId::of_input(Path::new("-")).as_ref())?;
    let mut store = settings.state_dir.as_ref().map(|folder| open_store(folder, Duration::ZERO, stop)).transpose()?;
    let restored = restore(store.as_mut(), settings)?;
    if let Some(restored) = &restored {
        check_owner(&restored.id, settings)?;
    }
    let is_behind = store.as_ref().is_some_and(|store| store.is_behind);
    if is_behind {
        tracing::warn!(
            "the last run went on past its last usable checkpoint. Standard input cannot be read again, so those events are lost"
        );
    }
    let plan = Plan::without_log(settings, restored, is_behind);
    announce(&plan);
    let outputs = Outputs::open(settings, store, stop)?;
    let options = settings.input.clone();
    let feeds = spawn_source(stop, None, move |feeds| send_stdin(&options, feeds))?;
    Ok(Pipeline { plan, names: SourceNames::lines([STDIN.into()]), feeds, outputs })
}

pub(crate) fn from_kafka(settings: &Settings, input: &KafkaAddress, stop: &Stop) -> Result<Pipeline> {
    let retry_policy = RetryPolicy { stop: stop.clone(), limit: None };
    let config = settings.kafka.config(Side::Consumer, &input.brokers);
    let prober = Cluster::connect(config.clone().set("isolation.level", "read_uncommitted"))?;
    let group = Arc::new(Cluster::connect(config.clone().set("group.id", &settings.id))?);
    let all = retry_policy.retry(|| prober.partitions(&input.topics))?;
    let partitions: Vec<PartitionOffsets> =
        all.iter().filter(|partition| partition.is_in(settings.shard)).cloned().collect();
    ensure!(
        !partitions.is_empty(),
        "{input} has lost partitions, so it has been recreated: start again to be told the choices"
    );
    check_commit_size(&settings.id, &partitions)?;
    tracing::info!("reading {} partitions of {input} as --id {}, {}", partitions.len(), settings.id, settings.delivery);

    // An instance that is about to be refused must not fence a healthy one. This look does not wait for transactions.
    let glance =
        Cluster::connect(config.clone().set("group.id", &settings.id).set("isolation.level", "read_uncommitted"))?;
    if let Committed::Ours(position) = retry_policy.retry(|| glance.committed(&all))? {
        check_shape(&position.progress, settings, "a new --id").with_context(|| format!("group {}", settings.id))?;
    }
    check_output_files(settings)?;
    retry_policy.retry(|| check_no_loop(settings, &all))?;
    let mut store = settings.state_dir.as_deref().map(Store::try_open).transpose()?.flatten();
    let mut restored = restore(store.as_mut(), settings)?;
    restored.as_ref().map(|restored| check_owner(&restored.id, settings)).transpose()?;

    let transactions = start_transactions(settings, &prober, &group, &retry_policy)?;
    // If the folder was in use, then by the instance that has just been fenced.
    if let (Some(folder), None) = (&settings.state_dir, &store) {
        restored = restore(Some(store.insert(open_store(folder, LOCK_PATIENCE, stop)?)), settings)?;
    }
    // Only now is the position final, since starting transactions has settled any that a dead instance left open.
    let committed = retry_policy.retry(|| group.committed(&partitions))?;
    let has_records = has_records(settings, &retry_policy)?;
    let used_output = (has_records == Some(true)).then(|| output_name(&settings.output));
    // After the look at the output, so that a shard which wrote to it has committed by now.
    let siblings = settings.shard.map(|_| retry_policy.retry(|| siblings(&glance, &all))).transpose()?;
    let extents = retry_policy.retry(|| extents(&glance, &partitions, settings.start))?;
    let may_repeat = transactions.is_none() && store.as_ref().is_none_or(|store| store.is_behind);
    let mut plan = Plan::from_log(settings, restored, Log { committed, extents, used_output, siblings }, may_repeat)?;
    plan.position.progress.owner = crate::app::connector::random_id();
    announce(&plan);

    let mut outputs = Outputs::open_with(settings, store, stop, transactions)?;
    outputs.group = Some(group.clone());
    plan.meet_output(outputs.identity(), has_records);
    // Committing before any output pins where a new id starts, and tells an older instance that it is replaced.
    outputs.commit(&mut plan.position)?;
    let topics = LiveTopics {
        reader: Arc::new(Cluster::connect(&settings.kafka.reader_config(
            &input.brokers,
            &settings.id,
            partitions.len(),
        ))?),
        prober,
        topics: input.topics.clone(),
        shard: settings.shard.map(|shard| (shard, glance)),
        decode: settings.input.decode.clone(),
        merger: Merger::new(settings.lateness, settings.engine.window.longest_step()),
        position: plan.position.clone(),
        reread_from: plan.reread_from.clone(),
    };
    let names = SourceNames::offsets(plan.position.offsets.iter().map(PartitionOffsets::name));
    Ok(Pipeline { plan, names, feeds: spawn_source(stop, None, move |feeds| topics.follow(feeds))?, outputs })
}

fn siblings(group: &Cluster, all: &[PartitionOffsets]) -> Result<Siblings> {
    let progress = if let Committed::Ours(position) = group.committed(all)? { Some(position.progress) } else { None };
    Ok(Siblings { partitions: all.iter().map(|one| one.partition + 1).max().unwrap_or(0), progress })
}

/// Refuses what a start would refuse of its files and folders, and changes none of them.
pub(crate) fn check_start(settings: &Settings) -> Result<()> {
    check_output_files(settings)?;
    let Some(folder) = &settings.state_dir else { return Ok(()) };
    let existing = folder.ancestors().find(|folder| folder.exists()).unwrap_or(Path::new("."));
    check_folder(existing).with_context(|| format!("cannot use {} as the state folder", folder.display()))?;
    if let Some(checkpoint) = Store::peek(folder)? {
        check_shape(&checkpoint.position.progress, settings, "an empty --state-dir")?;
        check_owner(&checkpoint.id, settings)?;
    }
    Ok(())
}

fn check_folder(folder: &Path) -> std::io::Result<()> {
    // The dot makes it an error if this is a file.
    Ok(access(folder.join("."), Access::WRITE_OK)?)
}

fn check_output_files(settings: &Settings) -> Result<()> {
    for output in [Some(&settings.output), settings.dead_letter.as_ref()] {
        let Some(Endpoint::File(path)) = output else { continue };
        let outcome = match path.metadata() {
            Ok(found) if found.is_dir() => Err(std::io::ErrorKind::IsADirectory.into()),
            Ok(_) => access(path, Access::WRITE_OK).map_err(std::io::Error::from),
            Err(_) => check_folder(path.parent().unwrap_or(path)),
        };
        outcome.with_context(|| format!("cannot write {}", path.display()))?;
    }
    Ok(())
}

/// An output must not be an input, however its brokers are spelled.
fn check_no_loop(settings: &Settings, inputs: &[PartitionOffsets]) -> Result<()> {
    for output in [Some(&settings.output), settings.dead_letter.as_ref()] {
        let Some(Endpoint::Kafka(output)) = output else { continue };
        let Some(input) = inputs.iter().find(|input| input.topic == output.topic()) else { continue };
        let cluster = Cluster::connect(&settings.kafka.config(Side::Producer, &output.brokers))?;
        let found = cluster.find_partitions(output.topic())?.unwrap_or_default();
        if found.first().is_some_and(|found| !found.topic_id.is_empty() && found.topic_id == input.topic_id) {
            bail!(UsageError(format!("{output} is an input, so it would feed itself: name another")));
        }
    }
    Ok(())
}

fn start_transactions(
    settings: &Settings,
    input: &Cluster,
    group: &Arc<Cluster>,
    retry_policy: &RetryPolicy,
) -> Result<Option<Transactions>> {
    let (Delivery::ExactlyOnce, Endpoint::Kafka(output)) = (settings.delivery, &settings.output) else {
        return Ok(None);
    };
    if output.brokers != input.brokers {
        let other = Cluster::connect(&settings.kafka.config(Side::Producer, &output.brokers))?;
        if retry_policy.retry(|| Ok(other.id()? != input.id()?))? {
            let cure = "set output.delivery = \"at-least-once\"";
            return Err(anyhow!(UsageError(format!(
                "the input and the output are on two clusters, which no transaction spans: {cure}"
            ))));
        }
    }
    let topics = [Some(&settings.output), settings.dead_letter.as_ref()].into_iter().flatten();
    let topics: Vec<String> =
        topics.filter_map(|target| Outlet::topic_in_transaction(target, settings)).map(String::from).collect();
    let id = settings.shard.map_or(settings.id.clone(), |shard| format!("{}:{shard}", settings.id));
    Transactions::start(&output.brokers, &topics, &id, &settings.kafka, group.clone(), retry_policy).map(Some)
}

fn output_name(output: &Endpoint) -> String {
    match output {
        Endpoint::Kafka(output) => format!("topic {}", output.topic()),
        Endpoint::File(path) => path.display().to_string(),
        Endpoint::Standard => "standard output".into(),
    }
}

/// Whether the output has records. A pipe cannot be looked at.
pub(super) fn has_records(settings: &Settings, retry_policy: &RetryPolicy) -> Result<Option<bool>> {
    match &settings.output {
        Endpoint::Kafka(output) => retry_policy.retry(|| topic_has_records(output, settings)).map(Some),
        Endpoint::File(path) => Ok(match path.metadata() {
            Ok(file) => file.is_file().then_some(file.len() > settings.format.header().len() as u64),
            Err(_) => Some(false),
        }),
        Endpoint::Standard => Ok(None),
    }
}

fn topic_has_records(output: &KafkaAddress, settings: &Settings) -> Result<bool> {
    let mut config = settings.kafka.config(Side::Producer, &output.brokers);
    // Records behind another producer's open transaction count too.
    let cluster = Cluster::connect(config.set("isolation.level", "read_uncommitted"))?;
    let Some(partitions) = cluster.find_partitions(output.topic())? else { return Ok(false) };
    Ok(cluster.limits(&partitions, Offset::End)?.into_iter().any(|end| end > 0))
}

pub(crate) fn extents(cluster: &Cluster, partitions: &[PartitionOffsets], start: Start) -> Result<Vec<Extent>> {
    let (lows, highs) = (cluster.limits(partitions, Offset::Beginning)?, cluster.limits(partitions, Offset::End)?);
    let starts = match start {
        Start::Earliest => lows.iter().copied().map(Some).collect(),
        Start::Latest => vec![None; partitions.len()],
        // An event may be up to an hour ahead of the clock that stamped its message.
        Start::Time(time) => {
            cluster.look_up(partitions, Offset::Offset(((time - MAX_CLOCK_SKEW).as_micros() / 1000).max(0)))?
        }
    };
    let extent = |at: usize| Extent {
        partition: partitions[at].clone(),
        offsets: lows[at]..highs[at],
        start: starts[at].unwrap_or(highs[at]),
    };
    Ok((0..partitions.len()).map(extent).collect())
}
