//! Where records go, and in what form.

use anyhow::Result;

use super::endpoint::Endpoint;
use super::file::sink::{Existing, FileSink};
use super::kafka::cluster::RetryPolicy;
use super::kafka::settings::KafkaSettings;
use super::kafka::sink::TopicSink;
use crate::app::format::EncodedBatch;

/// An output without transactions.
pub(crate) trait Sink: Send {
    fn write(&mut self, encoded: EncodedBatch) -> Result<()>;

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
pub(crate) fn open_sink(
    target: &Endpoint,
    header: &str,
    existing: Existing,
    kafka: &KafkaSettings,
    retry_policy: &RetryPolicy,
) -> Result<Box<dyn Sink>> {
    Ok(match target {
        Endpoint::Standard => Box::new(FileSink::stdout(header)?),
        Endpoint::File(path) => Box::new(FileSink::open(path, existing, header)?),
        Endpoint::Kafka(address) => Box::new(TopicSink::open(address, kafka, retry_policy)?),
    })
}
