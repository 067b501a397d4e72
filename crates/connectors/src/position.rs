//! Where a stream stands. The window is a function of this alone, so the log can always rebuild it.
//!
//! These types are stored, as JSON, in Kafka's offset metadata and in checkpoints. A field may be added with a
//! default, but none may be renamed or removed.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use crate::progress::{Held, PartitionOffsets, WatermarkState, micros};
use tiestream_core::Time;

/// What holds for the whole stream.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Progress {
    /// The settings that shaped the window, as flags.
    pub shape: String,
    /// Which tie records were being written.
    pub ties: String,
    /// What tells the output from another, or from one that has replaced it. Empty if that is not known.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub output: String,
    /// The identity of the topic that holds the current ties as of this position. Empty if none does.
    #[serde(skip_serializing_if = "String::is_empty")]
    pub current_ties: String,
    /// How the events were chosen and read. `None` if an earlier release wrote this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reading: Option<Reading>,
    /// What a rebuild must find. `None` without a log, after a gap, and if an earlier release wrote this.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub held: Option<Held>,
    /// The last tick closed.
    #[serde(with = "micros")]
    pub closed: Option<Time>,
    /// The time that ticks were being closed up to, if the position lies in the middle of that.
    #[serde(with = "micros")]
    pub closing: Option<Time>,
    #[serde(flatten)]
    pub watermark: WatermarkState,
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
    #[serde(skip_serializing_if = "CommunityNames::is_unused")]
    pub community_names: CommunityNames,
    /// Where the history ends as of this position. `None` if it lacks ticks up to here.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub history: Option<HistoryMark>,
    /// How many files of posts the `owner` has saved for the records up to here.
    #[serde(skip_serializing_if = "is_zero")]
    pub posts: u64,
}

fn is_zero(count: &u64) -> bool {
    *count == 0
}

/// A part of a history, by its number and its id, and how many frames of ticks it has.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct HistoryMark(pub u64, pub u32, pub u32);

/// Keeps a start without a recent checkpoint from giving a community a name that another has had.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct CommunityNames {
    /// How many have been given, in all graphs together.
    pub given: u64,
    /// The first name in a graph that is new.
    pub first: u64,
}

impl CommunityNames {
    fn is_unused(&self) -> bool {
        self.given == 0
    }
}

/// A fingerprint of each setting that decides which events there are. That of one which is not given is zero.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Reading {
    pub columns: u32,
    #[serde(rename = "where")]
    pub conditions: u32,
    pub jq: u32,
    /// Of the other flags, those that are given. `None` if an earlier release wrote this, which did not store them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flags: Option<BTreeMap<String, u32>>,
    /// Of the excluded ids. Unlike the others, it may change from one start to the next.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub excluded: Option<u32>,
    /// Whether it is that of a replay, whose files may well be read otherwise than the stream that follows them.
    pub is_history: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Unfinished {
    pub analysis: String,
    pub window_end: Option<i64>,
    /// `None` if there were too many to store.
    pub graphs: Option<Vec<String>>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct Position {
    pub progress: Progress,
    /// One for each partition. A `Place` names its partition by the index here.
    #[serde(rename = "bookmarks")]
    pub offsets: Vec<PartitionOffsets>,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stored_times_are_microseconds() {
        let progress: Progress = serde_json::from_str(r#"{"closed":5000000}"#).unwrap();
        assert_eq!(progress.closed, Some(Time::from_secs(5)));
        assert_eq!(serde_json::to_value(progress).unwrap()["closed"], 5_000_000);
    }
}
