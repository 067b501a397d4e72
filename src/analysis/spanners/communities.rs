//! Communities that the user knows, and the paper's measure against them.

use hashbrown::{HashMap, HashSet};

use crate::analysis::AnalysisError;
use crate::snapshot::Snapshot;

/// HIS keeps a number for each node and community, and MaxD a cut for each pair of communities.
const MAX_CELLS: usize = 1 << 27;
const MAX_COMMUNITIES: usize = 1000;

/// Who belongs to which community. A node may belong to several, or to none.
///
/// Collect it from (node, community) pairs.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Communities(HashMap<String, Vec<u32>>);

impl<N: Into<String>, C: Into<String>> FromIterator<(N, C)> for Communities {
    fn from_iter<I: IntoIterator<Item = (N, C)>>(pairs: I) -> Communities {
        let mut communities = Communities::default();
        let mut numbers = HashMap::new();
        for (node, community) in pairs {
            let next = numbers.len() as u32;
            communities.0.entry(node.into()).or_default().push(*numbers.entry(community.into()).or_insert(next));
        }
        communities
    }
}

impl Communities {
    pub(super) fn of(&self, node: &str) -> &[u32] {
        self.0.get(node).map_or(&[], Vec::as_slice)
    }

    /// Each node with its communities, which are numbered.
    pub(crate) fn memberships(&self) -> Vec<(String, Vec<u32>)> {
        self.0.iter().map(|(node, communities)| (node.clone(), communities.clone())).collect()
    }

    pub(crate) fn from_memberships(memberships: Vec<(String, Vec<u32>)>) -> Communities {
        Communities(memberships.into_iter().collect())
    }

    /// The graph's nodes that are in no community.
    pub(crate) fn outsiders<'a>(&self, snapshot: &'a Snapshot) -> impl Iterator<Item = &'a str> {
        snapshot.undirected().nodes().map(|node| snapshot.name(node)).filter(|name| self.of(name).is_empty())
    }

    /// The nodes of each community that the graph has, in order. Those with the lowest first node come first.
    pub(super) fn members(&self, snapshot: &Snapshot) -> Result<Vec<Vec<u32>>, AnalysisError> {
        let mut by_community = HashMap::<u32, Vec<u32>>::new();
        for node in snapshot.undirected().nodes() {
            for &community in self.of(snapshot.name(node)).iter() {
                by_community.entry(community).or_default().push(node);
            }
        }
        let mut members: Vec<Vec<u32>> = by_community.into_values().collect();
        members.iter_mut().for_each(Vec::dedup);
        members.sort_unstable();
        let count = members.len();
        let most = MAX_COMMUNITIES.min(MAX_CELLS / snapshot.node_count().max(1));
        if count < 2 && snapshot.node_count() > 0 {
            return Err(AnalysisError::unsuitable(
                "his and max-d need two communities with nodes in the graph: check the ids".into(),
            ));
        }
        let too_many =
            || format!("his and max-d take up to {most} communities on this graph, not {count}: keep the largest");
        if count <= most { Ok(members) } else { Err(AnalysisError::unsuitable(too_many())) }
    }

    /// The paper's ρ(S): the mean, over the nodes, of the communities among a node's neighbours per neighbour.
    pub(super) fn rho(&self, snapshot: &Snapshot, nodes: &[u32]) -> f64 {
        let spread = |&node: &u32| {
            let neighbours = snapshot.undirected().of(node);
            let reached: HashSet<_> = neighbours.iter().flat_map(|&other| self.of(snapshot.name(other))).collect();
            reached.len() as f64 / neighbours.len() as f64
        };
        nodes.iter().map(spread).fold(0.0, |sum, spread| sum + spread) / nodes.len().max(1) as f64
    }
}
