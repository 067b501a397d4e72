//! The thread that writes the output, and decides when to commit it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use anyhow::{Result, anyhow};
use crossbeam_channel::{Receiver, RecvTimeoutError};

use super::buffer::{OutputBuffer, WriterMessage};
use super::commit::Outputs;
use crate::app::config::{Mode, Settings};
use tiestream_connectors::Channel;
use tiestream_system::metrics::OutputHealth;

/// Batches in flight: enough for the engine to go on while a transaction commits.
const QUEUE: usize = 96;
/// Commits are this far apart, unless the output fills a transaction sooner.
const COMMIT_PAUSE: Duration = Duration::from_millis(100);
const FULL_TRANSACTION: usize = 16 << 20;
/// How often a daemon looks whether an output without transactions is still there, and still the same.
const OUTPUT_CHECK: Duration = Duration::from_secs(2);

/// The writer's own thread.
struct WriterLoop {
    outputs: Outputs,
    is_live: bool,
    /// Set when the output of the records is found replaced, and cleared once it is reopened.
    is_replaced: bool,
    is_complete: bool,
    /// How many more of the queued messages were made before the input was last checked.
    checked_messages: usize,
    /// Asks the ingest thread to start its records afresh.
    wants_reopening: Arc<AtomicBool>,
}

impl WriterLoop {
    fn run(mut self, messages: &Receiver<WriterMessage>) -> Result<()> {
        let mut next_commit = Instant::now();
        let mut checked = Instant::now();
        // Taking in what is queued first makes one commit of all that piled up during the last.
        let mut to_take_first = 0usize;
        loop {
            if messages.is_empty() {
                self.outputs.flush()?;
            }
            if self.is_live && checked.elapsed() >= OUTPUT_CHECK {
                self.look_for_replacements()?;
                checked = Instant::now();
            }
            let wait = match self.outputs.covered_bytes() {
                Some(_) => next_commit.saturating_duration_since(Instant::now()).min(OUTPUT_CHECK),
                None => OUTPUT_CHECK,
            };
            match messages.recv_timeout(wait) {
                Ok(message) => {
                    self.check_source_of(&message, messages.len())?;
                    self.handle(message)?;
                }
                Err(RecvTimeoutError::Timeout) => {}
                // Output that still waits for a barrier is dropped, as a crash would drop it.
                Err(RecvTimeoutError::Disconnected) => {
                    self.outputs.commit_covered()?;
                    return self.outputs.close(self.is_complete);
                }
            }
            to_take_first = to_take_first.saturating_sub(1);
            if let Some(bytes) = self.outputs.covered_bytes()
                && (bytes >= FULL_TRANSACTION || (to_take_first == 0 && Instant::now() >= next_commit))
            {
                next_commit = Instant::now() + COMMIT_PAUSE.max(self.outputs.sync_interval());
                self.outputs.commit_covered()?;
                to_take_first = messages.len();
            }
        }
    }

    /// A sink cannot take a batch back, so the input is checked first. One check serves for all that is `queued` too.
    fn check_source_of(&mut self, message: &WriterMessage, queued: usize) -> Result<()> {
        if self.checked_messages > 0 {
            self.checked_messages -= 1;
        } else if matches!(message, WriterMessage::Batch(channel, _) if self.outputs.has_sink(*channel)) {
            self.outputs.check_input()?;
            self.checked_messages = queued;
        }
        Ok(())
    }

    fn handle(&mut self, message: WriterMessage) -> Result<()> {
        match message {
            WriterMessage::Batch(channel, encoded) => self.outputs.write(channel, encoded)?,
            WriterMessage::Later(batches) => {
                for encoded in batches {
                    self.outputs.write(Channel::Records, encoded)?;
                }
            }
            WriterMessage::CommitBarrier(barrier) => self.outputs.cover(*barrier),
            WriterMessage::Posts(posts) => self.outputs.add_posts(posts),
            WriterMessage::Kept(mark) => self.outputs.confirm_written(mark)?,
            WriterMessage::Complete => self.is_complete = true,
            WriterMessage::Reopen => {
                self.is_replaced = false;
                self.outputs.reopen(Channel::Records)?;
            }
        }
        Ok(())
    }

    fn look_for_replacements(&mut self) -> Result<()> {
        if !self.is_replaced && self.outputs.is_replaced(Channel::Records)? {
            tracing::warn!("the output has been replaced, so each graph starts again with a reset");
            self.is_replaced = true;
            self.wants_reopening.store(true, Ordering::Relaxed);
        }
        // Each dead letter stands alone, so their new output needs no reset.
        if self.outputs.is_replaced(Channel::DeadLetters)? {
            self.outputs.reopen(Channel::DeadLetters)?;
        }
        Ok(())
    }
}

/// The ingest thread's handle on the writer.
pub(crate) struct Writer {
    thread: JoinHandle<Result<()>>,
    health: Arc<OutputHealth>,
    wants_reopening: Arc<AtomicBool>,
}

impl Writer {
    /// Returns the buffer through which records reach it too.
    pub fn start(outputs: Outputs, settings: &Settings) -> Result<(Writer, OutputBuffer)> {
        let (sender, receiver) = crossbeam_channel::bounded(QUEUE);
        let health = outputs.health.clone();
        let wants_reopening = Arc::new(AtomicBool::new(false));
        let is_live = settings.mode == Mode::Live;
        let writer = WriterLoop {
            outputs,
            is_live,
            is_replaced: false,
            is_complete: false,
            checked_messages: 0,
            wants_reopening: wants_reopening.clone(),
        };
        let thread = std::thread::Builder::new().name("writer".into()).spawn(move || writer.run(&receiver))?;
        let buffer = OutputBuffer::new(settings.encoding(), settings.dead_letter.is_some(), sender);
        Ok((Writer { thread, health, wants_reopening }, buffer))
    }

    pub fn has_ended(&self) -> bool {
        self.thread.is_finished()
    }

    pub fn is_stalled(&self) -> bool {
        self.health.is_stalled()
    }

    /// True once for each time that the output has been replaced.
    pub fn wants_reopening(&self) -> bool {
        self.wants_reopening.swap(false, Ordering::Relaxed)
    }

    /// Waits until everything is written. The buffer must have been dropped.
    pub fn finish(self) -> Result<()> {
        self.thread.join().map_err(|_| anyhow!("the writer crashed"))?
    }
}
