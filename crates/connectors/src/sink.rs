//! What the pipeline needs of an output.

use anyhow::Result;

use tiestream_formats::EncodedBatch;

/// An output without transactions.
pub trait Sink: Send {
    fn write(&mut self, encoded: EncodedBatch) -> Result<()>;

    /// Makes all that was written visible to readers.
    fn flush(&mut self) -> Result<()> {
        Ok(())
    }

    /// Makes it survive a crash of the machine too.
    fn sync(&mut self) -> Result<()> {
        self.flush()
    }

    /// How long to leave between syncs, where each has a cost to readers.
    fn sync_interval(&self) -> std::time::Duration {
        std::time::Duration::ZERO
    }

    /// Nothing more will be written. `is_complete` says that this is no failure's doing.
    fn close(&mut self, _is_complete: bool) -> Result<()> {
        self.flush()
    }

    /// What tells this output from another. It is stored, so its spelling must never change.
    fn identity(&self) -> &str;

    /// Whether the output's name has come to mean another, whose readers lack what was written so far.
    fn is_replaced(&self) -> Result<bool> {
        Ok(false)
    }

    /// Goes on in whatever the name means now.
    fn reopen(&mut self) -> Result<()> {
        Ok(())
    }
}
