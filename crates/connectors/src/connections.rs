//! Opening what the endpoints name. This is the one place that chooses a connector for an endpoint.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::time::Duration;

use anyhow::{Result, bail};

use super::endpoint::{Endpoint, KafkaAddress};
use super::feed::FeedSender;
use super::file::history::recording_of;
use super::file::identity::FileId;
use super::file::sink::{Existing, FileSink, check_writable};
use super::file::source::{EventFile, open_files};
use super::file::tables::TableOutput;
use super::log::{Log, Membership, Rebalanced};
use super::names::SourceNames;
use super::options::{Delivery, HistoryOptions, Start};
use super::registry::RegistrySettings;
use super::retry::RetryPolicy;
use super::sink::Sink;
use super::stdin::STDIN;
use super::topics::{NO_KAFKA, Topics};
use crate::progress::PartitionOffsets;
use tiestream_core::Stop;
use tiestream_core::record::TIE;
use tiestream_formats::MessageDecoder;
use tiestream_system::failure::UsageError;

/// The settings of all connectors.
#[derive(Clone)]
pub struct Connections {
    pub is_live: bool,
    /// Whether `--speed` makes the output come over time.
    pub is_paced: bool,
    pub source: Endpoint,
    pub output: Endpoint,
    /// What an empty output starts with.
    pub header: String,
    /// If the output is tables.
    pub tables: Option<TableOutput>,
    pub dead_letter: Option<Endpoint>,
    pub current_ties: Option<KafkaAddress>,
    pub jobs: Option<KafkaAddress>,
    pub registry: Option<RegistrySettings>,
    pub delivery: Delivery,
    pub id: String,
    pub start: Start,
    pub is_sharded: bool,
    pub shard: Option<i32>,
    pub input: HistoryOptions,
    /// `None` in a build without Kafka.
    pub topics: Option<Arc<dyn Topics>>,
}

/// What the user names as history.
#[derive(Clone)]
pub enum HistorySource {
    Files(Vec<PathBuf>),
    Topics(KafkaAddress),
    #[cfg(feature = "arrow")]
    Frame(tiestream_formats::Frame),
}

/// An input with an end, opened.
pub struct Recording {
    pub names: SourceNames,
    /// Of a log: how far each partition will have been read.
    pub offsets: Vec<PartitionOffsets>,
    /// Of files: their size, and how much of it has been read.
    pub bytes: Option<(u64, Arc<AtomicU64>)>,
    pub send: SendAll,
}

/// Reads a whole input into a feed.
type SendAll = Box<dyn FnOnce(&mut FeedSender) -> Result<()> + Send>;

/// What a look at the ends of some topics has found, beside their events.
pub struct Sample {
    pub names: SourceNames,
    /// How the newest messages were read.
    pub read_as: Option<String>,
    pub offsets_read: u64,
    pub offsets: u64,
}

impl Connections {
    /// A daemon waits for its servers for ever. Someone is watching any other command, so that gives up.
    pub fn retry_policy(&self, stop: &Stop) -> RetryPolicy {
        RetryPolicy { stop: stop.clone(), limit: (!self.is_live).then_some(Duration::from_secs(8)) }
    }

    /// `learned` is what an earlier decoder of the same topics returned, or null.
    pub fn message_decoder(&self, learned: &serde_json::Value, stop: &Stop) -> MessageDecoder {
        let registry = self.registry.as_ref().map(|registry| registry.client(self.is_live, stop));
        MessageDecoder::new(&self.input.decode, learned, registry)
    }

    /// The output, and then any dead letters.
    pub fn outputs(&self) -> impl Iterator<Item = &Endpoint> {
        std::iter::once(&self.output).chain(&self.dead_letter)
    }

    /// Refuses the settings that a connector would, without connecting.
    pub fn check_settings(&self) -> Result<(), UsageError> {
        self.topics.as_ref().map_or(Ok(()), |topics| topics.check(self))
    }

    pub fn topics(&self) -> Result<&dyn Topics, UsageError> {
        self.topics.as_deref().ok_or_else(|| UsageError(NO_KAFKA.into()))
    }

    /// Says if an output file cannot be written, and creates none.
    pub fn check_output_files(&self) -> Result<()> {
        for output in self.outputs().skip(self.tables.is_some().into()) {
            if let Endpoint::File(path) = output {
                check_writable(path)?;
            }
        }
        Ok(())
    }

    /// Refuses an input that is one of the outputs, under whatever name.
    fn check_input(&self, name: &str, input: Option<&FileId>) -> Result<()> {
        let tables = self.tables.iter().flat_map(TableOutput::paths).map(|path| FileId::of_path(&path));
        if input.is_some() && self.outputs().map(FileId::of_output).chain(tables).any(|output| output.as_ref() == input)
        {
            bail!(UsageError(format!("{name} is an input, and writing to it would destroy it: name another output")));
        }
        Ok(())
    }

