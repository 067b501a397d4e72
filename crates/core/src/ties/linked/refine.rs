//! Better and steadier labels than pricing's, by local swaps from the last tick's.
//!
//! A swap makes an edge strong if it outweighs the strong edges that it makes wedges with, and those weak.
//! A tick's work is bounded by the number of its changes, so a hub is not rescanned at every tick.

use std::cmp::Reverse;
use std::collections::VecDeque;

use super::Annealing;
use super::table::Table;
use crate::support::prefetch::BLOCK;
use crate::ties::Layer;
use crate::ties::rules::{MAX_ARMS, StrongEdges, outweighs_rivals};
use crate::ties::strong::Arm;
use crate::window::{Change, ChangeKind, EdgeId, Graph, Half, NodeId};

pub(super) const LAYER: Layer = Layer::Refined;
/// The edges that scans may visit in a tick, for each change.
const VISITS_PER_CHANGE: usize = 32;
/// One scan visits this many edges of a node, unless much of the graph is new.
const VISITS_PER_SCAN: usize = 12;

#[derive(Default)]
pub(super) struct Refiner {
    annealing: Annealing,
    /// Weak edges that may now win a swap, with their weights.
    offers: Vec<(u64, EdgeId)>,
    /// Nodes at which a strong edge went or lost weight.
    freed: VecDeque<NodeId>,
    /// Holds every edge that is strong by its prices but weak here, and some that no longer are.
    disagreements: Vec<EdgeId>,
    pub rivals: Vec<EdgeId>,
    exposed: Vec<[EdgeId; 2]>,
}

struct RefinedEdges<'a>(&'a mut Table);

impl StrongEdges for RefinedEdges<'_> {
    #[inline(always)]
    fn next_rival(&mut self, graph: &Graph, ends: [NodeId; 2], newer: &mut usize) -> Option<Arm> {
        self.0.next_rival(LAYER, graph, ends, newer)
    }
}

impl Refiner {
    pub fn new(annealing: Annealing) -> Refiner {
        Refiner { annealing, ..Refiner::default() }
    }

    /// Takes in one change, before pricing does.
    pub fn apply(&mut self, table: &mut Table, change: &Change) {
        let (edge, tie) = (change.edge, table.tie(change.edge));
        match change.kind {
            ChangeKind::Added => {
                table.tie_mut(edge).ends = change.ends;
                table.join_ring(Half::new(edge, 0));
                table.join_ring(Half::new(edge, 1));
                self.offers.push((change.weight, edge));
            }
            ChangeKind::Kept if tie.is(LAYER) && change.weight < tie.weight => self.free_ends(table, edge),
            ChangeKind::Kept if !tie.is(LAYER) && change.weight > tie.weight => self.offers.push((change.weight, edge)),
            ChangeKind::Kept => {}
            ChangeKind::Removed => {
                if tie.is(LAYER) {
                    self.demote(table, edge);
                }
                table.leave_rings(edge);
            }
        }
    }

    /// Makes the labels valid again after these changes, and offers swaps to the edges that they favour.
    pub fn respond(&mut self, table: &mut Table, graph: &Graph, changes: &[Change], promoted: &[EdgeId]) {
        for change in changes {
            match change.kind {
                ChangeKind::Removed => self.repair(table, graph, change.ends),
                ChangeKind::Added => self.offer_triangles(table, graph, change.ends),
                ChangeKind::Kept => {}
            }
        }
        for block in promoted.chunks(BLOCK) {
            for &edge in block.iter() {
                table.prefetch(edge);
            }
            for &edge in block.iter() {
                self.note_disagreement(table, edge);
            }
        }
        // Swaps from nothing end far from the optimum in dense communities. Pricing's labels are a better start.
        if table.strong_weight(LAYER) == 0 {
            self.adopt_priced_labels(table, graph);
        }
        let mut offers = std::mem::take(&mut self.offers);
        offers.sort_by_key(|&(weight, _)| Reverse(weight));
        for block in offers.chunks(BLOCK) {
            table.prefetch_rivals(LAYER, block.iter().map(|&(_, edge)| edge));
            for &(_, edge) in block.iter() {
                self.offer(table, graph, Half::new(edge, 0));
            }
        }
        offers.clear();
        self.offers = offers;
    }

    /// Ends a tick, with labels no worse than pricing's. `growth` is by how many edges the graph grew.
    pub fn improve(&mut self, table: &mut Table, graph: &Graph, changes: &[Change], growth: usize) {
        let budget = VISITS_PER_CHANGE * changes.len();
        let per_scan = if 4 * growth > graph.edge_count() { budget } else { VISITS_PER_SCAN };
        self.scan_freed(table, graph, budget, per_scan);
        if table.strong_weight(LAYER) < table.strong_weight(Layer::Priced) {
            self.adopt_priced_labels(table, graph);
            self.scan_freed(table, graph, budget, per_scan);
        }
        if self.annealing.sweeps > 0 {
            let present = changes.iter().filter(|change| change.kind != ChangeKind::Removed);
            self.search(table, graph, present.map(|change| change.edge).collect(), self.annealing);
            self.scan_freed(table, graph, budget, per_scan);
        }
    }

