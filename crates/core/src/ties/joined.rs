//! Finding an edge's rivals among a node's strong edges, where the far ends of most are joined to its own.
//!
//! In a large clique each pair is asked about once for every member, and each lookup in the graph misses the cache. So the
//! pairs that were found joined are remembered, as bits. That only spares work, and changes no result.

use super::strong::{Arm, List, NONE};
use crate::window::{Change, ChangeKind, EdgeId, Graph, NodeId};

/// The newest so many of a node's strong edges are always looked up, so a graph without large cliques takes no bits.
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
    /// Passes the edges of a list whose far ends are joined to `far`, and returns the first whose is not. `newer` is how
    /// many edges lie before the place in hand. `note_closing` has been given each joining edge, now or in an earlier call.
    #[inline(always)]
    pub fn next_rival<W: Copy>(
        &mut self,
        graph: &Graph,
        list: List<W>,
        far: NodeId,
        newer: &mut usize,
        mut note_closing: impl FnMut(EdgeId),
    ) -> Option<Arm<W>> {
        if *newer == 0 {
            let newest = list.newest()?;
            let Some(third) = graph.find(far, newest.far) else { return Some(newest) };
            note_closing(third);
            *newer = 1;
        }
        let tail = list.tail();
        loop {
            if *newer >= LOOKED_UP {
                *newer += self.count_known(&tail[..tail.len() + 1 - *newer], far);
            }
            let arm = tail[tail.len().checked_sub(*newer)?];
            let Some(third) = graph.find(far, arm.far) else { return Some(arm) };
            note_closing(third);
            if *newer >= LOOKED_UP {
                self.remember(graph, [far, arm.far]);
            }
            *newer += 1;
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

    /// How many of the last `arms` lead to nodes that are known to be joined to `far`.
    #[inline(never)]
    fn count_known<W>(&self, arms: &[Arm<W>], far: NodeId) -> usize {
        let Some(row) = self.rows.get(self.number(far)) else { return 0 };
        let is_known = |bit: usize| row.get(bit / 64).is_some_and(|word| word >> (bit % 64) & 1 != 0);
        arms.iter().rev().take_while(|arm| is_known(self.number(arm.far))).count()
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
