//! Questions to the brokers about topics and offsets.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::atomic::AtomicBool;
use std::sync::{Arc, Mutex, Weak};
use std::time::Duration;

use anyhow::{Context, Result};
use rdkafka::consumer::{BaseConsumer, Consumer};
use rdkafka::topic_partition_list::TopicPartitionListElem;
use rdkafka::{ClientConfig, Offset, TopicPartitionList};

use super::REQUEST_TIMEOUT;
use super::describe::describe;
use super::listener::{ClientEvents, warn};
use super::settings::Side;
use super::topic::{TopicFault, find_topic};
use tiestream_connectors::progress::PartitionOffsets;
use tiestream_system::failure::InputReplaced;
use tiestream_system::threads::lock;

pub struct Cluster {
    pub consumer: Arc<BaseConsumer<ClientEvents>>,
    pub brokers: String,
    /// Empty if the client has no consumer group.
    pub group: String,
    /// The topics and numbers of the partitions that are being read through it.
    pub assigned: Mutex<BTreeSet<(String, i32)>>,
    /// Whether the brokers have refused the metadata of an offset as too long.
    pub needs_small_notes: AtomicBool,
}

impl Drop for Cluster {
    /// Closing a consumer can block for ever while the brokers are down, so another thread does it.
    fn drop(&mut self) {
        let consumer = self.consumer.clone();
        _ = std::thread::Builder::new().spawn(move || {
            while Arc::strong_count(&consumer) > 1 {
                std::thread::sleep(Duration::from_millis(50));
            }
        });
    }
}

pub(crate) fn list_of<'a>(
    offsets: impl IntoIterator<Item = (&'a PartitionOffsets, Offset)>,
) -> Result<TopicPartitionList> {
    let mut list = TopicPartitionList::new();
    for (place, offset) in offsets {
        list.add_partition_offset(&place.topic, place.partition, offset)?;
    }
    Ok(list)
}

/// The entry of each partition. The answer is usually in the question's order, which spares a search for each.
pub(super) fn entries_for<'a>(
    partitions: &[PartitionOffsets],
    answer: &'a TopicPartitionList,
) -> Result<Vec<TopicPartitionListElem<'a>>> {
    let mut in_order = answer.elements().into_iter();
    let mut entries = Vec::new();
    for place in partitions {
        let entry =
            in_order.next().filter(|entry| entry.partition() == place.partition && entry.topic() == place.topic);
        let entry = entry.or_else(|| answer.find_partition(&place.topic, place.partition));
        entries.push(entry.with_context(|| place.name())?);
    }
    Ok(entries)
}

impl Cluster {
    pub fn connect(config: &ClientConfig) -> Result<Cluster> {
        Ok(Cluster {
            consumer: super::sasl::create(config, ClientEvents::default())?,
            brokers: config.get("bootstrap.servers").unwrap_or_default().into(),
            group: config.get("group.id").unwrap_or_default().into(),
            assigned: Mutex::default(),
            needs_small_notes: AtomicBool::new(false),
        })
    }

    /// The process's one client with these settings. A client has threads and connections of its own, so shards share them.
    pub fn shared(config: &ClientConfig) -> Result<Arc<Cluster>> {
        static CLIENTS: Mutex<BTreeMap<BTreeMap<String, String>, Weak<Cluster>>> = Mutex::new(BTreeMap::new());
        let settings = config.config_map().iter().map(|(key, value)| (key.to_string(), value.to_string())).collect();
        let mut clients = lock(&CLIENTS);
        clients.retain(|_, client| client.strong_count() > 0);
        if let Some(client) = clients.get(&settings).and_then(Weak::upgrade) {
            return Ok(client);
        }
        let client = Arc::new(Cluster::connect(config)?);
        clients.insert(settings, Arc::downgrade(&client));
        Ok(client)
    }

