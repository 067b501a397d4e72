//! The read-only JSON API, and the routes about one tick. `routes.json` describes it all.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use axum::routing::get;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::context::{Api, window_record};
use super::request::{At, Names, Page, Params};
use super::view::View;
use super::{ApiError, Reply, findings, over_time, picture, reach, reasons, reply};
use crate::app::analyses::{self, Answer};
use crate::app::history::History;
use crate::app::records::WhyWeak;
use tiestream_cluster::OwnTie;
use tiestream_core::{Label, Record, Selection, Stop, TieFilter, Weight, quoted};
use tiestream_formats::compose;
use tiestream_system::metrics::{METRICS, PipelineStatus};

pub(super) fn routes(api: Api) -> Router {
    Router::new()
        .route("/v1/status", get(status))
        .route("/v1/attributes", get(attributes))
        .route("/v1/graphs", get(graphs))
        .route("/v1/graphs/{graph}", get(graph))
        .route("/v1/graphs/{graph}/windows", get(over_time::windows))
        .route("/v1/graphs/{graph}/findings", get(findings::findings))
        .route("/v1/graphs/{graph}/picture", get(picture::picture))
        .route("/v1/graphs/{graph}/ties", get(heaviest_ties))
        .route("/v1/graphs/{graph}/nodes", get(search))
        .route("/v1/graphs/{graph}/nodes/{id}/ties", get(node_ties))
        .route("/v1/graphs/{graph}/nodes/{id}/neighborhood", get(neighborhood))
        .route("/v1/graphs/{graph}/nodes/{id}/history", get(over_time::node_history))
        .route("/v1/graphs/{graph}/nodes/{id}/reach", get(reach::reach))
        .route("/v1/graphs/{graph}/nodes/{id}/reasons", get(reasons::reasons))
        .route("/v1/graphs/{graph}/nodes/{id}/{analysis}", get(node_analysis))
        .route("/v1/graphs/{graph}/roles", get(reasons::roles))
        .route("/v1/graphs/{graph}/{analysis}", get(analysis))
        .with_state(Arc::new(api))
}

fn no_node(id: &str) -> ApiError {
    ApiError(StatusCode::NOT_FOUND, format!("node {} is not in the window", quoted(id)))
}

pub(super) fn node(view: &View, id: &str) -> Result<u32, ApiError> {
    view.snapshot.number(id).ok_or_else(|| no_node(id))
}

async fn status(State(api): State<Arc<Api>>) -> Response {
    let shard = |(shard, PipelineStatus { is_ready, load, last_tick, .. })| json!({"shard": shard, "ready": is_ready, "graphs": load.graphs, "edges": load.edges, "window_end": last_tick});
    let shards: Vec<_> = METRICS.statuses.shards().into_iter().map(shard).collect();
    let status = json!({
        "version": env!("CARGO_PKG_VERSION"),
        "ready": METRICS.is_ready(),
        "events": METRICS.events.get(),
        "shards": shards,
        "has_past": api.queries.history.has_windows(),
        "is_live": !api.queries.history.is_archive(),
        "has_ended": api.queries.has_ended(),
    });
    reply(StatusCode::OK, &status)
}

#[derive(Deserialize)]
struct Wanted {
    /// A JSON array, since an id may hold anything.
    nodes: Option<String>,
}

async fn attributes(State(api): State<Arc<Api>>, Params(Wanted { nodes }): Params<Wanted>) -> Reply {
    let all = &api.offer.attributes;
    let Some(nodes) = nodes else { return Ok(reply(StatusCode::OK, api.about_attributes())) };
    let nodes: Vec<String> = serde_json::from_str(&nodes)
        .map_err(|_| ApiError(StatusCode::BAD_REQUEST, "write nodes as a JSON array of ids".into()))?;
    let found: std::collections::BTreeMap<_, _> =
        nodes.iter().filter_map(|node| all.by_node.get_key_value(&*compose(node))).collect();
    Ok(reply(StatusCode::OK, &json!({"nodes": found})))
}

