//! Picking records, and gathering those of one graph and tick into a post.

use std::sync::Arc;

use serde_json::value::RawValue;
use serde_json::{Value, json};

use super::{NotifyOptions, text};
use crate::app::analyses::CHANGES;
use crate::app::config::Settings;
use tiestream_core::{Record, Time, WindowShape};
use tiestream_formats::{Attributes, TableSet, write_json};
use tiestream_system::clock;
use tiestream_system::metrics::METRICS;
use tiestream_system::throttle::Throttle;

/// A post ends with the record that brings it to either of these. Receivers refuse large ones.
const MAX_RECORDS: usize = 100;
const MAX_BYTES: usize = 128 << 10;

struct Draft {
    graph: String,
    window_end: Option<Time>,
    /// Each with its sentence.
    records: Vec<(Box<RawValue>, String)>,
}

pub(crate) struct Watch {
    options: Arc<NotifyOptions>,
    written: TableSet,
    window: WindowShape,
    attributes: Arc<Attributes>,
    draft: Option<Draft>,
    /// Whether the last record was picked, so that the next may well belong with it.
    pub is_in_post: bool,
    posts: Vec<String>,
    throttle: Throttle,
}

impl Watch {
    pub fn new(settings: &Settings) -> Option<Watch> {
        Some(Watch {
            options: settings.notify.clone()?,
            written: settings.records.clone(),
            window: settings.engine.window,
            attributes: settings.suite.attributes.clone(),
            draft: None,
            is_in_post: false,
            posts: Vec::new(),
            throttle: Throttle::default(),
        })
    }

    #[inline]
    pub fn record(&mut self, record: &Record) {
        self.is_in_post = false;
        let kind = record.body.record_type();
        if (self.options.when.is_some() || std::ptr::eq(kind, &CHANGES.answers[0].record)) && self.written.wants(kind) {
            self.consider(record);
        }
    }

    fn consider(&mut self, record: &Record) {
        let mut json = Vec::new();
        write_json(record, &mut json);
        let json = String::from_utf8(json).unwrap_or_default();
        let verdict = match self.options.when.as_ref().map_or(Ok(Some(Value::Bool(true))), |when| when.verdict(&json)) {
            Ok(Some(verdict)) => verdict,
            Ok(None) => return,
            Err(cause) => {
                METRICS.notify.condition_errors.inc();
                if self.throttle.allows(clock::now()) {
                    let kind = record.body.record_type().name;
                    tracing::warn!(
                        "notify.when fails on a {kind} record ({cause}): start it with select(.type == \"…\")"
                    );
                }
                return;
            }
        };
        let value: Value = serde_json::from_str(&json).unwrap_or_default();
        let sentence = verdict.as_str().map_or_else(|| text::sentence(&value, &self.attributes), String::from);
        let head =
            || json!({"type": value["type"], "graph": record.graph, "window_end": record.window_end, "is_cut": true});
        let Ok(raw) = RawValue::from_string(if json.len() > MAX_BYTES { head().to_string() } else { json }) else {
            return;
        };
        if self
            .draft
            .as_ref()
            .is_some_and(|draft| (&*draft.graph, draft.window_end) != (record.graph, record.window_end))
        {
            self.end_post();
        }
        let new = || Draft { graph: record.graph.into(), window_end: record.window_end, records: Vec::new() };
        let records = &mut self.draft.get_or_insert_with(new).records;
        records.push((raw, sentence));
        self.is_in_post =
            records.len() < MAX_RECORDS && records.iter().map(|(raw, _)| raw.get().len()).sum::<usize>() < MAX_BYTES;
        if !self.is_in_post {
            self.end_post();
        }
    }

    /// Chat servers give meanings of their own to members such as `type` and `channel`, so it has none of those.
    fn end_post(&mut self) {
        #[derive(serde::Serialize)]
        struct Post<'a> {
            id: String,
            text: String,
            graph: &'a str,
            window_end: Option<Time>,
            link: Option<String>,
            records: Vec<&'a RawValue>,
        }
        let Some(Draft { graph, window_end, records }) = self.draft.take() else { return };
        let (records, sentences): (Vec<&RawValue>, Vec<&str>) =
            records.iter().map(|(raw, text)| (&**raw, &**text)).unzip();
        let id = tiestream_core::changes::key_of(&records.iter().map(|raw| raw.get()).collect::<String>());
        let link = self.options.public_url.as_deref().map(|url| text::link(url, &graph, window_end));
        let text = text::message(&graph, window_end, self.window, &sentences, link.as_deref());
        let post = Post { id: format!("{id:016x}"), text, graph: &graph, window_end, link, records };
        self.posts.extend(serde_json::to_string(&post));
    }

    pub fn take(&mut self) -> Vec<String> {
        self.end_post();
        std::mem::take(&mut self.posts)
    }
}
