//! How an edge's contacts become its weight.

use std::collections::VecDeque;

use super::Contact;
use super::graph::{Edge, EdgeId};
use super::panes::{PaneQueue, Timed};
use crate::model::option::choices;
use crate::model::period::Period;
use crate::model::time::{Span, Time};
use crate::model::weight::ONE;
use crate::support::deferred::{Deferred, defer};

/// How the contacts of a pair in the window become the weight of its edge.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, strum::Display)]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum Weighting {
    /// The number of contacts.
    #[default]
    Count,
    /// The sum of the events' weights.
    Sum,
    /// The sum of `exp(-gap / scale)` over the gaps between consecutive contacts.
    Decay,
    /// One for every edge.
    Unit,
}

choices!(Weighting: Count, Sum, Decay, Unit);

/// What each weighting must remember beyond an edge's count of contacts.
pub(super) enum Weights {
    Count,
    Unit,
    Sum { sent: Vec<[u128; 2]>, amounts: PaneQueue<(Contact, u64)> },
    Decay { scale: Span, edges: Vec<Gaps> },
}

type WeightsBySender = Box<dyn Fn(EdgeId, &Edge) -> [f64; 2] + Send>;

#[derive(Default)]
pub struct Gaps {
    sorted: VecDeque<Time>,
    pub weight: u64,
}

impl Weights {
    pub fn new(weighting: Weighting, slide: Period, scale: Span) -> Weights {
        match weighting {
            Weighting::Count => Weights::Count,
            Weighting::Unit => Weights::Unit,
            Weighting::Sum => Weights::Sum { sent: Vec::new(), amounts: PaneQueue::new(slide) },
            Weighting::Decay => Weights::Decay { scale, edges: Vec::new() },
        }
    }

    #[inline(always)]
    pub fn enter(&mut self, time: Time, contact: Contact, amount: u64) {
        if !matches!(self, Weights::Count | Weights::Unit) {
            self.remember(time, contact, amount);
        }
    }

    fn remember(&mut self, time: Time, contact: Contact, amount: u64) {
        match self {
            Weights::Count | Weights::Unit => {}
            Weights::Sum { sent, amounts } => {
                slot(sent, contact.edge())[contact.side()] += u128::from(amount);
                amounts.push(time, (contact, amount));
            }
            Weights::Decay { scale, edges } => slot(edges, contact.edge()).insert(time, *scale),
        }
    }

    /// Forgets the contacts before `start`, given the edges that had one.
    pub fn expire(&mut self, start: Time, touched: impl Iterator<Item = EdgeId>) {
        match self {
            Weights::Count | Weights::Unit => {}
            Weights::Sum { sent, amounts } => amounts.drain_before(start, |block| {
                for &Timed(_, (contact, amount)) in block {
                    sent[contact.edge() as usize][contact.side()] -= u128::from(amount);
                }
            }),
            Weights::Decay { scale, edges } => {
                for edge in touched {
                    edges[edge as usize].expire(start, *scale);
                }
            }
        }
    }

    /// In millionths, unless it follows from the count of contacts. A sum stops at `u64::MAX`, about 1.8 × 10¹³ units.
    #[inline]
    pub fn of(&self, id: EdgeId) -> Option<u64> {
        match self {
            Weights::Count | Weights::Unit => None,
            Weights::Sum { sent, .. } => {
                Some(u64::try_from(sent[id as usize].iter().sum::<u128>()).unwrap_or(u64::MAX))
            }
            Weights::Decay { edges, .. } => Some(edges[id as usize].weight),
        }
    }

    /// Copies what gives each edge's weight in each direction, in millionths. Decay is shared out by contacts.
    pub fn by_sender(&self) -> WeightsBySender {
        match self {
            Weights::Unit => Box::new(|_, edge| edge.sent.map(|sent| (u64::from(sent.min(1)) * ONE) as f64)),
            Weights::Count => Box::new(|_, edge| edge.sent.map(|sent| (u64::from(sent) * ONE) as f64)),
            Weights::Sum { sent, .. } => {
                let sums = sent.clone();
                Box::new(move |id, _| sums[id as usize].map(|sum| sum as f64))
            }
            Weights::Decay { edges, .. } => {
                let weights: Vec<u64> = edges.iter().map(|gaps| gaps.weight).collect();
                Box::new(move |id, edge| {
                    edge.sent.map(|sent| weights[id as usize] as f64 / edge.contacts() as f64 * f64::from(sent))
                })
            }
        }
    }

    /// The amount of each contact in the window, in the order of the window's queue.
    pub fn amounts(&self) -> Deferred<Vec<u64>> {
        let amounts = if let Weights::Sum { amounts, .. } = self { Some(amounts.clone()) } else { None };
        defer(|| amounts.map_or(Vec::new(), |amounts| amounts.to_vec(|_, (_, amount)| amount)))
    }
}

fn slot<T: Default>(table: &mut Vec<T>, edge: EdgeId) -> &mut T {
    if edge as usize >= table.len() {
        table.resize_with(edge as usize + 1, T::default);
    }
    &mut table[edge as usize]
}

/// Each term is rounded on its own, so taking it away later undoes it exactly.
fn closeness(earlier: Time, later: Time, scale: Span) -> u64 {
    ((-(later - earlier).as_secs_f64() / scale.as_secs_f64()).exp() * ONE as f64).round() as u64
}

impl Gaps {
    pub fn is_empty(&self) -> bool {
        self.sorted.is_empty()
    }

    pub fn insert(&mut self, time: Time, scale: Span) {
        let at = self.sorted.partition_point(|&other| other <= time);
        let before = at.checked_sub(1).map(|at| self.sorted[at]);
        let after = self.sorted.get(at).copied();
        self.weight += before.map_or(0, |before| closeness(before, time, scale));
        self.weight += after.map_or(0, |after| closeness(time, after, scale));
        self.weight -= before.zip(after).map_or(0, |(before, after)| closeness(before, after, scale));
        self.sorted.insert(at, time);
    }

    pub fn expire(&mut self, start: Time, scale: Span) {
        while let Some(time) = self.sorted.pop_front_if(|time| *time < start) {
            self.weight -= self.sorted.front().map_or(0, |&next| closeness(time, next, scale));
        }
        if self.sorted.is_empty() {
            self.sorted = VecDeque::new();
        }
    }
}
