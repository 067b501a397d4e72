//! The settings of a cluster.

use std::net::IpAddr;

use super::values::{Result, Values};
use tiestream_cluster::{ClusterOptions, Secret};
use tiestream_core::{EngineOptions, Span, TieAlgorithm};
use tiestream_system::failure::UsageError;

const MAX_PROCESSES: usize = 1000;

/// Each address with whether it is plainly this machine's loopback.
fn parse_addresses(text: &str) -> std::result::Result<Vec<(String, bool)>, &'static str> {
    let mut addresses: Vec<(String, bool)> = Vec::new();
    for address in text.split(',').map(str::trim) {
        let is_valid = |(host, port): &(&str, &str)| {
            let is_name = !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || "._-:[]".contains(c));
            is_name && port.parse::<u16>().is_ok_and(|port| port > 0)
        };
        let (host, _) =
            address.rsplit_once(':').filter(is_valid).ok_or("write each process as host:port, with commas between")?;
        if addresses.iter().any(|(known, _)| known == address) || addresses.len() == MAX_PROCESSES {
            return Err("name each process once, and no more than 1,000");
        }
        let is_loopback =
            host == "localhost" || host.trim_matches(['[', ']']).parse().is_ok_and(|ip: IpAddr| ip.is_loopback());
        addresses.push((address.into(), is_loopback));
    }
    Ok(addresses)
}

/// Its error does not quote it.
fn secret(values: &Values) -> Result<Option<Secret>> {
    let too_short = || {
        UsageError(format!(
            "cluster.secret: one of under {} characters could be guessed: make one with `openssl rand -hex 32`",
            Secret::MIN_LENGTH
        ))
    };
    values.secret("cluster.secret").map(|text| Secret::new(text).ok_or_else(too_short)).transpose()
}

pub(super) fn options(values: &Values, engine: &EngineOptions) -> Result<Option<ClusterOptions>> {
    let workers: usize = values.whole("cluster.workers")?;
    let Some(addresses) = values.read("cluster.addresses", parse_addresses)? else {
        return if workers == 1 {
            Ok(None)
        } else {
            Err(values.invalid("cluster.workers", "it is for a cluster: pass --cluster too"))
        };
    };
    let index = values.whole("cluster.index")?;
    let timeout: Span = values.get("cluster.timeout")?;
    let secret = secret(values)?;
    let is_open = values.switch("cluster.allow_unauthenticated")?;
    let (key, cause) = match () {
        () if secret.is_none() && !is_open && addresses.iter().any(|(_, is_loopback)| !is_loopback) => (
            "cluster.addresses",
            "a cluster's connections carry node ids. Give each process the same TIESTREAM_CLUSTER__SECRET, such as one from \
             `openssl rand -hex 32`. On a network that only they can reach, --set cluster.allow_unauthenticated=true will do",
        ),
        () if index >= addresses.len() => ("cluster.index", "the list is not that long, and counts from 0"),
        () if !(1..=256).contains(&workers) => ("cluster.workers", "it must be from 1 to 256"),
        () if timeout < Span::SECOND => ("cluster.timeout", "it must be at least 1s"),
        () if !matches!(engine.algorithm, TieAlgorithm::Refined | TieAlgorithm::Pricing) => {
            ("ties.algorithm", "a cluster has only refined and pricing")
        }
        () if engine.effort > 0 && values.origin("ties.effort").is_some() => {
            ("ties.effort", "a cluster does not anneal: leave it at 0")
        }
        () if values.text("input.sharding").is_some_and(|how| how.eq_ignore_ascii_case("partition")) => {
            ("input.sharding", "a cluster spreads all graphs itself: leave it out")
        }
        () => {
            return Ok(Some(ClusterOptions {
                addresses: addresses.into_iter().map(|(address, _)| address).collect(),
                index,
                workers,
                timeout: timeout.as_duration(),
                secret,
                state_dir: values.optional("state.dir")?,
                most_gathered: values.count("limits.gathered_events")?,
            }));
        }
    };
    Err(values.invalid(key, cause))
}
