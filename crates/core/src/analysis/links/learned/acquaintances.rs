//! Who has been in contact before. A tie that has left the window is far likelier to come back than a new one to form.

use hashbrown::HashSet;
use serde::{Deserialize, Serialize};

use crate::snapshot::Snapshot;

const MAX_PAIRS: usize = 1 << 14;
/// Of a node's neighbours, only this many with the highest degrees are noted in one run.
const MAX_NEIGHBOURS: usize = 96;

/// Hashes of pairs of ids, the most recently noted first.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Acquaintances(Vec<u32>);

/// FNV-1a, which is spelled out because stored hashes must never change.
pub(super) fn hash(node: &str, other: &str) -> u32 {
    let bytes = node.min(other).bytes().chain([0xFF]).chain(node.max(other).bytes());
    bytes.fold(0x811C_9DC5, |hash, byte| (hash ^ u32::from(byte)).wrapping_mul(0x0100_0193))
}

impl Acquaintances {
    pub fn as_set(&self) -> HashSet<u32> {
        self.0.iter().copied().collect()
    }

    /// Notes the present ties of these nodes, and forgets the oldest if there is no room.
    pub fn note(&mut self, snapshot: &Snapshot, nodes: &[u32]) {
        let older = std::mem::take(&mut self.0);
        for &node in nodes {
            let neighbours = snapshot.undirected().of(node).iter().take(MAX_NEIGHBOURS);
            self.0.extend(neighbours.map(|&other| hash(snapshot.name(node), snapshot.name(other))));
        }
        let mut seen = HashSet::with_capacity(MAX_PAIRS.min(self.0.len() + older.len()));
        self.0 = self.0.iter().chain(&older).copied().filter(|&pair| seen.insert(pair)).take(MAX_PAIRS).collect();
    }
}
