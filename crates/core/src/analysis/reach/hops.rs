//! The pass over the contacts. It is written as if forward, and costs O(1) for each.
//!
//! A *hop* is a contact that brings the thing to a node. Without a limit on the wait, only a node's first matters. With
//! one, a node passes on one hop until that goes stale, and then its latest. A path may then come back to a node: to
//! forbid that would be NP-hard. Only hops that are passed on take room for good.

use super::Options;
use crate::model::time::{Span, Time};
use crate::snapshot::{Contact, NOBODY, Snapshot};
use crate::support::stop::{Stop, Stopped};

/// Hops refer to each other by their places in the list, or by `NOBODY`.
#[derive(Clone, Copy)]
pub(super) struct Hop {
    pub contact: Contact,
    pub steps: u32,
    /// The time of the path's contact with the start.
    pub start_time: Time,
    /// The hop before it on its path.
    before: u32,
    /// Whether it is its node's first, or has been passed on. Any other's place can be used again.
    is_kept: bool,
}

/// The hops to one node.
#[derive(Clone, Copy)]
struct Held {
    /// The one that it passes on.
    current: u32,
    /// The last cannot be passed on in its own instant, so the one before is held too.
    last: u32,
    before_last: u32,
    /// The time of the last, which spares most contacts a look at the list.
    time: Time,
}

#[derive(Default)]
pub(super) struct Hops {
    list: Vec<Hop>,
    /// Each node's first, in the order of the pass and then by name.
    firsts: Vec<u32>,
    held: Vec<Held>,
    start: u32,
    within: Option<Span>,
}

impl Hops {
    pub fn find(
        snapshot: &Snapshot,
        contacts: &[Contact],
        start: u32,
        options: &Options,
        stop: &Stop,
    ) -> Result<Hops, Stopped> {
        let held =
            vec![Held { current: NOBODY, last: NOBODY, before_last: NOBODY, time: Time::NEVER }; snapshot.name_count()];
        let mut hops = Hops { held, start, within: options.within, ..Hops::default() };
        for at in 0..contacts.len() {
            stop.check()?;
            let contact = if options.backward { contacts[contacts.len() - 1 - at].reversed() } else { contacts[at] };
            contact.ways(!options.undirected).for_each(|way| hops.take(way, snapshot));
        }
        let Hops { list, firsts, .. } = &mut hops;
        let contact = |place: &u32| list[*place as usize].contact;
        for instant in firsts.chunk_by_mut(|one, next| contact(one).time == contact(next).time) {
            instant.sort_unstable_by_key(|place| snapshot.name(contact(place).to));
        }
        Ok(hops)
    }

    #[inline]
    fn take(&mut self, contact: Contact, snapshot: &Snapshot) {
        let Held { current, last, before_last, time } = self.held[contact.to as usize];
        let is_first = last == NOBODY;
        let is_rival = !is_first && time == contact.time;
        if contact.to == self.start || !(is_first || is_rival || self.within.is_some()) {
            return;
        }
        let mut hop = Hop { contact, steps: 1, start_time: contact.time, before: NOBODY, is_kept: is_first };
        if contact.from != self.start {
            let Some(before) = self.usable(contact) else { return };
            let Hop { steps, start_time, .. } = self.list[before as usize];
            hop = Hop { steps: steps + 1, start_time, before, ..hop };
        }
        if is_rival {
            // Nothing has been passed on from a hop of this instant, so a shorter path can take its place.
            let rival = &mut self.list[last as usize];
            hop.is_kept = rival.is_kept;
            *rival = std::cmp::min_by_key(*rival, hop, |hop| (hop.steps, snapshot.name(hop.contact.from)));
            return;
        }
        let place = match self.list.get_mut(before_last as usize).filter(|old| !old.is_kept) {
            Some(old) => {
                *old = hop;
                before_last
            }
            None => {
                self.list.push(hop);
                self.list.len() as u32 - 1
            }
        };
        self.firsts.extend(is_first.then_some(place));
        let current = if is_first { place } else { current };
        self.held[contact.to as usize] = Held { current, last: place, before_last: last, time: contact.time };
    }

    /// The hop that the sender can pass on by this contact.
    #[inline]
    fn usable(&mut self, Contact { time, from, .. }: Contact) -> Option<u32> {
        let held = &mut self.held[from as usize];
        let is_fresh = |place: &u32| {
            let wait =
                self.list.get(*place as usize).map(|hop| time.max(hop.contact.time) - time.min(hop.contact.time));
            wait.is_some_and(|wait| wait > Span::ZERO && self.within.is_none_or(|within| wait <= within))
        };
        held.current = [held.current, held.last, held.before_last].into_iter().find(is_fresh)?;
        self.list[held.current as usize].is_kept = true;
        Some(held.current)
    }

    pub fn firsts(&self) -> impl Iterator<Item = &Hop> {
        self.firsts.iter().map(|&place| &self.list[place as usize])
    }

    /// The hops from the start to a node's first. There are none if it is not reached.
    pub fn path_to(&self, node: u32) -> Vec<&Hop> {
        let first = self.firsts().find(|hop| hop.contact.to == node);
        let mut path: Vec<&Hop> = std::iter::successors(first, |hop| self.list.get(hop.before as usize)).collect();
        path.reverse();
        path
    }
}
