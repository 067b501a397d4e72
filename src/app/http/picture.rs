//! As much of a window as a drawing can show.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use hashbrown::{HashMap, HashSet};
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::context::Api;
use super::reasons::Role;
use super::request::{At, Names, Params};
use super::view::View;
use super::{Reply, reply};
use tiestream_core::{Label, Partition, Stop, Tie};
use tiestream_formats::{Attributes, Described};

const MAX_NODES: usize = 1500;
const MAX_TIES: usize = 6000;
/// A node brings along so many of its weak ties, which tell a layout where it belongs.
const GUIDES: u32 = 3;
/// A folded picture has so many communities, and so many lines between them.
const MAX_FOLDED: [usize; 2] = [60, 180];

#[derive(Default, Deserialize)]
pub(crate) struct Filter {
    /// Whether all weak ties are wanted, and not only a few for each node.
    #[serde(default)]
    weak: bool,
    #[serde(default)]
    min_weight: f64,
    /// Only the ties of the nodes that have it.
    role: Option<Role>,
    /// Only the ties within it, by its rank.
    community: Option<u32>,
    /// The same, by its name.
    community_name: Option<u64>,
    /// Whether communities are found at all, which takes a while on a large graph.
    communities: Option<bool>,
    #[serde(default)]
    fold: bool,
}

#[derive(Serialize)]
pub(crate) struct Dot<'a> {
    pub node: &'a str,
    pub degree: usize,
    /// Its rank in size, from 1.
    pub community: Option<u32>,
    pub community_name: Option<String>,
    #[serde(flatten)]
    pub described: Option<&'a Described>,
}

#[derive(Serialize)]
pub(crate) struct Line<'a> {
    #[serde(flatten)]
    pub tie: Tie<'a>,
    /// Whether its label is new at this tick.
    turned: bool,
}

#[derive(Serialize)]
pub(crate) struct Picture<'a> {
    pub nodes: Vec<Dot<'a>>,
    pub ties: Vec<Line<'a>>,
}

