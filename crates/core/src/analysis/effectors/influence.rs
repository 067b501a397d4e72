//! The chance that a node passes something on to a neighbour.

use super::Influence;
use crate::analysis::AnalysisError;
use crate::snapshot::{Adjacency, NOBODY, Snapshot, Walker, group_by_node};
use crate::support::text::quoted;

/// A directed graph whose arcs each have a chance above zero. Adopters without an edge are nodes of it too.
pub(super) struct Network {
    pub arcs: Adjacency,
    /// By arc number.
    pub chances: Vec<f64>,
}

impl Network {
    pub fn from_arcs(nodes: usize, mut list: Vec<(u32, u32, f64)>) -> Network {
        list.retain(|&(.., chance)| chance > 0.0);
        if !list.is_sorted_by_key(|&(tail, head, _)| (tail, head)) {
            list = in_order(nodes, list.iter().copied());
        }
        let arcs = Adjacency::from_arcs(nodes, list.iter().map(|&(tail, head, _)| (tail, head)));
        Network { arcs, chances: list.into_iter().map(|(.., chance)| chance).collect() }
    }

    pub fn new(snapshot: &Snapshot, influence: Influence) -> Result<Network, AnalysisError> {
        let list = match influence {
            Influence::Items => by_items(snapshot),
            Influence::Cascade => {
                // Sums of floats must not depend on the order in which the edges came about.
                let arcs = in_order(snapshot.node_count(), snapshot.arcs().map(|arc| (arc.tail, arc.head, arc.weight)));
                let mut entering = vec![0.0; snapshot.node_count()];
                for &(_, head, weight) in arcs.iter() {
                    entering[head as usize] += weight;
                }
                arcs.into_iter().map(|(tail, head, weight)| (tail, head, weight / entering[head as usize])).collect()
            }
            Influence::Weight => {
                snapshot.arcs().map(|arc| (arc.tail, arc.head, arc.weight / f64::from(arc.contacts))).collect()
            }
        };
        if let Some(&(tail, head, chance)) = list.iter().find(|&&(.., chance)| chance > 1.0 + 1e-9) {
            let [tail, head] = [tail, head].map(|node| quoted(snapshot.name(node)));
            return Err(AnalysisError::unsuitable(format!(
                "the weight from {tail} to {head} is {chance}, which is no probability"
            )));
        }
        Ok(Network::from_arcs(snapshot.name_count(), list))
    }

    /// A node's arcs, as heads and chances.
    pub fn from(&self, node: u32) -> impl Iterator<Item = (u32, f64)> + '_ {
        self.arcs.of(node).iter().copied().zip(self.chances[self.arcs.span(node)].iter().copied())
    }

    /// Each node's parent and the chance of the arc from it, if the network is a forest already.
    pub fn as_forest(&self) -> Option<Vec<(u32, f64)>> {
        let mut parents = vec![(NOBODY, 0.0); self.arcs.len()];
        for ((tail, head), &chance) in self.arcs.arcs().zip(&self.chances) {
            (std::mem::replace(&mut parents[head as usize], (tail, chance)).0 == NOBODY).then_some(())?;
        }
        let roots: Vec<u32> = self.arcs.nodes().filter(|&node| parents[node as usize].0 == NOBODY).collect();
        (Walker::new(parents.len()).ball(&self.arcs, &roots, u32::MAX).len() == parents.len()).then_some(parents)
    }
}

/// By tail and then by head, in two counting sorts.
fn in_order(nodes: usize, arcs: impl Iterator<Item = (u32, u32, f64)> + Clone) -> Vec<(u32, u32, f64)> {
    let (_, by_head) = group_by_node(nodes, arcs.map(|arc| (arc.1, arc)));
    group_by_node(nodes, by_head.iter().map(|&arc| (arc.0, arc))).1
}

/// The paper's section 7.1: the share of a node's items that its neighbour had first.
fn by_items(snapshot: &Snapshot) -> Vec<(u32, u32, f64)> {
    let mut adopted = vec![Vec::new(); snapshot.name_count()];
    for (item, adopters) in snapshot.items().iter().enumerate() {
        for &(node, time) in adopters.adopters.iter() {
            adopted[node as usize].push((item, time));
        }
    }
    let chance = |(tail, head): (u32, u32)| {
        let from = &adopted[tail as usize];
        let to = &adopted[head as usize];
        let time_in =
            |list: &[(usize, _)], item| list.binary_search_by_key(&item, |&(item, _)| item).ok().map(|at| list[at].1);
        let shorter = if from.len() < to.len() { from } else { to };
        let first = shorter
            .iter()
            .filter(|&&(item, _)| time_in(from, item).zip(time_in(to, item)).is_some_and(|(early, late)| early < late));
        (tail, head, first.count() as f64 / to.len().max(1) as f64)
    };
    snapshot.undirected().arcs().map(chance).collect()
}
