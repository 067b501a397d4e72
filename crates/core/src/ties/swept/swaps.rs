//! Better and steadier labels than pricing's, by swaps from the last tick's.
//!
//! A node *holds* the weight of its strong edges. An edge that weighs more than its two ends hold wins a swap for
//! certain, and one sweep finds all of those. Any other can win only by a triangle, which spares it a rival. That takes
//! lookups to tell, so it is tried only where triangles are common, and only at *freed* nodes: those at which a strong
//! edge went or lost weight.

use std::cmp::Reverse;

use super::FAR_AHEAD;
use super::levels::{FLOORS, level_of};
use super::strong_set::StrongSet;
use crate::support::bits::Bits;
use crate::ties::rules::{MAX_ARMS, outweighs_rivals};
use crate::ties::strong::Arm;
use crate::window::{Change, ChangeKind, EdgeId, Graph, NodeId};

/// Triangles are common if one in this many of a tick's lookups finds one.
const LOOKUPS_PER_TRIANGLE: usize = 25;
/// A graph with no more edges than this is always searched thoroughly.
const SMALL: usize = if cfg!(test) { 30 } else { 256 };
/// A thorough search sweeps again for as long as swaps free nodes, but at most this often.
const MAX_SWEEPS: usize = 8;

/// An edge, with what a swap needs to know of it.
#[derive(Clone, Copy, Default)]
struct Weighed {
    edge: EdgeId,
    ends: [NodeId; 2],
    weight: u64,
}

impl Weighed {
    #[inline]
    fn of(graph: &Graph, edge: EdgeId) -> Weighed {
        Weighed { edge, ends: graph.edge(edge).ends, weight: graph.weight(edge) }
    }
}

#[derive(Default)]
pub(super) struct Swaps {
    pub strong: StrongSet<u64>,
    strong_weight: u128,
    /// By node, the level of what it holds in its first `MAX_ARMS` strong edges. Too low a level only costs an offer.
    held: Vec<u8>,
    freed: Bits,
    has_freed: bool,
    /// Weak edges that may now win a swap, and the same from the heaviest down.
    offers: Vec<Weighed>,
    sorted: Vec<Weighed>,
    /// The third sides among the offers, while those are being listed.
    offered: Bits,
    /// Of the edge on offer.
    rivals: Vec<Weighed>,
    /// What a sweep has found.
    found: Vec<EdgeId>,
    /// How many rivals this tick's offers have met.
    wedges: usize,
}

impl Swaps {
    pub fn new() -> Swaps {
        Swaps { strong: StrongSet::new(true), ..Swaps::default() }
    }

    pub fn strong_weight(&self) -> u128 {
        self.strong_weight
    }

    fn fit(&mut self, graph: &Graph) {
        self.strong.fit(graph);
        // A vacant slot's ends may be node 0, even in a graph that has had no node.
        self.held.resize(graph.node_bound().max(1), 0);
        self.freed.fit(graph.node_bound());
        self.offered.fit(graph.edge_bound());
    }

    /// Takes in a tick's changes, and makes the labels valid again.
    pub fn repair(&mut self, graph: &Graph, changes: &[Change]) {
        self.fit(graph);
        self.freed.clear();
        self.strong.joined.forget_lost(changes);
        self.strong.triangles = 0;
        self.wedges = 0;
        let mut lost = Vec::new();
        for (index, &Change { edge, ends, old_weight, weight, kind }) in changes.iter().enumerate() {
            if let Some(ahead) = changes.get(index + FAR_AHEAD) {
                self.strong.prefetch(ahead.ends);
            }
            if self.strong.closing.contains(edge) & (kind == ChangeKind::Removed) {
                lost.push((edge, ends));
            }
            if !self.strong.contains(edge) {
                if weight > old_weight {
                    self.offers.push(Weighed { edge, ends, weight });
                }
            } else if kind == ChangeKind::Removed {
                self.demote(Weighed { edge, ends, weight: old_weight });
            } else {
                self.strong.set_weight(edge, ends, weight);
                self.strong_weight = self.strong_weight + u128::from(weight) - u128::from(old_weight);
                self.note_held(ends, weight < old_weight);
            }
        }
        // A lost edge leaves its triangles as wedges. Where both other sides are strong, the lighter becomes weak.
        for (edge, ends) in lost {
            for pair in self.strong.exposed_by(graph, edge, ends) {
                let [one, other] = pair.map(|edge| Weighed::of(graph, edge));
                self.demote(if one.weight <= other.weight { one } else { other });
            }
        }
    }

    /// Offers swaps to the edges that the changes favour.
    pub fn improve(&mut self, graph: &Graph, changes: &[Change]) {
        self.make_offers(graph);
        let triangles = self.strong.triangles;
        let is_thorough = graph.edge_count() <= SMALL || triangles * LOOKUPS_PER_TRIANGLE > triangles + self.wedges;
        if is_thorough {
            self.list_third_sides(graph, changes);
        }
        // A sweep costs little beside a tick that changes much of the graph.
        let sweeps = if is_thorough || 2 * changes.len() > graph.edge_count() { MAX_SWEEPS } else { 1 };
        for _ in 0..sweeps {
            self.sweep(graph, is_thorough);
            self.make_offers(graph);
            if !self.has_freed {
                break;
            }
        }
    }

    /// Makes all these edges strong, whatever it costs. No two of them may make a wedge.
    pub fn adopt(&mut self, graph: &Graph, edges: impl Iterator<Item = EdgeId>) {
        for edge in edges {
            self.offer(graph, Weighed::of(graph, edge), u128::MAX);
        }
    }

