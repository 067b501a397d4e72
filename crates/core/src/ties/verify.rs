//! A naive check of a labelling and its proof, sharing no state with the algorithms.

use super::{Labeller, Totals};
use crate::window::{Change, EdgeId, Graph};

pub(super) fn is_wedge(graph: &Graph, edges: [EdgeId; 2]) -> bool {
    if edges.iter().any(|&edge| edge as usize >= graph.edge_bound() || graph.edge(edge).contacts() == 0) {
        return false;
    }
    let [[a, b], [c, d]] = edges.map(|edge| graph.edge(edge).ends);
    let turns = [(a, b, c, d), (a, b, d, c), (b, a, c, d), (b, a, d, c)];
    turns.into_iter().any(|(centre, x, same, y)| centre == same && x != y && !graph.joined(x, y))
}

/// Says what is wrong with the labels of `edges`, which are the whole of `graph`.
pub(crate) fn verify(labeller: &dyn Labeller, graph: &Graph, edges: &[Change]) -> Result<(), &'static str> {
    let check = |holds: bool, fault| if holds { Ok(()) } else { Err(fault) };
    for mut arms in graph.adjacency() {
        arms.retain(|&(_, edge)| labeller.is_strong(edge));
        let clique = arms.iter().enumerate().all(|(at, (a, _))| arms[..at].iter().all(|(b, _)| graph.joined(*a, *b)));
        check(clique, "two strong ties make a wedge")?;
    }
    let mut totals = Totals { lower_bound: labeller.bound_beyond_prices(), ..Totals::default() };
    let mut paid = vec![0u128; graph.edge_bound()];
    for (wedge, price) in labeller.prices() {
        check(is_wedge(graph, wedge), "a price is on two edges that make no wedge")?;
        for edge in wedge {
            paid[edge as usize] += u128::from(price);
        }
        totals.lower_bound += u128::from(price);
    }
    let mut tight_weight = 0;
    for change in edges {
        let paid = paid[change.edge as usize];
        let weight = u128::from(change.weight);
        check(paid <= weight, "an edge pays more than its weight")?;
        tight_weight += if paid == weight { weight } else { 0 };
        totals.add(labeller.is_strong(change.edge), change.weight);
    }
    check(totals == labeller.totals(), "the totals differ from the labels and prices")?;
    check(totals.weak_weight <= tight_weight, "the labels are worse than pricing's")?;
    check(totals.lower_bound <= totals.weak_weight, "the lower bound is above the weak weight")?;
    check(totals.weak_weight <= 2 * totals.lower_bound, "the weak weight is over twice the lower bound")
}
