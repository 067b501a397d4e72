//! Where input comes from, or output goes.

use std::fmt;
use std::path::PathBuf;
use std::str::FromStr;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Endpoint {
    /// Standard input or output.
    Standard,
    File(PathBuf),
    Kafka(KafkaAddress),
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KafkaAddress {
    /// `host:port`, with commas between.
    pub brokers: String,
    /// Sorted, distinct, and never empty.
    pub topics: Vec<String>,
}

impl KafkaAddress {
    /// The topic of an output, which has only one.
    pub fn topic(&self) -> &str {
        &self.topics[0]
    }
}

impl fmt::Display for KafkaAddress {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "kafka://{}/{}", self.brokers, self.topics.join(","))
    }
}

impl FromStr for Endpoint {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Endpoint, &'static str> {
        let Some(address) = text.strip_prefix("kafka://") else {
            return match text {
                "-" => Ok(Endpoint::Standard),
                _ if text.contains("://") || text.starts_with("kafka:") => {
                    Err("write -, a path, or kafka://host:port/topic")
                }
                _ => Ok(Endpoint::File(text.into())),
            };
        };
        if address.contains('@') {
            return Err("give the user and password as kafka.sasl.username and kafka.sasl.password");
        }
        let (brokers, topics) =
            address.split_once('/').ok_or("name the topic too, as in kafka://localhost:9092/contacts")?;
        let is_made_of = |text: &str, marks: &str| {
            !text.is_empty() && text.chars().all(|c| c.is_ascii_alphanumeric() || marks.contains(c))
        };
        if !brokers.split(',').all(|broker| is_made_of(broker, "._-:[]")) {
            return Err("write the brokers as host:port, with commas between");
        }
        let mut topics: Vec<String> = topics.split(',').map(String::from).collect();
        if !topics.iter().all(|topic| is_made_of(topic, "._-") && topic.len() < 250) {
            return Err("a topic's name is up to 249 letters, digits, dots, dashes and underscores");
        }
        topics.sort();
        topics.dedup();
        Ok(Endpoint::Kafka(KafkaAddress { brokers: brokers.into(), topics }))
    }
}

impl Endpoint {
    /// What messages call this output.
    pub fn output_name(&self) -> String {
        match self {
            Endpoint::Kafka(output) => format!("topic {}", output.topic()),
            Endpoint::File(path) => path.display().to_string(),
            Endpoint::Standard => "standard output".into(),
        }
    }
}
