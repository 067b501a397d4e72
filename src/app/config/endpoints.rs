//! The settings that say what is connected to what.

use super::settings::{Mode, Sharding};
use super::values::{Result, Values};
use tiestream_connectors::{Delivery, Endpoint, KafkaAddress};
use tiestream_core::printable;
#[cfg(feature = "program")]
use tiestream_kafka::KafkaSettings;
use tiestream_system::failure::UsageError;

pub(super) fn check_endpoints(
    values: &Values,
    source: &Endpoint,
    output: &Endpoint,
    dead_letter: Option<&Endpoint>,
) -> Result<()> {
    if let Endpoint::File(_) = source {
        let cure = "read a file with `tiestream replay FILE`, or follow it with `tail -F FILE | tiestream run`";
        return Err(values.invalid("input.source", cure));
    }
    let jobs: Option<Endpoint> = values.optional("analyses.jobs")?;
    if jobs.as_ref().is_some_and(|jobs| jobs == output || Some(jobs) == dead_letter) {
        return Err(values.invalid("analyses.jobs", "that topic is an output: name another"));
    }
    for (key, target) in
        [("output.target", Some(output)), ("output.dead_letter", dead_letter), ("analyses.jobs", jobs.as_ref())]
    {
        let Some(Endpoint::Kafka(target)) = target else { continue };
        if target.topics.len() > 1 {
            return Err(values.invalid(key, "name one topic"));
        }
        if matches!(source, Endpoint::Kafka(input) if input.brokers == target.brokers && input.topics.contains(&target.topics[0]))
        {
            return Err(values.invalid(key, "that topic is an input, so it would feed itself: name another"));
        }
    }
    Ok(())
}

pub(super) fn delivery(values: &Values, mode: Mode, source: &Endpoint, output: &Endpoint) -> Result<Delivery> {
    let has_transactions = matches!((source, output), (Endpoint::Kafka(_), Endpoint::Kafka(_)));
    match values.optional_choice("output.delivery")? {
        _ if mode == Mode::History => Ok(Delivery::AtLeastOnce),
        Some(Delivery::ExactlyOnce) if !has_transactions => {
            Err(values.invalid("output.delivery", "it needs Kafka as both input and output"))
        }
        given => Ok(given.unwrap_or(if has_transactions { Delivery::ExactlyOnce } else { Delivery::AtLeastOnce })),
    }
}

/// History is always read whole, so that one config file serves `run` and `replay`.
pub(super) fn sharding(values: &Values, mode: Mode, ends: [Option<&Endpoint>; 3]) -> Result<Sharding> {
    match values.choice("input.sharding")? {
        _ if mode == Mode::History => Ok(Sharding::Merged),
        Sharding::Partition if !ends.into_iter().flatten().all(|end| matches!(end, Endpoint::Kafka(_))) => Err(values
            .invalid(
                "input.sharding",
                "shards move between machines, so the input, the output and any dead letters must be topics",
            )),
        sharding => Ok(sharding),
    }
}

#[cfg(not(feature = "program"))]
pub(super) fn refuse_kafka_settings(values: &Values) -> Result<()> {
    match values.kafka().next() {
        Some((key, _)) => Err(UsageError(format!("kafka.{}: {}", printable(key), tiestream_connectors::NO_KAFKA))),
        None => Ok(()),
    }
}

#[cfg(feature = "program")]
pub(super) fn kafka_settings(values: &Values) -> Result<KafkaSettings> {
    let mut settings = KafkaSettings::default();
    for (key, value) in values.kafka() {
        let origin = values.origin(&format!("kafka.{key}")).unwrap_or_default();
        settings
            .set(key, value)
            .map_err(|cause| UsageError(printable(&format!("{origin}: kafka.{key}: {cause}")).into()))?;
    }
    Ok(settings)
}

pub(super) fn parse_id(text: &str) -> std::result::Result<String, &'static str> {
    let is_valid = text.len() < 250 && text.chars().all(|c| c.is_ascii_alphanumeric() || "._-:".contains(c));
    if is_valid {
        Ok(text.into())
    } else {
        Err("write up to 249 letters, digits, dots, dashes, colons and underscores")
    }
}

/// Groups are found by this name, so its spelling must never change.
pub(super) fn default_id(source: &Endpoint, output: &Endpoint) -> String {
    let Endpoint::Kafka(input) = source else { return String::new() };
    let output = match output {
        Endpoint::Kafka(output) => output.topic().into(),
        Endpoint::File(path) => format!("file-{:08x}", crc32fast::hash(path.as_os_str().as_encoded_bytes())),
        Endpoint::Standard => "stdout".to_owned(),
    };
    let id = format!("tiestream:{}:{output}", input.topics.join(":"));
    if id.len() < 250 { id } else { format!("{}:{:08x}", &id[..200], crc32fast::hash(id.as_bytes())) }
}

pub(super) fn current_ties(
    values: &Values,
    mode: Mode,
    source: &Endpoint,
    output: &Endpoint,
) -> Result<Option<KafkaAddress>> {
    const KEY: &str = "output.current_ties";
    let Some(target) = values.optional::<Endpoint>(KEY)?.filter(|_| mode == Mode::Live) else { return Ok(None) };
    let (Endpoint::Kafka(ties), Endpoint::Kafka(input), Endpoint::Kafka(main), Delivery::ExactlyOnce) =
        (target, source, output, delivery(values, mode, source, output)?)
    else {
        return Err(values.invalid(KEY, "it is written in the transactions, so it, the input and the output must be topics, with exactly-once delivery"));
    };
    let mut taken = [&input.topics[..], &main.topics].concat();
    for key in ["output.dead_letter", "analyses.jobs"] {
        if let Some(Endpoint::Kafka(other)) = values.optional(key)? {
            taken.extend(other.topics);
        }
    }
    if ![&input.brokers, &main.brokers].contains(&&ties.brokers) {
        return Err(values.invalid(KEY, "no transaction spans two clusters: name the same brokers as for the output"));
    } else if ties.topics.len() > 1 || taken.contains(&ties.topics[0]) {
        return Err(values.invalid(KEY, "name one topic that is used for nothing else"));
    }
    Ok(Some(ties))
}
