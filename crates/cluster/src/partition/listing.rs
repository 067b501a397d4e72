//! Ties with their names, in an order that does not depend on the number of workers.

use compact_str::CompactString;
use hashbrown::HashMap;
use serde::{Deserialize, Serialize};

use super::message::owner;
use super::node::{HalfState, Lists, Node};
use super::sort::take_sorted;
use super::{Network, Packet, Part};

/// So many ties are fetched at a time.
const PAGE: usize = 1 << 15;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Listed {
    Nothing,
    Changes,
    Strong,
    All,
}

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct NamedTie {
    /// The place of its graph among those that are listed, and its ends in order.
    pub graph: u32,
    ends: (u64, u64),
    pub names: [CompactString; 2],
    pub weight: u64,
    /// `None` if it is gone.
    pub is_strong: Option<bool>,
}

impl Part {
    /// Gives these graphs the labels of their prices, which is for when swaps have done worse. It visits every node.
    pub fn take_priced_labels(&mut self, graphs: &[u32]) {
        for node in self.nodes.iter_mut().filter(|node| graphs.binary_search(&node.graph).is_ok()) {
            for far in [&node.strong[..], &node.clique[..]].concat() {
                node.label(far, node.clique.has(far), &mut self.work);
            }
        }
        self.work.candidates.clear();
    }

    /// Ends a tick, and lists these graphs' ties for `fetch`. Each higher end sends its name to the lower.
    pub fn list(&mut self, listed: Listed, graphs: &[u32], network: &mut dyn Network) {
        let places: HashMap<u32, u32> = graphs.iter().copied().zip(0..).collect();
        let workers = self.work.outbox.workers();
        let mut lists = vec![Vec::new(); workers];
        let mut send = |node: &Node, far: u64, half: Option<&HalfState>| {
            let Some(&graph) = places.get(&node.graph) else { return };
            let names = [CompactString::default(), node.name.clone()];
            let weight = half.map_or(0, |half| half.weight);
            lists[owner(far, workers)].push(NamedTie {
                graph,
                ends: (far, node.id),
                names,
                weight,
                is_strong: half.map(|half| half.is_strong),
            });
        };
        let relabelled = take_sorted(&mut self.work.relabelled);
        self.nodes.visit(
            Lists::Halves,
            &relabelled,
            |edge| edge.0,
            |node, edges| {
                for &(_, far) in edges {
                    let Some(at) = node.find(far) else { continue };
                    let half = &mut node.halves[at];
                    if std::mem::replace(&mut half.was_strong, half.is_strong) != half.is_strong
                        && listed == Listed::Changes
                    {
                        send(node, far, Some(&node.halves[at]));
                    }
                }
            },
        );
        let gone = std::mem::take(&mut self.work.gone);
        if listed == Listed::Changes {
            self.nodes.visit(
                Lists::Halves,
                &gone,
                |edge| edge.0,
                |node, edges| edges.iter().for_each(|&(_, far)| send(node, far, None)),
            );
        }
        if matches!(listed, Listed::Strong | Listed::All) {
            for node in self.nodes.iter().filter(|node| places.contains_key(&node.graph)) {
                let lower = node.halves.iter().take_while(|half| half.far < node.id);
                lower
                    .filter(|half| half.is_strong || listed == Listed::All)
                    .for_each(|half| send(node, half.far, Some(half)));
            }
        }
        self.messages_sent += lists.iter().map(Vec::len).sum::<usize>() as u64;
        self.listing.clear();
        for packet in network.exchange(lists.into_iter().map(Packet::Ties).collect()) {
            if let Packet::Ties(mut ties) = packet {
                self.listing.append(&mut ties);
            }
        }
        self.listing.sort_unstable_by_key(|tie| std::cmp::Reverse((tie.graph, tie.ends)));
    }

    /// The next page of the listing, and whether more follow.
    pub fn fetch(&mut self) -> (Vec<NamedTie>, bool) {
        let mut page = self.listing.split_off(self.listing.len().saturating_sub(PAGE));
        page.reverse();
        for at in 0..page.len() {
            self.nodes.prefetch_ahead(&page[at..], |tie| tie.ends.0);
            page[at].names[0] = self.nodes.get(page[at].ends.0).map(|node| node.name.clone()).unwrap_or_default();
        }
        if self.listing.is_empty() {
            self.listing = Vec::new();
        }
        (page, !self.listing.is_empty())
    }

    pub fn halves(&self, id: u64) -> Vec<HalfState> {
        self.nodes.get(id).map(|node| node.halves.to_vec()).unwrap_or_default()
    }

    /// The strong edges of a graph whose lower ends are here.
    pub fn strong_pairs(&self, graph: u32) -> Vec<(u64, u64)> {
        let nodes = self.nodes.iter().filter(|node| node.graph == graph);
        nodes.flat_map(|node| node.strong.iter().map(|&far| (node.id, far))).filter(|(id, far)| id < far).collect()
    }
}