    /// A new edge closes wedges into triangles. The weak side of each has lost a rival, and is listed once.
    fn list_third_sides(&mut self, graph: &Graph, changes: &[Change]) {
        let Swaps { strong, offers, offered, freed, .. } = self;
        for &Change { ends: [a, b], .. } in changes.iter().filter(|change| change.kind == ChangeKind::Added) {
            for (near, far) in [(a, b), (b, a)] {
                // The third sides are all at `far`, so the sweep finds them if that counts as freed.
                if strong.at(near).nth(MAX_ARMS).is_some() {
                    freed.insert(far);
                    continue;
                }
                strong.at(near).filter_map(|arm| graph.find(arm.far, far)).for_each(|edge| {
                    if !strong.contains(edge) && offered.insert(edge) {
                        offers.push(Weighed::of(graph, edge));
                    }
                });
            }
        }
        offered.clear();
    }

    /// Lists the edges that outweigh what their ends hold and, if it `is_thorough`, all those of freed nodes.
    fn sweep(&mut self, graph: &Graph, is_thorough: bool) {
        let Swaps { held, freed, found, .. } = self;
        let least_held = |node: NodeId| FLOORS[usize::from(held[node as usize])];
        if is_thorough {
            graph.select(found, |[a, b], weight| {
                (weight > least_held(a) + least_held(b)) | ((weight > 0) & (freed.contains(a) | freed.contains(b)))
            });
        } else {
            graph.select(found, |[a, b], weight| weight > least_held(a) + least_held(b));
        }
        self.offers.extend(found.drain(..).map(|edge| Weighed::of(graph, edge)));
        freed.clear();
        self.has_freed = false;
    }

    fn make_offers(&mut self, graph: &Graph) {
        let mut sorted = std::mem::take(&mut self.sorted);
        sort_by_level(&mut self.offers, &mut sorted);
        for (index, &offer) in sorted.iter().enumerate() {
            if let Some(ahead) = sorted.get(index + FAR_AHEAD) {
                self.strong.prefetch(ahead.ends);
            }
            self.offer(graph, offer, offer.weight.into());
        }
        self.sorted = sorted;
    }

    /// Makes an edge strong if its rivals weigh less than `limit`.
    #[inline(always)]
    fn offer(&mut self, graph: &Graph, offer: Weighed, limit: u128) {
        if self.strong.contains(offer.edge) {
            return;
        }
        let Swaps { strong, rivals, .. } = self;
        rivals.clear();
        let meet = |_: &_, centre, arm: Arm<u64>| {
            rivals.push(Weighed { edge: arm.edge(), ends: arm.ends(centre), weight: arm.weight });
            arm.weight
        };
        let wins = outweighs_rivals(strong, graph, offer.ends, limit, meet);
        self.wedges += rivals.len();
        if wins {
            self.swap(offer);
        }
    }

    /// Swaps in the edge whose rivals have just been listed.
    fn swap(&mut self, Weighed { edge, ends, weight }: Weighed) {
        while let Some(rival) = self.rivals.pop() {
            self.demote(rival);
        }
        self.strong.insert(edge, ends, weight);
        self.strong_weight += u128::from(weight);
        self.note_held(ends, false);
    }

    #[inline]
    fn demote(&mut self, Weighed { edge, ends, weight }: Weighed) {
        self.strong.remove(edge, ends);
        self.strong_weight -= u128::from(weight);
        self.note_held(ends, true);
    }

    /// Is told that these nodes' strong edges have changed.
    #[inline]
    fn note_held(&mut self, nodes: [NodeId; 2], are_freed: bool) {
        for node in nodes {
            let arms = self.strong.at(node).take(MAX_ARMS);
            self.held[node as usize] = level_of(arms.fold(0, |sum, arm| arm.weight.saturating_add(sum)));
            self.freed.insert_if(are_freed, node);
        }
        self.has_freed |= are_freed;
    }

    /// Fills these new swaps from the `halves` of their strong edges. Returns `None` if those do not fit the graph.
    pub fn restore(&mut self, halves: &[u32], graph: &Graph) -> Option<()> {
        self.fit(graph);
        self.strong.restore(halves, graph, |edge| graph.weight(edge))?;
        for edge in self.strong.edges().collect::<Vec<_>>() {
            self.strong_weight += u128::from(graph.weight(edge));
            self.note_held(graph.edge(edge).ends, false);
        }
        Some(())
    }
}

/// Replaces `sorted` with `offers`, from the highest level down and otherwise in their order.
fn sort_by_level(offers: &mut Vec<Weighed>, sorted: &mut Vec<Weighed>) {
    sorted.clear();
    // Counting has a fixed cost, which a few offers would not repay.
    if offers.len() < 32 {
        sorted.append(offers);
        return sorted.sort_by_key(|offer| Reverse(level_of(offer.weight)));
    }
    let mut starts = [0u32; 256];
    for offer in offers.iter() {
        starts[usize::from(level_of(offer.weight))] += 1;
    }
    let mut higher = 0;
    for start in starts.iter_mut().rev() {
        higher += std::mem::replace(start, higher);
    }
    sorted.resize(offers.len(), Weighed::default());
    for offer in offers.drain(..) {
        let start = &mut starts[usize::from(level_of(offer.weight))];
        sorted[*start as usize] = offer;
        *start += 1;
    }
}
