//! Where the records of analyses go.

use crossbeam_channel::Sender;

use crate::app::analyses::Kind;
use tiestream_core::{Record, Time};
use tiestream_formats::{EncodedBatch, Encoder};
use tiestream_system::metrics::METRICS;

pub(crate) trait RecordOutput {
    fn record(&mut self, record: Record);

    /// Takes a round's answers for one graph, as JSON, for the history.
    fn answers(&mut self, _graph: &str, _kind: Kind, _end: Option<Time>, _answers: &str) {}

    /// Keeps a place in the output for records that another thread will write.
    fn reserve(&mut self) -> Reservation;
}

/// A place in the output. What comes after it waits until it is filled or dropped.
pub(crate) struct Reservation {
    pub encoder: Encoder,
    pub sender: Sender<EncodedBatch>,
}

impl Reservation {
    pub fn fill(mut self, write: impl FnOnce(&mut dyn FnMut(Record))) {
        write(&mut |record| {
            METRICS.records.inc();
            self.encoder.record(&record);
        });
        if let Some(encoded) = self.encoder.take() {
            _ = self.sender.send(encoded);
        }
    }
}
