//! Records as flat rows, for tables and CSV.

use serde_json::Value;

use crate::record::{Body, Record};

/// Lists of ids that get no rows where another list has the same nodes in detail.
const IN_DETAIL: [(&str, &str); 2] = [("effectors", "sources"), ("nodes", "members")];
/// Short lists that describe a row, and get no rows of their own.
const IN_ONE_CELL: [&str; 2] = ["cuts_off", "communities"];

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
    let (own, mut rows) = split(head.into_iter().chain(members(&record.body)).collect(), per_row);
    if own.iter().any(|(key, _)| key == "node") {
        for (key, _) in rows.iter_mut().flatten().filter(|(key, _)| key == "node") {
            *key = "candidate".into();
        }
    }
    (own, rows)
}

fn split(mut members: Cells, per_row: usize) -> (Cells, Vec<Cells>) {
    for (ids, details) in IN_DETAIL {
        if members.iter().any(|(key, list)| key == details && list.as_array().is_some_and(|list| !list.is_empty())) {
            members.retain(|(key, _)| key != ids);
        }
    }
    let mut own = Cells::new();
    let mut rows = Vec::new();
    for (key, value) in members {
        let Value::Array(entries) = value else {
            own.push((key, value));
            continue;
        };
        if IN_ONE_CELL.contains(&&*key) {
            let texts: Vec<String> =
                entries.iter().map(|entry| entry.as_str().map_or(entry.to_string(), String::from)).collect();
            own.push((key, if texts.is_empty() { Value::Null } else { texts.join(", ").into() }));
            continue;
        }
        let ids: Vec<&str> = entries.iter().filter_map(Value::as_str).collect();
        let text = |ids: &[&str]| if per_row > 1 { list_ids(ids.iter().copied()) } else { ids.concat() };
        rows.extend(ids.chunks(per_row).map(|ids| vec![("node".into(), text(ids).into())]));
        for entry in entries {
            if let Value::Object(members) = entry {
                let (own, inner) = split(members.into_iter().collect(), per_row);
                rows.extend(inner.into_iter().map(|row| [own.clone(), row].concat()));
            }
        }
    }
    rows.resize(rows.len().max(1), Cells::new());
    (own, rows)
}

/// Ids with commas between. One that has a comma of its own is in quotes.
pub(super) fn list_ids<'a>(ids: impl Iterator<Item = &'a str>) -> String {
    let set_off = |id: &str| if id.contains(',') { format!("\"{id}\"") } else { id.to_string() };
    ids.map(set_off).collect::<Vec<_>>().join(", ")
}
