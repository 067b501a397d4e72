//! A position, stored as the offsets of a consumer group and their metadata.
//!
//! The metadata of an offset is a *note*, in JSON. The first partition of each topic has a full note, with what holds
//! for the whole stream, so that this outlives any one topic. The others have short notes, since all must fit in one
//! message of the brokers'.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;

use anyhow::{Result, anyhow, bail};
use rdkafka::consumer::{CommitMode, Consumer};
use rdkafka::error::{KafkaError, RDKafkaErrorCode};
use rdkafka::topic_partition_list::TopicPartitionListElem;
use rdkafka::{Offset, TopicPartitionList};
use serde::{Deserialize, Serialize};

use super::cluster::{Cluster, entries_for, list_of};
use super::{REQUEST_TIMEOUT, explain, may_mean_too_large};
use tiestream_connectors::Committed;
use tiestream_connectors::position::{Position, Progress};
use tiestream_connectors::progress::PartitionOffsets;
use tiestream_system::failure::UsageError;

/// Version 1 has only full notes.
const VERSION: u32 = 2;
/// Brokers refuse a longer note, or a larger commit, unless configured otherwise.
const MAX_METADATA: usize = 4096;
const MAX_COMMIT: usize = 1_000_000;
/// The longest note that Azure Event Hubs takes.
const SMALL_METADATA: usize = 1024;
/// What the brokers store for an offset beside its note and the names of its group and its topic.
const OFFSET_OVERHEAD: usize = 48;
/// A short note of offsets up to 10¹⁴, in a partition that holds up to a billion messages of the window.
const SHORT_NOTE: usize = 40;

/// What a note that is too long does without, the least missed first. Each is tried for as long as it shortens the note.
const EXPENDABLE: [fn(&mut FullNote); 5] = [
    // Base64 can be cut after any fourth character, and a reader ignores a part of a fingerprint.
    |note| note.progress.sample.truncate(note.progress.sample.len() / 8 * 4),
    |note| note.progress.unfinished.iter_mut().for_each(|round| round.graphs = None),
    |note| _ = note.entry.future.drain(..note.entry.future.len().min(1)),
    |note| note.progress.unfinished.clear(),
    |note| note.progress.dialect = serde_json::Value::Null,
];

#[derive(Serialize, Deserialize)]
struct FullNote {
    tiestream: u32,
    progress: Progress,
    #[serde(rename = "bookmark")]
    entry: PartitionOffsets,
}

/// `next`, how far `at_tick` and `oldest` are before it, and `future`.
type ShortNote = (u64, u64, u64, Vec<(u64, u64, i64)>);

fn is_first_of_topic(offsets: &[PartitionOffsets]) -> Vec<bool> {
    let mut seen = std::collections::BTreeSet::new();
    offsets.iter().map(|entry| seen.insert(&entry.topic)).collect()
}

/// The bytes of a commit that are left for the runs of `future` in short notes. `None` if it is too large anyway.
fn spare_bytes(group: &str, offsets: &[PartitionOffsets]) -> Option<usize> {
    let mut size = 0;
    for (entry, is_first) in offsets.iter().zip(is_first_of_topic(offsets)) {
        size += OFFSET_OVERHEAD + group.len() + entry.topic.len() + if is_first { MAX_METADATA } else { SHORT_NOTE };
    }
    MAX_COMMIT.checked_sub(size)
}

pub(crate) fn check_commit_size(group: &str, partitions: &[PartitionOffsets]) -> Result<()> {
    if spare_bytes(group, partitions).is_none() {
        bail!(UsageError(format!(
            "the offsets of {} partitions do not fit in one commit: use --sharding partition, fewer topics, or a shorter --id",
            partitions.len()
        )));
    }
    Ok(())
}

