//! The daemon's HTTP routes.

use std::sync::atomic::Ordering;

use axum::Router;
use axum::http::{StatusCode, header};
use axum::routing::get;

use crate::metrics::METRICS;

pub(crate) fn routes() -> Router {
    Router::new()
        .route(
            "/metrics",
            get(async || ([(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], METRICS.render())),
        )
        .route("/healthz", get(async || "ok\n"))
        .route("/readyz", get(ready))
}

async fn ready() -> (StatusCode, &'static str) {
    match METRICS.ready.load(Ordering::Relaxed) {
        true => (StatusCode::OK, "ready\n"),
        false => (StatusCode::SERVICE_UNAVAILABLE, "not ready\n"),
    }
}