    /// Lets the consumer's logs and errors reach the log.
    pub fn serve_events(&self) {
        // A poll ends early at each error, and an outage brings many.
        while let Some(event) = self.consumer.poll(Duration::from_millis(1)) {
            if event.is_ok() {
                warn("a message came by way of the wrong queue; please report this");
            }
        }
    }

    pub fn id(&self) -> Result<String> {
        self.consumer.client().fetch_cluster_id(REQUEST_TIMEOUT).ok_or_else(|| self.unreachable())
    }

    fn unreachable(&self) -> anyhow::Error {
        self.serve_events();
        TopicFault::Unreachable { brokers: self.brokers.clone() }.into()
    }

    /// An entry at offset 0 for each partition of a topic, or `None` if there is no such topic.
    pub fn find_partitions(&self, topic: &str) -> Result<Option<Vec<PartitionOffsets>>> {
        let found = match find_topic(self.consumer.client(), Side::Consumer, topic, &self.brokers) {
            Ok(found) => found,
            Err(TopicFault::Missing { .. }) => return Ok(None),
            Err(TopicFault::Unreachable { .. }) => return Err(self.unreachable()),
            Err(fault) => return Err(fault.into()),
        };
        let entry = |partition| PartitionOffsets {
            topic: topic.into(),
            partition,
            topic_id: found.id.clone(),
            ..PartitionOffsets::default()
        };
        Ok(Some((0..found.partitions as i32).map(entry).collect()))
    }

    /// Fails with [`InputReplaced`] if a topic is no longer the one that these partitions are of. A client that was away
    /// meanwhile reads on in the new one without a word, so only a check after reading proves where messages came from.
    pub fn check_same_topics(&self, partitions: &[PartitionOffsets]) -> Result<()> {
        let mut seen = BTreeSet::new();
        for old in partitions.iter().filter(|old| !old.topic_id.is_empty() && seen.insert(&old.topic)) {
            let topic_id = match describe(self.consumer.client(), &old.topic, REQUEST_TIMEOUT) {
                Some(description) => description.id,
                // This tells a topic that is only deleted from a broker that is away.
                None => self.find_partitions(&old.topic)?.into_iter().flatten().next().unwrap_or_default().topic_id,
            };
            if old.is_replaced_by(&PartitionOffsets { topic_id, ..PartitionOffsets::default() }) {
                return Err(InputReplaced(old.topic.clone()).into());
            }
        }
        Ok(())
    }

    pub fn partitions(&self, topics: &[String]) -> Result<Vec<PartitionOffsets>> {
        let mut all = Vec::new();
        for topic in topics {
            let missing = || TopicFault::Missing { topic: topic.clone(), brokers: self.brokers.clone() };
            all.extend(self.find_partitions(topic)?.ok_or_else(missing)?);
        }
        Ok(all)
    }

    /// For each partition, the offset of its beginning, of its end, or (by `Offset::Offset`) of the first message at
    /// or after a time in milliseconds. The end is before any open transaction, unless the client reads
    /// uncommitted messages. `None` is past the end.
    pub fn look_up(&self, partitions: &[PartitionOffsets], which: Offset) -> Result<Vec<Option<u64>>> {
        let question = list_of(partitions.iter().map(|partition| (partition, which)))?;
        let answer = self.consumer.offsets_for_times(question, REQUEST_TIMEOUT);
        let answer = answer.with_context(|| format!("cannot get offsets from Kafka at {}", self.brokers))?;
        let offset = |(place, entry): (&PartitionOffsets, TopicPartitionListElem)| {
            entry.error().with_context(|| format!("cannot get the offsets of {}", place.name()))?;
            Ok(entry.offset().to_raw().and_then(|raw| u64::try_from(raw).ok()))
        };
        partitions.iter().zip(entries_for(partitions, &answer)?).map(offset).collect()
    }

    /// The beginning or the end of each partition.
    pub fn limits(&self, partitions: &[PartitionOffsets], which: Offset) -> Result<Vec<u64>> {
        self.look_up(partitions, which)?.into_iter().collect::<Option<_>>().ok_or_else(|| self.unreachable())
    }
}