    /// `header` is written first, unless the output already has contents.
    pub fn open_sink(&self, target: &Endpoint, header: &str, stop: &Stop) -> Result<Box<dyn Sink>> {
        let existing = match () {
            // A daemon that restarts must not wipe what it wrote before.
            () if self.is_live => Existing::Append,
            // Dead letters say why a run has failed.
            () if self.is_paced || self.dead_letter.as_ref() == Some(target) => Existing::ReplaceAtOnce,
            () => Existing::Replace,
        };
        Ok(match target {
            Endpoint::Standard => Box::new(FileSink::stdout(header)?),
            Endpoint::File(path) => Box::new(FileSink::open(path, existing, header)?),
            Endpoint::Kafka(address) => self.topics()?.open_sink(address, &self.retry_policy(stop))?,
        })
    }

    /// `None` if the output cannot be looked at, as a pipe cannot.
    pub fn output_has_records(&self, stop: &Stop) -> Result<Option<bool>> {
        match &self.output {
            Endpoint::Kafka(output) => self.retry_policy(stop).retry(|| self.topics()?.has_records(output)).map(Some),
            Endpoint::File(folder)
                if self.is_live
                    && let Some(tables) = &self.tables =>
            {
                // Files may be moved away as they come, but their tables' folders stay.
                if tables.expected.has(TIE.name) {
                    return Ok(Some(folder.join(TIE.name).is_dir()));
                }
                Ok(Some(folder.read_dir().is_ok_and(|mut entries| entries.next().is_some())))
            }
            _ if self.tables.is_some() => Ok(Some(false)),
            Endpoint::File(path) => Ok(match path.metadata() {
                // Only a daemon keeps what the file has.
                Ok(file) => file.is_file().then_some(self.is_live && file.len() > self.header.len() as u64),
                Err(_) => Some(false),
            }),
            Endpoint::Standard => Ok(None),
        }
    }

    /// The live source, unless it is standard input.
    pub fn open_log(&self, stop: &Stop) -> Result<Option<Box<dyn Log>>> {
        match &self.source {
            Endpoint::Kafka(input) => self.topics()?.open_log(input, self, stop).map(Some),
            Endpoint::Standard | Endpoint::File(_) => {
                self.check_input(STDIN, FileId::of_input(Path::new("-")).as_ref()).map(|()| None)
            }
        }
    }

    /// Joins the instances that share the source's partitions as shards.
    pub fn join_shards(
        &self,
        stop: &Stop,
        on_change: impl Fn(Rebalanced) + Send + Sync + 'static,
    ) -> Result<Box<dyn Membership>> {
        match &self.source {
            Endpoint::Kafka(input) => self.topics()?.join_shards(input, self, stop, Box::new(on_change)),
            Endpoint::Standard | Endpoint::File(_) => bail!(UsageError("only a topic has partitions to share".into())),
        }
    }

    /// The events come in order of time or, if they need not be `sorted` and are in files, as they are written.
    pub fn open_history(&self, source: &HistorySource, sorted: bool, stop: &Stop) -> Result<Recording> {
        match source {
            HistorySource::Topics(address) => self.topics()?.open_history(address, self, stop),
            _ => {
                let files = source.open_files(&self.input)?;
                for file in &files {
                    self.check_input(&file.name, file.id.as_ref())?;
                }
                Ok(recording_of(files, self.input.clone(), sorted))
            }
        }
    }
}

impl HistorySource {
    pub fn new(paths: Vec<PathBuf>) -> Result<HistorySource, UsageError> {
        let Some(address) = paths.iter().filter_map(|path| path.to_str()).find(|path| path.contains("://")) else {
            return Ok(HistorySource::Files(paths));
        };
        match address.parse() {
            Ok(Endpoint::Kafka(address)) if paths.len() == 1 => Ok(HistorySource::Topics(address)),
            Ok(_) => Err(UsageError(
                "a kafka:// address must be the only source; it can name several topics, with commas".into(),
            )),
            Err(cause) => Err(UsageError(format!("the source is not a valid address: {cause}"))),
        }
    }

    /// None, if it is a log.
    pub fn open_files(&self, options: &HistoryOptions) -> Result<Vec<EventFile>> {
        match self {
            HistorySource::Files(paths) => open_files(paths, options),
            HistorySource::Topics(_) => Ok(Vec::new()),
            #[cfg(feature = "arrow")]
            HistorySource::Frame(frame) => super::file::source::open_frame(frame, options),
        }
    }

    pub fn is_log(&self) -> bool {
        matches!(self, HistorySource::Topics(_))
    }
}
