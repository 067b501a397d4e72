//! The records of `--current-ties`: one for each tie that joins the strong set, and a tombstone for each that leaves.

use std::collections::{BTreeMap, BTreeSet};

use tiestream_core::{Body, Label, Record, StreamEngine, TieOutput};
use tiestream_formats::{Encoder, Encoding, key_of_tie};

pub(super) struct CurrentTies {
    pub encoder: Encoder,
    /// By graph, where each tick lists its whole strong set, so that the changes must be worked out here.
    listings: Option<BTreeMap<String, Listing>>,
}

/// The keys of the last tick that this one has not listed yet, and those that it has.
#[derive(Default)]
struct Listing {
    before: BTreeSet<String>,
    now: BTreeSet<String>,
}

impl CurrentTies {
    pub fn new(ties: TieOutput) -> CurrentTies {
        let listings = matches!(ties, TieOutput::Strong | TieOutput::All).then(BTreeMap::new);
        CurrentTies { encoder: Encoder::new(Encoding::json([])), listings }
    }

    /// Takes in the strong set at a start. If the topic may differ from it, `stored` has the topic's keys.
    pub fn start(&mut self, engine: &dyn StreamEngine, stored: Option<Vec<String>>) {
        let mut stale: Option<BTreeSet<String>> = stored.map(BTreeSet::from_iter);
        engine.write_resets(&mut |record| {
            let Body::Tie(tie) = record.body else { return };
            let key = key_of_tie(record.graph, tie);
            if let Some(stale) = &mut stale {
                stale.remove(&key);
                self.encoder.keyed(&key, Some(&record));
            }
            if let Some(listings) = &mut self.listings {
                listings.entry(record.graph.into()).or_default().before.insert(key);
            }
        });
        for key in stale.into_iter().flatten() {
            self.encoder.keyed(&key, None);
        }
    }

    /// Takes in a record of a tick.
    pub fn record(&mut self, record: &Record) {
        match (record.body, &mut self.listings) {
            (Body::Tie(tie), None) => {
                self.encoder.keyed(&key_of_tie(record.graph, tie), (tie.label == Label::Strong).then_some(record));
            }
            (Body::Tie(tie), Some(listings)) if tie.label == Label::Strong => {
                let key = key_of_tie(record.graph, tie);
                let listing = listings.entry(record.graph.into()).or_default();
                if !listing.before.remove(&key) {
                    self.encoder.keyed(&key, Some(record));
                }
                listing.now.insert(key);
            }
            (Body::Window(_), Some(listings)) => {
                let Listing { before, now } = listings.remove(record.graph).unwrap_or_default();
                for key in before {
                    self.encoder.keyed(&key, None);
                }
                if !now.is_empty() {
                    listings.insert(record.graph.into(), Listing { before: now, now: BTreeSet::new() });
                }
            }
            _ => {}
        }
    }
}
