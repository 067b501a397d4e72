//! Finding nodes by what someone types.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::ops::ControlFlow;
use std::sync::Arc;

use axum::extract::State;
use serde_json::json;

use super::Reply;
use super::context::Api;
use super::request::{At, Ever, Names, Page, Params};
use tiestream_core::Stop;
use tiestream_formats::{Attributes, compose, plainly};

/// How well a node fits, the best first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Fit {
    Id,
    /// Its id or name as it is written.
    Exact,
    /// The same words, but for their case, accents and order.
    Same,
    /// Each word that was typed starts one of its id or name.
    Starts,
    /// Each is somewhere in those or in its attributes.
    Holds,
}

struct Query<'a> {
    text: String,
    words: Vec<String>,
    attributes: &'a Attributes,
}

fn sorted_words(plain: &str) -> Vec<&str> {
    let mut words: Vec<&str> =
        plain.split(|it: char| it.is_whitespace() || it == ',').filter(|it| !it.is_empty()).collect();
    words.sort_unstable();
    words
}

impl Query<'_> {
    fn new<'a>(text: &str, attributes: &'a Attributes) -> Query<'a> {
        let words = sorted_words(&plainly(text)).into_iter().map(String::from).collect();
        Query { text: compose(text).into(), words, attributes }
    }

    fn fit(&self, id: &str) -> Option<Fit> {
        let described = self.attributes.by_node.get(id);
        let name = described.and_then(|it| it.name.as_deref()).unwrap_or_default();
        let own = [id, name].map(plainly);
        let values = || described.into_iter().flat_map(|it| &it.values);
        let holds =
            |word: &String| own.iter().any(|it| it.contains(word)) || values().any(|it| plainly(it).contains(word));
        self.words.iter().all(holds).then_some(())?;
        let starts = |word: &String| {
            let is_start = |text: &str, at: usize| !text[..at].ends_with(char::is_alphanumeric);
            own.iter().any(|text| text.match_indices(word).any(|(at, _)| is_start(text, at)))
        };
        Some(match () {
            () if id == self.text => Fit::Id,
            () if self.words.is_empty() => Fit::Holds,
            () if [id, name].contains(&self.text.trim()) => Fit::Exact,
            () if own.iter().any(|text| sorted_words(text) == self.words) => Fit::Same,
            () if self.words.iter().all(starts) => Fit::Starts,
            () => Fit::Holds,
        })
    }
}

pub(super) async fn search(
    State(api): State<Arc<Api>>,
    Names([graph]): Names<1>,
    at: At,
    page: Page,
    Params(Ever { ever }): Params<Ever>,
) -> Reply {
    let view = api.view(&graph, at).await?;
    let history = match ever && api.queries.history.has_windows() {
        true => api.look_back(&graph, |history, _| Ok(history)).await?,
        false => None,
    };
    let attributes = api.offer.attributes.clone();
    let answer = move |stop: &Stop| {
        let (snapshot, query) = (&view.snapshot, Query::new(&page.q, &attributes));
        // One that has only adopted something is found by its id alone.
        let adopter = snapshot.number(&query.text).filter(|&node| node as usize >= snapshot.node_count());
        let present =
            snapshot.undirected().nodes().chain(adopter).map(|node| (snapshot.name(node), view.ties_of(node).len()));
        let mut found: Vec<_> = present.filter_map(|(id, degree)| Some((query.fit(id)?, degree, id))).collect();
        let mut absent = BTreeMap::<String, Fit>::new();
        if let Some(history) = history {
            let room = page.limit().saturating_sub(found.len());
            let mut has_exact = query.words.is_empty() || found.iter().any(|&(fit, ..)| fit <= Fit::Same);
            let mut consider = |id: &str| {
                let fit = query.fit(id).filter(|&fit| fit <= Fit::Same || absent.len() < room);
                if let Some(fit) = fit.filter(|_| snapshot.number(id).is_none() && absent.len() < 2 * page.limit()) {
                    absent.insert(id.into(), fit);
                    has_exact |= fit <= Fit::Same;
                }
                if has_exact && absent.len() >= room { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
            };
            // All who share a name must be offered, so the whole file is looked through.
            let mut described: Vec<&String> = attributes.by_node.keys().filter(|id| query.fit(id).is_some()).collect();
            described.sort_unstable_by_key(|id| (query.fit(id), *id));
            described.into_iter().for_each(|id| _ = consider(id));
            history.each_node(stop, consider)?;
        }
        found.extend(absent.iter().map(|(id, &fit)| (fit, 0, id.as_str())));
        found.sort_by_key(|&(fit, degree, _)| (fit, Reverse(degree)));
        let nodes = page.of(found.iter()).map(|&(fit, degree, id)| match fit <= Fit::Same {
            true => json!({"node": id, "degree": degree, "is_exact": true}),
            false => json!({"node": id, "degree": degree}),
        });
        page.reply(&json!({"graph": graph, "window_end": view.window_end}), "nodes", found.len(), nodes)
    };
    api.one_at_a_time(answer).await
}
