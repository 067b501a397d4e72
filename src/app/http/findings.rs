//! The findings of all rounds: those that were written or, in an archive that has none, those that a replay would write.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex, OnceLock};

use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use serde_json::json;

use super::context::{Api, Offer};
use super::past::{Key, outcome_of, past_answers};
use super::request::{At, Names, Page, Params};
use super::store::Answers;
use super::{ApiError, Reply};
use crate::app::analyses::{self, Answer, CHANGES, Follower, Kind, Tick, guarded};
use crate::app::history::{GraphHistory, KeptTick};
use tiestream_core::{Record, Stop, Time};
use tiestream_formats::compose;
use tiestream_system::threads::{lock, spawn_analysis};

/// Only the latest rounds with findings are listed, up to this many.
const MAX_ROUNDS: usize = 20_000;

type Rounds = Arc<Vec<Arc<Answers>>>;

/// One pass over a graph's rounds, up to the tick with this key.
struct Pass {
    key: Key,
    stop: Stop,
    outcome: OnceLock<Result<Rounds, String>>,
}

/// The answers of an analysis that needs every round, for the graph that was asked about last.
#[derive(Default)]
pub(super) struct Followed(Mutex<Option<Arc<Pass>>>);

fn follow(offer: &Offer, history: &GraphHistory, kind: Kind, stop: &Stop) -> anyhow::Result<Rounds> {
    let every = offer.schedule.iter().find(|(offered, _)| *offered == kind).and_then(|&(_, every)| every);
    let Some(every) = every else { return Ok(Rounds::default()) };
    let (graph, window) = (history.graph.as_str(), history.window_shape());
    let (mut follower, mut rounds) = (Follower::new(&offer.suite, kind), Vec::new());
    history.each_round(every, stop, |end, past| {
        rounds.push(past_answers(Some(end), follower.round(Tick { graph, window, every, end }, past, stop)?));
        Ok(())
    })?;
    Ok(rounds.into())
}

impl Followed {
    async fn rounds(&self, offer: &Arc<Offer>, last: KeptTick, kind: Kind) -> Result<Rounds, ApiError> {
        let pass = {
            let mut known = lock(&self.0);
            // Unless a request waits for it, only its own thread holds it beside this.
            let outdated = known.take_if(|pass| pass.key != last.key());
            outdated.filter(|pass| Arc::strong_count(pass) <= 2).inspect(|pass| pass.stop.request());
            let start = || {
                let pass = Arc::new(Pass { key: last.key(), stop: Stop::default(), outcome: OnceLock::new() });
                let (offer, running) = (offer.clone(), pass.clone());
                spawn_analysis(move || {
                    _ = running.outcome.set(guarded(|| follow(&offer, &last.history, kind, &running.stop)));
                });
                pass
            };
            known.get_or_insert_with(start).clone()
        };
        outcome_of(&pass.outcome).await
    }

    pub async fn last_round(&self, offer: &Arc<Offer>, kept: &KeptTick, kind: Kind) -> Result<Arc<Answers>, ApiError> {
        let history = kept.history.clone();
        let last = tokio::task::spawn_blocking(move || history.last_tick()).await.ok().flatten();
        let rounds = self.rounds(offer, last.unwrap_or_else(|| kept.clone()), kind).await?;
        let found = rounds.iter().rfind(|round| round.window_end <= kept.tick.window_end);
        Ok(found.cloned().unwrap_or_else(|| past_answers(kept.tick.window_end, Vec::new())))
    }
}

#[derive(Deserialize)]
pub(super) struct Asked {
    /// Only those that name it.
    node: Option<String>,
}

pub(super) async fn findings(
    State(api): State<Arc<Api>>,
    Names([graph]): Names<1>,
    At(at): At,
    page: Page,
    Params(Asked { node }): Params<Asked>,
) -> Reply {
    let is_wanted = move |end: Option<Time>| at.is_none() || end <= at;
    let read = move |history: GraphHistory, stop: &Stop| {
        let (mut count, mut rounds) = (0, VecDeque::new());
        history.each_kept_round(&CHANGES, |round| {
            count += 1;
            let list = is_wanted(round.end).then(|| history.answers_of(&round, stop).ok()).flatten();
            rounds.extend(list.filter(|list| !list.is_empty()).map(|list| past_answers(round.end, list)));
            rounds.drain(..rounds.len().saturating_sub(MAX_ROUNDS));
        });
        Ok(history.last_tick().map(|last| (last, (count > 0).then(|| Rounds::new(rounds.into())))))
    };
    let rounds = match api.look_back(&graph, read).await?.flatten() {
        Some((_, Some(written))) => written,
        Some((last, None)) if api.past.computes(&CHANGES) => {
            api.past.followed.rounds(&api.offer, last, &CHANGES).await?
        }
        None if api.queries.present(&graph).is_none() => return Err(api.no_graph(&graph)),
        _ if api.offer.schedule.iter().any(|&(kind, _)| kind == &CHANGES) => Rounds::default(),
        _ => {
            return Err(ApiError(
                StatusCode::NOT_FOUND,
                "nothing looks for findings: pass --analyses all,changes".into(),
            ));
        }
    };
    let node = node.map(|node| compose(&node).into_owned());
    let names_it = |answer: &&Answer| {
        let mut finding = analyses::findings(std::slice::from_ref(answer));
        finding.any(|finding| node.as_ref().is_none_or(|node| finding.nodes.contains(node)))
    };
    let all = rounds.iter().rev().filter(|round| is_wanted(round.window_end));
    let all = all.flat_map(|round| round.list.iter().filter(names_it).map(|answer| (answer, round.window_end)));
    let records = page.of(all.clone()).map(|(answer, end)| Record::new(answer.body(), &graph, end));
    page.reply(&json!({"graph": graph}), "findings", all.count(), records)
}