impl Filter {
    /// The places of the ties that pass, heaviest first. `holders` have the role.
    fn places<'a>(
        &'a self,
        view: &'a View,
        communities: &'a Partition,
        holders: Option<&'a HashSet<u32>>,
    ) -> impl Iterator<Item = u32> + Clone + 'a {
        let passes = move |&place: &u32| {
            let ends = view.ends(place);
            let is_wanted = |&label: &u32| {
                self.community.is_none_or(|rank| rank == label + 1)
                    && self.community_name.is_none_or(|name| name == communities.names()[label as usize])
            };
            ends.iter().all(|&end| communities.labels().get(end as usize).is_none_or(is_wanted))
                && holders.is_none_or(|holders| ends.iter().any(|end| holders.contains(end)))
        };
        view.all_ties().take_while(move |&place| view.weight(place).as_f64() >= self.min_weight).filter(passes)
    }

    /// Strong ties come first, and then weak ones, for as long as there is room for their ends.
    pub fn choose<'a>(
        &self,
        view: &'a View,
        communities: &Partition,
        holders: Option<&HashSet<u32>>,
        attributes: &'a Attributes,
        most: usize,
    ) -> Picture<'a> {
        let places = self.places(view, communities, holders);
        let mut guides = HashMap::<u32, u32>::new();
        let mut ties = Vec::new();
        for label in [Label::Strong, Label::Weak] {
            for place in places.clone().filter(|&place| view.is_strong(place) == (label == Label::Strong)) {
                let ends = view.ends(place);
                let counts = ends.map(|end| guides.get(&end).copied());
                let has_room = guides.len() + counts.iter().filter(|count| count.is_none()).count() <= most;
                let is_wanted = label == Label::Strong
                    || self.weak
                    || view.has_turned(place)
                    || counts.iter().any(|&count| count < Some(GUIDES));
                if has_room && is_wanted && ties.len() < MAX_TIES {
                    ends.into_iter().for_each(|end| *guides.entry(end).or_default() += u32::from(label == Label::Weak));
                    ties.push(Line { tie: view.tie(place), turned: view.has_turned(place) });
                }
            }
        }
        let mut nodes: Vec<u32> = guides.into_keys().collect();
        nodes.sort_unstable();
        let dot = |node: u32| {
            let name = view.snapshot.name(node);
            let label = communities.labels().get(node as usize);
            let (community, community_name) = label.map(|&label| (label + 1, communities.name(label))).unzip();
            Dot {
                node: name,
                degree: view.ties_of(node).len(),
                community,
                community_name,
                described: attributes.by_node.get(name),
            }
        };
        Picture { nodes: nodes.into_iter().map(dot).collect(), ties }
    }

    /// The largest communities, each with its best connected node, and how many ties join them.
    fn fold(&self, view: &View, communities: &Partition, holders: Option<&HashSet<u32>>) -> serde_json::Value {
        let mut groups = BTreeMap::<u32, (u32, usize)>::new();
        for (node, &label) in (0..).zip(communities.labels()).filter(|&(_, &label)| (label as usize) < MAX_FOLDED[0]) {
            groups.entry(label).or_insert((node, 0)).1 += 1;
        }
        let mut counts = HashMap::<[u32; 2], [u64; 2]>::new();
        for place in self.places(view, communities, holders) {
            let [a, b] = view.ends(place).map(|end| communities.labels()[end as usize]);
            if a != b && (a.max(b) as usize) < MAX_FOLDED[0] {
                counts.entry([a.min(b), a.max(b)]).or_default()[usize::from(view.is_strong(place))] += 1;
            }
        }
        let mut counts: Vec<_> = counts.into_iter().collect();
        counts.sort_unstable_by_key(|&(ends, [weak, strong])| (Reverse(weak + strong), ends));
        let group = |(label, (hub, size)): (u32, (u32, usize))| {
            let origins = |changes: &[[u64; 2]]| -> Vec<String> {
                let its = changes.iter().filter(|[_, to]| *to == communities.names()[label as usize]);
                its.take(MAX_FOLDED[0]).map(|[from, _]| from.to_string()).collect()
            };
            json!({
                "community": label + 1, "name": communities.name(label), "size": size, "hub": view.snapshot.name(hub),
                "split_from": origins(&communities.splits).pop(), "absorbed": origins(&communities.merges),
            })
        };
        let bridge = |([a, b], [weak, strong]): ([u32; 2], [u64; 2])| json!({"a": a + 1, "b": b + 1, "ties": weak + strong, "strong_ties": strong});
        json!({
            "communities": groups.into_iter().map(group).collect::<Vec<_>>(),
            "between": counts.into_iter().take(MAX_FOLDED[1]).map(bridge).collect::<Vec<_>>(),
        })
    }
}

pub(super) async fn picture(
    State(api): State<Arc<Api>>,
    Names([graph]): Names<1>,
    at: At,
    Params(filter): Params<Filter>,
) -> Reply {
    let view = api.view(&graph, at).await?;
    let roles = match filter.role {
        Some(Role(kind)) => Some(api.offer.suite.roles(kind, &api.answers(&graph, at, kind).await?.list)),
        None => None,
    };
    let attributes = api.offer.attributes.clone();
    let answer = move |stop: &Stop| {
        let holders: Option<HashSet<u32>> =
            roles.map(|roles| roles.by_node.keys().filter_map(|node| view.snapshot.number(node)).collect());
        let is_named = filter.community.is_some() || filter.community_name.is_some();
        let is_needed = filter.communities != Some(false) || filter.fold || is_named;
        let communities =
            if is_needed { view.communities(stop).map_err(anyhow::Error::from)? } else { &Partition::default() };
        let mut body = match filter.fold {
            true => filter.fold(&view, communities, holders.as_ref()),
            false => json!(filter.choose(&view, communities, holders.as_ref(), &attributes, MAX_NODES)),
        };
        body["graph"] = graph.into();
        body["window_end"] = json!(view.window_end);
        Ok(reply(StatusCode::OK, &body))
    };
    api.one_at_a_time(answer).await
}
