//! A window's contacts, one by one.
//!
//! A capture has a *log* of them, which shares the window's memory. Only an analysis that asks has them copied, into a
//! *sequence*. A path is *in order* if each of its contacts is later than the one before, so two of one instant make none.

use std::borrow::Cow;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use compact_str::CompactString;

use super::{Capture, NOBODY, Pair, Snapshot};
use crate::model::time::Time;

/// A sequence takes 16 bytes for a contact, and so at most 1 GiB.
const MAX_CONTACTS: usize = 1 << 26;

/// It is given each contact's time, the slot of its pair, and which of that pair's ends sent it.
type Visit<'a> = &'a mut dyn FnMut(Time, u32, usize);

#[derive(Clone)]
pub struct ContactLog {
    read: Arc<dyn Fn(Visit) + Send + Sync + RefUnwindSafe>,
    /// How many contacts `read` gives, also of pairs that the capture leaves out.
    pub count: usize,
    /// The slot of each of the capture's pairs.
    pub(super) slots: Vec<u32>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Contact {
    pub time: Time,
    pub from: u32,
    pub to: u32,
}

/// Why a snapshot has no sequence.
#[derive(Clone, Copy, Debug, thiserror::Error)]
pub(crate) enum NoSequence {
    #[error("the contacts have no times, and so no order: name a column of times, as in --columns src,dst,time")]
    NoTimes,
    #[error("the order of at most {MAX_CONTACTS} contacts can be followed, and there are {0}: take a shorter window")]
    TooLong(usize),
}

impl ContactLog {
    pub fn new(count: usize, slots: Vec<u32>, read: impl Fn(Visit) + Send + Sync + RefUnwindSafe + 'static) -> Self {
        ContactLog { read: Arc::new(read), count, slots }
    }

    pub fn is_too_long(&self) -> bool {
        check_length(self.count).is_err()
    }

    /// Calls `each` with a contact's time, the one of `by_pair` that is its pair's, and which end sent it.
    pub fn for_each<T: Copy>(&self, by_pair: impl Iterator<Item = T>, mut each: impl FnMut(Time, T, usize)) {
        let mut by_slot = vec![None; self.slots.iter().max().map_or(0, |&slot| slot as usize + 1)];
        for (&slot, value) in self.slots.iter().zip(by_pair) {
            by_slot[slot as usize] = Some(value);
        }
        (self.read)(&mut |time, slot, sender| {
            if let Some(&Some(value)) = by_slot.get(slot as usize) {
                each(time, value, sender);
            }
        });
    }

    pub(super) fn sequence(&self, pairs: &[Pair]) -> Result<Vec<Contact>, NoSequence> {
        check_length(self.count)?;
        let mut contacts = Vec::with_capacity(self.count);
        self.for_each(pairs.iter().map(|pair| pair.ends), |time, ends, sender| {
            contacts.push(Contact { time, from: ends[sender], to: ends[1 - sender] })
        });
        Ok(sorted(contacts))
    }
}

fn check_length(count: usize) -> Result<(), NoSequence> {
    if count > MAX_CONTACTS { Err(NoSequence::TooLong(count)) } else { Ok(()) }
}

/// By time, and within an instant by the nodes' numbers, so that the order of arrival leaves no trace.
fn sorted(mut contacts: Vec<Contact>) -> Vec<Contact> {
    contacts.sort_unstable_by_key(|contact| contact.time);
    contacts.chunk_by_mut(|one, next| one.time == next.time).for_each(<[Contact]>::sort_unstable);
    contacts
}

impl Snapshot {
    /// One with only names and a sequence of up to `most` contacts. It has no graph, and its numbers mean nothing.
    pub(crate) fn of_contacts(
        names: Vec<CompactString>,
        most: usize,
        contacts: impl Iterator<Item = Contact>,
    ) -> Snapshot {
        let sequence = check_length(most).and_then(|()| {
            let mut all = Vec::with_capacity(most);
            contacts.for_each(|contact| all.push(contact));
            let has_times = all.is_empty() || all.iter().any(|contact| contact.time != Time::EPOCH);
            if has_times { Ok(sorted(all)) } else { Err(NoSequence::NoTimes) }
        });
        Snapshot { names, sequence: sequence.into(), ..Snapshot::build(Capture::default()) }
    }

    /// Enough of the contacts of the `wanted` pairs, in any order, for all their paths of up to so many `steps`.
    ///
    /// Two steps need only each sender's first and last contact in a pair, which spares the copy.
    pub(crate) fn contacts_for(
        &self,
        steps: u32,
        wanted: impl Fn([u32; 2]) -> bool,
    ) -> Result<Cow<'_, [Contact]>, NoSequence> {
        let Some(log) = self.log.as_ref().filter(|log| steps <= 2 && !log.is_too_long()) else {
            return self.sequence().map(Cow::Borrowed);
        };
        let mut pairs = Vec::new();
        let mut place = |ends: [u32; 2]| {
            pairs.push((ends, [[Time::NEVER, Time::from_micros(i64::MIN)]; 2]));
            pairs.len() as u32 - 1
        };
        let places: Vec<u32> =
            self.pairs().map(|ends| if steps == 2 && wanted(ends) { place(ends) } else { NOBODY }).collect();
        if !pairs.is_empty() {
            log.for_each(places.into_iter(), |time, place, sender| {
                if let Some((_, extremes)) = pairs.get_mut(place as usize) {
                    let [first, last] = extremes[sender];
                    extremes[sender] = [first.min(time), last.max(time)];
                }
            });
        }
        let mut contacts = Vec::new();
        for (ends, extremes) in pairs {
            for (sender, [first, last]) in extremes.into_iter().enumerate().filter(|(_, [first, last])| first <= last) {
                let times = [first].into_iter().chain((last > first).then_some(last));
                contacts.extend(times.map(|time| Contact { time, from: ends[sender], to: ends[1 - sender] }));
            }
        }
        Ok(contacts.into())
    }

    /// The contacts in order of time. The first call copies them.
    pub(crate) fn sequence(&self) -> Result<&[Contact], NoSequence> {
        let copy = || match &self.log {
            _ if self.pairs.is_empty() => Ok(Vec::new()),
            Some(log) => log.sequence(&self.pairs),
            None => Err(NoSequence::NoTimes),
        };
        self.sequence.get_or_init(copy).as_deref().map_err(|&cause| cause)
    }
}

impl std::fmt::Debug for ContactLog {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(formatter, "{} contacts", self.count)
    }
}

impl PartialEq for ContactLog {
    fn eq(&self, other: &ContactLog) -> bool {
        let [one, other] = [self, other].map(|log| {
            let mut all = Vec::new();
            log.for_each(0u32.., |time, pair, sender| all.push((time, pair, sender)));
            all
        });
        one == other
    }
}

impl Contact {
    /// The ways in which it can pass something on: as it went and, unless it `is_directed`, back.
    #[inline]
    pub fn ways(self, is_directed: bool) -> impl Iterator<Item = Contact> + Clone {
        [self, self.reversed()].into_iter().take(2 - usize::from(is_directed))
    }

    #[inline]
    pub fn reversed(self) -> Contact {
        Contact { from: self.to, to: self.from, ..self }
    }
}
