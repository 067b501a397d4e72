//! The settings of the analyses.

use super::keys::KEYS;
use super::values::{Result, Values};
use crate::app::analyses::{self, ANALYSES, Kind, Suite};
use tiestream_connectors::{Endpoint, KafkaAddress};
use tiestream_core::{Period, Span, WindowShape};

/// The analyses that run in a stream, each with its interval. `None` is only at the end of the input.
pub(crate) type Schedule = Vec<(Kind, Option<Period>)>;

/// How analyses reach workers.
#[derive(Clone)]
#[cfg_attr(not(feature = "program"), expect(dead_code, reason = "without Kafka it is only refused"))]
pub(crate) struct Jobs {
    pub address: KafkaAddress,
    pub timeout: Span,
    /// The analyses' settings, as text that `suite_from` reads.
    pub settings: Vec<(String, String)>,
}

pub(super) fn jobs(values: &Values, suite: &Suite) -> Result<Option<Jobs>> {
    let timeout = values.get("analyses.job_timeout")?;
    if timeout < Span::SECOND {
        return Err(values.invalid("analyses.job_timeout", "it must be at least 1s"));
    }
    let address = match values.optional("analyses.jobs")? {
        None => return Ok(None),
        Some(Endpoint::Kafka(address)) if address.topics.len() == 1 => address,
        Some(_) => return Err(values.invalid("analyses.jobs", "name one topic, as in kafka://localhost:9092/jobs")),
    };
    Ok(Some(Jobs { address, timeout, settings: job_settings(values, suite) }))
}

/// Defaults stay behind, so that a worker of an older release meets a newer key only if it is in use.
pub(crate) fn job_settings(values: &Values, suite: &Suite) -> Vec<(String, String)> {
    let mut settings = Vec::from_iter(suite.remembers.then(|| ("analyses.memory".into(), "on".into())));
    for key in KEYS.iter().filter(|key| !key.name.ends_with(".time_limit")) {
        let Some(kind) = analyses::named(key.section()) else { continue };
        let text = suite.get(kind).job_setting(key.name).unwrap_or(values.text(key.name).unwrap_or_default().into());
        if text != key.first_default.unwrap_or(key.default) {
            settings.push((key.name.into(), text));
        }
    }
    settings
}

/// The analyses that a job's settings ask for, without the tables of their files.
#[cfg(feature = "program")]
pub(crate) fn suite_from(settings: &[(String, String)]) -> Result<Suite> {
    let mut values = Values::default();
    let first_defaults = KEYS.iter().filter_map(|key| Some((key.name, key.first_default?)));
    for (key, value) in first_defaults.chain(settings.iter().map(|(key, value)| (&**key, &**value))) {
        values.set(key, value, "the worker")?;
    }
    Suite::new(&values, &[])
}

/// Each waiting snapshot is noted in the offsets' metadata, which has little room.
pub(super) fn backlog(values: &Values) -> Result<usize> {
    let parse = |text: &str| text.parse().ok().filter(|&count| count <= 4).ok_or("write a whole number from 0 to 4");
    Ok(values.read("analyses.backlog", parse)?.unwrap_or(values.text("analyses.jobs").is_some().into()))
}

pub(super) fn schedule(values: &Values, window: WindowShape) -> Result<Schedule> {
    let named = |name: &str| match name.trim().to_lowercase().as_str() {
        "all" => Some(ANALYSES.iter().copied().filter(|kind| kind.is_usual).collect()),
        name => analyses::named(name).map(|kind| vec![kind]),
    };
    let parse = |text: &str| match text.split(',').map(named).collect::<Option<Vec<Vec<Kind>>>>() {
        Some(lists) => Ok(lists.concat()),
        None if text.eq_ignore_ascii_case("none") => Ok(Vec::new()),
        None => Err(format!("write all, none, or a list of {}", analyses::names())),
    };
    let wanted = values.read("analyses.run", parse)?.unwrap_or_default();
    let interval = |key: &str| match window.ticks() {
        None if values.optional::<Period>(key)?.is_some() => {
            Err(values.invalid(key, "a window of all has only one tick: give a --slide too"))
        }
        _ => super::window::interval(values, key, window),
    };
    let usual = interval("analyses.every")?.or(window.extent());
    // Only `analyze` uses these, but every command checks them.
    for key in KEYS.iter().filter(|key| key.name.ends_with(".time_limit")) {
        values.optional::<Span>(key.name)?;
    }
    let kinds = ANALYSES.iter().filter(|kind| wanted.contains(kind));
    kinds.map(|&kind| Ok((kind, interval(&format!("{}.every", kind.name))?.or(usual)))).collect()
}