impl FullNote {
    /// It leaves out the fields that are null or an empty list, which is how a missing one is read.
    fn json(&self) -> Result<String> {
        let mut json = serde_json::to_value(self)?;
        for part in json.as_object_mut().into_iter().flat_map(|note| note.values_mut()) {
            let is_empty = |value: &serde_json::Value| value.is_null() || value.as_array().is_some_and(Vec::is_empty);
            part.as_object_mut().into_iter().for_each(|fields| fields.retain(|_, value| !is_empty(value)));
        }
        Ok(json.to_string())
    }
}

fn full_note(version: u32, progress: &Progress, entry: &PartitionOffsets, room: usize) -> Result<String> {
    let mut note = FullNote { tiestream: version, progress: progress.clone(), entry: entry.clone() };
    let mut json = note.json()?;
    for shed in EXPENDABLE {
        while json.len() > room {
            shed(&mut note);
            if std::mem::replace(&mut json, note.json()?) == json {
                break;
            }
        }
    }
    Ok(json)
}

/// It drops the oldest runs of `future` until it is within `room` bytes.
fn short_note(
    PartitionOffsets { next, at_tick, oldest, future, .. }: &PartitionOffsets,
    room: usize,
) -> Result<String> {
    let mut kept = future.as_slice();
    loop {
        let json = serde_json::to_string(&(next, next.saturating_sub(*at_tick), next.saturating_sub(*oldest), kept))?;
        match kept {
            [_, newer @ ..] if json.len() > room => kept = newer,
            _ => return Ok(json),
        }
    }
}

/// Each is within `longest` bytes, if it can be.
fn notes_of(group: &str, Position { progress, offsets }: &Position, longest: usize) -> Result<Vec<String>> {
    let is_first = is_first_of_topic(offsets);
    let version = if is_first.contains(&false) { VERSION } else { 1 };
    let sharers = offsets.iter().filter(|entry| !entry.future.is_empty()).count();
    let room = SHORT_NOTE + spare_bytes(group, offsets).unwrap_or(0) / sharers.max(1);
    let note = |(entry, is_first)| match is_first {
        true => full_note(version, progress, entry, longest),
        false => short_note(entry, room.min(longest)),
    };
    offsets.iter().zip(is_first).map(note).collect()
}

/// Takes each partition that has an offset, with the offset and its note, a topic's first partition first.
fn read_notes<'a>(stored: impl Iterator<Item = (&'a PartitionOffsets, u64, &'a str)>) -> Result<Committed> {
    let mut position = Position::default();
    let mut is_foreign = false;
    let mut topic_ids = BTreeMap::new();
    for (partition, offset, note) in stored {
        let mut entry = None;
        if let Ok((next, to_tick, to_oldest, future)) = serde_json::from_str::<ShortNote>(note) {
            entry = topic_ids.get(&partition.topic).cloned().map(|topic_id| PartitionOffsets {
                topic_id,
                at_tick: next.saturating_sub(to_tick),
                oldest: next.saturating_sub(to_oldest),
                future,
                ..partition.starting_at(next)
            });
        } else if let Ok(note) = serde_json::from_str::<FullNote>(note) {
            if note.tiestream > VERSION {
                bail!(UsageError(
                    "the group's offsets are from a newer release: upgrade tiestream, or use a new --id".into()
                ));
            }
            // A topic that was left out for a while has older notes.
            if (note.progress.epoch, note.progress.closed) >= (position.progress.epoch, position.progress.closed) {
                position.progress = note.progress;
            }
            topic_ids.insert(&partition.topic, note.entry.topic_id.clone());
            entry = Some(note.entry);
        }
        let entry = entry.filter(|entry| entry.next == offset);
        is_foreign |= entry.is_none();
        position.offsets.push(entry.unwrap_or_else(|| partition.starting_at(offset)));
    }
    Ok(match position.offsets.is_empty() {
        true => Committed::Nothing,
        false if is_foreign => Committed::Foreign(position.offsets),
        false => Committed::Ours(Box::new(position)),
    })
}