    pub fn note_disagreement(&mut self, table: &mut Table, edge: EdgeId) {
        let tie = table.tie_mut(edge);
        if tie.is(Layer::Priced) && !tie.is(LAYER) && !std::mem::replace(&mut tie.disagrees, true) {
            self.disagreements.push(edge);
        }
    }

    /// A lost edge leaves its triangles as wedges. Where both other sides are strong, the lighter becomes weak.
    fn repair(&mut self, table: &mut Table, graph: &Graph, ends: [NodeId; 2]) {
        table.strong_pairs(LAYER, graph, ends, &mut self.exposed);
        while let Some([one, other]) = self.exposed.pop() {
            self.demote(table, if table.tie(one).weight <= table.tie(other).weight { one } else { other });
        }
    }

    /// A new edge closes wedges into triangles. The weak side of each has lost a rival, and may now win a swap.
    fn offer_triangles(&mut self, table: &Table, graph: &Graph, [a, b]: [NodeId; 2]) {
        for (near, far) in [(a, b), (b, a)] {
            let third_sides = table.strong_at(LAYER, near).take(MAX_ARMS).filter_map(|arm| graph.find(arm.far, far));
            let offers = third_sides.map(|edge| (table.tie(edge).weight, edge));
            // An edge that a later stride adds has no weight yet, and gets its offer then.
            self.offers.extend(offers.filter(|&(weight, edge)| weight > 0 && !table.tie(edge).is(LAYER)));
        }
    }

    fn scan_freed(&mut self, table: &mut Table, graph: &Graph, mut budget: usize, per_scan: usize) {
        let mut prefetched = 0;
        while let Some(&node) = self.freed.front() {
            if prefetched == 0 && table.outgrows_cache() {
                prefetched = self.freed.len().min(BLOCK);
                table.prefetch_rings(LAYER, self.freed.iter().copied().take(BLOCK), VISITS_PER_SCAN);
            }
            prefetched = prefetched.saturating_sub(1);
            self.freed.pop_front();
            table.nodes[node as usize].freed = false;
            let first = table.nodes[node as usize].ring;
            if first == Half::NONE {
                continue;
            }
            let mut at = first;
            for _ in 0..per_scan.min(budget) {
                budget -= 1;
                self.offer(table, graph, at);
                at = table.next_in_ring(at);
                if at == first {
                    break;
                }
            }
            table.nodes[node as usize].ring = at;
        }
    }

    /// Makes an edge strong if it outweighs its rivals. The rivals at the near end of `half` are weighed first.
    #[inline]
    fn offer(&mut self, table: &mut Table, graph: &Graph, half: Half) {
        let tie = table.tie(half.edge());
        if !tie.is(LAYER) && self.find_rivals(table, graph, half, tie.weight.into()) {
            self.swap(table, half.edge());
        }
    }

    /// Lists the strong edges that make wedges with `half`. Gives up, with false, once they weigh `limit`.
    #[inline]
    pub fn find_rivals(&mut self, table: &mut Table, graph: &Graph, half: Half, limit: u128) -> bool {
        let ends = table.tie(half.edge()).ends;
        self.rivals.clear();
        let meet = |RefinedEdges(table): &RefinedEdges, _, arm: Arm| {
            self.rivals.push(arm.edge());
            table.tie(arm.edge()).weight
        };
        let near_first = [ends[half.side()], ends[1 - half.side()]];
        outweighs_rivals(&mut RefinedEdges(table), graph, near_first, limit, meet)
    }

    pub fn swap(&mut self, table: &mut Table, edge: EdgeId) {
        while let Some(rival) = self.rivals.pop() {
            self.demote(table, rival);
        }
        table.make_strong(LAYER, edge);
    }

    pub fn demote(&mut self, table: &mut Table, edge: EdgeId) {
        table.make_weak(LAYER, edge);
        self.note_disagreement(table, edge);
        self.free_ends(table, edge);
    }

    fn free_ends(&mut self, table: &mut Table, edge: EdgeId) {
        for node in table.tie(edge).ends {
            if !std::mem::replace(&mut table.nodes[node as usize].freed, true) {
                self.freed.push_back(node);
            }
        }
    }

    /// Makes strong all that pricing has strong. Only the listed disagreements are visited, and each was listed by one
    /// flip of a label, so over time this costs no more than those flips.
    fn adopt_priced_labels(&mut self, table: &mut Table, graph: &Graph) {
        let mut disagreements = std::mem::take(&mut self.disagreements);
        disagreements.sort_unstable();
        for edge in disagreements {
            let tie = table.tie_mut(edge);
            tie.disagrees = false;
            if tie.is(Layer::Priced) && !tie.is(LAYER) {
                self.find_rivals(table, graph, Half::new(edge, 0), u128::MAX);
                self.swap(table, edge);
            }
        }
    }
}
