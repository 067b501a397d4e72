//! The read-only JSON API. `openapi.json` describes it.

use std::sync::Arc;

use axum::Router;
use axum::extract::rejection::QueryRejection;
use axum::extract::{FromRequestParts, Path, Query, State};
use axum::http::StatusCode;
use axum::http::request::Parts;
use axum::response::Response;
use axum::routing::get;
use serde::{Deserialize, Serialize};
use serde_json::json;
use tokio::sync::Semaphore;

use super::store::QueryStore;
use super::view::View;
use super::{ApiError, reply};
use crate::app::format::compose;
use crate::app::metrics::{METRICS, PipelineStatus};
use crate::app::suite::{Answer, Kind, Memory};
use crate::record::{Body, Label, Record, WhyWeak};
use crate::snapshot::Snapshot;
use crate::support::stop::Stop;
use crate::support::text::quoted;

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 5000;

type Reply = Result<Response, ApiError>;

/// Computes the links for one node of a snapshot. The scheduler's side supplies it, since queries know no analysis.
pub(crate) type Recommend = Box<dyn Fn(&str, &Snapshot, Memory, &Stop) -> Result<Option<Answer>, String> + Send + Sync>;

struct Api {
    queries: Arc<QueryStore>,
    recommend: Recommend,
    /// Work that grows with the graph is done one request at a time.
    heavy: Arc<Semaphore>,
}

pub(super) fn routes(queries: Arc<QueryStore>, recommend: Recommend) -> Router {
    Router::new()
        .route("/v1/status", get(status))
        .route("/v1/graphs", get(graphs))
        .route("/v1/graphs/{graph}", get(graph))
        .route("/v1/graphs/{graph}/ties", get(heaviest_ties))
        .route("/v1/graphs/{graph}/nodes", get(search))
        .route("/v1/graphs/{graph}/nodes/{id}/ties", get(node_ties))
        .route("/v1/graphs/{graph}/nodes/{id}/neighborhood", get(neighborhood))
        .route("/v1/graphs/{graph}/nodes/{id}/links", get(node_links))
        .route("/v1/graphs/{graph}/{analysis}", get(analysis))
        .with_state(Arc::new(Api { queries, recommend, heavy: Arc::new(Semaphore::new(1)) }))
}

/// The names in a path, composed as those of the input are.
struct Names<const N: usize>([String; N]);

impl<S: Send + Sync, const N: usize> FromRequestParts<S> for Names<N> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Names<N>, ApiError> {
        let names = Path::<Vec<String>>::from_request_parts(parts, state)
            .await
            .ok()
            .and_then(|Path(names)| names.try_into().ok());
        let names: [String; N] =
            names.ok_or_else(|| ApiError(StatusCode::BAD_REQUEST, "percent-encode names as UTF-8".into()))?;
        Ok(Names(names.map(|name| compose(&name).into())))
    }
}

#[derive(Deserialize)]
struct Page {
    #[serde(default)]
    offset: usize,
    limit: Option<usize>,
    #[serde(default)]
    q: String,
    #[serde(default)]
    communities: bool,
    #[serde(default)]
    reasons: bool,
}

impl<S: Sync> FromRequestParts<S> for Page {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Page, ApiError> {
        let unclear = |_: QueryRejection| {
            ApiError(
                StatusCode::BAD_REQUEST,
                "offset and limit are whole numbers, and a switch is true or false".into(),
            )
        };
        let Query(page) = Query::<Page>::try_from_uri(&parts.uri).map_err(unclear)?;
        match page.limit() {
            1..=MAX_LIMIT => Ok(page),
            _ => Err(ApiError(StatusCode::BAD_REQUEST, format!("limit must be from 1 to {MAX_LIMIT}"))),
        }
    }
}

#[derive(Serialize)]
struct Paged<'a, T> {
    #[serde(flatten)]
    about: &'a serde_json::Value,
    total: usize,
    next_offset: Option<usize>,
    #[serde(flatten)]
    list: std::collections::BTreeMap<&'a str, Vec<T>>,
}

impl Page {
    fn limit(&self) -> usize {
        self.limit.unwrap_or(DEFAULT_LIMIT)
    }