async fn graphs(State(api): State<Arc<Api>>, page: Page, Params(search): Params<Search>) -> Reply {
    if api.queries.history.is_archive() || search.ever {
        let kept = api.read_history(History::graphs).await?;
        let summaries = page.of(kept.iter()).map(|(graph, tick)| window_record(graph, tick));
        return page.reply(&json!({}), "graphs", kept.len(), summaries);
    }
    api.check_started()?;
    let (total, summaries) = api.queries.summaries(page.offset, page.limit());
    page.reply(&json!({}), "graphs", total, summaries)
}

async fn graph(State(api): State<Arc<Api>>, Names([graph]): Names<1>, at: At) -> Reply {
    Ok(reply(StatusCode::OK, &api.summary(&graph, at).await?))
}

async fn heaviest_ties(State(api): State<Arc<Api>>, Names([graph]): Names<1>, at: At, page: Page) -> Reply {
    let view = api.view(&graph, at).await?;
    let is_heavy = page.communities;
    let answer = move |stop: &Stop| {
        let places: Vec<u32> = page.of(view.all_ties()).collect();
        let mut about = json!({"graph": graph, "window_end": view.window_end});
        if page.communities {
            (about["communities"], about["community_names"]) = (json!({}), json!({}));
            let found = view.communities(stop).map_err(anyhow::Error::from)?;
            for end in places.iter().flat_map(|&place| view.ends(place)) {
                let label = found.labels()[end as usize];
                about["communities"][view.snapshot.name(end)] = json!(label + 1);
                about["community_names"][view.snapshot.name(end)] = json!(found.name(label));
            }
        }
        page.reply(&about, "ties", view.all_ties().len(), places.into_iter().map(|place| view.tie(place)))
    };
    if is_heavy { api.one_at_a_time(answer).await } else { answer(&Stop::default()) }
}

async fn node_ties(State(api): State<Arc<Api>>, Names([graph, id]): Names<2>, at: At, page: Page) -> Reply {
    #[derive(Serialize)]
    struct Neighbor<'a> {
        node: &'a str,
        weight: Weight,
        label: Label,
        #[serde(flatten)]
        why: Option<WhyWeak<'a>>,
    }
    // Reasons need the neighbours' ties too, and so a view.
    if let Some(cluster) =
        api.queries.owners.get().cloned().filter(|_| !page.reasons || api.queries.refusal(&graph).is_some())
        && api.kept_tick(&graph, at).await?.is_none()
    {
        api.summary(&graph, At(None)).await?;
        let answer = move |_: &Stop| {
            let (window_end, ties) = cluster.ties_of(&graph, &id);
            let neighbor = |(node, weight, is_strong): &OwnTie| json!({"node": node, "weight": Weight::of(*weight), "label": if *is_strong { Label::Strong } else { Label::Weak }});
            ties.first().ok_or_else(|| no_node(&id))?;
            page.reply(
                &json!({"graph": graph, "window_end": window_end, "node": id}),
                "ties",
                ties.len(),
                page.of(ties.iter()).map(neighbor),
            )
        };
        return api.one_at_a_time(answer).await;
    }
    let view = api.view(&graph, at).await?;
    let number = node(&view, &id)?;
    let name = view.snapshot.name(number);
    let places = view.ties_of(number);
    let ties = page.of(places.iter()).map(|&place| (view.tie(place), page.reasons.then(|| view.explained(place).why)));
    let neighbors = ties.map(|(tie, why)| Neighbor {
        why: why.flatten(),
        node: if tie.a == name { tie.b } else { tie.a },
        weight: tie.weight,
        label: tie.label,
    });
    page.reply(&json!({"graph": graph, "window_end": view.window_end, "node": name}), "ties", places.len(), neighbors)
}

async fn neighborhood(State(api): State<Arc<Api>>, Names([graph, id]): Names<2>, at: At, page: Page) -> Reply {
    let view = api.view(&graph, at).await?;
    let number = node(&view, &id)?;
    api.one_at_a_time(move |_| {
        let ties: Vec<_> = view.around(number, page.limit()).into_iter().map(|place| view.tie(place)).collect();
        Ok(reply(StatusCode::OK, &json!({"graph": graph, "window_end": view.window_end, "node": id, "ties": ties})))
    })
    .await
}

