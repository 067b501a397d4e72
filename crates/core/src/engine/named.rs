//! Reading one graph between ticks, by the names of its nodes.

use hashbrown::HashMap;

use super::notes::TieIds;
use super::tenant::Tenant;
use crate::model::time::Time;
use crate::model::weight::Weight;
use crate::record::{Label, Tie, Wedge};
use crate::snapshot::{Capture, TieFilter};
use crate::support::deferred::Deferred;
use crate::ties;
use crate::window::{EdgeId, Vocabulary};

#[derive(Clone, Copy)]
pub(super) struct NamedGraph<'a> {
    pub tenant: &'a Tenant,
    pub vocabulary: &'a Vocabulary,
}

#[inline]
pub(super) fn name_tie(vocabulary: &Vocabulary, TieIds { ends, weight, label }: TieIds) -> Tie<'_> {
    let [a, b] = ends.map(|end| vocabulary.nodes.name(end));
    // The first bytes nearly always decide, which saves a call and leaves no branch to mispredict.
    let [one, other] = [a, b].map(|name| name.as_bytes().first_chunk().map(|&start| u32::from_be_bytes(start)));
    let is_swapped = if one.is_some() && other.is_some() && one != other { one > other } else { a > b };
    let [a, b] = [is_swapped, !is_swapped].map(|second| [a, b][usize::from(second)]);
    Tie { a, b, weight: Weight::of(weight), label }
}

impl<'a> NamedGraph<'a> {
    pub fn ties(self) -> impl Iterator<Item = Tie<'a>> {
        self.tenant.ties().map(|tie| name_tie(self.vocabulary, tie))
    }

    pub fn strong_ties(self) -> impl Iterator<Item = Tie<'a>> {
        self.tenant.ties().filter(|tie| tie.label == Label::Strong).map(|tie| name_tie(self.vocabulary, tie))
    }

    /// Each tie, with its count of contacts.
    pub fn counted_ties(self) -> impl Iterator<Item = (Tie<'a>, u64)> {
        self.ties().zip(self.tenant.window.graph().edges().map(|(_, edge)| edge.contacts()))
    }

    pub fn wedges(self) -> impl Iterator<Item = Wedge<'a>> {
        let key = |[one, other]: [EdgeId; 2]| (one.min(other), one.max(other));
        let mut prices = HashMap::<_, u64>::new();
        for (edges, part) in self.tenant.labeller.prices() {
            *prices.entry(key(edges)).or_default() += part;
        }
        let names = &self.vocabulary.nodes;
        ties::wedges(self.tenant.window.graph()).map(move |(centre, arms)| Wedge {
            center: names.name(centre),
            ends: arms.map(|(end, _)| names.name(end)),
            price: Weight::of(prices.get(&key(arms.map(|(_, edge)| edge))).copied().unwrap_or(0)),
        })
    }

    pub fn capture(self, end: Option<Time>, filter: TieFilter) -> Deferred<Capture> {
        let Tenant { window, labeller, .. } = self.tenant;
        window.capture(window.names(self.vocabulary, end), end, |edge| {
            filter == TieFilter::All || labeller.is_strong(edge) == (filter == TieFilter::Strong)
        })
    }
}
