//! A naive check of one graph's labels and prices, on a copy of all its parts.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::Part;
use super::node::{HalfState, Price, Totals};

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct NodeState {
    id: u64,
    halves: Vec<HalfState>,
    prices: Vec<Price>,
    watchers: Vec<(u64, u64)>,
}

impl Part {
    pub fn states(&self, graph: u32) -> Vec<NodeState> {
        let nodes = self.nodes.iter().filter(|node| node.graph == graph);
        nodes
            .map(|node| NodeState {
                id: node.id,
                halves: node.halves.to_vec(),
                prices: node.prices.clone(),
                watchers: node.watchers.clone(),
            })
            .collect()
    }
}

/// Says what is wrong, if anything is.
pub fn verify(nodes: &[NodeState], claimed: Totals) -> Result<(), &'static str> {
    let check = |holds: bool, fault| if holds { Ok(()) } else { Err(fault) };
    let halves: BTreeMap<_, _> =
        nodes.iter().flat_map(|node| node.halves.iter().map(|half| ((node.id, half.far), half))).collect();
    let mut paid = BTreeMap::<_, u128>::new();
    let mut watched = Vec::new();
    let mut totals = Totals::default();
    for NodeState { id, halves: own, prices, .. } in nodes {
        totals.nodes += u64::from(!own.is_empty());
        let are_joined = |chosen: &dyn Fn(&HalfState) -> bool| {
            let ends: Vec<u64> = own.iter().filter(|half| chosen(half)).map(|half| half.far).collect();
            ends.iter().all(|&one| ends.iter().all(|&other| one == other || halves.contains_key(&(one, other))))
        };
        check(are_joined(&|half| half.is_strong), "two strong ties make a wedge")?;
        check(are_joined(&|half| half.slack() > 0), "both edges of a wedge have slack")?;
        for &Price { ends: (one, other), amount } in prices {
            let is_wedge = one != other && halves.contains_key(&(*id, one)) && !halves.contains_key(&(one, other));
            let is_mirrored = prices.iter().any(|twin| twin.ends == (other, one) && twin.amount == amount);
            check(is_wedge && is_mirrored, "a price is on two edges that make no wedge")?;
            *paid.entry((one.min(*id), one.max(*id))).or_default() += u128::from(amount);
            watched.extend((one < other).then_some((one, other, *id)));
        }
    }
    for (&(id, far), half) in &halves {
        let facts = |half: &HalfState| (half.weight, half.paid, half.contacts, half.is_strong);
        check(halves.get(&(far, id)).is_some_and(|twin| facts(twin) == facts(half)), "the ends of an edge disagree")?;
        if id < far {
            let is_fair = paid.get(&(id, far)).copied().unwrap_or(0) == half.paid.into() && half.paid <= half.weight;
            check(is_fair, "an edge pays more than its weight, or other than its prices")?;
            totals.shift(Totals::of(half), Totals::default());
        }
    }
    let mut watchers: Vec<_> =
        nodes.iter().flat_map(|node| node.watchers.iter().map(|&(other, centre)| (node.id, other, centre))).collect();
    watchers.sort_unstable();
    watched.sort_unstable();
    check(watchers == watched, "the pairs that are watched are not those that are priced")?;
    check(totals == claimed, "the totals differ from the labels and prices")?;
    check(totals.strong_weight >= totals.priced_weight, "the labels are worse than pricing's")?;
    check(totals.weight - totals.strong_weight <= totals.paid, "the weak weight is over twice the lower bound")
}
