//! Finding the weak edges that would win a swap. It changes nothing, so any number of threads can share the work.

use std::ops::Range;

use super::levels::FLOORS;
use super::signatures::Signatures;
use super::strong_set::StrongSet;
use super::{FAR_AHEAD, NEAR_AHEAD};
use crate::support::bits::Bits;
use crate::ties::rules::MAX_ARMS;
use crate::window::{EdgeId, Graph, NodeId};

/// Lists the edges in these slots that outweigh all that their ends hold. `held` has the level of that, by node.
pub(super) fn certain_winners(graph: &Graph, held: &[u8], slots: Range<usize>, found: &mut Vec<EdgeId>) {
    let least_held = |node: NodeId| FLOORS[usize::from(held[node as usize])];
    graph.select(slots, found, |[a, b], weight| weight > least_held(a) + least_held(b));
}

/// The search that counts triangles too, on the labels as they stand between two rounds of offers.
pub(super) struct ThoroughSearch<'a> {
    pub graph: &'a Graph,
    pub strong: &'a StrongSet<u64>,
    pub signatures: &'a Signatures,
}

impl ThoroughSearch<'_> {
    /// Lists the edges in these slots that are at `favoured` nodes, and outweigh their rivals.
    ///
    /// Nearly all edges lose. Each test is dearer than the one before, and is put to fewer of them.
    pub fn winners(&self, favoured: &Bits, slots: Range<usize>, found: &mut Vec<EdgeId>) {
        let ThoroughSearch { graph, strong, signatures } = *self;
        let first = found.len();
        graph.select(slots, found, |[a, b], _| favoured.contains(a) | favoured.contains(b));
        keep(found, first, |edge, _| {
            let [a, b] = graph.edge(edge).ends;
            let cost = |centre, far| {
                let newest = strong.newest(centre);
                newest.weight * u64::from(signatures.rule_out(far, newest.far))
            };
            !strong.contains(edge) & (cost(a, b).saturating_add(cost(b, a)) < graph.weight(edge))
        });
        keep(found, first, |edge, later| {
            later.get(FAR_AHEAD).inspect(|&&far| strong.prefetch(graph.edge(far).ends));
            later.get(NEAR_AHEAD).inspect(|&&near| strong.prefetch_tails(graph.edge(near).ends));
            self.may_win(edge, |far, other| signatures.rule_out(far, other))
        });
        keep(found, first, |edge, later| {
            for &next in later.iter().take(1) {
                let [a, b] = graph.edge(next).ends;
                for (centre, far) in [(a, b), (b, a)] {
                    strong.at(centre).take(MAX_ARMS).for_each(|arm| graph.prefetch_pair([far, arm.far]));
                }
            }
            self.may_win(edge, |far, other| !graph.joined(far, other))
        });
    }

    /// Whether the edge outweighs the strong edges whose far ends `are_apart` from its own. Of a list of over `MAX_ARMS`
    /// only the newest counts, since an offer has a quicker way through it. All that the signatures count must count here.
    #[inline(always)]
    fn may_win(&self, edge: EdgeId, are_apart: impl Fn(NodeId, NodeId) -> bool) -> bool {
        let [a, b] = self.graph.edge(edge).ends;
        let weight = self.graph.weight(edge);
        let mut cost = 0u64;
        for (centre, far) in [(a, b), (b, a)] {
            let arms = self.strong.at(centre).take(if self.strong.count_at(centre) <= MAX_ARMS { MAX_ARMS } else { 1 });
            cost = arms.fold(cost, |cost, arm| cost.saturating_add(arm.weight * u64::from(are_apart(far, arm.far))));
            if cost >= weight {
                return false;
            }
        }
        true
    }
}

/// Of the edges from `first` on, keeps those that pass `test`, which is shown the later ones too. It has no branch.
#[inline(always)]
fn keep(edges: &mut Vec<EdgeId>, first: usize, test: impl Fn(EdgeId, &[EdgeId]) -> bool) {
    let mut kept = first;
    for at in first..edges.len() {
        edges[kept] = edges[at];
        kept += usize::from(test(edges[at], &edges[at + 1..]));
    }
    edges.truncate(kept);
}

#[cfg(test)]
mod tests {
    use rand::seq::SliceRandom;

    use super::*;
    use crate::ties::tests::{for_random_graphs, is_valid};
    use crate::ties::verify::is_wedge;
    use crate::window::{Arrival, Weighting, Window, WindowShape};
    use crate::{Span, Time};

    #[test]
    fn a_thorough_search_lists_just_the_edges_that_outweigh_their_rivals() {
        for_random_graphs(Weighting::Count, |graph, edges, random| {
            let (mut strong, mut chosen, mut shuffled) = (StrongSet::new(false), Vec::new(), edges.to_vec());
            strong.fit(graph);
            shuffled.shuffle(random);
            for change in &shuffled[..shuffled.len() * 3 / 4] {
                if is_valid(graph, &[&chosen[..], &[change.edge]].concat()) {
                    chosen.push(change.edge);
                    strong.insert(change.edge, change.ends, change.weight);
                }
            }
            let mut all = Bits::default();
            all.fit(graph.node_bound());
            (0..graph.node_bound() as NodeId).for_each(|node| _ = all.insert(node));
            let mut found = Vec::new();
            let search = ThoroughSearch { graph, strong: &strong, signatures: &Signatures::new(graph) };
            search.winners(&all, 0..edges.len(), &mut found);
            let wins = |&edge: &EdgeId| {
                let rivals = chosen.iter().filter(|&&rival| is_wedge(graph, [edge, rival]));
                !chosen.contains(&edge) && rivals.map(|&rival| graph.weight(rival)).sum::<u64>() < graph.weight(edge)
            };
            assert!((0..edges.len() as EdgeId).filter(wins).eq(found));
        });
    }

    #[test]
    fn a_stranger_that_passes_for_a_neighbour_changes_nothing_at_a_large_clique() {
        // Node 0 is in a clique, and has one more edge, to a stranger. The stranger's other neighbour takes every bit in turn.
        let (size, stranger) = (MAX_ARMS as NodeId + 2, 100);
        for other in 200..1200 {
            let mut window = Window::new(WindowShape::ALL, Weighting::Count, Span::HOUR);
            let clique = (0..size).flat_map(|a| (a + 1..size).map(move |b| (a, b)));
            for (src, target) in [(0, stranger), (stranger, other)].into_iter().chain(clique) {
                window.queue(Time::EPOCH, Arrival { src, target, amount: 1 });
            }
            let (mut edges, mut strong, mut favoured, mut found) =
                (Vec::new(), StrongSet::new(false), Bits::default(), Vec::new());
            window.advance(Time::NEVER, &mut edges, |_| {});
            let graph = window.graph();
            strong.fit(graph);
            edges[2..].iter().for_each(|change| strong.insert(change.edge, change.ends, change.weight));
            favoured.fit(graph.node_bound());
            favoured.insert(0);
            let search = ThoroughSearch { graph, strong: &strong, signatures: &Signatures::new(graph) };
            search.winners(&favoured, 0..edges.len(), &mut found);
            assert!(found.is_empty(), "{other}");
        }
    }
}
