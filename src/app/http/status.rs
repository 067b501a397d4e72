//! How the process stands, in enough detail for a page to say what it is waiting for.

use std::sync::{Arc, LazyLock};

use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use serde_json::{Map, json};

use super::context::Api;
use super::reply;
use tiestream_core::{Period, Skip};
use tiestream_system::metrics::{METRICS, PipelineStatus};
use tiestream_system::random::random_id;

static RUN: LazyLock<String> = LazyLock::new(|| format!("{:016x}", random_id()));

pub(super) async fn status(State(api): State<Arc<Api>>) -> Response {
    let shard = |(shard, PipelineStatus { is_ready, load, last_tick, .. })| json!({"shard": shard, "ready": is_ready, "graphs": load.graphs, "edges": load.edges, "window_end": last_tick});
    let shards: Vec<_> = METRICS.statuses.shards().into_iter().map(shard).collect();
    let (history, window, whole) = (&api.queries.history, api.offer.window, METRICS.statuses.whole());
    let next = |period: Option<Period>| Some(period?.next(whole.last_tick.max(whole.latest_event)?));
    let next_round = |every| next(every).filter(|_| !history.is_archive());
    let analyses: Map<_, _> =
        api.offer.schedule.iter().map(|&(kind, every)| (kind.name.into(), json!(next_round(every)))).collect();
    let skipped = Skip::ALL.into_iter().map(|reason| (METRICS.skipped_for(reason), reason.in_words()));
    let why_not_ready = METRICS.why_not_ready();
    let status = json!({
        "version": env!("CARGO_PKG_VERSION"),
        "run": *RUN,
        "ready": why_not_ready.is_none(),
        "why_not_ready": why_not_ready,
        "events": METRICS.events.get(),
        "skipped": METRICS.skipped_total(),
        "most_skipped": skipped.filter(|&(count, _)| count > 0).max().map(|(_, reason)| reason),
        "last_tick": whole.last_tick,
        "next_tick": next(window.ticks()),
        "slide_seconds": window.slide().map(|slide| slide.as_secs_f64()),
        "analyses": analyses,
        "shards": shards,
        "has_past": history.has_windows(),
        "is_live": !history.is_archive(),
        "has_ended": api.queries.has_ended(),
    });
    reply(StatusCode::OK, &status)
}
