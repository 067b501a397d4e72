//! Communities, as the user knows them or as they are found, and the paper's measure against them.

use std::borrow::Cow;
use std::cmp::Reverse;

use hashbrown::HashMap;

use super::reasons::LISTED;
use crate::analysis::AnalysisError;
use crate::snapshot::{NOBODY, Partition, Snapshot};

/// HIS keeps a number for each node and community, and MaxD a cut for each pair of communities.
const MAX_CELLS: usize = 1 << 27;
const MAX_COMMUNITIES: usize = 1000;
/// Of communities that are found, they take this many of the largest.
const MAX_FOUND: usize = 32;

/// Who belongs to which community. A node may belong to several, or to none.
///
/// Collect it from (node, community) pairs.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Communities {
    by_node: HashMap<String, Vec<u32>>,
    /// By number.
    #[doc(hidden)]
    pub names: Vec<String>,
}

impl<N: Into<String>, C: Into<String>> FromIterator<(N, C)> for Communities {
    fn from_iter<I: IntoIterator<Item = (N, C)>>(pairs: I) -> Communities {
        let mut communities = Communities::default();
        let mut numbers = HashMap::<String, u32>::new();
        for (node, community) in pairs {
            let number = *numbers.entry(community.into()).or_insert_with_key(|name| {
                communities.names.push(name.clone());
                communities.names.len() as u32 - 1
            });
            communities.by_node.entry(node.into()).or_default().push(number);
        }
        communities
    }
}

impl Communities {
    #[doc(hidden)]
    pub fn of(&self, node: &str) -> &[u32] {
        self.by_node.get(node).map_or(&[], Vec::as_slice)
    }

    /// Each node with its communities, which are numbered.
    #[doc(hidden)]
    pub fn memberships(&self) -> Vec<(String, Vec<u32>)> {
        self.by_node.iter().map(|(node, communities)| (node.clone(), communities.clone())).collect()
    }

    #[doc(hidden)]
    pub fn from_memberships(memberships: Vec<(String, Vec<u32>)>, names: Vec<String>) -> Communities {
        Communities { by_node: memberships.into_iter().collect(), names }
    }

    /// The graph's nodes that are in no community.
    #[doc(hidden)]
    pub fn outsiders<'a>(&self, snapshot: &'a Snapshot) -> impl Iterator<Item = &'a str> {
        snapshot.undirected().nodes().map(|node| snapshot.name(node)).filter(|name| self.of(name).is_empty())
    }
}

/// The communities of a snapshot's nodes.
pub enum Membership<'a> {
    Given(&'a Communities),
    /// Each node's label, from the largest down, and each label's name.
    Found {
        labels: Cow<'a, [u32]>,
        names: Cow<'a, [u64]>,
    },
}

impl<'a> Membership<'a> {
    /// The `partition` may be that of a graph with more ties.
    pub(super) fn found(partition: Cow<'a, Partition>, snapshot: &Snapshot) -> Membership<'a> {
        match partition {
            Cow::Borrowed(it) => Membership::Found { labels: it.labels_in(snapshot), names: it.names().into() },
            Cow::Owned(it) => {
                Membership::Found { labels: it.labels().to_vec().into(), names: it.names().to_vec().into() }
            }
        }
    }

    pub fn of(&self, snapshot: &Snapshot, node: u32) -> &[u32] {
        match self {
            Membership::Given(communities) => communities.of(snapshot.name(node)),
            Membership::Found { labels, .. } if labels[node as usize] == NOBODY => &[],
            Membership::Found { labels, .. } => std::slice::from_ref(&labels[node as usize]),
        }
    }

    pub fn name(&self, community: u32) -> String {
        match self {
            Membership::Given(given) if let Some(name) = given.names.get(community as usize) => name.clone(),
            Membership::Given(_) => (u64::from(community) + 1).to_string(),
            Membership::Found { names, .. } => names[community as usize].to_string(),
        }
    }

    /// The nodes of each community that the graph has, in order. Those with the lowest first node come first.
    pub(super) fn members(&self, snapshot: &Snapshot) -> Result<Vec<Vec<u32>>, AnalysisError> {
        let most = MAX_COMMUNITIES.min(MAX_CELLS / snapshot.node_count().max(1));
        let is_found = matches!(self, Membership::Found { .. });
        let mut by_community = HashMap::<u32, Vec<u32>>::new();
        for node in snapshot.undirected().nodes() {
            for &community in self.of(snapshot, node) {
                if !is_found || (community as usize) < most.min(MAX_FOUND) {
                    by_community.entry(community).or_default().push(node);
                }
            }
        }
        let mut members: Vec<Vec<u32>> = by_community.into_values().collect();
        members.iter_mut().for_each(Vec::dedup);
        members.sort_unstable();
        let count = members.len();
        if count < 2 && snapshot.node_count() > 0 {
            let cure = if is_found { "the graph is one, so give --communities" } else { "check the ids" };
            return Err(AnalysisError::unsuitable(format!(
                "his and max-d need two communities with nodes in the graph: {cure}"
            )));
        }
        let too_many =
            || format!("his and max-d take up to {most} communities on this graph, not {count}: keep the largest");
        if count <= most { Ok(members) } else { Err(AnalysisError::unsuitable(too_many())) }
    }

    /// The communities among a node's neighbours, those with most of them first.
    fn around(&self, snapshot: &Snapshot, node: u32) -> Vec<u32> {
        let neighbours = snapshot.undirected().of(node).iter();
        let mut all: Vec<u32> = neighbours.flat_map(|&other| self.of(snapshot, other)).copied().collect();
        all.sort_unstable();
        let mut runs: Vec<&[u32]> = all.chunk_by(u32::eq).collect();
        runs.sort_by_key(|run| Reverse(run.len()));
        runs.into_iter().map(|run| run[0]).collect()
    }

    pub(super) fn joined_by(&self, snapshot: &Snapshot, node: u32) -> Vec<String> {
        self.around(snapshot, node).into_iter().take(LISTED).map(|community| self.name(community)).collect()
    }

    /// The community that has most of a flow, which is given by node, and then any that have a fifth of it.
    pub(super) fn main_ones(&self, snapshot: &Snapshot, flow: &HashMap<u32, u64>) -> Vec<String> {
        let mut by_community = HashMap::<u32, u64>::new();
        for (&node, &amount) in flow {
            self.of(snapshot, node).iter().for_each(|&community| *by_community.entry(community).or_default() += amount);
        }
        let all: u64 = flow.values().sum();
        let mut main: Vec<(u32, u64)> = by_community.into_iter().collect();
        main.sort_unstable_by_key(|&(community, amount)| (Reverse(amount), community));
        main.truncate(main.partition_point(|&(_, amount)| 5 * amount >= all).clamp(1, LISTED));
        main.into_iter().map(|(community, _)| self.name(community)).collect()
    }

    /// The paper's ρ(S): the mean, over the nodes, of the communities among a node's neighbours per neighbour.
    pub(super) fn rho(&self, snapshot: &Snapshot, nodes: &[u32]) -> f64 {
        let spread = |&node: &u32| self.around(snapshot, node).len() as f64 / snapshot.undirected().degree(node) as f64;
        nodes.iter().map(spread).fold(0.0, |sum, spread| sum + spread) / nodes.len().max(1) as f64
    }
}
