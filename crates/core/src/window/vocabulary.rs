//! The names of one graph's nodes and items.

use super::names::Names;
use super::{Arrival, Timed, WindowImage};
use crate::model::event::{Event, NamedContact};
use crate::model::time::Time;
use crate::model::weight::{ONE, Weight};

/// It is kept apart from the window, so that one thread can give ids to new events while another moves the window.
#[derive(Default)]
pub(crate) struct Vocabulary {
    pub nodes: Names,
    pub items: Names,
    /// The time of the latest event that was given ids.
    pub latest: Option<Time>,
}

impl Vocabulary {
    #[inline(always)]
    pub fn contact(&mut self, time: Time, src: &str, dst: &str, amount: u64) -> Arrival {
        self.latest = self.latest.max(Some(time));
        Arrival { src: self.nodes.intern(src, time), target: self.nodes.intern(dst, time), amount }
    }

    /// Adds to `arrivals` the first of up to `BLOCK` contacts. It stops at one whose ends may be the same node.
    #[inline]
    pub fn contacts(&mut self, contacts: &[NamedContact], arrivals: &mut Vec<Timed<Arrival>>) {
        let mut latest = Time::from_micros(i64::MIN);
        let before = arrivals.len();
        self.nodes.intern_pairs(contacts, |&NamedContact { time, .. }, [src, target]| {
            latest = latest.max(time);
            arrivals.push(Timed(time, Arrival { src, target, amount: ONE }));
        });
        self.latest = self.latest.max((arrivals.len() > before).then_some(latest));
    }

    /// `has_contact` says that the contact just before it is of the same event.
    pub fn adoption(&mut self, time: Time, node: &str, item: &str, has_contact: bool) -> Arrival {
        self.latest = self.latest.max(Some(time));
        Arrival::adoption(self.nodes.intern(node, time), self.items.intern(item, time), has_contact)
    }

    /// Says that the records of the window from `start` to `end` are written.
    #[inline]
    pub fn forget_before(&mut self, start: Time, end: Time) {
        self.nodes.forget_before(start, end);
        self.items.forget_before(start, end);
    }

    /// From now on, and afresh, it notes which names are given ids.
    pub fn note_new_names(&mut self) {
        self.nodes.note_new();
        self.items.note_new();
    }

    /// The events that these arrivals were made from.
    pub fn events(&self, arrivals: impl Iterator<Item = (Time, Arrival)>) -> impl Iterator<Item = Event<'_>> {
        let mut arrivals = arrivals.peekable();
        std::iter::from_fn(move || {
            let (time, arrival @ Arrival { src, target, amount }) = arrivals.next()?;
            if arrival.is_adoption() {
                return Some(Event::adoption(self.nodes.name(src), self.items.name(target), time));
            }
            let adoption = arrivals.next_if(|(_, next)| next.amount == super::JOINT_ADOPTION);
            let contact = Event::contact(self.nodes.name(src), self.nodes.name(target), time);
            let item = adoption.map(|(_, adoption)| self.items.name(adoption.target));
            Some(Event { item, ..contact.with_weight(Weight::of(amount).as_f64()) })
        })
    }

    /// Takes the names out of `image`, and gives its events their new ids. `None` if it uses a name that it lacks.
    pub fn take_from(image: &mut WindowImage) -> Option<Vocabulary> {
        let mut vocabulary = Vocabulary::default();
        let node_names = std::mem::take(&mut image.nodes);
        let item_names = std::mem::take(&mut image.items);
        let mut node = |id: u32, time| Some(vocabulary.nodes.intern(node_names.get(id as usize)?, time));
        let mut item = |id: u32, time| Some(vocabulary.items.intern(item_names.get(id as usize)?, time));
        let mut last_contacts = vec![None; image.edges.len()];
        for &(time, edge, _) in &image.contacts {
            let last = last_contacts.get_mut(edge as usize)?;
            *last = Some(time).max(*last);
        }
        for (ends, &last) in image.edges.iter_mut().zip(&last_contacts) {
            if let Some(time) = last {
                *ends = [node(ends[0], time)?, node(ends[1], time)?];
            }
        }
        let mut latest = last_contacts.into_iter().max().flatten();
        for (time, adopter, adopted) in &mut image.adoptions {
            *adopter = node(*adopter, *time)?;
            *adopted = item(*adopted, *time)?;
            latest = latest.max(Some(*time));
        }
        for (time, src, target, amount) in &mut image.waiting {
            *src = node(*src, *time)?;
            *target = if amount.is_some() { node(*target, *time)? } else { item(*target, *time)? };
            latest = latest.max(Some(*time));
        }
        Some(Vocabulary { latest, ..vocabulary })
    }
}
