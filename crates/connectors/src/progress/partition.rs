//! Where one partition stands. It is stored as JSON: a field may be added with a default, but none may be renamed.

use serde::{Deserialize, Serialize};

/// Where one partition stands. `oldest <= at_tick <= next`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct PartitionOffsets {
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

#[cfg(test)]
mod tests {
    use super::*;

    fn offsets(topic: &str, partition: i32, topic_id: &str) -> PartitionOffsets {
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
        let ours = offsets("t", 1, "x");
        assert_eq!(
            [("t", 1), ("t", 2), ("u", 1)].map(|(topic, number)| ours.is_for(&offsets(topic, number, "y"))),
            [true, false, false]
        );
        assert_eq!([None, Some(1), Some(2)].map(|shard| ours.is_in(shard)), [true, true, false]);
        let is_replaced = |(old, new)| offsets("t", 1, old).is_replaced_by(&offsets("t", 1, new));
        assert_eq!([("x", "y"), ("x", "x"), ("", "y"), ("x", "")].map(is_replaced), [true, false, false, false]);
        assert_eq!(
            ours.starting_at(9),
            PartitionOffsets { oldest: 9, at_tick: 9, next: 9, future: Vec::new(), ..ours.clone() }
        );
        assert_eq!(ours.name(), "topic t, partition 1");
    }
}
