//! A quick way to tell that two nodes are not joined.
//!
//! A node's *signature* has a bit set for each neighbour. Many nodes share each bit, so a bit that is set proves nothing.
//! Which do depends on their ids, so signatures may spare work, but must never decide a result.

use crate::window::{Graph, NodeId};

/// With 20 neighbours, one stranger in 13 passes for one.
#[derive(Clone, Copy, Default)]
#[repr(align(32))]
struct Signature([u64; 4]);

impl Signature {
    #[inline(always)]
    fn place(node: NodeId) -> (usize, u32) {
        let bit = node.wrapping_mul(0x9E37_79B9) >> 24;
        (bit as usize / 64, bit % 64)
    }
}

pub(super) struct Signatures(Vec<Signature>);

impl Signatures {
    /// It costs a sweep.
    pub fn new(graph: &Graph) -> Signatures {
        let mut signatures = vec![Signature::default(); graph.node_bound()];
        for (_, edge) in graph.edges() {
            let [a, b] = edge.ends;
            for (node, neighbour) in [(a, b), (b, a)] {
                let (word, bit) = Signature::place(neighbour);
                signatures[node as usize].0[word] |= 1 << bit;
            }
        }
        Signatures(signatures)
    }

    #[inline(always)]
    pub fn rule_out(&self, node: NodeId, neighbour: NodeId) -> bool {
        let (word, bit) = Signature::place(neighbour);
        self.0[node as usize].0[word] >> bit & 1 == 0
    }
}
