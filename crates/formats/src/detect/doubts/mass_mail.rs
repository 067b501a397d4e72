//! Whether a few rows with many recipients make much of the graph. All the files or partitions of a run count together.

use std::collections::BTreeMap;

use crate::batch::{Batch, Row};
use crate::warnings::{Doubt, DoubtKind};
use tiestream_core::Time;
use tiestream_system::count::{percent, thousands};

/// No more rows than one in this many are a few, and a mail to fewer than this many is an ordinary one.
const FEW: u64 = 8;
const MANY_RECIPIENTS: usize = 5;

#[derive(Debug, Default)]
pub(crate) struct MailSizes {
    rows: u64,
    contacts: u64,
    /// How many rows have each count of recipients, from `MANY_RECIPIENTS` on. n counts take n²/2 contacts.
    large: BTreeMap<usize, u64>,
    is_told: bool,
}

impl MailSizes {
    pub fn add(&mut self, batch: &Batch) {
        // A row of an adjacency list has no time, and a line of JSON may hold many senders.
        let is_one_mail = |one: &Row, next: &Row| {
            one.place() == next.place()
                && one.time == next.time
                && one.time != Time::NEVER
                && batch.ends(one)[0] == batch.ends(next)[0]
                && !batch.ends(one)[1].is_empty()
        };
        self.contacts += batch.rows.len() as u64;
        for mail in batch.rows.chunk_by(is_one_mail) {
            self.rows += 1;
            if mail.len() >= MANY_RECIPIENTS {
                *self.large.entry(mail.len()).or_default() += 1;
            }
        }
    }

    /// The doubt, once, if there are `enough` rows to tell.
    pub fn judge(&mut self, enough: u64) -> Option<Doubt> {
        (self.rows >= enough && !self.is_told).then_some(())?;
        let (mut rows, mut contacts) = (0, 0);
        let (&smallest, _) = self.large.iter().rev().find(|&(&size, &count)| {
            rows += count;
            contacts += size as u64 * count;
            // They need not make quite half.
            5 * contacts >= 2 * self.contacts
        })?;
        self.is_told = FEW * rows <= self.rows;
        let text = format!(
            "{} of the first {} rows have {smallest} recipients or more, and make {} of the contacts: if those are \
             circulars, pass --max-recipients {}",
            percent(rows, self.rows),
            thousands(self.rows),
            percent(contacts, self.contacts),
            smallest - 1
        );
        self.is_told.then(|| Doubt::new(DoubtKind::MassMail, text))
    }
}
