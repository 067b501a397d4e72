//! Splitting a record that is too large for one message.

use serde_json::{Map, Value};

use super::json::write_json;

/// Room for `"part"` and `"parts"`.
const NUMBERING: usize = 48;

fn size(value: &impl serde::Serialize) -> usize {
    let mut bytes = Vec::new();
    write_json(value, &mut bytes);
    bytes.len()
}

/// Cuts a record's longest list so that each part is at most `limit` bytes. Every part repeats the other fields.
/// Returns `None` if no cutting is enough.
pub(super) fn split_record(json: &[u8], limit: usize) -> Option<Vec<Vec<u8>>> {
    let parts = split_object(serde_json::from_slice(json).ok()?, limit.checked_sub(NUMBERING)?)?;
    let count = parts.len();
    let number = |(index, mut part): (usize, Map<String, Value>)| {
        part.extend([("part".into(), (index + 1).into()), ("parts".into(), count.into())]);
        let mut bytes = Vec::new();
        write_json(&part, &mut bytes);
        bytes
    };
    Some(parts.into_iter().enumerate().map(number).collect())
}

fn split_object(mut object: Map<String, Value>, limit: usize) -> Option<Vec<Map<String, Value>>> {
    let (key, list) = object.iter_mut().filter(|(_, value)| value.is_array()).max_by_key(|(_, value)| size(value))?;
    let (key, list) = (key.clone(), std::mem::take(list.as_array_mut()?));
    let room = limit.checked_sub(size(&object))?;
    let (mut lists, mut used) = (vec![Vec::new()], 0);
    for element in list {
        let pieces = match element {
            Value::Object(inner) if size(&inner) >= room => {
                split_object(inner, room.checked_sub(1)?)?.into_iter().map(Value::Object).collect()
            }
            whole => vec![whole],
        };
        for piece in pieces {
            let length = Some(size(&piece) + 1).filter(|&length| length <= room)?;
            if used + length > room {
                lists.push(Vec::new());
                used = 0;
            }
            used += length;
            lists.last_mut()?.push(piece);
        }
    }
    let part = |list: Vec<Value>| {
        let mut part = object.clone();
        part.insert(key.clone(), list.into());
        part
    };
    Some(lists.into_iter().map(part).collect())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn parts_fit_and_add_up_to_the_record() {
        let ids: Vec<String> = (0..500).map(|id| format!("node-{id}")).collect();
        let record = json!({"type": "brokers", "size": 502, "teams": [{"radius": 1, "nodes": ids}, {"radius": 2, "nodes": ["x", "y"]}]});
        let parts = split_record(record.to_string().as_bytes(), 400).unwrap();
        let mut members = Vec::new();
        for (index, bytes) in parts.iter().enumerate() {
            let part: Value = serde_json::from_slice(bytes).unwrap();
            assert!(bytes.len() <= 400);
            assert_eq!(
                [&part["part"], &part["parts"], &part["size"]],
                [index + 1, parts.len(), 502].map(Value::from).each_ref()
            );
            members.extend(
                part["teams"].as_array().unwrap().iter().flat_map(|team| team["nodes"].as_array().unwrap().clone()),
            );
        }
        assert_eq!(members, ids.into_iter().chain(["x".into(), "y".into()]).map(Value::from).collect::<Vec<_>>());
        assert_eq!(split_record(br#"{"type":"tie","a":"a name that is much too long for it"}"#, 60), None);
    }
}
