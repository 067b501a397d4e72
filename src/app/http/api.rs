//! The read-only JSON API, and the routes about one tick. `routes.json` describes it all.

use std::sync::Arc;

use axum::Router;
use axum::extract::State;
use axum::http::StatusCode;
use axum::routing::get;
use serde::{Deserialize, Serialize};
use serde_json::json;

use super::context::{Api, window_record};
use super::picture::Filter;
use super::request::{At, Ever, Names, Page, Params};
use super::view::View;
use super::{ApiError, Reply, findings, over_time, picture, reach, reasons, reply, search, status};
use crate::app::analyses::{self, Answer};
use crate::app::history::History;
use crate::app::records::WhyWeak;
use tiestream_cluster::OwnTie;
use tiestream_core::{Label, Record, Selection, Stop, TieFilter, Weight, quoted};
use tiestream_formats::compose;

pub(super) fn routes(api: Api) -> Router {
    Router::new()
        .route("/v1/status", get(status::status))
        .route("/v1/attributes", get(attributes))
        .route("/v1/graphs", get(graphs))
        .route("/v1/graphs/{graph}", get(graph))
        .route("/v1/graphs/{graph}/windows", get(over_time::windows))
        .route("/v1/graphs/{graph}/tick", get(over_time::tick))
        .route("/v1/graphs/{graph}/findings", get(findings::findings))
        .route("/v1/graphs/{graph}/picture", get(picture::picture))
        .route("/v1/graphs/{graph}/ties", get(heaviest_ties))
        .route("/v1/graphs/{graph}/nodes", get(search::search))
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

async fn graphs(State(api): State<Arc<Api>>, page: Page, Params(Ever { ever }): Params<Ever>) -> Reply {
    if api.queries.history.is_archive() || ever {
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

async fn heaviest_ties(
    State(api): State<Arc<Api>>,
    Names([graph]): Names<1>,
    at: At,
    page: Page,
    Params(filter): Params<Filter>,
) -> Reply {
    let view = api.view(&graph, at).await?;
    let holders = filter.holders(&api, &graph, at, &view).await?;
    let is_heavy = page.communities || filter.is_set();
    let answer = move |stop: &Stop| {
        let (places, total): (Vec<u32>, _) = match filter.is_set() {
            true => {
                let communities = filter.communities_of(&view, false, stop)?;
                let passing = view.all_ties().filter(filter.test(&view, &communities, holders.as_ref(), filter.label));
                (page.of(passing.clone()).collect(), passing.count())
            }
            false => (page.of(view.all_ties()).collect(), view.all_ties().len()),
        };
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
        page.reply(&about, "ties", total, places.into_iter().map(|place| view.tie(place)))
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
        let ties: Vec<_> =
            view.around(number, page.limit(), |_| true).into_iter().map(|place| view.tie(place)).collect();
        Ok(reply(StatusCode::OK, &json!({"graph": graph, "window_end": view.window_end, "node": id, "ties": ties})))
    })
    .await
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
