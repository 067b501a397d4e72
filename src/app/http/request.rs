//! The parts of a request that many routes share.

use axum::extract::rejection::QueryRejection;
use axum::extract::{FromRequestParts, Path, Query};
use axum::http::StatusCode;
use axum::http::request::Parts;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{ApiError, Reply, reply};
use tiestream_core::{Time, printable};
use tiestream_formats::{TimeParser, compose};

const DEFAULT_LIMIT: usize = 100;
const MAX_LIMIT: usize = 5000;

/// A route's own parameters.
pub(super) struct Params<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Params<T> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Params<T>, ApiError> {
        let unclear = |error: QueryRejection| {
            let cause: String = printable(&error.body_text()).chars().take(300).collect();
            ApiError(StatusCode::BAD_REQUEST, format!("{cause}: see /v1/openapi.json"))
        };
        Query::try_from_uri(&parts.uri).map(|Query(params)| Params(params)).map_err(unclear)
    }
}

/// The time that `at` asks about. `None` is now.
#[derive(Clone, Copy)]
pub(super) struct At(pub Option<Time>);

impl<S: Sync> FromRequestParts<S> for At {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<At, ApiError> {
        #[derive(Deserialize)]
        struct Given {
            at: Option<String>,
        }
        let Params(Given { at }) = Params::from_request_parts(parts, state).await?;
        let unclear = |_| {
            ApiError(
                StatusCode::BAD_REQUEST,
                "write `at` as 2024-03-21T14:30:00Z, with any + as %2B, or as seconds since 1970".into(),
            )
        };
        at.map(|text| TimeParser::default().parse(&text, None).map_err(unclear)).transpose().map(At)
    }
}

#[derive(Deserialize)]
pub(super) struct Ever {
    /// Whether those outside the window are wanted too.
    #[serde(default)]
    pub ever: bool,
}

/// The graph and the node in a path, composed as the input's names are. The query may give either instead, since no
/// browser can send a path with `.` or `..` in it.
pub(super) struct Names<const N: usize>(pub [String; N]);

impl<S: Send + Sync, const N: usize> FromRequestParts<S> for Names<N> {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Names<N>, ApiError> {
        let names = Path::<Vec<String>>::from_request_parts(parts, state)
            .await
            .ok()
            .and_then(|Path(names)| names.try_into().ok());
        let mut names: [String; N] =
            names.ok_or_else(|| ApiError(StatusCode::BAD_REQUEST, "percent-encode names as UTF-8".into()))?;
        #[derive(Deserialize)]
        struct Instead {
            graph: Option<String>,
            id: Option<String>,
        }
        let Params(Instead { graph, id }) = Params::from_request_parts(parts, state).await?;
        let replaceable = if parts.uri.path().split('/').nth(4) == Some("nodes") { 2 } else { 1 };
        for (name, instead) in names.iter_mut().zip([graph, id]).take(replaceable) {
            *name = instead.unwrap_or(std::mem::take(name));
        }
        Ok(Names(names.map(|name| compose(&name).into())))
    }
}

#[derive(Deserialize)]
pub(super) struct Page {
    #[serde(default)]
    pub offset: usize,
    limit: Option<usize>,
    #[serde(default)]
    pub q: String,
    #[serde(default)]
    pub communities: bool,
    #[serde(default)]
    pub reasons: bool,
}

impl<S: Sync> FromRequestParts<S> for Page {
    type Rejection = ApiError;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Page, ApiError> {
        let unclear = |_: QueryRejection| {
            ApiError(
                StatusCode::BAD_REQUEST,
                "offset and limit are whole numbers, and a switch is true or false".into(),
            )
        };
        let Query(page) = Query::<Page>::try_from_uri(&parts.uri).map_err(unclear)?;
        match page.limit() {
            1..=MAX_LIMIT => Ok(page),
            _ => Err(ApiError(StatusCode::BAD_REQUEST, format!("limit must be from 1 to {MAX_LIMIT}"))),
        }
    }
}

#[derive(Serialize)]
struct Paged<'a, T> {
    #[serde(flatten)]
    about: &'a serde_json::Value,
    total: usize,
    next_offset: Option<usize>,
    #[serde(flatten)]
    list: std::collections::BTreeMap<&'a str, Vec<T>>,
}

impl Page {
    pub fn limit(&self) -> usize {
        self.limit.unwrap_or(DEFAULT_LIMIT)
    }

    pub fn of<T>(&self, all: impl Iterator<Item = T>) -> impl Iterator<Item = T> {
        all.skip(self.offset).take(self.limit())
    }

    /// One page of a list called `name`, beside the fields of `about`.
    pub fn reply<T: Serialize>(
        &self,
        about: &serde_json::Value,
        name: &str,
        total: usize,
        page: impl IntoIterator<Item = T>,
    ) -> Reply {
        let next_offset = Some(self.offset.saturating_add(self.limit())).filter(|&next| next < total);
        Ok(reply(
            StatusCode::OK,
            &Paged { about, total, next_offset, list: [(name, page.into_iter().collect())].into() },
        ))
    }
}
