//! Storing times as microseconds since the epoch.

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use tiestream_core::Time;

pub fn serialize<S: Serializer>(time: &Option<Time>, serializer: S) -> Result<S::Ok, S::Error> {
    time.map(Time::as_micros).serialize(serializer)
}

pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Time>, D::Error> {
    Ok(Option::deserialize(deserializer)?.map(Time::from_micros))
}