impl Cluster {
    /// What this consumer's group is to store of a position.
    pub fn offsets_of(&self, position: &Position) -> Result<TopicPartitionList> {
        let longest = if self.needs_small_notes.load(Ordering::Relaxed) { SMALL_METADATA } else { MAX_METADATA };
        let mut list = TopicPartitionList::with_capacity(position.offsets.len());
        for (entry, note) in position.offsets.iter().zip(notes_of(&self.group, position, longest)?) {
            let mut element = list.add_partition(&entry.topic, entry.partition);
            element.set_offset(Offset::Offset(entry.next as i64))?;
            element.set_metadata(note);
        }
        Ok(list)
    }

    /// Makes the notes small from now on, if `error` says that one was too long. Returns whether it does.
    pub fn shrink_notes_for(&self, error: &KafkaError) -> bool {
        let is_too_long = error.rdkafka_error_code() == Some(RDKafkaErrorCode::OffsetMetadataTooLarge);
        if is_too_long && !self.needs_small_notes.swap(true, Ordering::Relaxed) {
            tracing::warn!(
                "the brokers refuse long metadata with an offset, so it is kept within {SMALL_METADATA} bytes from now on"
            );
        }
        is_too_long
    }

    /// What this consumer's group has committed for these partitions.
    pub fn committed(&self, partitions: &[PartitionOffsets]) -> Result<Committed> {
        let answer = self.committed_offsets(partitions)?;
        let entries = entries_for(partitions, &answer)?;
        let mut stored = Vec::new();
        for (partition, entry) in partitions.iter().zip(&entries) {
            if let Err(error) = entry.error() {
                bail!("cannot read the committed offset of {}: {}", partition.name(), explain(&error, &self.group, ""));
            }
            if let Offset::Offset(offset) = entry.offset() {
                stored.push((partition, offset as u64, entry.metadata()));
            }
        }
        read_notes(stored.into_iter())
    }

    /// The sample of graphs that each of these shards has committed.
    pub fn samples(&self, partitions: &[PartitionOffsets]) -> Result<Vec<(i32, String)>> {
        let sample = |entry: TopicPartitionListElem| {
            Some((entry.partition(), serde_json::from_str::<FullNote>(entry.metadata()).ok()?.progress.sample))
        };
        Ok(self.committed_offsets(partitions)?.elements().into_iter().filter_map(sample).collect())
    }

    fn committed_offsets(&self, partitions: &[PartitionOffsets]) -> Result<TopicPartitionList> {
        let question = list_of(partitions.iter().map(|partition| (partition, Offset::Invalid)))?;
        let answer = self.consumer.committed_offsets(question, REQUEST_TIMEOUT).inspect_err(|_| self.serve_events());
        answer.map_err(|error| anyhow!("cannot read the committed offsets: {}", explain(&error, &self.group, "")))
    }

