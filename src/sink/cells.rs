//! Records as flat rows, for tables and CSV.

use serde_json::Value;

use crate::record::{Body, Record};

pub(super) type Cells = Vec<(String, Value)>;

/// The fields that a kind of record adds to `type`, `graph` and `window_end`.
pub(super) fn members(body: &Body) -> Cells {
    let Ok(Value::Object(members)) = serde_json::to_value(body) else { return Cells::new() };
    members.into_iter().filter(|(key, _)| key != "type").collect()
}

/// A record's one row.
pub(super) fn rows(record: &Record) -> Vec<Cells> {
    let end = record.window_end.map_or(Value::Null, |end| end.to_string().into());
    let mut cells = vec![("graph".into(), record.graph.into()), ("window_end".into(), end)];
    cells.extend(members(&record.body));
    vec![cells]
}
