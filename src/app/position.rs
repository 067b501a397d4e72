//! Where a stream stands. The window is a function of this alone, so the log can always rebuild it.
//!
//! These types are stored, as JSON, in Kafka's offset metadata and in checkpoints. A field may be added with a
//! default, but none may be renamed or removed.

use serde::{Deserialize, Serialize};

use crate::model::time::Time;

/// What holds for the whole stream.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Progress {
    /// The settings that shaped the window, as flags.
    pub shape: String,
    /// Which tie records were being written.
    pub ties: String,
    /// What tells the output from another, or from one that has replaced it. Empty if that is not known.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub output: String,
    /// The last tick closed.
    #[serde(with = "micros")]
    pub closed: Option<Time>,
    /// The time that ticks were being closed up to, if the position lies in the middle of that.
    #[serde(with = "micros")]
    pub closing: Option<Time>,
    /// The latest event time believed, and the jumps that wait for witnesses.
    #[serde(with = "micros")]
    pub latest: Option<Time>,
    pub suspects: Vec<i64>,
    /// The first and the last time of the events that wait for the clock.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub early: Option<(i64, i64)>,
    /// Earlier events are left out, because of `--start`.
    #[serde(with = "micros")]
    pub from: Option<Time>,
    /// Ticks before this hold replayed history, which only a checkpoint has.
    #[serde(with = "micros")]
    pub history_until: Option<Time>,
    /// How often the labels have been rebuilt. A checkpoint's labels are the readers' only if this is the same.
    pub epoch: u64,
    /// Readers may hold labels of graphs that the engine has never had, so each new graph starts with a reset.
    pub has_lost_graphs: bool,
    /// The process that wrote this, and how many commits the group has had.
    pub owner: u64,
    pub commits: u64,
    /// The analyses that were running, and that a crash would cut off.
    pub unfinished: Vec<Unfinished>,
    /// What was detected about the messages, which may not show it again.
    pub dialect: serde_json::Value,
    /// In a shard: how many partitions there were when the id began. `--start` does not hold for later ones.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub first_partitions: Option<i32>,
    /// In a shard: the fingerprints of some of its graphs.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub sample: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Unfinished {
    pub analysis: String,
    pub window_end: Option<i64>,
    /// `None` if there were too many to store.
    pub graphs: Option<Vec<String>>,
}

/// Where one partition stands. `oldest <= at_tick <= next`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct PartitionOffsets {
    pub topic: String,
    pub partition: i32,
    /// Changes when the topic is deleted and created again. Empty if the broker has no topic ids.
    pub topic_id: String,
    /// No earlier message has an event that the window still needs.
    pub oldest: u64,
    /// What `next` was when the last tick closed.
    pub at_tick: u64,
    pub next: u64,
    /// Runs of messages whose events from a time on were skipped as ahead of the clock, which they may not be
    /// when read again: the first offset, the last, and that time.
    pub future: Vec<(u64, u64, i64)>,
}

impl PartitionOffsets {
    /// The same partition, with nothing read before `offset`.
    pub fn starting_at(&self, offset: u64) -> PartitionOffsets {
        PartitionOffsets { oldest: offset, at_tick: offset, next: offset, future: Vec::new(), ..self.clone() }
    }

    pub fn is_for(&self, other: &PartitionOffsets) -> bool {
        self.topic == other.topic && self.partition == other.partition
    }

    /// Whether this shard reads the partition. Without shards, all are read.
    pub fn is_in(&self, shard: Option<i32>) -> bool {
        shard.is_none_or(|shard| shard == self.partition)
    }

    /// Whether `current` is the same partition of a topic that has been deleted and created again.
    pub fn is_replaced_by(&self, current: &PartitionOffsets) -> bool {
        self.topic_id != current.topic_id && !self.topic_id.is_empty() && !current.topic_id.is_empty()
    }

    pub fn name(&self) -> String {
        format!("topic {}, partition {}", self.topic, self.partition)
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Position {
    pub progress: Progress,
    /// One for each partition. A `Place` names its partition by the index here.
    #[serde(rename = "bookmarks")]
    pub offsets: Vec<PartitionOffsets>,
}

/// Times as microseconds since the epoch.
mod micros {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    use crate::model::time::Time;

    pub fn serialize<S: Serializer>(time: &Option<Time>, serializer: S) -> Result<S::Ok, S::Error> {
        time.map(Time::as_micros).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Time>, D::Error> {
        Ok(Option::deserialize(deserializer)?.map(Time::from_micros))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn entry(topic: &str, partition: i32, topic_id: &str) -> PartitionOffsets {
        PartitionOffsets {
            topic: topic.into(),
            partition,
            topic_id: topic_id.into(),
            oldest: 1,
            at_tick: 2,
            next: 3,
            future: vec![(1, 2, 3)],
        }
    }

    #[test]
    fn a_partition_is_known_by_topic_and_number_and_replaced_only_under_another_id() {
        let ours = entry("t", 1, "x");
        assert_eq!(
            [("t", 1), ("t", 2), ("u", 1)].map(|(topic, number)| ours.is_for(&entry(topic, number, "y"))),
            [true, false, false]
        );
        assert_eq!([None, Some(1), Some(2)].map(|shard| ours.is_in(shard)), [true, true, false]);
        let is_replaced = |(old, new)| entry("t", 1, old).is_replaced_by(&entry("t", 1, new));
        assert_eq!([("x", "y"), ("x", "x"), ("", "y"), ("x", "")].map(is_replaced), [true, false, false, false]);
        assert_eq!(
            ours.starting_at(9),
            PartitionOffsets { oldest: 9, at_tick: 9, next: 9, future: Vec::new(), ..ours.clone() }
        );
        assert_eq!(ours.name(), "topic t, partition 1");
    }

    #[test]
    fn stored_times_are_microseconds() {
        let progress: Progress = serde_json::from_str(r#"{"closed":5000000}"#).unwrap();
        assert_eq!(progress.closed, Some(Time::from_secs(5)));
        assert_eq!(serde_json::to_value(progress).unwrap()["closed"], 5_000_000);
    }
}
