//! Making a record fit that is too large for one message.

use base64::Engine as _;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::{Map, Value};

use super::write::write_json;
use crate::encoded::EncodedMessage;

/// Room for `"part"` and `"parts"`.
const NUMBERING: usize = 48;

fn size(value: &impl serde::Serialize) -> usize {
    let mut bytes = Vec::new();
    write_json(value, &mut bytes);
    bytes.len()
}

/// Few messages need this, so it reads the line again. To keep the fields of each would cost more than writing it.
pub fn fit(message: &EncodedMessage, limit: usize) -> Option<Vec<Vec<u8>>> {
    let fields = serde_json::from_slice(message.value).ok()?;
    if message.kind == "dead_letter" {
        Some(vec![cut_dead_letter(fields, limit)?])
    } else {
        split_record(fields, limit)
    }
}

/// Keeps as much of the input's start as fits and, if none does, of the cause's.
fn cut_dead_letter(mut letter: Map<String, Value>, limit: usize) -> Option<Vec<u8>> {
    let text = |key: &str| letter.get(key).and_then(Value::as_str);
    let mut cause = text("cause")?.to_owned();
    let mut input = match text("input_base64") {
        Some(encoded) => BASE64.decode(encoded).ok()?,
        None => text("input")?.into(),
    };
    letter.insert("truncated".into(), true.into());
    while size(&letter) > limit {
        if !input.is_empty() {
            input.truncate(input.len() * 7 / 8);
        } else if !cause.is_empty() {
            cause.truncate(cause.floor_char_boundary(cause.len() * 7 / 8));
        } else {
            return None;
        }
        letter["cause"] = cause.as_str().into();
        match letter.get_mut("input_base64") {
            Some(encoded) => *encoded = BASE64.encode(&input).into(),
            None => input.truncate(input.utf8_chunks().next().map_or(0, |whole| whole.valid().len())),
        }
        letter["input"] = String::from_utf8_lossy(&input).into();
    }
    let mut bytes = Vec::new();
    write_json(&letter, &mut bytes);
    Some(bytes)
}

/// Cuts a record's longest list so that each part is at most `limit` bytes. Every part repeats the other fields.
/// If those take half of a part, further lists are cut too, and each part has entries of only one of them.
/// Returns `None` if no cutting is enough.
fn split_record(record: Map<String, Value>, limit: usize) -> Option<Vec<Vec<u8>>> {
    let parts = split_object(record, limit.checked_sub(NUMBERING)?)?;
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
    let longest = |object: &mut Map<String, Value>| {
        let filled = object.iter_mut().filter(|(_, value)| value.as_array().is_some_and(|list| !list.is_empty()));
        let (key, list) = filled.max_by_key(|(_, value)| size(value))?;
        Some((key.clone(), std::mem::take(list.as_array_mut()?)))
    };
    let mut cut = vec![longest(&mut object)?];
    while size(&object) > limit / 2
        && let Some(next) = longest(&mut object)
    {
        cut.push(next);
    }
    let parts = cut.into_iter().rev().map(|(key, list)| split_list(&object, &key, list, limit));
    Some(parts.collect::<Option<Vec<_>>>()?.concat())
}

fn split_list(
    object: &Map<String, Value>,
    key: &str,
    list: Vec<Value>,
    limit: usize,
) -> Option<Vec<Map<String, Value>>> {
    let room = limit.checked_sub(size(object))?;
    let mut lists = vec![Vec::new()];
    let mut used = 0;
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
        part.insert(key.into(), list.into());
        part
    };
    Some(lists.into_iter().map(part).collect())
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    fn fields(object: &Value) -> Map<String, Value> {
        object.as_object().unwrap().clone()
    }

    #[test]
    fn parts_fit_and_add_up_to_the_record() {
        let ids: Vec<String> = (0..500).map(|id| format!("node-{id}")).collect();
        let record = json!({"type": "brokers", "size": 502, "teams": [{"radius": 1, "nodes": ids, "members": ids}, {"radius": 2, "nodes": ["x", "y"]}]});
        let parts = split_record(fields(&record), 400).unwrap();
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
        let details =
            parts.iter().map(|bytes| serde_json::from_slice::<Value>(bytes).unwrap()["teams"][0]["members"].clone());
        assert_eq!(details.filter_map(|list| list.as_array().cloned()).flatten().collect::<Vec<_>>(), ids);
        assert_eq!(members, ids.into_iter().chain(["x".into(), "y".into()]).map(Value::from).collect::<Vec<_>>());
        assert_eq!(split_record(fields(&json!({"type":"tie","a":"a name that is much too long for it"})), 60), None);
    }

    #[test]
    fn a_dead_letter_keeps_the_start_of_its_input_in_whole_characters() {
        let letter = json!({"type": "dead_letter", "cause": "why ".repeat(40), "input": "é".repeat(999)});
        for limit in 80..400 {
            let bytes = cut_dead_letter(fields(&letter), limit).unwrap();
            let cut: Value = serde_json::from_slice(&bytes).unwrap();
            let input = cut["input"].as_str().unwrap();
            assert!(bytes.len() <= limit && cut["truncated"] == true && input.chars().all(|letter| letter == 'é'));
            assert!(limit < 300 || !input.is_empty());
        }
    }
}
