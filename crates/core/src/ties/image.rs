//! Prices and labels as plain data, from which a labeller that behaves identically can be built.
//!
//! `linked` and `swept` each restore the other's images too.

use super::Totals;
use crate::window::{EdgeId, Graph, Half};

/// A half is twice an edge's slot, plus which end. Each list of halves is the nodes' own lists, one after another.
#[derive(Default)]
pub struct TiesImage {
    /// An edge, its partner in a wedge, and their price. The entries whose edge has the higher slot add up to the
    /// prices. The others repeat them, where the order of the lower edge's wedges matters.
    pub prices: Vec<(EdgeId, EdgeId, u64)>,
    pub priced_strong: Vec<u32>,
    pub refined_strong: Vec<u32>,
    /// Empty if no rings were kept.
    pub rings: Vec<u32>,
}

impl TiesImage {
    pub fn renumber(&mut self, new: &[EdgeId]) {
        for (edge, partner, _) in &mut self.prices {
            *edge = new[*edge as usize];
            *partner = new[*partner as usize];
        }
        for half in self.priced_strong.iter_mut().chain(&mut self.refined_strong).chain(&mut self.rings) {
            *half = Half::new(new[Half(*half).edge() as usize], Half(*half).side()).0;
        }
    }
}

/// The halves from last to first, if they are both halves of live edges, once each.
pub(super) fn whole_edges(halves: &[u32], graph: &Graph) -> Option<impl Iterator<Item = Half>> {
    let mut seen = vec![false; 2 * graph.edge_bound()];
    for &half in halves {
        let repeated = std::mem::replace(seen.get_mut(half as usize)?, true);
        (!repeated && graph.edge(Half(half).edge()).contacts() > 0).then_some(())?;
    }
    seen.chunks(2).all(|both| both[0] == both[1]).then(|| halves.iter().rev().map(|&half| Half(half)))
}

/// Whether restored labels are within the bound that their prices prove.
pub(super) fn is_within_bound(totals: Totals) -> bool {
    (totals.lower_bound..=2 * totals.lower_bound).contains(&totals.weak_weight)
}
