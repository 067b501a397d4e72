//! What the routes answer from: the present of a running pipeline, or the history.

use std::sync::{Arc, OnceLock};

use axum::http::StatusCode;
use serde_json::{Value, json};
use tokio::sync::Semaphore;

use super::ApiError;
use super::past::{Past, written};
use super::request::At;
use super::store::{Answers, QueryStore};
use super::view::View;
use crate::app::analyses::{Kind, Suite};
use crate::app::history::{Gap, GraphHistory, History, KeptTick, Missing, Tick};
use tiestream_core::{Body, Period, Record, Stop, Time, WindowShape, quoted};
use tiestream_formats::Attributes;

/// So many of an attribute's values have a colour of their own.
const COLOURS: usize = 12;

/// What the settings offer to queries.
pub(crate) struct Offer {
    pub suite: Arc<Suite>,
    pub window: WindowShape,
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
    /// Reading the history's summaries need not wait for that.
    lookups: Arc<Semaphore>,
    about_attributes: OnceLock<Value>,
}

impl Api {
    pub fn new(queries: Arc<QueryStore>, offer: Offer) -> Api {
        let offer = Arc::new(offer);
        let past = Arc::new(Past::new(offer.clone(), queries.history.is_archive()));
        let [heavy, lookups] = [1, 2].map(|turns| Arc::new(Semaphore::new(turns)));
        Api { queries, offer, past, heavy, lookups, about_attributes: OnceLock::new() }
    }

    pub fn check_started(&self) -> Result<(), ApiError> {
        let starting =
            || ApiError(StatusCode::SERVICE_UNAVAILABLE, "the window is still being restored: try again".into());
        (self.queries.is_complete() || self.queries.history.is_archive()).then_some(()).ok_or_else(starting)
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

    /// Reads a graph's history, away from the server's thread.
    pub async fn look_back<T: Send + 'static>(
        &self,
        graph: &str,
        look: impl FnOnce(GraphHistory, &Stop) -> Result<T, ApiError> + Send + 'static,
    ) -> Result<Option<T>, ApiError> {
        let (queries, graph) = (self.queries.clone(), graph.to_owned());
        in_turn(&self.lookups, move |stop| {
            let shard = queries.present(&graph).and_then(|(shard, _)| shard);
            queries.history.of(&graph, shard).map(|history| look(history, stop)).transpose()
        })
        .await
    }

    pub async fn read_history<T: Send + 'static>(
        &self,
        read: impl FnOnce(&History) -> T + Send + 'static,
    ) -> Result<T, ApiError> {
        let history = self.queries.history.clone();
        in_turn(&self.lookups, move |_| Ok(read(&history))).await
    }

    /// Whether a live stream's window is as it was at that time.
    pub fn is_present(&self, graph: &str, at: Option<Time>) -> bool {
        self.queries.present(graph).is_some_and(|(_, tick)| at.is_none() || tick <= at)
    }

    /// The tick that is asked about, or `None` for the present of a live stream.
    async fn tick(&self, graph: &str, At(at): At, needs_window: bool) -> Result<Option<KeptTick>, ApiError> {
        if at.is_none() && !self.queries.history.is_archive() {
            return Ok(None);
        }
        let find = move |history: GraphHistory, _: &Stop| Ok(history.tick_at_or_last(at));
        let found = self.look_back(graph, find).await?.unwrap_or(Err(Missing::Empty));
        let cause = match found {
            Ok(kept) if kept.has_window() || !needs_window => return Ok(Some(kept)),
            _ if self.is_present(graph, at) => return Ok(None),
            Ok(_) => return Err(no_past()),
            Err(Missing::Empty) => return Err(self.no_graph(graph)),
            Err(Missing::Before(first)) => format!("the first tick that is kept is {first}"),
            Err(Missing::Gap(Gap { from, until: None })) => format!("the history has a gap from {from} on"),
            Err(Missing::Gap(Gap { from, until: Some(until) })) => {
                format!("the history has a gap from {from} until {until}")
            }
        };
        Err(ApiError(StatusCode::NOT_FOUND, cause))
    }

    /// The same, for a question that a summary cannot answer.
    pub async fn kept_tick(&self, graph: &str, at: At) -> Result<Option<KeptTick>, ApiError> {
        self.tick(graph, at, true).await
    }

    pub async fn summary(&self, graph: &str, at: At) -> Result<Value, ApiError> {
        match self.tick(graph, at, false).await? {
            Some(kept) => Ok(window_record(graph, &kept.tick)),
            None => self.queries.summary(graph).ok_or_else(|| self.no_graph(graph)),
        }
    }

    pub async fn view(&self, graph: &str, at: At) -> Result<Arc<View>, ApiError> {
        match self.kept_tick(graph, at).await? {
            Some(kept) => self.past.view(kept).await,
            None if let Some(cause) = self.queries.refusal(graph) => {
                Err(ApiError(StatusCode::UNPROCESSABLE_ENTITY, cause))
            }
            None => self.queries.view(graph).await.ok_or_else(|| self.no_graph(graph)),
        }
    }

    /// Those of the last round up to that time, as they were written. If there are none, an archive computes its own.
    pub async fn answers(&self, graph: &str, at: At, kind: Kind) -> Result<Arc<Answers>, ApiError> {
        let missing = |when: &str| {
            let cause = format!("there are no {} for this graph {when}: see --analyses and --every", kind.name);
            ApiError(StatusCode::NOT_FOUND, cause)
        };
        let Some(kept) = self.kept_tick(graph, at).await? else {
            self.summary(graph, At(None)).await?;
            return self.queries.answers(graph, kind).ok_or_else(|| missing("since it came to this process"));
        };
        let (history, until) = (kept.history.clone(), at.0.unwrap_or(Time::NEVER));
        match in_turn(&self.lookups, move |stop| Ok(written(&history, kind, until, stop)?)).await? {
            Some(answers) => Ok(answers),
            None if self.past.computes(kind) => self.past.answers(kept, kind).await,
            None => Err(missing("by that time")),
        }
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

pub(super) fn window_record(graph: &str, tick: &Tick) -> Value {
    json!(Record::new(Body::Window(&tick.summary), graph, tick.window_end))
}

pub(super) fn no_past() -> ApiError {
    let cure = "for past ties, start it with --keep, or give its input to `tiestream explore`";
    ApiError(StatusCode::NOT_FOUND, format!("the stream has kept only the summaries of that time: {cure}"))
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
