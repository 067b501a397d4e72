//! The settings of the analyses.

use std::fmt::Display;
use std::str::FromStr;

use strum::VariantArray;

use super::keys::KEYS;
use super::values::{Result, Values};
use crate::analysis::{Origin, brokers, effectors, links, spanners};
use crate::app::connector::{Endpoint, KafkaAddress};
use crate::app::suite::{Kind, Suite};
use crate::app::system::failure::UsageError;
use crate::model::option::InvalidOption;
use crate::model::time::Span;
use crate::window::WindowShape;

/// The analyses that run in a stream, each with its interval. `None` is only at the end of the input.
pub(crate) type Schedule = Vec<(Kind, Option<Span>)>;

/// How analyses reach workers.
#[derive(Clone)]
pub(crate) struct Jobs {
    pub address: KafkaAddress,
    pub timeout: Span,
    /// The analyses' settings, as text that `suite_from` reads.
    pub settings: Vec<(String, String)>,
}

/// The keys whose defaults have changed, with their first defaults. A job that leaves one out is from a daemon that
/// means the first, and could not read the answers of the new.
const FIRST_DEFAULTS: [(&str, &str); 4] = [
    ("spanners.algorithm", "greedy"),
    ("spanners.k", "10"),
    ("effectors.algorithm", "search"),
    ("links.probability", "cubic"),
];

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
    // Defaults stay behind, so that a worker of an older release meets a newer key only if it is in use.
    let mut settings = Vec::new();
    for key in KEYS.iter().filter(|key| key.section().parse::<Kind>().is_ok()) {
        let default = FIRST_DEFAULTS.iter().find(|(name, _)| *name == key.name).map_or(key.default, |(_, first)| first);
        let text = match (key.name, suite.links.horizon) {
            ("links.horizon", Some(horizon)) => horizon.to_string(),
            ("brokers.undirected", _) => suite.brokers.undirected.to_string(),
            ("spanners.time_limit" | "brokers.time_limit", _) => continue,
            _ => values.text(key.name).unwrap_or_default().into(),
        };
        if text != default {
            settings.push((key.name.into(), text));
        }
    }
    Ok(Some(Jobs { address, timeout, settings }))
}

/// The analyses that a job's settings ask for, without the tables of their files.
pub(crate) fn suite_from(settings: &[(String, String)]) -> Result<Suite> {
    let mut values = Values::default();
    for (key, value) in FIRST_DEFAULTS {
        values.set(key, value, "the worker")?;
    }
    for (key, value) in settings.iter() {
        values.set(key, value, "the worker")?;
    }
    suite(&values)
}

/// Each waiting snapshot is noted in the offsets' metadata, which has little room.
pub(super) fn backlog(values: &Values) -> Result<usize> {
    let parse = |text: &str| text.parse().ok().filter(|&count| count <= 4).ok_or("write a whole number from 0 to 4");
    Ok(values.read("analyses.backlog", parse)?.unwrap_or(values.text("analyses.jobs").is_some().into()))
}

pub(super) fn schedule(values: &Values, window: WindowShape) -> Result<Schedule> {
    let parse = |text: &str| match text.to_lowercase().as_str() {
        "all" => Ok(Kind::VARIANTS.to_vec()),
        "none" => Ok(Vec::new()),
        _ => list::<Kind>(text).map_err(|_| "write all, none, or a list of spanners, brokers, effectors and links"),
    };
    let wanted = values.read("analyses.run", parse)?.unwrap_or_default();
    let interval = |key: &str| match (values.optional::<Span>(key)?, window.slide()) {
        (Some(_), None) => Err(values.invalid(key, "a window of all has only one tick: give a --slide too")),
        (Some(every), Some(slide)) if every == Span::ZERO || !slide.divides(every) => {
            Err(values.invalid(key, format!("it must be a multiple of the slide, which is {slide}")))
        }
        (every, _) => Ok(every),
    };
    let usual = interval("analyses.every")?.or(window.length());
    let kinds = Kind::VARIANTS.iter().filter(|kind| wanted.contains(kind));
    kinds.map(|&kind| Ok((kind, interval(&format!("{}.every", kind.name()))?.or(usual)))).collect()
}

fn list<T: FromStr<Err: Display>>(text: &str) -> std::result::Result<Vec<T>, T::Err> {
    text.split(',').map(|part| part.trim().parse()).collect()
}

