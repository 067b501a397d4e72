//! The settings of `--keep` and `--notify`.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::analyses::Schedule;
use super::settings::{Mode, parse_bytes};
use super::values::{Result, Values};
use crate::app::analyses::CHANGES;
use crate::app::notify::NotifyOptions;
use tiestream_connectors::{Endpoint, HttpClient, TlsFiles, parse_header, parse_url};
use tiestream_core::{EngineOptions, Period, Span};
use tiestream_formats::{Program, TableSet};
use tiestream_system::failure::UsageError;

/// A kept past holds these, since its windows and answers mean something only with them.
const KEPT_KEYS: [&str; 7] = [
    "window.size",
    "window.calendar",
    "window.decay_scale",
    "input.timezone",
    "analyses.on",
    "analyses.min_weight",
    "analyses.undirected",
];

#[derive(Clone)]
pub(crate) struct Keep {
    pub length: Span,
    pub most_bytes: u64,
    /// What `explore` needs to read it.
    pub settings: BTreeMap<String, String>,
}

pub(super) fn keep(values: &Values, engine: &EngineOptions) -> Result<Option<Keep>> {
    let most_bytes = values.required("limits.history", values.read("limits.history", parse_bytes)?)?;
    let parse = |text: &str| match text.parse::<Period>().map(Period::span) {
        _ if text.eq_ignore_ascii_case("all") => Ok(Span::LONGEST),
        Ok(length) if length > Span::ZERO => Ok(length),
        _ => Err("write a length such as 30d or 1y, or all"),
    };
    let Some(length) = values.read("state.keep", parse)? else { return Ok(None) };
    let cause = match engine.window.ticks() {
        // A command that has no state empties that key, in a config file that it shares with a daemon.
        _ if values.text("state.dir").is_none() && values.origin("state.dir").is_some() => return Ok(None),
        _ if values.text("state.dir").is_none() => "the past is kept on disk: pass --state-dir too",
        _ if values.text("cluster.addresses").is_some() => {
            "a past window is built again in one process, and a cluster is for windows that fit in none: leave out \
             --keep or --cluster"
        }
        None => "a window of all has only one tick: give a --slide too",
        Some(slide) => {
            let given = KEPT_KEYS.map(|key| (key, values.text(key).unwrap_or_default().to_owned()));
            let worked_out = [("window.slide", slide.to_string()), ("window.weight", engine.weight.to_string())];
            let settings = given.into_iter().chain(worked_out).map(|(key, value)| (key.into(), value)).collect();
            return Ok(Some(Keep { length, most_bytes, settings }));
        }
    };
    Err(values.invalid("state.keep", cause))
}

pub(super) fn notify(
    values: &Values,
    source: &Endpoint,
    schedule: &Schedule,
    records: &TableSet,
    mode: Mode,
) -> Result<Option<Arc<NotifyOptions>>> {
    let public_url = values.read("http.public_url", |text| match text.contains(['#', '?', '|', '>']) {
        true => Err("write the address of the dashboard's page, without ? or #"),
        false => parse_url(text),
    })?;
    let when = values.read("notify.when", Program::compile)?;
    // These two hold secrets, so no message repeats their values.
    let Some(url) = values.text("notify.url").filter(|_| mode == Mode::Live) else { return Ok(None) };
    let refuse = |cause: &str| UsageError(format!("--notify: {cause}"));
    let plain = url.split_once("://").is_none_or(|(_, rest)| !rest.split('/').next().unwrap_or(rest).contains('@'));
    plain.then_some(()).ok_or_else(|| refuse("give a user and a password as an Authorization in notify.headers"))?;
    parse_url(url).map_err(refuse)?;
    let headers = values.text("notify.headers").into_iter().flat_map(|text| text.split(',')).map(parse_header);
    let headers =
        headers.collect::<std::result::Result<_, _>>().map_err(|cure| UsageError(format!("notify.headers: {cure}")))?;
    let has_findings = schedule.iter().any(|&(kind, _)| kind == &CHANGES) && records.wants(&CHANGES.answers[0].record);
    if when.is_none() && !has_findings {
        return Err(refuse("it posts findings, and none are written: pass --analyses all,changes, or set notify.when"));
    }
    if *source != Endpoint::Standard && values.text("state.dir").is_none() {
        return Err(refuse("a post must outlast a crash, so it waits on disk: pass --state-dir too"));
    }
    let http = HttpClient::new(&TlsFiles { authority: values.optional("notify.ca_file")?, identity: None })?;
    let most_posts = values.count("limits.posts")? as usize;
    Ok(Some(Arc::new(NotifyOptions { url: url.into(), headers, http, when, public_url, most_posts })))
}
