//! Who has a role, and the nodes that show why: those that one cuts off, reaches, or has passed an item to.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use hashbrown::HashSet;
use serde::Deserialize;
use serde_json::json;

use super::api::node;
use super::context::{Api, no_past};
use super::request::{At, Names, Page, Params};
use super::view::View;
use super::{Reply, reply};
use crate::app::analyses::{ANALYSES, Kind, Reached, Wording};
use tiestream_core::{Snapshot, Stop, Time};
use tiestream_formats::compose;
use tiestream_system::count::counted;

/// An analysis, by the name of its role.
#[derive(Clone, Copy, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct Role(pub Kind);

impl Default for Role {
    fn default() -> Role {
        Role(ANALYSES[0])
    }
}

impl TryFrom<String> for Role {
    type Error = String;

    fn try_from(name: String) -> Result<Role, String> {
        let known = || ANALYSES.iter().map(|kind| kind.role).collect::<Vec<_>>().join(", ");
        ANALYSES
            .iter()
            .find(|kind| kind.role == name)
            .map(|&kind| Role(kind))
            .ok_or_else(|| format!("choose from {}", known()))
    }
}

#[derive(Deserialize)]
pub(super) struct Asked {
    #[serde(default)]
    role: Role,
    /// The other one of a pair.
    #[serde(default)]
    other: String,
}

pub(super) async fn roles(
    State(api): State<Arc<Api>>,
    Names([graph]): Names<1>,
    at: At,
    Params(asked): Params<Asked>,
) -> Reply {
    let Role(kind) = asked.role;
    let answers = api.answers(&graph, at, kind).await?;
    let Wording { says, lines } = api.offer.suite.get(kind).words(&answers.list);
    Ok(reply(StatusCode::OK, &json!({"graph": graph, "window_end": answers.window_end, "says": says, "nodes": lines})))
}

pub(super) async fn reasons(
    State(api): State<Arc<Api>>,
    Names([graph, id]): Names<2>,
    at: At,
    page: Page,
    Params(Asked { role: Role(kind), other }): Params<Asked>,
) -> Reply {
    let view = api.view(&graph, at).await?;
    let number = node(&view, &id)?;
    let name = view.snapshot.name(number).to_owned();
    let (suite, past) = (api.offer.suite.clone(), api.past.clone());
    if kind.is_for_pairs {
        let other = node(&view, &compose(&other))?;
        return api
            .one_at_a_time(move |_| {
                let common = view.in_common(number, other, suite.ties).map(|common| (common, number)).collect();
                let says = |nodes: &str| suite.get(kind).about_reasons(nodes, &[]);
                let found = Found { reached: common, other: Some(other), has_role: true, analysed_at: view.window_end };
                list(&page, [&graph, &id], &view, &view.snapshot, found, &says)
            })
            .await;
    }
    // While an archive is filled, its last tick may have moved on since the view was taken.
    let at = if api.queries.history.is_archive() { At(at.0.or(view.window_end)) } else { at };
    let answers = api.answers(&graph, at, kind).await?;
    let analysed = if answers.seen.is_none() { api.kept_tick(&graph, At(answers.window_end)).await? } else { None };
    api.one_at_a_time(move |stop: &Stop| {
        let has_role = suite.roles(kind, &answers.list).by_node.contains_key(&name);
        let explain = |seen: &Snapshot| {
            let holder = seen.number(&name).filter(|_| has_role);
            let reached = holder.map(|holder| suite.get(kind).reasons(holder, &answers.list, seen));
            let says = |nodes: &str| suite.get(kind).about_reasons(nodes, &answers.list);
            let found =
                Found { reached: reached.unwrap_or_default(), other: None, has_role, analysed_at: answers.window_end };
            list(&page, [&graph, &id], &view, seen, found, &says)
        };
        match (&answers.seen, analysed) {
            (Some(seen), _) => explain(seen.snapshot()),
            (None, Some(kept)) => past.with_seen(&kept, &view, stop, explain)?,
            (None, None) => Err(no_past()),
        }
    })
    .await
}

/// Makes a sentence of a count of nodes, such as "3 nodes".
type Says<'a> = &'a dyn Fn(&str) -> String;

/// Why a node has its role.
struct Found {
    /// By their numbers in the snapshot that the analysis has seen.
    reached: Reached,
    /// The other one of a pair.
    other: Option<u32>,
    has_role: bool,
    analysed_at: Option<Time>,
}

/// Each node comes with those of its ties that the `view` still has: to the one that it was reached from, and to the other
/// one of a pair.
fn list(page: &Page, [graph, id]: [&str; 2], view: &View, seen: &Snapshot, found: Found, says: Says) -> Reply {
    let Found { mut reached, other, has_role, analysed_at } = found;
    let mut listed = HashSet::new();
    reached.retain(|&(node, _)| listed.insert(node));
    let in_view = |node| view.snapshot.number(seen.name(node));
    let entry = |&(node, from): &(u32, u32)| {
        let tie = |with| Some(view.tie(view.place_of(in_view(node)?, with)?));
        let ties: Vec<_> = [in_view(from), other].into_iter().flatten().filter_map(tie).collect();
        json!({"node": seen.name(node), "from": seen.name(from), "ties": ties})
    };
    let says = says(&counted(reached.len() as u64, "node"));
    let about = json!({
        "graph": graph, "window_end": view.window_end, "analysed_at": analysed_at, "node": id, "has_role": has_role, "says": says
    });
    page.reply(&about, "nodes", reached.len(), page.of(reached.iter()).map(entry))
}