fn numbers<T: FromStr<Err: Display>>(values: &Values, key: &str) -> Result<Vec<T>> {
    Ok(values.read(key, |text| list(text).map_err(|_| "write whole numbers with commas between"))?.unwrap_or_default())
}

/// The files that they name are read later, by `Settings::read_tables`.
pub(super) fn suite(values: &Values) -> Result<Suite> {
    let origin = Origin { may_have_expired: true, ..Origin::default() };
    let radii: Vec<u32> = numbers(values, "brokers.radii")?;
    let has_budgets = radii.len() > 1 || values.origin("brokers.budgets").is_some();
    let nodes = match (values.switch("links.all")?, values.nodes("links.node")) {
        (true, named) if !named.is_empty() => {
            return Err(values.invalid("links.node", "give --node or --all, not both"));
        }
        (true, _) => links::Nodes::All,
        (false, named) if named.is_empty() => links::Nodes::MostActive(values.count("links.most_active")? as usize),
        (false, named) => links::Nodes::Named(named),
    };
    let undirected = values.switch("analyses.undirected")?;
    if undirected && values.switch("links.directed")? {
        return Err(values.invalid("links.directed", "give --directed or --undirected, not both"));
    }
    let share = |text: &str| text.parse::<f64>().map_err(|_| "write a share, such as 0.9");
    let spanner_count = values.optional_whole("spanners.k")?;
    let suite = Suite {
        limits_spanners: spanner_count.is_none(),
        on: values.choice("analyses.on")?,
        undirected,
        spanners: spanners::Options {
            algorithm: values.choice("spanners.algorithm")?,
            k: spanner_count.unwrap_or(spanners::Options::default().k),
            depth: values.whole("spanners.depth")?,
            shortlist: values.optional_whole("spanners.shortlist")?,
            communities: values.text("spanners.communities").map(|_| Default::default()),
            min_group: values.whole("spanners.min_group")?,
            effort: values.whole("spanners.effort")?,
            seed: values.whole("spanners.seed")?,
            overtime: None,
        },
        brokers: brokers::Options {
            algorithm: values.choice("brokers.algorithm")?,
            radii,
            budgets: if has_budgets { numbers(values, "brokers.budgets")? } else { Vec::new() },
            undirected: undirected || values.switch("brokers.undirected")?,
            effort: values.whole("brokers.effort")?,
            trials: values.whole("brokers.trials")?,
            seed: values.whole("brokers.seed")?,
            size: values.optional_whole("brokers.size")?,
            coverage: values.read("brokers.coverage", share)?,
            overtime: None,
        },
        effectors: effectors::Options {
            algorithm: values.choice("effectors.algorithm")?,
            k: values.whole("effectors.k")?,
            active: values.text("effectors.active").map(|_| Vec::new()),
            items: values.list("effectors.item"),
            most_adopted: values.whole("effectors.most_adopted")?,
            influence: values.optional_choice("effectors.influence")?,
            tree: values.choice("effectors.tree")?,
            show_tree: values.switch("effectors.show_tree")?,
            seed: values.whole("effectors.seed")?,
            origin: origin.clone(),
        },
        links: links::Options {
            algorithm: values.choice("links.algorithm")?,
            k: values.whole("links.k")?,
            nodes,
            directed: values.switch("links.directed")?,
            recommender: values.choice("links.recommender")?,
            shortlist: values.whole("links.shortlist")?,
            probability: values.choice("links.probability")?,
            horizon: values.optional("links.horizon")?,
            candidates: values.text("links.candidates").map(|_| Vec::new()),
            probable: values.whole("links.probable")?,
            seed: values.whole("links.seed")?,
            origin,
        },
    };
    for key in ["spanners.time_limit", "brokers.time_limit"] {
        values.optional::<Span>(key)?;
    }
    let checks = [suite.spanners.check(), suite.brokers.check(), suite.effectors.check(), suite.links.check()];
    let in_section = |(kind, check): (&Kind, std::result::Result<(), InvalidOption>)| {
        check.map_err(|cause| UsageError(format!("{}: {cause}", kind.name())))
    };
    Kind::VARIANTS.iter().zip(checks).try_for_each(in_section)?;
    Ok(suite)
}
