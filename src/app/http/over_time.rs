//! The routes that span many ticks.

use std::cmp::Reverse;
use std::collections::VecDeque;
use std::num::NonZeroUsize;
use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};

use super::context::{Api, no_past};
use super::request::{At, Names, Page, Params};
use super::{ApiError, Reply};
use crate::app::analyses::{Roles, Shown, attributes};
use crate::app::history::{Tick, TieHistory};
use tiestream_core::record::{Cell, Label, Type};
use tiestream_core::{Time, quoted};

#[derive(Deserialize)]
pub(super) struct Thinning {
    /// The most ticks that are wanted, spread evenly, with the last among them.
    spread: Option<NonZeroUsize>,
}

pub(super) async fn windows(
    State(api): State<Arc<Api>>,
    Names([graph]): Names<1>,
    At(at): At,
    page: Page,
    Params(thinning): Params<Thinning>,
) -> Reply {
    let list = |ticks: &VecDeque<Tick>| {
        let count = ticks.partition_point(|tick| at.is_none() || tick.window_end <= at);
        let step = thinning.spread.map_or(1, |most| count.div_ceil(most.get()).max(1));
        let chosen = ticks.range(..count).skip(count.saturating_sub(1) % step).step_by(step);
        (chosen.len(), page.of(chosen).cloned().collect::<Vec<_>>())
    };
    let (total, ticks) = api.queries.history.with_ticks(&graph, list).ok_or_else(|| api.no_graph(&graph))?;
    page.reply(&json!({"graph": graph}), "windows", total, ticks)
}

fn strong_micros(tie: &TieHistory) -> i64 {
    tie.spells
        .iter()
        .filter(|spell| spell.label == Label::Strong)
        .map(|spell| (spell.until - spell.from).as_micros())
        .sum()
}

pub(super) async fn node_history(
    State(api): State<Arc<Api>>,
    Names([graph, id]): Names<2>,
    At(at): At,
    page: Page,
) -> Reply {
    api.summary(&graph, At(at))?;
    let history = api.queries.history.clone();
    history.has_archive().then_some(()).ok_or_else(no_past)?;
    let past = api.past.clone();
    let until = at.unwrap_or(Time::NEVER);
    api.one_at_a_time(move |stop| {
        let ties = history.ties(&graph, Some(&id), until, stop)?;
        if ties.is_empty() {
            return Err(ApiError(StatusCode::NOT_FOUND, format!("node {} has had no tie", quoted(&id))));
        }
        let mut ties: Vec<_> = ties.iter().map(|([a, b], tie)| (if *a == id { b } else { a }, tie)).collect();
        ties.sort_by_cached_key(|(_, tie)| Reverse((strong_micros(tie), tie.contacts)));
        let at_tick = |(tick, roles): (&Time, &Roles)| {
            let mut entry = json!({"window_end": tick});
            for field in attributes(Shown::Everywhere).map(|attribute| attribute.field) {
                entry[field.name] = match (roles.of(&id).get(field.name), field.kind) {
                    (Cell::Null, Type::Bool) => false.into(),
                    (cell, _) => json!(cell),
                };
            }
            entry
        };
        let (roles, pending) =
            past.with_roles(&graph, |by_tick| by_tick.range(..=until).map(at_tick).collect::<Vec<Value>>());
        let listed = page
            .of(ties.iter())
            .map(|(node, tie)| json!({"node": node.as_str(), "contacts": tie.contacts, "spells": tie.spells}));
        page.reply(
            &json!({"graph": graph, "node": id, "roles": roles, "roles_pending": pending}),
            "ties",
            ties.len(),
            listed,
        )
    })
    .await
}
