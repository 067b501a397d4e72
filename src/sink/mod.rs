//! Where records go, and in what form.

mod cells;
mod csv;
mod encoder;
mod file;
mod graphml;
mod json;
mod parcel;
mod parts;
mod producer;
mod table;
mod topic;
mod transaction;

use anyhow::Result;

pub(crate) use encoder::{Encoder, OutputFormat};
pub(crate) use file::Existing;
pub(crate) use graphml::write_graphml;
pub(crate) use json::write_json;
pub(crate) use parcel::Parcel;
pub(crate) use producer::{NoPartition, Overdue, Producer};
pub(crate) use transaction::{Fenced, OutputReplaced, Transactions};

use crate::endpoint::Endpoint;
use crate::kafka::{KafkaSettings, Persistence};
use file::FileSink;

/// An output without transactions.
pub(crate) trait Sink: Send {
    fn write(&mut self, parcel: Parcel) -> Result<()>;

    /// Makes all that was written visible to readers.
    fn flush(&mut self) -> Result<()> {
        Ok(())
    }

    /// Makes it survive a crash of the machine too.
    fn sync(&mut self) -> Result<()> {
        self.flush()
    }

    /// What tells this output from another. It is stored, so its spelling must never change.
    fn identity(&self) -> &str;

    /// Whether the output's name has come to mean another, whose readers lack what was written so far.
    fn is_replaced(&self) -> Result<bool>;

    /// Goes on in whatever the name means now.
    fn reopen(&mut self) -> Result<()>;
}

/// `header` is written first, unless the output already has contents.
pub(crate) fn open(
    target: &Endpoint,
    header: &str,
    existing: Existing,
    kafka: &KafkaSettings,
    persistence: &Persistence,
) -> Result<Box<dyn Sink>> {
    Ok(match target {
        Endpoint::Standard => Box::new(FileSink::stdout(header)?),
        Endpoint::File(path) => Box::new(FileSink::open(path, existing, header)?),
        Endpoint::Kafka(address) => Box::new(topic::TopicSink::open(address, kafka, persistence)?),
    })
}
