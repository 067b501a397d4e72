//! The two rules of the default algorithm: how an edge spends its slack, and what a swap costs.
//!
//! `linked` and `swept` differ in how they find the edges that these rules must be applied to.

use super::strong::Arm;
use crate::window::{EdgeId, Graph, NodeId};

/// The prices, and the edges that they leave strong.
pub(super) trait Ledger {
    fn slack(&self, edge: EdgeId) -> u64;

    fn first_strong(&self, node: NodeId) -> Option<Arm>;

    /// The strong edge after `arm` at its node.
    fn next_strong(&self, arm: Arm) -> Option<Arm>;

    /// Moves `amount` from the slack of both edges to the price of their wedge, which leaves `open` unjoined.
    fn raise(&mut self, edges: [EdgeId; 2], open: [NodeId; 2], amount: u64);

    fn make_weak(&mut self, graph: &Graph, edge: EdgeId, ends: [NodeId; 2]);

    /// Is told of an edge that keeps two others from making a wedge.
    fn note_closing(&mut self, _: EdgeId) {}
}

/// Spends a weak edge's slack on its wedges with strong edges. Returns whether some is left, so that it is strong.
/// It costs the strong edges at the two ends, and not their degrees.
#[inline(always)]
pub(super) fn spend_slack(ledger: &mut impl Ledger, graph: &Graph, edge: EdgeId, [a, b]: [NodeId; 2]) -> bool {
    for (centre, far) in [(a, b), (b, a)] {
        let mut next = ledger.first_strong(centre);
        while let Some(arm) = next {
            let rival = arm.edge();
            next = ledger.next_strong(arm);
            if let Some(third) = graph.find(far, arm.far) {
                ledger.note_closing(third);
                continue;
            }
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
/// `meet` is given each strong edge at either end, with that end, and the third side if they are in a triangle. It
/// returns the strong edge's weight.
#[inline(always)]
pub(super) fn outweighs_rivals<W: Copy, I: Iterator<Item = Arm<W>>>(
    graph: &Graph,
    [near, far]: [NodeId; 2],
    limit: u128,
    strong_at: impl Fn(NodeId) -> I,
    mut meet: impl FnMut(NodeId, Arm<W>, Option<EdgeId>) -> u64,
) -> bool {
    let mut cost = 0;
    for (centre, far) in [(near, far), (far, near)] {
        for arm in strong_at(centre) {
            let third = graph.find(arm.far, far);
            let weight = meet(centre, arm, third);
            if third.is_none() {
                cost += u128::from(weight);
                if cost >= limit {
                    return false;
                }
            }
        }
    }
    limit > 0
}
