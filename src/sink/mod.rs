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
pub(crate) use graphml::write_graphml;
pub(crate) use json::write_json;
pub(crate) use parcel::Parcel;
pub(crate) use producer::{NoPartition, Producer};
pub(crate) use transaction::{Fenced, Transactions};

use crate::config::{Endpoint, Mode, Settings};
use crate::stop::Stop;
use file::{Existing, FileSink};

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
}

/// `header` is written first, unless the output already has contents.
pub(crate) fn open(target: &Endpoint, header: &str, settings: &Settings, stop: &Stop) -> Result<Box<dyn Sink>> {
    // A daemon that restarts must not wipe what it wrote before.
    let existing = if settings.mode == Mode::Live { Existing::Append } else { Existing::Replace };
    Ok(match target {
        Endpoint::Standard => Box::new(FileSink::stdout(header)?),
        Endpoint::File(path) => Box::new(FileSink::open(path, existing, header)?),
        Endpoint::Kafka(address) => {
            Box::new(topic::TopicSink::open(address, &settings.kafka, &settings.persistence(stop))?)
        }
    })
}