#[derive(Deserialize)]
struct Search {
    /// Whether those outside the window are wanted too.
    #[serde(default)]
    ever: bool,
}

async fn search(
    State(api): State<Arc<Api>>,
    Names([graph]): Names<1>,
    at: At,
    page: Page,
    Params(search): Params<Search>,
) -> Reply {
    let view = api.view(&graph, at).await?;
    let history = match search.ever && api.queries.history.has_windows() {
        true => api.look_back(&graph, |history, _| Ok(history)).await?,
        false => None,
    };
    let answer = {
        let api = api.clone();
        move |stop: &Stop| {
            let snapshot = &view.snapshot;
            let described = &api.offer.attributes.by_node;
            let wanted = compose(&page.q);
            let lower = wanted.to_lowercase();
            let holds = |id: &&str| {
                let about = described.get(*id).into_iter().flat_map(|it| it.name.iter().chain(&it.values));
                about.map(String::as_str).chain([*id]).any(|text| text.to_lowercase().contains(&lower))
            };
            let mut found: Vec<&str> =
                snapshot.undirected().nodes().map(|node| snapshot.name(node)).filter(holds).collect();
            found.extend(
                snapshot
                    .number(&wanted)
                    .filter(|&node| node as usize >= snapshot.node_count())
                    .map(|node| snapshot.name(node)),
            );
            let mut absent = Vec::new();
            if let Some(history) = history.filter(|_| found.len() < page.limit()) {
                absent.extend(history.find_nodes(&wanted, page.limit(), stop)?);
                absent.extend(described.keys().filter(|id| holds(&id.as_str())).cloned());
                absent.sort_unstable();
                absent.dedup();
                absent.retain(|id| snapshot.number(id).is_none());
            }
            found.extend(absent.iter().map(String::as_str));
            found.sort_by_key(|id| **id != *wanted);
            let degree = |id| snapshot.number(id).map_or(0, |node| view.ties_of(node).len());
            let nodes = page.of(found.iter()).map(|id| json!({"node": id, "degree": degree(id)}));
            page.reply(&json!({"graph": graph, "window_end": view.window_end}), "nodes", found.len(), nodes)
        }
    };
    api.one_at_a_time(answer).await
}

async fn node_analysis(State(api): State<Arc<Api>>, Names([graph, id, name]): Names<3>, at: At) -> Reply {
    let kind = analyses::named(&name).ok_or_else(super::no_route)?;
    let view = api.view(&graph, at).await?;
    let node = view.snapshot.name(node(&view, &id)?).to_owned();
    let memory = api.queries.answers(&graph, kind).map(|answers| answers.memory.clone()).unwrap_or_default();
    let suite = api.offer.suite.clone();
    api.one_at_a_time(move |stop| {
        let seen = view.only(Selection { on: TieFilter::All, ..suite.ties });
        let found =
            suite.get(kind).run_for(&node, suite.round(&seen, None, stop), &memory).ok_or_else(super::no_route)?;
        let found = found.map_err(anyhow::Error::from)?;
        Ok(reply(StatusCode::OK, &found.first().map(|answer| Record::new(answer.body(), &graph, view.window_end))))
    })
    .await
}

async fn analysis(State(api): State<Arc<Api>>, Names([graph, name]): Names<2>, at: At, page: Page) -> Reply {
    let kind = analyses::named(&name).ok_or_else(super::no_route)?;
    let answers = api.answers(&graph, at, kind).await?;
    let record = |answer| Record::new(Answer::body(answer), &graph, answers.window_end);
    let (main, others): (Vec<_>, Vec<_>) =
        answers.list.iter().partition(|answer| std::ptr::eq(answer.kind, &kind.answers[0]));
    if !kind.is_list {
        return Ok(reply(StatusCode::OK, &main.into_iter().next().map(record)));
    }
    let mut about = json!({"graph": graph, "window_end": answers.window_end});
    for other in others {
        about[other.kind.last_word()] = json!(record(other));
    }
    page.reply(&about, kind.name, main.len(), page.of(main.iter()).map(|answer| record(answer)))
}
