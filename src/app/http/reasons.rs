//! The nodes that show why one has its role: those it cuts off, reaches, or has passed an item to.

use std::sync::Arc;

use axum::extract::State;
use hashbrown::{HashMap, HashSet};
use serde::Deserialize;
use serde_json::json;

use super::Reply;
use super::api::node;
use super::context::Api;
use super::request::{At, Names, Page, Params};
use super::view::View;
use crate::app::suite::{Answer, Kind, Suite};
use crate::snapshot::Adjacency;

#[derive(Clone, Copy, Default, Deserialize, PartialEq, Eq)]
#[serde(rename_all = "lowercase")]
pub(super) enum Role {
    #[default]
    Spanner,
    Broker,
    Effector,
    Link,
}

impl Role {
    pub fn kind(self) -> Kind {
        match self {
            Role::Spanner => Kind::Spanners,
            Role::Broker => Kind::Brokers,
            Role::Effector => Kind::Effectors,
            Role::Link => Kind::Links,
        }
    }
}

#[derive(Deserialize)]
pub(super) struct Asked {
    #[serde(default)]
    role: Role,
    /// The link's other end.
    #[serde(default)]
    other: String,
}

/// Nodes in the order that they were reached, each with the one that it was reached from.
type Reached = Vec<(u32, u32)>;

/// Breadth first from `start`, up to `steps` away, through nodes that are not `seen` yet.
fn walk(graph: &Adjacency, start: u32, steps: u32, seen: &mut [bool]) -> Reached {
    let mut reached = Reached::new();
    let mut front = vec![start];
    seen[start as usize] = true;
    for _ in 0..steps {
        let done = reached.len();
        for &from in &front {
            let new = graph.of(from).iter().filter(|&&next| !std::mem::replace(&mut seen[next as usize], true));
            reached.extend(new.map(|&next| (next, from)));
        }
        front = reached[done..].iter().map(|&(node, _)| node).collect();
        if front.is_empty() {
            break;
        }
    }
    reached
}

/// The pieces at `node`, less the largest, once all the spanners are gone.
fn cut_off(graph: &Adjacency, node: u32, spanners: &[u32]) -> Reached {
    let mut seen = vec![false; graph.len()];
    for &spanner in spanners {
        seen[spanner as usize] = true;
    }
    let mut pieces: Vec<Reached> = Vec::new();
    for &next in graph.of(node) {
        if !seen[next as usize] {
            pieces.push([vec![(next, node)], walk(graph, next, u32::MAX, &mut seen)].concat());
        }
    }
    pieces.sort_by_key(|piece| std::cmp::Reverse(piece.len()));
    pieces.into_iter().skip(1).flatten().collect()
}

fn descendants<'a>(root: u32, arcs: impl Iterator<Item = [&'a str; 2]>, view: &View) -> Reached {
    let mut children = HashMap::<u32, Vec<u32>>::new();
    for (parent, child) in
        arcs.filter_map(|[parent, child]| view.snapshot.number(parent).zip(view.snapshot.number(child)))
    {
        children.entry(parent).or_default().push(child);
    }
    let mut reached = vec![(root, root)];
    let mut done = 0;
    while let Some(&(parent, _)) = reached.get(done) {
        reached.extend(children.remove(&parent).into_iter().flatten().map(|child| (child, parent)));
        done += 1;
    }
    reached.split_off(1)
}

/// Empty if the node does not have the role.
fn reached_by(node: u32, answer: &Answer, view: &View, suite: &Suite) -> Reached {
    let snapshot = &view.snapshot;
    let name = snapshot.name(node);
    let has_ties = |node: &u32| (*node as usize) < snapshot.node_count();
    match answer {
        Answer::Spanners(found) if has_ties(&node) && found.nodes.iter().any(|one| one.node == name) => {
            let spanners: Vec<u32> =
                found.nodes.iter().filter_map(|one| snapshot.number(&one.node)).filter(has_ties).collect();
            cut_off(&view.graph(suite.on, false), node, &spanners)
        }
        Answer::Brokers(found) if has_ties(&node) => {
            let radius =
                found.teams.iter().find(|team| team.nodes.iter().any(|one| one == name)).map_or(0, |team| team.radius);
            let is_directed = !suite.undirected && !suite.brokers.undirected;
            walk(&view.graph(suite.on, is_directed), node, radius, &mut vec![false; snapshot.node_count()])
        }
        Answer::Effectors(found) if found.credited().any(|(one, _)| one == name) => {
            descendants(node, found.tree.iter().flatten().map(|branch| [&*branch.parent, &*branch.node]), view)
        }
        _ => Reached::new(),
    }
}

pub(super) async fn reasons(
    State(api): State<Arc<Api>>,
    Names([graph, id]): Names<2>,
    at: At,
    page: Page,
    Params(asked): Params<Asked>,
) -> Reply {
    let view = api.view(&graph, at).await?;
    let number = node(&view, &id)?;
    let (other, answers) = match asked.role {
        Role::Link => (Some(node(&view, &crate::app::format::compose(&asked.other))?), None),
        role => (None, Some(api.answers(&graph, at, role.kind()).await?)),
    };
    let offer = api.offer.clone();
    api.one_at_a_time(move |_| {
        let mut reached: Reached = answers
            .iter()
            .flat_map(|it| &it.list)
            .flat_map(|answer| reached_by(number, answer, &view, &offer.suite))
            .collect();
        if let Some(other) = other {
            reached.extend(view.in_common(number, other, offer.suite.on).map(|common| (common, number)));
        }
        let mut seen = HashSet::new();
        reached.retain(|&(node, _)| seen.insert(node));
        let entry = |&(node, from): &(u32, u32)| {
            let tie = |with| view.place_of(node, with).map(|place| view.tie(place));
            let ties: Vec<_> = [Some(from), other].into_iter().flatten().filter_map(tie).collect();
            json!({"node": view.snapshot.name(node), "from": view.snapshot.name(from), "ties": ties})
        };
        page.reply(
            &json!({"graph": graph, "window_end": view.window_end, "node": id}),
            "nodes",
            reached.len(),
            page.of(reached.iter()).map(entry),
        )
    })
    .await
}
