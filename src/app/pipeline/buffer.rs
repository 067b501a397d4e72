//! The ingest thread's end of the output.

use crossbeam_channel::{Receiver, Sender};

use super::current_ties::CurrentTies;
use crate::app::analyses::Kind;
use crate::app::checkpoint::Checkpoint;
use crate::app::history::Recorder;
use crate::app::notify::Watch;
use crate::app::records::DeadLetter;
use crate::app::scheduler::{RecordOutput, Reservation};
use tiestream_connectors::Channel;
use tiestream_connectors::position::{HistoryMark, Position};
use tiestream_core::{Body, Record, StreamEngine, TieOutput, Time};
use tiestream_formats::{EncodedBatch, Encoder, Encoding};
use tiestream_system::metrics::METRICS;

pub(crate) enum WriterMessage {
    Batch(Channel, EncodedBatch),
    /// Records that are still being computed. What follows waits for them.
    Later(Receiver<EncodedBatch>),
    CommitBarrier(Box<CommitBarrier>),
    /// For `--notify`, ahead of their records.
    Posts(Vec<String>),
    /// Where there is no log to commit to: the history up to here is that of the output so far.
    Kept(HistoryMark),
    /// What follows goes to the output that has replaced the old one.
    Reopen,
    /// The run has ended as it should.
    Complete,
}

/// Says that the output so far is exactly that of this position, so that the two can be committed together.
pub(crate) struct CommitBarrier {
    pub position: Position,
    /// To be saved once the position is committed.
    pub checkpoint: Option<Checkpoint>,
    pub is_last: bool,
}

/// Encodes output, and sends it on a batch at a time. A full queue makes the engine wait.
pub(crate) struct OutputBuffer {
    records: Encoder,
    pub(super) recorder: Option<Recorder>,
    pub(super) watch: Option<Watch>,
    /// Whether posts have been sent since the last barrier.
    pub(super) has_uncovered_posts: bool,
    dead_letters: Option<Encoder>,
    current_ties: Option<CurrentTies>,
    /// Whether the engine lists ties only for the sake of the current ones.
    hides_ties: bool,
    /// `None` once the writer has gone. The writer knows why.
    sender: Option<Sender<WriterMessage>>,
    unsent: u64,
    bytes_since_barrier: usize,
}

impl OutputBuffer {
    pub fn new(encoding: Encoding, keeps_dead_letters: bool, sender: Sender<WriterMessage>) -> OutputBuffer {
        let dead_letters = keeps_dead_letters.then(|| Encoder::new(Encoding::json([])));
        OutputBuffer {
            records: Encoder::new(encoding),
            recorder: None,
            watch: None,
            has_uncovered_posts: false,
            dead_letters,
            current_ties: None,
            hides_ties: false,
            sender: Some(sender),
            unsent: 0,
            bytes_since_barrier: 0,
        }
    }

    /// From now on, ticks write the current ties too. `ties` is what the user wants in the main output.
    pub(super) fn start_current_ties(
        &mut self,
        ties: TieOutput,
        engine: &dyn StreamEngine,
        stored: Option<Vec<String>>,
    ) {
        self.hides_ties = ties == TieOutput::None;
        self.current_ties.insert(CurrentTies::new(ties)).start(engine, stored);
    }

    /// Gives each graph a reset and its strong set. That changes no label, so the current ties need none of it.
    pub(super) fn write_resets(&mut self, engine: &dyn StreamEngine) {
        if engine.closed().is_some() {
            let current_ties = self.current_ties.take();
            engine.write_resets(&mut |record| self.record(record));
            self.current_ties = current_ties;
        }
    }

    pub fn bytes_since_barrier(&self) -> usize {
        self.bytes_since_barrier
    }

    pub fn keeps_dead_letters(&self) -> bool {
        self.dead_letters.is_some()
    }

    pub fn line(&mut self, line: &str) {
        self.records.line(line);
        if self.records.is_full() {
            self.flush();
        }
    }

    pub fn dead_letter(&mut self, letter: &DeadLetter) {
        let Some(encoder) = &mut self.dead_letters else { return };
        encoder.message(letter, letter.source, "dead_letter");
        if encoder.is_full() {
            self.flush();
        }
    }

    pub fn flush(&mut self) {
        METRICS.records.inc_by(std::mem::take(&mut self.unsent));
        if let Some(posts) = self.watch.as_mut().map(Watch::take).filter(|posts| !posts.is_empty()) {
            self.has_uncovered_posts = true;
            self.send(WriterMessage::Posts(posts));
        }
        let batches = [
            (Channel::Records, self.records.take()),
            (Channel::DeadLetters, self.dead_letters.as_mut().and_then(Encoder::take)),
            (Channel::CurrentTies, self.current_ties.as_mut().and_then(|ties| ties.encoder.take())),
        ];
        for (channel, encoded) in batches {
            if let Some(encoded) = encoded {
                self.send(WriterMessage::Batch(channel, encoded));
            }
        }
    }

    pub fn barrier(&mut self, barrier: CommitBarrier) {
        self.flush();
        self.has_uncovered_posts = false;
        self.send(WriterMessage::CommitBarrier(Box::new(barrier)));
    }

    pub(super) fn kept(&mut self, mark: HistoryMark) {
        self.flush();
        self.send(WriterMessage::Kept(mark));
    }

    pub fn reopen(&mut self) {
        self.flush();
        self.send(WriterMessage::Reopen);
    }

    pub(super) fn complete(&mut self) {
        self.flush();
        self.send(WriterMessage::Complete);
    }

    pub fn queued(&self) -> usize {
        self.sender.as_ref().map_or(0, Sender::len)
    }

    fn send(&mut self, message: WriterMessage) {
        self.bytes_since_barrier = match &message {
            WriterMessage::Batch(_, encoded) => self.bytes_since_barrier + encoded.size(),
            WriterMessage::CommitBarrier(_) => 0,
            _ => self.bytes_since_barrier,
        };
        if self.sender.as_ref().is_some_and(|sender| sender.send(message).is_err()) {
            self.sender = None;
        }
    }
}

impl RecordOutput for OutputBuffer {
    #[inline]
    fn record(&mut self, record: Record) {
        if let Some(recorder) = &mut self.recorder {
            recorder.record(&record);
            if recorder.is_archiving {
                return;
            }
        }
        if let Some(current_ties) = &mut self.current_ties {
            current_ties.record(&record);
        }
        if !(self.hides_ties && matches!(record.body, Body::Tie(_))) {
            self.records.record(&record);
            self.unsent += 1;
            if let Some(watch) = &mut self.watch {
                watch.record(&record);
                // A flush ends a post, and a round's findings belong in one.
                if watch.is_in_post {
                    return;
                }
            }
        }
        if self.records.is_full() || self.current_ties.as_ref().is_some_and(|ties| ties.encoder.is_full()) {
            self.flush();
        }
    }

    fn answers(&mut self, graph: &str, kind: Kind, end: Option<Time>, answers: &str) {
        self.recorder.iter_mut().for_each(|recorder| recorder.answers(graph, kind, end, answers));
    }

    fn reserve(&mut self) -> Reservation {
        let (sender, receiver) = crossbeam_channel::bounded(1);
        self.flush();
        self.send(WriterMessage::Later(receiver));
        Reservation { encoder: self.records.branch(), sender }
    }
}
