//! Metrics, health, the query API and the dashboard.
//!
//! No request touches an engine. The pipeline posts summaries and answers in the `QueryStore`, and `api` reads them
//! there. A query about ties needs a *view*: a labelled copy of one graph. It asks `views`, and the ingest thread
//! takes the copy between two ticks. Where the history has windows, `past` makes views of any tick.
//! `context` chooses between the two. `server` accepts the connections, and `access` says who may see node ids.

mod access;
mod api;
mod context;
mod findings;
mod openapi;
mod over_time;
mod past;
mod picture;
mod reach;
mod reasons;
mod request;
mod search;
mod server;
mod status;
mod store;
mod view;
mod views;

pub(crate) use access::Access;
pub(crate) use context::Offer;
pub(crate) use past::Past;
pub(crate) use picture::{Dot, Filter, Picture};
pub(crate) use server::serve;
pub(crate) use store::{Answers, QueryStore};
pub(crate) use view::{LabelledCapture, View};

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::extract::Request;
use axum::http::{HeaderValue, StatusCode, header};
use axum::middleware::{Next, from_fn, map_response};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use tokio::sync::Semaphore;

use tiestream_system::metrics::METRICS;

const MAX_QUERIES: usize = 64;
const QUERY_TIME: Duration = Duration::from_secs(10);
/// The page runs only its own scripts, and talks only to this server. The drawing library sets styles inline.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; connect-src 'self'; \
                      img-src 'self' data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'";

const SCRIPT: &str = "text/javascript; charset=utf-8";
macro_rules! scripts {
    ($($name:literal)*) => {
        &[$((concat!("/", $name, ".js"), SCRIPT, include_str!(concat!("dashboard/", $name, ".js")))),*]
    };
}

/// Each file's path, type and text.
type Files = &'static [(&'static str, &'static str, &'static str)];

const SCRIPTS: Files = scripts!(
    "address" "api" "app" "colours" "drawing" "findings" "groups" "lists" "overview" "parts" "person"
    "pictures" "reach" "save" "search" "stage" "state" "timeline" "words" "vendor/force-graph.min"
);
const FILES: Files = &[
    ("/", "text/html; charset=utf-8", include_str!("dashboard/index.html")),
    ("/style.css", "text/css; charset=utf-8", include_str!("dashboard/style.css")),
    ("/vendor/LICENSES.txt", "text/plain; charset=utf-8", include_str!("dashboard/vendor/LICENSES.txt")),
];

/// A status, and a message with the cause and the cure.
pub(crate) struct ApiError(StatusCode, String);

type Reply = Result<Response, ApiError>;

impl From<anyhow::Error> for ApiError {
    fn from(error: anyhow::Error) -> ApiError {
        ApiError(StatusCode::UNPROCESSABLE_ENTITY, format!("{error:#}"))
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        let mut response = reply(self.0, &serde_json::json!({"error": self.1}));
        if self.0 == StatusCode::UNAUTHORIZED {
            response.headers_mut().insert(header::WWW_AUTHENTICATE, HeaderValue::from_static("Bearer"));
        }
        response
    }
}

fn reply(status: StatusCode, value: &impl serde::Serialize) -> Response {
    let mut body = Vec::new();
    tiestream_formats::write_json(value, &mut body);
    body.push(b'\n');
    (status, [(header::CONTENT_TYPE, "application/json")], body).into_response()
}

fn no_route() -> ApiError {
    ApiError(StatusCode::NOT_FOUND, "there is no such route: see /v1/openapi.json".into())
}

pub(crate) fn routes(access: Access, store: Arc<QueryStore>, offer: Offer, on_loopback: bool) -> Router {
    let access = Arc::new(access);
    let queries = Arc::new(Semaphore::new(MAX_QUERIES));
    let for_pages = access.clone();
    let guard_page = move |request: Request, next: Next| {
        let allowed = for_pages.check_page(on_loopback, request.headers());
        async move { Ok::<_, ApiError>(allowed.map(|()| next.run(request))?.await) }
    };
    let guard_data = move |request: Request, next: Next| {
        let allowed = access.check_data(on_loopback, request.headers());
        let turn = queries.clone().try_acquire_owned();
        async move {
            let unavailable = |cause: &str| ApiError(StatusCode::SERVICE_UNAVAILABLE, format!("{cause}: try again"));
            let _turn = allowed.and(turn.map_err(|_| unavailable("too many queries are running")))?;
            let _timer = METRICS.query_seconds.start_timer();
            tokio::time::timeout(QUERY_TIME, next.run(request))
                .await
                .map_err(|_| unavailable("the query took too long"))
        }
    };
    let page = |pages: Router, (path, kind, text)| {
        pages.route(path, get(async move || ([(header::CONTENT_TYPE, kind)], text)))
    };
    let described = Router::new().route("/v1/openapi.json", get(async || reply(StatusCode::OK, &openapi::document())));
    health_routes()
        .merge(FILES.iter().chain(SCRIPTS).copied().fold(described, page).route_layer(from_fn(guard_page)))
        .merge(api::routes(context::Api::new(store, offer)).route_layer(from_fn(guard_data)))
        .fallback(async || no_route())
        .layer(map_response(harden))
}

/// For a connection that comes when all places are taken.
fn spare_routes() -> Router {
    let full = async || ApiError(StatusCode::SERVICE_UNAVAILABLE, "too many connections are open: try again".into());
    health_routes().fallback(full).layer(map_response(harden))
}

fn health_routes() -> Router {
    let metrics = async || ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], METRICS.render());
    Router::new().route("/metrics", get(metrics)).route("/healthz", get(async || "ok\n")).route("/readyz", get(ready))
}

async fn ready() -> (StatusCode, &'static str) {
    match METRICS.is_ready() {
        true => (StatusCode::OK, "ready\n"),
        false => (StatusCode::SERVICE_UNAVAILABLE, "not ready\n"),
    }
}

async fn harden(mut response: Response) -> Response {
    let headers = [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::REFERRER_POLICY, "no-referrer"),
        (header::CACHE_CONTROL, "no-store"),
    ];
    response.headers_mut().extend(headers.map(|(name, value)| (name, HeaderValue::from_static(value))));
    response
}