    fn of<T>(&self, all: impl Iterator<Item = T>) -> impl Iterator<Item = T> {
        all.skip(self.offset).take(self.limit())
    }

    /// One page of a list called `name`, beside the fields of `about`.
    fn reply<T: Serialize>(
        &self,
        about: &serde_json::Value,
        name: &str,
        total: usize,
        page: impl IntoIterator<Item = T>,
    ) -> Reply {
        let next_offset = Some(self.offset.saturating_add(self.limit())).filter(|&next| next < total);
        Ok(reply(
            StatusCode::OK,
            &Paged { about, total, next_offset, list: [(name, page.into_iter().collect())].into() },
        ))
    }
}

fn check_started(api: &Api) -> Result<(), ApiError> {
    api.queries.is_complete().then_some(()).ok_or_else(|| {
        ApiError(StatusCode::SERVICE_UNAVAILABLE, "the window is still being restored: try again".into())
    })
}

fn no_graph(api: &Api, graph: &str) -> ApiError {
    if let Err(starting) = check_started(api) {
        return starting;
    }
    let elsewhere =
        if api.queries.is_sharded() { ", or is on another instance: /v1/status lists this one's shards" } else { "" };
    ApiError(StatusCode::NOT_FOUND, format!("graph {} has no events in the window{elsewhere}", quoted(graph)))
}

async fn view(api: &Api, graph: &str) -> Result<Arc<View>, ApiError> {
    api.queries.view(graph).await.ok_or_else(|| no_graph(api, graph))
}

fn node(view: &View, id: &str) -> Result<u32, ApiError> {
    view.snapshot
        .number(id)
        .ok_or_else(|| ApiError(StatusCode::NOT_FOUND, format!("node {} is not in the window", quoted(id))))
}

async fn status() -> Response {
    let shard = |(shard, PipelineStatus { is_ready, load, last_tick, .. })| json!({"shard": shard, "ready": is_ready, "graphs": load.graphs, "edges": load.edges, "window_end": last_tick});
    let (ready, shards): (_, Vec<_>) = (METRICS.is_ready(), METRICS.statuses.shards().into_iter().map(shard).collect());
    reply(
        StatusCode::OK,
        &json!({"version": env!("CARGO_PKG_VERSION"), "ready": ready, "events": METRICS.events.get(), "shards": shards}),
    )
}

async fn graphs(State(api): State<Arc<Api>>, page: Page) -> Reply {
    check_started(&api)?;
    let (total, summaries) = api.queries.summaries(page.offset, page.limit());
    page.reply(&json!({}), "graphs", total, summaries)
}

async fn graph(State(api): State<Arc<Api>>, Names([graph]): Names<1>) -> Reply {
    Ok(reply(StatusCode::OK, &api.queries.summary(&graph).ok_or_else(|| no_graph(&api, &graph))?))
}

async fn heaviest_ties(State(api): State<Arc<Api>>, Names([graph]): Names<1>, page: Page) -> Reply {
    let view = view(&api, &graph).await?;
    let is_heavy = page.communities;
    let answer = move |stop: &Stop| {
        let places: Vec<u32> = page.of(view.all_ties()).collect();
        let mut about = json!({"graph": graph, "window_end": view.window_end});
        if page.communities {
            about["communities"] = json!(view.communities(&places, stop).unwrap_or_default());
        }
        page.reply(&about, "ties", view.all_ties().len(), places.into_iter().map(|place| view.tie(place)))
    };
    if is_heavy { api.one_at_a_time(answer).await } else { answer(&Stop::default()) }
}

async fn node_ties(State(api): State<Arc<Api>>, Names([graph, id]): Names<2>, page: Page) -> Reply {
    #[derive(Serialize)]
    struct Neighbor<'a> {
        node: &'a str,
        weight: crate::model::weight::Weight,
        label: Label,
        #[serde(flatten)]
        why: Option<WhyWeak<'a>>,
    }
    let view = view(&api, &graph).await?;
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

