//! Whether the default answers with `search` or with `timed`.
//!
//! `search` is right where it cuts off real groups. In a dense graph it finds only the neighbours of some loner.

use serde::{Deserialize, Serialize};

use super::pieces::Pieces;

/// A piece of this many nodes is a group or, in a tiny graph, one of a quarter of them.
const GROUP: usize = 5;
/// It is enough if groups with this many nodes for each spanner are cut off, or a tenth of all nodes.
const NODES_PER_SPANNER: usize = 3;
/// A stream turns to `search` only for this many times enough. It turns back after so many rounds in a row with as much less.
const MARGIN: usize = 2;
const PATIENCE: u32 = 5;

/// What a stream has chosen. See `super::History`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Choice {
    is_search: Option<bool>,
    rounds_without_groups: u32,
}

impl Choice {
    /// Turns to `search`, and stays with it as long as after a round with groups.
    pub fn fall_back(&mut self) {
        *self = Choice { is_search: Some(true), rounds_without_groups: 0 };
    }

    /// `pieces` is what is left without the `nodes` that `search` has found.
    pub fn is_for_search(&mut self, pieces: &mut Pieces, nodes: &[u32]) -> bool {
        let all = pieces.problem.graph.len();
        let enough = (NODES_PER_SPANNER * nodes.len()).min(all / 10).max(1);
        let in_groups = cut_off_in_groups(pieces, nodes, GROUP.min(all / 4) as u32);
        self.rounds_without_groups =
            if MARGIN * in_groups < enough { self.rounds_without_groups.saturating_add(1) } else { 0 };
        *self.is_search.insert(match self.is_search {
            None => in_groups >= enough,
            Some(false) => in_groups >= MARGIN * enough,
            Some(true) => self.rounds_without_groups < PATIENCE,
        })
    }
}

/// The nodes in pieces of at least `least`, but for the largest piece of each component.
fn cut_off_in_groups(pieces: &mut Pieces, nodes: &[u32], least: u32) -> usize {
    let mut touched = Vec::new();
    for &node in nodes {
        pieces.look_around(node);
        let component = pieces.problem.components[node as usize];
        touched.extend(pieces.around.iter().map(|&piece| (component, pieces.size(piece), piece)));
    }
    touched.sort_unstable();
    touched.dedup();
    let smaller = touched.windows(2).filter(|two| two[0].0 == two[1].0).map(|two| two[0].1);
    smaller.filter(|&size| size >= least).map(|size| size as usize).sum()
}
