//! Records as flat rows, for tables and CSV.

use serde_json::Value;

use crate::record::{Body, Record};

pub(super) type Cells = Vec<(String, Value)>;

/// The fields that a kind of record adds to `type`, `graph` and `window_end`.
pub(crate) fn members(body: &Body) -> Cells {
    let Ok(Value::Object(members)) = serde_json::to_value(body) else { return Cells::new() };
    members.into_iter().filter(|(key, _)| key != "type").collect()
}

/// A record's own cells, and a row of further cells for each entry of its lists. There is at least one such row.
///
/// Ids from a plain list go in the column `node`, `per_row` to a row.
pub(super) fn flatten(record: &Record, per_row: usize) -> (Cells, Vec<Cells>) {
    let end = record.window_end.map_or(Value::Null, |end| end.to_string().into());
    let head = [("graph".into(), record.graph.into()), ("window_end".into(), end)];
    let mut members = members(&record.body);
    // The sources are the effectors in more detail, and each has one row.
    if members.iter().any(|(key, _)| key == "sources") {
        members.retain(|(key, _)| key != "effectors");
    }
    let (own, mut rows) = split(head.into_iter().chain(members), per_row);
    if own.iter().any(|(key, _)| key == "node") {
        for (key, _) in rows.iter_mut().flatten().filter(|(key, _)| key == "node") {
            *key = "candidate".into();
        }
    }
    (own, rows)
}

fn split(members: impl IntoIterator<Item = (String, Value)>, per_row: usize) -> (Cells, Vec<Cells>) {
    let mut own = Cells::new();
    let mut rows = Vec::new();
    for (key, value) in members {
        let Value::Array(entries) = value else {
            own.push((key, value));
            continue;
        };
        let ids: Vec<&str> = entries.iter().filter_map(Value::as_str).collect();
        let set_off = |id: &&str| if per_row > 1 && id.contains(',') { format!("\"{id}\"") } else { id.to_string() };
        rows.extend(
            ids.chunks(per_row)
                .map(|ids| vec![("node".into(), ids.iter().map(set_off).collect::<Vec<_>>().join(", ").into())]),
        );
        for entry in entries {
            if let Value::Object(members) = entry {
                let (own, inner) = split(members, per_row);
                rows.extend(inner.into_iter().map(|row| [own.clone(), row].concat()));
            }
        }
    }
    rows.resize(rows.len().max(1), Cells::new());
    (own, rows)
}
