//! As much of a window as a drawing can show.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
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
use super::{ApiError, Reply, reply};
use tiestream_core::{Partition, Stop, Tie};
use tiestream_formats::{Attributes, Described, compose};

const MAX_NODES: usize = 1500;
const MAX_TIES: usize = 6000;
/// A node brings along so many of its weak ties, which tell a layout where it belongs.
const GUIDES: u32 = 3;
const MAX_AROUND: usize = 300;
/// A folded picture has so many communities, and so many lines between them.
const MAX_FOLDED: [usize; 2] = [60, 180];

#[derive(Clone, Copy, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(super) enum Only {
    Strong,
    Weak,
}

#[derive(Default, Deserialize)]
pub(crate) struct Filter {
    /// Only the ties that have it. A picture of the whole graph has some others too, for its layout.
    pub(super) label: Option<Only>,
    /// In a picture: only the ties at and around it.
    node: Option<String>,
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
    /// The same, by one of its nodes.
    community_of: Option<String>,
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
    /// How many ties pass the filter. With a `node`, how many of its own do.
    pub total: usize,
}

impl Filter {
    fn names_community(&self) -> bool {
        self.community.is_some() || self.community_name.is_some() || self.community_of.is_some()
    }

    pub(super) fn is_set(&self) -> bool {
        self.label.is_some() || self.min_weight > 0.0 || self.role.is_some() || self.names_community()
    }

    /// The nodes that have its role, if it names one.
    pub(super) async fn holders(
        &self,
        api: &Api,
        graph: &str,
        at: At,
        view: &View,
    ) -> Result<Option<HashSet<u32>>, ApiError> {
        let Some(Role(kind)) = self.role else { return Ok(None) };
        let roles = api.offer.suite.roles(kind, &api.answers(graph, at, kind).await?.list);
        Ok(Some(roles.by_node.keys().filter_map(|node| view.snapshot.number(node)).collect()))
    }

    /// None are looked for unless they are `wanted`, or it names one.
    pub(super) fn communities_of(&self, view: &View, are_wanted: bool, stop: &Stop) -> anyhow::Result<Arc<Partition>> {
        Ok(if are_wanted || self.names_community() { view.communities(stop)?.clone() } else { Arc::default() })
    }

    /// The community that it names, if it names one, unless that does not exist.
    fn chosen(&self, view: &View, communities: &Partition) -> Option<u32> {
        let of_node = |node: &str| communities.labels().get(view.snapshot.number(&compose(node))? as usize).copied();
        let is_it = |&label: &u32| {
            self.community.is_none_or(|rank| rank == label + 1)
                && self.community_name.is_none_or(|name| name == communities.names()[label as usize])
        };
        match &self.community_of {
            Some(node) => of_node(node).filter(is_it),
            None => (0..communities.names().len() as u32).find(is_it).filter(|_| self.names_community()),
        }
    }

