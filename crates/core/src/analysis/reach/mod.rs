//! Reach: whom something could have passed to from one node, along contacts that are in order.
//!
//! It needs only a snapshot's names and sequence, and goes by no node's number.
//! One pass over the contacts answers it. Asked backward, it is the same pass with time and every contact reversed.

mod hops;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};

use super::{AnalysisError, Origin};
use crate::model::option::{InvalidOption, require};
use crate::model::time::{Span, Time};
use crate::record::fields;
use crate::snapshot::{Contact, Snapshot};
use crate::support::stop::Stop;
use crate::support::text::quoted;
use hops::{Hop, Hops};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Options {
    /// Whether to ask who could have reached the node.
    pub backward: bool,
    pub undirected: bool,
    /// The other end of the one path that is wanted.
    pub to: Option<String>,
    /// The longest time between two contacts of a path.
    pub within: Option<Span>,
    pub origin: Origin,
}

impl Options {
    pub fn check(&self, node: Option<&str>) -> Result<(), InvalidOption> {
        require(node.is_none() || self.to.as_deref() != node, "a path needs two nodes, so `to` must name another")?;
        require(self.within != Some(Span::ZERO), "times along a path rise, so the wait must be above 0, as in 1h")
    }
}

fields! {
    /// Whom one node could have reached, or who could have reached it, along contacts that are each later than the last.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    pub struct Reach {
        /// The node that was asked about.
        pub node: String => column("origin").key(),
        /// Whether the paths end at it, and do not begin there.
        pub backward: bool,
        /// The longest time that was allowed between two contacts of a path.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub within_seconds: Option<f64>,
        /// The node at the other end, if one path was asked for.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub to: Option<String>,
        /// How many other nodes it could have reached, or could have reached it.
        pub reached: usize,
        /// Those nodes, the earliest arrival or, backward, the latest departure first. With `to`, only those along its path.
        pub nodes: Vec<Reached>,
        /// With `to`: the contacts of its path, in order. There are none if there is no path.
        #[serde(skip_serializing_if = "Option::is_none")]
        pub path: Option<Vec<Step>> => table("reach_path"),
    }

    /// One node, and a path between it and the node that was asked about.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    pub struct Reached {
        /// Its id.
        pub node: String,
        /// The time of the path's last contact. Forward, and without `to`, no path arrives earlier.
        pub arrival: Time,
        /// Its neighbour on the path.
        pub via: String,
        /// How many contacts the path has.
        pub steps: u32,
        /// The time of the path's first contact. Backward, and without `to`, no path leaves later.
        pub departure: Time,
    }

    /// One contact of a path.
    #[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
    pub struct Step {
        /// Who passes it on.
        pub src: String,
        /// Who gets it.
        pub dst: String,
        /// When.
        pub time: Time,
    }
}

pub fn find_until(snapshot: &Snapshot, node: &str, options: &Options, stop: &Stop) -> Result<Reach, AnalysisError> {
    options.check(Some(node))?;
    let contacts = snapshot.sequence()?;
    // Two searches through the names are quicker than an index of them.
    let has_contact = |&node: &u32| contacts.iter().any(|contact| [contact.from, contact.to].contains(&node));
    let named = |name: &str| (0..snapshot.name_count() as u32).find(|&node| snapshot.name(node) == name);
    let number = |name: &str| match named(name).filter(has_contact) {
        None if !options.origin.may_have_expired => Err(AnalysisError::unsuitable(format!(
            "{} has no tie in the graph: check its spelling, and any flag that leaves contacts out, such as --from or --min-weight",
            quoted(name)
        ))),
        found => Ok(found),
    };
    let target = options.to.as_deref().map(number).transpose()?.flatten();
    let hops = match number(node)? {
        Some(start) => Hops::find(snapshot, contacts, start, options, stop)?,
        None => Hops::default(),
    };
    let name = |node: u32| snapshot.name(node).to_owned();
    let reached = |hop: &Hop| Reached {
        node: name(hop.contact.to),
        arrival: hop.contact.time.max(hop.start_time),
        via: name(hop.contact.from),
        steps: hop.steps,
        departure: hop.contact.time.min(hop.start_time),
    };
    let path = options.to.as_ref().map(|_| target.map_or(Vec::new(), |target| hops.path_to(target)));
    let steps = |path: &Vec<&Hop>| {
        let step = |hop: &&Hop| {
            let Contact { time, from, to } = if options.backward { hop.contact.reversed() } else { hop.contact };
            Step { src: name(from), dst: name(to), time }
        };
        let mut steps: Vec<Step> = path.iter().map(step).collect();
        steps.sort_by_key(|step| step.time);
        steps
    };
    Ok(Reach {
        node: node.into(),
        backward: options.backward,
        within_seconds: options.within.map(Span::as_secs_f64),
        to: options.to.clone(),
        reached: hops.firsts().count(),
        nodes: match &path {
            Some(path) => path.iter().copied().map(reached).collect(),
            None => hops.firsts().map(reached).collect(),
        },
        path: path.as_ref().map(steps),
    })
}
