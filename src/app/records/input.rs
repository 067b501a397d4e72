//! The records about the input itself. They belong to no graph.

use serde::Serialize;

use tiestream_core::record::fields;
use tiestream_core::{DEFAULT_GRAPH, Event, Time};

fields! {
    /// Skipped input, as the dead-letter output gets it.
    #[derive(Serialize)]
    #[serde(tag = "type", rename = "dead_letter")]
    pub(crate) struct DeadLetter<'a> {
        /// The file or the partition.
        pub source: &'a str,
        /// A line or an offset.
        pub position: Option<u64>,
        /// The kind of fault, as in the metric of skipped events.
        pub reason: &'static str,
        /// What is wrong, for people.
        pub cause: &'a str,
        /// The row or the message.
        pub input: &'a str,
        /// Its exact bytes, if they are not UTF-8.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub input_base64: Option<String>,
        /// True if the letter was cut to fit a topic.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub truncated: Option<bool>,
    }

    /// How a file or a topic is read.
    #[derive(Default, Serialize)]
    #[serde(tag = "type", rename = "inspection")]
    pub(crate) struct Inspection {
        /// Its name or address.
        pub file: String,
        /// Its format and columns. This is for people: its wording may change.
        #[serde(default)]
        pub read_as: Option<String>,
        /// How many events it has.
        pub events: u64,
        /// How many of them are from a node to itself.
        pub self_loops: u64,
        /// How many of them name an item.
        pub adoptions: u64,
        /// How many rows are no events.
        pub bad_rows: u64,
        /// The place and the fault of the first.
        #[serde(default)]
        pub first_bad_row: Option<String>,
        /// Rows left out by a filter, or as updates, deletes or tombstones.
        #[serde(default)]
        pub passed_over: u64,
        /// Of a topic: how many offsets it has.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub offsets: Option<u64>,
        /// How many of the oldest and the newest were read.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub offsets_read: Option<u64>,
        /// The earliest time.
        #[serde(default)]
        pub first_time: Option<Time>,
        /// The latest time.
        #[serde(default)]
        pub last_time: Option<Time>,
        /// Whether the events are in order of time.
        pub sorted: bool,
        /// A `--window` that suits them.
        #[serde(default)]
        pub suggested_window: Option<String>,
        /// The first few, as they were understood.
        pub first_events: Vec<SampleEvent>,
        /// For people: what may have been misread or passed over, each with the flag that settles it.
        #[serde(default)]
        pub doubts: Vec<String>,
    }

    #[derive(Serialize)]
    pub(crate) struct SampleEvent {
        /// Who made the contact or adopted the item.
        pub src: String,
        /// Who was contacted.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub dst: Option<String>,
        /// When.
        #[serde(default)]
        pub time: Option<Time>,
        /// Its weight, if weights are read.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub weight: Option<f64>,
        /// What `src` adopted.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub item: Option<String>,
        /// Its graph, unless that is the default.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub graph: Option<String>,
    }
}

impl SampleEvent {
    pub fn of(Event { src, dst, time, weight, item, graph, .. }: Event) -> SampleEvent {
        let [dst, item, graph] =
            [dst, item, Some(graph).filter(|&graph| graph != DEFAULT_GRAPH)].map(|it| it.map(String::from));
        SampleEvent { src: src.into(), dst, time, weight, item, graph }
    }
}
