//! The four analyses behind one door, as the program runs them.

use std::panic::{AssertUnwindSafe, catch_unwind};

use serde::{Deserialize, Serialize};

use crate::analysis::{AnalysisError, Share, brokers, effectors, links, spanners};
use crate::record::Body;
use crate::snapshot::{Snapshot, TieFilter};
use crate::support::stop::Stop;

#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::EnumString, strum::IntoStaticStr, strum::VariantArray)]
#[strum(serialize_all = "lowercase", ascii_case_insensitive)]
pub(crate) enum Kind {
    Spanners,
    Brokers,
    Effectors,
    Links,
}

impl Kind {
    pub fn name(self) -> &'static str {
        self.into()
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
    pub spanners: spanners::Options,
    pub brokers: brokers::Options,
    pub effectors: effectors::Options,
    pub links: links::Options,
}

impl Suite {
    pub fn run(
        &self,
        kind: Kind,
        snapshot: &Snapshot,
        history: &mut links::History,
        share: Share,
        stop: &Stop,
    ) -> Result<Vec<Answer>, AnalysisError> {
        Ok(match kind {
            Kind::Spanners => {
                self.spanners.communities.as_ref().inspect(|communities| warn_of_outsiders(communities, snapshot));
                vec![Answer::Spanners(spanners::find_until(snapshot, &self.spanners, stop)?)]
            }
            Kind::Brokers => vec![Answer::Brokers(brokers::find_until(snapshot, &self.brokers, stop)?)],
            Kind::Effectors => effectors::find_until(snapshot, &self.effectors, share, stop)?
                .into_iter()
                .map(Answer::Effectors)
                .collect(),
            Kind::Links => {
                let report = history.review(snapshot).filter(|_| share.index == 0).map(Answer::LinkReport);
                report
                    .into_iter()
                    .chain(
                        links::find_until(snapshot, &self.links, history, share, stop)?.into_iter().map(Answer::Links),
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
