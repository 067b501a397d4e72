//! A position, stored as the offsets of a consumer group and their metadata.

use anyhow::{Context, Result};
use rdkafka::consumer::{CommitMode, Consumer};
use rdkafka::topic_partition_list::TopicPartitionListElem;
use rdkafka::{Offset, TopicPartitionList};
use serde::{Deserialize, Serialize};

use super::PATIENCE;
use super::cluster::{Cluster, list_of};
use crate::order::{Bookmark, Position, Progress};
use crate::usage::UsageError;

const VERSION: u32 = 1;
/// Brokers refuse more, unless configured otherwise.
const MAX_METADATA: usize = 4096;

/// What a note that is too long does without, the least missed first.
const EXPENDABLE: [fn(&mut Progress); 3] = [
    |progress| progress.sample.clear(),
    |progress| progress.unfinished.iter_mut().for_each(|round| round.graphs = None),
    |progress| progress.dialect = serde_json::Value::Null,
];

/// Every partition carries the progress, so that it outlives any one topic.
#[derive(Serialize, Deserialize)]
struct Note {
    tiestream: u32,
    progress: Progress,
    bookmark: Bookmark,
}

/// What a group holds.
pub(crate) enum Committed {
    Nothing,
    /// Offsets that another program wrote or has moved.
    Foreign(Vec<Bookmark>),
    Ours(Box<Position>),
}

pub(crate) fn offsets_of(position: &Position) -> Result<TopicPartitionList> {
    let list = list_of(position.bookmarks.iter().map(|bookmark| (bookmark, Offset::Offset(bookmark.next as i64))))?;
    for (mut entry, bookmark) in list.elements().into_iter().zip(&position.bookmarks) {
        let mut note = Note { tiestream: VERSION, progress: position.progress.clone(), bookmark: bookmark.clone() };
        let mut json = serde_json::to_string(&note)?;
        for shed in EXPENDABLE {
            if json.len() > MAX_METADATA {
                shed(&mut note.progress);
                json = serde_json::to_string(&note)?;
            }
        }
        entry.set_metadata(json);
    }
    Ok(list)
}

impl Cluster {
    /// What this consumer's group has committed for these partitions.
    pub fn committed(&self, partitions: &[Bookmark]) -> Result<Committed> {
        let answer = self.committed_offsets(partitions)?;
        let (mut position, mut is_foreign) = (Position::default(), false);
        for partition in partitions {
            let entry =
                answer.find_partition(&partition.topic, partition.partition).with_context(|| partition.name())?;
            entry.error().with_context(|| format!("cannot read the committed offset of {}", partition.name()))?;
            let Offset::Offset(offset) = entry.offset() else { continue };
            match serde_json::from_str::<Note>(entry.metadata()) {
                Ok(note) if note.tiestream > VERSION => {
                    return Err(UsageError(
                        "the group's offsets are from a newer release: upgrade tiestream, or use a new --id".into(),
                    )
                    .into());
                }
                Ok(note) if note.bookmark.next == offset as u64 => {
                    // A topic that was left out for a while has older notes.
                    if (note.progress.epoch, note.progress.closed)
                        >= (position.progress.epoch, position.progress.closed)
                    {
                        position.progress = note.progress;
                    }
                    position.bookmarks.push(note.bookmark);
                }
                _ => {
                    is_foreign = true;
                    position.bookmarks.push(partition.starting_at(offset as u64));
                }
            }
        }
        Ok(match position.bookmarks.is_empty() {
            true => Committed::Nothing,
            false if is_foreign => Committed::Foreign(position.bookmarks),
            false => Committed::Ours(Box::new(position)),
        })
    }

    /// The sample of graphs that each of these shards has committed.
    pub fn samples(&self, partitions: &[Bookmark]) -> Result<Vec<(i32, String)>> {
        let sample = |entry: TopicPartitionListElem| {
            Some((entry.partition(), serde_json::from_str::<Note>(entry.metadata()).ok()?.progress.sample))
        };
        Ok(self.committed_offsets(partitions)?.elements().into_iter().filter_map(sample).collect())
    }

    fn committed_offsets(&self, partitions: &[Bookmark]) -> Result<TopicPartitionList> {
        let question = list_of(partitions.iter().map(|partition| (partition, Offset::Invalid)))?;
        let answer = self.consumer.committed_offsets(question, PATIENCE).inspect_err(|_| self.serve_events());
        answer.context("cannot read the committed offsets")
    }

    /// Commits outside any transaction.
    pub fn commit(&self, position: &Position) -> Result<()> {
        self.consumer.commit(&offsets_of(position)?, CommitMode::Sync).context("cannot commit the offsets")
    }
}
