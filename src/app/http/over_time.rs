//! The routes that span many ticks.

use std::cmp::Reverse;
use std::num::NonZeroUsize;
use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use serde_json::{Value, json};

use super::context::{Api, no_past};
use super::request::{At, Names, Page, Params};
use super::{ApiError, Reply, reply};
use crate::app::analyses::{Roles, Shown, attributes};
use crate::app::history::{GraphHistory, Missing, TieHistory};
use tiestream_core::record::{Cell, Label, Type};
use tiestream_core::{Stop, Time, quoted};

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
    let name = graph.clone();
    let list = move |history: GraphHistory, _: &Stop| {
        let (mut count, mut last) = (0usize, None);
        history.each_tick(at.unwrap_or(Time::NEVER), |tick| (count, last) = (count + 1, tick.window_end));
        let step = thinning.spread.map_or(1, |most| count.div_ceil(most.get()).max(1));
        let (mut index, mut ticks) = (0, Vec::new());
        // More ticks may have come in the meantime.
        history.each_tick(last.or(at).unwrap_or(Time::NEVER), |tick| {
            let is_chosen = index % step == count.saturating_sub(1) % step && index / step >= page.offset;
            ticks.extend((is_chosen && ticks.len() < page.limit()).then_some(tick));
            index += 1;
        });
        let about = json!({"graph": name, "gaps": history.gaps()});
        let is_known = count > 0 || history.last_tick().is_some();
        is_known.then(|| page.reply(&about, "windows", count.div_ceil(step), ticks)).transpose()
    };
    api.look_back(&graph, list).await?.flatten().ok_or_else(|| api.no_graph(&graph))
}

/// All that a page needs to show one time, and to step from it. A time without a tick is no error here.
pub(super) async fn tick(State(api): State<Arc<Api>>, Names([graph]): Names<1>, At(at): At) -> Reply {
    // After a crash the history can be ahead of the window, until the input has caught up.
    let present = api.queries.present(&graph).map(|(_, end)| end);
    let until = at.or(present.flatten());
    let look = move |history: GraphHistory, _: &Stop| {
        let found = history.tick_at_or_last(until);
        let here = found.as_ref().map_or(until, |kept| kept.tick.window_end).unwrap_or(Time::NEVER);
        let [earlier, later] = history.ticks_around(here);
        Ok((found, [earlier, later.filter(|_| at.is_some())]))
    };
    let (found, [earlier, later]) = api.look_back(&graph, look).await?.unwrap_or((Err(Missing::Empty), [None; 2]));
    let is_kept =
        found.as_ref().is_ok_and(|kept| kept.has_window()) && (at.is_some() || api.queries.history.is_archive());
    let is_present = !is_kept && api.is_present(&graph, at);
    let mut tick = found.as_ref().ok().map(|kept| json!(kept.tick));
    // The history lacks a restored window until the next tick, and any tick while it cannot be written.
    let kept_end = found.as_ref().ok().and_then(|kept| kept.tick.window_end);
    if is_present && present.is_some_and(|end| end != kept_end) {
        tick = api.queries.summary(&graph).map(|mut summary| {
            (summary["turned_strong"], summary["turned_weak"]) = (Value::Null, Value::Null);
            summary
        });
    }
    let gap = if let (Err(Missing::Gap(gap)), None) = (found, &tick) { Some(gap) } else { None };
    let source = if is_kept { Some("history") } else { is_present.then_some("present") };
    let body = json!({"graph": graph, "at": at, "tick": tick, "source": source, "gap": gap, "earlier": earlier, "later": later});
    Ok(reply(StatusCode::OK, &body))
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
    api.queries.history.has_windows().then_some(()).ok_or_else(no_past)?;
    let known = |history: GraphHistory, _: &Stop| Ok(history.last_tick().map(|last| last.history));
    let history = api.look_back(&graph, known).await?.flatten().ok_or_else(|| api.no_graph(&graph))?;
    let past = api.past.clone();
    let until = at.unwrap_or(Time::NEVER);
    api.one_at_a_time(move |stop| {
        let ties = history.ties(Some(&id), until, stop)?;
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
            past.with_roles(&history, |by_tick| by_tick.range(..=until).map(at_tick).collect::<Vec<Value>>());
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
