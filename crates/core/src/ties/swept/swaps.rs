//! Better and steadier labels than pricing's, by swaps from the last tick's.
//!
//! A node *holds* the weight of its strong edges. An edge that weighs more than its two ends hold wins a swap for
//! certain, and one sweep finds all of those. Any other can win only by a triangle, which spares it a rival. That takes
//! lookups to tell, so it is tried only where triangles are common, and only at *favoured* nodes: those that have gained
//! an edge or weak weight, or lost strong weight.

use std::cmp::Reverse;

use super::levels::level_of;
use super::search::{ThoroughSearch, certain_winners};
use super::signatures::Signatures;
use super::strong_set::StrongSet;
use super::{FAR_AHEAD, NEAR_AHEAD};
use crate::support::bits::Bits;
use crate::support::pool::Pool;
use crate::ties::rules::{MAX_ARMS, outweighs_rivals};
use crate::ties::strong::Arm;
use crate::window::{Change, ChangeKind, EdgeId, Graph, NodeId};

/// Triangles are common if one in this many lookups finds one, in a sample of so many offers.
const LOOKUPS_PER_TRIANGLE: usize = 25;
const SAMPLE: usize = 256;
/// A graph with no more edges than this is always searched thoroughly.
const SMALL: usize = if cfg!(test) { 30 } else { 256 };
/// A search sweeps again for as long as swaps make edges weak, but at most this often.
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
    /// The nodes for which that is out of date.
    changed: Bits,
    favoured: Bits,
    /// Whether the offers in hand have made an edge weak.
    has_demoted: bool,
    /// Whether the last search was thorough, in which case the lists of strong edges are long.
    was_thorough: bool,
    /// Weak edges that may now win a swap, and the same from the heaviest down.
    offers: Vec<Weighed>,
    sorted: Vec<Weighed>,
    /// Of the edge on offer.
    rivals: Vec<Weighed>,
    /// What a sweep has found.
    found: Vec<EdgeId>,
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
        self.changed.fit(graph.node_bound());
        self.favoured.fit(graph.node_bound());
    }

    /// Takes in a tick's changes, and makes the labels valid again.
    pub fn repair(&mut self, graph: &Graph, changes: &[Change]) {
        self.fit(graph);
        self.favoured.clear();
        self.strong.joined.forget_lost(changes);
        let mut lost = Vec::new();
        for (index, &Change { edge, ends, old_weight, weight, kind }) in changes.iter().enumerate() {
            if let Some(ahead) = changes.get(index + FAR_AHEAD) {
                self.strong.prefetch(ahead.ends);
                if self.was_thorough {
                    self.strong.prefetch_tails(changes[index + NEAR_AHEAD].ends);
                }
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
                self.note_change(ends, weight < old_weight);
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
    pub fn improve(&mut self, graph: &Graph, changes: &[Change], pool: Pool) {
        self.was_thorough = graph.edge_count() <= SMALL || self.are_triangles_common(graph);
        if self.was_thorough {
            return self.improve_thoroughly(graph, changes, pool);
        }
        self.make_offers(graph);
        // A sweep costs little beside a tick that changes much of the graph.
        for _ in 0..if 2 * changes.len() > graph.edge_count() { MAX_SWEEPS } else { 1 } {
            self.find_certain_winners(graph, pool);
            if !self.offer_found(graph) {
                break;
            }
        }
    }

    fn improve_thoroughly(&mut self, graph: &Graph, changes: &[Change], pool: Pool) {
        // The search finds the offers at these nodes, and the third sides of the triangles that new edges close.
        self.offers.clear();
        for &Change { edge, ends, old_weight, weight, kind } in changes {
            let has_gained = (kind == ChangeKind::Added) | ((weight > old_weight) & !self.strong.contains(edge));
            ends.into_iter().for_each(|end| self.favoured.insert_if(has_gained, end));
        }
        self.find_certain_winners(graph, pool);
        for end in self.found.drain(..).flat_map(|edge| graph.edge(edge).ends) {
            self.favoured.insert(end);
        }
        let signatures = &Signatures::new(graph);
        for _ in 0..MAX_SWEEPS {
            let search = ThoroughSearch { graph, strong: &self.strong, signatures };
            pool.sweep(graph.edge_bound(), &mut self.found, |slots, found| {
                search.winners(&self.favoured, slots, found)
            });
            self.favoured.clear();
            if !self.offer_found(graph) {
                break;
            }
        }
    }

    /// Looks up the strong edges beside some of the offers, as far as making those offers would.
    fn are_triangles_common(&self, graph: &Graph) -> bool {
        let (mut lookups, mut triangles) = (0, 0);
        let sample = self.offers.iter().step_by(self.offers.len() / SAMPLE + 1);
        for &Weighed { ends: [a, b], weight, .. } in sample.filter(|offer| !self.strong.contains(offer.edge)) {
            let mut cost = 0u64;
            let beside = |(centre, far)| self.strong.at(centre).take(MAX_ARMS).map(move |arm| (far, arm));
            for (far, arm) in [(a, b), (b, a)].into_iter().flat_map(beside) {
                lookups += 1;
                match graph.joined(far, arm.far) {
                    true => triangles += 1,
                    false => cost = cost.saturating_add(arm.weight),
                }
                if cost >= weight {
                    break;
                }
            }
        }
        triangles * LOOKUPS_PER_TRIANGLE > lookups
    }

    /// Makes all these edges strong, whatever it costs. No two of them may make a wedge.
    pub fn adopt(&mut self, graph: &Graph, edges: impl Iterator<Item = EdgeId>) {
        for edge in edges {
            self.offer(graph, Weighed::of(graph, edge), u128::MAX);
        }
    }

    fn find_certain_winners(&mut self, graph: &Graph, pool: Pool) {
        let Swaps { strong, held, changed, found, .. } = self;
        for node in changed.iter() {
            held[node as usize] = level_of(strong.weight_at(node));
        }
        changed.clear();
        pool.sweep(graph.edge_bound(), found, |slots, found| certain_winners(graph, held, slots, found));
    }

    /// Returns whether that has made any edge weak.
    fn offer_found(&mut self, graph: &Graph) -> bool {
        self.offers.extend(self.found.drain(..).map(|edge| Weighed::of(graph, edge)));
        self.has_demoted = false;
        self.make_offers(graph);
        self.has_demoted
    }

    fn make_offers(&mut self, graph: &Graph) {
        let mut sorted = std::mem::take(&mut self.sorted);
        sort_by_level(&mut self.offers, &mut sorted);
        for (index, &offer) in sorted.iter().enumerate() {
            if let Some(ahead) = sorted.get(index + FAR_AHEAD) {
                self.strong.prefetch(ahead.ends);
                self.strong.prefetch_rivals(graph, sorted[index + NEAR_AHEAD].ends, |_| {});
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
        if outweighs_rivals(strong, graph, offer.ends, limit, meet) {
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
        self.note_change(ends, false);
    }

    #[inline]
    fn demote(&mut self, Weighed { edge, ends, weight }: Weighed) {
        self.strong.remove(edge, ends);
        self.strong_weight -= u128::from(weight);
        self.note_change(ends, true);
        self.has_demoted = true;
    }

    /// Is told that these nodes' strong edges have changed.
    #[inline]
    fn note_change(&mut self, nodes: [NodeId; 2], is_loss: bool) {
        for node in nodes {
            self.changed.insert_if(true, node);
            self.favoured.insert_if(is_loss, node);
        }
    }

    /// Fills these new swaps from the `halves` of their strong edges. Returns `None` if those do not fit the graph.
    pub fn restore(&mut self, halves: &[u32], graph: &Graph) -> Option<()> {
        self.fit(graph);
        self.strong.restore(halves, graph, |edge| graph.weight(edge))?;
        for edge in self.strong.edges().collect::<Vec<_>>() {
            self.strong_weight += u128::from(graph.weight(edge));
            self.note_change(graph.edge(edge).ends, false);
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
