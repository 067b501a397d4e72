//! The two rules of the default algorithm: how an edge spends its slack, and what a swap costs.
//!
//! `linked` and `swept` differ in how they find the edges that these rules must be applied to.

use super::strong::Arm;
use crate::window::{EdgeId, Graph, NodeId};

/// Work that only looks for better labels visits at most this many of a node's strong edges. In a clique they are all
/// its edges, and visiting them for each change would cost as much as listing the triangles.
pub(super) const MAX_ARMS: usize = if cfg!(test) { 7 } else { 32 };

/// The strong edges of one layer.
pub(super) trait StrongEdges<W = ()> {
    /// The next rival of an edge at the first of its `ends`, newest first. `newer` strong edges are passed before the
    /// search, and it counts those that the search passes.
    fn next_rival(&mut self, graph: &Graph, ends: [NodeId; 2], newer: &mut usize) -> Option<Arm<W>>;
}

/// The prices, and the edges that they leave strong.
pub(super) trait Ledger: StrongEdges {
    fn slack(&self, edge: EdgeId) -> u64;

    /// Moves `amount` from the slack of both edges to the price of their wedge, which leaves `open` unjoined.
    fn raise(&mut self, edges: [EdgeId; 2], open: [NodeId; 2], amount: u64);

    fn make_weak(&mut self, graph: &Graph, edge: EdgeId, ends: [NodeId; 2]);
}

/// Spends a weak edge's slack on its wedges with strong edges. Returns whether some is left, so that it is strong.
/// It costs the strong edges at the two ends, and not their degrees.
#[inline(always)]
pub(super) fn spend_slack(ledger: &mut impl Ledger, graph: &Graph, edge: EdgeId, [a, b]: [NodeId; 2]) -> bool {
    for (centre, far) in [(a, b), (b, a)] {
        // The search goes on only if the rival has left the list, so the next edge is then in its place.
        let mut newer = 0;
        while let Some(arm) = ledger.next_rival(graph, [centre, far], &mut newer) {
            let rival = arm.edge();
            ledger.raise([edge, rival], [far, arm.far], ledger.slack(edge).min(ledger.slack(rival)));
            if ledger.slack(rival) == 0 {
                ledger.make_weak(graph, rival, arm.ends(centre));
            }
            if ledger.slack(edge) == 0 {
                return false;
            }
        }
    }
    true
}

/// Whether the rivals of the weak edge between `near` and `far` weigh less than `limit`. Those at `near` come first.
///
/// `meet` is given each rival with the end that it is at, and returns its weight.
#[inline(always)]
pub(super) fn outweighs_rivals<W: Copy, S: StrongEdges<W>>(
    strong: &mut S,
    graph: &Graph,
    [near, far]: [NodeId; 2],
    limit: u128,
    mut meet: impl FnMut(&S, NodeId, Arm<W>) -> u64,
) -> bool {
    let mut cost = 0;
    for (centre, far) in [(near, far), (far, near)] {
        let mut newer = 0;
        while let Some(arm) = strong.next_rival(graph, [centre, far], &mut newer) {
            newer += 1;
            cost += u128::from(meet(strong, centre, arm));
            if cost >= limit {
                return false;
            }
        }
    }
    limit > 0
}
