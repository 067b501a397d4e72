//! Finding an edge's rivals among a node's strong edges, where the far ends of most are joined to its own.
//!
//! In a large clique each pair is asked about once for every member, and each lookup in the graph misses the cache. So the
//! pairs that were found joined are remembered, as bits. That only spares work, and changes no result.

use super::strong::{Arm, List, NONE};
use crate::window::{Change, ChangeKind, EdgeId, Graph, NodeId};

/// The oldest so many of a node's strong edges are always looked up, so a graph without large cliques takes no bits.
const LOOKED_UP: usize = if cfg!(test) { 1 } else { 24 };

#[derive(Default)]
pub(super) struct JoinedPairs {
    /// By node, its number here if it has one.
    numbers: Vec<u32>,
    /// By number, a bit for each number that it is known to be joined to.
    rows: Vec<Vec<u64>>,
    /// The size of all rows, which is kept below that of the graph.
    words: usize,
}

impl JoinedPairs {
    /// The newest of the `below` oldest edges on a list whose far end is not joined to `far`, and how many are older.
    /// `note_closing` has been given each edge that joins one of those passed, in this call or an earlier one.
    #[inline(always)]
    pub fn next_rival<W: Copy>(
        &mut self,
        graph: &Graph,
        list: List<W>,
        far: NodeId,
        mut below: usize,
        mut note_closing: impl FnMut(EdgeId),
    ) -> Option<(usize, Arm<W>)> {
        loop {
            if below > LOOKED_UP {
                below = self.pass_known(list, far, below);
            }
            below = below.checked_sub(1)?;
            let arm = list.get(below);
            let Some(third) = graph.find(far, arm.far) else { return Some((below, arm)) };
            note_closing(third);
            if below >= LOOKED_UP {
                self.remember(graph, [far, arm.far]);
            }
        }
    }

    /// It must be given each tick's changes before it is asked about that tick's graph.
    pub fn forget_lost(&mut self, changes: &[Change]) {
        if self.rows.is_empty() {
            return;
        }
        for change in changes.iter().filter(|change| change.kind == ChangeKind::Removed) {
            let [a, b] = change.ends.map(|end| self.number(end));
            for (row, bit) in [(a, b), (b, a)] {
                if let Some(word) = self.rows.get_mut(row).and_then(|row| row.get_mut(bit / 64)) {
                    *word &= !(1 << (bit % 64));
                }
            }
        }
    }

    /// Beyond every row and every bit, if the node has none.
    #[inline(always)]
    fn number(&self, node: NodeId) -> usize {
        self.numbers.get(node as usize).copied().unwrap_or(NONE) as usize
    }

    #[inline(never)]
    fn pass_known<W: Copy>(&self, list: List<W>, far: NodeId, mut below: usize) -> usize {
        let Some(row) = self.rows.get(self.number(far)) else { return below };
        let is_known = |bit: usize| row.get(bit / 64).is_some_and(|word| word >> (bit % 64) & 1 != 0);
        while below > LOOKED_UP && is_known(self.number(list.get(below - 1).far)) {
            below -= 1;
        }
        below
    }

    #[inline(never)]
    fn remember(&mut self, graph: &Graph, pair: [NodeId; 2]) {
        if self.words > graph.edge_count() {
            *self = JoinedPairs::default();
        }
        self.numbers.resize(graph.node_bound().max(self.numbers.len()), NONE);
        let [a, b] = pair.map(|node| {
            if self.number(node) == NONE as usize {
                self.numbers[node as usize] = self.rows.len() as u32;
                self.rows.push(Vec::new());
            }
            self.number(node)
        });
        for (row, bit) in [(a, b), (b, a)] {
            let row = &mut self.rows[row];
            if row.len() <= bit / 64 {
                self.words += bit / 64 + 1 - row.len();
                row.resize(bit / 64 + 1, 0);
            }
            row[bit / 64] |= 1 << (bit % 64);
        }
    }
}
