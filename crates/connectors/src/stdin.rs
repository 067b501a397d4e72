//! Standard input as a live source.

use anyhow::Context;
use anyhow::Result;

use super::feed::FeedSender;
use super::options::HistoryOptions;
use tiestream_formats::{Batch, Reader, TextReader, Verbosity, unpack};
use tiestream_system::clock;

pub const STDIN: &str = "standard input";

/// Sends standard input as it arrives. An event without a time takes that of its arrival.
pub fn send_stdin(options: &HistoryOptions, feeds: &mut FeedSender) -> Result<()> {
    let bytes = unpack(std::io::stdin(), options.expansion).context("cannot read standard input")?;
    let stamp = |mut batch: Batch| {
        batch.stamp(0, clock::now());
        batch
    };
    feeds.send_all(
        Reader::new(STDIN, TextReader::new(bytes, &options.decode, 0), Verbosity::Full).map(|batch| batch.map(stamp)),
    )
}
