//! The body of formats 1 and 2. These types are frozen: a change of layout is a new module and a migration.

use std::collections::BTreeMap;

use bincode::{Decode, Encode};

use super::Checkpoint;
use crate::app::analyses::{Fields, Memories, Memory};
use tiestream_core::{EngineImage, TenantImage, TiesImage, Time, WindowImage, defer};

/// Times are microseconds since the epoch.
#[derive(Encode, Decode)]
pub(super) struct Body {
    /// The `--id` of the daemon, or empty if the checkpoint follows no consumer group.
    id: String,
    /// JSON, with the settings that shaped the window.
    position: String,
    milestones: Vec<Vec<(i64, u64)>>,
    closed: Option<i64>,
    latest_event: Option<i64>,
    graphs: Vec<Graph>,
    /// JSON: for each graph, the memory of its links. Those of other analyses are in it too, by name, under `OTHERS`.
    histories: String,
}

/// The lists are those of `WindowImage` and `TiesImage`.
#[derive(Encode, Decode)]
struct Graph {
    name: String,
    changed_at: Option<i64>,
    nodes: Vec<String>,
    items: Vec<String>,
    edges: Vec<[u32; 2]>,
    vacant: Vec<u32>,
    /// Each time is the step from the contact before, which is small.
    contacts: Vec<(i64, u32, u8)>,
    amounts: Vec<u64>,
    adoptions: Vec<(i64, u32, u32)>,
    waiting: Vec<(i64, u32, u32, Option<u64>)>,
    ties: Option<Ties>,
}

#[derive(Encode, Decode)]
struct Ties {
    prices: Vec<(u32, u32, u64)>,
    priced_strong: Vec<u32>,
    refined_strong: Vec<u32>,
    rings: Vec<u32>,
}

fn convert<A, B>(list: impl IntoIterator<Item = A>, each: impl FnMut(A) -> B) -> Vec<B> {
    list.into_iter().map(each).collect()
}

/// The first releases had only this memory, and pass over the member that has the others.
const FIRST: &str = "links";
const OTHERS: &str = "other_memories";

fn write_memories(memories: Memories) -> serde_json::Result<String> {
    let mut stored = BTreeMap::new();
    for (graph, mut by_analysis) in memories {
        let mut fields = by_analysis.remove(FIRST).unwrap_or_default().to_fields()?;
        if !by_analysis.is_empty() {
            fields.put(OTHERS, &by_analysis);
        }
        stored.insert(graph, fields);
    }
    serde_json::to_string(&stored)
}

fn read_memories(json: &str) -> serde_json::Result<Memories> {
    let of_graph = |(graph, mut fields): (String, Fields)| {
        let mut by_analysis: BTreeMap<String, Memory> = fields.get(OTHERS)?;
        fields.0.remove(OTHERS);
        by_analysis.insert(FIRST.into(), fields.into());
        Ok((graph, by_analysis))
    };
    serde_json::from_str::<BTreeMap<String, Fields>>(json)?.into_iter().map(of_graph).collect()
}

impl Body {
    pub fn from_checkpoint(
        Checkpoint { id, position, milestones, engine, memories }: Checkpoint,
    ) -> serde_json::Result<Body> {
        Ok(Body {
            id,
            position: serde_json::to_string(&position)?,
            milestones: convert(milestones, |list| convert(list, |(time, offset)| (time.as_micros(), offset))),
            closed: engine.closed.map(Time::as_micros),
            latest_event: engine.latest_event.map(Time::as_micros),
            graphs: convert(engine.graphs, Graph::from_image),
            histories: write_memories(memories)?,
        })
    }

    pub fn into_checkpoint(self) -> serde_json::Result<Checkpoint> {
        Ok(Checkpoint {
            id: self.id,
            memories: read_memories(&self.histories)?,
            position: serde_json::from_str(&self.position)?,
            milestones: convert(self.milestones, |list| {
                convert(list, |(time, offset)| (Time::from_micros(time), offset)).into()
            }),
            engine: EngineImage {
                parts: None,
                closed: self.closed.map(Time::from_micros),
                latest_event: self.latest_event.map(Time::from_micros),
                graphs: convert(self.graphs, Graph::into_image),
            },
        })
    }
}

