//! Standard input as a live source.

use anyhow::Context;
use anyhow::Result;

use super::feed::FeedSender;
use super::options::HistoryOptions;
use crate::app::format::{Batch, Reader, TextReader, Verbosity, unpack};
use crate::app::system::clock;

pub(crate) const STDIN: &str = "standard input";

/// Sends standard input as it arrives. An event without a time takes that of its arrival.
pub(crate) fn send_stdin(options: &HistoryOptions, feeds: &mut FeedSender) -> Result<()> {
    let bytes = unpack(std::io::stdin(), options.expansion).context("cannot read standard input")?;
    let stamp = |mut batch: Batch| {
        batch.stamp(0, clock::now());
        batch
    };
    feeds.send_all(
        Reader::new(STDIN, TextReader::new(bytes, &options.decode, 0), Verbosity::Full).map(|batch| batch.map(stamp)),
    )
}
