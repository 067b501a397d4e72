//! What the routes answer from: the present of a running pipeline, or the past of an archived one.

use std::sync::{Arc, OnceLock};

use axum::http::StatusCode;
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use super::ApiError;
use super::past::Past;
use super::request::At;
use super::store::{Answers, QueryStore};
use super::view::View;
use crate::app::analyses::{Kind, Suite};
use crate::app::history::Tick;
use tiestream_core::{Body, Period, Record, Stop, Time, quoted};
use tiestream_formats::Attributes;

/// So many of an attribute's values have a colour of their own.
const COLOURS: usize = 12;

/// What the settings offer to queries.
pub(crate) struct Offer {
    pub suite: Arc<Suite>,
    /// The analyses, each with its interval.
    pub schedule: Vec<(Kind, Option<Period>)>,
    pub attributes: Arc<Attributes>,
}

pub(super) struct Api {
    pub queries: Arc<QueryStore>,
    pub offer: Arc<Offer>,
    pub past: Arc<Past>,
    /// Work that grows with the graph is done one request at a time.
    heavy: Arc<Semaphore>,
    about_attributes: OnceLock<Value>,
}

impl Api {
    pub fn new(queries: Arc<QueryStore>, offer: Offer) -> Api {
        let offer = Arc::new(offer);
        let past = Arc::new(Past::new(queries.history.clone(), offer.clone()));
        Api { queries, offer, past, heavy: Arc::new(Semaphore::new(1)), about_attributes: OnceLock::new() }
    }

    pub fn check_started(&self) -> Result<(), ApiError> {
        let starting =
            || ApiError(StatusCode::SERVICE_UNAVAILABLE, "the window is still being restored: try again".into());
        (self.queries.is_complete() || self.queries.history.has_archive()).then_some(()).ok_or_else(starting)
    }

    pub fn no_graph(&self, graph: &str) -> ApiError {
        if let Err(starting) = self.check_started() {
            return starting;
        }
        let elsewhere = if self.queries.is_sharded() {
            ", or is on another instance: /v1/status lists this one's shards"
        } else {
            ""
        };
        ApiError(StatusCode::NOT_FOUND, format!("graph {} has no events in the window{elsewhere}", quoted(graph)))
    }

    /// The tick that is asked about, or `None` for the present of a live stream.
    fn tick(&self, graph: &str, At(at): At) -> Result<Option<Tick>, ApiError> {
        let history = &self.queries.history;
        if at.is_none() && !history.has_archive() {
            return Ok(None);
        }
        let first = history.with_ticks(graph, |ticks| ticks.front()?.window_end).ok_or_else(|| self.no_graph(graph))?;
        let too_early = || {
            ApiError(StatusCode::NOT_FOUND, format!("the first tick that is kept is {}", first.unwrap_or(Time::EPOCH)))
        };
        history.tick_at(graph, at.unwrap_or(Time::NEVER)).map(Some).ok_or_else(too_early)
    }

    /// The same, for a question that a summary cannot answer.
    pub fn archived_tick(&self, graph: &str, at: At) -> Result<Option<Tick>, ApiError> {
        let history = &self.queries.history;
        match self.tick(graph, at)? {
            tick if history.has_archive() => Ok(tick),
            Some(tick) if history.tick_at(graph, Time::NEVER).is_some_and(|last| last.window_end > tick.window_end) => {
                Err(no_past())
            }
            _ => Ok(None),
        }
    }

    pub fn summary(&self, graph: &str, at: At) -> Result<Value, ApiError> {
        match self.tick(graph, at)? {
            Some(tick) => Ok(json!(Record::new(Body::Window(&tick.summary), graph, tick.window_end))),
            None => self.queries.summary(graph).ok_or_else(|| self.no_graph(graph)),
        }
    }

    pub async fn view(&self, graph: &str, at: At) -> Result<Arc<View>, ApiError> {
        match self.archived_tick(graph, at)? {
            Some(tick) => self.past.view(graph, tick.window_end).await,
            None if let Some(cause) = self.queries.refusal(graph) => {
                Err(ApiError(StatusCode::UNPROCESSABLE_ENTITY, cause))
            }
            None => self.queries.view(graph).await.ok_or_else(|| self.no_graph(graph)),
        }
    }

    pub async fn answers(&self, graph: &str, at: At, kind: Kind) -> Result<Arc<Answers>, ApiError> {
        let found = match self.archived_tick(graph, at)? {
            Some(tick) if self.offer.schedule.iter().any(|&(offered, _)| offered == kind) => {
                Some(self.past.answers(graph, tick.window_end, kind).await?)
            }
            Some(_) => None,
            None => self.summary(graph, At(None)).map(|_| self.queries.answers(graph, kind))?,
        };
        let cause = || {
            format!(
                "there are no {} for this graph since it came to this process: see --analyses and --every",
                kind.name
            )
        };
        found.ok_or_else(|| ApiError(StatusCode::NOT_FOUND, cause()))
    }

    pub fn about_attributes(&self) -> &Value {
        self.about_attributes.get_or_init(|| {
            let all = &self.offer.attributes;
            let column = |(at, name)| json!({"name": name, "values": all.values(at, COLOURS)});
            let columns: Vec<Value> = all.columns.iter().enumerate().map(column).collect();
            json!({"total": all.by_node.len(), "columns": columns, "groups": all.groups().map(|(at, _)| at)})
        })
    }

    pub async fn one_at_a_time<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Stop) -> Result<T, ApiError> + Send + 'static,
    ) -> Result<T, ApiError> {
        in_turn(&self.heavy, |stop| tiestream_system::threads::alone(|| work(stop))).await
    }
}

pub(super) fn no_past() -> ApiError {
    let cure = "for past ties, give its input to `tiestream explore`";
    ApiError(StatusCode::NOT_FOUND, format!("a stream keeps only the summaries of past ticks: {cure}"))
}

/// Asks work to stop when its request is given up.
struct StopOnDrop(Stop);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.request();
    }
}

/// Does the work on another thread, once those before it in the queue have finished.
pub(super) async fn in_turn<T: Send + 'static>(
    queue: &Arc<Semaphore>,
    work: impl FnOnce(&Stop) -> Result<T, ApiError> + Send + 'static,
) -> Result<T, ApiError> {
    let turn = queue.clone().acquire_owned().await;
    let guard = StopOnDrop(Stop::default());
    let stop = guard.0.clone();
    let done = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        work(&stop)
    });
    done.await.unwrap_or_else(|_| {
        Err(ApiError(StatusCode::INTERNAL_SERVER_ERROR, "the query crashed; please report this bug".into()))
    })
}