impl Graph {
    fn from_image(TenantImage { name, window, ties, changed_at }: TenantImage) -> Graph {
        let window = window();
        let mut previous = 0;
        let mut step = |time: Time| time.as_micros() - std::mem::replace(&mut previous, time.as_micros());
        Graph {
            name,
            changed_at: changed_at.map(Time::as_micros),
            nodes: convert(window.nodes, String::from),
            items: convert(window.items, String::from),
            edges: window.edges,
            vacant: window.vacant,
            contacts: convert(window.contacts, |(time, edge, sender)| (step(time), edge, sender)),
            amounts: window.amounts,
            adoptions: convert(window.adoptions, |(time, node, item)| (time.as_micros(), node, item)),
            waiting: convert(window.waiting, |(time, src, target, amount)| (time.as_micros(), src, target, amount)),
            ties: ties.map(|ties| ties()).map(|TiesImage { prices, priced_strong, refined_strong, rings }| Ties {
                prices,
                priced_strong,
                refined_strong,
                rings,
            }),
        }
    }

    fn into_image(self) -> TenantImage {
        let mut previous = 0i64;
        let mut time_after = |step| {
            previous = previous.saturating_add(step);
            Time::from_micros(previous)
        };
        let window = WindowImage {
            nodes: convert(self.nodes, Into::into),
            items: convert(self.items, Into::into),
            edges: self.edges,
            vacant: self.vacant,
            contacts: convert(self.contacts, |(step, edge, sender)| (time_after(step), edge, sender)),
            amounts: self.amounts,
            adoptions: convert(self.adoptions, |(time, node, item)| (Time::from_micros(time), node, item)),
            waiting: convert(self.waiting, |(time, src, target, amount)| {
                (Time::from_micros(time), src, target, amount)
            }),
        };
        let ties = self.ties.map(|Ties { prices, priced_strong, refined_strong, rings }| TiesImage {
            prices,
            priced_strong,
            refined_strong,
            rings,
        });
        let window = defer(|| window);
        let ties = ties.map(|ties| defer(|| ties));
        TenantImage { name: self.name, window, ties, changed_at: self.changed_at.map(Time::from_micros) }
    }
}

/// Every later release must pass these. The fixture, which is of standard input, leaves most of these fields empty.
#[cfg(test)]
mod tests {
    use serde_json::{Value, json};

    use tiestream_connectors::position::Position;
    use tiestream_core::links::History;

    /// Whether `written` has all that `stored` has. It may have gained fields.
    fn keeps(written: &Value, stored: &Value) -> bool {
        match (written, stored) {
            (_, Value::Object(fields)) => fields.iter().all(|(name, value)| keeps(&written[name], value)),
            (Value::Array(new), Value::Array(old)) => {
                new.len() == old.len() && new.iter().zip(old).all(|(new, old)| keeps(new, old))
            }
            _ => written == stored,
        }
    }

    fn survives<T: serde::Serialize + serde::de::DeserializeOwned>(stored: Value) -> bool {
        keeps(&serde_json::to_value(serde_json::from_value::<T>(stored.clone()).unwrap()).unwrap(), &stored)
    }

    #[test]
    fn no_field_of_a_position_is_lost() {
        let progress = json!({"shape": "s", "ties": "all", "closed": 1, "closing": 2, "latest": 3, "suspects": [4],
            "from": 5, "history_until": 6, "epoch": 7, "has_lost_graphs": true, "owner": 8, "commits": 9,
            "unfinished": [{"analysis": "links", "window_end": 10, "graphs": ["g"]}], "dialect": ["JsonLines", null],
            "first_partitions": 11, "sample": "x", "reading": {"columns": 1, "where": 2, "jq": 3, "flags": {"format": 4}},
            "held": {"events": 12, "digest": 13, "since": 14, "has_skipped": true, "steps": [[15, 16, 17]]}});
        let entry = json!({"topic": "t", "partition": 1, "topic_id": "i", "oldest": 2, "at_tick": 3, "next": 4,
            "future": [[5, 6, 7]]});
        assert!(survives::<Position>(json!({"progress": progress, "bookmarks": [entry]})));
        assert!(!survives::<Position>(json!({"bookmarks": [{"renamed": 4}]})));
    }

    #[test]
    fn no_field_of_a_history_is_lost() {
        let offer = json!({"node": "a", "candidates": [["b", 3], ["c", null]], "recommended": 1, "distance_sum": 2,
            "savings": [[1, 4]]});
        let bands = vec![[2, 1]; 24];
        assert!(survives::<History>(
            json!({"offers": [offer], "directed": true, "bands": bands, "recommended": 5, "accepted": 6})
        ));
    }
}
