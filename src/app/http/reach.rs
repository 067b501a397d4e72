//! Whom a node could have reached, or who could have reached it, within one window.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use serde::Deserialize;
use serde_json::json;

use super::api::node;
use super::context::Api;
use super::request::{At, Names, Page, Params};
use super::{ApiError, Reply};
use crate::app::analyses::REACH;
use tiestream_core::reach::{Options, find_until};
use tiestream_core::{InvalidOption, Record};
use tiestream_formats::compose;

#[derive(Deserialize)]
pub(super) struct Asked {
    #[serde(default)]
    backward: bool,
    undirected: Option<bool>,
    to: Option<String>,
    within: Option<String>,
}

pub(super) async fn reach(
    State(api): State<Arc<Api>>,
    Names([graph, id]): Names<2>,
    at: At,
    page: Page,
    Params(asked): Params<Asked>,
) -> Reply {
    let suite = api.offer.suite.clone();
    let unclear = |cause: InvalidOption| ApiError(StatusCode::BAD_REQUEST, cause.to_string());
    let mut options = Options {
        backward: asked.backward,
        undirected: asked.undirected.unwrap_or(suite.undirected),
        to: asked.to.map(|to| compose(&to).into()),
        within: asked.within.map(|text| text.parse()).transpose().map_err(unclear)?,
        ..Options::default()
    };
    options.check(Some(&id)).map_err(unclear)?;
    // A node of the window may have no tie that the analyses see.
    options.origin.may_have_expired = true;
    let view = api.view(&graph, at).await?;
    for named in [&id].into_iter().chain(&options.to) {
        node(&view, named)?;
    }
    api.one_at_a_time(move |stop| {
        let refusal = |cause| ApiError(StatusCode::UNPROCESSABLE_ENTITY, format!("{cause}"));
        let mut found = find_until(&view.only(suite.ties), &id, &options, stop).map_err(refusal)?;
        let nodes = std::mem::take(&mut found.nodes);
        let mut about = json!(Record::new(REACH.answers[0].record.body(&found), &graph, view.window_end));
        about.as_object_mut().and_then(|members| members.remove("nodes"));
        page.reply(&about, "nodes", nodes.len(), page.of(nodes.iter()))
    })
    .await
}
