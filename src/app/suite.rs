//! The four analyses behind one interface, so that the rest of the program can treat them alike.
//!
//! A `Kind` names an analysis, a `Suite` holds the options of all four, and an `Answer` is the result of one. `Memory`
//! is what an analysis keeps about a graph from one run to the next. A panic in an analysis is caught here, and becomes
//! an error.

use std::borrow::Cow;
use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::{Deserialize, Serialize};

use crate::analysis::{AnalysisError, Share, brokers, effectors, links, spanners};
use crate::record::Body;
use crate::snapshot::{Capture, Snapshot, TieFilter};
use crate::support::deferred::{Deferred, defer};
use crate::support::stop::Stop;

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::EnumString, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub(crate) enum Kind {
    Spanners,
    Brokers,
    Effectors,
    Links,
}

/// What an analysis remembers of one graph from one run to the next.
pub(crate) type Memory = links::History;

/// Fewer nodes are not worth a part of their own.
const MIN_NODES: usize = 25;
const NODES_PER_SPANNER: usize = 5;

impl Kind {
    /// Whether each run needs the [`Memory`] that the run before it has left.
    pub fn has_memory(self) -> bool {
        self == Kind::Links
    }

    pub fn name(self) -> &'static str {
        self.into()
    }
}

impl Answer {
    /// Of a report: how many recommended links were expected to form, and how many did.
    pub fn forecast_and_outcome(&self) -> Option<(f64, u64)> {
        match self {
            Answer::LinkReport(report) => Some((report.expected, report.accepted)),
            _ => None,
        }
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) enum Answer {
    Spanners(spanners::Spanners),
    Brokers(brokers::Brokers),
    Effectors(effectors::Effectors),
    Links(links::Links),
    LinkReport(links::Report),
}

impl<'a> From<&'a Answer> for Body<'a> {
    fn from(answer: &'a Answer) -> Body<'a> {
        match answer {
            Answer::Spanners(spanners) => Body::Spanners(spanners),
            Answer::Brokers(brokers) => Body::Brokers(brokers),
            Answer::Effectors(effectors) => Body::Effectors(effectors),
            Answer::Links(links) => Body::Links(links),
            Answer::LinkReport(report) => Body::LinkReport(report),
        }
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Suite {
    pub on: TieFilter,
    pub undirected: bool,
    pub spanners: spanners::Options,
    /// Whether a small graph gets fewer than k spanners, so that some pairs remain to be separated.
    pub limits_spanners: bool,
    pub brokers: brokers::Options,
    pub effectors: effectors::Options,
    pub links: links::Options,
}

impl Suite {
    /// A copy of a window as these analyses are to see it.
    pub fn prepare(&self, capture: Deferred<Capture>, kinds: impl IntoIterator<Item = Kind>) -> Deferred<Capture> {
        static WARNED: std::sync::Once = std::sync::Once::new();
        let kinds: Vec<Kind> = kinds.into_iter().collect();
        let undirected = self.undirected;
        let brokers = kinds.contains(&Kind::Brokers) && !self.brokers.undirected;
        let links = kinds.contains(&Kind::Links) && self.links.directed;
        defer(move || {
            let mut capture = capture();
            let follows_direction =
                brokers || links || (kinds.contains(&Kind::Effectors) && capture.adoptions.is_empty());
            if undirected {
                capture.ignore_direction();
            } else if follows_direction && !WARNED.is_completed() && capture.has_sorted_ends() {
                WARNED.call_once(|| {
                    tracing::warn!(
                        "the two ids of every contact are in sorted order, so direction seems to mean nothing, yet it decides \
                         the answer: pass --undirected"
                    )
                });
            }
            capture
        })
    }

    /// The communities of each node that has any.
    pub fn communities<'a>(
        &self,
        snapshot: &'a Snapshot,
        stop: &Stop,
    ) -> Result<Vec<(&'a str, String)>, AnalysisError> {
        let membership = self.spanners.membership(snapshot, stop)?;
        let of = |node: u32| {
            let names: Vec<String> =
                membership.of(snapshot, node).iter().map(|&community| membership.name(community)).collect();
            (!names.is_empty()).then(|| (snapshot.name(node), names.join(", ")))
        };
        Ok(snapshot.undirected().nodes().filter_map(of).collect())
    }

    /// Into how many parts an analysis of a graph with this many nodes and items can usefully be cut.
    pub fn parts(&self, kind: Kind, nodes: usize, items: usize) -> usize {
        let Suite { effectors, links, .. } = self;
        match (kind, &links.nodes) {
            (Kind::Effectors, _) if !effectors.items.is_empty() => effectors.items.len(),
            (Kind::Effectors, _) if effectors.active.is_none() => effectors.most_adopted.min(items),
            (Kind::Links, links::Nodes::Named(names)) => names.len() / MIN_NODES,
            (Kind::Links, links::Nodes::MostActive(count)) if links.candidates.is_none() => {
                nodes.min(*count) / MIN_NODES
            }
            (Kind::Links, _) => nodes / MIN_NODES,
            _ => 1,
        }
    }

    /// Whether an analysis looks at when the contacts were.
    pub fn uses_times(&self, kind: Kind) -> bool {
        match kind {
            Kind::Effectors => self.effectors.algorithm == effectors::Algorithm::Timed,
            Kind::Links => self.links.probability == links::Probability::Learned,
            Kind::Spanners | Kind::Brokers => false,
        }
    }

    /// The links for one node, whomever the settings name. Nothing is remembered of them.
    pub fn links_for(
        &self,
        node: &str,
        snapshot: &Snapshot,
        mut memory: Memory,
        stop: &Stop,
    ) -> Result<Option<Answer>, String> {
        let options = links::Options { nodes: links::Nodes::Named(vec![node.into()]), ..self.links.clone() };
        let found = links::find_until(snapshot, &options, &mut memory, Share::WHOLE, stop);
        Ok(found.map_err(|error| error.to_string())?.into_iter().next().map(Answer::Links))
    }

    /// Runs an analysis that remembers nothing of earlier windows.
    pub fn run_once(&self, kind: Kind, snapshot: &Snapshot, stop: &Stop) -> Result<Vec<Answer>, String> {
        guarded(|| self.run(kind, snapshot, &mut Memory::default(), Share::WHOLE, stop))
    }

    pub fn run(
        &self,
        kind: Kind,
        snapshot: &Snapshot,
        memory: &mut Memory,
        share: Share,
        stop: &Stop,
    ) -> Result<Vec<Answer>, AnalysisError> {
        Ok(match kind {
            Kind::Spanners => {
                if let Some(communities) = &self.spanners.communities.as_ref() {
                    warn_of_outsiders(communities, snapshot);
                }
                let mut options = Cow::Borrowed(&self.spanners);
                let most = (snapshot.node_count() / NODES_PER_SPANNER).max(1);
                if self.limits_spanners && most < options.k {
                    options.to_mut().k = most;
                }
                vec![Answer::Spanners(spanners::find_until(snapshot, &options, stop)?)]
            }
            Kind::Brokers => vec![Answer::Brokers(brokers::find_until(snapshot, &self.brokers, stop)?)],
            Kind::Effectors => effectors::find_until(snapshot, &self.effectors, share, stop)?
                .into_iter()
                .map(Answer::Effectors)
                .collect(),
            Kind::Links => {
                let report = memory.review(snapshot).filter(|_| share.index == 0).map(Answer::LinkReport);
                report
                    .into_iter()
                    .chain(
                        links::find_until(snapshot, &self.links, memory, share, stop)?.into_iter().map(Answer::Links),
                    )
                    .collect()
            }
        })
    }
}

/// Does the work of an analysis. A failure, even a panic, is only a reason for having no answer.
pub(crate) fn guarded(work: impl FnOnce() -> Result<Vec<Answer>, AnalysisError>) -> Result<Vec<Answer>, String> {
    let outcome = catch_unwind(AssertUnwindSafe(work)).map_err(|_| "the analysis crashed; please report this bug")?;
    outcome.map_err(|error| error.to_string())
}

/// A misspelt id in the file would otherwise only lower `rho`.
fn warn_of_outsiders(communities: &spanners::Communities, snapshot: &Snapshot) {
    static WARNED: std::sync::Once = std::sync::Once::new();
    let mut outsiders = communities.outsiders(snapshot);
    if let Some(first) = outsiders.next().map(crate::support::text::quoted) {
        WARNED.call_once(|| {
            tracing::warn!("--communities lacks {} of the nodes, such as {first}", 1 + outsiders.count())
        });
    }
}
