//! The thread that writes the output.

use std::thread::JoinHandle;

use anyhow::{Result, anyhow};
use crossbeam_channel::Receiver;

use super::outbox::{Delivery, Outbox};
use crate::config::{Mode, Settings};
use crate::sink::{self, Existing, Sink};

/// Parcels in flight.
const QUEUE: usize = 32;

pub(crate) struct Writer(JoinHandle<Result<()>>);

struct Sinks {
    records: Box<dyn Sink>,
    dead_letters: Option<Box<dyn Sink>>,
}

impl Writer {
    pub fn start(settings: &Settings) -> Result<(Writer, Outbox)> {
        // A daemon that restarts must not wipe what it wrote before.
        let existing = if settings.mode == Mode::Live { Existing::Append } else { Existing::Replace };
        let sinks = Sinks {
            records: sink::open(&settings.output, existing, &settings.format.header())?,
            dead_letters: settings.dead_letter.as_ref().map(|target| sink::open(target, existing, "")).transpose()?,
        };
        let (sender, receiver) = crossbeam_channel::bounded(QUEUE);
        let thread = std::thread::Builder::new().name("writer".into()).spawn(move || sinks.deliver(&receiver))?;
        Ok((Writer(thread), Outbox::new(settings.format, settings.dead_letter.is_some(), sender)))
    }

    /// Waits until everything is written. The outbox must have been dropped.
    pub fn finish(self) -> Result<()> {
        self.0.join().map_err(|_| anyhow!("the writer crashed"))?
    }
}

impl Sinks {
    fn deliver(mut self, deliveries: &Receiver<Delivery>) -> Result<()> {
        for delivery in deliveries {
            match delivery {
                Delivery::Records(parcel) => self.records.write(&parcel)?,
                Delivery::DeadLetters(parcel) => {
                    self.dead_letters.iter_mut().try_for_each(|sink| sink.write(&parcel))?
                }
            }
        }
        Ok(())
    }
}