    /// Commits outside any transaction. What may be too large is refused for good only if it `is_first`.
    pub fn commit(&self, position: &Position, is_first: bool) -> Result<()> {
        let refusal = |error: KafkaError| {
            let message = format!("cannot commit the offsets: {}", explain(&error, &self.group, ""));
            if is_first && may_mean_too_large(&error) {
                UsageError(message).into()
            } else if error.rdkafka_error_code() == Some(RDKafkaErrorCode::TopicAuthorizationFailed) {
                anyhow!("{message}: grant Read on the input's topics")
            } else {
                anyhow!(message)
            }
        };
        match self.consumer.commit(&self.offsets_of(position)?, CommitMode::Sync) {
            Err(error) if self.shrink_notes_for(&error) => {
                self.consumer.commit(&self.offsets_of(position)?, CommitMode::Sync)
            }
            outcome => outcome,
        }
        .map_err(refusal)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use tiestream_connectors::progress::Held;

    fn read(offsets: &[PartitionOffsets], notes: &[String]) -> Option<Position> {
        let now = |entry: &PartitionOffsets| PartitionOffsets { topic_id: "new".into(), ..entry.starting_at(0) };
        let partitions: Vec<_> = offsets.iter().map(now).collect();
        let stored = (0..notes.len()).map(|at| (&partitions[at], offsets[at].next, notes[at].as_str()));
        if let Committed::Ours(position) = read_notes(stored).unwrap() { Some(*position) } else { None }
    }

    fn position(partitions: i32, future: &[(u64, u64, i64)]) -> Position {
        let entry = |partition| PartitionOffsets {
            topic: "a-long-name-of-a-topic-of-contacts".into(),
            partition,
            topic_id: "id".into(),
            oldest: 900_000_000_000,
            at_tick: 900_100_000_000,
            next: 900_200_000_000,
            future: future.to_vec(),
        };
        Position {
            progress: Progress { epoch: 3, ..Progress::default() },
            offsets: (0..partitions).map(entry).collect(),
        }
    }

    #[test]
    fn notes_give_back_the_position_unless_an_offset_has_moved() {
        let mut position = position(3, &[(1, 2, 3)]);
        let notes = notes_of("id", &position, MAX_METADATA).unwrap();
        assert_eq!(read(&position.offsets, &notes).as_ref(), Some(&position));
        assert_eq!(read(&position.offsets[1..], &notes[1..]), None, "short notes alone say too little");
        position.offsets[2].next += 1;
        assert_eq!(read(&position.offsets, &notes), None);
    }

    /// Every later release must pass this.
    #[test]
    fn stored_notes_of_each_version_are_understood() {
        let full = |version, partition| {
            let entry = format!(
                r#"{{"topic":"t","partition":{partition},"topic_id":"id","oldest":1,"at_tick":7,"next":9,"future":[[2,3,4]]}}"#
            );
            format!(r#"{{"tiestream":{version},"progress":{{"epoch":3}},"bookmark":{entry}}}"#)
        };
        let mut expected = position(2, &[(2, 3, 4)]);
        for entry in &mut expected.offsets {
            *entry = PartitionOffsets { topic: "t".into(), oldest: 1, at_tick: 7, next: 9, ..entry.clone() };
        }
        for notes in [[full(1, 0), full(1, 1)], [full(2, 0), "[9,2,8,[[2,3,4]]]".into()]] {
            assert_eq!(read(&expected.offsets, &notes).as_ref(), Some(&expected));
        }
    }

    #[test]
    fn a_small_note_sheds_what_is_optional_and_keeps_the_rest() {
        let mut position = position(2, &[(1 << 40, 1 << 40, 1 << 50); 40]);
        let progress = &mut position.progress;
        progress.sample = "A".repeat(683);
        progress.held = Some(Held { events: 200, digest: u64::MAX, ..Held::default() });
        progress.dialect = serde_json::json!(["JsonLines", null]);
        let notes = notes_of("id", &position, SMALL_METADATA).unwrap();
        assert!(notes.iter().all(|note| (SMALL_METADATA - 50..=SMALL_METADATA).contains(&note.len())), "{notes:?}");
        let found = read(&position.offsets, &notes).unwrap();
        assert_eq!(found.progress, Progress { sample: String::new(), ..position.progress });
        assert!(found.offsets.iter().all(|entry| entry.oldest == 900_000_000_000 && entry.future.len() > 10));
    }

    #[test]
    fn five_thousand_partitions_fit_in_a_commit_and_far_more_are_refused() {
        let (group, runs) = ("tiestream:a-long-name-of-a-topic-of-contacts:ties", [(1 << 40, 1 << 40, 1 << 50); 4]);
        let large = position(5000, &runs);
        check_commit_size(group, &large.offsets).unwrap();
        let each = OFFSET_OVERHEAD + group.len() + large.offsets[0].topic.len();
        assert!(
            notes_of(group, &large, MAX_METADATA).unwrap().iter().map(|note| each + note.len()).sum::<usize>()
                <= MAX_COMMIT
        );
        assert!(check_commit_size(group, &position(20_000, &[]).offsets).is_err());
    }
}