async fn neighborhood(State(api): State<Arc<Api>>, Names([graph, id]): Names<2>, page: Page) -> Reply {
    let view = view(&api, &graph).await?;
    let number = node(&view, &id)?;
    api.one_at_a_time(move |_| {
        let ties: Vec<_> = view.around(number, page.limit()).into_iter().map(|place| view.tie(place)).collect();
        Ok(reply(StatusCode::OK, &json!({"graph": graph, "window_end": view.window_end, "node": id, "ties": ties})))
    })
    .await
}

async fn search(State(api): State<Arc<Api>>, Names([graph]): Names<1>, page: Page) -> Reply {
    let view = view(&api, &graph).await?;
    api.one_at_a_time(move |_| {
        let snapshot = &view.snapshot;
        let wanted = compose(&page.q);
        let exact = snapshot.number(&wanted);
        let lower = wanted.to_lowercase();
        let holds = |&node: &u32| Some(node) != exact && snapshot.name(node).to_lowercase().contains(&lower);
        let found: Vec<u32> = exact.into_iter().chain(snapshot.undirected().nodes().filter(holds)).collect();
        let nodes =
            page.of(found.iter()).map(|&node| json!({"node": snapshot.name(node), "degree": view.ties_of(node).len()}));
        page.reply(&json!({"graph": graph, "window_end": view.window_end}), "nodes", found.len(), nodes)
    })
    .await
}

async fn node_links(State(api): State<Arc<Api>>, Names([graph, id]): Names<2>) -> Reply {
    let view = view(&api, &graph).await?;
    let name = view.snapshot.name(node(&view, &id)?).to_owned();
    api.clone()
        .one_at_a_time(move |stop| {
            let memory = api.queries.answers(&graph, Kind::Links).map(|answers| answers.memory.clone());
            let found = (api.recommend)(&name, &view.snapshot, memory.unwrap_or_default(), stop);
            let found = found.map_err(|cause| ApiError(StatusCode::UNPROCESSABLE_ENTITY, cause))?;
            let record =
                found.as_ref().map(|links| Record { body: links.into(), graph: &graph, window_end: view.window_end });
            Ok(reply(StatusCode::OK, &record))
        })
        .await
}

async fn analysis(State(api): State<Arc<Api>>, Names([graph, name]): Names<2>, page: Page) -> Reply {
    let kind: Kind = name.parse().map_err(|_| super::no_route())?;
    api.queries.summary(&graph).ok_or_else(|| no_graph(&api, &graph))?;
    let not_yet = || {
        ApiError(
            StatusCode::NOT_FOUND,
            format!(
                "there are no {} for this graph since it came to this process: see --analyses and --every",
                kind.name()
            ),
        )
    };
    let answers = api.queries.answers(&graph, kind).ok_or_else(not_yet)?;
    let record = |answer| Record { body: Body::from(answer), graph: &graph, window_end: answers.window_end };
    match answers.list.as_slice() {
        [only @ (Answer::Spanners(_) | Answer::Brokers(_))] => Ok(reply(StatusCode::OK, &record(only))),
        all => {
            let (report, list) = all.split_at(usize::from(matches!(all.first(), Some(Answer::LinkReport(_)))));
            let mut about = json!({"graph": graph, "window_end": answers.window_end});
            for report in report.iter() {
                about["report"] = json!(record(report));
            }
            page.reply(&about, kind.name(), list.len(), page.of(list.iter()).map(record))
        }
    }
}

/// Asks work to stop when its request is given up.
struct StopOnDrop(Stop);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.request();
    }
}

impl Api {
    async fn one_at_a_time(&self, work: impl FnOnce(&Stop) -> Reply + Send + 'static) -> Reply {
        let turn = self.heavy.clone().acquire_owned().await;
        let guard = StopOnDrop(Stop::default());
        let stop = guard.0.clone();
        let done = tokio::task::spawn_blocking(move || {
            let _turn = turn;
            crate::app::system::threads::alone(|| work(&stop))
        })
        .await;
        done.unwrap_or_else(|_| {
            Err(ApiError(StatusCode::INTERNAL_SERVER_ERROR, "the query crashed; please report this bug".into()))
        })
    }
}