    /// Whether the tie at a place passes, with this in place of its own `label`.
    pub(super) fn test<'a>(
        &'a self,
        view: &'a View,
        communities: &'a Partition,
        holders: Option<&'a HashSet<u32>>,
        label: Option<Only>,
    ) -> impl Fn(&u32) -> bool + Copy + 'a {
        let chosen = self.names_community().then(|| self.chosen(view, communities));
        move |&place| {
            let ends = view.ends(place);
            view.weight(place).as_f64() >= self.min_weight
                && label.is_none_or(|label| view.is_strong(place) == (label == Only::Strong))
                && chosen
                    .is_none_or(|chosen| ends.iter().all(|&end| Some(communities.labels()[end as usize]) == chosen))
                && holders.is_none_or(|holders| ends.iter().any(|end| holders.contains(end)))
        }
    }

    /// Strong ties come first unless only weak ones are wanted, and then the others, for as long as there is room for their
    /// ends.
    fn places(&self, view: &View, communities: &Partition, holders: Option<&HashSet<u32>>, most: usize) -> Vec<u32> {
        let order =
            if self.label == Some(Only::Weak) { [Only::Weak, Only::Strong] } else { [Only::Strong, Only::Weak] };
        let mut guides = HashMap::<u32, u32>::new();
        let mut places = Vec::new();
        for label in order.into_iter().filter(|&label| holders.is_none() || self.label.is_none_or(|own| own == label)) {
            for place in view.all_ties().filter(self.test(view, communities, holders, Some(label))) {
                let ends = view.ends(place);
                let counts = ends.map(|end| guides.get(&end).copied());
                let has_room = guides.len() + counts.iter().filter(|count| count.is_none()).count() <= most;
                let is_wanted = match label {
                    _ if label == order[0] => true,
                    Only::Strong => counts.iter().all(Option::is_some),
                    Only::Weak => {
                        self.weak || view.has_turned(place) || counts.iter().any(|&count| count < Some(GUIDES))
                    }
                };
                if has_room && is_wanted && places.len() < MAX_TIES {
                    ends.into_iter().for_each(|end| *guides.entry(end).or_default() += u32::from(label == Only::Weak));
                    places.push(place);
                }
            }
        }
        places
    }

    pub fn choose<'a>(
        &self,
        view: &'a View,
        communities: &Partition,
        holders: Option<&HashSet<u32>>,
        attributes: &'a Attributes,
        most: usize,
    ) -> Picture<'a> {
        let passes = self.test(view, communities, holders, self.label);
        let (places, total) = match self.node.as_deref().map(|node| view.snapshot.number(&compose(node))) {
            None => (self.places(view, communities, holders, most), view.all_ties().filter(passes).count()),
            Some(Some(node)) => {
                (view.around(node, MAX_AROUND, passes), view.ties_of(node).iter().copied().filter(passes).count())
            }
            Some(None) => (Vec::new(), 0),
        };
        let ties = places.iter().map(|&place| Line { tie: view.tie(place), turned: view.has_turned(place) }).collect();
        let nodes: BTreeSet<u32> = places.iter().flat_map(|&place| view.ends(place)).collect();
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
        Picture { nodes: nodes.into_iter().map(dot).collect(), ties, total }
    }

    /// The largest communities, each with its best connected node, and how many ties join them.
    fn fold(&self, view: &View, communities: &Partition, holders: Option<&HashSet<u32>>) -> serde_json::Value {
        let mut groups = BTreeMap::<u32, (u32, usize)>::new();
        for (node, &label) in (0..).zip(communities.labels()).filter(|&(_, &label)| (label as usize) < MAX_FOLDED[0]) {
            groups.entry(label).or_insert((node, 0)).1 += 1;
        }
        let mut counts = HashMap::<[u32; 2], [u64; 2]>::new();
        for place in view.all_ties().filter(self.test(view, communities, holders, self.label)) {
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
            "total_communities": communities.names().len(),
            "total": counts.len(),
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
    let holders = filter.holders(&api, &graph, at, &view).await?;
    let attributes = api.offer.attributes.clone();
    let answer = move |stop: &Stop| {
        let communities = &*filter.communities_of(&view, filter.communities != Some(false) || filter.fold, stop)?;
        let mut body = match filter.fold {
            true => filter.fold(&view, communities, holders.as_ref()),
            false => json!(filter.choose(&view, communities, holders.as_ref(), &attributes, MAX_NODES)),
        };
        let size = |label: u32| communities.labels().iter().filter(|&&other| other == label).count();
        let chosen = filter.chosen(&view, communities);
        body["community"] = json!(chosen.map(|label| json!({"name": communities.name(label), "size": size(label)})));
        body["window"] = json!({"nodes": view.snapshot.node_count(), "edges": view.all_ties().len(), "strong_edges": view.strong_count()});
        body["graph"] = graph.into();
        body["window_end"] = json!(view.window_end);
        Ok(reply(StatusCode::OK, &body))
    };
    api.one_at_a_time(answer).await
}
