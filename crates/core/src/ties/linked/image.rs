//! The linked labeller as a [`TiesImage`].

use super::Linked;
use super::ring::ring_from;
use super::table::Node;
use crate::support::deferred::{Deferred, defer};
use crate::ties::image::{is_within_bound, whole_edges};
use crate::ties::{Labeller, Layer, TiesImage, verify};
use crate::window::{Change, EdgeId, Graph, Half};

impl Linked {
    /// Following the lists misses the cache at every step. So this only copies their links, in one sweep.
    pub(super) fn to_image(&self) -> Deferred<TiesImage> {
        let Linked { table, pricing, .. } = self;
        let nodes = table.nodes.clone();
        let tails = table.tails.clone();
        let wedges = pricing.prices.links();
        let next_in_rings = |edge| [0, 1].map(|side| table.next_in_ring(Half::new(edge, side)));
        let next: Vec<_> = (0..table.rings.len() as EdgeId).map(next_in_rings).collect();
        let first_wedges: Vec<u32> = table.ties.iter().map(|tie| tie.wedges).collect();
        defer(move || {
            let [priced_strong, refined_strong] = [Layer::Priced, Layer::Refined].map(|layer| {
                let arms = nodes.iter().flat_map(|node| tails.list(node.heads[layer as usize]).newest_first());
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

    /// Returns `None` if the image does not fit this graph. Only `verify` looks for wedges among the strong edges.
    pub fn restore(mut self, image: &TiesImage, graph: &Graph, edges: &[Change]) -> Option<Linked> {
        let Linked { table, pricing, refiner } = &mut self;
        table.fit(graph);
        for &Change { edge, ends, weight, .. } in edges {
            table.set_weight(edge, weight);
            table.tie_mut(edge).ends = ends;
            table.tie_mut(edge).slack = weight;
        }
        // Lists grow at the front, so each is rebuilt from its back.
        for &(edge, partner, price) in image.prices.iter().rev() {
            verify::is_wedge(graph, [edge, partner]).then_some(())?;
            if edge < partner {
                let wedge = pricing.prices.between(table, [edge, partner])?;
                pricing.prices.move_to_front(table, wedge, edge);
            } else {
                (1..=table.tie(edge).slack.min(table.tie(partner).slack)).contains(&price).then_some(())?;
                pricing.prices.raise(table, [edge, partner], price);
            }
        }
        for (layer, halves) in [(Layer::Priced, &image.priced_strong), (Layer::Refined, &image.refined_strong)] {
            for half in whole_edges(halves, graph)? {
                if half.side() == 0 {
                    table.relabel(layer, half.edge(), true);
                }
                table.link_strong(layer, half);
            }
        }
        if refiner.is_some() && image.rings.is_empty() {
            for change in edges {
                table.join_ring(Half::new(change.edge, 0));
                table.join_ring(Half::new(change.edge, 1));
            }
        } else {
            (image.rings.len() == if refiner.is_some() { 2 * edges.len() } else { 0 }).then_some(())?;
            for half in whole_edges(&image.rings, graph)? {
                table.join_ring(half);
            }
        }
        (refiner.is_some() || image.refined_strong.is_empty()).then_some(())?;
        for change in edges {
            (table.tie(change.edge).is(Layer::Priced) == (table.tie(change.edge).slack > 0)).then_some(())?;
            if let Some(refiner) = refiner {
                refiner.note_disagreement(table, change.edge);
            }
        }
        table.take_flips(&mut Vec::new());
        is_within_bound(self.totals()).then_some(self)
    }
}
