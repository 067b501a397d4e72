//! Prices and labels as plain data, from which a labeller that behaves identically can be built.

use super::implicit::Implicit;
use super::ring::ring_from;
use super::table::{Layer, Node};
use super::{Labeller, verify};
use crate::support::deferred::{Deferred, defer};
use crate::window::{Change, EdgeId, Graph, Half};

/// A half is twice an edge's slot, plus which end. Each list of halves is the nodes' own lists, one after another.
#[derive(Default)]
pub(crate) struct TiesImage {
    /// An edge, its partner in a wedge, and their price. Each wedge is here twice, in each edge's own order.
    pub prices: Vec<(EdgeId, EdgeId, u64)>,
    pub priced_strong: Vec<u32>,
    pub refined_strong: Vec<u32>,
    pub rings: Vec<u32>,
}

impl TiesImage {
    /// Following the lists misses the cache at every step. So this only copies their links, in one sweep.
    pub(super) fn of(Implicit { table, pricing, .. }: &Implicit) -> Deferred<TiesImage> {
        let nodes = table.nodes.clone();
        let tails = table.tails.clone();
        let wedges = pricing.prices.links();
        let next_in_rings = |edge| [0, 1].map(|side| table.next_in_ring(Half::new(edge, side)));
        let next: Vec<_> = (0..table.rings.len() as EdgeId).map(next_in_rings).collect();
        let first_wedges: Vec<u32> = table.ties.iter().map(|tie| tie.wedges).collect();
        defer(move || {
            let [priced_strong, refined_strong] = [Layer::Priced, Layer::Refined].map(|layer| {
                let arms = nodes.iter().flat_map(|node| tails.list(node.first_strong[layer as usize]));
                arms.map(|arm| arm.half.0).collect()
            });
            let ring = |node: &Node| ring_from(node.ring, |half| next[half.edge() as usize][half.side()]);
            let rings = nodes.iter().flat_map(ring).map(|half| half.0).collect();
            let mut prices = Vec::new();
            for (edge, mut at) in (0..).zip(first_wedges) {
                while let Some((both, next, price)) = wedges.get(at as usize) {
                    let own = usize::from(both[1] == edge);
                    prices.push((edge, both[1 - own], *price));
                    at = next[own];
                }
            }
            TiesImage { prices, priced_strong, refined_strong, rings }
        })
    }

    pub fn renumber(&mut self, new: &[EdgeId]) {
        for (edge, partner, _) in &mut self.prices {
            *edge = new[*edge as usize];
            *partner = new[*partner as usize];
        }
        for half in self.priced_strong.iter_mut().chain(&mut self.refined_strong).chain(&mut self.rings) {
            *half = Half::new(new[Half(*half).edge() as usize], Half(*half).side()).0;
        }
    }

    /// Returns `None` if the image does not fit this graph. Only `verify` looks for wedges among the strong edges.
    pub(super) fn restore(&self, mut restored: Implicit, graph: &Graph, edges: &[Change]) -> Option<Implicit> {
        let Implicit { table, pricing, refiner } = &mut restored;
        table.fit(graph);
        for &Change { edge, ends, weight, .. } in edges {
            table.set_weight(edge, weight);
            table.tie_mut(edge).ends = ends;
            table.tie_mut(edge).slack = weight;
        }
        // Lists grow at the front, so each is rebuilt from its back.
        for &(edge, partner, price) in self.prices.iter().rev() {
            verify::is_wedge(graph, [edge, partner]).then_some(())?;
            if let Some(wedge) = pricing.prices.between(table, [edge, partner]) {
                pricing.prices.move_to_front(table, wedge, edge);
            } else {
                (edge > partner && (1..=table.tie(edge).slack.min(table.tie(partner).slack)).contains(&price))
                    .then_some(())?;
                pricing.prices.raise(table, [edge, partner], price);
            }
        }
        for (layer, halves) in [(Layer::Priced, &self.priced_strong), (Layer::Refined, &self.refined_strong)] {
            for half in whole_edges(halves, graph)? {
                if half.side() == 0 {
                    table.relabel(layer, half.edge(), true);
                }
                table.link_strong(layer, half);
            }
        }
        (self.rings.len() == if refiner.is_some() { 2 * edges.len() } else { 0 }).then_some(())?;
        for half in whole_edges(&self.rings, graph)? {
            table.join_ring(half);
        }
        (refiner.is_some() || self.refined_strong.is_empty()).then_some(())?;
        for change in edges {
            (table.tie(change.edge).is(Layer::Priced) == (table.tie(change.edge).slack > 0)).then_some(())?;
            if let Some(refiner) = refiner {
                refiner.note_disagreement(table, change.edge);
            }
        }
        table.take_flips(&mut Vec::new());
        let totals = restored.totals();
        (totals.lower_bound..=2 * totals.lower_bound).contains(&totals.weak_weight).then_some(restored)
    }
}

/// The halves from last to first, if they are both halves of live edges, once each.
fn whole_edges(halves: &[u32], graph: &Graph) -> Option<impl Iterator<Item = Half>> {
    let mut seen = vec![false; 2 * graph.edge_bound()];
    for &half in halves {
        let repeated = std::mem::replace(seen.get_mut(half as usize)?, true);
        (!repeated && graph.edge(Half(half).edge()).contacts() > 0).then_some(())?;
    }
    seen.chunks(2).all(|both| both[0] == both[1]).then(|| halves.iter().rev().map(|&half| Half(half)))
}
